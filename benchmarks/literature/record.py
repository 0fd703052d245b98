"""Records the estimates, errors, notes and refusals of many fits, or compares them with a record.

    python -m benchmarks.literature.record [PATTERN]          compare with recorded.json
    python -m benchmarks.literature.record [PATTERN] --save   write the fits into it

Run it before and after a change to the engine that should move no result.
"""

import argparse
import json
import re
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from scipy import stats

import steinman

from . import cases, samplers
from .cases import CASES
from .regressions import REGRESSIONS
from .trials import drawn

RECORD = Path(__file__).with_name("recorded.json")
# How far an estimate may move, in standard errors, and a standard error, as a share of itself.
EXACT, RANDOM = (1e-6, 1e-4), (0.3, 0.15)
# These end at a kink, at a barrier or by EM, where the search stops after fewer digits.
ROUGH = (1e-3, 1e-2)
NUMBER = re.compile(r"-?\d[\d,]*\.?\d*(e[-+]?\d+)?")


def fit_of_case(case, rows, method, seed=0, **options):
    model, _, draw = case()
    points, given = drawn(draw, rows, np.random.default_rng(seed))
    return steinman.fit(model, points, method=method, **given, **options)


def with_outliers(rows=500):
    rng = np.random.default_rng(0)
    cluster = stats.vonmises_fisher(cases.MU, 50).rvs(rows, rng)
    return np.vstack([cluster, samplers.sphere(rows // 10, rng)])


def clusters(rows=200):
    rng = np.random.default_rng(0)
    laws = [stats.vonmises_fisher(mu, 20) for mu in np.eye(3)]
    return np.vstack([law.rvs(rows * (k + 2) // 3, rng) for k, law in enumerate(laws)])


def fit_of_family(family, draw, **options):
    return steinman.fit(family, draw(), **options)


def fits_of_cases(named_cases):
    return {
        f"{name}, n = {rows}, {method}": partial(fit_of_case, case, rows, method)
        for name, case in named_cases.items()
        for rows in (30, 1000)
        for method in ("stein", "mle")
    }


def all_fits():
    """A function that makes each fit, by its label."""
    fits = fits_of_cases(CASES | REGRESSIONS)
    for method in ("stein", "mle"):
        for family in ("vmf", "kent", "spherical-cauchy", "esag"):
            fits[f"robust {family}, {method}"] = partial(
                fit_of_family, family, with_outliers, method=method, robust=True
            )
        for name in ("jones-pewsey", "matrix-fisher", "spherical-regression"):
            case = (CASES | REGRESSIONS)[name]
            fits[f"robust {name}, {method}"] = partial(fit_of_case, case, 300, method, robust=True)
        for family in ("vmf", "watson", "spherical-cauchy"):
            fits[f"mixture of {family}, {method}"] = partial(
                fit_of_family, steinman.Mixture(family, 3), clusters, method=method, random_state=0
            )
    return fits


def outcome_of(make_fit):
    """What a user would see of a fit, as JSON."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.simplefilter("ignore", ImportWarning)  # from geomstats, in whichever fit is first
        try:
            saved = json.loads(make_fit().to_json())
        except steinman.SteinmanError as error:
            return {"refusal": f"{type(error).__name__}: {error}"}
    outcome = {key: saved[key] for key in ("params", "stderr", "log_likelihood")}
    outcome["notes"] = [*saved["notes"], *saved["advice"]]
    outcome["warnings"] = sorted({str(warning.message) for warning in caught})
    return outcome


def differences(label, old, new):
    """Sentences that say how an outcome departs from the recorded one."""
    found = [
        f"{key}: was {old.get(key)}, is {new.get(key)}"
        for key in ("refusal", "notes", "warnings")
        if _without_numbers(old.get(key)) != _without_numbers(new.get(key))
    ]
    if "refusal" in old or "refusal" in new:
        return found
    if not (old["stderr"] and new["stderr"]):
        return found if old["stderr"] == new["stderr"] else [*found, "only one has errors"]
    moves, changes = _tolerances(label, old)
    estimate, error = (_flat(old[key]) for key in ("params", "stderr"))
    unit = error + 1e-6 * np.abs(estimate).max()  # an entry that is held has no error
    moved = np.max(np.abs(_flat(new["params"]) - estimate) / unit)
    changed = np.max(np.abs(_flat(new["stderr"]) - error) / unit)
    if moved > moves:
        likelihoods = f"{old['log_likelihood']} to {new['log_likelihood']}"
        found.append(f"the estimate moved {moved:.2g} errors; log-likelihood {likelihoods}")
    if changed > changes:
        found.append(f"a standard error changed by {changed:.2g} of itself")
    return found


def _tolerances(label, outcome):
    notes = " ".join(outcome["notes"])
    if "Monte Carlo" in notes:
        return RANDOM
    is_rough = label.startswith(("mixture", "purkayastha")) or "just stays positive" in notes
    return ROUGH if is_rough else EXACT


def _flat(values):
    return np.concatenate([np.ravel(value) for value in values.values()])


def _without_numbers(text):
    return NUMBER.sub("#", json.dumps(text, ensure_ascii=False))


def main(fits, record=RECORD):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pattern", nargs="?", default="", help="a regular expression for labels")
    parser.add_argument("--save", action="store_true")
    arguments = parser.parse_args()
    recorded = json.loads(record.read_text("utf-8")) if record.exists() else {}
    chosen, departed = [label for label in fits if re.search(arguments.pattern, label)], 0
    for label in chosen:
        started = time.process_time()
        outcome = outcome_of(fits[label])
        print(f"{time.process_time() - started:7.2f} s  {label}", flush=True)
        if arguments.save:
            recorded[label] = outcome
        elif label not in recorded:
            departed += 1
            print("           has no record yet", flush=True)
        elif found := differences(label, recorded[label], outcome):
            departed += 1
            print(*(f"           {sentence}" for sentence in found), sep="\n", flush=True)
    if arguments.save:
        lines = (f"{json.dumps(label)}: {json.dumps(each)}" for label, each in recorded.items())
        record.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
    else:
        print(f"{departed} of {len(chosen)} fits depart from the record.")
    return departed


if __name__ == "__main__":
    raise SystemExit(bool(main(all_fits())))
