"""Translate geomstats spaces. Their points and their metrics are measured, never assumed."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import sympy as sp
from geomstats.geometry import base, euclidean, grassmannian, hyperboloid, hypersphere, stiefel
from geomstats.geometry.matrices import Matrices
from geomstats.geometry.product_manifold import ProductManifold, ProductRiemannianMetric
from geomstats.geometry.scalar_product_metric import ScalarProductMetric
from geomstats.geometry.spd_matrices import SPDMatrices as GeomstatsSPD
from geomstats.geometry.special_euclidean import _SpecialEuclideanMatrices
from geomstats.geometry.special_orthogonal import _SpecialOrthogonalMatrices
from geomstats.geometry.symmetric_matrices import SymmetricMatrices

from steinman._base import limits
from steinman._base.errors import InputError
from steinman._base.types import Array, Expr, Matrix, Symbol
from steinman._geometry.chart import Chart
from steinman._geometry.hyperboloid import Hyperboloid
from steinman._geometry.level_set import LevelSet
from steinman._geometry.manifold import Manifold
from steinman._geometry.matrices import upper_triangle
from steinman._geometry.positive_definite import SPDMatrices
from steinman._geometry.scaled import Scaled
from steinman._geometry.sphere import Sphere
from steinman._geometry.stiefel import Grassmannian, SpecialOrthogonal, Stiefel

# Points at which a space is compared with its translation. A half is missed once in 2^16.
_PROBES = 16
# Lengths that agree this well are the same; geomstats inverts matrices to find some of them.
_SAME_LENGTH = 1e-8
_MATRIX_GROUPS = ("SpecialOrthogonal", "SpecialEuclidean")


def from_geomstats(space: Any, product: Callable[..., Manifold]) -> Manifold:
    """The manifold with the points of a geomstats space, and its metric."""
    if isinstance(space, ProductManifold):
        return _product(space, product)
    name = _public_name(space)
    limits.SYMBOLS.check(math.prod(map(int, space.shape)), f"A point of this {name} needs")
    rng = np.random.default_rng(0)
    fallback = None
    for candidate in _candidates(space):
        points = candidate._random_points(_PROBES, rng)
        belong = all(space.belongs(x.reshape(space.shape), atol=1e-8) for x in points)
        if candidate.dim != space.dim or not belong:
            raise InputError(
                f"The geomstats space {name} is not all of {candidate!r}, which has dimension "
                f"{candidate.dim}. Write it as a steinman.LevelSet, and restrict that."
            )
        if getattr(space, "metric", None) is None:
            return candidate
        factor = _metric_ratio(space, candidate, points, rng)
        if factor == 1:
            return candidate
        if factor is not None and fallback is None:
            fallback = Scaled(candidate, factor)
    if fallback is not None:
        return fallback
    raise InputError(
        f"The metric {type(space.metric).__name__} of the geomstats space {name} is not one that "
        "steinman knows for it, nor a multiple of one. Another metric would change what a density "
        "means, so none is substituted. Equip the space with the metric of its embedding, or write "
        "this one as a steinman.Chart."
    )


def _public_name(space: Any) -> str:
    """What users call a space: `SpecialEuclidean(3)` makes a `_SpecialEuclideanMatrices`."""
    return re.sub(r"^_(Special[A-Za-z]+?)\d?(Matrices|Vectors)$", r"\1", type(space).__name__)


def _product(space: Any, product: Callable[..., Manifold]) -> Manifold:
    """A product, whose factors are measured one by one.

    geomstats cannot be asked about the whole: it splits a point by the factors' dimensions, which
    for SPD matrices are not their numbers of coordinates.
    """
    try:
        whole = product(*space.factors)
    except InputError as error:
        raise InputError(f"In a factor of the geomstats {_public_name(space)}: {error}") from None
    whole.shape = tuple(int(size) for size in space.shape)
    metric, scale = getattr(space, "metric", None), 1
    if isinstance(metric, ScalarProductMetric):
        metric, scale = metric.underlying_metric, _exact(float(metric.scale))
    if metric is None:
        return whole
    if type(metric) is not ProductRiemannianMetric:
        scale = _ratio_of_other_metric(space, whole)
    elif list(metric.factors) != [factor.metric for factor in space.factors]:
        raise InputError(
            "A factor of the geomstats ProductManifold got another metric after the product was "
            "made, which still has the old one. Equip the factors first."
        )
    return whole if scale == 1 else Scaled(whole, scale)


def _ratio_of_other_metric(space: Any, whole: Manifold) -> Expr:
    rng = np.random.default_rng(0)
    try:
        ratio = _metric_ratio(space, whole, whole._random_points(_PROBES, rng), rng)
    except ValueError:
        ratio = None
    if ratio is None:
        raise InputError(
            f"The metric {type(space.metric).__name__} of the geomstats ProductManifold could not "
            "be shown to be a multiple of the product of its factors' metrics. Equip the factors "
            "instead, or write the space as a steinman.Chart."
        )
    return ratio


def _candidates(space: Any) -> Iterator[Manifold]:
    """The space under each metric that is known for it, geomstats' default first."""
    name = _public_name(space)
    if isinstance(space, hypersphere.Hypersphere) and not space.intrinsic:
        yield Sphere(space.dim)
    elif isinstance(space, _SpecialOrthogonalMatrices):
        yield from (SpecialOrthogonal(space.n, canonical) for canonical in (True, False))
    elif isinstance(space, _SpecialEuclideanMatrices):
        yield _embedded(space)
    elif isinstance(space, stiefel.Stiefel):
        yield from (Stiefel(space.n, space.p, canonical) for canonical in (True, False))
    elif isinstance(space, grassmannian.Grassmannian):
        yield Grassmannian(space.n, space.p)
    elif isinstance(space, hyperboloid.Hyperboloid):
        yield Hyperboloid(space.dim)
    elif isinstance(space, GeomstatsSPD):
        yield from (SPDMatrices(space.n, affine) for affine in (True, False))
    elif isinstance(space, hypersphere.Hypersphere) or name in _MATRIX_GROUPS:
        raise InputError(
            f"This geomstats {name} holds its points as angles or rotation vectors. Use the space "
            "of unit vectors (intrinsic=False) or of matrices (point_type='matrix'), and convert "
            "the data with intrinsic_to_extrinsic_coords, matrix_from_rotation_vector or "
            "matrix_from_vector."
        )
    else:
        yield _embedded(space)


