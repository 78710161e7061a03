"""The fit: a few coefficients at a time, each from the ratings that show them."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...coefficients import DEFAULT, limits
from ...common import Floats
from ...equations import band
from ..fitter import Fitter
from ..solver import FitProblem, FitSolution, Values, fit_all
from . import predict
from .predict import FIGURES, METADATA, SessionBatch, clips_of
from .rated import RatedSession, RatingStudy, Records, ViewedPicture, packed

SETS = (DEFAULT, "rolling", "remembered", "band")

# Of two that the ratings cannot tell apart, the earlier is fitted.
_LEVELS = (
    "coding coding_bitrate sharp sharp_pixels top coding_sphere sharp_headset coding_far sharp_far "
    "coding_hd"
)
_SHAPES = "hevc vp9 av1 coding_fps smooth smooth_fps"
_STALLS = "stall_count stall_ratio late_weight"
_ROLLING = "shock grudge shock_s patience_s recent_share recent_s grudge_memories"

_STUDY_WORTH = 100  # independent ratings: a study's rows share its viewers, screen and scenes
_SESSION_WORTH = 2  # a study of sessions counts double, since sessions are what the agent scores
_STAND_IN_WORTH = 0.5  # of a final rating whose picture is only guessed
_EASE_PULL = 0.1  # towards 0, which settles a content whose ratings are all at one end
_BAND_MARGIN = 1.25  # another laboratory differs from these by more than they do from each other
_FEWEST_FOR_BAND = 50


class StagedFit:
    """`solutions` holds each set's values, which of them were fitted, and why others were not."""

    def __init__(self, fitter: Fitter, studies: Sequence[RatingStudy]) -> None:
        self._fitter, self._studies = fitter, studies
        starts = {name: fitter.start.entry("unified", name).values for name in SETS}
        self.solutions = {name: FitSolution(dict(starts[name]), [], {}, {}) for name in SETS}
        self.sets = {name: solution.values for name, solution in self.solutions.items()}

    def everything(self) -> "StagedFit":
        self.shapes()
        self.levels()
        if self.stalls():  # each of these two needs the other
            self.levels()
        for figure in FIGURES:
            self.figure(figure)
        self.rolling()
        self.band()
        return self

    def shift(self) -> "StagedFit":
        """Only `level`, to every rating whose picture is known."""
        clips = [clip for study in self._studies for clip in study.clips]
        shown = packed(ViewedPicture, [clip.shown for clip in clips])
        _, sessions = self._sessions(lambda one: _has_final(one) and one.shown is not None)
        finals = self._finals(sessions)
        observed = np.array([clip.mos for clip in clips] + [one.mos for one in sessions])

        def predicted(values: Values) -> Floats:
            return np.append(predict.pictures(values, shown), finals(values))

        # A long step, or a few ratings that disagree would leave the level undetermined.
        self._fit(DEFAULT, "level", predicted, observed, least_step=3.0)
        return self

    def shapes(self) -> None:
        """Codecs and frame rate, within each content.

        Tests give hard content more bits and other codecs. Across contents that would pass for an
        effect of the settings, so here each content has an ease of its own.
        """
        clips = clips_of(self._studies, METADATA)
        keys = [f"{study} {name}" for study, name in zip(clips.study, clips.contents, strict=True)]
        content = np.unique(keys, return_inverse=True)[1]

        def with_ease(values: Values) -> Floats:
            terms, ease = predict.terms(values, clips.shown), np.zeros(content.max() + 1)
            for _ in range(3):  # Gauss-Newton
                scores = predict.scores(values, terms, ease[content])
                slopes = (predict.scores(values, terms, ease[content] + 1e-3) - scores) / 1e-3
                pull = np.bincount(content, slopes * (clips.observed - scores)) - _EASE_PULL * ease
                ease += np.clip(pull / (np.bincount(content, slopes**2) + _EASE_PULL), -1, 1)
            return predict.scores(values, terms, ease[content])

        self._fit(DEFAULT, _SHAPES, with_ease, clips.observed, _worth(clips.study), aside=_LEVELS)

    def figure(self, name: str) -> None:
        """The coding term where this figure was measured. Every clip weighs the same."""
        clips = clips_of(self._studies, name)
        free = f"{name} {name}_slope {name}_metadata" + " qp_pixels" * (name == "qp")
        self._fit(DEFAULT, free, lambda v: predict.pictures(v, clips.shown), clips.observed)

    def rolling(self) -> None:
        study, sessions = self._sessions(lambda one: not np.isnan(one.steps["rating"]).all())
        if not sessions:
            return
        played = SessionBatch(sessions)
        qualities, ratings = played.pictures(self.sets[DEFAULT]), played.steps["rating"]
        rated = ~np.isnan(ratings)
        worth = _worth(np.repeat(study, played.lengths)[rated])
        self._fit(
            "rolling", _ROLLING, lambda v: played.mos(v, qualities)[rated], ratings[rated], worth
        )

    def band(self) -> None:
        """The width that holds 90% of the clips' ratings, and a margin."""
        for name, kinds in ("metadata", [METADATA]), ("measured", FIGURES):
            pairs = [predict.compare(self.sets, s, kind) for s in self._studies for kind in kinds]
            misses = [
                abs(rated - ours) / [band.half_width(1, mos) for mos in ours]
                for ours, rated in pairs
            ]
            sizes = [len(group) for group in misses]
            if sum(sizes) < _FEWEST_FOR_BAND or name in self._fitter.hold:
                continue
            worth = _worth(np.repeat(range(len(sizes)), sizes))
            ordered = np.argsort(everyone := np.concatenate(misses))
            width = np.interp(0.9 * worth.sum(), np.cumsum(worth[ordered]), everyone[ordered])
            lowest, highest = limits("unified", "band")[name]
            self.sets["band"][name] = round(
                float(np.clip(_BAND_MARGIN * width, lowest, highest)), 2
            )
            self.solutions["band"].fitted.append(name)

    def levels(self) -> None:
        """The rest of the picture, from clips and final ratings together."""
        clips = clips_of(self._studies, METADATA)
        study, sessions = self._sessions(lambda one: _has_final(one) and one.shown is not None)
        finals = self._finals(sessions)
        worth = _worth(np.append(clips.study, study))
        if len(clips.observed):
            worth[len(clips.observed) :] *= _SESSION_WORTH
        self._fit(
            DEFAULT,
            _LEVELS,
            lambda values: np.append(predict.pictures(values, clips.shown), finals(values)),
            np.append(clips.observed, [one.mos for one in sessions]),
            worth,
        )

    def stalls(self) -> bool:
        """`session_mos`, if any is rated. Each study gets an offset, lest leniency hide stalls."""
        study, sessions = self._sessions(_has_final)
        if not sessions:
            return False
        played = SessionBatch(sessions)
        qualities = played.pictures(self.sets[DEFAULT])
        places, own = np.unique(np.repeat(study, played.lengths), return_inverse=True)
        offsets = [f"offset_{place}" for place in places]

        def finals(values: Values) -> Floats:
            shifted = qualities + np.array([values[name] for name in offsets])[own]
            return played.session_mos({n: values[n] for n in self.sets["remembered"]}, shifted)

        observed = np.array([one.mos for one in sessions])
        worth = _worth(study) * [
            1 if one.shown is not None else _STAND_IN_WORTH for one in sessions
        ]
        self._fit("remembered", _STALLS, finals, observed, worth, aside=" ".join(offsets))
        return True

    def _sessions(
        self, wanted: Callable[[RatedSession], bool]
    ) -> tuple[Records, list[RatedSession]]:
        """With the position of each one's study."""
        found = [(p, one) for p, s in enumerate(self._studies) for one in s.sessions if wanted(one)]
        return np.array([place for place, _ in found], int), [one for _, one in found]

    def _finals(self, sessions: Sequence[RatedSession]) -> Callable[[Values], Floats]:
        """`session_mos` from the picture's coefficients."""
        if not sessions:
            return lambda _: np.zeros(0)
        played = SessionBatch(sessions)
        return lambda values: played.session_mos(self.sets["remembered"], played.pictures(values))

    def _fit(
        self,
        name: str,
        free: str,
        predicted: Callable[[Values], Floats],
        observed: Floats,
        worth: Floats | None = None,
        aside: str = "",
        least_step: float = 0.5,
    ) -> None:
        """Fit `free` of a set. `aside` are fitted too, from 0 if they are new, and not kept."""
        if not len(observed):
            return
        start = dict.fromkeys(aside.split(), 0.0) | self._fitter.start.entry("unified", name).values
        start |= {n: value for n, value in self.sets[name].items() if n not in free.split()}
        bounds = dict.fromkeys(aside.split(), (-2.0, 2.0)) | limits("unified", name)
        names = f"{aside} {free}".split()
        problem = FitProblem(
            predicted, observed, (), start, bounds, names, worth=worth, least_step=least_step
        )
        found, kept = fit_all(self._fitter.holding(problem)), self.solutions[name]
        for field in free.split():
            kept.values[field] = found.values[field]
            if field in found.held:
                kept.held[field] = found.held[field]
            else:
                kept.held.pop(field, None)
                kept.fitted.append(field)


def _has_final(session: RatedSession) -> bool:
    return not math.isnan(session.mos)


def _worth(study: Records) -> Floats:
    """What each row counts as, so that studies weigh the same unless they are tiny."""
    rows = np.bincount(study)[study]
    worth: Floats = np.minimum(_STUDY_WORTH / rows, 3.0)
    return worth * min(1.0, len(worth) / max(worth.sum(), 1.0))
