import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import multivariate_normal

RIVALS = Path(__file__).parents[2] / "examples/embeddings/rivals.py"


def test_the_rivals_density_on_the_sphere_is_that_of_their_directions():
    rng, d = np.random.default_rng(0), 40
    means, variances = rng.normal(0, 0.08, (2, d)), rng.uniform(0.01, 0.03, (2, d))
    parts, x = list(map(multivariate_normal, means, variances)), np.full(d, d**-0.5)

    def along_ray(r):
        return r ** (d - 1) * (0.3 * parts[0].pdf(r * x) + 0.7 * parts[1].pdf(r * x))

    found = runpy.run_path(RIVALS)["projected_logpdf"](x[None], [0.3, 0.7], means, variances)
    assert found[0] == pytest.approx(np.log(quad(along_ray, 0, 4)[0]))
