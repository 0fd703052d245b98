"""The fit of a regression: its tests, predictions, summary, picture and JSON."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from steinman._base.angles import ANGLES, CIRCULAR, GEOLOGICAL, describe
from steinman._base.errors import InputError, SteinmanError
from steinman._base.types import Array
from steinman._base.units import as_unit
from steinman._families.bound import BoundFamily, bind
from steinman._files.covariates import Covariate, Term
from steinman._files.tables.table import listed, quoted
from steinman._inference import summary
from steinman._inference.distribution import Distribution
from steinman._inference.fit import Fit
from steinman._inference.fit_data import FitData
from steinman._inference.serialisation import restored
from steinman._regression.design import Design, columns_for
from steinman._regression.link import STANDARDISED, LinkedFamily, linked
from steinman._regression.terms import TermTest, compares_likelihoods, term_tests

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from steinman._inference.gof import GoodnessOfFit

_FIELDS = [("name", object), ("statistic", float), ("df", int), ("pvalue", float)]
_CURVE_POINTS = 400
_QUARTILES = (0.25, 0.5, 0.75)
# The quartiles are those of a subsample of this many rows.
_MOST_ROWS = 10_000
# The coordinates of a unit vector, in each system of angles.
_ENTRIES = (
    dict.fromkeys(ANGLES, ("x", "y", "z"))
    | dict.fromkeys(CIRCULAR, ("cos", "sin"))
    | dict.fromkeys(GEOLOGICAL, ("north", "east", "down"))
)


class RegressionFit(Fit):
    """The `Fit` of a `Regression`. `params["B"]` has a row for each of the `columns`.

    Attributes
    ----------
    columns : list of str
        "intercept", and then what the covariates became.
    """

    def __init__(self, data: FitData, design: Design, saved: Any = None) -> None:
        super().__init__(data)
        assert isinstance(data.bound.family, LinkedFamily)
        self._linked, self._design = data.bound.family, design
        self.family, self.columns = self._linked.base.name, ["intercept", *design.labels]
        self.params = self._shaped(data.params)
        if saved is not None and saved["terms"] is not None:
            self._statistic = str(saved["statistic"])
            self._tests = [
                TermTest(str(t["name"]), float(t["statistic"]), int(t["df"]), float(t["pvalue"]))
                for t in saved["terms"]
            ]
        if saved is not None:
            self._directions = [(str(at), str(place)) for at, place in saved.get("directions", ())]

    @cached_property
    def stderr(self) -> dict[str, Any]:
        """Standard errors, with the keys and shapes of `params`."""
        return self._shaped(self._data.stderr)

    def confint(self, *args: Any, **kwargs: Any) -> dict[str, tuple[Any, Any]]:
        """Confidence intervals for the coefficients and the constant parameters.

        Parameters
        ----------
        *args
            The arguments of `Fit.confint`.
        **kwargs
            The same arguments by keyword.

        Returns
        -------
        dict
            `(low, high)` for each key of `params`.
        """
        intervals = self._shaped(super().confint(*args, **kwargs))
        return intervals | {"B": tuple(intervals["B"])}

    def terms(self) -> np.recarray[Any, Any]:
        """Test each covariate, given the others.

        The statistic is twice the gain in log-likelihood for "mle" with independent rows and a
        formula for the normaliser, and otherwise it is Wald's.

        Returns
        -------
        recarray
            A record for each covariate, with its `name`, `statistic`, `df` and `pvalue`.
        """
        return np.array(self._tests, dtype=_FIELDS).view(np.recarray)

    def predict(self, covariates: Any) -> Array:
        """The fitted direction, modal rotation or mean composition at new covariates.

        Parameters
        ----------
        covariates : array, dict or frame
            Their values in each row, by name or in the order of the fit.

        Returns
        -------
        ndarray
            One point of the manifold for each row.
        """
        centres = self._linked.centres(self._data.params, self._design.matrix(covariates))
        return centres.reshape(-1, *self.manifold.shape)

    def predict_angles(self, covariates: Any) -> dict[str, Array]:
        """The directions of `predict`, in the angles and the unit that the data were read in.

        Parameters
        ----------
        covariates : frame, dict or array
            As for `predict`.

        Returns
        -------
        dict of ndarray (n,)
            Each angle by its name, such as "azimuth", or "dec" and "inc".
        """
        if self._data.coords not in ANGLES:
            raise InputError("The data were not read as the angles of directions; use predict.")
        rows = list(map(self._angles, self.predict(covariates)))
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    @cached_property
    def distribution(self) -> Distribution:
        """A regression has no single distribution, so this raises; use `distribution_at`."""
        raise InputError(
            f"This fit has a distribution for each value of {listed(self._design.names)}, and no "
            "single one; use fit.distribution_at(...)."
        )

    def distribution_at(self, covariates: Any = None, /, **named: Any) -> Distribution:
        """The family's distribution at one value of each covariate.

        Parameters
        ----------
        covariates : array, dict or frame, optional
            One row of covariates, by name or in the order of the fit.
        **named
            The same values by keyword.

        Returns
        -------
        Distribution
            Its `params` are the family's own, such as "mu" and "kappa".
        """
        if isinstance(covariates, list | tuple) and len(covariates) == len(self._design.terms):
            covariates = dict(zip(self._design.names, covariates, strict=True))
        if named and not (covariates is None or isinstance(covariates, Mapping)):
            raise InputError("Give the covariates by name or in order, and not both.")
        z = self._design.matrix({**(covariates or {}), **named} if named else covariates)
        if len(z) != 1:
            raise InputError(f"A distribution needs one row of covariates, not {len(z)}.")
        return Distribution(self._linked.base, self._linked.params_at(self._data.params, z[0]))

    def plot(
        self,
        X: Any = None,
        *,
        coords: str | None = None,
        ax: Axes | None = None,
        against: str | None = None,
    ) -> Axes:
        """Draw the data and the fitted curve against a covariate.

        Parameters
        ----------
        X : None
            It must be left out: a regression draws only the rows that it was fitted to.
        coords : str, optional
            As for `Fit.plot`.
        ax : matplotlib Axes, optional
            As for `Fit.plot`.
        against : str, optional
            The name of the covariate; by default the first. The curve holds the others at their
            means.

        Returns
        -------
        matplotlib Axes
            Those that were drawn on.
        """
        from steinman._plots.views import draw

        return draw(self._scene(X, coords, against), ax)

    def gof(self, X: Any = None, **options: Any) -> GoodnessOfFit:
        """Test whether the regression fits the data.

        Parameters
        ----------
        X : array, list, frame or Observations, optional
            The points to test; by default the data of this fit.
        **options
            The keywords of `Fit.gof`. With X, pass its `covariates`.

        Returns
        -------
        GoodnessOfFit
            A small `pvalue` speaks against the family or its link to the covariates.
        """
        if X is not None and options.get("covariates") is not None:
            options["covariates"] = self._design.matrix(options["covariates"], X)
        return super().gof(X, **options)

    def _shaped(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """The user's parameters, with each row of B in the shape of a point."""
        B = np.asarray(values["B"])
        shown = {name: value for name, value in values.items() if name != STANDARDISED}
        return shown | {"B": B.reshape(*B.shape[:-1], *self.manifold.shape)}

    @cached_property
    def _tests(self) -> list[TermTest]:
        return term_tests(self._data, self._design)

    @cached_property
    def _statistic(self) -> str:
        return "likelihood ratio" if compares_likelihoods(self._data) else "Wald statistic"

    def _angles(self, vector: Array) -> dict[str, float]:
        return describe(vector, self._data.coords, self._data.unit)

    def _gathered(self, most: int) -> tuple[Array, Array, Array]:
        """Some of the points, with their weights and their columns z in the user's units."""
        rows, weights = self._data.rows.gather(most)
        points, z = np.hsplit(rows, [self.manifold._size])
        return points, weights, self._design.as_given(z)

    def _along(self, term: Term, span: slice, values: Any, means: Array) -> Array:
        """The fitted centres at some values of a term, with the other columns at their `means`."""
        z = np.tile(means, (len(values), 1))
        z[:, span] = columns_for(Covariate(term, values))
        return self._linked.centres(self._data.params, self._design.standardised(z))

    @cached_property
    def _directions(self) -> list[tuple[str, str]]:
        """The fitted direction in the data's angles, at the levels or quartiles of each term."""
        fit, found = self._data, []
        if fit.coords not in ANGLES or not fit.has_rows:
            return []
        _, weights, z = self._gathered(_MOST_ROWS)
        means, kind = np.average(z, axis=0, weights=weights), fit.kind_of_vector("B")
        for term, span in self._design.spans():
            places, _, values = _places(term, z[:, span])
            if not term.levels:
                quartiles = np.quantile(places, _QUARTILES, method="inverted_cdf", weights=weights)
                values = np.unique(quartiles)
            for value, centre in zip(values, self._along(term, span, values, means), strict=True):
                place = summary.written_place(fit, self._angles(centre), kind)
                found.append((f"{kind} at {term.name} = {_written(term, value)}", place))
        return found

    def _report(self) -> summary.Report:
        fit = self._data
        given = listed(self._design.names)
        names = {STANDARDISED: [], "B": self.columns}
        report = summary.report_of(fit, None, given, names, _ENTRIES.get(fit.coords, ()))
        with report.optional("fitted directions"):
            report.answer += self._directions
        if report.answer and len(self._design.terms) > 1:
            report.notes.append("Each direction is for the other covariates at their means.")
        if fit.unit.is_doubled:
            report.notes.append("The cos and sin of the coefficients are of the doubled angle.")
        with report.optional("tests of the covariates"):
            rows = [[name, f"{w:.4g}", str(df), f"{p:.3g}"] for name, w, df, p in self._tests]
            report.components = [["covariate", self._statistic, "df", "p-value"], *rows]
        for term in self._design.terms:
            if term.levels:
                report.facts.append((term.name, f"against the level {quoted(term.levels[0])}"))
            elif term.unit:
                report.facts.append((term.name, f"a place on a circle, in {term.unit.noun}"))
        return report

    def _record(self) -> dict[str, Any]:
        tests, directions = None, []
        with suppress(SteinmanError):
            tests = [test._asdict() for test in self._tests]
        with suppress(SteinmanError):
            directions = self._directions
        design = [
            {"name": name, "unit": unit and unit.spec, "levels": levels}
            for name, unit, levels in self._design.terms
        ]
        return super()._record() | {
            "family": self.family,
            "covariates": self._design.names,
            "regression": {
                "design": design,
                "scaling": self._design.scaling,
                "columns": self.columns,
                "statistic": self._statistic,
                "terms": tests,
                "directions": directions,
            },
        }

    def _scene(self, X: Any = None, coords: str | None = None, against: str | None = None) -> Any:
        from steinman._plots.curves import MOST_POINTS, Curves

        fit, spans = self._data, {term.name: (term, span) for term, span in self._design.spans()}
        if X is not None or not fit.has_rows:
            raise InputError("A regression draws only the rows that it was fitted to and holds.")
        if against is not None and against not in spans:
            raise InputError(f"against= takes one of {listed([*map(quoted, spans)])}.")
        term, span = spans[self._design.names[0] if against is None else against]
        points, weights, z = self._gathered(MOST_POINTS)
        places, grid, values = _places(term, z[:, span])
        return Curves(
            title=f"{self._linked.name} ({self.method}), n = {self.n:,.10g}",
            name=f"{term.name}, in {term.unit.noun}" if term.unit else term.name,
            levels=term.levels,
            places=places,
            points=points,
            weights=weights,
            grid=grid,
            fitted=self._along(term, span, values, np.average(z, axis=0, weights=weights)),
            fit_label="fit" if len(spans) == 1 else "fit, with the other covariates at their means",
            manifold=self.manifold,
            names=fit.rows.names,
            coords=coords or fit.coords,
            unit=fit.unit,
        )


