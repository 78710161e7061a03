"""vrqoe.js on a video element, in Chromium, against a real agent."""

import itertools

import pytest

from tests.support.script import (  # noqa: F401
    own_tab,
    shared_page,
    shared_page_with_stopped_clock,
    site,
    stopped_tab,
    tab,
)
from tests.support.stream import FPS, TOP
from vrqoe.collectors.players.addresses import url_without_secrets

# ruff: noqa: F811

# As a WebXR texture is: outside the document, and with no animation frames from the window.
TEXTURE = """
window.requestAnimationFrame = undefined;
window.video = document.createElement("video");
video.muted = true;
video.src = "top.mp4";
"""

# An element whose every property and event the test sets, under a clock that the test moves.
PUPPET = """
window.video = Object.assign(new EventTarget(), {
    videoWidth: 640, videoHeight: 360, paused: false, readyState: 4, currentTime: 0,
    playbackRate: 1, buffered: [], dropped: 0, behind: 0,
    getVideoPlaybackQuality: () => ({
        totalVideoFrames: video.currentTime * 30 - video.behind, droppedVideoFrames: video.dropped,
    }),
});
setInterval(() => {
    if (video.readyState > 2 && video.playbackRate && !video.paused) video.currentTime += 0.1;
}, 100);
window.act = (event, changes) => Object.assign(video, changes).dispatchEvent(new Event(event));
"""


@pytest.fixture
def puppet(stopped_tab):
    stopped_tab.run(PUPPET)
    return stopped_tab


def act(tab, *steps):
    """Each step is the seconds to wait, then an event and the properties that it changes."""
    for seconds, event, changes in steps:
        tab.page.clock.run_for(round(seconds * 1000))
        tab.run("act(...given)", [event, changes])


def finish(tab):
    tab.run("monitor.stop()")
    return tab.final_estimate()


def spans(samples):
    return [
        (state, round(sum(sample["duration_s"] for sample in group), 2))
        for state, group in itertools.groupby(samples, lambda sample: sample["state"])
    ]


@pytest.mark.slow
def test_a_texture_is_measured_and_a_closed_page_ends_its_session(own_tab):
    own_tab.run(TEXTURE + "video.loop = true")  # so that only the goodbye can end it
    own_tab.run("vrqoe.watch(video, {...options, format: '360'}); await video.play()")
    own_tab.wait_for(lambda: sum("video" in sample for sample in own_tab.samples()) >= 6)
    with own_tab.page.expect_event("close"):
        own_tab.page.close(run_before_unload=True)
    estimate = own_tab.final_estimate()
    last = [sample for sample in own_tab.samples() if "video" in sample][-1]
    assert last["video"] == pytest.approx(TOP, rel=0.15)
    assert (last["video"]["height"], last["fps"]) == (TOP["height"], pytest.approx(FPS, abs=1))
    assert (estimate["format"], "gap" in estimate["flags"]) == ("360", False)
    assert estimate["mos"] is not None


def test_each_playback_is_a_session_and_an_unplayed_video_is_none(tab):
    tab.run(TEXTURE + "video.src = 'short.mp4'; vrqoe.watch(video, options)")
    tab.page.wait_for_function("video.readyState == 4", polling=50)
    assert tab.samples() == []
    for count in (1, 2):
        tab.run("await video.play()")
        tab.wait_for(lambda count=count: len(tab.samples("ended")) == count)
    tab.run("video.src = 'top.mp4'; await video.play()")
    tab.wait_for(lambda: len(tab.estimates()) == 3)
    tab.run("video.removeAttribute('src'); video.load()")
    tab.wait_for(lambda: len(tab.samples("ended")) == 3)


