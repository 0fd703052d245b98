"""hypothesis strategies for points, parameters and test functions."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp
from hypothesis import assume
from hypothesis import strategies as st

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr
from steinman._families.bound import bind
from steinman._geometry.product import as_manifold

__all__ = ["parameters", "points", "smooth_functions"]

# Values are multiples of this, so that a failing case is short to print and exact to repeat.
_GRID = 8


def points(manifold: Any, size: int | None = None) -> st.SearchStrategy[Array]:
    """A strategy for points of a manifold, which shrink towards ones with simple coordinates.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
        Where the points lie. Those of a region stay inside it.
    size : int, optional
        The number of points in each example.

    Returns
    -------
    SearchStrategy
        It draws one point in its own shape, or an array of `size` of them.
    """
    space = as_manifold(manifold)

    @st.composite
    def point(draw: st.DrawFn) -> Array:
        near = np.array([draw(_numbers(space._size, 2))])
        try:
            found = space._conform(near, normalize=True)
        except InputError:  # no nearest point, or one outside the region
            found = space._random_points(1, np.random.default_rng(draw(st.integers(0, 1 << 16))))
        return found.reshape(space.shape)

    if size is None:
        return point()
    return st.lists(point(), min_size=size, max_size=size).map(
        lambda rows: np.reshape(rows, (size, *space.shape))
    )


def parameters(
    model: Any, *, scale: float = 4.0, d: int | None = None
) -> st.SearchStrategy[dict[str, Any]]:
    """A strategy for the parameters of a model, within their domains and constraints.

    Parameters
    ----------
    model : Model, Family or str
        The model whose parameters are drawn.
    scale : float
        Unconstrained entries lie within ±`scale`. They shrink towards 0, or 1 if they must not be
        0.
    d : int, optional
        For a family, the number of coordinates of a point.

    Returns
    -------
    SearchStrategy
        It draws a dict of values by name, which `steinman.distribution` takes.
    """
    if not 0 <= scale < np.inf:
        raise InputError(f"scale must be a finite number from 0 up, not {scale!r}.")
    layout = bind(model, d).compiled.parameters
    never_zero = np.array([symbol.is_zero is False for symbol in layout.symbols], dtype=bool)

    @st.composite
    def values(draw: st.DrawFn) -> dict[str, Any]:
        candidate = np.array(draw(_numbers(layout.size, scale)))
        theta = layout.free().make_feasible(
            np.where(never_zero & (candidate == 0), min(1.0, scale), candidate)
        )
        if np.isnan(theta).any():  # such as the zero vector, where a unit one is needed
            theta = layout.draw(np.random.default_rng(draw(st.integers(0, 1 << 16))), scale / 3)
        assume(np.isfinite(theta).all())
        return layout.unpack(theta)

    return values()


def smooth_functions(manifold: Any, *, max_degree: int = 3) -> st.SearchStrategy[Expr]:
    """A strategy for smooth test functions, which shrink towards a coordinate.

    Parameters
    ----------
    manifold : Manifold or geomstats manifold
        The functions are in its coordinates. Angles enter through their sines and cosines.
    max_degree : int
        The highest degree of a monomial.

    Returns
    -------
    SearchStrategy
        It draws sympy expressions: sums of monomials, and of sines and cosines of monomials.
    """
    factors = st.sampled_from(as_manifold(manifold)._embed_symbols())
    monomials = st.lists(factors, min_size=1, max_size=max_degree).map(lambda f: sp.Mul(*f))
    shapes = st.sampled_from([lambda f: f, sp.sin, sp.cos])
    terms = st.builds(
        lambda coefficient, shape, monomial: coefficient * shape(monomial),
        st.sampled_from([1, -1, 2, -3]),
        shapes,
        monomials,
    )
    return (
        st.lists(terms, min_size=1, max_size=3).map(lambda t: sp.Add(*t)).filter(lambda f: f != 0)
    )


def _numbers(count: int, scale: float) -> st.SearchStrategy[list[float]]:
    steps = max(_GRID, round(_GRID * scale))
    number = st.integers(-steps, steps).map(lambda step: step * scale / steps)
    return st.lists(number, min_size=count, max_size=count)
