"""Parameters as one flat vector, in the order of their dict."""

from __future__ import annotations

from typing import Any

import numpy as np

from steinman._base.types import Array, Params


def flatten(params: Params) -> Array:
    return np.concatenate([np.empty(0), *(np.ravel(value) for value in params.values())])


def unflatten(flat: Array, like: Params) -> dict[str, Any]:
    values, start = {}, 0
    for name, value in like.items():
        part = flat[start : start + np.size(value)]
        values[name] = part.reshape(np.shape(value)) if np.ndim(value) else float(part[0])
        start += len(part)
    return values
