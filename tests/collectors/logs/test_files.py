import gzip
import io
import json
import os
import tracemalloc

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.sample import Gof, Network, Sample, Stream, Tile

SAMPLES = [
    Sample("Café", ts=1700000000.5, video=Stream(3000.5, 1280, 720)),
    Sample("Café", ts=1700000001.5, state="stalled", video=Stream(800, 640, 360)),
]
OBJECTS = msgspec.to_builtins(SAMPLES)
CSV = (
    "player,ts,state,video.bitrate_kbps,video.width,video.height\n"
    "Café,1700000000.5,,3000.5,1280,720\n"
    "Café,1700000001.5,stalled,800,640,360\n"
)


def dump(value, **options):
    return json.dumps(value, ensure_ascii=False, **options)


FORMS = {
    "lines": "".join(dump(value) + "\n\n" for value in OBJECTS),
    "lines with commas": "".join(dump(value) + ",\n" for value in OBJECTS),
    "objects on one line": "".join(map(dump, OBJECTS)),
    "pretty objects": "\n".join(dump(value, indent=2) for value in OBJECTS),
    "array": dump(OBJECTS),
    "pretty array": dump(OBJECTS, indent=0),
    "array left open": dump(OBJECTS)[:-1] + ",",
    "an array a line": "".join(dump([value]) + "\n" for value in OBJECTS),
    "csv": CSV,
    "csv under a title": "Player,hmd-1\nsep=,\n\n" + CSV,
    "csv under groups": ",,,video,,audio\n" + CSV,
    "csv of a German Excel": CSV.replace(",", ";").replace(".5", ",5") + ";;;;;\n",
    "csv in words": CSV.replace("video.bitrate_kbps", " Video bitrate (kbps)"),
    "csv of R": CSV.replace(",,", ",NA,"),
    "csv in milliseconds": CSV.replace("0.5,,", "0500,,").replace("1.5", "1500"),
    "csv in ISO time": CSV.replace("1700000000.5", "2023-11-14T22:13:20.5Z").replace(
        "1700000001.5", "2023-11-15 03:43:21.5+05:30"
    ),
    "csv with a second header": CSV.rsplit("Café", 1)[0]
    + "video.height,video.width,video.bitrate_kbps,state,ts,player,note\n"
    + "360,640,800,stalled,1700000001.5,Café,x",
}
SAVINGS = {
    "plain": str.encode,
    "Notepad": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "PowerShell": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "gzip": lambda text: gzip.compress(text[:9].encode()) + gzip.compress(text[9:].encode()),
}


class Pipe(io.BytesIO):
    def __init__(self, data, size):
        super().__init__(data)
        self.size = size

    def read1(self, _):
        return self.read(self.size)


def read(data, size=1 << 16):
    data = data.encode() if isinstance(data, str) else data
    return [
        (item.line or line, item.field, item.reason) if isinstance(item, SampleError) else item
        for line, item in read_log(Pipe(data, size))
    ]


@pytest.mark.parametrize("size", [1, 7, 1 << 16])
@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_samples(form, saving, size):
    assert read(SAVINGS[saving](FORMS[form]), size) == SAMPLES


def test_lists_and_whole_parts_in_columns():
    assert read(
        "tiles.0.bitrate_kbps,tiles.0.width,tiles[0].height,tiles.1,gofs.0.frames,"
        "gofs.0.distances,network,flags\n"
        '9,4,2,"{""bitrate_kbps"": 7,\n""width"": 2, ""height"": 1}",,,,simulated gap\n'
        ",,,,30,\"[1.5, 2]\",{'delay_ms': 20},\n"
    ) == [
        Sample(tiles=[Tile(9, 4, 2), Tile(7, 2, 1)], flags=("simulated", "gap")),
        Sample(gofs=[Gof(30, distances=[1.5, 2])], network=Network(delay_ms=20)),
    ]


def test_a_name_is_never_taken_for_a_number():
    assert read("player;session;duration_s\n1,5;007;1,5") == [Sample("1,5", "007", duration_s=1.5)]


@pytest.mark.parametrize(
    ("row", "field", "reason"),
    [
        ("a,1,,fast,1280,720", "video.bitrate_kbps", "invalid"),
        ("a,1,,NaN,1280,720", "video.bitrate_kbps", "invalid"),
        ("a,01/02/2024,,1,1280,720", "ts", "invalid"),
        ("a,1,,3000,1280,", "video.height", "missing"),
        ("a,1,,30", None, "syntax"),
        ("a,1,,3000,5,1280,720", None, "syntax"),
        ('"a,1,,3000,1280,720', None, "syntax"),
        pytest.param("a" * (limits.LINE_BYTES + 1), None, "limit", id="long"),
    ],
)
def test_a_bad_row_is_named_and_costs_nothing_else(row, field, reason):
    header, first, second = CSV.splitlines()
    assert read(f"{header}\n{first}\n{row}\n{second}") == [
        SAMPLES[0],
        (3, field, reason),
        SAMPLES[1],
    ]


