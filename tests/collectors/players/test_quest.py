import json
import time
from datetime import UTC, datetime
from itertools import accumulate, pairwise
from statistics import fmean

import pytest

from tests.support.headsets import samples_in, vrapi
from tests.support.logs import items
from tests.support.needs import shared
from tests.support.scoring import scorer
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.sample import Device, Remote

STARTS = {
    "threadtime": "06-14 22:00:3{}.011  2072 10406 I VrApi   : ",
    "time": "06-14 22:00:3{}.011 I/VrApi   ( 2072): ",
    "long": "\n[ 06-14 22:00:3{}.011  2072:10406 I/VrApi    ]\n",
    "uid": "06-14 22:00:3{}.011 10123  2072 10406 I VrApi   : ",
    "time, uid": "06-14 22:00:3{}.011 I/VrApi   (10123: 2072): ",
    "year, usec, zone": "2024-06-14 22:00:3{}.011000 +0200  2072 10406 I VrApi   : ",
    "epoch": "         171839523{}.011  2072 10406 I VrApi   : ",
    "color": "\x1b[38;5;40m06-14 22:00:3{}.011  2072 10406 I VrApi   : ",
    "studio": "2024-06-14 22:00:3{}.011  2072-10406 VrApi      com.example.app      I  ",
    "old studio": "2024-06-14 22:00:3{}.011 2072-10406/com.example.app I/VrApi: ",
    "old studio, no app": "06-14 22:00:3{}.011 2072-10406/? I/VrApi: ",
    "unity": "2024/06/14 22:00:3{}.011 2072 10406 Info VrApi ",
    "unity, another level": "2024/06/14 22:00:3{}.011\t2072\t10406\tVerbose\tVrApi\t",
    "unity, no thread": "2024/06/14 22:00:3{}.011 2072 Info VrApi ",
    "no tag, studio": "2024-06-14 22:00:3{}.011  2072-10406  com.example.app  I  ",
    "quoted in a report": "> 2024-06-14T22:00:3{}.011 2072-10406/? I/VrApi: ",
    "monotonic": "   52{}.011  2072 10406 I VrApi   : ",
    "brief": "I/VrApi   ( 2072): ",
    "process": "I( 2072) ",
    "thread": "I( 2072:10406) ",
    "tag": "I/VrApi   : ",
    "raw": "",
}


def line(second, message, pid=2072):
    return f"{1_718_395_200 + second:.3f} {pid} 1 I VrApi   : {message}\n"


@pytest.mark.parametrize("name", STARTS)
def test_every_format_of_logcat_is_read(name):
    lines = [STARTS[name].format(second) + vrapi("82/90") for second in range(3)]
    samples = samples_in("\r\n".join(["--------- beginning of main", *lines]))
    remote = Remote(fps=82, refresh_hz=90, latency_ms=32, render_ms=4.5)
    assert [s.remote for s in samples] == [remote] * 3
    assert {s.session for s in samples} == {"app" if name in ("tag", "raw") else "pid-2072"}
    assert samples[0].content == ("com.example.app" if name.endswith("studio") else None)
    if name in ("year, usec, zone", "epoch"):
        assert samples[0].ts == datetime(2024, 6, 14, 20, 0, 30, 11_000, UTC).timestamp()
    elif name in list(STARTS)[:16]:
        assert time.localtime(samples[2].ts)[1:6] == (6, 14, 22, 0, 32)


def test_an_old_line_keeps_its_time_and_is_never_of_the_future():
    for days in (0.01, 200, 360):
        then = time.time() - days * 86_400
        start = time.strftime("%m-%d %H:%M:%S.000 1 1 I VrApi   : ", time.localtime(then))
        assert samples_in(start + vrapi())[0].ts == pytest.approx(then, abs=3601)


@pytest.mark.parametrize(
    ("messages", "fps", "stall_s"),
    [
        ([vrapi("45/90")], 45, None),
        ([vrapi("45/90"), "ASW=90, Type=App E=0.022/0.271,D=0.000/0.000"], 90, None),
        ([vrapi("20/90"), "ASW=90, Type=App E=0.022/0.271,D=0.000/0.000"], 40, None),
        ([vrapi("45/90", stale_run=45)], 90, 0.5),
        ([vrapi("90/90", stale_run=90)], 90, None),  # every frame comes, a refresh late
        ([vrapi("45/90"), "ASW=90, Type=Phase E=0.022/0.271,D=0.000/0.000"], 45, None),
        ([vrapi("0/90", stale_run=90)], None, 1),
        (["FPS=72,Prd=45ms,Tear=0,Early=0,Stale=0"], 72, None),
    ],
)
def test_what_a_second_means(messages, fps, stall_s):
    _, sample = samples_in(line(0, vrapi()) + "".join(line(1, message) for message in messages))
    assert (sample.remote.fps, sample.stall_s) == (fps, stall_s)


