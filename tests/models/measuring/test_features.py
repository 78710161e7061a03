import math

import numpy as np
import pytest
from scipy import signal

from vrqoe.models.equations import qstar
from vrqoe.models.measuring import features


def noise(height, width, seed=0):
    return np.random.default_rng(seed).integers(0, 256, (height, width), dtype=np.uint8)


def test_features_of_a_brightening_step():
    before = np.full((32, 64), 100, np.uint8)
    after = np.hstack([before[:, :32] + 10, before[:, 32:] + 30])
    found = features.measure_content_features([(before, after)], columns=2)
    assert found.whole[:5] == (20, 10, 20, 120, 10)
    assert [tile[:5] for tile in found.tiles] == [(10, 0, 10, 110, 0), (30, 0, 30, 130, 0)]


def test_motion_is_compensated_up_to_the_search_range():
    scene = noise(140, 140)

    def middle(shift):
        return features.measure_content_features(
            [(scene[:96, shift:][:, :96], scene[5:101, :96])], 3, 3
        ).tiles[4]

    assert middle(16).dfd_std == 0
    assert middle(16).fd_mean == pytest.approx(256 / 3, rel=0.1)  # of two uniform variables
    assert middle(17).dfd_std > 40


def test_block_search_agrees_with_brute_force_at_ragged_edges():
    before, after = noise(21, 37, 1), noise(21, 37, 2)
    padded, total = np.pad(before, 16, "edge").astype(int), 0
    for top in (0, 16):
        for left in (0, 16, 32):
            block = after[top : top + 16, left : left + 16]
            windows = np.lib.stride_tricks.sliding_window_view(padded, block.shape)
            total += abs(windows[top : top + 33, left : left + 33] - block).sum(axis=(2, 3)).min()
    assert features.measure_content_features([(before, after)]).whole.dfd_mean == pytest.approx(
        total / after.size
    )


def test_gabor_filters_are_those_of_the_manual():
    luma, sigma = noise(40, 50).astype(np.float32), 3.36
    y, x = np.mgrid[-14:15, -14:15]
    envelope, expected = np.exp(-(x**2 + y**2) / (2 * sigma**2)), 0
    for angle in np.radians([0, 45, 90, 135]):
        wave = np.exp(2j * math.pi * (x * np.cos(angle) + y * np.sin(angle)) / 6)
        taps = envelope * (wave - np.average(wave, weights=envelope))
        taps /= np.linalg.norm(taps)
        expected += abs(signal.convolve2d(np.pad(luma, 14, "reflect"), taps, "valid")) / 4
    assert features.gabor_magnitude(luma) == pytest.approx(expected, rel=1e-3)


def test_pooling_every_tile_gives_the_whole_frame():
    shade = np.linspace(0, 1, 96)
    pair = tuple((noise(64, 96, seed) * shade).astype(np.uint8) for seed in (1, 2))
    found = features.measure_content_features([pair], columns=3, rows=2)
    assert qstar.pool_tile_features(found.tiles, [1] * 6) == pytest.approx(found.whole, rel=1e-5)
