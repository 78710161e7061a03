"""The quality matrix and its averages, of Barman, Vanam and Reznik, section I-A.

The paper leaves the load probabilities open. Here (inferred) a device's bandwidth is log-normal,
and its player takes the highest rung within it. Below the lowest rung it loads that one, is
starved, and scores 1.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..coefficients.displays import Screen
from ..common import Floats
from ..equations import multiscreen

STARVED_MOS = 1.0
PERFECT = {"psnr": math.inf, "ssim": 1.0, "vif": 1.0, "vmaf": 100.0}


class AudienceDevice(NamedTuple):
    screen: Screen
    share: float  # v of the paper: its volume of viewing, in any unit
    bandwidth_kbps: float  # the median
    spread: float  # the standard deviation of ln(bandwidth); 0 is a steady link
    limit_kbps: float = math.inf  # on its average bitrate


class LadderProblem(NamedTuple):
    """The matrices of a ladder search: a row for each device, a column for each stream."""

    bitrates_kbps: Floats
    quality: Floats  # Q
    reach: Floats  # the probability that the bandwidth carries the stream
    ceilings: Floats  # Q*
    shares: Floats
    limits_kbps: Floats


class LadderOutcome(NamedTuple):
    """How a ladder serves each device."""

    loads: Floats  # p, by device and rung
    starved: Floats  # the part of the lowest rung's load that the bandwidth does not carry
    mos: Floats
    gaps: Floats
    average_kbps: Floats
    mean_mos: float


def screen_mos(
    c: multiscreen.Coefficients, screen: Screen, distortion: float, width: float, coverage: float
) -> float:
    """Score a stream on a screen. `coverage` is its share of a sphere, or 0 if it is flat."""
    width *= multiscreen.width_share_in_view(coverage, screen.angle_deg, screen.headset)
    cycles = multiscreen.angular_resolution(width, screen.width, screen.angle_deg, screen.headset)
    return multiscreen.multiscreen_mos(
        c, distortion, multiscreen.viewing_quality(screen.angle_deg, cycles)
    )


def build_ladder_problem(
    c: multiscreen.Coefficients,
    metric: str,
    streams: Sequence[tuple[float, float, float]],
    devices: Sequence[AudienceDevice],
    coverage: float = 0.0,
) -> LadderProblem:
    """Build the matrices. `streams` are (kbit/s, width, distortion), by rising bitrate."""
    screens = [device.screen for device in devices]
    shares = np.array([device.share for device in devices])
    return LadderProblem(
        np.array([kbps for kbps, _, _ in streams], float),
        np.array([[screen_mos(c, s, d, w, coverage) for _, w, d in streams] for s in screens]),
        np.array(
            [
                [_probability_link_carries_bitrate(device, kbps) for kbps, _, _ in streams]
                for device in devices
            ]
        ),
        np.array([screen_mos(c, s, PERFECT[metric], math.inf, coverage) for s in screens]),
        shares / shares.sum(),
        np.array([device.limit_kbps for device in devices], float),
    )


def _probability_link_carries_bitrate(device: AudienceDevice, bitrate_kbps: float) -> float:
    if device.spread == 0:
        return float(bitrate_kbps <= device.bandwidth_kbps)
    deviations = math.log(bitrate_kbps / device.bandwidth_kbps) / device.spread
    return math.erfc(deviations / math.sqrt(2)) / 2


def evaluate_ladder(problem: LadderProblem, ladder: Sequence[int]) -> LadderOutcome:
    """Score these columns of `problem` as a ladder. Of equal bitrates, the last rung plays."""
    rungs = list(ladder)
    reach = problem.reach[:, rungs]
    loads = reach - np.pad(reach[:, 1:], ((0, 0), (0, 1)))
    starved = 1 - reach[:, 0]
    mos = (loads * problem.quality[:, rungs]).sum(axis=1) + starved * STARVED_MOS
    loads[:, 0] += starved
    average_kbps = loads @ problem.bitrates_kbps[rungs]
    gaps = 1 - mos / problem.ceilings
    return LadderOutcome(loads, starved, mos, gaps, average_kbps, float(problem.shares @ mos))
