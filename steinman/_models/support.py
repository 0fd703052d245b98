"""A support that moves with the parameters: the points at which some `edges` h(x; θ) are positive.

The density is zero outside. Beside an edge it is like h^a, and a is the `order` of that edge. The
score is then like 1/h, so it has a variance only if a > 1 (Smith 1985).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import sympy as sp
from sympy.codegen.cfunctions import log1p

from steinman._base.types import Array, Expr, Index, Mask
from steinman._data.sample import with_covariates
from steinman._geometry.manifold import Manifold, Region, Variant
from steinman._geometry.zero_set import find_roots
from steinman._models.parameters import Parameters
from steinman._operator.calculus import Calculus, Functions

# An order is regular above this: 1, and what measuring it may add.
REGULAR_ORDER = 1.01
# It is measured at multiples of this share of the way from the edge to a point well inside, by a
# contrast in which the smooth part of log p cancels.
_NEAR, _DOUBLINGS, _CONTRAST = 1e-6, np.array([1, 2, 4]), np.array([-2, 3, -1])
# A value below this share of the largest may be rounding error on zero.
_ROUNDING = 1e-8
# Edges are sought at so many points, up to so many decades beyond the rows. A few are followed.
_PROBES, _DECADES, _FOLLOWED = 128, 6, 16
# The sizes of the random θ that show what a factor can do.
_SCALES = (0.3, 3.0, 1.0, 10.0, 0.03) * 5


def without_cuts(
    log_density: Expr, is_parameter: Callable[[Expr], bool]
) -> tuple[Expr, list[Expr]]:
    """The formula inside a cut by `Piecewise`, `Max` or `Heaviside`, and the edges of the cut.

    A cut of which no edge holds a parameter is left in the formula.
    """
    formula = log_density
    edges: list[Expr] = []
    parts = sp.ordered(log_density.atoms(sp.Piecewise, sp.Max, sp.Heaviside))
    for part in reversed(list(parts)):  # the outermost first
        pieces = _pieces(part)
        if pieces is None or not formula.has(part):
            continue
        inside, outside, bounds = pieces
        if _is_infinite(formula.xreplace({part: outside})):
            formula, edges = formula.xreplace({part: inside}), edges + bounds
    moves = any(map(is_parameter, sp.Tuple(*edges).free_symbols))
    return (formula, edges) if moves else (log_density, [])


def _is_infinite(expression: Expr) -> bool:
    """Whether it is so whichever branches are taken, with 0 to any power read as 0."""
    zeros = {power: sp.S.Zero for power in expression.atoms(sp.Pow) if power.base == 0}
    branches = {part: sp.Dummy() for part in expression.atoms(sp.Piecewise)}
    return bool(expression.xreplace(zeros | branches).has(sp.oo, -sp.oo, sp.zoo, sp.nan))


def _pieces(part: Expr) -> tuple[Expr, Expr, list[Expr]] | None:
    """Its value where some expressions are all positive, its value elsewhere, and those."""
    if isinstance(part, sp.Heaviside):
        return sp.S.One, sp.S.Zero, [part.args[0]]
    if isinstance(part, sp.Max):
        is_clipped = len(part.args) == 2 and 0 in part.args
        return (sum(part.args), sp.S.Zero, [sum(part.args)]) if is_clipped else None
    if len(part.args) < 2:
        return None
    # Special cases, such as ξ = 0, may come first.
    *special, (inside, condition), (outside, _) = part.args
    if not all(isinstance(case, sp.Eq) for _, case in special):
        return None
    if inside == -sp.oo or (inside == 0 and outside != -sp.oo):
        inside, outside, condition = outside, inside, sp.to_nnf(~condition)
    bounds = []
    for inequality in sp.ordered(sp.And.make_args(condition)):
        if not isinstance(inequality, sp.Gt | sp.Ge | sp.Lt | sp.Le):
            return None
        h = inequality.gts - inequality.lts
        sizes = [size for size in h.atoms(sp.Abs) if h.coeff(size).is_negative]
        if len(sizes) == 1:  # |u| < c is two edges, of which neither has a kink
            bounds += [h.xreplace({sizes[0]: sign * sizes[0].args[0]}) for sign in (1, -1)]
        else:
            bounds.append(h)
    return sp.Piecewise(*special, (inside, True)), outside, bounds


def find_edges(
    calculus: Calculus,
    parameters: Parameters,
    formula: Expr,
    cuts: Sequence[Expr],
    probes: Callable[[int, np.random.Generator], Array],
) -> list[Expr]:
    """The cuts, and the factors under a logarithm or a fractional power that end the support.

    A factor that some θ keep positive everywhere, as the cardioid's 1 + 2ρ cos θ, is taken to
    limit θ instead, unless it can end the support at a regular order.
    """
    factors = [
        h
        for h in _factors(formula)
        if calculus.node.moves(h) and any(map(parameters.holds, h.free_symbols))
    ]
    if not factors:
        return list(cuts)
    rng, found = np.random.default_rng(0), list(cuts)
    rows = probes(_PROBES, rng)
    thetas = np.array([parameters.draw(rng, scale) for scale in _SCALES])
    for h in factors:
        trial = Support(calculus, formula, [*found, h])
        points, margins, is_beyond = trial.survey(thetas, rows)
        # Where it is negative only beyond the other edges, it adds nothing to them.
        is_within = (margins[:, :-1] > 0).all(axis=1)
        has_ends = (is_within & is_beyond[:, -1]).any(axis=1)
        has_ends &= (is_within & (margins[:, -1] > 0)).any(axis=1)
        # An order of −1 or less is a pole with no integral.
        least = -1 / REGULAR_ORDER if is_beyond[:, -1].any(axis=1).all() else REGULAR_ORDER
        if any(least < trial.order_at(len(found), t, points) < np.inf for t in thetas[has_ends]):
            found.append(h)
    return found


def _factors(formula: Expr) -> list[Expr]:
    """The expressions that must be positive for the formula to be real."""
    found = {part.args[0] for part in formula.atoms(sp.log)}
    found |= {1 + part.args[0] for part in formula.atoms(log1p)}
    found |= {part.base for part in formula.atoms(sp.Pow) if not part.exp.is_integer}
    return list(sp.ordered(found))


class Support:
    """`formula` is the log-density inside. `rows` hold points, and then any covariates."""

    def __init__(self, calculus: Calculus, formula: Expr, edges: Sequence[Expr]) -> None:
        self.edges, self._calculus, self._formula = list(edges), calculus, formula
        self.margins = Functions(calculus, edges)

    def __str__(self) -> str:
        return " and ".join(f"{h} > 0" for h in self.edges)

    def cut(self, log_density: Expr) -> Expr:
        """A log-density that is −∞ outside."""
        for h in self.edges:
            is_inside = sp.Gt(h, 0, evaluate=False)
            log_density = sp.Piecewise((log_density, is_inside), (-sp.oo, True), evaluate=False)
        return log_density

    def region(self, theta: Array, covariates: Array) -> Manifold:
        """The support at one θ, for integration and sampling."""
        manifold = self._calculus.manifold
        return _SupportRegion(manifold, self, theta, covariates) if self.edges else manifold

    def values(self, theta: Array, rows: Array) -> Array:
        """Those (..., k, n) of the edges."""
        return self.margins.plain.values(self._calculus.geometries.at(rows), theta)

    def gradients(self, theta: Array, rows: Array) -> Array:
        return self.margins.gradients(self._calculus.geometries.at(rows), theta)

    def reached(self, theta: Array, rows: Array) -> tuple[int, ...]:
        """Which of the edges lie on the manifold at this θ."""
        return tuple(np.flatnonzero(self.survey(theta, rows)[2].any(axis=1)).tolist())

    def order(self, theta: Array, rows: Array, axes: Array) -> float:
        """The least order of an edge that moves along these axes (p, q) of θ; ∞ if none does."""
        if not self.edges:
            return np.inf
        points = self.survey(theta, rows)[0]
        return min(self.order_at(k, theta, points, axes) for k in range(len(self.edges)))

    def survey(self, theta: Array, rows: Array) -> tuple[Array, Array, Mask]:
        """The rows and points around them, the edges' values there, and which are negative."""
        manifold, rng = self._calculus.manifold, np.random.default_rng(0)
        size, near = manifold._size, rows[np.arange(_PROBES) * len(rows) // _PROBES]
        points = manifold._random_points(_PROBES, rng)
        if manifold._has_tails:
            steps = rng.standard_normal((_PROBES, size)) * rows[:, :size].std(axis=0)
            far = near[:, :size] + steps * np.logspace(-1, _DECADES, _PROBES)[:, None]
            points = np.vstack([points, manifold._nearest(far)])
        points = np.hstack([points, np.resize(near[:, size:], (len(points), near.shape[1] - size))])
        is_usable = np.isfinite(points).all(axis=1) & manifold._contains(points[:, :size])
        points = np.vstack([near, points[is_usable]])
        values = self.values(theta, points)
        usual = np.abs(values[..., :_PROBES]).max(axis=-1, keepdims=True)
        return points, values, values < -_ROUNDING * usual

    def order_at(self, k: int, theta: Array, points: Array, axes: Array | None = None) -> float:
        """That of one edge, from the slope of log p against log h on the way to it."""
        manifold, values = self._calculus.manifold, self.values(theta, points)
        size, inner = manifold._size, np.flatnonzero((values > 0).all(axis=0))
        ends = points[values[k] < 0, :size]
        if not (len(inner) and len(ends)):
            return np.inf
        inner = inner[: _PROBES // 2]
        start = points[inner[np.argsort(values[k, inner])[len(inner) // 2]]]
        ways = ends[:: -(-len(ends) // _FOLLOWED)] - start[:size]

        def place(shares: Array, which: Index | slice = slice(None)) -> Array:
            moved = manifold._nearest(start[:size] + shares[:, None] * ways[which])
            return with_covariates(moved, start[size:])

        def margin(shares: Array, which: Index | slice = slice(None)) -> Array:
            return np.asarray(self.values(theta, place(shares, which))[k])

        with np.errstate(all="ignore"):
            roots = find_roots(margin, margin(np.zeros(len(ways))), margin(np.ones(len(ways))))
            rows = np.vstack([place(roots * (1 - share)) for share in (*_NEAR * _DOUBLINGS, 0, 1)])
            block = self._calculus.geometries.at(rows)
            log_p = self.inside.plain.values(block, theta)[0].reshape(5, -1)[:3]
            margins = self.values(theta, rows).reshape(len(self.edges), 5, -1)[:, :3]
            orders = _CONTRAST @ log_p / (_CONTRAST @ np.log(margins[k]))
        is_valid = (margins > 0).all(axis=(0, 1))
        if axes is not None:
            moves = np.abs(self.margins.plain.jacobian(block, theta, axes)[k])
            *_, at_edge, within = np.split(moves, 5, axis=1)
            is_valid &= (at_edge > _NEAR * within).any(axis=0)
        # Where the density underflows, it vanishes faster than any power.
        orders = np.where(log_p[0] == -np.inf, 1 / _ROUNDING, orders)
        return float(np.nanmin(orders[is_valid], initial=np.inf))

    @cached_property
    def inside(self) -> Functions:
        """log p without the cut."""
        return Functions(self._calculus, [self._formula])


class _SupportRegion(Region):
    """A region whose own inequalities are evaluated at one θ, with no symbolic work."""

    def __init__(self, parent: Manifold, support: Support, theta: Array, covariates: Array) -> None:
        Variant.__init__(self, parent)
        self._own, self._support = support.edges, support
        self._theta, self._covariates = theta, covariates

    def __repr__(self) -> str:
        return repr(self._parent)

    def _margins(self, points: Array) -> Array:
        own = self._support.values(self._theta, with_covariates(points, self._covariates))
        return np.vstack([own, self._parent._margins(points)]) if self._is_nested else own

    def _margin_gradients(self, points: Array) -> Array:
        own = self._support.gradients(self._theta, with_covariates(points, self._covariates))
        return np.vstack([own, self._parent._margin_gradients(points)]) if self._is_nested else own

    @property
    def _is_nested(self) -> bool:
        return bool(self._parent._inequalities())