def _embedded(space: Any) -> Manifold:
    """A vector space or a level set in one, with the constant form of that vector space."""
    name, size = _public_name(space), math.prod(map(int, space.shape))
    limits.SYMBOLIC_MATRIX.check(size, f"A point of this {name} has")
    if len(space.shape) == 2:
        coords = sp.Matrix(*space.shape, lambda i, j: sp.Symbol(f"x{i}_{j}", real=True))
    else:
        coords = sp.Matrix(sp.symbols(f"x:{size}", real=True))
    constraints, ambient = _constraints(space, coords, name)
    form = _constant_form(ambient)
    if constraints:
        manifold: Manifold = LevelSet(constraints, coords, ambient_metric=form)
    elif form is None or np.linalg.eigvalsh(form)[0] > 0:
        manifold = Chart(coords, metric=form)
    else:
        raise InputError(f"The metric {type(space.metric).__name__} is not positive definite.")
    manifold.shape = tuple(int(size) for size in space.shape)
    return manifold


def _constraints(space: Any, coords: Matrix, name: str) -> tuple[list[Expr], Any]:
    """The equations of a space, and the vector space that it lies in. Errors use `name`."""
    if isinstance(space, _SpecialEuclideanMatrices):
        # geomstats leaves out the reflections by an inequality, which would count as a boundary.
        R, last_row = coords[:-1, :-1], coords[-1, :] - sp.eye(space.n + 1)[-1, :]
        is_rotation = [*upper_triangle(R.T * R - sp.eye(space.n)), R.det(method="laplace") - 1]
        return [*is_rotation, *last_row], Matrices(*space.shape)
    if isinstance(space, SymmetricMatrices):
        return upper_triangle(coords - coords.T, 1), space
    if isinstance(space, euclidean.Euclidean | Matrices):
        return [], space
    if isinstance(space, base.LevelSet):
        inherited, ambient = _constraints(space.embedding_space, coords, name)
        return [*inherited, *_trace(space.submersion, list(coords), space.shape)], ambient
    within = "" if _public_name(space) == name else f", which lies in {_public_name(space)},"
    raise InputError(
        f"steinman cannot translate the geomstats space {name}{within} together with its metric. "
        "It takes Hypersphere, Stiefel, SpecialOrthogonal, SpecialEuclidean, Grassmannian, "
        "Hyperboloid, Euclidean, SPDMatrices, their products, and level sets in vector spaces. "
        "Write others as a steinman.LevelSet or a steinman.Chart."
    )


