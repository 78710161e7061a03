import msgspec
import pytest

from vrqoe.collectors import Sample
from vrqoe.collectors.players.steamvr import SteamVrReport, SteamVrSampler


def samples_of(*seconds):
    sampler = SteamVrSampler("pc")
    usual = {"state": "running", "elapsed_s": 1.0, "refresh_hz": 100.0, "pid": 7, "worn": True}
    samples = [s for own in seconds for s in sampler.feed_report(SteamVrReport(**usual | own))]
    for sample in samples:  # within the ranges of a sample
        msgspec.json.decode(msgspec.json.encode(sample), type=Sample)
    return samples


SMOOTH, NO_FRAMES = {"refreshes": [1] * 100}, {}


def test_reused_frames_lower_the_rate_and_are_listed_as_gaps():
    [half] = samples_of({"refreshes": [2] * 50})
    assert (half.remote.fps, half.remote.refresh_hz, half.stall_s) == (50, 100, None)
    [hitch] = samples_of({"refreshes": [1] * 80 + [20]})
    assert (hitch.remote.fps, hitch.remote.frame_gaps_ms, hitch.duration_s) == (81, [200], 1)


def test_a_freeze_is_reported_while_it_lasts_and_counted_once():
    samples = samples_of(SMOOTH, NO_FRAMES, NO_FRAMES, {"refreshes": [250] + [1] * 50})
    assert [s.state for s in samples] == ["playing", "stalled", "stalled", "playing"]
    assert (samples[-1].stall_s, sum(s.duration_s for s in samples)) == (0.5, 4)


def test_the_wait_for_an_apps_first_frame_is_no_freeze():
    starting, first = samples_of(NO_FRAMES, {"refreshes": [500] + [1] * 99})
    assert (starting.state, first.stall_s, first.remote.fps) == ("starting", None, 100)


def test_a_headset_that_is_put_down_is_paused():
    *_, down, up = samples_of(SMOOTH, {"worn": False}, {"refreshes": [900] + [1] * 99})
    assert (down.state, down.device.worn, up.state, up.stall_s) == (
        "paused",
        False,
        "playing",
        None,
    )


def test_each_app_is_a_session_under_its_name():
    samples = samples_of(SMOOTH | {"app": "A"}, SMOOTH | {"pid": 8, "app": "B" * 500})
    assert [(s.session, s.state, s.content) for s in samples] == [
        ("pid-7", "playing", "A"),
        ("pid-7", "ended", None),
        ("pid-8", "playing", "B" * 128),
    ]


@pytest.mark.parametrize("battery", [None, 0.0, -1.0, 82.0])
def test_a_battery_that_the_driver_cannot_read_is_unknown(battery):
    [sample] = samples_of(SMOOTH | {"battery": battery, "charging": False})
    assert (sample.device.battery_ratio, sample.device.charging) == (None, None)


@pytest.mark.parametrize("absurd", [{"pid": 10**200}, {"refreshes": [10**400]}, {"elapsed_s": -1}])
def test_a_report_with_an_impossible_number_is_refused(absurd):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({"state": "running"} | absurd, SteamVrReport)
