"""Score many clips and sessions at once, with the formulas that the live kernels call."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...coefficients import DEFAULT
from ...common import Floats
from ...equations import remembered, rolling, unified
from ...jit import JitKernel, kernel
from ...records import zeroed_record_array
from ..solver import Values
from .rated import PictureBlendWeight, RatedSession, RatingStudy, Records, ViewedPicture, as_records

Sets: TypeAlias = Mapping[str, Values]  # the values of a `unified` file, by set

FIGURES = ("vmaf", "qp", "psnr")
METADATA, FINAL, CONTINUOUS = "metadata", "session_mos", "mos"
KINDS = (METADATA, *FIGURES, FINAL, CONTINUOUS)  # of rating, named by what predicts it
MEMORY_S = 60 * rolling.MEMORY_SHARE  # that of the default `window_s`

_compiled: dict[tuple[Any, ...], Callable[..., Floats]] = {}  # by kernel and memory layout


class PooledClips(NamedTuple):
    """Clips of several studies, side by side."""

    observed: Floats
    shown: Records
    study: Records  # each row's position among the studies
    contents: list[str]


class SessionBatch:
    """Sessions end to end, ready to be played with any coefficients."""

    def __init__(self, sessions: Sequence[RatedSession]) -> None:
        self.steps = np.concatenate([one.steps for one in sessions])
        self.lengths = np.array([len(one.steps) for one in sessions], np.int64)
        self._ends = np.cumsum(self.lengths)
        known = [one.shown for one in sessions if one.shown is not None]
        self._shown = np.concatenate([as_records(ViewedPicture, []), *known])
        blends = list(map(_session_blend_weights, sessions))
        self._blend = np.concatenate(blends)
        self._blend["step"] += np.repeat(self._ends - self.lengths, list(map(len, blends)))
        self._floors = np.concatenate(
            [np.ones(len(s.steps)) if s.stand_in is None else s.stand_in for s in sessions]
        )

    def picture_scores(self, values: Values) -> Floats:
        """Return the score of the picture in each interval, or its stand-in."""
        above_floor = self._blend["weight"] * (picture_scores(values, self._shown) - 1)
        blended = np.bincount(self._blend["step"], above_floor, len(self.steps))
        return np.asarray(self._floors + blended)

    def mos(self, values: Values, qualities: Floats) -> Floats:
        """Return `mos` at the end of each interval."""
        c = _float_coefficients(rolling.Coefficients, values)
        states = zeroed_record_array(rolling.RollingMosState, len(self._ends))
        return _call_compiled_kernel(
            _rolling_mos_kernel, c, states, self.steps, self._ends, qualities
        )

    def session_mos(self, values: Values, qualities: Floats) -> Floats:
        """Return `session_mos` at the end of each session."""
        c = _float_coefficients(remembered.Coefficients, values)
        states = zeroed_record_array(remembered.SessionMosState, len(self._ends))
        return _call_compiled_kernel(
            _session_mos_kernel, c, states, self.steps, self._ends, qualities
        )


def _session_blend_weights(session: RatedSession) -> Records:
    if session.blend is not None:
        return session.blend
    steps = range(0 if session.shown is None else len(session.steps))
    return as_records(PictureBlendWeight, [(step, 1.0) for step in steps])


def scale_blend_to_scores(session: RatedSession, values: Values, scores: Floats) -> RatedSession:
    """Scale the session's blend so that, with these coefficients, its pictures have `scores`.

    A fit then allows for what the agent knows beyond the picture model, such as dropped frames.
    """
    blend = _session_blend_weights(session).copy()
    own = SessionBatch([session]).picture_scores(values)
    blend["weight"] *= np.minimum((scores - 1) / np.maximum(own - 1, 1e-9), 1.0)[blend["step"]]
    return session._replace(blend=blend)


def pool_clips(studies: Sequence[RatingStudy], kind: str) -> PooledClips:
    """Return the clips that have the metric `kind`, with it alone. METADATA takes all clips."""
    clips = [(place, clip) for place, study in enumerate(studies) for clip in study.clips]
    if kind != METADATA:
        clips = [(p, one) for p, one in clips if not math.isnan(getattr(one.shown.picture, kind))]
    shown = as_records(ViewedPicture, [clip.shown for _, clip in clips])
    for figure in set(FIGURES) - {kind}:
        shown["picture"][figure] = math.nan
    observed, places = np.array([clip.mos for _, clip in clips]), [place for place, _ in clips]
    return PooledClips(observed, shown, np.array(places, int), [clip.content for _, clip in clips])


def predict_study(sets: Sets, study: RatingStudy, kind: str) -> tuple[Floats, Floats]:
    """Return the predictions and the ratings, for a study's ratings of one kind."""
    if kind not in (FINAL, CONTINUOUS):
        clips = pool_clips([study], kind)
        return picture_scores(sets[DEFAULT], clips.shown), clips.observed
    if not study.sessions:
        return np.zeros(0), np.zeros(0)
    played = SessionBatch(study.sessions)
    qualities = played.picture_scores(sets[DEFAULT])
    if kind == FINAL:
        predicted = played.session_mos(sets["remembered"], qualities)
        observed = np.array([one.mos for one in study.sessions])
    else:
        predicted, observed = played.mos(sets["rolling"], qualities), played.steps["rating"]
    return predicted[~np.isnan(observed)], observed[~np.isnan(observed)]


