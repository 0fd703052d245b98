"""Warnings are silenced by context, and Python's filters stay as the program set them."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import steinman
from steinman import SteinmanWarning
from steinman_spherical.vmf import VonMisesFisher

CLUSTER = stats.vonmises_fisher([0, 0, 1], 50).rvs(300, random_state=0)


def test_fits_in_threads_leave_the_filters_alone():
    def robust_fit(seed):
        outliers = stats.uniform_direction(3).rvs(30, random_state=seed)
        return steinman.fit("vmf", np.vstack([CLUSTER, outliers]), robust=True).stderr

    robust_fit(0)  # libraries add filters of their own as they load
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(robust_fit, range(16)))
    assert warnings.filters == before
    with pytest.raises(SteinmanWarning, match="axial"):  # the tests' filter makes it an error
        steinman.fit("vmf", np.vstack([CLUSTER[:150], -CLUSTER[150:]]))


def test_silence_in_one_thread_is_none_in_another():
    class Nested(steinman.Family):
        """While its refits are silenced, it fits doubtful data in another thread."""

        name, raised = "nested", ()

        def model(self, d):
            return VonMisesFisher().model(d)

        def estimate(self, data, method):
            with ThreadPoolExecutor(1) as pool:
                other = pool.submit(steinman.fit, "vmf", np.vstack([CLUSTER[:150], -CLUSTER[150:]]))
            self.raised += (type(other.exception()),)
            return VonMisesFisher().estimate(data, method)

    family = Nested()
    steinman.fit(family, CLUSTER, robust=True)
    assert len(family.raised) > 2
    assert set(family.raised) == {SteinmanWarning}


def test_a_plugin_that_calls_warnings_warn_is_quiet_in_refits():
    class Worried(steinman.Family):
        name, methods = "worried", ("moments",)

        def model(self, d):
            return VonMisesFisher().model(d)

        def estimate(self, data, method):
            warnings.warn("Take care.", SteinmanWarning, stacklevel=1)
            return VonMisesFisher().estimate(data, "mle")

    with pytest.warns(SteinmanWarning, match="Take care") as caught:
        fit = steinman.fit(Worried(), CLUSTER)
    before = list(warnings.filters)
    assert len(caught) == 1
    assert fit.stderr["kappa"] > 0  # by the jackknife, where a warning would be an error here
    assert warnings.filters == before
