import json
import re
import subprocess

import pytest

from tests.support import needs
from tests.support.offline import tool, tool_error, tool_json
from tests.support.scoring import score, stream
from vrqoe.agent.commands.features import vmaf_log
from vrqoe.collectors.errors import InputError

ENCODES = {
    "high.mp4": "-crf 20",
    "mid.mp4": "-crf 34",
    "low.mp4": "-crf 40 -s 80x46",
    "short.mkv": "-crf 30 -t 0.5",
    "bare.h264": "-crf 30",
    "half.mp4": "-qp 0 -r 30",
    "quarter.ts": "-qp 0 -vf fps=15 -c:v libx264",
    "film.mkv": "-qp 0 -r 24",
    "deep.mp4": "-qp 0 -pix_fmt yuv420p10le",
}


def run(program, words, folder):
    command = [needs.program(program), *words.split()]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def title(tmp_path_factory):
    """A second of a source at 60 frames a second, and its encodes, which have sound if MP4."""
    folder = tmp_path_factory.mktemp("title")
    run("ffmpeg", "-f lavfi -i testsrc2=s=160x90:r=60:d=1 -f lavfi -i sine=d=1 -qp 0 a.mp4", folder)
    outputs = (
        f"{flags} {'' if '.mp4' in name else '-an'} {name}" for name, flags in ENCODES.items()
    )
    run("ffmpeg", f"-i a.mp4 {' '.join(outputs)}", folder)
    return folder


@pytest.fixture
def store(capsys, title, tmp_path):
    """Run the tool on one of the title's files, and give the title's entry."""

    def stored(name, *flags):
        flags = *flags, "--content", "a", "--catalogue", tmp_path / "c.json"
        status, _, err = tool(capsys, "features", title / name, *flags)
        assert status == 0, err
        return json.loads((tmp_path / "c.json").read_bytes())["contents"]["a"]

    return stored


def rung_of(capsys, title, name):
    return tool_json(capsys, "features", title / name, "--reference", title / "a.mp4")["rung"]


@pytest.mark.parametrize("name", ["high.mp4", "low.mp4"])
def test_a_rung_is_what_ffprobe_says(capsys, title, name):
    entries = "-show_entries stream=width,height,bit_rate"
    said = run("ffprobe", f"-v error -select_streams v {entries} -of csv=p=0 {name}", title)
    width, height, bits = map(int, said.split(","))
    rung = tool_json(capsys, "features", title / name, "--as", "rung")["rung"]
    assert rung == stream(pytest.approx(bits / 1000, abs=0.1), width, height, codec="h264", fps=60)


@pytest.mark.parametrize("name", ["high.mp4", "low.mp4", "short.mkv", "bare.h264"])
def test_psnr_is_that_of_ffmpegs_filter(capsys, caplog, title, name):
    graph = "[0:v]scale=160:90:flags=bicubic,settb=1/60,setpts=N[a];[1:v]settb=1/60,setpts=N[b];"
    said = run("ffmpeg", f"-i {name} -i a.mp4 -lavfi {graph}[a][b]psnr=shortest=1 -f null -", title)
    expected = float(re.search(r"PSNR y:([\d.]+)", said)[1])
    assert rung_of(capsys, title, name)["psnr_upscaled"] == pytest.approx(expected, abs=0.03)
    assert ("until the shorter ends" in caplog.text) == (name == "short.mkv")


@pytest.mark.parametrize(
    ("name", "fps"), [("half.mp4", 30), ("quarter.ts", 15), ("film.mkv", 24), ("deep.mp4", 60)]
)
def test_a_lossless_rung_has_no_error_at_any_rate_or_depth(capsys, title, name, fps):
    rung = rung_of(capsys, title, name)
    assert (rung["fps"], rung["psnr_upscaled"]) == (fps, 100)


def test_rungs_build_the_ladder_and_a_second_run_replaces_its_own(store, title, tmp_path):
    for name in ("mid.mp4", "low.mp4", "high.mp4"):
        ladder = store(name, "--reference", title / "a.mp4")["ladder"]
    assert [rung["width"] for rung in ladder] == [80, 160, 160]
    assert ladder[0]["psnr_upscaled"] < ladder[1]["psnr_upscaled"] < ladder[2]["psnr_upscaled"]
    (tmp_path / "mid.csv").write_text("Frame,vmaf,\n0,70,\n")
    ladder[1]["vmaf_upscaled"] = 70
    assert store("mid.mp4", "--vmaf", tmp_path / "mid.csv")["ladder"] == ladder
    assert store("mid.mp4")["ladder"] == ladder


