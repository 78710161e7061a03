import io
import itertools
import random
import tracemalloc

import pytest

from tests.support.logs import EPOCH_S, PICTURE, as_csv, as_lines, items, samples
from tests.support.scoring import scorer
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.reader import LogReader


@pytest.fixture(params=[as_csv, as_lines])
def saved(request):
    return request.param


def at(times, **fields):
    return [PICTURE | {"ts": EPOCH_S + time} | fields for time in times]


def durations(text):
    return [sample.duration_s for sample in samples(text)]


def summaries(text):
    scoring, found = scorer(), []
    scoring.on_summary.append(found.append)
    for sample in samples(text):
        try:
            scoring.score(sample)
        except SampleError as error:
            found.append(error.reason)
    scoring.close()
    return [s if isinstance(s, str) else (s.played_s, s.stall_s) for s in found]


@pytest.mark.parametrize("rows", [3, 30])
@pytest.mark.parametrize("period_s", [0.1, 0.25, 0.75, 1.5, 2, 4, 30])
def test_steady_rows_last_as_long_as_they_are_apart(saved, period_s, rows, caplog):
    text = saved(at(period_s * n for n in range(rows)))
    assert durations(text) == pytest.approx([period_s] * rows, abs=1e-5)
    assert "duration_s" in caplog.text


@pytest.mark.parametrize("seed", range(20))
def test_jitter_and_gaps_around_a_second_change_nothing(seed, caplog):
    rng = random.Random(seed)
    times = [n + rng.uniform(-0.2, 0.2) for n in range(100) if n % 30 not in (3, 4, 5, 6, 20)]
    assert set(durations(as_csv(at(times)))) == {1}
    assert not caplog.text


@pytest.mark.parametrize("fields", [{"duration_s": 1.0}, {"duration_s": 1}, {"v": 1}])
def test_a_stated_second_and_a_recording_are_believed(saved, fields):
    assert durations(saved(at(range(0, 80, 4), **fields))) == [1] * 20


def test_rows_that_seq_shows_to_be_missing_are_a_gap():
    rows = [row | {"seq": 4 * n} for n, row in enumerate(at(range(0, 80, 4)))]
    assert durations(as_csv(rows)) == [1] * 20


def test_a_gap_among_segments_is_not_filled():
    assert durations(as_csv(at([*range(0, 40, 4), *range(60, 100, 4)]))) == [4] * 20


def test_each_session_has_its_own_spacing_and_the_rows_keep_their_order():
    rows = at(range(40), player="a") + at(range(0, 40, 4), player="b")
    rows.sort(key=lambda row: row["ts"])
    expected = [(row["player"], row["ts"], {"a": 1, "b": 4}[row["player"]]) for row in rows]
    assert [(s.player, s.ts, s.duration_s) for s in samples(as_csv(rows))] == expected


def test_the_spacing_may_change():
    assert durations(as_csv(at([*range(20), *range(23, 100, 4)]))) == [1] * 20 + [4] * 20


