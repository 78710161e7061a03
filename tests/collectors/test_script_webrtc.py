"""vrqoe.js on a peer connection: a real one, and recorded statistics."""

import json

import pytest

from tests.support import needs
from tests.support.script import (  # noqa: F401
    own_tab,
    shared_page_with_stopped_clock,
    site,
    stopped_tab,
)

# ruff: noqa: F811

LOOPBACK_CALL = r"""
const canvas = Object.assign(document.createElement("canvas"), { width: 320, height: 180 });
const pen = canvas.getContext("2d");
setInterval(() => {
    if (window.frozen) return;
    pen.fillStyle = `hsl(${performance.now() / 10}, 80%, 50%)`;
    pen.fillRect(Math.random() * 280, Math.random() * 140, 40, 40);
}, 50);
const [sender, receiver] = [new RTCPeerConnection(), new RTCPeerConnection()];
const video = Object.assign(document.createElement("video"), { muted: true, autoplay: true });
receiver.ontrack = ({ track }) => (video.srcObject = new MediaStream([track]));
const { codecs } = RTCRtpReceiver.getCapabilities("video");
sender
    .addTransceiver(canvas.captureStream().getTracks()[0])
    .setCodecPreferences(codecs.filter((codec) => codec.mimeType === "video/H264"));
for (const [from, to] of [[sender, receiver], [receiver, sender]]) {
    await from.setLocalDescription();
    while (from.iceGatheringState !== "complete") await new Promise((go) => setTimeout(go, 20));
    const { type, sdp } = from.localDescription;
    const onLoopback = sdp.replace(/^a=candidate:(?!.* 127\.0\.0\.1 ).*\r\n/gm, "");
    await to.setRemoteDescription({ type, sdp: onLoopback });
}
window.receiver = receiver;
window.monitor = vrqoe.watch(receiver, options);
"""

FROZEN_S = """
const [stream] = [...(await receiver.getStats()).values()].filter((s) => s.type == "inbound-rtp");
receiver.close();
return stream.totalFreezesDuration + stream.totalPausesDuration;
"""


def replay(tab, reports):
    """The final estimate, after one report a second."""
    tab.run(
        """
        const getStats = async () => new Map(given.shift().map((stats) => [stats.id, stats]));
        window.monitor = vrqoe.watch({ getStats }, options);
        """,
        reports,
    )
    for _ in reports[1:]:
        tab.page.clock.run_for(1000)
    tab.run("monitor.stop()")
    return tab.final_estimate()


def inbound(frames, frozen_s=0, **more):
    """30 fps at 1200 kbit/s."""
    return {
        "id": "a",
        "type": "inbound-rtp",
        "kind": "video",
        "frameWidth": 1280,
        "frameHeight": 720,
        "framesDecoded": frames,
        "bytesReceived": frames * 5000,
        "totalFreezesDuration": frozen_s,
        "totalInterFrameDelay": frames / 30 + frozen_s,
    } | more


def test_the_capture_gives_its_freeze(stopped_tab):
    rows = map(json.loads, needs.shared("captures/webrtc.getstats.jsonl").read_text().splitlines())
    estimate = replay(stopped_tab, [[row["stats"]] for row in rows if "stats" in row])
    assert (estimate["stall_count"], estimate["stall_s"]) == (1, pytest.approx(2.047, abs=0.01))
    last = stopped_tab.samples("playing")[-1]
    # By hand: (338234 - 244746) bytes and 80 frames in the last four seconds.
    assert last["video"] == pytest.approx({"bitrate_kbps": 187, "width": 640, "height": 360}, abs=3)
    assert last["fps"] == pytest.approx(20, abs=0.2)


