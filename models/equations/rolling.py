"""The time model of `mos`, our own: how playback feels at this moment.

A viewer's impression of the picture mixes the last few seconds with a longer mean, in which poor
seconds weigh more. A freeze does one harm that fades in a second, and another that fades slowly.
Every step is an exact integral, so it does not matter how playback is cut into samples.
"""

import math
from typing import NamedTuple

from ..jit import jit_compilable

MEMORY_SHARE = 0.25  # of `window_s`


class Coefficients(NamedTuple):
    poor_weight: float
    recent_s: float
    recent_share: float
    patience_s: float
    shock: float  # the weight of the harm that fades quickly
    shock_s: float
    grudge: float  # the weight of the harm that fades slowly
    grudge_memories: float  # its time constant, as a multiple of the memory
    startup_share: float


class RollingAverage:
    """A long and a short moving average of the picture or of a loss. Both start at zero."""

    lasting: float
    recent: float


class RollingMosState:
    weight: float  # of all that has played; 0 until something has
    frozen_s: float  # the length of the freeze that is open
    waited_s: float  # the length of the start-up that is open
    shock: float
    lasting_harm: float
    startup_harm: float
    picture: RollingAverage


class MovingAverageWeights(NamedTuple):
    """How far each part of a `RollingAverage` moves towards the present value, from 0 to 1."""

    lasting: float
    recent: float


@jit_compilable
def record_playback(
    c: Coefficients, state: RollingMosState, quality: float, media_s: float, memory_s: float
) -> MovingAverageWeights:
    """Play a picture of this quality. Return the step with which to average its losses alike."""
    if media_s <= 0:
        return MovingAverageWeights(0.0, 0.0)
    forgotten = -math.expm1(-media_s / memory_s)
    added = memory_s * forgotten * math.exp(-c.poor_weight * quality)
    step = MovingAverageWeights(1.0, 1.0)
    if state.weight > 0:
        state.weight = state.weight * (1 - forgotten) + added
        step = MovingAverageWeights(added / state.weight, -math.expm1(-media_s / c.recent_s))
    else:
        state.weight = added
    update_rolling_average(state.picture, step, quality)
    decay_freeze_penalties(c, state, media_s, memory_s)
    return step


@jit_compilable
def decay_freeze_penalties(
    c: Coefficients, state: RollingMosState, media_s: float, memory_s: float
) -> None:
    """Let freezes fade. `record_playback` does so; call this when the picture is unknown."""
    if media_s > 0:
        kept = math.exp(-media_s / (c.grudge_memories * memory_s))
        state.shock *= math.exp(-media_s / c.shock_s)
        state.lasting_harm *= kept
        state.startup_harm *= kept
        state.frozen_s = state.waited_s = 0.0


@jit_compilable
def record_freeze(c: Coefficients, state: RollingMosState, stall_s: float) -> None:
    """Begin a freeze, or lengthen the one that is open."""
    annoyance = math.log1p(stall_s / (c.patience_s + state.frozen_s))
    state.frozen_s += stall_s
    state.shock += annoyance
    state.lasting_harm += annoyance


@jit_compilable
def record_startup_wait(c: Coefficients, state: RollingMosState, wait_s: float) -> None:
    state.startup_harm += c.startup_share * math.log1p(wait_s / (c.patience_s + state.waited_s))
    state.waited_s += wait_s


@jit_compilable
def update_rolling_average(
    average: RollingAverage, step: MovingAverageWeights, value: float
) -> None:
    average.lasting += step.lasting * (value - average.lasting)
    average.recent += step.recent * (value - average.recent)


@jit_compilable
def read_rolling_average(c: Coefficients, average: RollingAverage) -> float:
    return average.lasting + c.recent_share * (average.recent - average.lasting)


@jit_compilable
def stall_penalty(c: Coefficients, state: RollingMosState) -> float:
    return c.shock * state.shock + c.grudge * state.lasting_harm


@jit_compilable
def startup_penalty(c: Coefficients, state: RollingMosState) -> float:
    return c.grudge * state.startup_harm


@jit_compilable
def current_mos(c: Coefficients, state: RollingMosState) -> float:
    """Return `mos`. A picture must have played."""
    harm = stall_penalty(c, state) + startup_penalty(c, state)
    return 1 + (read_rolling_average(c, state.picture) - 1) * math.exp(-harm)
