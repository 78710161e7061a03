"""One request, as many servers and CDNs write it. It began at 08:00:05 UTC."""

import json
import time
from urllib.parse import quote

import pytest

from tests.support.cmcd import EPOCH_S
from vrqoe.collectors.logs.access_lines import AccessLineParser
from vrqoe.collectors.players.cmcd.report import cmcd_report_from_members, parse_cmcd_members

BEGAN = EPOCH_S + 5
CMCD = 'bl=4000,br=900,bs,ot=v,sid="a"'
OTHER = "https://example.org/?CMCD=" + quote('br=1,sid="referrer"')
LATER = "2027-01-15T08:00:09.123456789Z"


def combined(query):
    front = "192.0.2.1 - - [15/Jan/2027:08:00:05 +0000]"
    return f'{front} "GET /t/1.m4s?{query} HTTP/1.1" 206 512 "-" "P"'


def fastly(query):
    record = {"timestamp": "2027-01-15T08:00:05+0000", "client_ip": "192.0.2.1"}
    record |= {"url": f"/t/1.m4s?{query}", "request_method": "GET", "request_referer": OTHER}
    return json.dumps(record | {"response_status": 206, "response_body_size": 512})


def azure(query):
    inner = {"httpMethod": "GET", "requestUri": f"https://cdn.example:443/t/1.m4s?{query}"}
    inner |= {"clientIp": "192.0.2.1", "httpStatusCode": "206", "responseBytes": "512"}
    return {"time": "2027-01-15T08:00:07.0000000Z", "properties": inner | {"timeTaken": "2.000"}}


def akamai(query):
    record = {"reqTimeSec": f"{BEGAN}.000", "cliIP": "192.0.2.1", "reqMethod": "GET"}
    record |= {"reqPath": "t/1.m4s", "queryStr": query, "statusCode": "206", "bytes": "512"}
    return json.dumps(record | {"state": "Kent", "referer": OTHER})


def google(query):
    inner = {"requestMethod": "GET", "requestUrl": f"http://cdn.example/t/1.m4s?{query}"}
    inner |= {"status": 206, "responseSize": "512", "remoteIp": "192.0.2.1"}
    return json.dumps({"timestamp": "2027-01-15T08:00:05Z", "httpRequest": inner, "labels": {}})


def tabs(text):
    return text.replace(" ", "\t")


WHOLE = {
    "combined": combined,
    "combined after syslog": lambda q: f"<134>{LATER} edge web[1]: {combined(q)}",
    "fastly": fastly,
    "json amid other words": lambda q: f"edge: {fastly(q)} []",
    "search result": lambda q: json.dumps({"hits": {"hits": [{"_source": azure(q)}]}}),
    "loki": lambda q: json.dumps({"streams": [{"values": [["1", fastly(q)]]}]}),
    "json after syslog": lambda q: f"<134>1 {LATER} edge web 1 - - {fastly(q)}",
    "json after old syslog": lambda q: f"Jan 15 08:00:09 edge web[1]: {fastly(q)}",
    "json after a container's name": lambda q: f"web-1  | {fastly(q)}",
    "kubernetes": lambda q: f"{LATER} stdout F {fastly(q)}",
    "docker": lambda q: json.dumps({"log": combined(q) + "\n", "stream": "stdout", "time": LATER}),
    "json as text in json": lambda q: json.dumps({"timestamp": LATER, "message": fastly(q)}),
    "json in json": lambda q: json.dumps({"@timestamp": LATER, "event": azure(q)}),
    "azure": lambda q: json.dumps(azure(q)),
    "azure batch": lambda q: json.dumps({"records": [azure(q)]}),
    "akamai": akamai,
    "google": google,
    "cloudfront without a header": lambda q: tabs(
        f"2027-01-15 08:00:07 LHR1 512 192.0.2.1 GET cdn.example /t/1.m4s 206 {OTHER} P "
        f"{q.replace('%', '%25')} - Hit id cdn.example https 90 2.000 - TLSv1.3"
    ),
    "cloudfront in real time": lambda q: tabs(
        f"{BEGAN + 2}.000 192.0.2.1 0.1 206 512 GET https cdn.example /t/1.m4s?{q} 90 LHR1 id "
        f"cdn.example 2.000 HTTP/2.0 IPv4 P {OTHER} - {q}"
    ),
    "logfmt": lambda q: (
        f'time={BEGAN} client_ip=192.0.2.1 method=GET url="/t/1.m4s?{q}" status=206 bytes=512'
    ),
}
# Nothing says which number is the status, and which the size.
UNNAMED = {
    "akamai in columns": lambda q: (
        f"1 123 1f2e {BEGAN}.000 512 192.0.2.1 206 HTTPS cdn.example GET t/1.m4s 443 {q} {OTHER}"
    ),
    "load balancer": lambda q: (
        f'h2 2027-01-15T08:00:05.000Z app/lb 192.0.2.1:99 206 "GET https://c/t/1.m4s?{q} HTTP/2.0"'
    ),
    "chosen columns": lambda q: tabs(f"{BEGAN}000 192.0.2.1 GET /t/1.m4s {q}"),
    "bars": lambda q: f"HIT|206|{BEGAN}000|512|192.0.2.1|GET|https://c/t/1.m4s?{q}|P (X)",
    "ctime": lambda q: f"Fri Jan 15 08:00:05 2027 192.0.2.1 GET /t/1.m4s?{q} 206",
    "javascript": lambda q: f"[Fri Jan 15 2027 09:00:05 GMT+0100] 192.0.2.1 GET /t/1.m4s?{q}",
    "gin": lambda q: f"[GIN] 2027/01/15 - 08:00:05 | 206 | 192.0.2.1 | GET /t/1.m4s?{q}",
    "month first": lambda q: f"192.0.2.1, -, 01/15/27, 8:00:05, 206, GET, /t/1.m4s?{q},",
    "csv": lambda q: f'2027-01-15 09:00:05+01:00,192.0.2.1,GET,"/t/1.m4s?{q}",206',
}


