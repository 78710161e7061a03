"""The 90% band of a score, our own model: widest in the middle of the scale, as ratings are."""

import math
from typing import NamedTuple

from ..jit import jit_compilable


class Coefficients(NamedTuple):
    """Half the band's width at a MOS of 3, by what the score rests on."""

    metadata: float
    measured: float
    remote: float
    cloud: float


@jit_compilable
def error_band_half_width(widest: float, mos: float) -> float:
    """Return `mos_error`. `widest` is one of the coefficients, or a mean of them."""
    return widest * math.sqrt(0.25 + 0.1875 * max(0.0, (mos - 1) * (5 - mos)))
