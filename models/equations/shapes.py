"""Parts that several models share: the range that ratings covered, and a saturating curve."""

import math
from typing import NamedTuple

from ..jit import jit_compilable

_LEEWAY = 1.05  # 30 frames a second is no extrapolation from 29.97


class RatedRange(NamedTuple):
    lowest: float
    highest: float


@jit_compilable
def is_below_range(span: RatedRange, value: float) -> bool:
    return value < span.lowest / _LEEWAY


@jit_compilable
def is_outside_range(span: RatedRange, value: float) -> bool:
    """An unknown value, NaN, is not outside."""
    return is_below_range(span, value) or value > span.highest * _LEEWAY


@jit_compilable
def saturating_curve(value: float, half: float, power: float) -> float:
    """Rises from 0 to 1, and is a half at `half`."""
    if value <= 0:
        return 0.0
    return 1 / (1 + math.exp(min(power * (math.log(half) - math.log(value)), 700.0)))
