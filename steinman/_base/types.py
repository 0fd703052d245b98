"""Type aliases for the whole package, parameters as one vector, and a typed cache."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
Params: TypeAlias = Mapping[str, Any]
"""Parameter values by name: a float, or an array in the parameter's shape."""
RandomState: TypeAlias = int | np.random.Generator | np.random.RandomState | None

# sympy ships no type information, and naming its classes here would import it.
Expr: TypeAlias = Any
Symbol: TypeAlias = Any
Matrix: TypeAlias = Any

Function = TypeVar("Function", bound=Callable[..., Any])


def flatten(params: Params) -> Array:
    """Parameters as one vector, in the order of their dict."""
    return np.concatenate([np.empty(0), *(np.ravel(value) for value in params.values())])


def unflatten(flat: Array, like: Params) -> dict[str, Any]:
    """The inverse of `flatten`, for parameters of these names and shapes."""
    values, start = {}, 0
    for name, value in like.items():
        part = flat[start : start + np.size(value)]
        values[name] = part.reshape(np.shape(value)) if np.ndim(value) else float(part[0])
        start += len(part)
    return values


def cached_on_first(function: Function) -> Function:
    """Keep a function's results on its first argument, so that they live as long as that does."""

    @functools.wraps(function)
    def cached(owner: Any, *arguments: Any) -> Any:
        results = vars(owner).setdefault("_cached_results", {})
        if (function, arguments) not in results:
            results[function, arguments] = function(owner, *arguments)
        return results[function, arguments]

    return cast(Function, cached)