def only(line):
    [request] = AccessLineParser().parse_requests(line)
    return request


def assert_has_the_report(request):
    members = {k: v for source in request.cmcd for k, v in parse_cmcd_members(source).items()}
    report = cmcd_report_from_members(members)
    assert (report.sid, report.selected_kbps, report.buffer_s) == ("a", 900, 4)
    assert (request.wall, report.starved, report.urgent) == (BEGAN, True, False)


@pytest.mark.parametrize("name", WHOLE | UNNAMED)
def test_cmcd_and_its_time_are_found(name):
    assert_has_the_report(only((WHOLE | UNNAMED)[name](f"k=1&CMCD={quote(CMCD)}")))


@pytest.mark.parametrize("name", WHOLE | UNNAMED)
def test_a_request_without_cmcd_is_still_read(name):
    request = only((WHOLE | UNNAMED)[name]("k=1"))
    assert (request.wall, request.method, request.cmcd) == (BEGAN, "GET", [])
    assert request.url.partition("?")[0].endswith("t/1.m4s")
    assert request.client.startswith("192.0.2.1")
    assert (request.status, request.sent_bytes) == ((206, 512) if name in WHOLE else (None, None))


LONG_NAMES = {"session-id": "a", "encoded-bitrate": "900", "buffer-length": "4000", "startup": "0"}


@pytest.mark.parametrize(
    "fields",
    [
        {"cmcd": "//1.0@V/" + CMCD.replace('"', "%22")},
        {"queryStr": "cmcd=//1.0@V/" + quote(CMCD)},
        {f"cmcd-{k}": v for k, v in (LONG_NAMES | {"buffer-starvation": "1"}).items()},
        {"cmcd_sid": "a", "cmcd_br": 900, "cmcd_bl": 4000, "cmcd_bs": "true", "cmcd_su": "false"},
        {"cmcd_key_sid": "a", "cmcd_key_br": "(900;v 64;a)", "cmcd_key_bl": 4000, "cmcd_key_bs": 1},
        {"a": {"b": {"target": f"/1.m4s?CMCD={quote(CMCD)}"}}},
        {"custom": CMCD},
        {"headers": [{"name": "CMCD-Request", "value": CMCD}]},
        {"sent": f"Host: a\r\nCMCD-Request: {CMCD}\r\n"},
    ],
)
@pytest.mark.parametrize(
    "time",
    [
        {"timestamp(ms)": f"{BEGAN}000"},
        {"id": 1_700_000_000, "receivedAt": BEGAN * 1000},
        {"time": 0.003, "logged": "2027-01-15T08:00:05Z"},
        {"time": "20270115080005"},
        {"time": "15/01/2027 08:00:05"},
        {"timestamp": "2027-01-15 08:00:06,500", "request_time": 1500},
        {"when": "Fri, 15 Jan 2027 08:00:05 GMT"},
        {"requestTime": "15/Jan/2027:03:00:05 -0500"},
    ],
)
def test_fields_of_any_name(fields, time):
    assert_has_the_report(only(json.dumps(time | fields)))


def test_a_request_without_a_time_takes_that_of_the_lines_prefix():
    assert_has_the_report(only(f"2027-01-15T08:00:05Z stdout F {json.dumps({'cmcd': CMCD})}"))


def test_a_batch_gives_each_request_and_skips_server_messages():
    batch = json.dumps({"records": [azure("n=1"), azure("n=2")]})
    assert [request.url[-1] for request in AccessLineParser().parse_requests(batch)] == ["1", "2"]
    assert AccessLineParser().parse_requests(json.dumps({"log": "ready\n", "time": LATER})) == []


@pytest.mark.parametrize("delimiter", ",;\t")
def test_a_table_with_a_header_row(delimiter):
    reader = AccessLineParser()
    header = "timestamp,time-taken,cmcd-session-id,cmcd-br,note,cmcd-bl,cmcd-buffer-starvation"
    assert reader.parse_requests(header.replace(",", delimiter)) == []
    [request] = reader.parse_requests(f'{BEGAN + 2},2.0,"a",900,,4000,1'.replace(",", delimiter))
    assert_has_the_report(request)


def test_a_date_without_a_year_is_the_last_such_day():
    then = int(time.time()) - 200 * 86_400
    stamp = time.strftime("%b %d %H:%M:%S", time.gmtime(then))
    assert only(f"{stamp} edge web[1]: GET /1.m4s?CMCD={quote(CMCD)} 200").wall == then
