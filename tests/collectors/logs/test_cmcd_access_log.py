import json
import tracemalloc
from urllib.parse import quote

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.cmcd import EPOCH_S, events, logged, read, request, seconds_in
from tests.support.scoring import FLAT
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.logs.access_log import AccessLog
from vrqoe.collectors.logs.log_format import FormatMatch, LogContext
from vrqoe.collectors.players.cmcd import registry
from vrqoe.collectors.sample import Sample

HEADERS = ("br=900,ot=v", 'bl=4000,nor="b c.m4s"', 'cid="film",sid="a"')
CMCD = ",".join(HEADERS)
QUERY = f"token=secret&format=ts&CMCD={quote(CMCD)}"
FRONT = '192.0.2.1 - - [15/Jan/2027:09:00:05 +0100] "GET {} HTTP/1.1" 200 5 "-" "Player/1 (X; Y)"'
PLAIN = FRONT.format("/a.m4s?token=secret")
NAMED = dict(zip(("CMCD-Object", "CMCD-Request", "CMCD-Session"), HEADERS, strict=True))


def quoted(quote_as):
    return " ".join('"' + header.replace('"', quote_as) + '"' for header in (*HEADERS, "-"))


# Each is a request that began at 08:00:05 UTC.
LOGS = {
    "combined": FRONT.format(f"/a.m4s?{QUERY}"),
    "virtual host": "cdn.example.org:443 " + FRONT.format(f"/a.m4s?{QUERY}") + "\r\n",
    "fields of its own": FRONT.format(f"/a.m4s?{QUERY}") + ' cs=HIT ts=12 ua="x" url="/y"',
    "nginx": f"{PLAIN} msec={EPOCH_S + 7.5} rt=2.500 " + quoted(r"\x22"),
    "nginx unescaped": f"{PLAIN} " + quoted('"'),
    "apache": f"{PLAIN} msec={(EPOCH_S + 5) * 1000} " + quoted(r"\""),
    "labelled": f"{PLAIN} " + " ".join(f"{n}={json.dumps(v)}" for n, v in NAMED.items()),
    "unquoted": f'{PLAIN} br=900,ot=v bl=4000 cid="film",sid="a"',
    "json form": FRONT.format(
        "/a?CMCD=" + quote('{"br":900,"ot":"v","bl":4000,"cid":"film","sid":"a"}')
    ),
    "cloudfront": "#Version: 1.0\n#Fields: date time cs-method cs-uri-stem cs-uri-query time-taken"
    f"\n2027-01-15\t08:00:07\tGET\t/a.m4s\t{QUERY.replace('%', '%25')}\t2.000",
    "iis": "#Fields: date time cs-uri-stem time-taken cs(CMCD-Object) cs(CMCD-Session)\n"
    '2027-01-15 08:00:07 /a.m4s 2000 bl=4000,br=900,ot=v "cid=""film"",sid=""a"""',
    "header list": "#Fields: timestamp cs-uri-stem cs-headers\n"
    f"{EPOCH_S + 5}\t/a.m4s\t" + quote("".join(f"{n}:{v}\n" for n, v in NAMED.items())),
    "caddy": json.dumps(
        {
            "ts": EPOCH_S + 5.5,
            "duration": 0.5,
            "request": {"uri": "/a.m4s", "headers": {n.title(): [v] for n, v in NAMED.items()}},
        }
    ),
    "nginx json": json.dumps(
        {"time_iso8601": "2027-01-15T10:00:05+02:00", "request": f"GET /a?{QUERY} HTTP/2.0"}
    ),
    "nginx json, default escapes": f'{{"msec":"{EPOCH_S + 5}","uri":"/a","http_cmcd_request":"'
    + CMCD.replace('"', r"\x22")
    + '"}',
    "nanoseconds": json.dumps(
        {"EdgeStartTimestamp": (EPOCH_S + 5) * 10**9, "ClientRequestURI": f"/a?{QUERY}"}
    ),
}


def recognises(lines):
    return AccessLog.match_first_lines(lines, "", LogContext()) is not None


@pytest.mark.parametrize("name", LOGS)
def test_each_log_format_gives_the_same_samples(name):
    lines = LOGS[name].splitlines(keepends=True)
    assert recognises(lines)
    last = logged(lines)[-1]
    assert (last.player, last.session, last.content, last.format) == ("browser", "a", "film", None)
    assert (last.ts, last.video.bitrate_kbps, last.buffer_s) == (EPOCH_S + 5, 900, 4)
    assert "secret" not in repr(last)


@pytest.mark.parametrize(
    "write",
    [
        lambda body: json.dumps({"wall": EPOCH_S, "url": "/cmcd?player=tv", "body": body}),
        lambda body: PLAIN.replace("GET /a.m4s?", "POST /c?player=tv&") + " " + json.dumps(body),
    ],
)
def test_posted_reports(write):
    lines = events((0, "p"), (2, "r"), (3.5, "p"), (5, "e"))
    samples = logged([write("\n".join(lines[:3])), write("\n".join(lines[3:]))])
    assert (samples[0].player, seconds_in("stalled", samples)) == ("tv", 1.5)