def test_start_up_seeks_and_pauses_are_not_stalls(puppet):
    puppet.run("video.readyState = 1; window.monitor = vrqoe.watch(video, options)")
    act(
        puppet,
        (1.5, "playing", {"readyState": 4}),
        (2.2, "waiting", {"readyState": 2}),
        (0.3, "playing", {"readyState": 4}),
        (1, "seeking", {"seeking": True, "readyState": 1, "currentTime": 50}),
        (0.5, "seeked", {"seeking": False, "readyState": 2}),
        (1, "playing", {"readyState": 4}),
        (1, "pause", {"paused": True}),
        (3, "playing", {"paused": False}),
        (1, "ratechange", {"playbackRate": 0}),
        (0.7, "ratechange", {"playbackRate": 1}),
        (1, "timeupdate", {}),
    )
    estimate = finish(puppet)
    totals = [estimate[name] for name in ("startup_s", "stall_count", "stall_s", "played_s")]
    assert totals == pytest.approx([1.5, 2, 1.0, 6.2], abs=0.01)
    assert ("seeking", 1.5) in spans(puppet.samples())


def test_a_players_nudge_does_not_end_a_stall(puppet):
    puppet.run("window.monitor = vrqoe.watch(video, options)")
    act(
        puppet,
        (2, "waiting", {"readyState": 2}),
        (1, "seeking", {"seeking": True, "currentTime": 2.2}),
        (2, "playing", {"seeking": False, "readyState": 4}),
    )
    assert finish(puppet)["stall_s"] == pytest.approx(3, abs=0.01)


def test_a_wait_shorter_than_a_frame_is_no_stall(puppet):
    puppet.run("window.monitor = vrqoe.watch(video, options)")
    act(puppet, (2, "waiting", {"readyState": 2}), (0.004, "playing", {"readyState": 4}))
    assert finish(puppet)["stall_count"] == 0


def test_the_frame_rate_holds_while_the_decoder_runs_dry(puppet):
    puppet.run("window.monitor = vrqoe.watch(video, options)")
    act(puppet, (4, "timeupdate", {"behind": 16}), (2, "timeupdate", {"behind": 25}))
    act(puppet, (1, "timeupdate", {"videoWidth": 320, "videoHeight": 180}), (1, "timeupdate", {}))
    finish(puppet)
    assert [sample["fps"] for sample in puppet.samples("playing")] == [30] * 8


def test_with_no_byte_count_the_quality_is_flagged_unknown(puppet):
    puppet.run("window.monitor = vrqoe.watch(video, options)")
    act(puppet, (1.5, "timeupdate", {"dropped": 7}), (2, "timeupdate", {}))
    estimate = finish(puppet)
    assert (estimate["mos"], "quality_unknown" in estimate["flags"]) == (None, True)
    assert [sample.get("dropped_frames") for sample in puppet.samples()[:3]] == [None, 7, None]


@pytest.mark.parametrize(
    ("fields", "form", "part"),
    [
        ({"video": {"bitrate_kbps": 900}}, "flat", "video"),
        ({"tiles": [{"bitrate_kbps": 900, "width": 960, "height": 960}]}, "360", "tiles"),
        ({"gofs": [{"frames": 30, "download_s": 5, "pcpsnr": 60}]}, "volumetric", "gofs"),
    ],
)
def test_the_page_can_give_the_picture(puppet, fields, form, part):
    puppet.run("window.monitor = vrqoe.watch(video, {...options, fields: () => given})", fields)
    act(puppet, (3, "timeupdate", {}))
    estimate = finish(puppet)
    assert (estimate["format"], estimate["stall_s"]) == (form, 0)
    assert estimate["mos"] is not None
    size = {"width": 640, "height": 360}
    assert puppet.samples()[0][part] == (fields[part] | size if part == "video" else fields[part])


@pytest.mark.parametrize(
    "fields",
    [
        "() => { throw new Error('mine') }",
        "() => { throw Object.create(null) }",
        "async () => { throw new Error('later') }",
        "() => ({ tiles: [window] })",
        "() => ({ seq: 0, state: 'ended', video: { bitrate_kbps: NaN } })",
        "7",
    ],
)
def test_a_fault_in_the_pages_fields_costs_no_time(puppet, fields):
    puppet.run(f"window.monitor = vrqoe.watch(video, {{...options, fields: {fields}}})")
    act(puppet, (3, "timeupdate", {}))
    assert finish(puppet)["played_s"] == pytest.approx(3, abs=0.01)


