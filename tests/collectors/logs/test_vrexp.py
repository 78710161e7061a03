import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import needs
from tests.support.scoring import score, stream
from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.logs.files import read_log

LEVELS = {"720": (1800, 1280, 720), "1080": (2700, 1920, 1080), "4K": (6000, 3840, 2160)}


def log_of(starts_s, level="720", tiles=2):
    return ["Zone, Tile_no, Seg_no, Reso, Elapsed"] + [
        f"Z{min(tile + 1, 3)}, {tile}, {number}, {level}, {start_s}"
        for number, start_s in enumerate(starts_s, 1)
        for tile in range(tiles)
    ]


def read(lines):
    return [item for _, item in read_log(io.BytesIO("\n".join(lines).encode()))]


def test_stalls_follow_the_buffer():
    # The buffer: 1, 1 - 0.5 + 1 = 1.5, 1.5 - 2 is 0.5 short, 1 - 0.25 + 1 = 1.75, 1.75 - 3.
    samples = read(log_of([0, 0.5, 2.5, 2.75, 5.75]))
    assert [sample.stall_s for sample in samples] == [0, 0, 0.5, 0, 1.25]
    last = score(samples)[-1]
    assert (last.stall_count, last.stall_s, last.played_s, last.startup_s) == (2, 1.75, 5, 0)


@pytest.mark.parametrize("name", ["http3", "http11_persistent"])
def test_real_logs_give_the_players_own_totals(name):
    summary = needs.shared(f"traces/vrexp_{name}.log").read_text()
    with needs.shared(f"traces/vrexp_{name}-segment.csv").open("rb") as file:
        samples = [item for _, item in read_log(file)]
    last = score(samples)[-1]
    assert last.stall_s == pytest.approx(float(re.search(r"stall: (\S+)", summary)[1]), abs=1e-6)
    assert last.played_s == pytest.approx(60)
    in_zone_2 = [tile for sample in samples for tile in sample.tiles if tile.zone == 2]
    sharpest = sum(round(tile.bitrate_kbps / tile.share) == 6000 for tile in in_zone_2)
    assert f"tiles_4k_z2: {sharpest}\n" in summary


@given(st.sampled_from(sorted(LEVELS)), st.integers(1, 200))
def test_tiles_of_one_level_score_as_that_whole_sphere(level, tiles):
    whole = {"format": "360", "codec": "hevc", "fps": 30, "video": stream(*LEVELS[level])}
    pooled = score(read(log_of([0], level, tiles)))[0]
    assert pooled.video_mos == pytest.approx(score([whole])[0].video_mos, abs=1e-9)


@pytest.mark.parametrize(
    ("row", "field"),
    [
        ("Z9, 5, 2, 720, 2", "Zone"),
        ("Z1, 5, 2, 8K, 2", "Reso"),
        ("Z1, 5, 3, 720, nan", "Elapsed"),
        ("Z1, 5, 999, 720, 2", "Seg_no"),
    ],
)
def test_a_bad_row_costs_nothing_else(row, field):
    lines = log_of([0, 2, 3])
    items = read([*lines[:4], row, *lines[4:]])
    (error,) = (item for item in items if isinstance(item, SampleError))
    assert (error.line, error.field) == (5, field)
    assert [item for item in items if item is not error] == read(lines)


def test_a_second_playback_in_the_file_is_a_second_session():
    estimates = score(read(log_of([0, 3]) + log_of([0, 0.5])))
    assert [(e.seq, e.stall_s) for e in estimates] == [(0, 0), (1, 2), (2, 2), (0, 0), (1, 0)]


def test_a_missing_segment_is_a_gap_and_no_stall():
    lines = log_of([0, 0.9, 1.8])
    last = score(read(lines[:3] + lines[5:]))[-1]
    assert (last.stall_s, "gap" in last.flags) == (0, True)


def test_a_missing_column_is_named():
    with pytest.raises(InputError, match="no column 'Elapsed'"):
        read(["Zone, Tile_no, Seg_no, Reso", "Z1, 0, 1, 720"])