@pytest.mark.parametrize(("rows_a_step", "step_s"), [(4, 1), (60, 60)])
def test_a_clock_that_is_coarser_than_the_rows(rows_a_step, step_s):
    times = [n // rows_a_step * step_s for n in range(2, 12 * rows_a_step)]
    assert set(durations(as_csv(at(times)))) == {step_s / rows_a_step}


def test_unsteady_rows_are_warned_of(caplog):
    assert set(durations(as_csv(at(itertools.accumulate([0, 3, 9, 20, 2, 45, 5, 14, 30]))))) == {1}
    assert "Each row counts as 1 s; if that is wrong, add duration_s" in caplog.text


def test_a_live_log_holds_nothing_back_and_learns_after_three_steps():
    reader, found = LogReader(), []
    for row in at(range(0, 24, 4)):
        ((_, sample),) = reader.feed(as_lines([row]).encode())
        found.append(sample.duration_s)
    assert found == [1, 1, 1, 4, 4, 4]


def numbered(rows):
    return [row | {"seq": n, "buffer_s": n} for n, row in enumerate(rows)]


def without(name, rows):
    return [{key: value for key, value in row.items() if key != name} for row in rows]


LOGS = {
    "ts": without("seq", numbered(at(range(30)))),
    "seq": without("ts", numbered(at(range(30)))),
    "both": numbered(at(range(30))),
    "two rows": numbered(at(range(2))),
    "segments": without("seq", numbered(at(range(0, 120, 4)))),
    "shared ts": without("seq", numbered(at(n // 4 for n in range(80)))),
    "two players": [row | {"player": name} for row in numbered(at(range(30))) for name in "ab"],
}


@pytest.mark.parametrize("name", LOGS)
def test_newest_first_reads_as_oldest_first(saved, name, caplog):
    assert samples(saved(LOGS[name][::-1])) == sorted(
        samples(saved(LOGS[name])), key=lambda s: (s.buffer_s, s.player)
    )
    assert "newest first" in caplog.text


def test_shuffled_rows_are_sorted(caplog):
    rows = LOGS["both"]
    assert samples(as_csv(random.Random(1).sample(rows, 30))) == samples(as_csv(rows))
    assert "out of order" in caplog.text


def test_sorting_takes_no_memory():
    stream = io.BytesIO(as_lines([{"ts": EPOCH_S - n} for n in range(15_000)]).encode())
    tracemalloc.start()
    count = sum(1 for _ in read_log(stream))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 1_500_000) == (15_000, True)


@pytest.mark.parametrize("before", [3, 20])
def test_a_clock_that_steps_back_is_warned_of_and_keeps_the_order(before, caplog):
    times = [*range(before), *range(-3600, -3580)]
    assert [s.ts - EPOCH_S for s in samples(as_csv(at(times)))] == times
    assert f"line {before + 2}: ts steps back by {3599 + before} s" in caplog.text


def playback(first=0, count=30, clock=0, stalled=()):
    return [
        PICTURE
        | {"seq": n, "state": "stalled" if n in stalled else "playing"}
        | ({} if clock is None else {"ts": clock + n + 1})
        for n in range(first, first + count)
    ]


@pytest.mark.parametrize("clock", [0, None])
@pytest.mark.parametrize("stalled", [0, 1, 25])
def test_a_count_that_starts_again_and_differs_is_a_new_playback(saved, clock, stalled):
    rows = playback(clock=clock) + playback(clock=clock, stalled=[stalled]) + playback(clock=clock)
    assert summaries(saved(rows)) == [(30, 0), (29, float(stalled > 0)), (30, 0)]


def test_a_restart_in_a_log_that_began_in_mid_playback():
    assert summaries(as_csv(playback(first=500) + playback())) == [(30, 0), (30, 0)]


@pytest.mark.parametrize("clock", [0, None, EPOCH_S])
@pytest.mark.parametrize("again", [slice(0, 10), slice(12, 20), slice(0, 1)])
def test_a_retry_is_still_a_repeat(clock, again):
    rows = playback(clock=clock)
    found = summaries(as_csv(rows[:20] + rows[again] + rows[20:]))
    assert found == ["repeat"] * len(rows[again]) + [(30, 0)]


def segments(stalls, clock=True, **fields):
    ends = itertools.accumulate(4 + stall for stall in stalls)
    rows = [row | {"stall_s": stall} for row, stall in zip(at(ends, **fields), stalls, strict=True)]
    return rows if clock else without("ts", rows)


@pytest.mark.parametrize("fields", [{"duration_s": 4}, {}])
@pytest.mark.parametrize("stall_s", [2, 6])
def test_a_stall_beside_its_segment_is_added_to_it(saved, fields, stall_s):
    assert summaries(saved(segments([0] * 5 + [stall_s] + [0] * 14, **fields))) == [(80, stall_s)]


def test_a_long_stall_shows_what_the_later_ones_mean(caplog):
    assert summaries(as_csv(segments([0, 6, 0, 2], clock=False, duration_s=4))) == [(16, 8)]
    assert "line 3: duration_s leaves out stall_s" in caplog.text


def test_a_stall_within_its_interval_stays_there():
    rows = at(range(0, 80, 4))
    rows[12]["stall_s"] = 3
    assert summaries(as_csv(rows)) == [(77, 3)]


def test_a_stall_for_which_the_clock_has_no_room_is_refused():
    rows = at(range(3), duration_s=1)
    rows[2]["stall_s"] = 6
    assert "line 4: stall_s: longer than `duration_s`" in str(items(as_csv(rows))[2])


@pytest.mark.parametrize(
    ("step", "fields", "step_s"),
    [(1000, {}, 1), (250, {}, 0.25), (4000, {"duration_s": 4}, 4), (1e6, {}, 1)],
)
def test_a_clock_in_smaller_units_since_the_start(step, fields, step_s, caplog):
    found = samples(as_csv([PICTURE | fields | {"ts": step * n} for n in range(1, 5)]))
    assert [(s.ts, s.duration_s) for s in found] == [(step_s * n, step_s) for n in range(1, 5)]
    assert "seconds, and is read so" in caplog.text


def test_a_spreadsheet_counts_days():
    days = [46376 + (15 * 3600 + 4 * 60 + 5 + n) / 86400 for n in range(12)]
    written = [f"2026-12-20 15:04:{5 + n:02}" for n in range(12)]
    in_days, in_words = ([PICTURE | {"ts": ts} for ts in times] for times in (days, written))
    assert samples(as_csv(in_days)) == samples(as_csv(in_words))


@pytest.mark.parametrize(
    ("kbps", "size", "unit"),
    [
        (300_000, "640x360", "bps"),
        (1_000_000, "3840x1920", "bps"),
        (4.5, "1920x1080", "mbps"),
        (50, "7680x3840", "mbps"),
        (300, "640x360", None),
        (100, "1920x1080", None),
        (500, "7680x3840", None),
        (400_000, "3840x1920", None),
    ],
)
def test_a_bitrate_in_another_unit_is_warned_of(kbps, size, unit, caplog):
    (sample,) = samples(f"bitrate_kbps,resolution\n{kbps},{size}\n")
    assert sample.video.bitrate_kbps == kbps
    assert f"bitrate_{unit}" in caplog.text if unit else not caplog.text


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"duration_s": 1000}, "--column duration_s=duration_ms"),
        ({"stall_s": 0.6}, "If it is a running total"),
        ({"video.bitrate_kbps": 45}, "bitrate_mbps"),
        ({"stall_ms": 200}, "--column stall_ms=stall_ms converts it"),
    ],
)
def test_a_column_in_another_unit_or_sense_is_warned_of(saved, fields, warning, caplog):
    samples(saved(at(range(20), **fields)))
    assert warning in caplog.text


@pytest.mark.parametrize(("day", "decimals"), [(46_170, 5), (0, 5), (0, 12)])
@pytest.mark.parametrize("period_s", [1, 2])
def test_a_spreadsheets_days_in_few_decimals_or_without_a_date(day, decimals, period_s):
    times = [round(day + 0.5 + period_s * n / 86_400, decimals) for n in range(40)]
    assert durations(as_csv([PICTURE | {"ts": ts} for ts in times])) == [period_s] * 40
