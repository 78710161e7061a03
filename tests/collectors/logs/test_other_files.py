"""Workbooks, Parquet, and the input of itu-p1203."""

import io
import json
import os
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pandas as pd
import pytest

from tests.support.logs import EPOCH_S, PICTURE, as_lines, items, samples
from vrqoe.collectors.errors import InputError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.sample import Audio, Display, Sample, Stream, Tile

START = datetime.fromisoformat("2026-12-20 15:04:05")
HEADER = ["Player", "ts", "Bitrate (kbps)", "Resolution"]
ROWS = [[7, START + timedelta(seconds=n), 2500.125, "1280x720"] for n in range(3)]
VIDEO = Stream(2500.125, 1280, 720)
EXPECTED = [Sample("7", ts=START.timestamp() + n, video=VIDEO) for n in range(3)]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def test_a_sheet_reads_as_its_csv():
    assert samples(workbook(notes=[["By Ann"]], log=[["Study"], [], HEADER, *ROWS])) == EXPECTED


def test_sheets_are_kept_apart_and_an_error_names_its_row():
    *found, error = items(workbook(p1=[HEADER, *ROWS], p2=[[], HEADER, ROWS[0], [7, None, "x"]]))
    assert [sample.session for sample in found] == ["p1"] * 3 + ["p2"]
    assert str(error) == "line 4: video.bitrate_kbps: 'x' is not a number (in the sheet 'p2')"


def test_parquet_reads_as_csv_even_from_a_pipe():
    data = pd.DataFrame(ROWS, columns=HEADER, index=[5, 9, 2]).to_parquet()
    reading, writing = os.pipe()
    with os.fdopen(writing, "wb") as sink:
        sink.write(data[:4000])
    with os.fdopen(reading, "rb") as source:
        assert [item for _, item in read_log(source)] == samples(data) == EXPECTED


def test_parquet_with_nested_columns_gaps_and_a_partition():
    frame = pd.DataFrame(
        {
            "ts": [datetime.fromtimestamp(EPOCH_S + n, UTC) for n in range(2)],
            "video": [{"bitrate_kbps": 9000, "width": None}, None],
            "tiles": [None, [{"bitrate_kbps": 1, "width": 2, "height": 3}]],
            "stall_s": [0.5, float("nan")],
        }
    )
    assert samples(frame.to_parquet(), LogContext("logs/player=a%20b/0.parquet")) == [
        Sample("a b", ts=EPOCH_S, stall_s=0.5, video=Stream(9000)),
        Sample("a b", ts=EPOCH_S + 1, tiles=[Tile(1, 2, 3)]),
    ]


def test_what_cannot_be_read_says_why():
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("log.csv", "player,ts\n")
    for data, message in [
        (archive.getvalue(), "unpack it, or save it as CSV"),
        (workbook(notes=[["By Ann"]]), "no sheet has a header"),
        (pd.DataFrame(ROWS, columns=HEADER).to_parquet()[:-9], "Parquet file is damaged"),
    ]:
        with pytest.raises(InputError, match=message):
            items(data)


P1203 = {
    "IGen": {"displaySize": "1280x720", "device": "mobile", "viewingDistance": "150cm"},
    "I11": {"segments": [{"start": 0, "duration": 4, "bitrate": 96, "codec": "heaac"}]},
    "I13": {
        "streamId": 42,
        "segments": [
            {"start": 0, "duration": 1.5, "bitrate": 900, "fps": 25, "resolution": "640x360"},
            {"start": 1.5, "duration": 2, "bitrate": 2000, "codec": "h264", "res": "1280x720"},
        ],
    },
    "I23": {"stalling": [[0, 3], [2.25, 2], [1, 0]]},
}


@pytest.mark.parametrize("indent", [None, 2])
def test_p1203_segments_are_cut_at_seconds_switches_and_stalls(indent):
    found = samples(json.dumps(P1203, indent=indent))
    assert [(s.state, s.duration_s, s.video.width) for s in found] == [
        ("starting", 3, 640),
        ("playing", 1, 640),
        ("playing", 0.5, 640),
        ("playing", 0.5, 1280),
        ("playing", 0.25, 1280),
        ("stalled", 2, 1280),
        ("playing", 0.75, 1280),
        ("playing", 0.5, 1280),
    ]
    assert (found[1].video, found[1].audio) == (Stream(900, 640, 360, fps=25), Audio(96, "heaac"))
    assert found[1].display == Display(1280, 720, 3.67, handheld=True)


def test_each_p1203_object_is_a_session_and_scores_alone_are_refused():
    *found, error = items("\n".join(map(json.dumps, [P1203, P1203, {"O22": [4.5]}])))
    assert [sample.session for sample in found] == [None] * 8 + ["2"] * 8
    assert "O21 and O22 cannot stand in" in str(error)


@pytest.mark.parametrize(
    "prefix", ["2026-05-28T20:26:40Z stdout F ", "May 28 20:26:40 rig player[7]: ", "player-1  | "]
)
def test_samples_behind_a_prefix_read_as_those_without(prefix):
    text = as_lines([PICTURE | {"seq": seq} for seq in range(3)])
    assert items("".join(prefix + line for line in text.splitlines(True))) == items(text)