def picture_scores(values: Values, shown: Records) -> Floats:
    return scores_from_terms(values, picture_terms(values, shown), np.zeros(len(shown)))


def picture_terms(values: Values, shown: Records) -> Floats:
    """For each picture, a row of its terms for resolution, frame rate and coding."""
    return _call_compiled_kernel(
        _picture_terms_kernel, _float_coefficients(unified.Coefficients, values), shown
    )


def scores_from_terms(values: Values, terms: Floats, offsets: Floats) -> Floats:
    """Return the score of each row of terms, with its offset added to the coding term."""
    return _call_compiled_kernel(
        _picture_scores_kernel, _float_coefficients(unified.Coefficients, values), terms, offsets
    )


def _float_coefficients(layout: Any, values: Values) -> tuple[float, ...]:
    coefficients: tuple[float, ...] = layout._make([float(values[name]) for name in layout._fields])
    return coefficients


def _call_compiled_kernel(
    function: JitKernel[..., Floats], c: tuple[float, ...], *arrays: Any
) -> Floats:
    """Call a kernel without asking numba for the types again, which takes longer than the call."""
    key = function, *(array.flags.num for array in arrays)
    if key not in _compiled:
        _compiled[key] = function.compile_for_arguments(c, *arrays)
    return _compiled[key](c, *arrays)


@kernel
def _picture_terms_kernel(c: unified.Coefficients, shown: Records) -> Floats:
    terms = np.empty((len(shown), 3))
    for place in range(len(shown)):
        picture, view = shown[place].picture, shown[place].geometry
        terms[place, 0] = unified.resolution_term(c, picture, view)
        terms[place, 1] = unified.frame_rate_term(c, picture.fps)
        terms[place, 2] = unified.coding_term(c, picture, view)
    return terms


@kernel
def _picture_scores_kernel(c: unified.Coefficients, terms: Floats, offsets: Floats) -> Floats:
    scores = np.empty(len(terms))
    for place in range(len(terms)):
        resolution, frame_rate, coding = terms[place]
        scores[place] = unified.mos_from_terms(c, resolution, frame_rate, coding + offsets[place])
    return scores


@kernel
def _rolling_mos_kernel(
    c: rolling.Coefficients,
    states: list[rolling.RollingMosState],
    steps: Records,
    ends: Records,
    qualities: Floats,
) -> Floats:
    scores, session = np.empty(len(steps)), 0
    for place in range(len(steps)):
        session += place == ends[session]
        state, step = states[session], steps[place]
        if state.weight > 0:
            rolling.record_freeze(c, state, step.frozen_before_s)
        else:
            rolling.record_startup_wait(c, state, step.frozen_before_s)
        rolling.record_playback(c, state, qualities[place], step.media_s, MEMORY_S)
        rolling.record_freeze(c, state, step.frozen_after_s)
        scores[place] = rolling.current_mos(c, state)
    return scores


@kernel
def _session_mos_kernel(
    c: remembered.Coefficients,
    states: list[remembered.SessionMosState],
    steps: Records,
    ends: Records,
    qualities: Floats,
) -> Floats:
    scores, first = np.empty(len(ends)), 0
    for session in range(len(ends)):
        state = states[session]
        for place in range(first, ends[session]):
            step = steps[place]
            if state.weight > 0:
                remembered.record_freeze(c, state, step.frozen_before_s)
            else:
                remembered.record_startup_wait(c, state, step.frozen_before_s)
            remembered.record_playback(c, state, qualities[place], step.media_s)
            remembered.record_freeze(c, state, step.frozen_after_s)
        scores[session], first = remembered.session_mos(c, state), ends[session]
    return scores
