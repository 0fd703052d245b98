"""Any family as a differentiable distribution, and any density as a loss, for PyTorch.

It needs the extra `steinman[torch]`.
"""

try:
    import torch  # noqa: F401
except ImportError as error:
    raise ImportError("steinman.torch needs PyTorch: pip install 'steinman[torch]'.") from error

from steinman.torch._distribution import Distribution
from steinman.torch._loss import score_matching_loss

__all__ = ["Distribution", "score_matching_loss"]
