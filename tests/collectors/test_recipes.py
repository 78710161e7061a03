"""The web recipes of docs/players.md, as they are written, in Chromium."""

import re

import pytest

from tests.support import needs, recipes, stream
from tests.support.browser import chromium
from tests.support.processes import wait_for
from tests.support.stream import LOW, TOP

pytestmark = pytest.mark.slow

HEADSET = """
const headset = new IWER.XRDevice(IWER.metaQuest3);
headset.installRuntime({ forceInstall: true });
"""
# The colours that the page draws next. A test card has many, and a missing texture one.
COLOURS = """() => new Promise((resolve) => requestAnimationFrame(() => {
    const pen = new OffscreenCanvas(16, 16).getContext("2d");
    pen.drawImage(document.querySelector("canvas"), 0, 0, 16, 16);
    resolve(new Set(new Uint32Array(pen.getImageData(0, 0, 16, 16).data.buffer)).size);
}))"""
LIBRARIES = {"dashjs": "dist/modern/umd/dash.all.min.js", "hls.js": "dist/hls.min.js"}
SET_UP = """
const video = Object.assign(document.createElement("video"), { muted: true, autoplay: true });
document.body.append(video);
const dash = dashjs.MediaPlayer().create();
const player = { configure() {} }; // Shaka's settings are tested on recordings
"""
PLAY = {
    "dash.js": "dash.initialize(video, new URL('main.mpd', location).href, true);",
    "hls.js": "hls.loadSource('master.m3u8'); hls.attachMedia(video);",
}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    files = list(stream.make_ladder(folder).iterdir())
    with stream.serve(*files) as server, chromium("--enable-unsafe-swiftshader") as browser:
        yield browser, server, folder


@pytest.fixture
def agent(site, start_agent):
    return start_agent("--manifest", site[2] / "main.mpd")


@pytest.fixture
def page(site):
    with site[0].new_context(viewport={"width": 320, "height": 240}) as context:
        page, errors = context.new_page(), []
        page.on("pageerror", lambda error: errors.append(error.stack))
        yield page
    assert not errors


def publish(site, name, html):
    _, server, folder = site
    server.files[name] = folder / name
    server.files[name].write_text(html)
    return server.url + name


def scored(agent, played_s=1):
    def found():
        return [e for e in agent.sessions() if e["mos"] and e["played_s"] >= played_s]

    (estimate,) = wait_for(found, 120)
    return estimate


def test_the_webxr_page_shows_the_video_and_reports_it_in_an_immersive_session(site, agent, page):
    for package in ("three", "hls.js"):
        folder = needs.npm_package(package)
        for path in folder.rglob("*.*js"):
            site[1].files[f"node_modules/{package}/{path.relative_to(folder).as_posix()}"] = path
    emulator = (needs.npm_package("iwer") / "build/iwer.min.js").read_text("utf-8")
    page.add_init_script(f"{emulator}\n;{HEADSET}")
    with page.expect_request("**/v1/samples"):
        page.goto(publish(site, "index.html", recipes.code("WebXR", "html", agent)))
    wait_for(lambda: page.evaluate(COLOURS) > 10, 60)

    page.get_by_text("ENTER VR").click()
    page.get_by_text("EXIT VR").wait_for(state="attached")
    with page.expect_request(lambda request: '"video"' in (request.post_data or "")) as posted:
        estimate = scored(agent, scored(agent)["played_s"] + 2)
    assert (estimate["player"], estimate["format"]) == ("hmd-1", "360")
    assert estimate["video_mos"] < 2  # a sphere of 480 pixels
    # The playlist's bandwidth, which includes 32 kbit/s of audio.
    kbps = float(re.search(r'"bitrate_kbps":([\d.]+)', posted.value.post_data)[1])
    assert kbps in [pytest.approx(rung["bitrate_kbps"] + 32, rel=0.15) for rung in (LOW, TOP)]


def test_the_video_element_recipe(site, agent, page):
    site[1].files["dive.mp4"] = site[2] / "top.mp4"
    page.goto(publish(site, "element.html", recipes.code("A video element", "html", agent)))
    page.evaluate("document.querySelector('video').play()")
    assert scored(agent)["format"] == "360"


@pytest.mark.parametrize(
    ("heading", "library"),
    [("A video element", "dash.js"), ("CMCD", "dash.js"), ("CMCD", "hls.js")],
)
def test_an_adaptive_players_recipe_gives_the_format(site, agent, page, heading, library):
    page.goto(site[1].url)
    for package, script in LIBRARIES.items():
        page.add_script_tag(path=needs.npm_package(package) / script)
    page.add_script_tag(url=f"{agent.url}/vrqoe.js")
    (recipe,) = recipes.blocks(heading, "js", agent)
    page.add_script_tag(content=SET_UP + recipe + PLAY[library])
    estimate = scored(agent)
    assert (estimate["player"], estimate["format"]) == ("lobby", "360")
    assert "resolution_assumed" not in estimate["flags"]
