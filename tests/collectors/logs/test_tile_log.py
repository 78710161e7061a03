import json
import subprocess

import pytest

from tests.support.processes import wait_for
from tests.support.tiled import SRD, START, even, mpd, request
from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.collectors.logs.reader import LogReader
from vrqoe.collectors.sample import Gaze

PAIR = even(2, 1)


@pytest.fixture
def reader(tmp_path):
    def make(text=None, **others):
        paths = {}
        for name, manifest in (others or {"*": text or mpd(PAIR)}).items():
            paths[name] = str(tmp_path / f"{len(paths)}.mpd")
            (tmp_path / paths[name]).write_text(manifest)
        return LogReader(LogContext(manifests=paths))

    return make


def read(reader, lines):
    return [item for _, item in [*reader.feed("".join(lines).encode()), *reader.finish()]]


def shown(samples):
    return [[(t.index, t.level, t.bitrate_kbps) for t in sample.tiles] for sample in samples]


def second(number, at_s, query="", **more):
    """The left tile at 2,000 kbit/s, and the right one at 100."""
    return [
        request(f"/v/t0q1/{number:03}.m4s{query}", at_s, 250_000, **more),
        request(f"/v/t1q0/{number:03}.m4s{query}", at_s, 12_500, **more),
    ]


USUAL = [(0, 1, 2000), (1, 0, 100)]


def test_levels_and_real_bytes_with_a_session_for_each_client(reader):
    lines = [request("/v/0.mpd", 0), request("/v/init.mp4", 0)]
    for number in (1, 2, 3):
        lines += second(number, number / 4) + second(number, number, client="192.0.2.2")
    samples = sorted(read(reader(), lines), key=lambda sample: sample.session)
    assert shown(samples) == [USUAL] * 6
    clocks = {tuple(s.ts - START for s in samples[first : first + 3]) for first in (0, 3)}
    assert clocks == {(1.25, 2.25, 3.25), (2, 3, 4)}  # what is fetched ahead still plays in turn
    assert {(s.flags, s.duration_s) for s in samples} == {(("stalls_unknown",), 1)}
    assert "192.0.2" not in samples[0].session


def test_retries_ranges_failures_upgrades_and_stragglers(reader):
    lines = [
        *second(1, 0) * 2,
        request("/t0q1/002.m4s", 0.1, 153, status=404),
        request("/t0q0/002.m4s", 0.1, 5000, status=206),
        request("/t0q0/002.m4s", 0.1, 7500, status=206),
        request("/t1q0/002.m4s", 0.1),
        request("/t1q1/002.m4s", 0.5, 125_000),
        request("/t0q0/003.m4s", 2.5, 0, status=304),
        request("/t1q1/001.m4s", 2.6),
    ]
    expected = [USUAL, [(0, 0, 100), (1, 1, 1000)], [(0, 0, 200)]]
    assert shown(read(reader(), lines)) == expected


def test_cmcd_names_the_session_and_other_players_are_still_read(reader):
    flat = "/film/1.m4s?CMCD=bl%3D4000%2Cbr%3D2000%2Cot%3Dv%2Csid%3D%22flat%22"
    lines = [request("/v/0.mpd?CMCD=ot%3Dm%2Csid%3D%22a%22", 0), request(flat, 0)]
    for sid in "ab":
        lines += second(1, 0, f"?CMCD=br%3D200%2Cot%3Dv%2Csid%3D%22{sid}%22")
    samples = read(reader(), [*lines, request(flat, 2)])
    kinds = {(sample.session, bool(sample.tiles)) for sample in samples}
    assert kinds == {("a", True), ("b", True), ("flat", False)}


def test_json_and_w3c_logs(reader):
    asked = [("/v/t0q1/001.m4s", 250_000), ("/v/t1q0/001.m4s", 12_500)]
    records = [{"msec": START, "request_uri": url, "body_bytes_sent": n} for url, n in asked]
    assert shown(read(reader(), [json.dumps(record) + "\n" for record in records])) == [USUAL]
    lines = ["#Fields: date time c-ip cs-method cs-uri-stem cs-uri-query sc-status sc-bytes\n"]
    lines += [f"2026-05-28 20:26:40 192.0.2.1 GET {url} token=1 200 {n}\n" for url, n in asked]
    assert shown(read(reader(), lines)) == [USUAL]


BASED = (
    '<BaseURL>../a b/</BaseURL><SegmentTemplate duration="2" '
    'media="$RepresentationID$-$Bandwidth$-$Number$.mp4?k=1"/>'
)
TIMELINE = (
    '<SegmentTemplate media="$RepresentationID$_${}$.m4s" timescale="10" startNumber="0">'
    '<SegmentTimeline><S t="100" d="10" r="1"/><S d="5" r="-1"/></SegmentTimeline>'
    "</SegmentTemplate>"
)


