"""What version 2 tells besides the state: stalls between reports, start-up and visibility."""

import re

import pytest

from tests.support.cmcd import Collector, numbered, posted, seconds_in
from tests.support.scoring import score


def last_of(*script):
    return score(posted(numbered(*script)))[-1]


def totals(*script):
    """Stalls, and the seconds stalled, starting and played."""
    last = last_of(*script)
    found = last.stall_count, last.stall_s, last.startup_s or 0, last.played_s
    return pytest.approx(found, abs=0.001)


PLAYS = "e=t,sta=p"


@pytest.mark.parametrize("opening", [PLAYS, "e=ps,sta=p", "e=t"])
@pytest.mark.parametrize(
    ("told", "count", "stall_s"),
    [
        ("bs,bsd=(4000;v)", 1, 4),
        ("bsd=4000", 1, 4),
        ("bsd=(1000;v 4000;v 3000;v)", 3, 8),
        ("bsd=(2000;v 2000;v)", 2, 4),
        ("bsd=(2000;v 5000;a)", 2, 7),
        ("bsd=(2000;v 1960;a)", 1, 2),
        ("bsd=(4000;v 3500;v 3300;a 3800;a)", 2, 7.5),
        ("bsa=(2;v),bsda=(5000;v)", 2, 5),
    ],
)
def test_stalls_between_two_reports(opening, told, count, stall_s):
    timer = PLAYS if "sta" in opening else "e=t"
    script = (0, opening), (30, f"{timer},{told}"), (60, timer)
    assert totals(*script) == (count, stall_s, 0, 60 - stall_s)


def test_stalls_that_fit_no_interval_still_count():
    told = f"{PLAYS},bs,bsd=(1000;v 4000;v 3000;v)"
    for script in ([(0, told)], [(0, PLAYS), (1, PLAYS), (2, told)]):
        last = last_of(*script, (3, PLAYS))
        assert (last.stall_count, last.stall_s) == (3, pytest.approx(8))


@pytest.mark.parametrize("told", ["bs", "bsa=(1)"])
def test_a_stall_of_unknown_length_is_counted_and_flagged(told):
    last = last_of((0, PLAYS), (30, f"{PLAYS},{told}"), (60, PLAYS))
    assert (last.stall_count, "stalls_unknown" in last.flags) == (1, True)


@pytest.mark.parametrize("told", ["bs", "bs,bsd=(4000;v)", "bsd=(4020;v 3990;a)", "bsda=(4000)"])
def test_a_stall_that_the_states_showed_counts_once(told):
    stall = (0, "e=ps,sta=p"), (10, "e=ps,sta=r")
    assert totals(*stall, (14, "e=ps,sta=p"), (30, f"{PLAYS},{told}")) == (1, 4, 0, 26)
    between = (14, "e=ps,sta=p"), (28, "e=bc,sta=p")
    if told != "bs":
        assert totals(*stall, *between, (30, f"{PLAYS},{told}")) == (1, 4, 0, 26)
    at_once = last_of(*stall, (14, f"e=ps,sta=p,{told}"), (30, PLAYS))
    assert (at_once.stall_count, at_once.stall_s) == (1, pytest.approx(4, abs=0.03))


def test_a_seek_is_no_stall_whatever_it_raises():
    seek = (0, "e=ps,sta=p"), (10, "e=ps,sta=k"), (10.5, "e=ps,sta=r"), (12, "e=ps,sta=p")
    for told in ("bs", "bs,bsd=(1500)", "bs,bsd=(2000)"):
        assert totals(*seek, (30, f"{PLAYS},{told}")) == (0, 0, 0, 28)


def test_bsd_ends_a_stall_that_a_slow_timer_met():
    script = (0, PLAYS), (30, "e=t,sta=r,bs"), (60, f"{PLAYS},bs,bsd=(4000;v 2000;v)")
    assert totals(*script, (90, PLAYS)) == (2, 6, 0, 84)


def test_totals_of_before_the_first_report_are_not_stalls():
    lines = numbered(*((at, f"{PLAYS},bsa=(3),bsda=(9000)") for at in (0, 30, 60)))
    assert seconds_in("stalled", posted(lines[1:])) == 0


@pytest.mark.parametrize(
    ("script", "played_s"),
    [
        ([(0, f"{PLAYS},msd=2500")], 60),
        ([(0, "e=ps,sta=p"), (30, f"{PLAYS},msd=2500")], 60),
        ([(0, "e=t,sta=s"), (30, f"{PLAYS},msd=2500")], 57.5),
        ([(0, "e=ps,sta=s"), (1, "e=ps,sta=p,msd=2500")], 59),
        ([(0, "e=ps,sta=s"), (9, "e=ps,sta=p,msd=2500")], 51),
        ([(0, "e=ps,sta=s"), (2.5, "e=ps,sta=p,msd=2500"), (30, f"{PLAYS},msd=2500")], 57.5),
    ],
)
def test_msd_is_the_start_up(script, played_s):
    assert totals(*script, (60, PLAYS)) == (0, 0, 2.5, played_s)