def test_stereo_labels_and_gaze_reach_the_agent(puppet):
    fixed = {"format": "360", "stereo": "top_bottom", "labels": {"room": 'Salle "Méliès"'}}
    gaze = {"gaze": {"yaw_deg": -30, "pitch_deg": 10}}
    watch = "vrqoe.watch(video, {...options, ...given[0], fields: () => given[1]})"
    puppet.run(f"window.monitor = {watch}", [fixed, gaze])
    act(puppet, (2, "timeupdate", {}))
    finish(puppet)
    assert (fixed | gaze).items() <= puppet.samples()[0].items()


NAMES = {
    "https://me:SECRET@cdn.test/a/dive.mp4?Signature=SECRET#t=1": "https://cdn.test/a/dive.mp4",
    "https://cdn.test/exp=1~hmac=SECRET/dive.m3u8;jsessionid=SECRET": "https://cdn.test/dive.m3u8",
    "https://cdn.test/eyJhbGciOiJ9.SECRET.x/dive.mpd?SECRET": "https://cdn.test/dive.mpd",
    "https%3A%2F%2Fcdn.test%2Fdive.mp4%3Ftoken%3DSECRET": "https://cdn.test/dive.mp4",
    "media/dive.mp4?token=SECRET": "media/dive.mp4",
    "Who? 100% #1": "Who? 100% #1",
}


@pytest.mark.parametrize("options", ["content", "fields: () => ({ content })"])
def test_a_signed_address_loses_its_token(puppet, options):
    watch = f"vrqoe.watch(video, {{...options, {options}}})"
    puppet.run(f"window.monitors = given.map((content) => {watch})", list(NAMES))
    act(puppet, (1, "timeupdate", {}))
    puppet.run("for (const monitor of monitors) monitor.stop()")
    puppet.wait_for(lambda: len(puppet.samples("ended")) == len(NAMES))
    assert {sample["content"] for sample in puppet.samples("playing")} == set(NAMES.values())
    assert "SECRET" not in str(puppet.samples())
    assert {name: url_without_secrets(name) for name in NAMES} == NAMES


def test_the_last_sample_arrives_without_a_beacon(tab):
    tab.run("navigator.sendBeacon = () => false")
    tab.run(PUPPET + "window.monitor = vrqoe.watch(video, options)")
    assert finish(tab)["state"] == "ended"


def test_bad_arguments_only_warn(tab):
    tab.run(
        TEXTURE
        + """
        const calls = [[], [null], ["video"], [video, {agent: "http://["}], [video, {window}]];
        for (const call of calls) vrqoe.watch(...call).stop();
        vrqoe.watch({getStats: () => Promise.reject(new Error("no statistics"))}, options);
        """
    )
    tab.wait_for(lambda: "vrqoe: no statistics" in tab.warnings)
    assert sum("needs a <video>" in warning for warning in tab.warnings) == 1


@pytest.mark.parametrize(
    ("changed", "warning"), [({"token": "wrong"}, "answered 401"), ({"fps": -1}, "sample: fps")]
)
def test_the_console_says_why_the_agent_refused(tab, changed, warning):
    tab.run(TEXTURE + "vrqoe.watch(video, {...options, ...given}); await video.play()", changed)
    tab.wait_for(lambda: any(warning in text for text in tab.warnings))


def test_the_newest_samples_wait_for_the_agent(puppet):
    puppet.run(
        """
        window.realFetch = fetch;
        window.tries = 0;
        window.fetch = async () => { tries++; throw new TypeError("Failed to fetch") };
        window.monitor = vrqoe.watch(video, options);
        """
    )
    puppet.page.clock.run_for(700_500)
    assert puppet.run("window.fetch = realFetch; return tries") < 700 / 8 + 5
    puppet.page.clock.run_for(8_000)
    numbers = [
        s["seq"] for s in puppet.wait_for(lambda: puppet.samples()[599:] and puppet.samples())
    ]
    assert 100 <= numbers[0] <= 108
    assert numbers == list(range(numbers[0], numbers[0] + len(numbers)))
