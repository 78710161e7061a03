"""The fit: a few coefficients at a time, each from the ratings that show them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...coefficients import DEFAULT, coefficient_limits
from ...common import Floats
from ...equations.band import error_band_half_width
from ..fitter import CoefficientFitter
from ..solver import (
    FitProblem,
    FitSolution,
    Predictor,
    Values,
    equal_study_weights,
    fit_without_validation,
)
from .predict import (
    FIGURES,
    METADATA,
    SessionBatch,
    picture_scores,
    picture_terms,
    pool_clips,
    predict_study,
    scores_from_terms,
)
from .rated import (
    RatedSession,
    RatingStudy,
    Records,
    ViewedPicture,
    as_records,
    constant_quality_session,
)

SETS = (DEFAULT, "rolling", "remembered", "band")

# Of two that the ratings cannot tell apart, the earlier is fitted.
_LEVELS = (
    "coding coding_bitrate sharp sharp_pixels top coding_sphere sharp_headset coding_far sharp_far "
    "coding_hd"
)
_SHAPES = "hevc vp9 av1 coding_fps smooth smooth_fps"
_STALLS = "stall_count stall_ratio late_weight"
_ROLLING = "shock grudge shock_s patience_s recent_share recent_s grudge_memories"

_SESSION_WEIGHT = 2  # a study of sessions counts double, since sessions are what the agent scores
_STAND_IN_WEIGHT = 0.5  # of a final rating whose picture is only guessed
_CONTENT_OFFSET_PRIOR = 0.1  # towards 0, which settles a content whose ratings are all at one end
_BAND_MARGIN = 1.25  # another laboratory differs from these by more than they do from each other
_MIN_CLIPS_FOR_BAND = 50
_ROUNDS_WITH_FEW_CLIPS = 3


class StagedModelFit:
    """`solutions` holds each set's values, which of them were fitted, and why others were not."""

    def __init__(self, fitter: CoefficientFitter, studies: Sequence[RatingStudy]) -> None:
        self._fitter, self._studies = fitter, studies
        starts = {name: fitter.start.set_with_provenance("unified", name).values for name in SETS}
        self.solutions = {name: FitSolution(dict(starts[name]), [], {}, {}) for name in SETS}
        self.sets = {name: solution.values for name, solution in self.solutions.items()}

    def fit_all_stages(self) -> "StagedModelFit":
        self.fit_codecs_and_frame_rate()
        self.fit_picture_levels()
        # Each of these two needs the other, the more so where few clips pin the picture down.
        surplus = sum(len(study.sessions) - len(study.clips) for study in self._studies)
        for _ in range(_ROUNDS_WITH_FEW_CLIPS if surplus > 0 else 1):
            if self.fit_stall_penalties():
                self.fit_picture_levels()
        for figure in FIGURES:
            self.fit_measured_metric(figure)
        self.fit_rolling_mos()
        self.fit_error_band()
        return self

    def fit_level_only(self) -> "StagedModelFit":
        """Fit only `level`, to every rating whose picture is known."""
        clips = [clip for study in self._studies for clip in study.clips]
        shown = as_records(ViewedPicture, [clip.shown for clip in clips])
        _, sessions = self._sessions_where(_has_final_rating_and_pictures)
        observed = np.array([clip.mos for clip in clips] + [one.mos for one in sessions])
        # A long step, or a few ratings that disagree would leave the level undetermined.
        self._fit_stage(
            DEFAULT, "level", self._build_score_predictor(shown, sessions), observed, min_step=3.0
        )
        return self

    def fit_codecs_and_frame_rate(self) -> None:
        """Fit within each content, which gets its own offset in the coding term.

        Tests give hard content more bits and other codecs. Across contents that would pass for an
        effect of the settings.
        """
        clips = pool_clips(self._studies, METADATA)
        keys = [f"{study} {name}" for study, name in zip(clips.study, clips.contents, strict=True)]
        content = np.unique(keys, return_inverse=True)[1]

        def predict_clip_ratings(values: Values) -> Floats:
            terms, offsets = picture_terms(values, clips.shown), np.zeros(content.max() + 1)
            for _ in range(3):  # Gauss-Newton
                scores = scores_from_terms(values, terms, offsets[content])
                slopes = (scores_from_terms(values, terms, offsets[content] + 1e-3) - scores) / 1e-3
                pull = np.bincount(content, slopes * (clips.observed - scores))
                curvature = np.bincount(content, slopes**2) + _CONTENT_OFFSET_PRIOR
                offsets += np.clip((pull - _CONTENT_OFFSET_PRIOR * offsets) / curvature, -1, 1)
            return scores_from_terms(values, terms, offsets[content])

        weights = equal_study_weights(clips.study)
        self._fit_stage(
            DEFAULT, _SHAPES, predict_clip_ratings, clips.observed, weights, nuisance=_LEVELS
        )

    def fit_measured_metric(self, name: str) -> None:
        """Fit the coding term to the clips that have VMAF, QP or PSNR. Each weighs the same."""
        clips = pool_clips(self._studies, name)
        free = f"{name} {name}_slope {name}_metadata" + " qp_pixels" * (name == "qp")
        self._fit_stage(DEFAULT, free, lambda v: picture_scores(v, clips.shown), clips.observed)

    def fit_rolling_mos(self) -> None:
        study, sessions = self._sessions_where(lambda one: not np.isnan(one.steps["rating"]).all())
        if not sessions:
            return
        batch = SessionBatch(sessions)
        scores, rated = batch.picture_scores(self.sets[DEFAULT]), ~np.isnan(batch.steps["rating"])
        weights = equal_study_weights(np.repeat(study, batch.lengths)[rated])
        seen = batch.steps["rating"][rated]
        self._fit_stage("rolling", _ROLLING, lambda v: batch.mos(v, scores)[rated], seen, weights)

    def fit_error_band(self) -> None:
        """Find the width that holds 90% of the clips' ratings, and add a margin."""
        for name, kinds in ("metadata", [METADATA]), ("measured", FIGURES):
            pairs = [predict_study(self.sets, s, kind) for s in self._studies for kind in kinds]
            misses = [
                abs(got - ours) / [error_band_half_width(1, mos) for mos in ours]
                for ours, got in pairs
            ]
            sizes = [len(group) for group in misses]
            if sum(sizes) < _MIN_CLIPS_FOR_BAND or name in self._fitter.hold:
                continue
            weights = equal_study_weights(np.repeat(range(len(sizes)), sizes))
            ordered = np.argsort(everyone := np.concatenate(misses))
            width = np.interp(0.9 * weights.sum(), np.cumsum(weights[ordered]), everyone[ordered])
            width = np.clip(_BAND_MARGIN * width, *coefficient_limits("unified", "band")[name])
            self.sets["band"][name] = round(float(width), 2)
            self.solutions["band"].fitted.append(name)

    def fit_picture_levels(self) -> None:
        """Fit the rest of the picture model, to clips and final ratings together."""
        clips = pool_clips(self._studies, METADATA)
        study, sessions = self._sessions_where(_has_final_rating_and_pictures)
        weights = equal_study_weights(np.append(clips.study, study))
        if len(clips.observed):
            weights[len(clips.observed) :] *= _SESSION_WEIGHT
        observed = np.append(clips.observed, [one.mos for one in sessions])
        self._fit_stage(
            DEFAULT, _LEVELS, self._build_score_predictor(clips.shown, sessions), observed, weights
        )

    def fit_stall_penalties(self) -> bool:
        """Return False without final ratings. Studies get offsets, lest leniency hide stalls."""
        study, sessions = self._sessions_where(lambda one: not math.isnan(one.mos))
        if not sessions:
            return False
        # Clips that were rated beside the sessions show what the same viewers give without stalls.
        clips = [(p, one) for p in np.unique(study) for one in self._studies[p].clips]
        study = np.append(study, [place for place, _ in clips]).astype(int)
        sessions += [constant_quality_session(clip, media_s=1.0) for _, clip in clips]
        batch = SessionBatch(sessions)
        qualities = batch.picture_scores(self.sets[DEFAULT])
        places, own = np.unique(np.repeat(study, batch.lengths), return_inverse=True)
        offsets = [f"offset_{place}" for place in places]

        def predict_session_ratings(values: Values) -> Floats:
            shifted = qualities + np.array([values[name] for name in offsets])[own]
            return batch.session_mos({n: values[n] for n in self.sets["remembered"]}, shifted)

        observed, weights = np.array([one.mos for one in sessions]), equal_study_weights(study)
        weights[[one.shown is None for one in sessions]] *= _STAND_IN_WEIGHT
        self._fit_stage(
            "remembered", _STALLS, predict_session_ratings, observed, weights, " ".join(offsets)
        )
        return True

    def _sessions_where(
        self, wanted: Callable[[RatedSession], bool]
    ) -> tuple[Records, list[RatedSession]]:
        """Return the position of each wanted session's study, and the sessions."""
        found = [(p, one) for p, s in enumerate(self._studies) for one in s.sessions if wanted(one)]
        return np.array([place for place, _ in found], int), [one for _, one in found]

    def _build_score_predictor(self, clips: Records, sessions: Sequence[RatedSession]) -> Predictor:
        """From the picture's coefficients to the clips' scores, then the sessions' final ones."""
        if not sessions:
            return lambda values: picture_scores(values, clips)
        batch, stalls = SessionBatch(sessions), self.sets["remembered"]
        return lambda values: np.append(
            picture_scores(values, clips), batch.session_mos(stalls, batch.picture_scores(values))
        )

    def _fit_stage(
        self,
        name: str,
        free: str,
        predict: Predictor,
        observed: Floats,
        weights: Floats | None = None,
        nuisance: str = "",
        min_step: float = 0.5,
    ) -> None:
        """Fit `free` of a set. `nuisance` are fitted too, from 0 if they are new, and not kept."""
        if not len(observed):
            return
        start = dict.fromkeys(nuisance.split(), 0.0)
        start |= self._fitter.start.set_with_provenance("unified", name).values
        start |= {n: value for n, value in self.sets[name].items() if n not in free.split()}
        bounds = dict.fromkeys(nuisance.split(), (-2.0, 2.0)) | coefficient_limits("unified", name)
        problem = FitProblem(predict, observed, (), start, bounds, f"{nuisance} {free}".split())
        problem.weights, problem.min_step = weights, min_step
        found = fit_without_validation(self._fitter.hold_user_fixed_coefficients(problem))
        kept = self.solutions[name]
        for field in free.split():
            kept.values[field] = found.values[field]
            if field in found.held:
                kept.held[field] = found.held[field]
                kept.fitted[:] = [other for other in kept.fitted if other != field]
            else:
                kept.held.pop(field, None)
                kept.fitted.append(field)


def _has_final_rating_and_pictures(session: RatedSession) -> bool:
    return not math.isnan(session.mos) and session.shown is not None
