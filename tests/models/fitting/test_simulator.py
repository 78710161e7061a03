import itertools

import pytest

from vrqoe.models.fitting.simulator import NetworkLink, SimulatedTilePlayer, simulate_tiled_playback


def steady(kbps, delay_ms, step_s=1.0):
    return itertools.repeat((NetworkLink(kbps, delay_ms), step_s))


@pytest.mark.parametrize(
    ("kbps", "levels"),
    [
        # Of 32 tiles: 1800 + 1/32, 8/32 and 23/32 of each zone's step up (900 or 4200).
        (1820, (0, 0, 0)),
        (1830, (1, 0, 0)),  # 1828
        (1940, (2, 0, 0)),  # 1931
        (2160, (2, 1, 0)),  # 2156
        (2900, (2, 1, 1)),  # 2803
        (2990, (2, 2, 0)),  # 2981: the border goes first, though the rest must step down
        (3700, (2, 2, 1)),  # 3628
        (6100, (2, 2, 2)),
    ],
)
def test_algorithm_1_raises_the_inner_zones_first(kbps, levels):
    player = SimulatedTilePlayer(32)
    player.step(NetworkLink(kbps, 0), 20)
    assert player.zone_levels[player.level_on_screen] == levels


@pytest.mark.parametrize("step_s", [0.03, 1.0, 1000.0])
def test_a_request_for_each_tile_turns_delay_into_stalls(step_s):
    # A segment takes 32 × 50 ms + 1.8/18 s = 1.7 s. The tenth comes at 17 s and ends at 18 s.
    playback = simulate_tiled_playback(32, 10, steady(18_000, 50, step_s))
    assert playback.startup_s == pytest.approx(2 * 1.7)
    assert playback.stall_s == pytest.approx(18 - 3.4 - 10)
    assert playback.zone_mbps == pytest.approx((1.8, 1.8, 1.8))
    assert playback.zone_switches == (0, 0, 0)
    assert playback.throughput_kbps == pytest.approx(18_000)


def test_a_fast_link_switches_once_and_never_stalls():
    playback = simulate_tiled_playback(48, 10, steady(60_000, 1))
    assert playback.startup_s == pytest.approx(2 * 0.048 + 1.8 / 60 + 6 / 60)
    assert playback.zone_mbps == pytest.approx([(1.8 + 9 * 6) / 10] * 3)
    assert (playback.zone_switches, playback.stall_s) == ((1, 1, 1), 0)
    assert playback.change_mbps == pytest.approx(3 * 4.2)


def test_an_outage_drains_the_buffer_and_then_playback_resumes():
    player = SimulatedTilePlayer(32)
    player.step(NetworkLink(60_000, 1), 10)
    buffer_s = player.buffer_s
    assert 3 <= buffer_s <= 4
    assert player.step(NetworkLink(0, 1), 10) == pytest.approx((0, 10 - buffer_s, buffer_s))
    assert player.stalled
    assert player.step(NetworkLink(60_000, 1), 5).media_s > 4.8


def test_a_video_of_one_segment_starts():
    assert simulate_tiled_playback(32, 1, steady(1800, 0)).startup_s == pytest.approx(1)
