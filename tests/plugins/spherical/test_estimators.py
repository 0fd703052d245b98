"""What holds for every estimator of every family."""

import pytest

import steinman
from plugins.spherical.cases import FITS, example, rotation


@pytest.mark.parametrize(("name", "d", "method"), FITS)
def test_rotating_the_data_rotates_the_fit(name, d, method):
    X, Q = example(name, d).rvs(300, random_state=0), rotation(d, 1)
    plain = steinman.fit(name, X, method=method).log_likelihood
    turned = steinman.fit(name, X @ Q, method=method).log_likelihood
    depends_on_the_frame = (name, method) == ("watson", "stein") and d > 2
    assert (turned != pytest.approx(plain, rel=1e-10)) == depends_on_the_frame
