"""Parts that several models share: the range that ratings covered, and a saturating curve."""

import math
from typing import NamedTuple

from ..jit import formula

_LEEWAY = 1.05  # 30 frames a second is no extrapolation from 29.97


class RatedRange(NamedTuple):
    lowest: float
    highest: float


@formula
def below(span: RatedRange, value: float) -> bool:
    return value < span.lowest / _LEEWAY


@formula
def outside(span: RatedRange, value: float) -> bool:
    """An unknown value, NaN, is not outside."""
    return below(span, value) or value > span.highest * _LEEWAY


@formula
def saturation(value: float, half: float, power: float) -> float:
    """Rises from 0 to 1, and is a half at `half`."""
    if value <= 0:
        return 0.0
    return 1 / (1 + math.exp(min(power * (math.log(half) - math.log(value)), 700.0)))
