import math
import random
import re

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cmcd import Collector, events, posted, seconds_in, stamp
from tests.support.scoring import sample, score
from vrqoe.collectors.players.cmcd.registry import MAX_PLAYBACKS

STALLING = ((0, "s"), (0.2, "r"), (0.7, "p", "br=2400"), (5.25, "r"), (7.75, "p"), (12, "e"))


def totals(samples):
    last = score(samples)[-1]
    return last.stall_count, last.stall_s, last.startup_s, last.played_s


def runs(samples):
    """Seconds played at each bitrate, in order."""
    found = []
    for played in (s for s in samples if s.state == "playing" and s.duration_s):
        if not found or found[-1][0] != played.video.bitrate_kbps:
            found.append([played.video.bitrate_kbps, 0])
        found[-1][1] = round(found[-1][1] + played.duration_s, 3)
    return found


@pytest.mark.parametrize("timer_s", [1, 4, 0])
def test_a_stall_is_exact_whatever_the_timer(timer_s):
    samples = posted(events(*STALLING, timer_s=timer_s))
    assert totals(samples) == pytest.approx((1, 2.5, 0.7, 8.8))
    last = score(samples)[-1]
    assert (last.player, last.session, last.state) == ("browser", "a", "ended")
    assert last.flags == ("resolution_assumed",)
    assert last.loss.stalling > 0


@pytest.mark.parametrize("between", ["kr", "kw", "kar", "akr", "a", "w"])
def test_seeks_and_pauses_are_not_stalls(between):
    steps = [(3 + place, state) for place, state in enumerate(between)]
    samples = posted(events((0, "p", "br=900"), *steps, (8, "p"), (10, "e")))
    assert totals(samples) == pytest.approx((0, 0, 0, 5))


def test_a_wait_shorter_than_a_frame_is_no_stall():
    steps = (0, "p", "br=900"), (2.5, "r"), (2.504, "p"), (3.5, "r"), (3.6, "p"), (5, "e")
    assert totals(posted(events(*steps))) == pytest.approx((1, 0.1, 0, 4.9))


def test_preloading_is_not_start_up():
    assert totals(posted(events((0, "d"), (9, "s"), (10, "p"), (11, "q")))) == pytest.approx(
        (0, 0, 1, 1)
    )


def test_the_stale_state_of_a_response_is_ignored():
    lines = events((0, "p"), (2, "r"), (3, "p"), (4, "p"), (9, "e"), timer_s=0)
    lines[3] = f'e=rr,sid="a",sn=3,sta=r,ts={stamp(2.5)}'
    assert totals(posted(lines)) == pytest.approx((1, 1, 0, 8))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("numbered", [True, False])
def test_retries_in_any_order_change_nothing(seed, numbered):
    lines = [line if numbered else re.sub(r",sn=\d+", "", line) for line in events(*STALLING)]
    retried = lines * 3
    random.Random(seed).shuffle(retried)
    assert posted(retried) == posted(lines)


def test_a_repeat_long_after_is_counted_and_dropped():
    collector, lines = Collector(), events(*STALLING)
    collector.post("\n".join(lines))
    before = list(collector.samples)
    collector.post("\n".join(lines), now=100)
    collector.playbacks.finish()
    assert collector.samples == before
    assert [error.reason for error in collector.errors] == ["repeat"] * len(lines)


def test_a_lost_report_is_awaited_and_then_flagged():
    collector = Collector()
    collector.post("\n".join(line for line in events(*STALLING) if ",sn=8," not in line))
    collector.playbacks.flush_due_samples(4)
    assert seconds_in("stalled", collector.samples) == 0
    collector.playbacks.flush_due_samples(6)
    last = score(collector.samples)[-1]
    assert last.stall_s == pytest.approx(1.75)  # from the first timer that told of it
    assert "gap" in last.flags


def test_an_open_stall_grows_with_each_report_and_stops_with_the_page():
    collector, seen = Collector(), []
    for line in events((0, "p", "br=900"), (2.5, "r"), (6, "r")):
        collector.post(line)
        seen.append(seconds_in("stalled", collector.samples))
    assert seen == pytest.approx([0, 0, 0, 0, 0, 1.5, 2.5, 3.5, 3.5])
    before = list(collector.samples)
    for now in (2, 30, 601):
        collector.playbacks.flush_due_samples(now)
    assert collector.samples == before
    assert len(collector.playbacks) == 0


def test_without_a_timer_the_state_shows_at_once_and_the_user_is_told():
    collector, lines = Collector(), events((0, "p"), (3, "r"), (20, "p"), timer_s=0)
    collector.post("\n".join(lines[:2]))
    assert collector.samples[-1].state == "stalled"
    collector.post(lines[2])
    assert "interval of 1" in collector.warnings.pop()


def test_timers_after_the_end_add_nothing_and_a_replay_is_a_new_playback():
    script = ((0, "p", "br=900"), (2, "e"), (9, "k"), (9.5, "p"), (12.5, "e"))
    ends = [e for e in score(posted(events(*script))) if e.state == "ended"]
    assert [(e.played_s, e.startup_s) for e in ends] == [(2, 0), (3, 0.5)]
    assert posted(events((0, "e"), (5, "e"))) == []


