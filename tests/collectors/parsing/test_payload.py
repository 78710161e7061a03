import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.parsing.decode import SampleDecoder
from vrqoe.collectors.parsing.payload import split_payload_into_samples
from vrqoe.collectors.sample import Sample, Stream


def players(data):
    found = []
    for line, item in split_payload_into_samples(data):
        try:
            found.append((line, SampleDecoder().from_json(item).player))
        except SampleError as error:
            found.append((line, error.field or error.reason))
    return found


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b'{\n "player": "a"\n}', [(1, "a")]),
        (b'{"player":"a"}\r\n\r\nno\n{"player":"b"}', [(1, "a"), (3, "syntax"), (4, "b")]),
        (b'{\n "player": "a"\n}\n{\n "player": "b"\n}', [(1, "a"), (4, "b")]),
        (b'[{"player":"a"},{"fps":NaN},{"player":"b"},]', [(1, "a"), (2, "fps"), (3, "b")]),
        (b'[{"player":"\xff"},{"fps":},{"player":"b"}]', [(1, "syntax"), (2, "syntax"), (3, "b")]),
        ('[{"player":"é"}]'.encode("utf-16"), [(1, "é")]),
        ('{"player":"é"}'.encode("utf-16-le"), [(1, "é")]),
        ('{"player":"é"}'.encode("utf-8-sig"), [(1, "é")]),
        (b"[" * 5000, [(1, "limit")]),
        (b"[]", []),
        (b" \n", []),
    ],
    ids=range(11),
)
def test_a_payload_is_split_into_its_samples(data, expected):
    assert players(data) == expected


@given(st.lists(st.text(min_size=1, max_size=9), min_size=1, max_size=5), st.data())
def test_an_element_cut_anywhere_costs_no_other(names, data):
    whole = '{"player":"x","tiles":[{"bitrate_kbps":1,"width":2,"height":2}],"fps":30}'
    elements = [json.dumps({"player": f"_{name}"}) for name in names]
    place = data.draw(st.integers(0, len(names)))
    elements.insert(place, whole[: data.draw(st.integers(1, len(whole) - 1))])
    found = [name for _, name in players(("[" + ",\n".join(elements) + "]").encode())]
    assert found.pop(place) == "syntax"
    assert found == [f"_{name}" for name in names]


@pytest.mark.parametrize(
    ("text", "field", "detail"),
    [
        ('{"video":{"bitrate_kbps":"1,5"}}', "video.bitrate_kbps", "'1,5' is not a number"),
        ('{"fps":Infinity}', "fps", "'inf' is not a number"),
        pytest.param('{"seq":"' + "9" * 5000 + '"}', "seq", "is not a number", id="digits"),
        ('{"ts":"yesterday"}', "ts", "neither Unix time nor ISO 8601"),
        ('{"state":"buffering"}', "state", "not one of"),
        ('{"duration_s":-1}', "duration_s", ">= 0"),
    ],
)
def test_an_error_names_the_field_and_the_fault(text, field, detail):
    with pytest.raises(SampleError, match=detail) as caught:
        SampleDecoder().from_json(text)
    assert caught.value.field == field


def test_values_as_people_write_them():
    text = """{"Player": 7, "state": " Stalled", "format": 360.0, "ts": "1700000000500",
        "fps": null, "video": {"bitrate_kbps": "3e3", "width": 1280.0, " HEIGHT": "720"}}"""
    assert SampleDecoder().from_json(text) == Sample(
        "7", ts=1700000000.5, state="stalled", format="360", video=Stream(3000, 1280, 720)
    )


def test_an_unknown_field_is_reported_once_and_hides_nothing(caplog):
    decode = SampleDecoder().from_json
    for _ in range(3):
        assert decode('{"myField":[1],"player":"a"}') == Sample("a")
        assert decode('{"myField":1,"State":"paused","width":1}') == Sample(state="paused")
    assert len(caplog.messages) == 2
    assert caplog.messages[1].endswith("only beside the 'bitrate_kbps' of one stream")
