"""Property tests for models, manifolds, samplers and families. Needs `steinman[testing]`."""

from importlib.util import find_spec as _find_spec

if _find_spec("hypothesis") is None:
    raise ImportError(
        "steinman.testing needs hypothesis; install steinman with its extra [testing].",
        name="hypothesis",
    )

from steinman.testing import strategies
from steinman.testing._identity import check_stein_identity
from steinman.testing._runner import check_family, parametrize_with_checks, run_checks

__all__ = [
    "check_family",
    "check_stein_identity",
    "parametrize_with_checks",
    "run_checks",
    "strategies",
]
