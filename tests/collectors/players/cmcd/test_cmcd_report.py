import json
import string
from urllib.parse import quote, urlencode

import http_sf
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.players.cmcd.report import CmcdReport, cmcd_query_argument, parse_cmcd_reports


def parse(text):
    [(_, report)] = parse_cmcd_reports(text)
    return report


def test_units_and_tracks():
    report = parse(
        'bl=(1900;v 3900;a),br=(64;a 1800.5;v),bsd=(281;v),cid="c",d=2000,dfa=7,e=ps,'
        'mtp=(5700;v),sid="s",sn=9,sta=p,ts=1800000000500,v=2'
    )
    assert report == CmcdReport(
        "s", "c", 9, 1_800_000_000.5, "ps", "p",
        selected_kbps=1800.5, audio_kbps=64, throughput_kbps=5700, buffer_s=1.9, object_s=2,
        stalls=((0.281, "v"),), dropped_total=7,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("text", "video_kbps", "audio_kbps"),
    [
        ("br=900", 900, None),
        ("br=(900)", 900, None),
        ("br=900;v", 900, None),
        ("br=(900;av)", 900, None),
        ("ab=(900)", 900, None),
        ("br=96,ot=a", None, 96),
        ("br=(96;a)", None, 96),
        ("br=(996),e=rr,ot=a", None, None),
        ("br=900,ot=m", None, None),
        ("br=2,ot=tt", None, None),
        ("br=900,nr,ot=v", None, None),
    ],
)
def test_br_belongs_to_the_track_that_the_report_names(text, video_kbps, audio_kbps):
    report = parse(text)
    assert (report.selected_kbps, report.audio_kbps) == (video_kbps, audio_kbps)


@pytest.mark.parametrize("times", [1, 2, 3])
@pytest.mark.parametrize("encode", [quote, lambda text: urlencode({"": text})[1:]])
def test_a_query_argument_encoded_again(times, encode):
    text = 'br=(6000;v 64;a),ot=v,sid="a%3Db"'
    for _ in range(times):
        text = encode(text)
    report = parse(cmcd_query_argument(f"/s.m4s?x=1&CMCD={text}&y=2"))
    assert (report.selected_kbps, report.audio_kbps, report.sid) == (6000, 64, "a%3Db")


def test_a_posted_argument_encoded_twice():
    assert parse("CMCD=br%253D6000%252Cot%253Dv") == CmcdReport(object_type="v", selected_kbps=6000)


@pytest.mark.parametrize(
    "bad",
    [
        "br=NaN,mtp=Infinity", "br=-5", "br=0", "br=1e999", "br=(NaN;v)", "br=undefined", "br",
        "br=?1", "br=()", "br=(1", "br=", "br=:AAAA:", "br=@1", "br=99999999999999999999", "ts=-1",
        "com.Example-Key=1", "pr=1.00001", "", " ", "=", 'nor="open', 'url="a,bl=9"', "é=ü", "sn=x",
    ],
)  # fmt: skip
def test_a_bad_member_costs_only_itself(bad):
    good = 'bl=100,sid="a"'
    for text in (f"{bad},{good}", f"{good},{bad}", f'bl=100,{bad},sid="a"'):
        assert parse(text) == CmcdReport(sid="a", buffer_s=0.1)


@pytest.mark.parametrize(
    "text",
    [
        'BR=750, Sid="1-é"',
        "br=750.00001,sid=1-é",
        '\ufeffbr="750",bs=?0,sid="1-é"\r\n',
        '{"br": 750, "sid": "1-é", "bs": false, "mtp": NaN}',
        '[\n{"br": [{"value": 750, "params": {"v": true}}],\n"sid": "1-é"}\n]',
    ],
)
def test_other_spellings(text):
    assert parse(text) == CmcdReport(sid="1-é", selected_kbps=750)


def test_long_names_stay_apart():
    one, other = (parse(f'sid="{"x" * 300}{end}"').sid for end in "ab")
    assert one != other
    assert len(one) == 128


def test_errors_have_a_line_and_quote_nothing():
    body = f'br=1\n\nsecret words\nurl="{"secret" * 3000}"\nsid="a,url="/?secret"'
    items = list(parse_cmcd_reports(body))
    faults = [(line, item.reason) for line, item in items if isinstance(item, SampleError)]
    assert faults == [(3, "syntax"), (4, "limit")]
    assert "secret" not in repr(items)


NAMES = st.text(string.ascii_letters + ' ,;="\\()%+&', min_size=1, max_size=30).filter(
    lambda name: name == name.strip()
)


@given(NAMES, NAMES, st.integers(1, 10**6), st.integers(0, 10**6), st.booleans())
def test_every_form_gives_back_what_was_serialised(sid, url, br, bl, bs):
    members = {"url": url, "bl": bl, "br": br, "bs": bs, "sid": sid}
    expected = CmcdReport(sid=sid, selected_kbps=br, buffer_s=bl / 1000, starved=bs)
    text = http_sf.ser(members)
    assert parse(text) == parse(json.dumps(members)) == expected
    assert parse("CMCD=" + quote(quote(text))) == expected


@given(st.text() | st.text('brlsidt=,;()"\\%25{}[]:. 019v\n'))
def test_any_text_gives_reports_or_errors(text):
    assert all(isinstance(item, CmcdReport | SampleError) for _, item in parse_cmcd_reports(text))
