"""Type aliases shared by the whole package."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Params: TypeAlias = Mapping[str, Any]
"""Parameter values by name: a float, or an array in the parameter's shape."""
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# sympy ships no type information, and naming its classes here would import it.
Expr: TypeAlias = Any
Symbol: TypeAlias = Any
Matrix: TypeAlias = Any
