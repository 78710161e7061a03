import io

import pytest

from tests.support.headsets import samples_in
from tests.support.needs import shared
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping
from vrqoe.collectors.sample import Device, Remote

HEADER = (
    "Time Stamp,average_frame_rate,stale_frame_count,stale_frames_consecutive,"
    "average_prediction_milliseconds,display_refresh_rate\n"
)
SMOOTH, FROZEN, LOADING = (90, 0, 0, 35), (1, 90, 0, 70), (0, 0, 0, 0)


def recording(*rows):
    """Each row is frames, stale count, stale run and prediction; or a number of seconds to skip."""
    text, at_s = HEADER, 0
    for row in rows:
        at_s += row if isinstance(row, int) else 1
        if not isinstance(row, int):
            text += f"{1000 * at_s},{','.join(map(str, row))},90\n"
    return text


def seconds(*rows):
    return samples_in(recording(*rows))


def frozen_s(samples):
    return sum(sample.stall_s or 0 for sample in samples)


def read(text, source="", keep=()):
    context = LogContext(source, decoder=SampleDecoder(ColumnMapping(keep=keep)))
    return [sample for _, sample in read_log(io.BytesIO(text.encode()), context)]


def test_columns_are_read_by_name():
    first, second = samples_in(
        "Time Stamp,battery_level_percentage,average_frame_rate,display_refresh_rate,"
        "average_prediction_microseconds,eye_buffer_width,app_gpu_time_microseconds,"
        "spacewarped_frames_per_second,battery_temperature_celcius,power_level_state\n"
        "998,0,72,72,36000,1832,2500,0,0,0\n1996,23%,36,72,36000,1832,2500,36,44,1\n"
    )
    remote = Remote(fps=72, refresh_hz=72, latency_ms=36, render_ms=2.5)
    assert first.remote == second.remote == remote
    assert first.device == Device(throttled=False)
    assert second.device == Device(battery_ratio=0.23, temperature_c=44, throttled=True)


@pytest.mark.parametrize("text", ["", ",Level 2", ',"Hall, east', ",a,b"])
def test_a_marker_row_is_passed_over(text):
    assert len(samples_in(recording(SMOOTH) + f"1200,,,,,{text}\n2000,90,0,0,35,90\n")) == 2


@pytest.mark.parametrize(
    "launch",
    [
        [(1, 90, 0, 0)],
        [LOADING, LOADING, (2, 90, 0, 15)],
        [LOADING, (1, 40, 9, 0), (6, 90, 0, 20)],
        [LOADING, (30, 60, 150, 35)],
    ],
)
@pytest.mark.parametrize("before", [[], [SMOOTH, 40]])
def test_loading_at_a_launch_or_a_relaunch_is_no_stall(before, launch):
    samples = seconds(*before, *launch, (60, 30, 200, 40), SMOOTH)[len(before) // 2 :]
    assert [s.state for s in samples] == ["starting"] * len(launch) + ["playing"] * 2
    assert frozen_s(samples) == 0


def test_loading_with_no_gap_before_it_is_no_stall():
    samples = seconds(SMOOTH, SMOOTH, LOADING, LOADING, SMOOTH)
    assert [s.state for s in samples[2:]] == ["starting", "starting", "playing"]


@pytest.mark.parametrize(
    "resumption", [[(1, 20, 0, 200)], [(30, 5, 70, 35)], [(80, 0, 0, 35), (1, 25, 120, 200)]]
)
def test_the_part_of_a_second_after_a_break_is_no_play(resumption):
    samples = seconds(SMOOTH, 30, *resumption, (90, 30, 110, 40))
    assert "gap" in samples[1].flags
    assert (samples[-2].state, samples[-1].state, frozen_s(samples)) == ("starting", "playing", 0)


@pytest.mark.parametrize(
    ("rows", "stall_s", "gap_ms"),
    [
        ([(72, 18, 18, 35)], 0, 211.1),
        ([(36, 54, 54, 35)], 0.6, 611.1),
        ([(63, 27, 0, 35), (72, 18, 45, 35)], 0.5, 511.1),
        ([FROZEN, FROZEN, (45, 45, 225, 50)], 2.5, 2511.1),
        ([(54, 36, 0, 35), FROZEN, FROZEN, (72, 18, 234, 50)], 2.6, 2611.1),
    ],
    ids=["a hitch", "a freeze", "over two rows", "for seconds", "from and to mid-second"],
)
def test_a_run_of_missing_frames_is_one_wait(rows, stall_s, gap_ms):
    samples = seconds(SMOOTH, SMOOTH, *rows)
    assert frozen_s(samples) == pytest.approx(stall_s)
    assert samples[-1].remote.frame_gaps_ms == [gap_ms]


def test_a_hitch_in_every_second_is_never_taken_for_a_slow_app():
    samples = seconds(*[(30, 60, 2, 35)] * 9, *[(72, 18, 18, 35)] * 20)
    assert [s.remote.frame_gaps_ms for s in samples[9:]] == [[211.1]] * 20


def test_a_slow_app_has_no_stall_but_can_still_freeze():
    slow = [(30 - n % 4, 75, (9, 24, 36, 30)[n % 4], 55) for n in range(20)]
    assert frozen_s(seconds(*slow)) == 0
    assert frozen_s(seconds(*slow, (6, 87, 72, 60))) == pytest.approx(0.8, abs=0.1)


def test_a_followed_recording_that_stops_is_paused():
    reader = LogReader()
    items = [
        *reader.feed(recording(SMOOTH).encode()),
        *reader.flush_due_samples(2),
        *reader.flush_due_samples(6),
    ]
    assert [sample.state for _, sample in [*items, *reader.flush_due_samples(7)]] == [
        "playing",
        "paused",
    ]


def test_recordings_never_share_a_session():
    text = recording(*[SMOOTH] * 5)
    names = "a/metrics.csv", "b/metrics.csv", "a/org.example.tour#Main-20260102_030405.csv"
    told = [(s.session, s.content) for name in names for s in read(text, name)[:1]]
    assert told == [
        ("a/metrics", None),
        ("b/metrics", None),
        ("a/org.example.tour#Main-20260102_030405", "org.example.tour"),
    ]
    joined = [(s.session, s.state) for s in read(text + text, "both.csv")]
    assert joined == [("both", "playing")] * 5 + [("both", "ended")] + [("both-2", "playing")] * 5


def test_any_column_can_be_kept_as_a_label():
    text = "Time Stamp,average_frame_rate,Participant,cpu_level\n990,72,P07,3\n"
    (sample,) = read(text, keep=["Participant", "cpu_level"])
    assert sample.labels == {"Participant": "P07", "cpu_level": "3"}


def test_the_slow_recording_has_no_stall_while_it_is_steadily_slow():
    samples = samples_in(shared("headsets/ovr/RecRoom-20231018_181933.csv").read_text())
    assert frozen_s(samples[1003:]) == 0  # ten minutes at about 24 of 72, after its last loading
    assert samples[257].state == "stalled"  # one frame, and every refresh stale
