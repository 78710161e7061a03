"""Dumps in the layout that Chromium saves from chrome://webrtc-internals."""

import gzip
import json

import pytest

from tests.support import needs
from tests.support.logs import EPOCH_S, items, samples
from tests.support.scoring import score
from vrqoe.collectors.errors import InputError


def series(stream, kind, readings):
    """Each statistic is a list of its own, which starts when the browser first has it."""
    times = {"startTime": "2026-12-20T15:04:05Z"}
    times["endTime"] = f"2026-12-20T15:04:{4 + len(readings):02}Z"
    return {
        f"{stream}-{name}": times
        | {"statsType": kind, "values": json.dumps([r[name] for r in readings if name in r])}
        for name in {name for reading in readings for name in reading}
    }


def dump(*streams, indent=1):
    stats = series("C-96;a-b=1", "codec", [{"mimeType": "video/H264"}])
    for number, readings in enumerate(streams):
        stats |= series(f"IT{number}", "inbound-rtp", readings)
    connections = {"3-1": {"stats": stats}, "3-2": {"stats": {}}}
    whole = {"deviceMemory": 8, "getUserMedia": [], "PeerConnections": connections}
    return json.dumps(whole, indent=indent)


def video(*steps, timed=True):
    """From (frames, seconds frozen) so far: 30 fps at 1200 kbit/s, with a QP of 25."""
    readings = [
        {"framesDecoded": frames, "bytesReceived": 5000 * frames, "qpSum": 25 * frames}
        | {"totalFreezesDuration": frozen_s, "freezeCount": frozen_s > 0, "codecId": "C-96;a-b=1"}
        | {"totalInterFrameDelay": frames / 30 + frozen_s}
        | ({"frameWidth": 1280, "frameHeight": 720} if frames else {})
        for frames, frozen_s in steps
    ]
    for second, reading in enumerate(readings if timed else ()):
        reading["timestamp"] = 1000 * (EPOCH_S + second)
    return readings


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize(
    ("steps", "stall_s"),
    [
        pytest.param([(60, 0), (78, 0.4), (108, 0.4)], 0.4, id="within a second"),
        pytest.param([(36, 0), (36, 0), (42, 2.6), (72, 2.6)], 2.6, id="across three"),
        pytest.param([(60, 0), (60, 0), (60, 0)], 2.0, id="never ends"),
    ],
)
def test_a_freeze_counts_once_and_leaves_the_rates_alone(steps, stall_s, timed):
    found = samples(dump(video((0, 0), (0, 0), (30, 0), *steps, timed=timed)))
    last = score(found)[-1]
    assert (last.stall_count, last.stall_s, last.startup_s) == (1, pytest.approx(stall_s), 1)
    assert (found[0].ts, last.state) == (EPOCH_S + 1, "ended")
    for one in (one for one in found if one.video):
        assert (one.fps, one.video.bitrate_kbps) == pytest.approx((30, 1200))
        assert (one.codec, one.video.qp, one.video.width) == ("video/H264", 25, 1280)


def test_recorded_statistics_give_the_browsers_own_freeze():
    rows = map(json.loads, needs.shared("captures/webrtc.getstats.jsonl").read_text().splitlines())
    last = score(samples(dump([row["stats"] for row in rows if "stats" in row])))[-1]
    assert (last.stall_count, last.stall_s) == (1, pytest.approx(2.047, abs=0.01))


@pytest.mark.parametrize("indent", [None, 1])
def test_the_largest_video_of_a_long_compressed_dump_is_scored(indent):
    main = video(*((30 * second, 0) for second in range(1, 5000)))
    small = [one | {"bytesReceived": 9, "frameHeight": 90} for one in main]
    found = samples(gzip.compress(dump(small, main, indent=indent).encode()))
    assert [one.video and one.video.height for one in found] == [720] * 4998 + [None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (dump(), "WebRTC dump has no statistics of an incoming video"),
        (dump(video((30, 0), (60, 0)))[:-50], "WebRTC dump is cut short"),
        ('RTCStatsDump\n{"fileFormat":3}\n["create",null,{}]\n', "rtcstats format"),
        ('{"id": "a", "type": "inbound-rtp", "framesDecoded": 3}\n', "list of WebRTC statistics"),
        ('{"constants":{"logEventTypes":{}},\n"events": [\n]}', "network log of Chrome"),
        ("<html><head><title>WebRTC Internals</title></head></html>", "browser's WebRTC"),
        ('[{"id": "1:2", "properties": {}, "allEvents": []}]', "chrome://media-internals"),
    ],
)
def test_a_dump_that_cannot_be_scored_is_named(text, message):
    with pytest.raises(InputError, match=f"{message}.*vrqoe.watch"):
        items(text)
