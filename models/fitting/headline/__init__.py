"""Fit the unified headline: the picture, `mos`, `session_mos` and the band, into one file."""

from collections.abc import Callable, Sequence

import numpy as np

from ...coefficients import DEFAULT, CoefficientFile, CoefficientSet
from ...common import Floats
from ..fitter import CoefficientFitter, to_coefficient_set
from ..solver import accuracy_figures, assign_folds
from .predict import CONTINUOUS, FINAL, KINDS, Sets, predict_study
from .rated import RatingStudy, ViewedPicture, as_records
from .stages import SETS, StagedModelFit

FOLDS = 5
_TIME_MODEL_OF = {FINAL: "remembered", CONTINUOUS: "rolling"}


def fit_unified_model(
    fitter: CoefficientFitter, studies: Sequence[RatingStudy], level_only: bool = False
) -> CoefficientFile:
    """Return a file with only those sets that the ratings say something about."""

    def fit_stages_to_studies(studies: Sequence[RatingStudy]) -> StagedModelFit:
        stages = StagedModelFit(fitter, studies)
        return stages.fit_level_only() if level_only else stages.fit_all_stages()

    whole = fit_stages_to_studies(studies)
    accuracy = _cross_validate(
        fitter, studies, whole.sets, lambda some: fit_stages_to_studies(some).sets
    )
    sets = {}
    for name, solution in whole.solutions.items():
        fitter.note_held_coefficients("picture" if name == DEFAULT else name, solution)
        if solution.fitted:
            sets[name] = to_coefficient_set(
                solution, fitter.start.set_with_provenance("unified", name), {}
            )
    for kind, figures in accuracy.items():
        # Every kind of rating tests the picture, even if its own time model was not fitted.
        if tested := sets.get(_TIME_MODEL_OF.get(kind, DEFAULT)) or sets.get(DEFAULT):
            fitter.warn_if_accuracy_unknown_or_worse(kind, figures)
            tested.accuracy.update({f"{kind}.{key}": value for key, value in figures.items()})
    if DEFAULT in sets:
        _widen_rated_ranges(
            sets[DEFAULT],
            fitter.start.set_with_provenance("unified"),
            [] if level_only else studies,
        )
    method = "Only the level is fitted." if level_only else "Each file of ratings weighs the same."
    return fitter.build_file(
        "unified", "any", sets, f"{method} Contents are dealt into {FOLDS} folds."
    )


def _cross_validate(
    fitter: CoefficientFitter,
    studies: Sequence[RatingStudy],
    trained: Sets,
    train: Callable[[list[RatingStudy]], Sets],
) -> dict[str, dict[str, float | None]]:
    """Return the accuracy figures for each kind of rating that the studies hold."""
    fold_of = assign_folds((content for study in studies for content in study.contents()), FOLDS)
    folds = sorted(set(fold_of.values()))

    def studies_in_folds(chosen: Sequence[int]) -> list[RatingStudy]:
        return [study.filter_by_content(lambda name: fold_of[name] in chosen) for study in studies]

    def train_without_fold(fold: int) -> Sets:
        fitter.step()
        return train(studies_in_folds([other for other in folds if other != fold]))

    def pooled_predictions(kind: str, by_fold: Sequence[Sets]) -> Floats:
        pairs = [predict_study(by_fold[f], s, kind) for f in folds for s in studies_in_folds([f])]
        return np.concatenate(pairs, axis=1)

    start = {name: fitter.start.set_with_provenance("unified", name).values for name in SETS}
    unseen = [train_without_fold(fold) for fold in folds] if len(folds) > 1 else None
    accuracy = {}
    for kind in KINDS:
        ours, observed = pooled_predictions(kind, [trained] * len(folds))
        if len(observed):
            left_out = pooled_predictions(kind, unseen)[0] if unseen else None
            before = pooled_predictions(kind, [start] * len(folds))[0]
            having = [study for study in studies if len(predict_study(start, study, kind)[1])]
            contents = len({content for study in having for content in study.contents()})
            accuracy[kind] = accuracy_figures(observed, left_out, ours, before, contents)
    return accuracy


def _widen_rated_ranges(
    entry: CoefficientSet, start: CoefficientSet, studies: Sequence[RatingStudy]
) -> None:
    """Widen the starting ranges to the studies', since what is held rests on the old data."""
    clips = as_records(ViewedPicture, [clip.shown for study in studies for clip in study.clips])
    seconds = [one.shown for study in studies for one in study.sessions if one.shown is not None]
    shown = np.concatenate([clips, *seconds])
    shown = shown[shown["picture"]["pixels"] > 1]  # one pixel stands for a missing tile
    picture, view = shown["picture"], shown["geometry"]
    flat, sphere = picture[picture["coverage"] == 0], picture[picture["coverage"] > 0]
    inputs = {
        "flat_kbps": flat["bitrate_kbps"],
        "flat_pixels": flat["pixels"],
        "flat_fps": flat["fps"],
        "sphere_kbps": sphere["bitrate_kbps"] / sphere["coverage"],
        "sphere_pixels": sphere["pixels"] / sphere["coverage"],
        "sphere_fps": sphere["fps"],
        "screen_deg": view["angle_deg"][view["headset"] == 0],
    }
    for name, values in inputs.items():
        if known := [*start.ranges.get(name, ()), *values.round(2).tolist()]:
            entry.ranges[name] = min(known), max(known)