@pytest.mark.parametrize(
    ("reports", "stalls", "stall_s"),
    [
        pytest.param([(30,), (60,), (78, 0.4), (108, 0.4)], 1, 0.4, id="within a second"),
        pytest.param([(30,), (36,), (36,), (42, 2.6), (72, 2.6)], 1, 2.6, id="across three"),
        pytest.param([(30,), (60,), (60,), (61,), (91, 1.0)], 1, 1.0, id="counter lags"),
        pytest.param([(30,), (60,), (60,), (60,)], 1, 2.0, id="never ends"),
    ],
)
def test_a_freeze_counts_once_and_leaves_the_rates_alone(stopped_tab, reports, stalls, stall_s):
    estimate = replay(stopped_tab, [[inbound(*report)] for report in reports])
    assert (estimate["stall_count"], estimate["stall_s"]) == (stalls, pytest.approx(stall_s))
    rates = {(s["fps"], s["video"]["bitrate_kbps"]) for s in stopped_tab.samples() if "video" in s}
    assert rates == {(30, 1200)}


@pytest.mark.parametrize(
    ("codec", "qp_sums", "qp"),
    [
        ("H264", [900, 1500, 2700], 30),  # (2700 - 900) / 60 frames
        ("H265", [900, 1500, 2700], 30),
        ("VP8", [900, 1500, 2700], None),
        ("VP9", [900, 1500, 2700], None),
        ("AV1", [900, 1500, 2700], None),
        pytest.param("H264", [0, 0, 0], None, id="a decoder that does not count"),
        pytest.param("H264", [0, 3000, 6000], None, id="off the scale"),
    ],
)
def test_the_mean_qp_is_sent_where_the_scale_is_that_of_h264(stopped_tab, codec, qp_sums, qp):
    described = {"id": "c", "type": "codec", "mimeType": f"video/{codec}"}
    reports = [inbound(30 * n, codecId="c", qpSum=total) for n, total in enumerate(qp_sums, 1)]
    replay(stopped_tab, [[described, report] for report in reports])
    assert stopped_tab.samples("playing")[-1]["video"].get("qp") == qp


@pytest.mark.parametrize("counted", [True, False])
def test_without_freeze_counters_the_stalls_are_flagged_unknown(stopped_tab, counted):
    reports = [inbound(frames) for frames in (30, 60, 60, 90)]
    for report in [] if counted else reports:
        del report["totalFreezesDuration"], report["totalInterFrameDelay"]
    stopped_tab.run("options.flags = ['simulated']")
    estimate = replay(stopped_tab, [[report] for report in reports])
    assert ("stalls_unknown" in estimate["flags"]) != counted
    assert ("simulated" in estimate["flags"], estimate["stall_s"]) == (True, 1)


def test_the_main_stream_is_followed_through_a_change_of_source(stopped_tab):
    def thumbnail(frames):
        return inbound(frames, id="small", frameHeight=90, bytesReceived=frames)

    reports = [[], [], *([thumbnail(n), inbound(n)] for n in (30, 60, 90))]
    reports += [[inbound(n, id="b")] for n in (10, 40, 70)]
    estimate = replay(stopped_tab, reports)
    assert [estimate[name] for name in ("startup_s", "played_s", "stall_s")] == [2, 5, 0]
    assert {s["video"]["height"] for s in stopped_tab.samples() if "video" in s} == {720}


@pytest.mark.slow
def test_a_real_connection_freezes_recovers_and_closes(own_tab):
    own_tab.page.context.grant_permissions(["microphone"])  # without it, loopback is not offered
    own_tab.run(LOOPBACK_CALL)
    own_tab.wait_for(lambda: sum("video" in sample for sample in own_tab.samples()) >= 2)
    own_tab.run("window.frozen = true")
    own_tab.wait_for(lambda: own_tab.estimates()[0].get("frozen_s", 0) >= 1.9)
    own_tab.run("window.frozen = false")
    own_tab.wait_for(lambda: [s["state"] for s in own_tab.samples()[-2:]] == ["playing"] * 2)
    frozen_s = own_tab.run(FROZEN_S)
    estimate = own_tab.final_estimate()
    print(f"{estimate['stall_s']:.3f} s against the browser's {frozen_s:.3f} s")
    assert estimate["stall_s"] == pytest.approx(frozen_s, abs=0.25)
    assert estimate["loss"]["stalling"] > 0
    shown = [sample for sample in own_tab.samples() if "video" in sample][-1]
    assert (shown["codec"], 0 < shown["video"]["qp"] <= 51) == ("video/H264", True)
    assert shown["video"]["width"] / shown["video"]["height"] == pytest.approx(16 / 9, rel=0.02)