@pytest.mark.parametrize(
    ("segments", "url", "duration_s"),
    [
        (TIMELINE.format("Time"), "/a/t0q1_110.m4s", 1),
        (TIMELINE.format("Time"), "/a/t0q1_125.m4s", 0.5),
        (TIMELINE.format("Number"), "https://cdn.example/t0q1_2.m4s?x=t0q0_1.m4s", 0.5),
        ('<SegmentTemplate media="$RepresentationID$$Number$" duration="4"/>', "/t0q117", 4),
        (
            BASED,
            "/x/a%20b/t0q1-3000000-5.mp4",
            2,
        ),
    ],
)
def test_ways_to_name_a_segment(reader, segments, url, duration_s):
    samples = read(reader(mpd(PAIR, segments=segments)), [request(url, 0, 125_000)])
    assert sum(sample.duration_s for sample in samples) == duration_s
    assert shown(samples)[-1] == [(0, 1, 1000 / duration_s)]


def test_a_listed_background_in_longer_segments(reader):
    background = (
        f'<AdaptationSet>{SRD.format("1,0,0,1920,960")}<Representation bandwidth="9000" '
        'width="640" height="320"><SegmentList duration="2"><SegmentURL media="first.m4s"/>'
        "</SegmentList></Representation></AdaptationSet>"
    )
    lines = [request("/first.m4s", 0, 25_000), *second(1, 0), *second(2, 1)]
    expected = [(0, 2, 2000), (1, 1, 100), (2, 0, 100)]
    assert shown(read(reader(mpd(PAIR, more=background)), lines)) == [expected] * 2


def test_titles_that_were_packaged_alike(reader):
    lines = [request(f"/{name}/t0q0/001.m4s", 0) for name in ("reef", "dome")]
    samples = read(reader(reef=mpd(PAIR), dome=mpd(PAIR)), lines)
    assert [sample.content for sample in samples] == ["reef", "dome"]
    assert samples[0].session != samples[1].session


def test_a_followed_log_gives_each_second_once_it_has_played(reader):
    following = reader()
    assert not list(following.feed("".join(second(1, 0) + second(2, 0.2)).encode()))
    assert [len(list(following.flush_due_samples(quiet_s))) for quiet_s in (0.5, 1, 1.5, 2, 9)] == [
        0,
        1,
        0,
        1,
        0,
    ]


def test_a_running_agent_reads_a_followed_log_and_a_pipe(start_agent, tmp_path):
    manifest, followed = tmp_path / "m.mpd", tmp_path / "access.log"
    manifest.write_text(mpd(PAIR))
    followed.touch()
    flags = "--manifest", manifest, "--follow", followed, "--stdin"
    agent = start_agent(*flags, stdin=subprocess.PIPE)
    with agent.process.stdin as pipe:
        pipe.write("".join(second(1, 0, "?yaw_deg=90&pitch_deg=0", client="192.0.2.2")).encode())
        pipe.flush()
        followed.write_text("".join(second(1, 0)))
        wait_for(lambda: [session["played_s"] for session in agent.sessions()] == [1, 1])
    poor, good = sorted(agent.sessions(), key=lambda session: session["mos"])
    assert ["viewport_assumed" in session["flags"] for session in (poor, good)] == [False, True]


def test_gaze_in_the_log_counts_when_the_segment_plays(reader):
    lines = second(1, 0) + second(2, 0)
    lines += [request(f"/gaze?yaw_deg={n * 10}&pitch_deg=-5", n / 2, status=204) for n in range(4)]
    assert [sample.gaze for sample in read(reader(), lines)] == [Gaze(10, -5), Gaze(30, -5)]


def test_gpacs_own_log(reader):
    lines = [
        f"[DASH] AS#2 got http://host/{name}/{number:03}.m4s stats: {sent} bytes in 0.01 sec\n"
        for number in range(1, 7)
        for name, sent in (("t0q1", 250_000), ("t1q0", 12_500))
    ]
    samples = read(reader(), ["[DASH] Downloading the manifest\n", *lines])
    assert (shown(samples), samples[0].ts) == ([USUAL] * 6, None)
    with pytest.raises(InputError, match="--manifest"):
        read(LogReader(), lines)
    assert read(LogReader(), ['{"player": "[DASH] one"}\n'])[0].player == "[DASH] one"


def test_the_wrong_manifest_is_named(reader):
    (error,) = read(reader(), [request("/other/1.m4s", 0)])
    assert isinstance(error, SampleError)
    assert "no request is for a tile" in error.detail


@pytest.mark.parametrize(
    "order", [lambda lines: lines[::-1], lambda lines: lines[::2] + lines[1::2]]
)
def test_a_log_that_is_out_of_order_plays_as_the_sorted_one(reader, order):
    lines = [line for number in range(1, 21) for line in second(number, number)]
    samples = read(reader(), order(lines))
    assert shown(samples) == [USUAL] * 20
    assert [sample.ts - START for sample in samples] == list(range(2, 22))


def test_a_second_servers_lines_further_down_are_warned_of(reader, caplog):
    lines = [line for number in range(1, 121) for line in second(number, number)]
    read(reader(), lines[::2] + lines[1::2])
    assert "merge the logs of several servers" in caplog.text


def test_requests_in_a_json_array(reader):
    tiles = ("t0q1", 250_000), ("t1q0", 12_500)
    records = [{"time": START, "url": f"/{name}/001.m4s", "bytes": size} for name, size in tiles]
    assert shown(read(reader(), [json.dumps(records, indent=1)])) == [USUAL]