def test_under_link_the_latency_is_unknown_and_the_app_is_not_native():
    (sample,) = samples_in(line(0, vrapi(prediction_ms=0)))
    assert (sample.remote.latency_ms, sample.flags) == (None, ())


def test_several_long_runs_in_a_second_are_each_a_gap():
    (sample,) = samples_in(line(0, "FPS=46/72,Prd=40ms,Stale=26,Stale2/5/10/max=0/0/2/14"))
    assert sample.remote.frame_gaps_ms == [208.3, 180.6]  # 15 and 13 refreshes


def lines_for(intervals_s, hz):
    """What a compositor would count, if frames came at these intervals."""
    fresh, run = {round(at_s * hz) for at_s in accumulate(intervals_s)}, 0
    for second in range(max(fresh) // hz):
        frames = longest = 0
        for refresh in range(second * hz + 1, (second + 1) * hz + 1):
            if refresh in fresh:
                frames, longest, run = frames + 1, max(longest, run), 0
            else:
                run += 1
        yield line(second, vrapi(f"{frames}/{hz}", longest, stale=hz - frames))


@pytest.mark.parametrize("fps", [72, 36, 24])
@pytest.mark.parametrize("freeze_s", [0.4, 1.3, 3.4])
def test_a_freeze_is_one_stall_wherever_it_falls_in_the_second(fps, freeze_s):
    intervals_s = ([1 / fps] * (5 * fps + 3) + [freeze_s]) * 10 + [1 / fps] * 2 * fps
    samples = samples_in("".join(lines_for(intervals_s, 72)))
    assert sum(bool(b.stall_s) and a.state != "stalled" for a, b in pairwise(samples)) == 10
    assert sum(s.stall_s or 0 for s in samples) == pytest.approx(10 * freeze_s, rel=0.25)


@pytest.mark.parametrize(("stale", "state"), [(5, "starting"), (80, "playing")])
def test_a_first_line_is_slow_play_only_if_it_covers_its_second(stale, state):
    assert samples_in(line(0, vrapi("10/90", stale=stale)))[0].state == state


def test_heat_is_read_from_the_log():
    samples = samples_in(line(0, vrapi()) + line(1, vrapi(power_level=1)) + line(2, "FPS=72,Prd=9"))
    assert [s.device.throttled for s in samples] == [False, True, None]
    assert samples[0].device == Device(temperature_c=33, throttled=False)


def test_spacewarp_belongs_to_its_own_process_and_second():
    lines = [line(0, vrapi("45/90"), 1), line(0, vrapi("45/90"), 2), line(0, "ASW=90, Type=App", 1)]
    samples = samples_in("".join([*lines, line(1, vrapi("45/90"), 1)]))
    rates = [(s.session, s.remote.fps) for s in samples]
    assert rates == [("pid-1", 90), ("pid-2", 45), ("pid-1", 45)]


@pytest.mark.parametrize("shell_delay_s", [-0.01, 0.01, 0.5])
@pytest.mark.parametrize(
    ("fps", "game_ms", "shell_ms"), [(20, 40, 0.3), (90, 0.9, 0.3), (82, 0, 0.3), (40, 2, 1.4)]
)
def test_the_system_shell_is_not_scored_beside_an_app(fps, game_ms, shell_ms, shell_delay_s):
    lines = [line(n, vrapi(f"{fps}/90", stale=90 - fps, app_ms=game_ms), 7) for n in range(5)]
    lines += [line(n + shell_delay_s, vrapi(app_ms=shell_ms), 8) for n in range(8)]
    sessions = [s.session for s in samples_in("".join(sorted(lines)))]
    assert sessions == ["pid-7"] * 5 + ["pid-8"] * 3


def test_the_shell_does_not_stand_in_for_an_app_that_freezes():
    game = [vrapi(app_ms=8)] * 5 + [vrapi("0/90", stale=90, app_ms=0)] * 20
    shell = [vrapi(app_ms=0.3)] * 3 + [vrapi("75/90", app_ms=0.3)] + [vrapi(app_ms=0.3)] * 21
    lines = [line(n, game[n], 7) + line(n + 0.01, shell[n], 8) for n in range(25)]
    assert {s.session for s in samples_in("".join(lines))} == {"pid-7"}


def test_an_app_that_starts_over_the_shell_ends_the_shells_session():
    lines = [line(n, vrapi(app_ms=0.3), 8) for n in range(4)] + [line(1.5, vrapi(), 7)]
    samples = samples_in("".join(sorted([*lines, line(2.5, vrapi(), 7)])))
    assert [s.state for s in samples if s.session == "pid-8"] == ["playing", "playing", "ended"]


@pytest.mark.parametrize("later_s", [8, 300])
def test_a_relaunch_pauses_the_old_process(later_s):
    samples = samples_in(line(0, vrapi(), 1) + line(later_s, vrapi(), 2))
    told = [(s.session, s.state) for s in samples]
    assert told == [("pid-1", "playing"), ("pid-1", "paused"), ("pid-2", "playing")]


@pytest.mark.parametrize(("indent", "count"), [(2, 3), (None, 3), (2, 900), (None, 900)])
def test_android_studios_export_is_read(indent, count):
    def message(second, text):
        at = {"seconds": 1_718_395_200 + second, "nanos": 250_000_000}
        header = {"pid": 41, "applicationId": "org.example.tour", "timestamp": at}
        return {"header": header, "message": text}

    messages = [message(0, "hello"), *(message(n, vrapi("60/90")) for n in range(count))]
    export = {"metadata": {"device": {"physicalDevice": {}}}, "logcatMessages": messages}
    samples = samples_in(json.dumps(export, indent=indent).replace("=", "\\u003d"))
    assert [s.ts for s in samples] == [1_718_395_200.25 + n for n in range(count)]
    assert {(s.session, s.content, s.remote.fps) for s in samples} == {
        ("pid-41", "org.example.tour", 60)
    }


def test_a_time_that_cannot_be_read_is_pointed_out(caplog):
    assert len(samples_in(f"14 Jun 22:00:30 VrApi {vrapi()}\n" * 3)) == 3
    assert caplog.text.count("cannot read the time in '14 Jun 22:00:30 VrApi '") == 1


@pytest.mark.parametrize(
    "log",
    [
        "%s\n",
        "06-14 22:00:30.011  20 21 I PxrMetric: %s\n",
        '{"logcatMessages":[{"message":"%s"}]}',
    ],
)
def test_a_picos_log_is_named(log):
    with pytest.raises(InputError, match="a Pico's log"):
        samples_in(log % "FPS=70/72,MTP=41.00ms,AppSW=off,FrmLate=2")


def test_each_process_is_a_session_and_other_lines_are_passed_over():
    noise = "06-14 22:00:33.011  1 1 D Other   : {}\n" * 150
    lines = [line(0, vrapi("72/72"), 1), line(0.1, vrapi("30/72"), 2), line(1, vrapi("71/72"), 1)]
    seen = [(s.session, s.remote.fps) for s in samples_in(noise + "".join(lines))]
    assert seen == [("pid-1", 72), ("pid-2", 30), ("pid-1", 71)]


def test_a_headset_put_down_is_paused_and_then_there_is_a_gap():
    reader = LogReader()
    items = [
        *reader.feed(line(0, vrapi()).encode()),
        *reader.flush_due_samples(0.2),
        *reader.flush_due_samples(6),
    ]
    items += [*reader.feed(line(20, vrapi()).encode()), *reader.flush_due_samples(0.2)]
    assert [(s.state, s.flags, s.stall_s) for _, s in items] == [
        ("playing", ("native",), None),
        ("paused", ("native",), None),
        ("playing", ("gap", "native"), None),
    ]


def test_the_recording_gives_its_totals():
    samples = samples_in(shared("headsets/quest_vrapi_native.log").read_text())
    rates = [s.remote.fps for s in samples]
    assert (len(rates), round(fmean(rates), 2), min(rates)) == (2683, 89.87, 23)
    assert {(s.session, s.remote.refresh_hz, s.stall_s) for s in samples} == {
        ("pid-2072", 90, None)
    }
    steps = [round(b.ts - a.ts, 1) for a, b in pairwise(samples)]
    assert sorted(step for step in steps if step > 2) == [3.5, 296.5]


def test_the_healthy_recording_scores_well_and_raises_no_alert():
    scoring, alerts, summaries = scorer(), [], []
    scoring.on_alert.append(alerts.append)
    scoring.on_summary.append(summaries.append)
    samples = samples_in(shared("headsets/quest_vrapi_native.log").read_text())
    estimates = [scoring.score(sample) for sample in samples]
    scoring.close()
    assert all("picture_assumed" in e.flags for e in estimates)
    assert min(e.mos for e in estimates) > 4.5
    assert alerts == []
    assert [summary.startup_s for summary in summaries] == [1, 1]  # around the long gap


@pytest.mark.parametrize("message", ["FPS=60/72,New=1,Prd=38ms", "FPS=60/72, Prd=38ms, Stale=0"])
def test_a_new_key_or_a_space_costs_nothing(message):
    assert samples_in(line(0, message))[0].remote == Remote(fps=60, refresh_hz=72, latency_ms=38)


def test_the_old_lines_of_a_second_run_of_logcat_are_repeats():
    found = items("".join(line(s, "FPS=72/72,Prd=38ms") for s in (0, 1, 2, 1, 2, 3)))
    told = [getattr(item, "reason", None) or item.ts % 10 for item in found]
    assert told == [0, 1, 2, "repeat", "repeat", 3]


def test_a_log_without_statistics_says_what_to_do():
    (error,) = items("06-14 22:00:30.011  2072 10406 I Unity   : started\n")
    assert "adb logcat -s VrApi" in str(error)
