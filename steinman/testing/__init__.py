"""Property tests for models, manifolds, samplers and families."""

from steinman.testing import strategies
from steinman.testing._checks import CheckResult, check_family, parametrize_with_checks, run_checks
from steinman.testing._identity import check_stein_identity

__all__ = [
    "CheckResult",
    "check_family",
    "check_stein_identity",
    "parametrize_with_checks",
    "run_checks",
    "strategies",
]
