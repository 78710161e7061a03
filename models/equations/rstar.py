"""R-STAR, as Meng et al. use it: bitrate from quantiser, frame size and frame rate."""

import math
from typing import NamedTuple

from ..jit import jit_compilable
from .qstar import FULL_FPS, SMALLEST_STEP, quantiser_step


class Coefficients(NamedTuple):
    """A row of Table VI."""

    a: float  # for the quantiser step
    b: float  # for the frame rate
    c: float  # for the frame size
    max_kbps: float  # at QP 22, full size and 30 frames a second


@jit_compilable
def predict_bitrate_kbps(c: Coefficients, qp: float, size_ratio: float, fps: float) -> float:
    """Equation 14. `size_ratio` is a ratio of pixel counts (inferred)."""
    return (
        c.max_kbps
        * math.pow(quantiser_step(qp) / SMALLEST_STEP, -c.a)
        * math.pow(fps / FULL_FPS, c.b)
        * math.pow(size_ratio, c.c)
    )
