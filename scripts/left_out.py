"""Test the unified headline on each set of ratings with a fit that never saw that set."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import reference

from vrqoe.agent.commands.fit.own_models import read_rating_study
from vrqoe.agent.commands.fit.ratings import RatingsTable
from vrqoe.agent.commands.fit.sessions import SLIDER, RatedSessionsFile
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.common import Floats
from vrqoe.models.equations import band
from vrqoe.models.fitting.agreement import PredictionAccuracy, measure_prediction_accuracy
from vrqoe.models.fitting.fitter import CoefficientFitter
from vrqoe.models.fitting.headline.predict import (
    CONTINUOUS,
    FIGURES,
    FINAL,
    KINDS,
    predict_study,
)
from vrqoe.models.fitting.headline.rated import RatingStudy
from vrqoe.models.fitting.headline.stages import StagedModelFit


class HeldOutPredictions(NamedTuple):
    predicted: Floats
    observed: Floats
    widest: float  # the band's coefficient

    def agreement(self) -> PredictionAccuracy:
        return measure_prediction_accuracy(self.predicted, self.observed)

    def bias(self) -> float:
        return float(np.mean(self.predicted - self.observed))

    def share_in_band(self) -> float:
        """The share of the ratings that lie inside the band."""
        widths = [band.error_band_half_width(self.widest, mos) for mos in self.predicted]
        return float(np.mean(abs(self.predicted - self.observed) <= widths))


def studies(data: Path) -> dict[str, RatingStudy]:
    files = (
        RatedSessionsFile(path, (1, 5), reference.SLIDERS.get(path.name, SLIDER))
        if path.suffix == ".jsonl"
        else RatingsTable(path, (), (1, 5))
        for path in reference.unified_files(data)
    )
    return {file.path.stem: read_rating_study(file, []) for file in files}


def trials(data: Path) -> dict[tuple[str, str], HeldOutPredictions]:
    """By the name of the set and the kind of rating."""
    everything, found = studies(data), {}
    for name, study in everything.items():
        others = [other for other in everything.values() if other is not study]
        if name == reference.FINAL:
            found[name, FINAL] = _by_source(study, others)
        else:
            found |= {(name, kind): trial for kind, trial in _by_set(study, others)}
    return found


def _stages(studies: Sequence[RatingStudy]) -> StagedModelFit:
    return StagedModelFit(
        CoefficientFitter(Coefficients([reference.start("unified")]), reference.HELD), studies
    )


def _by_set(
    study: RatingStudy, others: list[RatingStudy]
) -> Iterator[tuple[str, HeldOutPredictions]]:
    sets = _stages(others).fit_all_stages().sets
    for kind in KINDS:
        predicted, observed = predict_study(sets, study, kind)
        if len(observed) and (study.clips or kind == CONTINUOUS):
            yield (
                kind,
                HeldOutPredictions(
                    predicted, observed, sets["band"]["measured" if kind in FIGURES else "metadata"]
                ),
            )


def _by_source(study: RatingStudy, others: list[RatingStudy]) -> HeldOutPredictions:
    """It is the only set of its kind. Each fit starts from one that saw none of it."""
    without, start = _stages(others).fit_all_stages().sets, reference.start("unified")
    for name, entry in start.sets.items():
        entry.values = without[name]
    pairs = []
    for source in dict.fromkeys(study.contents()):
        stages = StagedModelFit(
            CoefficientFitter(Coefficients([start])),
            [*others, study.filter_by_content(source.__ne__)],
        )
        stages.fit_stall_penalties()
        stages.fit_picture_levels()
        pairs.append(predict_study(stages.sets, study.filter_by_content(source.__eq__), FINAL))
    predicted, observed = np.concatenate(pairs, axis=1)
    return HeldOutPredictions(predicted, observed, without["band"]["metadata"])
