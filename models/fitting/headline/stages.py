"""The fit: a few coefficients at a time, each from the ratings that show them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...coefficients import DEFAULT, limits
from ...common import Floats
from ...equations import band
from ..fitter import Fitter
from ..solver import FitProblem, FitSolution, Values, fit_without_validation
from . import predict
from .predict import FIGURES, METADATA, SessionBatch, pool_clips
from .rated import RatedSession, RatingStudy, Records, ViewedPicture, as_records

SETS = (DEFAULT, "rolling", "remembered", "band")

# Of two that the ratings cannot tell apart, the earlier is fitted.
_LEVELS = (
    "coding coding_bitrate sharp sharp_pixels top coding_sphere sharp_headset coding_far sharp_far "
    "coding_hd"
)
_SHAPES = "hevc vp9 av1 coding_fps smooth smooth_fps"
_STALLS = "stall_count stall_ratio late_weight"
_ROLLING = "shock grudge shock_s patience_s recent_share recent_s grudge_memories"

_STUDY_WEIGHT = 100  # independent ratings: a study's rows share its viewers, screen and scenes
_SESSION_WEIGHT = 2  # a study of sessions counts double, since sessions are what the agent scores
_STAND_IN_WEIGHT = 0.5  # of a final rating whose picture is only guessed
_CONTENT_OFFSET_PRIOR = 0.1  # towards 0, which settles a content whose ratings are all at one end
_BAND_MARGIN = 1.25  # another laboratory differs from these by more than they do from each other
_MIN_CLIPS_FOR_BAND = 50


class StagedFit:
    """`solutions` holds each set's values, which of them were fitted, and why others were not."""

    def __init__(self, fitter: Fitter, studies: Sequence[RatingStudy]) -> None:
        self._fitter, self._studies = fitter, studies
        starts = {name: fitter.start.entry("unified", name).values for name in SETS}
        self.solutions = {name: FitSolution(dict(starts[name]), [], {}, {}) for name in SETS}
        self.sets = {name: solution.values for name, solution in self.solutions.items()}

    def fit_all_stages(self) -> "StagedFit":
        self.fit_codecs_and_frame_rate()
        self.fit_picture_levels()
        if self.fit_stall_penalties():  # each of these two needs the other
            self.fit_picture_levels()
        for figure in FIGURES:
            self.fit_measured_metric(figure)
        self.fit_rolling_mos()
        self.fit_error_band()
        return self

    def fit_level_only(self) -> "StagedFit":
        """Only `level`, to every rating whose picture is known."""
        clips = [clip for study in self._studies for clip in study.clips]
        shown = as_records(ViewedPicture, [clip.shown for clip in clips])
        _, sessions = self._sessions_where(
            lambda one: _has_final_rating(one) and one.shown is not None
        )
        finals = self._session_mos_predictor(sessions)
        observed = np.array([clip.mos for clip in clips] + [one.mos for one in sessions])

        def predicted(values: Values) -> Floats:
            return np.append(predict.picture_scores(values, shown), finals(values))

        # A long step, or a few ratings that disagree would leave the level undetermined.
        self._fit_stage(DEFAULT, "level", predicted, observed, min_step=3.0)
        return self

    def fit_codecs_and_frame_rate(self) -> None:
        """Codecs and frame rate, within each content.

        Tests give hard content more bits and other codecs. Across contents that would pass for an
        effect of the settings, so here each content has an ease of its own.
        """
        clips = pool_clips(self._studies, METADATA)
        keys = [f"{study} {name}" for study, name in zip(clips.study, clips.contents, strict=True)]
        content = np.unique(keys, return_inverse=True)[1]

        def with_content_offsets(values: Values) -> Floats:
            terms, offsets = predict.picture_terms(values, clips.shown), np.zeros(content.max() + 1)
            for _ in range(3):  # Gauss-Newton
                scores = predict.scores_from_terms(values, terms, offsets[content])
                slopes = (
                    predict.scores_from_terms(values, terms, offsets[content] + 1e-3) - scores
                ) / 1e-3
                pull = (
                    np.bincount(content, slopes * (clips.observed - scores))
                    - _CONTENT_OFFSET_PRIOR * offsets
                )
                offsets += np.clip(
                    pull / (np.bincount(content, slopes**2) + _CONTENT_OFFSET_PRIOR), -1, 1
                )
            return predict.scores_from_terms(values, terms, offsets[content])

        self._fit_stage(
            DEFAULT,
            _SHAPES,
            with_content_offsets,
            clips.observed,
            _equal_study_weights(clips.study),
            nuisance=_LEVELS,
        )

    def fit_measured_metric(self, name: str) -> None:
        """The coding term where this figure was measured. Every clip weighs the same."""
        clips = pool_clips(self._studies, name)
        free = f"{name} {name}_slope {name}_metadata" + " qp_pixels" * (name == "qp")
        self._fit_stage(
            DEFAULT, free, lambda v: predict.picture_scores(v, clips.shown), clips.observed
        )

    def fit_rolling_mos(self) -> None:
        study, sessions = self._sessions_where(lambda one: not np.isnan(one.steps["rating"]).all())
        if not sessions:
            return
        played = SessionBatch(sessions)
        qualities, ratings = played.picture_scores(self.sets[DEFAULT]), played.steps["rating"]
        rated = ~np.isnan(ratings)
        row_weights = _equal_study_weights(np.repeat(study, played.lengths)[rated])
        self._fit_stage(
            "rolling",
            _ROLLING,
            lambda v: played.mos(v, qualities)[rated],
            ratings[rated],
            row_weights,
        )

    def fit_error_band(self) -> None:
        """The width that holds 90% of the clips' ratings, and a margin."""
        for name, kinds in ("metadata", [METADATA]), ("measured", FIGURES):
            pairs = [
                predict.predicted_and_observed(self.sets, s, kind)
                for s in self._studies
                for kind in kinds
            ]
            misses = [
                abs(rated - ours) / [band.half_width(1, mos) for mos in ours]
                for ours, rated in pairs
            ]
            sizes = [len(group) for group in misses]
            if sum(sizes) < _MIN_CLIPS_FOR_BAND or name in self._fitter.hold:
                continue
            row_weights = _equal_study_weights(np.repeat(range(len(sizes)), sizes))
            ordered = np.argsort(everyone := np.concatenate(misses))
            width = np.interp(
                0.9 * row_weights.sum(), np.cumsum(row_weights[ordered]), everyone[ordered]
            )
            lowest, highest = limits("unified", "band")[name]
            self.sets["band"][name] = round(
                float(np.clip(_BAND_MARGIN * width, lowest, highest)), 2
            )
            self.solutions["band"].fitted.append(name)

    def fit_picture_levels(self) -> None:
        """The rest of the picture, from clips and final ratings together."""
        clips = pool_clips(self._studies, METADATA)
        study, sessions = self._sessions_where(
            lambda one: _has_final_rating(one) and one.shown is not None
        )
        finals = self._session_mos_predictor(sessions)
        row_weights = _equal_study_weights(np.append(clips.study, study))
        if len(clips.observed):
            row_weights[len(clips.observed) :] *= _SESSION_WEIGHT
        self._fit_stage(
            DEFAULT,
            _LEVELS,
            lambda values: np.append(predict.picture_scores(values, clips.shown), finals(values)),
            np.append(clips.observed, [one.mos for one in sessions]),
            row_weights,
        )

    def fit_stall_penalties(self) -> bool:
        """`session_mos`, if any is rated. Each study gets an offset, lest leniency hide stalls."""
        study, sessions = self._sessions_where(_has_final_rating)
        if not sessions:
            return False
        played = SessionBatch(sessions)
        qualities = played.picture_scores(self.sets[DEFAULT])
        places, own = np.unique(np.repeat(study, played.lengths), return_inverse=True)
        offsets = [f"offset_{place}" for place in places]

        def finals(values: Values) -> Floats:
            shifted = qualities + np.array([values[name] for name in offsets])[own]
            return played.session_mos({n: values[n] for n in self.sets["remembered"]}, shifted)

        observed = np.array([one.mos for one in sessions])
        row_weights = _equal_study_weights(study) * [
            1 if one.shown is not None else _STAND_IN_WEIGHT for one in sessions
        ]
        self._fit_stage(
            "remembered", _STALLS, finals, observed, row_weights, nuisance=" ".join(offsets)
        )
        return True

    def _sessions_where(
        self, wanted: Callable[[RatedSession], bool]
    ) -> tuple[Records, list[RatedSession]]:
        """With the position of each one's study."""
        found = [(p, one) for p, s in enumerate(self._studies) for one in s.sessions if wanted(one)]
        return np.array([place for place, _ in found], int), [one for _, one in found]

    def _session_mos_predictor(
        self, sessions: Sequence[RatedSession]
    ) -> Callable[[Values], Floats]:
        """`session_mos` from the picture's coefficients."""
        if not sessions:
            return lambda _: np.zeros(0)
        played = SessionBatch(sessions)
        return lambda values: played.session_mos(
            self.sets["remembered"], played.picture_scores(values)
        )

    def _fit_stage(
        self,
        name: str,
        free: str,
        predicted: Callable[[Values], Floats],
        observed: Floats,
        row_weights: Floats | None = None,
        nuisance: str = "",
        min_step: float = 0.5,
    ) -> None:
        """Fit `free` of a set. `aside` are fitted too, from 0 if they are new, and not kept."""
        if not len(observed):
            return
        start = (
            dict.fromkeys(nuisance.split(), 0.0) | self._fitter.start.entry("unified", name).values
        )
        start |= {n: value for n, value in self.sets[name].items() if n not in free.split()}
        bounds = dict.fromkeys(nuisance.split(), (-2.0, 2.0)) | limits("unified", name)
        names = f"{nuisance} {free}".split()
        problem = FitProblem(
            predicted,
            observed,
            (),
            start,
            bounds,
            names,
            row_weights=row_weights,
            min_step=min_step,
        )
        found, kept = (
            fit_without_validation(self._fitter.with_user_holds(problem)),
            self.solutions[name],
        )
        for field in free.split():
            kept.values[field] = found.values[field]
            if field in found.held:
                kept.held[field] = found.held[field]
            else:
                kept.held.pop(field, None)
                kept.fitted.append(field)


def _has_final_rating(session: RatedSession) -> bool:
    return not math.isnan(session.mos)


def _equal_study_weights(study: Records) -> Floats:
    """What each row counts as, so that studies weigh the same unless they are tiny."""
    rows = np.bincount(study)[study]
    row_weights: Floats = np.minimum(_STUDY_WEIGHT / rows, 3.0)
    return row_weights * min(1.0, len(row_weights) / max(row_weights.sum(), 1.0))
