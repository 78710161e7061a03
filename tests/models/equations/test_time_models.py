"""`mos` and `session_mos`. A story is a list of (quality, seconds); None is a freeze."""

import math
import random

import pytest

from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations import remembered, rolling
from vrqoe.models.records import zeroed_record_array

NOW, LATER = (
    Coefficients().for_model(rolling.Coefficients),
    Coefficients().for_model(remembered.Coefficients),
)


def mos(story, c=NOW):
    (state,) = zeroed_record_array(rolling.RollingMosState, 1)
    for quality, seconds in story:
        if quality:
            rolling.record_playback(c, state, quality, seconds, 15.0)
        else:
            (rolling.record_freeze if state.weight else rolling.record_startup_wait)(
                c, state, seconds
            )
    return rolling.current_mos(c, state)


def session_mos(story, c=LATER):
    (state,) = zeroed_record_array(remembered.SessionMosState, 1)
    for quality, seconds in story:
        if quality:
            remembered.record_playback(c, state, quality, seconds)
        else:
            (remembered.record_freeze if state.weight else remembered.record_startup_wait)(
                c, state, seconds
            )
    return remembered.session_mos(c, state)


def random_story(draw):
    parts = [(draw.choice([None, draw.uniform(1, 5)]), 10 ** draw.uniform(-2, 2)) for _ in range(9)]
    return [*parts[:4], (3.0, 1.0), *parts[4:]]


either = pytest.mark.parametrize("score", [mos, session_mos])


def test_a_freeze_by_hand():
    c = NOW._replace(patience_s=2, shock=0.3, grudge=0.2)
    assert mos([(4, 10), (None, 6)], c) == pytest.approx(1 + 3 / math.sqrt(4))
    c = LATER._replace(stall_count=0.1, stall_ratio=0.6, notice_s=0.1)
    assert session_mos([(4, 30), (None, 10), (4, 30)], c) == pytest.approx(1 + 3 / 1.2)


def test_late_seconds_weigh_more_by_hand():
    # The weight is 1 + 2t over t from 0 to 1, so the halves weigh 0.75 and 1.25.
    c = LATER._replace(poor_weight=0, late_weight=1, late_power=1)
    assert session_mos([(2, 50), (4, 50)], c) == pytest.approx((0.75 * 2 + 1.25 * 4) / 2)


@either
@pytest.mark.parametrize("seconds", [0.1, 1, 36000])
def test_steady_playback_scores_its_picture(score, seconds):
    assert score([(4.22, seconds)]) == pytest.approx(4.22)


@either
def test_a_blink_costs_next_to_nothing(score):
    assert score([(None, 0.1), (4.22, 1)]) >= 4.17
    assert score([(4.22, 1), (None, 0.05)]) >= 4.17


def test_a_long_freeze_spoils_the_best_picture_and_is_forgiven():
    assert mos([(5, 60), (None, 30)]) < 2.4
    assert mos([(5, 60), (None, 30), (5, 60)]) > 4.9
    assert session_mos([(5, 60), (None, 3600)]) < 1.3


def test_a_long_session_is_judged_by_its_rate_of_stalls():
    assert session_mos([(4.2, 3600), (None, 5)] * 10) > 4.1
    each_minute = [(4.2, 60), (None, 2)]
    assert session_mos(each_minute * 600) == pytest.approx(session_mos(each_minute * 5))
    assert 2.5 < session_mos([(1.5, 18000), (4.5, 18000)]) < 3.3


@either
@pytest.mark.parametrize("seed", range(10))
def test_cutting_playback_into_samples_changes_nothing(score, seed):
    story = random_story(random.Random(seed))
    cut = [(quality, seconds * part) for quality, seconds in story for part in (0.1, 0.6, 0.3)]
    assert score(cut) == pytest.approx(score(story), abs=1e-9)


@either
@pytest.mark.parametrize("seed", range(10))
def test_a_shorter_stall_or_a_better_picture_never_scores_lower(score, seed):
    story = random_story(random.Random(seed))
    for place, (quality, seconds) in enumerate(story):
        better = (min(quality + 0.3, 5), seconds) if quality else (None, seconds * 0.9)
        assert score([*story[:place], better, *story[place + 1 :]]) >= score(story) - 1e-12
