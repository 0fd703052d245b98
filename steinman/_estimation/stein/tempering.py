"""The operator weighted by a negative power of a first estimate's density.

Score matching looks at slopes where the rows are dense, and wastes what the tails say. With
h = p̃^γ, held at the first estimate, h A f + <∇h, ∇f> has mean zero whatever γ and that estimate
are. So neither adds to the error, and γ can be chosen to make the error least.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from steinman._base.errors import Note
from steinman._base.types import Array, cached_on_first
from steinman._data.sample import Rows, RowSource, in_memory
from steinman._estimation.diagnostics import empty_mode_notes
from steinman._estimation.efficiency import efficiency, joint_roots
from steinman._estimation.method import Solution, Tempering
from steinman._estimation.stein.equations import Equations, objective_of
from steinman._estimation.stein.solve import FROM_A_START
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


def tempered(equations: Equations, first: Solution, data: RowSource) -> Solution:
    """The estimate under the best weight; or the first, if no weight helps."""
    model, space, solution = equations.model, equations.space, first
    for _ in range(_ROUNDS):
        tempering = best_tempering(equations, model.parameters.read(solution.params), data)[0]
        if tempering is None:
            break
        objective = objective_of(TemperedEquations(equations, tempering), data)
        (found,) = minimize(objective, tempering.theta[None], space, FROM_A_START)
        if not found.converged:
            break
        warnings = empty_mode_notes(model, space, found.theta, in_memory(data))
        if warnings and not solution.has_empty_mode:
            break
        text = f"The operator is weighted by the density to the power {tempering.gamma:g}."
        notes = (Note(text), *equations.diagnostics.boundary_notes(found), *warnings)
        solution = Solution(model.parameters.unpack(found.theta), notes, tempering=tempering)
    return solution


def best_tempering(
    equations: Equations, theta: Array, data: RowSource, may_temper: bool = True
) -> tuple[Tempering | None, float]:
    """The weight that makes the equations most efficient at θ, if any clearly helps; and how
    efficient they then are.

    The sandwich would not serve as a guide. Where the tails are light it misses the rare rows that
    a negative power favours, and promises less variance than the Cramér-Rao bound.
    """
    powers = _POWERS_WITH_TAILS if equations.model.manifold._has_tails else _POWERS
    with np.errstate(all="ignore"):
        shift = data.map_reduce(partial(_sum_of_log_density, equations, theta)) / data.n
        options = [Tempering(theta, float(gamma), shift) for gamma in powers if may_temper]
        roots = np.concatenate(data.map_reduce(partial(_roots, equations, theta, options)), axis=1)
        plain, *others = (efficiency(root, equations.degrees_of_freedom) for root in roots)
    if not max(others, default=0) > _CLEAR_GAIN * plain > 0:
        return None, plain
    return options[int(np.argmax(others))], max(others)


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
