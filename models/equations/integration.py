"""ITU-T P.1203.3: from scores for each second, and stalls, to the score of a session.

Every constant is published. The standard blends the result with a random forest whose trees may
not be redistributed; the parametric part stands alone here.
"""

import math

import numpy as np

from ..common import Floats, clamp, clip_mos
from ..jit import jit_compilable

NO_AUDIO = 5.0
_NOTICED_CHANGE = 0.2
_STALL_HALF_LIFE_S = 10.0
_STALL_MEMORY = 0.48412879  # the weight of a stall long past


@jit_compilable
def audiovisual_score(audio: float, video: float) -> float:
    """Return O.34, the audiovisual quality of one second."""
    return clip_mos(
        -0.00069084 + 0.15374283 * audio + 0.97153861 * video + 0.02461776 * audio * video
    )


@jit_compilable
def per_second_weights(quality: Floats) -> Floats:
    """The weight of each second in the mean, summing to 1: recent and poor seconds count more."""
    weights = np.empty(len(quality))
    recency, growth = 1.0, math.exp(1 / (len(quality) * 0.156497800436237))
    total = 0.0
    for t in range(len(quality)):
        weights[t] = (0.00666620027943848 + 0.0000404018840273729 * recency) * (
            0.143179744942738 - 0.0238641564518876 * quality[t]
        )
        total += weights[t]
        recency *= growth
    scale = 1 / total
    for t in range(len(quality)):
        weights[t] *= scale
    return weights


@jit_compilable
def switching_penalty(video: Floats, quality: Floats, mean_quality: float) -> float:
    """Return what O.35 takes off the weighted mean: negative bias, oscillation and adaptation."""
    seconds = len(video)
    lowest = highest = video[0]
    changes = 0
    for t in range(1, seconds):
        lowest, highest = min(lowest, video[t]), max(highest, video[t])
        changes += abs(video[t] - video[t - 1]) > _NOTICED_CHANGE
    spread = float(highest - lowest)

    penalty = _quality_dip_penalty(quality, mean_quality)
    if spread < _NOTICED_CHANGE / 2:  # too flat to have a turn
        return penalty
    turns, longest_calm_s = _count_quality_reversals(video)
    if longest_calm_s / seconds < 0.25:
        penalty += clamp(0.17332553 * spread * changes / seconds - 0.01035647, 0.0, 0.5)
        if longest_calm_s < 30:
            depth = max(0.0, 1 + math.log10(spread + 0.001))
            penalty += clamp(
                depth * math.exp(min(0.67756080 * turns - 8.05533303, 700.0)), 0.0, 1.5
            )
    return penalty


@jit_compilable
def _quality_dip_penalty(quality: Floats, mean_quality: float) -> float:
    """From the 10th percentile of the deviations, found without sorting the other nine tenths."""
    rank = (len(quality) - 1) * 0.1
    last = int(rank) + 1
    smallest = np.full(last + 1, np.inf)
    recency, decay = 1.0, 2 ** (-1 / 7.85416481)
    for t in range(len(quality) - 1, -1, -1):
        deviation = (quality[t] - mean_quality) * (1.87403625 + (1 - 1.87403625) * recency)
        recency *= decay
        if deviation < smallest[last]:
            place = last
            while place > 0 and smallest[place - 1] > deviation:
                smallest[place] = smallest[place - 1]
                place -= 1
            smallest[place] = deviation
    percentile = smallest[last - 1]
    if rank > last - 1:
        percentile += (rank - (last - 1)) * (smallest[last] - percentile)
    return 0.01853820 * max(0.0, -float(percentile))


@jit_compilable
def _count_quality_reversals(video: Floats) -> tuple[int, int]:
    """Count the changes of direction, and measure the longest stretch without one in seconds."""
    steps = (len(video) + 3) // 3
    turns = direction = last_turn = longest = 0
    before = _moving_average(video, 0)
    for step in range(steps):
        after = _moving_average(video, 3 * step + 3)
        change, before = after - before, after
        if abs(change) >= _NOTICED_CHANGE:
            sign = 1 if change > _NOTICED_CHANGE else -1
            if sign != direction:
                turns += 1
                longest = max(longest, step - last_turn)
                direction, last_turn = sign, step
    return turns, 3 * max(longest, steps - last_turn)


@jit_compilable
def _moving_average(video: Floats, end: int) -> float:
    total = 0.0
    for t in range(end - 4, end + 1):
        total += video[min(max(t, 0), len(video) - 1)]
    return total / 5


@jit_compilable
def stall_recency_weight(age_s: float) -> float:
    """Return a stall's weight, which halves with every ten seconds of media played since."""
    return math.exp(-math.log(2.0) * age_s / _STALL_HALF_LIFE_S)


@jit_compilable
def stall_index(
    count: float, total_s: float, recent_s: float, span_s: float, media_s: float
) -> float:
    """Return the standard's stall index SI, from 0 (worst) to 1.

    `recent_s` sums each stall's length times its `stall_recency_weight`; `span_s` runs from the
    first stall's position to the last one's.
    """
    weighted_s = _STALL_MEMORY * total_s + (1 - _STALL_MEMORY) * recent_s
    interval_s = span_s / (count - 1) if count > 1 else 0.0
    return math.exp(
        -count / 9.35158684
        - weighted_s / (0.91890815 * media_s)
        - interval_s / (11.0567558 * media_s)
    )


@jit_compilable
def lower_quality_for_stalls(coding_quality: float, index: float) -> float:
    """Return O.35 lowered by the stall index."""
    return clip_mos(1 + (coding_quality - 1) * index)


@jit_compilable
def session_score(parametric: float) -> float:
    """Return O.46, with the parametric score standing in for the forest's."""
    return 0.02833052 + 0.98117059 * parametric
