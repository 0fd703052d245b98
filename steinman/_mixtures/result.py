"""The fit of a mixture: its predictions, its summary and its saved form."""

from __future__ import annotations

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

from steinman._base.errors import EstimationError, SteinmanError
from steinman._base.types import Array
from steinman._families.bound import BoundFamily
from steinman._inference import summary
from steinman._inference.fit import Fit
from steinman._inference.fit_data import FitData
from steinman._inference.serialisation import restored, saved_count
from steinman._inference.summary import Report
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.covariance import MOST_PARAMETERS
from steinman._mixtures.distribution import BACKGROUND, MixtureDistribution, mixture_scores
from steinman._mixtures.mixture import Mixture
from steinman._plots.scene import Groups, Scene


class Candidate(NamedTuple):
    """One number of components that was tried, as listed in `MixtureFit.selection`.

    Attributes
    ----------
    components : int
        The number of components.
    log_likelihood, bic : float or None
        Those of its fit; None if it has no fit.
    degrees_of_freedom : int
        The number of free parameters.
    failure : str or None
        Why it has no fit; None if it has one.
    """

    components: int
    log_likelihood: float | None
    degrees_of_freedom: int
    bic: float | None
    failure: str | None = None


class MixtureData(FitData):
    bound: BoundMixture

    @cached_property
    def distribution(self) -> MixtureDistribution:
        return MixtureDistribution(self.bound, self.params)

    @cached_property
    def covariance_without_warning(self) -> Array:
        if self.degrees_of_freedom > MOST_PARAMETERS:
            raise EstimationError(
                f"A mixture has them for up to {MOST_PARAMETERS:,} free parameters, and this one "
                f"has {self.degrees_of_freedom:,}."
            )
        return super().covariance_without_warning

    @property
    def fisher_statistics(self) -> dict[str, float]:
        """Nothing, since Fisher's statistics describe a single cluster."""
        return {}


class MixtureFit(Fit):
    """The `Fit` of a `Mixture`. Its components are numbered from 0, in order of falling weight.

    Their `directions`, `axes` and cones have names such as `mu[0]`. Standard errors allow for doubt
    about which row belongs where, and take the number of components as known.

    Attributes
    ----------
    params : dict
        "weights" (K,); "background", if there is one; and the family's own parameters, stacked. The
        weights and the background sum to 1. If the family has a parameter of either name, the share
        is called "mixture_weights" or "mixture_background".
    selection : list of Candidate
        Each number of components that was tried, with its BIC.
    """

    _data: MixtureData
    _gof_scores = staticmethod(mixture_scores)

    def __init__(self, data: MixtureData, selection: list[Candidate], normalize: bool) -> None:
        super().__init__(data)
        self.selection, self._normalize = selection, normalize

    @cached_property
    def distribution(self) -> MixtureDistribution:
        """The fitted `MixtureDistribution`, which has its `components`."""
        return self._data.distribution

    def predict(self, X: Any = None, *, normalize: bool | None = None) -> Any:
        """The most probable component of each row.

        Parameters
        ----------
        X : array, list, frame, Dask collection or Observations, optional
            The points; by default the data of this fit.
        normalize : bool, optional
            Project rows onto the manifold however far off they are. By default it is as for the
            fit.

        Returns
        -------
        ndarray (n,)
            The numbers of the components, and −1 for the background. A Dask collection gives a Dask
            array.
        """
        return self.distribution._labels(*self._given(X, normalize))

    def predict_proba(self, X: Any = None, *, normalize: bool | None = None) -> Any:
        """The probability that each row belongs to each component.

        Parameters
        ----------
        X : array, list, frame, Dask collection or Observations, optional
            As for `predict`.
        normalize : bool, optional
            As for `predict`.

        Returns
        -------
        ndarray (n, K)
            A column for each component, and one more for any background.
        """
        return self.distribution._probabilities(*self._given(X, normalize))

    def _report(self) -> Report:
        """That of any fit, component by component, and the table of BIC."""
        fit, bound = self._data, self._data.bound
        report = summary.report_of(fit, _add_components)
        report.title = (
            f"Mixture of {bound} on {self.manifold!r}, method {fit.method}, n = {fit.n:.10g}"
        )
        columns = [fit.params]
        if len(report.table[0]) > 2:
            with suppress(SteinmanError):
                intervals = fit.shown_intervals()
                columns += [
                    fit.stderr,
                    *({k: v[end] for k, v in intervals.items()} for end in (0, 1)),
                ]
        del report.table[1:]
        weights, *names = fit.params
        shared = [names.pop(0)] if bound.has_background else []
        for k in range(bound.count):
            for name in (weights, *names):
                report.table += summary.rows_of(f"{name}[{k}]", [c[name][k] for c in columns])
        for name in shared:
            report.table += summary.rows_of(name, [column[name] for column in columns])

        if len(self.selection) > 1:
            report.appendix = [["components", "log-likelihood", "parameters", "BIC", ""]]
            report.appendix += [
                _cells(row, row.components == bound.count) for row in self.selection
            ]
            failures: dict[str, list[str]] = {}
            for row in self.selection:
                if row.failure:
                    failures.setdefault(row.failure, []).append(str(row.components))
            report.notes += [
                f"No fit with K = {', '.join(ks)}. {why}" for why, ks in failures.items()
            ]
        return report

    def _record(self) -> dict[str, Any]:
        mixture = {
            "components": self._data.bound.count,
            "background": self._data.bound.has_background,
            "normalize": bool(self._normalize),
            "selection": [row._asdict() for row in self.selection],
        }
        return super()._record() | {"mixture": mixture}

    def _given(self, X: Any, normalize: bool | None) -> tuple[Any, bool]:
        return self._rows() if X is None else X, self._normalize if normalize is None else normalize

    def _scene(self, X: Any = None, coords: str | None = None) -> Scene:
        scene, shares = super()._scene(X, coords), self.distribution._shares
        scene.title = f"{self._data.bound}, n = {self.n:,.10g}"
        scene.groups = Groups(
            self.distribution._labels,
            lambda k: f"{'background' if k == BACKGROUND else f'component {k}'}: {shares[k]:.0%}",
        )
        return scene