def test_a_file_of_bare_reports():
    lines = events((0, "p"), (2, "r"), (3.5, "p"))
    assert recognises(lines)
    assert seconds_in("stalled", logged(lines)) == 1.5


def test_events_and_requests_of_one_playback_count_once():
    lines = []
    for at, event in enumerate(events((0, "p"), (6, "p"))):
        lines += [event, request(at + 0.5, f'bl=4000,ot=v,sid="a",sn={at}')]
    assert seconds_in("playing", logged(lines)) == 6


@pytest.mark.parametrize(
    "text",
    [
        "",
        json.dumps(FLAT),
        json.dumps(FLAT | {"player": "cmcd", "ts": 1, "url": "/a.mpd", "sid": "x"}),
        json.dumps([FLAT], indent=1),
        '{"ts": 1}',
        "ts,sid,video.bitrate_kbps\n1,a,900",
        "# a comment\nplayer;state\na;playing",
    ],
)
def test_samples_are_not_taken_for_an_access_log(text):
    assert not recognises(text.splitlines())


def test_other_traffic_is_passed_over():
    others = [
        PLAIN + " cs=HIT",
        LOGS["combined"].replace("GET", "OPTIONS").replace("900", "1"),
        PLAIN.replace('"-"', f'"http://example.org/?CMCD={quote("br=1")}"'),
        r'192.0.2.1 - - [15/Jan/2027:09:00:05 +0100] "\x16\x03" 400 0 "-" "-"',
        '{"level": "info", "msg": "serving"}',
        '{"wall": 1, "url": "/login", "body": "name=a&password=b"}',
    ]
    assert logged([*others, LOGS["combined"]]) == logged([LOGS["combined"]])


def test_a_log_without_cmcd_says_what_to_do():
    assert recognises([PLAIN])
    [error] = read([PLAIN, PLAIN])
    assert "none of the 2 requests has CMCD" in str(error)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("secret words", "syntax"),
        ('{"url": "/?secret', "syntax"),
        (FRONT.format("/a?CMCD=secret"), "syntax"),
        (json.dumps({"url": f"/a?{QUERY}"}), "missing"),
        (LOGS["combined"].replace("Jan", "Jam"), "missing"),
        ('{"a":' * 5000, "limit"),
        ("secret" * 50_000, "limit"),
        (FRONT.format("/a?CMCD=secret") + ' "x\\' * 50_000, "syntax"),  # and takes no time
    ],
    ids=range(8),
)
def test_a_bad_line_costs_only_itself(line, reason):
    error, *samples = read([line, LOGS["combined"]])
    assert error.reason == reason
    assert "secret" not in str(error)
    assert samples == logged([LOGS["combined"]])


def test_a_quiet_followed_log_releases_its_last_reports():
    log = AccessLog()
    samples = [s for at in (0, 2, 4) for s in log.feed(request(at, 'br=900,sid="a"'))]
    assert seconds_in("playing", samples) == 2
    assert seconds_in("playing", samples + log.flush_due_samples(1.5)) == 4
    assert log.flush_due_samples(60) + log.flush_due_samples(1000) + log.finish() == []


def test_memory_does_not_grow_with_the_log(monkeypatch):
    monkeypatch.setattr(registry, "MAX_PLAYBACKS", 50)
    log, used = AccessLog(), []
    tracemalloc.start()
    try:
        for number in range(3000):
            log.feed(request(number / 100, f'br=900,sid="{number}"'))
            if number in (999, 2999):
                used.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert used[1] - used[0] < 1_000_000  # without the cap, about 3 MB


@given(st.sampled_from(list(LOGS.values())), st.data())
def test_a_damaged_log_gives_samples_or_errors(text, data):
    start = data.draw(st.integers(0, len(text)))
    end = data.draw(st.integers(start, min(start + 40, len(text))))
    lines = (text[:start] + data.draw(st.text('"\\{}[]:,=% \t-09xé\ud800')) + text[end:]).split(
        "\n"
    )
    assert recognises(lines) in (True, False)
    assert all(isinstance(item, Sample | SampleError) for item in read(lines))


def stalling(start_s=0):
    steady = [(at, "bl=4000") for at in (0, 2, 4)]
    script = [*steady, (11, "bl=0,bs,su"), (12, "bl=2000"), (14, "bl=2000")]
    return [request(start_s + at, f'{cmcd},br=900,d=2000,sid="{start_s}"') for at, cmcd in script]


@pytest.mark.parametrize("order", [(5, 4, 3, 2, 1, 0), (3, 0, 5, 1, 4, 2), (0, 2, 4, 1, 3, 5)])
def test_lines_in_any_order_are_sorted(order):
    lines = [stalling()[place] for place in order]
    log = AccessLog()
    log.prepare_from_preview(FormatMatch(0), lines)
    samples = [item for line in lines for item in log.feed(line)] + log.finish()
    assert samples == logged(stalling())
    assert seconds_in("stalled", samples) == 4


def test_disorder_further_down_is_warned_of(caplog):
    logged(stalling() + stalling(600))
    assert not caplog.text
    logged(stalling(600) + stalling())
    assert "sort it by time" in caplog.text