TILE = '{"bitrate_kbps":1,"width":2,"height":2}'
BAD_ELEMENTS = [
    ('{"duration_s":NaN}', "duration_s", "invalid"),
    (f'{{"tiles":[{TILE},{{"width":"wide"}}]}}', "tiles[1].width", "invalid"),
    (f'{{"player":"a"b","tiles":[{TILE},{TILE}]}}', None, "syntax"),
    ('{"player":"a","video":{"bitrate_kbps":1}', None, "syntax"),
    (f'{{"tiles":[{TILE}', None, "syntax"),
    ('{"player":"cut sho', None, "syntax"),
    ('{"player":"a",}', None, "syntax"),
    ("null", None, "syntax"),
    ("oops", None, "syntax"),
    pytest.param('{"a":' + "[" * 5000, None, "limit", id="deep"),
    pytest.param('{"a":"' + "x" * 2 * limits.LINE_BYTES + '"}', None, "limit", id="long"),
]


@pytest.mark.parametrize(("bad", "field", "reason"), BAD_ELEMENTS)
@pytest.mark.parametrize("frame", ["{}\n{}\n{}", "[{},\n{},\n{}]", "[{},{},{}]"])
def test_a_bad_element_is_named_and_costs_nothing_else(frame, bad, field, reason):
    text = frame.format(dump(OBJECTS[0]), bad, dump(OBJECTS[1]))
    fault = (2 if "\n" in frame else 1, field, reason)
    assert read(text) == read(text, 50 + len(bad) // 20) == [SAMPLES[0], fault, SAMPLES[1]]


def test_a_log_that_begins_in_mid_line_is_still_recognised():
    assert read('dth":720}}\n' + FORMS["lines"]) == [(1, None, "syntax"), *SAMPLES]


def test_an_unknown_format_says_what_is_expected():
    (_, error), _ = read_log(io.BytesIO(b"rate,size\n1,2\n"))
    assert "CSV header with columns such as video.bitrate_kbps" in str(error)


def test_two_columns_of_one_name_are_refused():
    with pytest.raises(InputError, match="two columns are named 'ts'"):
        read("player,ts,TS\na,1,2\n")


def test_damaged_gzip_keeps_what_came_before():
    whole = gzip.compress(FORMS["lines"].encode())
    assert read(whole[:-4]) == read(whole + b"junk") == [*SAMPLES, (5, None, "syntax")]


def test_an_access_log_in_json_is_not_taken_for_samples():
    line = '{"ts":%d,"request":{"method":"GET","uri":"/%d.m4s?CMCD=%s"},"status":200}\n'
    cmcd = "br%3D900%2Cd%3D1000%2Cot%3Dv%2Csid%3D%22abc%22"
    samples = read("".join(line % (1700000000 + n, n, cmcd) for n in range(10)))
    assert {sample.session for sample in samples} == {"abc"}
    assert {sample.video.bitrate_kbps for sample in samples if sample.video} == {900}


def test_a_sample_on_a_pipe_does_not_wait_for_the_next():
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb") as source, os.fdopen(writing, "wb", buffering=0) as sink:
        sink.write(dump(OBJECTS[0]).encode() + b"\n")
        assert next(read_log(source)) == (1, SAMPLES[0])


@pytest.mark.parametrize(
    ("start", "unit", "counts"),
    [
        ("", dump(OBJECTS[0]) + " " * 900 + "\n", True),
        ("[", dump(OBJECTS[0]) + " " * 900 + ",", True),
        ("player,ts\n", "a,1" + " " * 1000 + "\n", True),
        ("", "x" * 1000, False),
    ],
    ids=["lines", "array", "csv", "endless line"],
)
def test_memory_does_not_grow_with_the_log(start, unit, counts):
    stream = io.BytesIO(gzip.compress((start + unit * 8000).encode(), 1))
    tracemalloc.start()
    count = sum(1 for _ in read_log(stream))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == (8000 if counts else 1)
    assert peak < 2_000_000


NAMES = st.text('aé{}[],:"\\\n ', min_size=1, max_size=12)
TILES = st.lists(st.builds(Tile, st.floats(1, 1e5), st.integers(1, 999), st.integers(1, 999)))
ANY_SAMPLES = st.lists(
    st.builds(Sample, player=NAMES, duration_s=st.floats(0, 99), tiles=st.none() | TILES),
    min_size=1,
    max_size=4,
)


@given(ANY_SAMPLES, st.sampled_from([None, 0, 2]), st.booleans(), st.integers(1, 200))
def test_any_samples_survive_any_layout_and_any_cut(samples, indent, as_array, size):
    values = [{"player": "default"} | value for value in msgspec.to_builtins(samples)]
    parts = [values] if as_array else values
    assert read("\n".join(json.dumps(part, indent=indent) for part in parts), size) == samples


@given(st.sampled_from(sorted(FORMS)), st.integers(0, 300), st.binary(max_size=8))
def test_damage_gives_samples_and_errors_only(form, at, junk):
    data = FORMS[form].encode()
    try:
        items = list(read_log(io.BytesIO(data[:at] + junk + data[at + 3 :])))
    except InputError:
        return
    assert items
    for line, item in items:
        assert line >= 1
        assert isinstance(item, SampleError) or item == msgspec.convert(
            msgspec.to_builtins(item), Sample
        )


def test_a_trickle_of_rubbish_is_not_searched_for_a_format_again_and_again(monkeypatch):
    searches = []
    monkeypatch.setattr(
        "vrqoe.collectors.logs.reader.detect_log_format", lambda *lines: searches.append(lines)
    )
    reader = LogReader()
    for piece in [b"a title\n", *[b"rubbish,"] * 10_000]:
        assert list(reader.feed(piece)) == []
    assert len(searches) < 200
