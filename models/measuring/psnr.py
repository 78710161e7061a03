"""PSNR of luma over a whole video, as ffmpeg's psnr filter gives it for `y`."""

import math
from collections.abc import Iterable
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

LOSSLESS_DB = 100.0  # the ceiling of a PSNR, which no error at all would make infinite


def psnr_from_mse(peak: float, mse: float) -> float:
    return min(10 * math.log10(peak**2 / mse), LOSSLESS_DB) if mse else LOSSLESS_DB


def mean_squared_error(one: NDArray[Any], other: NDArray[Any]) -> float:
    error = np.subtract(one, other, dtype=np.float32)
    return float(np.square(error, out=error).mean(dtype=np.float64))


def measure_video_psnr(pairs: Iterable[tuple[NDArray[Any], NDArray[Any]]], bits: int) -> float:
    """Return the PSNR of the mean error. A few black frames would rule a mean of decibels."""
    return psnr_from_mse(2**bits - 1, fmean(mean_squared_error(*pair) for pair in pairs))
