"""Groups that are fitted as one batch print what they would one by one."""

import numpy as np
import pytest

import steinman
from steinman._cli import fit, groups, main


@pytest.mark.parametrize("method", ["stein", "mle"])
def test_the_same_output(tmp_path, capsys, monkeypatch, method):
    rng = np.random.default_rng(0)

    def draw(n, rho):
        mu = rng.normal(size=3)
        law = steinman.distribution("spherical-cauchy", mu=mu / np.linalg.norm(mu), rho=rho)
        return law.rvs(n, rng)

    sites = [draw(n, 0.5) for n in (33, 40, 50, 63, 70, 200)]
    sites += [draw(2, 0.5), np.repeat(draw(1, 0.5), 40, axis=0)]
    lines = ["x,y,z,count,site"]
    for label, points in enumerate(sites):
        lines += [f"{x},{y},{z},{rng.integers(1, 3)},s{label}" for x, y, z in points]
    path = tmp_path / "sites.csv"
    path.write_text("\n".join(lines))
    command = ["fit", "spherical-cauchy", str(path), "--by", "site", "--weights", "count"]
    command += ["--method", method]
    batched = {}

    def recorded(*arguments):
        batched.update(groups.batched_fits(*arguments))
        return batched

    monkeypatch.setattr(fit, "batched_fits", recorded)
    together = main(command), capsys.readouterr()
    monkeypatch.setattr(fit, "batched_fits", lambda *_: {})
    assert together == (main(command), capsys.readouterr())
    assert len(batched) >= 4
    assert batched.keys().isdisjoint({"s6", "s7"})
