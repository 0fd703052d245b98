"""Opens saved fits, of mixtures too."""

from __future__ import annotations

from typing import Any

from steinman._families.bound import bind
from steinman._inference import loading
from steinman._inference.result import Fit
from steinman._mixtures.bound import BoundMixture
from steinman._mixtures.mixture import Mixture
from steinman._mixtures.result import MixtureFit
from steinman._mixtures.selection import Candidate


def fit_from(record: dict[str, Any], model: Any) -> Fit:
    model = model.family if isinstance(model, Mixture) else model
    if "mixture" not in record:
        return loading.fit_from(record, model)
    saved = record["mixture"]
    mixture = Mixture(
        loading.source_of(record, model), saved["components"], background=saved["background"]
    )
    (count,) = mixture.components
    bound = BoundMixture(bind(mixture.family, record["d"]), count, mixture.background)
    fit = loading.restored(MixtureFit, bound, record)
    fit.selection = list(map(_candidate, saved["selection"]))
    fit._normalize = bool(saved["normalize"])
    return fit


def _candidate(row: dict[str, Any]) -> Candidate:
    count, free = int(row["components"]), int(row["degrees_of_freedom"])
    if row["failure"] is not None:
        return Candidate(count, None, free, None, str(row["failure"]))
    return Candidate(count, float(row["log_likelihood"]), free, float(row["bic"]))
