"""The rule `stutter`. It fires once 3 s are counted as missed: 5% of a minute."""

import random

import pytest

from tests.support.alerts import PAUSED, STALLED, AlertRecorder, rendered
from tests.support.scoring import SPHERE

CALM_S = 20


def hitching(hitch_s, count=1):
    """A second with this many hitches, in which the other frames come at 72 Hz."""
    fps = 72 * (1 - count * hitch_s) + count
    return rendered(fps=fps, frame_gaps_ms=[1000 * hitch_s] * count)


def stutters(healthy, faulty, **config):
    """The rule's alerts, when `faulty` follows a calm start."""
    return AlertRecorder(**config).play([healthy] * CALM_S + faulty).of("stutter")


@pytest.mark.parametrize("headline", ["unified", "papers"])
@pytest.mark.parametrize(
    ("healthy", "cycle", "after_s", "cause"),
    [
        (rendered(), [hitching(0.18), rendered()], 37, "frame_rate"),  # 0.166 s a hitch: the 19th
        (rendered(), [hitching(0.2)], 17, "frame_rate"),  # 0.186 s a second
        (rendered(), [hitching(0.19, 2)], 10, "frame_rate"),  # the most that counts, 0.3 s a second
        (rendered(), [rendered(fps=36)], 10, "frame_rate"),
        (SPHERE, [SPHERE | {"dropped_frames": 15}], 10, "frame_rate"),
        (SPHERE, [SPHERE | {"stall_s": 0.4}, SPHERE], 19, "stalling"),  # 0.3 s a stall: the 10th
    ],
)
def test_it_fires_once_and_holds_and_ends_within_15_s_of_calm(
    healthy, cycle, after_s, cause, headline
):
    faulty = cycle * (100 // len(cycle))
    fired, resolved = stutters(healthy, faulty + [healthy] * 40, scoring={"headline": headline})
    assert (fired.ts - CALM_S, fired.cause) == (after_s, cause)
    assert (resolved.reason, resolved.message) == ("recovered", "The picture is smooth again")
    assert 10 <= resolved.ts - CALM_S - 100 <= 15


@pytest.mark.parametrize(
    ("burst", "calm_s", "after_s", "cause"),
    [
        ([rendered(fps=30)] * 5, 15, 61, "frame_rate"),  # as the fourth burst begins
        ([rendered() | {"stall_s": 1}], 9, 51, "stalling"),  # 6 s are 5% of two minutes
    ],
)
def test_bursts_that_keep_coming_are_one_alert(burst, calm_s, after_s, cause):
    recorder = AlertRecorder().play([rendered()] * CALM_S + (burst + [rendered()] * calm_s) * 12)
    (fired,) = recorder.of("stutter")
    assert (fired.ts - CALM_S, fired.cause) == (after_s, cause)
    assert not recorder.leading().recovering
    assert " 0%" not in recorder.leading().message
    assert "has been frozen" not in recorder.leading().message
    assert recorder.play([rendered()] * 20).firing() == set()


def two_percent_missed():
    rng = random.Random(1)
    return [rendered(fps=sum(rng.random() > 0.02 for _ in range(72))) for _ in range(200)]


@pytest.mark.parametrize(
    "samples",
    [
        two_percent_missed(),
        ([hitching(0.15)] + [rendered()] * 59) * 3,
        [STALLED] * 5,
        [STALLED] * 90,
        [rendered() | {"duration_s": 30, "stall_s": 5}],
        ([rendered(fps=5)] * 8 + [rendered()] * 70) * 2,
        [rendered(fps=36, refresh_hz=36)] * 60,
        [PAUSED, {"state": "seeking"}] * 30,
    ],
    ids=["random", "rare", "freeze", "long freeze", "long sample", "loading", "chosen", "idle"],
)
def test_ordinary_play_and_a_single_freeze_are_no_stutter(samples):
    assert stutters(rendered(), samples + [rendered()] * 5) == []


def test_the_length_of_samples_does_not_matter():
    tenth = {"duration_s": 0.1}
    cycle = [STALLED | tenth] * 4 + [SPHERE | tenth] * 16
    (fired,) = stutters(SPHERE, cycle * 15)
    assert fired.ts - CALM_S == pytest.approx(19, abs=4)
    (fired,) = stutters(rendered(), [rendered(fps=36) | {"duration_s": 10}] * 3)
    assert fired.ts - CALM_S == 10


def test_a_share_between_the_limit_and_its_half_neither_fires_nor_resolves():
    slight = [rendered(fps=69.5)] * 100
    assert stutters(rendered(), slight) == []
    assert [a.status for a in stutters(rendered(), [rendered(fps=36)] * 15 + slight)] == ["firing"]


@pytest.mark.parametrize(
    ("game_fps", "why", "advice"),
    [
        (36, "the game makes only 36 fps", "Lower the game's graphics settings"),
        (72, "the game makes 72 fps, so the link or the decoder is slow", "Wi-Fi"),
    ],
)
def test_a_slow_game_is_told_from_a_slow_link(game_fps, why, advice):
    (alert,) = stutters(rendered(game_fps=72), [rendered(fps=36, game_fps=game_fps)] * 12)
    assert alert.message == (
        "The picture stutters, with 50% of its frames missed: "
        f"the frame rate went from 72 fps to 36 fps, and {why}"
    )
    assert advice in alert.advice


def test_a_drop_from_hitches_names_them():
    first = AlertRecorder().play([rendered()] * CALM_S + [hitching(0.19, 2)] * 9).alerts[0]
    assert (first.rule, first.cause) == ("drop", "frame_rate")
    assert ": the picture stops for up to 0.19 s at a time, and the frame rate" in first.message
