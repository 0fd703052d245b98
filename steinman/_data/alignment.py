"""The tables of other libraries, recognised and paired by label without importing those."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np

from steinman._base.errors import InputError


def has_labels(obj: Any) -> bool:
    """Whether an object is a Series or a DataFrame of pandas."""
    pandas = sys.modules.get("pandas")  # whoever made one has imported it
    return pandas is not None and isinstance(obj, pandas.Series | pandas.DataFrame)


def labelled_like(table: Any, array: Any) -> Any:
    """An array with the row labels of a Series or a DataFrame. It is not copied."""
    pandas = sys.modules["pandas"]
    kind = pandas.Series if array.ndim == 1 else pandas.DataFrame
    return kind(array, index=table.index, copy=False)


def is_lazy(obj: Any) -> bool:
    """Whether an object is a collection of Dask."""
    return type(obj).__module__.partition(".")[0] in ("dask", "dask_expr")


def is_sparse(obj: Any) -> bool:
    sparse = sys.modules.get("scipy.sparse")  # whoever made one has imported it
    return sparse is not None and sparse.issparse(obj)


def unwrapped(obj: Any) -> Any:
    """The numbers of torch's tensors and the matrices of SciPy's rotations, alone or in lists.

    A list that holds masked arrays becomes one. Anything else is returned as it is.
    """
    if isinstance(obj, _loaded("torch", "Tensor")):
        tensor = obj.detach().cpu().to_dense()
        is_narrow = tensor.is_floating_point() and tensor.element_size() < 4  # as bfloat16 is
        return (tensor.float() if is_narrow else tensor).numpy(force=True)
    if isinstance(obj, _loaded("scipy.spatial.transform", "Rotation")):
        return obj.as_matrix()
    return np.ma.stack(list(map(unwrapped, obj))) if _holds_wrapped(obj) else obj


def _holds_wrapped(obj: Any) -> bool:
    """Whether a list has such items. Of the lists within it, the first stands for all."""
    if not (isinstance(obj, list | tuple) and obj):
        return False
    kinds = (
        _loaded("torch", "Tensor"),
        _loaded("scipy.spatial.transform", "Rotation"),
        _loaded("numpy.ma", "MaskedArray"),
    )
    return any(issubclass(kind, kinds) for kind in set(map(type, obj))) or _holds_wrapped(obj[0])


def _loaded(module: str, name: str) -> Any:
    """A class, or no classes if its module was never imported."""
    return getattr(sys.modules.get(module), name, ())


def paired(values: Any, X: Any, what: str = "weights") -> Any:
    """`values` in the order of the rows of X: by label where both have labels, else as they are.

    The two must have the same labels. These may repeat only if they stand in the same order, as
    those of the columns of one frame do.
    """
    if has_labels(X) and is_lazy(values):
        values = values.compute()
        values = without_repeats(values, what) if has_labels(values) else values
    if not (has_labels(values) and has_labels(X)):
        return values
    theirs, ours = values.index, X.index
    if ours.nlevels > 1 and None not in ours.names and set(theirs.names) == set(ours.names):
        theirs = theirs if theirs.names == ours.names else theirs.reorder_levels(ours.names)
    if theirs.equals(ours):
        return values
    advice = (
        f"Take both from the same rows of one frame, or pass {what}.to_numpy() to pair them by "
        "position."
    )
    for name, index in (("X", ours), (what, theirs)):
        if not index.is_unique:
            raise InputError(
                f"X and {what} cannot be paired by label: their indexes differ, and the label "
                f"{_first(index, index.duplicated())} is repeated in {name}. {advice}"
            )
    if theirs.nlevels != ours.nlevels:
        raise InputError(f"The indexes of X and {what} have different levels. {advice}")
    positions = theirs.get_indexer(ours)
    if (positions < 0).any():
        label = _first(ours, positions < 0)
        raise InputError(f"The label {label} is in the index of X but not of {what}. {advice}")
    if len(theirs) > len(ours):
        label = _first(theirs, ~theirs.isin(ours))
        raise InputError(f"The label {label} is in the index of {what} but not of X. {advice}")
    return values.iloc[positions]


def without_repeats(values: Any, what: str = "weights") -> Any:
    """`values`, if no label repeats. Dask may have reordered the rows that share one."""
    if not values.index.is_unique:
        raise InputError(
            f"The label {_first(values.index, values.index.duplicated())} is repeated in {what}, "
            f"and Dask keeps such rows in no fixed order; take X and {what} from one DataFrame."
        )
    return values


def _first(index: Any, where: Any) -> str:
    return repr(index[where][:1].tolist()[0])
