"""The frame size, frame rate and QP with the best Q-STAR+ for a bitrate (Meng et al., VI-B)."""

import itertools
import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ..equations import qstar, rstar

FINEST_QP = 22.0  # a finer quantiser costs bits and gains nothing in Q-STAR+

# The paper's dyadic case. From its full size and rate, this is also what its viewers rated.
DYADIC_SIZES = (1.0, 1 / 4, 1 / 16)
DYADIC_RATES = (1.0, 1 / 2, 1 / 4)
DYADIC_QP = 4 + 6 * math.log2(104)

# The paper's continuous case has no floor. These keep a plan to what an encoder can make.
SMALLEST_SIZE, SLOWEST_FPS, COARSEST_QP = 1 / 256, 1.0, 51.0

_STEPS, _ZOOMS = 16, 7


class SourceVideo(NamedTuple):
    """A video's coefficients of Q-STAR+ and R-STAR, and its full size and frame rate."""

    quality: qstar.Coefficients
    alphas: tuple[float, float, float]
    rate: rstar.Coefficients
    size_ratio: float = 1.0  # a plan exceeds neither of these
    fps: float = qstar.FULL_FPS


class EncodingPlan(NamedTuple):
    size_ratio: float  # of pixel counts
    fps: float
    qp: float
    bitrate_kbps: float
    qstar: float

    @property
    def extrapolated(self) -> bool:
        too_slow = self.fps < qstar.FULL_FPS * DYADIC_RATES[-1]
        return too_slow or self.size_ratio < DYADIC_SIZES[-1] or self.qp > DYADIC_QP


def min_budget_kbps(source: SourceVideo) -> float:
    """The smallest budget that has a continuous plan."""
    return rstar.predict_bitrate_kbps(
        source.rate, COARSEST_QP, source.size_ratio * SMALLEST_SIZE, SLOWEST_FPS
    )


def best_dyadic_encoding_plan(source: SourceVideo, budget_kbps: float) -> EncodingPlan | None:
    """Return the best plan that halves the sides and the rate, or None if nothing fits."""
    return _highest_quality_plan(
        _plan_with_lowest_qp(
            source, budget_kbps, size * source.size_ratio, rate * source.fps, DYADIC_QP
        )
        for size, rate in itertools.product(DYADIC_SIZES, DYADIC_RATES)
    )


def best_continuous_encoding_plan(source: SourceVideo, budget_kbps: float) -> EncodingPlan | None:
    """Return the best plan of any size and rate, or None if nothing fits."""

    def best_plan_at_frame_size(size: float) -> EncodingPlan | None:
        return _grid_search(
            lambda fps: _plan_with_lowest_qp(source, budget_kbps, size, fps, COARSEST_QP),
            SLOWEST_FPS,
            source.fps,
        )

    return _grid_search(
        best_plan_at_frame_size, source.size_ratio * SMALLEST_SIZE, source.size_ratio
    )


def _plan_with_lowest_qp(
    source: SourceVideo, budget_kbps: float, size: float, fps: float, coarsest_qp: float
) -> EncodingPlan | None:
    """Quality falls as QP rises, so the best QP is the lowest that fits."""
    excess = rstar.predict_bitrate_kbps(source.rate, FINEST_QP, size, fps) / budget_kbps
    qp = FINEST_QP + 6 * math.log2(max(excess, 1.0)) / source.rate.a
    if qp > coarsest_qp:
        return None
    bitrate_kbps = min(
        rstar.predict_bitrate_kbps(source.rate, qp, size, fps), budget_kbps
    )  # rounding
    quality = qstar.relative_quality(source.quality, *source.alphas, qp, size, fps)
    return EncodingPlan(size, fps, qp, bitrate_kbps, quality)


def _highest_quality_plan(plans: Iterable[EncodingPlan | None]) -> EncodingPlan | None:
    return max(filter(None, plans), key=lambda plan: plan.qstar, default=None)


def _grid_search(
    plan_at: Callable[[float], EncodingPlan | None], low: float, high: float
) -> EncodingPlan | None:
    """Zoom a grid in on its best point. Optima lie on bounds and kinks, where gradients fail."""
    for _ in range(_ZOOMS):
        grid = [low * (high / low) ** (step / _STEPS) for step in range(_STEPS)] + [high]
        plans = list(map(plan_at, grid))
        best = _highest_quality_plan(plans)
        if best is None:
            break
        place = plans.index(best)
        low, high = grid[max(place - 1, 0)], grid[min(place + 1, _STEPS)]
    return best