def test_a_reloaded_page_may_keep_its_sid():
    first = events((0, "p"), (4, "p"))
    second = events((6, "s"), (7, "p"), (9, "e"), timer_s=0)
    assert [e.played_s for e in score(posted(first + second)) if e.state == "ended"] == [4, 2]


@pytest.mark.parametrize("step_s", [300, 86_400, -300, -86_400])
def test_sleep_or_a_clock_that_is_set_is_not_time_watched(step_s):
    times = [0, 1, 2, *(step_s + at for at in (3, 4, 5))]
    lines = [f'e=t,sid="a",sn={sn},sta=p,ts={stamp(at)}' for sn, at in enumerate(times)]
    assert seconds_in("playing", posted(lines)) == 4


def test_a_selection_shows_when_the_buffer_has_played_out():
    script = ((0, "p", "br=600"), (2, "p", "bl=3500,br=1800,pb=1800"), (3, "a"), (7, "p"))
    assert runs(posted(events(*script, (12, "e")))) == [[600, 5.5], [1800, 2.5]]


def test_a_seek_shows_the_selection_at_once():
    script = ((0, "p", "br=600"), (2, "p", "bl=9000,br=1800"), (3, "k"), (4, "p"), (6, "e"))
    assert runs(posted(events(*script))) == [[600, 3], [1800, 2]]


def test_pb_is_used_once_it_differs_from_br():
    script = ((0, "p", "br=1800,pb=600,bl=500"), (4, "p", "br=1800,pb=1800"), (6, "e"))
    assert runs(posted(events(*script))) == [[600, 4], [1800, 2]]


def test_dropped_frames_are_differences():
    script = ((0, "p", "dfa=40"), (1, "p", "dfa=43"), (2, "p", "dfa=50"), (4, "e"))
    assert sum(s.dropped_frames or 0 for s in posted(events(*script))) == 10


def test_without_sid_clients_stay_apart_and_the_user_is_told():
    collector = Collector()
    for line in events(*STALLING):
        for client in ("one", "other"):
            collector.post(line.replace('sid="a",', ""), client=client)
    ends = [e for e in score(collector.samples) if e.state == "ended"]
    assert [e.stall_s for e in ends] == pytest.approx([2.5, 2.5])
    assert "enabledKeys" in collector.warnings.pop()


def test_without_a_state_stalls_are_unknown():
    last = score(posted(re.sub(",sta=.", "", line) for line in events(*STALLING)))[-1]
    assert "stalls_unknown" in last.flags
    assert 1 <= last.mos <= 5


def test_without_a_state_bsd_gives_the_stall():
    lines = events((0, "p", "br=900"), (8, "p", "bsd=(2300)"), (10, "p"))
    assert totals(posted(re.sub(",sta=.", "", line) for line in lines))[:2] == pytest.approx(
        (1, 2.3)
    )


def test_stalls_seen_only_by_a_timer_are_flagged():
    lines = [line.replace("e=ps", "e=t") for line in events(*STALLING)]
    assert "stalls_unknown" in score(posted(lines))[-1].flags


def test_state_is_capped():
    collector = Collector()
    body = "\n".join(f'br=900,e=t,sid="{n}",sn=7,sta=p' for n in range(MAX_PLAYBACKS + 500))
    collector.post(body)
    assert len(collector.playbacks) == MAX_PLAYBACKS
    assert len(collector.samples) == 500  # what was held for a forgotten one is not lost


def test_reports_behind_a_missing_one_are_capped():
    collector = Collector()
    lines = events((0, "p"), (400, "p"))
    collector.post("\n".join(lines[:1] + lines[2:]))
    assert seconds_in("playing", collector.samples) == 400


NUMBERS = st.sampled_from(["0", "1", "400", "2500", "3600000", "99999999", "-1", "NaN", "0.5"])
MEMBERS = st.fixed_dictionaries(
    {},
    optional=dict.fromkeys(("bl", "br", "pb", "mtp", "d", "bsd", "dfa"), NUMBERS)
    | dict.fromkeys(("bs", "su"), st.just("?1"))
    | {
        "e": st.sampled_from(["ps", "t", "rr"]),
        "sta": st.sampled_from("spkrwadefx"),
        "ot": st.sampled_from("vam"),
        "sn": st.integers(0, 12),
        "ts": st.integers(0, 20_000) | st.sampled_from([500_000, stamp(0), 10**14]),
    },
)


@given(st.lists(MEMBERS, max_size=25))
def test_any_reports_give_valid_samples_and_finite_scores(reports):
    collector = Collector()
    for now, members in enumerate(reports):
        collector.post(",".join(['sid="a"', *(f"{k}={v}" for k, v in members.items())]), now)
    collector.playbacks.finish()
    for built in collector.samples:
        assert sample(msgspec.to_builtins(built)) == built
    for estimate in score(collector.samples):
        assert math.isfinite(estimate.stall_s + estimate.played_s + (estimate.mos or 0))
