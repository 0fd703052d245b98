"""Manifolds given by equations."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix
from steinman._geometry.manifold import Manifold
from steinman._geometry.parametrisation import Parametrisation, simplex
from steinman._geometry.points import refuse_rows
from steinman._geometry.symbolic import abbreviate, as_coords, entries, in_coords, jacobian
from steinman._geometry.wright_fisher import LogRatios, WrightFisher, poles_on_faces
from steinman._geometry.zero_set import ZeroSet, pseudo_inverse
from steinman._symbolic.compile import Compiled

# An eigenvalue of P this far below zero, against the largest, is more than rounding error.
_NEGATIVE = 1e-6
# Eigenvalues that agree to this share of the largest are equal; the rest is rounding error.
_SAME_EIGENVALUE = 1e-10
# The general formula has about m^rank terms an entry, and sympy takes minutes beyond this many.
_MAX_TERMS = 1000
# Up to this order, cofactors are shorter than elimination.
_COFACTOR_ORDER = 3


class LevelSet(Manifold):
    """The points where every constraint is zero, with the metric of the surrounding space.

    With J the Jacobian of the constraints g, G the ambient form and K = J G⁻¹ Jᵀ,

        P = G⁻¹ − G⁻¹ Jᵀ K⁺ J G⁻¹,        H = −G⁻¹ Jᵀ K⁺ [tr(P ∇²g_k)]_k.

    Parameters
    ----------
    constraints : sympy expression, equation or Matrix, or a list of them
        They may be redundant, like the entries of ``X.T * X - eye(3)``. No gradient may vanish all
        over the set, so write ``g`` and not ``g**2``.
    coords : list or Matrix of sympy symbols
        The coordinates. Points have the shape of the Matrix.
    ambient_metric : matrix (D, D), optional
        A constant symmetric form on the flattened coordinates; the identity by default. It may be
        indefinite, like ``diag(-1, 1, 1)``, if it is positive on the tangent spaces.

    Examples
    --------
    >>> import sympy as sp
    >>> import steinman
    >>> u, v, w = sp.symbols("u v w", real=True)
    >>> steinman.LevelSet([u**2 + v**2 / 4 + w**2 / 9 - 1], coords=[u, v, w]).dim
    2
    """

    def __init__(self, constraints: Any, coords: Any, *, ambient_metric: Any = None) -> None:
        self.coords, self.shape = as_coords(coords)
        sides = [c.lhs - c.rhs if isinstance(c, sp.Eq) else c for c in entries(constraints)]
        given = [in_coords(c, self._symbols, "A constraint") for c in entries(sides)]
        self._constraints = [c for c in dict.fromkeys(given) if not c.is_zero]
        if not self._constraints:
            raise InputError("A LevelSet needs a constraint; for free coordinates use a Chart.")
        self._inverse_form = _inverse_form(ambient_metric, self._size)
        self._zero_set = ZeroSet(self._constraints, self._symbols)
        self.dim = self._size - self._zero_set.rank
        if self.dim == 0:
            raise InputError("The constraints leave isolated points, not a curve or a surface.")
        if self._is_euclidean:
            self._constant_log_volume = 0.0
        elif self._indefinite(self._zero_set.survey.points).any():
            raise InputError(
                "ambient_metric is not positive on the tangent spaces of this level set, so it "
                "gives no Riemannian metric."
            )

    def __repr__(self) -> str:
        return f"LevelSet({abbreviate(self._constraints, 'constraints')})"

    def constraints(self) -> list[Expr]:
        return list(self._constraints)

    def _nearest(self, points: Array) -> Array:
        nearest = super()._nearest(points)
        if nearest is points or self._total is None:
            return nearest
        # Parts of a whole, such as percentages, are rescaled: a shift would change their ratios.
        sums = points.sum(axis=1, keepdims=True)
        are_parts = (points >= 0).all(axis=1, keepdims=True) & (sums > 0)
        return np.where(are_parts, points * self._total / np.where(are_parts, sums, 1), nearest)

    @cached_property
    def _total(self) -> float | None:
        """c, if the one constraint is that the coordinates add up to c > 0."""
        whole = sp.Add(*self._symbols)
        totals = [sp.expand(whole + sign * self._constraints[0]) for sign in (1, -1)]
        constant = [float(total) for total in totals if total.is_number and total > 0]
        return constant[0] if constant and len(self._constraints) == 1 else None

    def projector(self) -> Matrix:
        return self._projector

    def mean_curvature(self) -> Matrix:
        return self._mean_curvature

    def projector_at(self, points: Array) -> Array:
        return self._arrays(points)[0]

    def mean_curvature_at(self, points: Array) -> Array:
        P, normals = self._arrays(points)
        slots, second_derivatives = self._compiled_hessians
        k, a, b = slots.T
        terms = second_derivatives(points).T * P[:, a, b]
        traces = terms @ (k[:, None] == np.arange(len(self._constraints)))
        result: Array = -np.einsum("nam,nm->na", normals, traces * self._zero_set.survey.weights)
        return result

    def _arrays(self, points: Array) -> tuple[Array, Array]:
        """P (n, D, D) and G⁻¹JᵀK⁺ (n, D, m), for constraints scaled to comparable gradients."""
        J = self._zero_set.jacobian(points) * self._zero_set.survey.weights[:, None]
        inverse = np.array(self._inverse_form, dtype=float)
        rank = self._size - self.dim
        if self._is_euclidean:
            normals = pseudo_inverse(J, rank)
        else:
            normals = inverse @ J.mT @ pseudo_inverse(J @ inverse @ J.mT, rank)
        return inverse - normals @ (J @ inverse), normals

    @cached_property
    def _is_euclidean(self) -> bool:
        return bool(self._inverse_form == sp.eye(self._size))

    def _indefinite(self, points: Array) -> Any:
        spectrum = np.linalg.eigvalsh(np.nan_to_num(self.projector_at(points)))
        return ~(spectrum[:, -self.dim] > 0) | (spectrum[:, 0] < -_NEGATIVE * spectrum[:, -1])

    def _refuse_unusable(self, points: Array, first_row: int) -> None:
        super()._refuse_unusable(points, first_row)
        if not self._is_euclidean:
            reason = "is at a point where ambient_metric is not positive on the tangent space"
            refuse_rows(self._indefinite(points), first_row, reason)

    def _parametrise_orthant(self) -> Parametrisation | None:
        return simplex(self.dim, self._total) if self._total and self._is_euclidean else None

    def _orthant_geometry(self, region: Manifold, log_density: Expr) -> Manifold:
        if self._total != 1 or not self._is_euclidean:
            return region
        has_poles = poles_on_faces(log_density, self._symbols)
        return LogRatios(region) if has_poles else WrightFisher(region)

    def _coordinate_derivatives(self, k: int, x: Any) -> tuple[dict[Any, Any], Any] | None:
        # By exact type, since a subclass may have another metric.
        if type(self) is not LevelSet or not self._is_euclidean or any(self._hessians):
            return None
        return dict(enumerate(map(float, self._flat_projector[k, :]))), 0.0

    @cached_property
    def _jacobian(self) -> Matrix:
        return jacobian(self._constraints, self._symbols)

    @cached_property
    def _hessians(self) -> list[dict[tuple[int, int], Expr]]:
        """The non-zero second derivatives of each constraint."""
        rows = self._jacobian.tolist()
        return [jacobian(row, self._symbols).todok() for row in rows]

    @cached_property
    def _compiled_hessians(self) -> tuple[Any, Compiled]:
        items = [((k, *ab), e) for k, h in enumerate(self._hessians) for ab, e in h.items()]
        slots = np.array([slot for slot, _ in items], dtype=int).reshape(-1, 3)
        return slots, Compiled([e for _, e in items], self._symbols)

    @cached_property
    def _flat_projector(self) -> Matrix:
        """P of the linear constraints alone. It then takes the place of G⁻¹ for the others."""
        inverse = self._inverse_form
        linear = [row for row in self._jacobian.tolist() if not sp.Matrix(row).free_symbols]
        if not linear:
            return inverse
        J = sp.Matrix(linear).applyfunc(lambda entry: sp.nsimplify(entry, rational=True))
        return inverse - inverse * J.T * (J * inverse * J.T).pinv() * J * inverse

    @cached_property
    def _normals(self) -> tuple[Matrix, Expr]:
        """G⁻¹JᵀK⁺, as a numerator (D, m) and a scalar denominator."""
        curved = [k for k, hessian in enumerate(self._hessians) if hessian]
        result = sp.zeros(self._size, len(self._constraints))
        rank = int(np.linalg.matrix_rank(np.array(self._flat_projector, dtype=float))) - self.dim
        if rank == 0:
            return result, 1
        J = self._jacobian[curved, :]
        raised = self._flat_projector * J.T
        K = (J * raised).applyfunc(self._constant_if_possible)
        samples = Compiled(list(K), self._symbols)(self._zero_set.survey.points)
        inverse, denominator = _symbolic_pseudo_inverse(K, rank, samples.T.reshape(-1, *K.shape))
        for column, k in enumerate(curved):
            result[:, k] = raised * inverse[:, column]
        return result, denominator

    @cached_property
    def _projector(self) -> Matrix:
        numerator, denominator = self._normals
        normal_part = numerator * (self._jacobian * self._flat_projector)
        return sp.ImmutableMatrix(self._flat_projector - normal_part / denominator)

    @cached_property
    def _mean_curvature(self) -> Matrix:
        numerator, denominator = self._normals
        traces = [sp.Add(*(self._projector[ab] * e for ab, e in h.items())) for h in self._hessians]
        if denominator == 1:
            traces = [self._constant_if_possible(trace) for trace in traces]
        return sp.ImmutableMatrix(-numerator * sp.Matrix(traces) / denominator)

    def _constant_if_possible(self, expression: Expr) -> Expr:
        """A number, if division by the constraints shows that the expression equals one."""
        polynomials = [c for c in self._constraints if c.is_polynomial(*self._symbols)]
        if not (expression.free_symbols and polynomials and expression.is_polynomial()):
            return expression
        _, remainder = sp.reduced(expression, polynomials, *self._symbols, order="grevlex")
        return expression if remainder.free_symbols else remainder


def _inverse_form(form: Any, size: int) -> Matrix:
    if form is None:
        return sp.ImmutableMatrix(sp.eye(size))
    values = [in_coords(entry, (), "ambient_metric") for entry in entries(form)]
    if len(values) == size * size:
        matrix = sp.ImmutableMatrix(size, size, [sp.nsimplify(v, rational=True) for v in values])
        if matrix.is_symmetric() and matrix.det() != 0:
            return matrix.inv()
    raise InputError(f"ambient_metric must be a symmetric, invertible {size}×{size} matrix.")


def _symbolic_pseudo_inverse(K: Matrix, rank: int, samples: Array) -> tuple[Matrix, Expr]:
    """K⁺ on the range of K (m, m), as a numerator and a scalar denominator.

    If t^r + c₁t^(r−1) + … + c_r vanishes at the non-zero eigenvalues of K, then on its range

        K⁺ = −(K^(r−1) + c₁K^(r−2) + … + c_(r−1)) / c_r,

    which is Decell's formula. It is a polynomial in K if the eigenvalues are constant, as the
    `samples` (n, m, m) of K on the manifold show.
    """
    if not K.free_symbols:
        return K.applyfunc(lambda entry: sp.nsimplify(entry, rational=True)).pinv(), 1
    identity = B = sp.eye(K.rows)
    spectrum = _constant_spectrum(samples, rank)
    if spectrum:
        t = sp.Dummy()
        _, *middle, last = sp.Poly(sp.prod(t - value for value in spectrum), t).all_coeffs()
        for c in middle:
            B = (K * B + c * identity).expand()
        return -B / last, 1
    if rank == K.rows <= _COFACTOR_ORDER:
        cofactors = sp.Matrix(rank, rank, lambda i, j: K.cofactor(j, i, method="laplace"))
        return cofactors, K[0, :].dot(cofactors[:, 0])
    if rank == K.rows:
        return K.LUsolve(identity, iszerofunc=lambda entry: entry == 0), 1
    if K.rows**rank > _MAX_TERMS:
        raise InputError(
            f"{K.rows} non-linear constraints of rank {rank} give a projector that is too long to "
            "write down. Leave out the redundant ones, or subclass Manifold with a closed form."
        )
    for k in range(1, rank):  # the coefficients, by Faddeev and LeVerrier's recurrence
        KB = K * B
        B = KB - KB.trace() / k * identity
    return B, (K * B).trace() / rank


def _constant_spectrum(samples: Array, rank: int) -> list[Expr]:
    """The distinct non-zero eigenvalues, if they are the same fractions in every sample."""
    spectra = np.linalg.eigvalsh(samples)
    exact = [sp.Rational(value).limit_denominator(1000) for value in spectra[0]]
    deviation = np.abs(spectra - np.array(exact, dtype=float)).max()
    if deviation > _SAME_EIGENVALUE * np.abs(spectra).max() or len(exact) - exact.count(0) != rank:
        return []
    return sorted(set(exact) - {0})