def test_a_typed_rung_is_completed_and_another_codecs_is_not(store, tmp_path):
    typed = [stream(500, 160, 90, codec="hevc"), stream(520, 160, 90, codec="avc1.64001f", qp=20)]
    (tmp_path / "c.json").write_text(json.dumps({"contents": {"a": {"ladder": typed}}}))
    ladder = store("high.mp4", "--bitrate-kbps", 500)["ladder"]
    assert ladder == [typed[0], stream(500, 160, 90, codec="h264", fps=60, qp=20)]


def test_features_give_way_only_to_those_of_a_better_picture(store, title):
    low, high = store("low.mp4")["features"], store("high.mp4")["features"]
    assert low != high == store("mid.mp4")["features"] == store("low.mp4")["features"]
    source = store("a.mp4", "--tiles", "2x1")
    assert (source["features"] != high, len(source["ladder"])) == (True, 3)
    assert store("high.mp4", "--tiles", "2x1") == source
    assert store("low.mp4", "--reference", title / "a.mp4")["features"] == source["features"]


def test_a_source_stays_out_of_the_ladder(capsys, store, title):
    assert list(store("a.mp4")) == list(store("high.mp4", "--as", "source")) == ["features"]
    flags = "--as", "source", "--vmaf", "log.json"
    assert "for a rung" in tool_error(capsys, "features", title / "a.mp4", *flags)


def test_the_catalogue_then_sharpens_a_score(store, tmp_path):
    def estimate(bitrate_kbps):
        sample = {"content": "a", "format": "flat", "video": {"bitrate_kbps": bitrate_kbps}}
        return score([sample], scoring={"catalogue": str(tmp_path / "c.json")})[0]

    store("high.mp4", "--bitrate-kbps", 300)
    before, far_below = estimate(300), estimate(100)
    (tmp_path / "high.csv").write_text("Frame,vmaf,\n0,95,\n")
    store("high.mp4", "--bitrate-kbps", 300, "--vmaf", tmp_path / "high.csv")
    assert estimate(300).mos > before.mos
    assert estimate(300).mos_error < before.mos_error
    assert estimate(100).mos == far_below.mos


def frames(*metrics):
    return json.dumps({"frames": [{"frameNum": n, "metrics": m} for n, m in enumerate(metrics)]})


XML = """<VMAF version="3.0.0"><params qualityWidth="80" qualityHeight="46" /><frames>
<frame frameNum="0" integer_adm2="0.9" vmaf="70.5" /><frame frameNum="1" vmaf="89.5" />
</frames></VMAF>"""


def read(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "log.txt"
    path.write_text(text, encoding)
    return vmaf_log.read_vmaf_log(path).mean


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        XML,
        '<VMAF><pooled_metrics><metric name="vmaf" min="1" mean="80" /></pooled_metrics></VMAF>',
        frames({"vmaf": 70.5, "vmaf_neg": 1}, {"vmaf": 89.5, "vmaf_neg": 2}, {"vmaf": None}),
        frames({"vmaf_4k": 80, "vmaf_4k_bagging": 1, "vmaf_4k_ci_p95_lo": 2, "vmaf_4k_0001": 3}),
        '{"fps": -nan, "pooled_metrics": {"vmaf": {"harmonic_mean": 79, "mean": 80}}}',
        "Frame,integer_adm2,vmaf,\n0,0.900000,70.500000,\n5,0.900000,89.500000,\n",
        "Frame;VMAF\n0;70,5\n1;89,5\n",
    ],
)
def test_each_form_of_log_gives_the_mean(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == 80


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (XML[:-20], "cut short"),
        (frames({"vmaf": 80})[:-5], "cut short"),
        ('{"frames": [1]}', "no frames"),
        (frames({"psnr_y": 40}), "no score named"),
        (frames({"vmaf_hd": 80, "vmaf_4k": 70}), "vmaf_4k, vmaf_hd"),
        (frames({"vmaf": 70500000}), "from 0 to 100"),
    ],
)
def test_a_log_without_a_score_gets_advice(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_vmaf_from_below_the_sources_size_is_warned_of(caplog, store, title, tmp_path):
    (tmp_path / "low.xml").write_text(XML)
    store("low.mp4", "--vmaf", tmp_path / "low.xml", "--reference", title / "a.mp4")
    assert "below the source's size" in caplog.text
