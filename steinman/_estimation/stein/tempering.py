"""The operator weighted by a negative power of a first estimate's density.

Score matching looks at slopes where the rows are dense, and wastes what the tails say. With
h = p̃^γ, held at the first estimate, h A f + <∇h, ∇f> has mean zero whatever γ and that estimate
are. So neither adds to the error, and γ can be chosen to make the error least.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from steinman._base.errors import Note, SteinmanError, quietly
from steinman._base.types import Array, cached_on_first
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.diagnostics import empty_mode_notes
from steinman._estimation.efficiency import godambe_information, joint_roots
from steinman._estimation.method import FitSpec, Solution, Tempering
from steinman._estimation.stein.equations import Equations, objective_of
from steinman._estimation.stein.solve import FROM_A_START, solve
from steinman._operator.block_geometry import BlockGeometry
from steinman._optimize.newton import minimize
from steinman._symbolic.rows import RowFunctions

_POWERS = np.linspace(-0.25, -2, 8)
# Where a density dies out, far away or at a boundary, so must its product with the weight.
_POWERS_WITH_TAILS = _POWERS[_POWERS >= -0.5]
# A smaller gain in efficiency may be noise.
_CLEAR_GAIN = 1.05
# A poor first estimate gives a poor weight, so the weight is chosen once more.
_ROUNDS = 2


def tempered(spec: FitSpec, equations: Equations, first: Solution, data: RowSource) -> Solution:
    """The estimate under the best weight; or the first, if no weight helps."""
    solution = first
    for _ in range(_ROUNDS):
        theta = equations.model.parameters.read(solution.params)
        if (tempering := best_tempering(equations, theta, data)[0]) is None:
            break
        found = _solved(spec, TemperedEquations(equations, tempering), theta, data)
        if found is None or (found.has_empty_mode and not solution.has_empty_mode):
            break
        note = Note(f"The operator is weighted by the density to the power {tempering.gamma:g}.")
        solution = replace(found, notes=(note, *found.notes), tempering=tempering)
    return solution


def _solved(spec: FitSpec, equations: Equations, theta: Array, data: RowSource) -> Solution | None:
    """By one run from θ. If that ends on an edge of the domain, a search may find a way round."""
    model, space = equations.model, equations.space
    (found,) = minimize(objective_of(equations, data), theta[None], space, FROM_A_START)
    if found.converged and not found.active_constraints:
        notes = empty_mode_notes(model, space, found.theta, in_memory(data))
        return Solution(model.parameters.unpack(found.theta), notes)
    with quietly(), suppress(SteinmanError):
        searched = solve(spec, equations, data)
        return None if searched.singularity else searched
    return None


def best_tempering(
    equations: Equations, theta: Array, data: RowSource, may_temper: bool = True
) -> tuple[Tempering | None, Array]:
    """The weight that makes the equations most efficient at θ, if any clearly helps; and their
    information then, along the tangent basis.

    The sandwich would not serve as a guide. Where the tails are light it misses the rare rows that
    a negative power favours, and promises less variance than the Cramér-Rao bound.
    """
    powers = _POWERS_WITH_TAILS if equations.model.manifold._has_tails else _POWERS
    with np.errstate(all="ignore"):
        shift = data.map_reduce(partial(_sum_of_log_density, equations, theta)) / data.n
        options = [Tempering(theta, float(gamma), shift) for gamma in powers if may_temper]
        roots = np.concatenate(data.map_reduce(partial(_roots, equations, theta, options)), axis=1)
        count = equations.degrees_of_freedom
        plain, *others = (godambe_information(root, count) for root in roots)
        sizes = np.linalg.slogdet([plain, *others]).logabsdet / count
        gains = sizes[1:] - sizes[0]
    if not np.log(_CLEAR_GAIN) < gains.max(initial=0) < np.inf:
        return None, plain
    return options[gains.argmax()], others[gains.argmax()]


def _sum_of_log_density(equations: Equations, theta: Array, data: Rows) -> float:
    density = equations.model.density.plain
    return float(sum(density.values(block, theta)[0] @ w for block, w in equations.blocks(data)))


def _roots(equations: Equations, theta: Array, options: list[Tempering], data: Rows) -> list[Array]:
    """A chunk's `joint_roots`, without a weight and then with each."""
    basis = equations.space.tangent_basis(theta)
    tempered = [TemperedEquations(equations, tempering) for tempering in options]

    def values(block: BlockGeometry) -> Array:
        plain = equations.values(block, theta)
        found = np.array([plain, *(each.values(each.block(block), theta) for each in tempered)])
        return basis[equations.space.indices].T @ found if equations.is_score_matching else found

    return [joint_roots(equations.model, theta, basis, equations.blocks(data), values)]


class TemperedEquations(Equations):
    """Other equations with that weight. Their blocks carry h and ∇log h as further covariates."""

    def __init__(self, plain: Equations, tempering: Tempering) -> None:
        super().__init__(plain.model, plain.given_tests, plain.space)
        self._plain, self._tempering = plain, tempering
        self.recipe, self.is_linear = (TemperedEquations, (plain, tempering)), False

    @cached_property
    def rows(self) -> RowFunctions:
        return _tempered_rows(self._plain)

    def blocks(self, data: Rows, size: int | None = None) -> Iterator[tuple[BlockGeometry, Array]]:
        for block, weights in self._plain.blocks(data, size):
            yield self.block(block), weights

    def block(self, plain: BlockGeometry) -> BlockGeometry:
        density, tempering = self.model.density, self._tempering
        log_p = density.plain.values(plain, tempering.theta)
        drift = tempering.gamma * plain.project(density.gradients(plain, tempering.theta))[0]
        columns = np.vstack([np.exp(tempering.gamma * (log_p - tempering.shift)), drift])
        return self.model.block(np.hstack([plain.rows_with_covariates, columns.T]))


@cached_on_first
def _tempered_rows(plain: Equations) -> RowFunctions:
    calculus, first = plain.model.calculus, len(plain.model.covariates)
    h, *drift = (calculus.graph.input(("z", first + k)) for k in range(1 + calculus.node.size))
    tests = plain.given_tests
    functions = [calculus.log_density] if tests is None else map(calculus.node, tests)
    outputs = []
    for f, output in zip(functions, plain.rows.outputs, strict=True):
        slopes = zip(drift, calculus.coordinate_gradient(f), strict=True)
        outputs.append(h * (output + calculus.graph.sum(u * slope for u, slope in slopes)))
    return calculus.compile(outputs)