def _constant_form(space: Any) -> Array | None:
    """The matrix of a vector space's inner product at the origin, or None for the identity."""
    if not isinstance(space, euclidean.Euclidean) or getattr(space, "metric", None) is None:
        return None
    units, origin = np.eye(space.dim), np.zeros(space.dim)
    form = np.array([space.metric.inner_product(unit, units, origin) for unit in units])
    return None if np.array_equal(form, units) else form


def _metric_ratio(space: Any, ours: Manifold, points: Array, rng: np.random.Generator) -> Expr:
    """The constant c for which the space's metric is c times ours, or None if there is none."""
    covectors = rng.standard_normal(points.shape)
    vectors = ours._project(points, covectors.T[None])[0].T
    pairs = zip(vectors.reshape(-1, *space.shape), points.reshape(-1, *space.shape), strict=True)
    try:
        theirs = np.array([float(space.metric.inner_product(v, v, x)) for v, x in pairs])
    except NotImplementedError:
        raise InputError(
            f"The metric {type(space.metric).__name__} defines no inner product, so it cannot be "
            "honoured. Create the space with equip=False to use the metric of its embedding."
        ) from None
    ratios = theirs / np.einsum("na,na->n", covectors, vectors)
    ratio = float(np.median(ratios))
    if not np.abs(ratios - ratio).max() < _SAME_LENGTH * ratio:
        return None
    return _exact(ratio)


def _exact(ratio: float) -> Expr:
    """A simple fraction in place of a number that is one."""
    fraction = sp.Rational(ratio).limit_denominator(1000)
    return fraction if abs(fraction - ratio) < _SAME_LENGTH * ratio else sp.Float(ratio)


# The formula of a NumPy function is read by calling it on symbols.


class _Traced:
    """An expression with the methods, such as `sqrt`, that NumPy looks for on objects."""

    def __init__(self, expression: Expr) -> None:
        self.expression = expression

    def __bool__(self) -> bool:
        raise TypeError("it branches on the value of the point")


def _method(function: Callable[..., Expr], reflected: bool = False) -> Callable[..., Any]:
    def method(*operands: Any) -> Any:
        if any(isinstance(operand, np.ndarray) for operand in operands):
            return NotImplemented
        expressions = [_expression(operand) for operand in operands]
        return _Traced(function(*(reversed(expressions) if reflected else expressions)))

    return method


def _expression(value: Any) -> Expr:
    if isinstance(value, _Traced):
        return value.expression
    # Exact constants let the constraints simplify other expressions.
    fraction = sp.Rational(float(value)).limit_denominator(10**6)
    return fraction if float(fraction) == value else sp.Float(float(value))


for _name in ("add", "sub", "mul", "truediv", "pow", "neg", "abs"):
    setattr(_Traced, f"__{_name}__", _method(getattr(operator, _name)))
    setattr(_Traced, f"__r{_name}__", _method(getattr(operator, _name), reflected=True))
for _name in ("sqrt", "exp", "log", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conjugate"):
    setattr(_Traced, _name, _method(getattr(sp, _name)))


def _trace(function: Any, symbols: Sequence[Symbol], shape: tuple[int, ...]) -> list[Expr]:
    """The entries of `function(point)`, for a point of the given shape made of the symbols."""
    point = np.array([_Traced(symbol) for symbol in symbols], dtype=object).reshape(shape)
    try:
        return [_expression(entry) for entry in np.ravel(function(point))]
    except (AttributeError, TypeError, ValueError) as error:
        raise InputError(
            f"The formula of {function.__qualname__} cannot be read ({error}). Write it with "
            "arithmetic and elementary functions, or give the equations to steinman.LevelSet."
        ) from error
