"""A model and its test functions, restated in the vectors and matrices that they are made of."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count
from typing import Any, Literal, NoReturn

import numpy as np
import sympy as sp
from sympy.matrices.expressions.matexpr import MatrixElement

from steinman._base.errors import InputError
from steinman._base.types import Expr, Matrix, Symbol
from steinman._derivation.symbolic.algebra import Atom, Scalar, WordSum, is_hidden, mentions, parts
from steinman._derivation.symbolic.geometry import CoordinateGeometry, Geometry, MatrixGeometry
from steinman._derivation.symbolic.recognition import MatrixRecogniser, NotInMatrices
from steinman._estimation.stein.equations import Equations
from steinman._geometry.manifold import Manifold
from steinman._models.model import Model
from steinman._symbolic.compile import as_scalar
from steinman._symbolic.dot import with_traces

# What holds this closely for random parameters in the domain holds throughout it.
_IDENTITY = 1e-9
_DRAWS = 2

# Which entries of a matrix count: vech is the lower triangle, and vech′ lacks its last entry.
Selection = Literal["all", "vech", "vech′"]


@dataclass(frozen=True)
class FunctionBlock:
    """Test functions that are the entries of one vector or matrix, or a single one."""

    value: WordSum
    selection: Selection = "all"


@dataclass(frozen=True)
class Variable:
    """A number or a matrix among the parameters. `zeros` are the places that are held at zero."""

    leaf: Any  # a Symbol or an Atom
    is_known: bool
    interval: Any
    zeros: tuple[tuple[Expr, Expr], ...] = ()
    manifold: Manifold | None = None
    has_domain: bool = False  # whether `domains` gave the interval, or assumptions alone

    @property
    def is_definite(self) -> bool:
        return self.manifold is not None and self.manifold._is_positive_definite


class Statement:
    """A model in matrices where it can be, else in scalars. `equations` are its own at a whole d.

    Attributes
    ----------
    log_density : sympy expression
        With respect to the Riemannian volume, without the terms that lack the point.
    weight : sympy expression
        w, the weight that all coordinates share.
    tests : list of FunctionBlock, or None for score matching
    params : dict
        For each name, its atom, its Symbol, or its Matrix of symbols.
    conditions : list of sympy relations
        Those that the `variables` do not already express.
    """

    def __init__(self, model: Model, tests: Sequence[Any] | None, equations: Equations) -> None:
        self.model, self.compiled = model, model._compiled
        self._equations, self._sized = equations, equations.model
        self.diffusion = self._sized.calculus.diffusion
        self._held = set(np.flatnonzero(~equations.space.mask).tolist())
        self.dimension = model.manifold._dimension
        self.covariates: dict[str, list[Symbol]] = self._sized.covariates.entries
        in_scalars = self.covariates and not self.dimension
        matrices = None if in_scalars else MatrixGeometry.of(model.manifold)
        try:
            if matrices is not None:
                self._restate(matrices, tests)
                if self.dimension is not None or self._holds_a_matrix():
                    return
        except NotInMatrices as error:
            if self.dimension is not None:
                self.refuse(error.args[0])
        self._restate(CoordinateGeometry(self.diffusion), tests)

    def refuse(self, what: Any) -> NoReturn:
        raise InputError(
            f"{what} cannot be written in vectors and matrices for every {self.dimension}. "
            "Give the dimension as a whole number."
        ) from None

    @property
    def unknown_names(self) -> list[str]:
        leaves = self.unknown_leaves
        return [name for name, value in self.params.items() if mentions(value, leaves)]

    @property
    def known_names(self) -> list[str]:
        """The parameters that are given, and then the given entries of the others."""
        unknown = self.unknown_names
        known = {name: value for name, value in self.params.items() if name not in unknown}
        wholes = [value for value in known.values() if isinstance(value, sp.Basic)]
        symbols = [v.leaf for v in self.variables if v.is_known and isinstance(v.leaf, sp.Symbol)]
        return [*known, *(s.name for s in symbols if not any(whole.has(s) for whole in wholes))]

    def orthogonal_before(self, atom: Atom) -> list[Atom]:
        """The vectors that are declared before this one, and lie at right angles to it."""
        atoms = [v.leaf for v in self.variables if isinstance(v.leaf, Atom)]
        return [other for other in atoms[: atoms.index(atom)] if other.name in atom.orthogonal_to]

    @property
    def has_spare_equations(self) -> bool:
        """Whether the test functions that differ outnumber the unknowns, at the whole d."""
        sizes, count = self._sized.declared.sizes, 0
        for block in self.tests or ():
            rows, columns = (int(sp.S(size).xreplace(sizes)) for size in block.value.shape)
            is_square_of_point = block.value == block.value.T and rows > 1
            count += rows * (rows + 1) // 2 - 1 if is_square_of_point else rows * columns
        return count > self._equations.degrees_of_freedom

    @property
    def unknowns(self) -> list[Variable]:
        return [variable for variable in self.variables if not variable.is_known]

    @property
    def unknown_leaves(self) -> set[Any]:
        return {variable.leaf for variable in self.unknowns}

    @property
    def unknown_conditions(self) -> list[Any]:
        """The conditions that hold an unknown."""
        return [c for c in self.conditions if mentions(c, self.unknown_leaves)]

    @property
    def formulas(self) -> list[Any]:
        """The log-density and the test functions."""
        return [self.log_density, *(block.value for block in self.tests or ())]

    @property
    def random(self) -> set[Any]:
        """What differs from row to row."""
        return self.geometry.leaves.union(*self.covariates.values())

    def _holds_a_matrix(self) -> bool:
        """Whether the point enters as a whole anywhere, and not by its coordinates alone."""
        forms = [p for thing in self.formulas for p in parts(thing) if isinstance(p, Scalar)]
        roles = [{p.role for p in parts(form) if isinstance(p, Atom)} for form in forms]
        return any(not block.value.is_number for block in self.tests or ()) or any(
            "point" in found and found != {"point", "axis"} for found in roles
        )

    def _restate(self, geometry: Geometry, tests: Sequence[Any] | None) -> None:
        self.geometry, model, declared = geometry, self.model, self.compiled.declared
        self.params: dict[str, Any] = {}
        self.variables: list[Variable] = []
        for name in declared.params:
            self._add(name, geometry.point is not None)
        self._recogniser = None if geometry.point is None else self._recogniser_for(geometry.point)
        point = {declared.point} if self.dimension else {declared.point, *model.manifold._symbols}
        riemannian = declared.log_density if self.dimension else self.compiled.riemannian
        terms = [t for t in sp.Add.make_args(riemannian) if not point.isdisjoint(t.free_symbols)]
        restated = self._restated(sp.Add(*terms))
        determinants = [s for s in restated.atoms(Scalar) if s.role == "logdet"]
        self.log_density: Expr = sp.collect(restated, determinants) if determinants else restated
        self.weight: Expr = self._restated(self.diffusion.scalar)
        if is_hidden(self.log_density, self.random):
            raise NotInMatrices(sp.Add(*terms))
        self.tests = None if tests is None else list(self._blocks(tests))
        relations = (
            r.func(self._restated(r.lhs), self._restated(r.rhs)) for r in self._relations()
        )
        self.conditions: list[Any] = [r for r in relations if r is not sp.true]

    def _restated(self, expression: Expr) -> Expr:
        return (self._recogniser or self.compiled.written_out)(expression)

    def _recogniser_for(self, point: Atom) -> MatrixRecogniser:
        declared, manifold = self.compiled.declared, self.model.manifold
        atoms = {name: leaf for name, leaf in self.params.items() if isinstance(leaf, Atom)}
        spellings = {declared.params[name]: atom for name, atom in atoms.items()}
        spellings[self.compiled.point] = point
        entries = {}
        if self.dimension is None:
            entries = {atom: self.model.params[name] for name, atom in atoms.items()}
            entries[point] = sp.ImmutableMatrix(manifold.coords)
        definite = {v.leaf for v in self.variables if v.is_definite}
        definite |= {point} if point.is_symmetric else set()
        unknowns = {
            symbol
            for variable in self.unknowns
            for symbol in (variable.leaf, *entries.get(variable.leaf, ()))
            if symbol != 0
        }
        return MatrixRecogniser(
            point, spellings, entries, definite, unknowns, self.compiled.written_out
        )

    # Parameters

    def _add(self, name: str, may_be_atom: bool) -> None:
        layout, declared = self._sized.parameters, self.compiled.declared
        template, domain = declared.params[name], declared.domains.get(name)
        interval = domain if isinstance(domain, sp.Interval) else sp.Reals
        places = set(layout.indices_of([name]))
        is_known, has_domain = places <= self._held, domain is not None
        if may_be_atom and self._is_whole(name) and (is_known or places.isdisjoint(self._held)):
            self.params[name] = atom = self._atom(name)
            first = min(places)
            interval &= _interval_of(layout.signs[first], layout.signs[first] == 0)
            manifold = domain._unrestricted if isinstance(domain, Manifold) else None
            zeros = self._zeros(name)
            self.variables.append(Variable(atom, is_known, interval, zeros, manifold, has_domain))
            return
        if self.dimension is not None and isinstance(template, sp.MatrixSymbol):
            raise NotInMatrices(f"Part of {name}")
        self.params[name] = template = template if self.dimension else self.model.params[name]
        for symbol in dict.fromkeys(template) if template.is_Matrix else [template]:
            if symbol.is_Symbol and all(symbol != other.leaf for other in self.variables):
                index = layout.index(symbol)
                signs = _interval_of(float(layout.signs[index]), symbol.is_zero is None)
                self.variables.append(
                    Variable(symbol, index in self._held, interval & signs, has_domain=has_domain)
                )

    def _is_whole(self, name: str) -> bool:
        """Whether it is a matrix whose entries are zeros, or symbols of its own of one sign."""
        layout, template = self._sized.parameters, self.compiled.declared.params[name]
        if not template.is_Matrix or template.shape[0] == 1:
            return False
        if isinstance(template, sp.MatrixSymbol):
            return True
        places = layout.places(name)
        is_symmetric = places.ndim == 2 and np.array_equal(places, places.T)
        own = places[np.triu_indices(len(places))] if is_symmetric else places.ravel()
        own = own[own >= 0]
        others = (t for other, t in layout.declared.items() if other != name)
        return (
            all(e.is_Symbol or e == 0 for e in template)
            and 0 < len(set(own)) == len(own)
            and not np.ptp(layout.signs[own])
            and all(t.free_symbols.isdisjoint(template.free_symbols) for t in others)
        )

    @cached_property
    def _draws(self) -> list[dict[str, Any]]:
        layout, rng = self._sized.parameters, np.random.default_rng(0)
        return [layout.unpack(layout.draw(rng)) for _ in range(_DRAWS)]

    def _atom(self, name: str) -> Atom:
        """With what its domain and the constraints imply, however they are worded."""
        values = np.array([draw[name] for draw in self._draws])
        columns = values.reshape(_DRAWS, values.shape[1], -1)

        def vanishes(array: Any) -> bool:
            return bool(np.abs(array).max() < _IDENTITY)

        orthogonal_to = [
            other
            for other, value in self._draws[0].items()
            if values.ndim == 2 and np.shape(value) == values.shape[1:]
            if vanishes([draw[name] @ draw[other] for draw in self._draws])
        ]
        return Atom(
            name,
            tuple(map(sp.S, self.compiled.declared.params[name].shape)),
            is_symmetric=columns.shape == columns.mT.shape and vanishes(columns - columns.mT),
            is_isometry=vanishes(columns.mT @ columns - np.eye(columns.shape[2])),
            orthogonal_to=frozenset(orthogonal_to),
        )

    def _zeros(self, name: str) -> tuple[tuple[Expr, Expr], ...]:
        template = self.compiled.declared.params[name]
        if isinstance(template, sp.MatrixBase):
            return tuple(
                (sp.S(i), sp.S(j)) for i, j in np.ndindex(template.shape) if template[i, j] == 0
            )
        pins = map(_pinned, self.compiled.declared.constraints)
        return tuple((pin.i, pin.j) for pin in pins if pin is not None and pin.parent == template)

    def _relations(self) -> Iterator[Any]:
        declared = self.compiled.declared
        atoms = {declared.params[n] for n, leaf in self.params.items() if isinstance(leaf, Atom)}
        for constraint in declared.constraints:
            if isinstance(constraint, sp.Eq) and constraint.lhs.is_Matrix:
                assert self._recogniser is not None  # only a symbolic dimension leaves one whole
                if self._recogniser.matrix(constraint.lhs - constraint.rhs).terms:
                    raise NotInMatrices(constraint)
            elif getattr(_pinned(constraint), "parent", None) not in atoms:
                is_relation = isinstance(constraint, sp.Rel)
                yield constraint if is_relation else sp.Eq(constraint, 0, evaluate=False)
        for name, domain in declared.domains.items():
            if isinstance(domain, sp.Interval):
                continue
            leaf, whole = self.params[name], domain._unrestricted
            is_definite = isinstance(leaf, Atom) and whole._is_positive_definite
            is_implied = is_definite or (isinstance(leaf, Atom) and leaf.is_isometry)
            if is_implied and not domain._inequalities():
                continue
            zeros, inequalities = self._sized.parameters.conditions_of(name, domain)
            if not is_definite:
                inequalities += whole._implicit_inequalities(self.model.params[name])
            yield from (sp.Eq(zero, 0, evaluate=False) for zero in zeros)
            yield from (sp.Gt(slack, 0, evaluate=False) for slack in inequalities)

    # Test functions

    def _blocks(self, tests: Sequence[Any]) -> Iterator[FunctionBlock]:
        singles: list[Expr] = []
        for test in tests:
            is_matrix = isinstance(test, sp.MatrixExpr | sp.MatrixBase) and test.shape != (1, 1)
            if not is_matrix:
                singles.append(with_traces(as_scalar(test, "A test function")))
                continue
            with suppress(NotInMatrices):
                if self._recogniser is not None:
                    yield FunctionBlock(self._recogniser.matrix(with_traces(test)))
                    continue
            entries = self._sized.expressions([test], "A test function")
            if self.dimension is None:
                singles += entries
                continue
            blocks, rest = self._arrays(entries)
            if any(f != 0 for f in rest):
                raise NotInMatrices(test)
            yield from blocks
        if self.dimension is None:
            blocks, singles = self._arrays(singles)
            yield from blocks
        yield from (FunctionBlock(WordSum.of(self._restated(f))) for f in singles if f != 0)

    def _arrays(self, functions: list[Expr]) -> tuple[list[FunctionBlock], list[Expr]]:
        """The entries of x and of xxᵀ among the functions, and the other functions."""
        if self.geometry.point is None:
            return [], functions
        X, x = self.geometry.point.sum, sp.Matrix(self._sized.manifold.coords)
        candidates = [(FunctionBlock(X), list(x))]
        if x.cols == 1 and len(functions) >= x.rows * (x.rows + 1) // 2 - 1:
            coords = list(x)
            lower = [a * b for i, a in enumerate(coords) for b in coords[: i + 1]]
            candidates += [
                (FunctionBlock(X @ X.T), [a * b for a in coords for b in coords]),
                (FunctionBlock(X @ X.T, "vech"), lower),
                (FunctionBlock(X @ X.T, "vech′"), lower[:-1]),
            ]
        coordinates = dict(zip(self._sized.point, x, strict=True))
        blocks, rest = [], Counter(f.xreplace(coordinates) for f in functions)
        for block, entries in candidates:
            if not Counter(entries) - rest:
                blocks.append(block)
                rest -= Counter(entries)
        return blocks, list(rest.elements())


def _pinned(constraint: Any) -> Matrix | None:
    """The entry of a matrix that a constraint sets to zero."""
    zero = constraint.lhs if isinstance(constraint, sp.Eq) and constraint.rhs == 0 else constraint
    return zero if isinstance(zero, MatrixElement) else None


def _interval_of(sign: float, is_closed: bool) -> Any:
    if sign > 0:
        return sp.Interval(0, sp.oo, not is_closed)
    return sp.Interval(-sp.oo, 0, True, not is_closed) if sign else sp.Reals


# A sum of parameters alone gets a name if it has more operations than this.
_LONG_CONSTANT = 2


class SymbolNames:
    """Hands out symbols whose names the model does not use."""

    def __init__(self, statement: Statement) -> None:
        self._taken = {part.name for thing in statement.formulas for part in parts(thing)}
        self._taken |= {*statement.params, str(statement.dimension)}

    def one(self, *preferred: str) -> Symbol:
        more = (f"{preferred[0]}{i}" for i in count(1))
        name = next(n for n in chain(preferred, more) if n not in self._taken)
        self._taken.add(name)
        return sp.Symbol(name, real=True)

    def many(self, stem: str, number: int) -> list[Symbol]:
        if number == 1:
            return [self.one(stem, stem * 2)]
        indices = range(number) if stem == "u" else range(1, number + 1)  # as coordinates count
        while any(f"{stem}{i}" in self._taken for i in indices):
            stem += stem[0]
        return [self.one(f"{stem}{i}") for i in indices]

    def of_parts(self, statement: Statement) -> dict[Expr, Symbol]:
        """For the invariants, and for the sums inside functions and denominators, inmost first."""
        density, random = statement.log_density, statement.random
        forms = [
            t
            for t in statement.geometry.invariants(density)
            if isinstance(t, Scalar) and t.role == "trace" and t.content[0][0].role != "axis"
        ]
        sums = list(dict.fromkeys(_inner_sums(density, random)))
        least = 2 if forms else 1
        varying = [s for s in sums if mentions(s, random) and sp.count_ops(s) >= least]
        fixed = [
            s
            for s in sums
            if not mentions(s, random) and (sp.count_ops(s) > _LONG_CONSTANT or s.has(sp.Float))
        ]
        groups = [("t", forms), ("a", fixed), ("q" if forms else "u", varying)]
        return {
            part: name
            for stem, group in groups
            for part, name in zip(group, self.many(stem, len(group)), strict=True)
        }


def _inner_sums(expression: Expr, random: set[Any]) -> Iterator[Expr]:
    for part in sp.postorder_traversal(expression):
        if part.is_Pow or isinstance(part, sp.Function):
            inner = part.args[0]
            is_log1p = part.is_Function and type(part).__name__ == "log1p"
            if inner.is_Add or (inner.is_Mul and is_log1p):
                yield inner
            elif part.is_Function and inner.is_Mul and not mentions(part, random):
                yield part
