"""Requests as queries and browsers export them. The buffer is dry from 6 s to 9 s."""

import json
import tracemalloc
from datetime import UTC, datetime
from urllib.parse import quote

import pytest

from tests.support.cmcd import seconds_in
from tests.support.logs import EPOCH_S, PICTURE, as_csv, items, samples
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping
from vrqoe.collectors.parsing.json_records import JsonObjectSplitter

BUFFERS = {0: "bl=4000", 2: "bl=4000", 8: "bl=0,bs,su", 9: "bl=4000", 11: "bl=4000"}
URLS = {
    datetime.fromtimestamp(EPOCH_S + at_s, UTC): "/1.m4s?CMCD="
    + quote(f'{keys},br=3000,d=2000,ot=v,sid="a"')
    for at_s, keys in BUFFERS.items()
}
RECORDS = [{"time": at.isoformat(), "url": url, "method": "GET"} for at, url in URLS.items()]


def browser(body, frames=0, first=None):
    stack = [{"functionName": "fps", "url": "/player.js", "lineNumber": 1}] * frames
    entries = [
        {
            "_initiator": {"url": "/player.js?v=1", "stack": {"callFrames": stack}},
            "request": {"method": "GET", "url": record["url"], "headers": []},
            "response": {"status": 200, "content": {"text": body}},
            "startedDateTime": record["time"],
            "time": 35.2,
        }
        for record in RECORDS
    ]
    if first:
        page = {"request": {"url": "/"}, "response": {"status": 200, "content": {"text": first}}}
        entries.insert(0, entries[0] | page)
    return {"log": {"version": "1.2", "pages": [], "entries": entries}}


EXPORTS = {
    "array": RECORDS,
    "newest first": RECORDS[::-1],
    "envelope": {"records": RECORDS},
    "lines as text": {"events": [{"timestamp": 1, "message": json.dumps(r)} for r in RECORDS]},
    "longer than a line may be": {"records": [r | {"pad": "{x" * 30_000} for r in RECORDS]},
    "har": browser(""),
    "har with the segments": browser("A" * 400_000),
    "har with deep stacks": browser("", frames=5000),
    "har with a large page first": browser("", frames=40, first="<p>" * 200_000),
    "har with a comment first": {"log": {"comment": ""} | browser("", first="a" * 99_000)["log"]},
    "the entries of a har": browser("", first="a" * 99_000)["log"]["entries"],
    "har with a player's settings first": browser("", first='{"video": 1, "player": "a"}'),
}


def totals(found):
    return seconds_in("playing", found), seconds_in("stalled", found)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_like_its_lines(name, indent):
    assert totals(samples(json.dumps(EXPORTS[name], indent=indent))) == (8, 3)


def test_indented_records_one_after_another():
    assert totals(samples("\n".join(json.dumps(r, indent=2) for r in RECORDS))) == (8, 3)


def test_an_array_of_reports():
    reports = [{"sid": "a", "e": "t", "sta": "p", "ts": (EPOCH_S + s) * 1000} for s in (0, 10)]
    reports[1]["bsd"] = [4000]
    assert totals(samples(json.dumps(reports))) == (6, 4)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_pieces_may_end_anywhere(size):
    values = [{"a": '}{"\\', "b": [1.5e3, True, None]}, {"é": {"c": -1}}]
    text, records = f'["{{", {json.dumps(values)[1:]}', JsonObjectSplitter()
    pieces = [text[at : at + size] for at in range(0, len(text), size)]
    found = [line for piece in [*pieces, ""] for _, line in records.feed(piece, not piece)]
    assert list(map(json.loads, found)) == values


def test_a_broken_record_costs_only_itself():
    lines = [json.dumps(record) for record in RECORDS]
    found = items("[\n" + ",\n".join([lines[0], '{"time": oops}', *lines[1:]]) + ',\n{"ti')
    assert [str(e) for e in found if isinstance(e, SampleError)] == ["not JSON, or cut short"] * 2
    assert totals([s for s in found if not isinstance(s, SampleError)]) == (8, 3)


def test_samples_with_a_url_of_their_own_are_still_samples():
    rows = [PICTURE | {"ts": EPOCH_S + n, "url": "/a.mpd?CMCD=x"} for n in range(3)]
    assert [s.video.width for s in samples(json.dumps(rows, indent=1))] == [1920] * 3
    context = LogContext(decoder=SampleDecoder(ColumnMapping({"rate": "bitrate_kbps"})))
    (renamed,) = samples(json.dumps([{"time": 1, "url": "/a.mpd", "rate": 900}]), context)
    assert renamed.video.bitrate_kbps == 900


def test_memory_does_not_grow_with_an_array():
    reader, piece = LogReader(), (json.dumps(RECORDS[0] | {"pad": "x" * 10_000}) + ",").encode()
    list(reader.feed(b"[" + piece))
    tracemalloc.start()
    for _ in range(300):
        list(reader.feed(piece))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1_000_000


@pytest.mark.parametrize(
    ("time", "url", "form"),
    [
        ("_time", "uri_path", "%Y-%m-%dT%H:%M:%SZ"),
        ("TimeGenerated [UTC]", "requestUri_s", "%m/%d/%Y, %I:%M:%S.000 %p"),
        ("time", "url", "%d.%m.%Y %H:%M:%S"),
    ],
)
def test_a_table_exported_from_a_log_query_is_read(time, url, form):
    found = samples(
        "sep=,\n" + as_csv([{time: at.strftime(form), url: to} for at, to in URLS.items()])
    )
    assert (totals(found), found[-1].ts) == ((8, 3), EPOCH_S + 11)


def test_a_table_of_cmcds_own_keys():
    common = {"sid": "a", "br": 3000, "e": "t", "sta": "p"}
    rows = [{"timestamp": EPOCH_S}, {"timestamp": EPOCH_S + 10, "bsd": "(1000;v 3000;v)"}]
    assert totals(samples(as_csv([common | row for row in rows]))) == (6, 4)


def test_a_date_that_could_be_either_is_warned_of(caplog):
    samples(as_csv([{"time": f"{at:05/06/%Y %H:%M:%S}", "url": to} for at, to in URLS.items()]))
    assert caplog.text.count("read with the day first") == 1
