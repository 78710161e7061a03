"""Q-STAR+'s content features (Meng et al., section IV-A), measured on 8-bit luma.

The 16-pixel block is published. The search range and the Gabor filters are ours.
"""

import functools
import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ..equations.qstar import ContentFeatures
from ..errors import ModelError
from ..jit import jit_compilable, kernel

Luma: TypeAlias = NDArray[np.uint8]
Plane: TypeAlias = NDArray[np.float32]

BLOCK = 16
SEARCH = 16  # whole pixels, each way
GABOR_WAVELENGTH = 6.0  # pixels
GABOR_SIGMA = 0.56 * GABOR_WAVELENGTH  # a bandwidth of one octave
GABOR_ANGLES_DEG = (0, 45, 90, 135)
_MARGIN = math.ceil(4 * GABOR_SIGMA)


class MeasuredFeatures(NamedTuple):
    whole: ContentFeatures
    tiles: list[ContentFeatures]  # row by row
    pairs: int
    width: int
    height: int


def measure_content_features(
    pairs: Iterable[tuple[Luma, Luma]], columns: int = 1, rows: int = 1
) -> MeasuredFeatures:
    """Return the mean of each feature over these (previous, current) pairs of frames."""
    totals = np.zeros((1 + columns * rows, len(ContentFeatures._fields)))
    count = width = height = 0
    for previous, current in pairs:
        height, width = current.shape
        if width < columns or height < rows:
            raise ModelError(f"{width}x{height} pixels are too few for {columns}x{rows} tiles")
        displaced = np.empty(current.shape, np.float32)
        _subtract_best_blocks(np.pad(previous, SEARCH, "edge"), np.array(current), displaced)
        luma = current.astype(np.float32)
        planes = displaced, np.abs(luma - previous), luma, gabor_magnitude(luma)
        areas = itertools.product(_equal_slices(height, rows), _equal_slices(width, columns))
        totals[0] += _features_of_planes(*planes)
        totals[1:] += [_features_of_planes(*(plane[area] for plane in planes)) for area in areas]
        count += 1
    if not count:
        raise ModelError("motion needs two frames or more; give a video, not a still picture")
    whole, *tiles = (ContentFeatures(*row) for row in (totals / count).tolist())
    return MeasuredFeatures(whole, tiles, count, width, height)


def _equal_slices(length: int, count: int) -> list[slice]:
    return [slice(length * part // count, length * (part + 1) // count) for part in range(count)]


def _features_of_planes(
    displaced: Plane, difference: Plane, luma: Plane, gabor: Plane
) -> ContentFeatures:
    return ContentFeatures(
        dfd_mean=float(displaced.mean()),
        dfd_std=float(displaced.std()),
        fd_mean=float(difference.mean()),
        luma_mean=float(luma.mean()),
        luma_std=float(luma.std()),
        gabor_mean=float(gabor.mean()),
    )


@kernel
def _subtract_best_blocks(padded: Luma, current: Luma, displaced: Plane) -> None:
    """Fill `displaced` with |current − the block of the previous frame most like it|."""
    height, width = current.shape
    best_y = best_x = SEARCH
    for top in range(0, height, BLOCK):
        for left in range(0, width, BLOCK):
            block = current[top : top + BLOCK, left : left + BLOCK]
            # The last block's motion is a good first guess, and lets most others stop early.
            least = _sum_of_absolute_differences(
                block, padded, top + best_y, left + best_x, 1 << 30
            )
            for y in range(2 * SEARCH + 1):
                for x in range(2 * SEARCH + 1):
                    mismatch = _sum_of_absolute_differences(block, padded, top + y, left + x, least)
                    if mismatch < least:
                        least, best_y, best_x = mismatch, y, x
            for y in range(top, min(top + BLOCK, height)):
                for x in range(left, min(left + BLOCK, width)):
                    match = padded[y + best_y, x + best_x]
                    displaced[y, x] = abs(np.int32(current[y, x]) - np.int32(match))


@jit_compilable
def _sum_of_absolute_differences(
    block: Luma, padded: Luma, top: int, left: int, enough: int
) -> int:
    """The sum of absolute differences, or any partial sum that has reached `enough`."""
    total = 0
    for y in range(block.shape[0]):
        if total >= enough:
            break
        for x in range(block.shape[1]):
            # An unsigned index spares numba its check for a negative one.
            match = padded[np.uint64(top + y), np.uint64(left + x)]
            total += int(abs(np.int32(block[y, x]) - np.int32(match)))
    return total


def gabor_magnitude(luma: Plane) -> Plane:
    """At each pixel, the mean magnitude of the four filters' outputs."""
    height, width = luma.shape
    shape = [fft.next_fast_len(side + 2 * _MARGIN) for side in luma.shape]
    margins = (_MARGIN, shape[0] - height - _MARGIN), (_MARGIN, shape[1] - width - _MARGIN)
    spectrum = fft.fft2(np.pad(luma, margins, "reflect"), workers=-1)
    total = np.zeros_like(luma)
    for response in _gabor_responses(*shape):
        output = fft.ifft2(spectrum * response, overwrite_x=True, workers=-1)
        total += np.abs(output[_MARGIN : _MARGIN + height, _MARGIN : _MARGIN + width])
    return total / np.float32(len(GABOR_ANGLES_DEG))


@functools.lru_cache(maxsize=1)
def _gabor_responses(height: int, width: int) -> list[Plane]:
    """Complex filters with a round envelope, zero mean and unit energy, as frequency responses."""

    def gaussian_frequency_response(centre_y: float, centre_x: float) -> Plane:
        offsets = fft.fftfreq(height) - centre_y, fft.fftfreq(width) - centre_x
        down, across = (np.exp(-2 * (math.pi * GABOR_SIGMA * f) ** 2) for f in offsets)
        return np.outer(down, across).astype(np.float32)

    responses = []
    for angle in map(math.radians, GABOR_ANGLES_DEG):
        response = gaussian_frequency_response(
            math.sin(angle) / GABOR_WAVELENGTH, math.cos(angle) / GABOR_WAVELENGTH
        )
        response -= response[0, 0] * gaussian_frequency_response(0, 0)
        responses.append(response / np.sqrt(np.square(response).mean()))
    return responses
