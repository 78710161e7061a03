"""A plan must give what decoding each row by itself gives."""

from hypothesis import example, given, settings
from hypothesis import strategies as st

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.fields import ColumnMapping
from vrqoe.collectors.parsing.row_plans import TableDecoder
from vrqoe.collectors.sample import Sample, Stream

RATES, SIDES = ["3000", "2.5", 900, 0.5, "0"], ["1920", "960", 1080, 720.0]
STREAM = '{"bitrate_kbps": 500, "width": 640, "height": 360}'
CELLS_BY_COLUMN = {
    "player": ["a", "NA", 7, 7.0, "remote"],
    "content": ["park", 3],
    "ts": ["1797779045", 1797779045000, "2026-12-20T15:04:05Z", "5.5", "soon"],
    "wait": ["250", 1500],
    "state": ["playing", "Paused", "stalled", "lost"],
    "format": ["360", 360, 360.0, "remote", "Remote", "flat"],
    "stall_s": ["0.2", "4"],
    "bitrate_kbps": RATES,
    "bitrate_mbps": RATES,
    "width": SIDES,
    "height": SIDES,
    "resolution": ["1280x720", "1080p", "large"],
    "video.bitrate_kbps": RATES,
    "video.resolution": ["3840x1920"],
    "video": [STREAM, '{"bitrate_kbps": 500}', "{}", {"bitrate_kbps": 70.0}],
    "remote.fps": ["72", 90],
    "tiles": [f"[{STREAM}]", "[]", [{"bitrate_kbps": 5, "width": 8, "height": 8}]],
    "gofs.1.frames": ["30"],
    "gofs.0.frames": ["15", 15],
    "display": ["quest3", '{"width": 8, "height": 8, "fov_deg": 90}', 3],
    "flags": ["gap", "gap simulated", ["gap"]],
    "labels": ['{"a": "b"}', {"c": "d"}],
    "labels.room": ["x", 2.0, True],
    "trial": ["one", 1, 1.0, "NA"],
    "device": ["Quest 3", 12],
    "device.charging": ["true", "No", "1", False],
    "other": ["x"],
}


@st.composite
def tables(draw):
    names = draw(
        st.lists(st.sampled_from(list(CELLS_BY_COLUMN)), min_size=1, max_size=7, unique=True)
    )
    cells = [st.sampled_from(CELLS_BY_COLUMN[name] * 3 + ["", None, "null"]) for name in names]
    return names, draw(st.lists(st.tuples(*cells), min_size=4, max_size=12))


def outcome(decode, *arguments):
    try:
        return decode(*arguments)
    except SampleError as error:
        return str(error)


@settings(max_examples=300)
@given(tables(), st.sampled_from([(), ("trial", "state", "device")]))
@example((["bitrate_kbps", "bitrate_mbps", "resolution"], [("9", m, "720p") for m in "1x"]), ())
def test_a_plan_gives_each_row_what_it_gets_alone(table, keep):
    names, rows = table
    decoder = SampleDecoder(ColumnMapping({"wait": "duration_ms"}, keep))
    planned = TableDecoder(names, decoder)
    for cells in rows * 2:
        alone = outcome(decoder.from_row, dict(zip(names, cells, strict=True)))
        assert outcome(planned.decode, cells) == alone


def test_columns_are_looked_up_only_for_the_first_row_of_a_pattern(monkeypatch):
    decoder = SampleDecoder()
    table = TableDecoder(["ts", "state", "bitrate_mbps", "resolution", "device"], decoder)
    table.decode(["2026-12-20T15:04:04Z", "Playing", "2", "720p", "Quest 3"])
    monkeypatch.delattr(SampleDecoder, "from_row")
    assert table.decode(["2026-12-20T15:04:05Z", "Paused", "3.5", "1920x960", "Pico"]) == Sample(
        ts=1_797_779_045, state="paused", video=Stream(3500, 1920, 960)
    )