def test_msd_on_a_request():
    script = (0, "bl=0,ot=v,su"), (3, "bl=2000,bs,msd=2500,ot=v,su"), (4, "bl=3000,ot=v")
    assert totals(*script) == (0, 0, 2.5, 1.5)


@pytest.mark.parametrize("state", [",sta=p", ""])
def test_time_in_the_background_is_not_watched(state):
    script = (0, "e=t"), (10, "e=b,bg"), (30, "e=t,bg,bsd=(4000)"), (45, "e=b"), (60, "e=t")
    assert totals(*((at, members + state) for at, members in script)) == (0, 0, 0, 25)


def test_a_selection_shows_sooner_at_double_speed():
    lines = numbered((0, f"{PLAYS},pr=2"), (2, f"{PLAYS},pr=2,bl=8000"), (10, f"{PLAYS},pr=2"))
    samples = posted([lines[0].replace("br=900", "br=300"), *lines[1:]])
    assert sum(s.duration_s for s in samples if s.video.bitrate_kbps == 300) == 2 + 8 / 2


def test_custom_keys_say_what_cmcd_cannot():
    keys = 'vrqoe-format="360",vrqoe-stereo=top_bottom,vrqoe-display="quest3"'
    collector = Collector()
    collector.post("\n".join(numbered((0, f"{PLAYS},{keys}"), (1, f'{PLAYS},vrqoe-format="cube"'))))
    last = collector.samples[-1]
    assert (last.format, last.stereo, last.display) == ("360", "top_bottom", "quest3")
    assert "'cube' is not one of" in collector.warnings.pop()


def test_a_signed_address_as_cid_loses_its_token():
    [sample] = posted(numbered((0, f'{PLAYS},cid="https://cdn.example/a.mpd?token=secret"')))
    assert sample.content == "https://cdn.example/a.mpd"


def test_a_retry_without_sn_does_not_count_its_stall_again():
    lines = [re.sub(r",sn=\d", "", line) for line in numbered((0, PLAYS), (9, f"{PLAYS},bsd=2000"))]
    assert seconds_in("stalled", posted(lines + lines[1:])) == 2


def test_a_time_in_seconds_is_read_with_a_warning():
    collector = Collector()
    collector.post(re.sub(r"(ts=\d{10})\d+", r"\1", "\n".join(numbered((0, PLAYS), (9, PLAYS)))))
    assert seconds_in("playing", collector.samples) == 9
    assert "plainly in seconds" in collector.warnings.pop()


@pytest.mark.parametrize("told", ["bsd=(4000;v)", "bs,bsd=4000", "bsd=(4000;v 3900;a)"])
@pytest.mark.parametrize("timer_at", [15, 60])
def test_a_bsd_that_each_kind_of_event_carries_counts_once(told, timer_at):
    stall = (0, "e=ps,sta=p"), (10, "e=ps,sta=r"), (14, f"e=ps,sta=p,{told}")
    again = (14.5, f"e=rr,{told}"), (timer_at, f"{PLAYS},{told}")
    assert totals(*stall, *again, (70, PLAYS)) == (1, 4, 0, 66)
    stateless = (0, "e=t"), (14, f"e=bc,{told}"), (timer_at, f"e=t,{told}"), (70, "e=t")
    assert totals(*stateless) == (1, 4, 0, 66)


def test_a_second_stall_of_the_same_length_still_counts():
    stall = (0, "e=ps,sta=p"), (10, "e=ps,sta=r"), (14, "e=ps,sta=p,bsd=4000")
    timers = (30, f"{PLAYS},bsd=4000"), (60, f"{PLAYS},bsd=4000")
    assert totals(*stall, *timers) == (2, 8, 0, 52)


@pytest.mark.parametrize("told", ["bsd=(4000;v)", "bs,bsd=(4000)"])
@pytest.mark.parametrize("state", ["", ",sta=p"])
def test_a_bsd_that_each_tracks_response_carries_counts_once(told, state):
    responses = (14, f"e=rr,ot=v,{told}"), (15, f"e=rr,ot=a,{told}")
    timers = (30, f"e=t{state},{told}"), (60, f"e=t{state}")
    assert totals((0, f"e=t{state}"), *responses, *timers) == (1, 4, 0, 56)