def _places(term: Term, z: Array) -> tuple[Array, Array, Any]:
    """Where a term's columns put each row on an axis; a grid on it; the term's values there."""
    if term.levels:
        grid = np.arange(len(term.levels), dtype=float)
        return z @ grid[1:], grid, np.array(term.levels, dtype=object)
    places = z[:, 0]
    if term.unit:
        places = np.arctan2(z[:, 1], z[:, 0]) / term.unit.radians % term.unit.turn
    grid = np.linspace(places.min(), places.max(), _CURVE_POINTS)
    return places, grid, grid


def _written(term: Term, value: Any) -> str:
    if term.levels:
        return quoted(value)
    return term.unit.write(value) if term.unit else f"{value:.7g}"


def restored_regression(base: BoundFamily, record: dict[str, Any]) -> RegressionFit:
    saved, terms = record["regression"], []
    for term in saved["design"]:
        unit = None if term["unit"] is None else as_unit(term["unit"])
        levels = None if term["levels"] is None else tuple(map(str, term["levels"]))
        terms.append(Term(str(term["name"]), unit, levels))
    design = Design(tuple(terms), tuple((float(a), float(b)) for a, b in saved["scaling"]))
    if not all(scale > 0 for _, scale in design.scaling):
        raise ValueError("a covariate's scale is not positive")
    if not len(record["params"]["B"]) - 1 == len(design.labels) == len(design.scaling):
        raise ValueError("the shape of B is not that of the covariates")
    bound = bind(linked(base, design.scaling), base.d)
    data = restored(FitData, bound, record | {"covariates": list(bound.covariates)})
    return RegressionFit(data, design, saved)
