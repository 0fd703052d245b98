"""How often the default search reaches the best known mixtures of real data.

python benchmarks/mixture_optima.py FOLDER, where the folder holds household.csv (from R's HSAUR3)
and quakes.csv (from R's datasets).
"""

import argparse
import time
from pathlib import Path

import numpy as np

import steinman

# The best log-likelihoods that many starts of plain EM found, from two components up.
KNOWN = {
    ("household", "vmf"): ["11.8383", "24.8224", "29.9792", "35.0506"],
    ("household", "watson"): ["-16.0830", "-2.9300", "2.2544"],
    ("quakes", "vmf"): ["2355.22", "2586.34", "2712.37", "2824.31", "2991.02"],
    ("quakes", "kent"): ["2777.49", "3051.30", "3163.26", "3288.78", "3392.05"],
}
READING = {"household": {"columns": ["housing", "food", "service"], "normalize": True}}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--families", nargs="+", default=["vmf", "watson", "kent"])
    args = parser.parse_args()
    print("| data | family | K | known | worst | best | seeds that reach it | CPU s a fit |")
    print("|---" * 8 + "|")
    for (name, family), values in KNOWN.items():
        data = steinman.read(args.folder / f"{name}.csv", **READING.get(name, {}))
        for count, known in enumerate(values if family in args.families else [], 2):
            mixture, before = steinman.Mixture(family, count), time.process_time()
            fits = [steinman.fit(mixture, data, random_state=seed) for seed in range(args.seeds)]
            seconds, digits = (time.process_time() - before) / args.seeds, len(known.split(".")[1])
            found = np.round([fit.log_likelihood for fit in fits], digits)
            print(
                f"| {name} | {family} | {count} | {known} | {found.min():.{digits}f} | "
                f"{found.max():.{digits}f} | {(found >= float(known)).sum()} | {seconds:.1f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
