"""Constants and small functions that every model shares."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .jit import jit_compilable

Floats: TypeAlias = NDArray[np.float64]

CODECS = ("h264", "hevc", "vp9")
H264, HEVC, VP9 = range(3)

# The share of a sphere that each format covers.
COVERAGE = {"flat": 0.0, "360": 1.0, "180": 0.5, "volumetric": 0.0, "remote": 0.0}
SPHERE_PIXELS = 7680.0 * 3840.0  # the source size in Urata's tests and in SSV360


@jit_compilable
def clamp(value: float, lowest: float, highest: float) -> float:
    return min(max(value, lowest), highest)


@jit_compilable
def clip_mos(value: float) -> float:
    return clamp(value, 1.0, 5.0)