def _add_components(report: Report, fit: MixtureData, with_cones: bool) -> None:
    """One line for each component: its weight, where it lies, and its scalar parameters."""
    part, (shares, components) = fit.bound.part, fit.bound.split(fit.params)
    lines = []
    for k, own in enumerate(components):
        line = {"component": str(k), "weight": f"{shares[k]:.4f}"}
        for place, name in enumerate(part.directions(own) | part.family.axes(own)):
            vector, cone = f"{name}[{k}]", ""
            where = summary.place_of(fit, vector)
            if with_cones:
                with report.optional(f"cone for {vector}"):
                    cone = summary.cone_of(fit, vector)
            if not place:
                line |= {name: where, "95 % cone": cone}
            elif where or cone:  # the axes around a direction follow the table
                text = ", ".join(filter(None, [where, cone and f"95 % cone {cone}"]))
                report.facts.append((summary.label_of(fit, vector), text))
        angles = summary.angle_parameters(part, own)
        line |= {name: summary.written_angles(value, fit.unit) for name, value in angles.items()}
        scalars = summary.headline_parameters(own, angles)
        lines.append(line | {name: summary.written_numbers(v) for name, v in scalars.items()})
    if fit.bound.has_background:
        lines.append({"component": "background", "weight": f"{shares[-1]:.4f}"})
    header = list(dict.fromkeys(name for line in lines for name in line if line[name]))
    report.components = [header, *([line.get(name, "") for name in header] for line in lines)]


def restored_mixture(part: BoundFamily, record: dict[str, Any]) -> MixtureFit:
    """The fit that a saved record describes, whose components are of this family."""
    saved = record["mixture"]
    mixture = Mixture(part.family, saved["components"], background=saved["background"])
    (count,) = mixture.components
    data = restored(MixtureData, BoundMixture(part, count, mixture.background), record)
    return MixtureFit(data, list(map(_candidate, saved["selection"])), bool(saved["normalize"]))


def _candidate(row: dict[str, Any]) -> Candidate:
    count, free = saved_count(row, "components"), saved_count(row, "degrees_of_freedom")
    if row["failure"] is not None:
        return Candidate(count, None, free, None, str(row["failure"]))
    return Candidate(count, float(row["log_likelihood"]), free, float(row["bic"]))


def _cells(row: Candidate, is_chosen: bool) -> list[str]:
    count, free = str(row.components), str(row.degrees_of_freedom)
    if row.failure:
        return [count, "", free, "", "no fit"]
    return [
        count,
        f"{row.log_likelihood:.4f}",
        free,
        f"{row.bic:.4f}",
        "chosen" if is_chosen else "",
    ]
