import json
import shutil
import subprocess
import wave
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest

from tests.support import needs
from tests.support.offline import tool, tool_error, tool_json


def video(path, greys, fps=30, pixels="yuv420p", codec="ffv1", times_ms=None):
    """`greys` are frames from 0 (black) to 255 (white)."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=fps)
        stream.height, stream.width = greys[0].shape
        stream.pix_fmt = pixels
        if times_ms:
            stream.codec_context.time_base = Fraction(1, 1000)
        for index, grey in enumerate(greys):
            frame = av.VideoFrame.from_ndarray(np.dstack([grey] * 3).astype(np.uint8), "rgb24")
            if times_ms:
                frame.pts, frame.time_base = times_ms[index], Fraction(1, 1000)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return path


def fade(count=4, shape=(32, 64)):
    return [np.full(shape, 51 * step) for step in range(count)]


@pytest.mark.parametrize(
    ("pixels", "codec"),
    [("yuv420p", "ffv1"), ("yuv420p10le", "ffv1"), ("bgr0", "ffv1"), ("yuvj420p", "mjpeg")],
)
def test_any_depth_or_range_is_measured_in_video_range(capsys, tmp_path, pixels, codec):
    found = tool_json(capsys, "features", video(tmp_path / "a.mkv", fade(), 30, pixels, codec))
    assert found["features"]["fd_mean"] == pytest.approx(219 / 5, abs=1)
    assert found["features"]["luma_mean"] == pytest.approx(16 + 219 / 5, abs=1)


def test_frames_of_fast_video_are_compared_a_thirtieth_of_a_second_apart(capsys, tmp_path):
    found = tool_json(capsys, "features", video(tmp_path / "a.mkv", fade(5), 60), "--every", 1)
    assert found["frame_pairs"] == 3
    assert found["features"]["fd_mean"] == pytest.approx(2 * 219 / 5, abs=1)


@pytest.mark.parametrize(
    ("intervals_ms", "steps"),
    [
        ([8] + [33] * 23, 1),
        ([33] * 11 + [3000] + [33] * 12, 1),
        ([8] * 10 + [33] * 14, (4 + 1) / 2),
    ],
    ids=["one short", "one long", "120 then 30"],
)
def test_a_variable_frame_rate_is_taken_where_it_is_measured(capsys, tmp_path, intervals_ms, steps):
    greys = [np.full((32, 64), 10 * step) for step in range(25)]
    path = video(tmp_path / "a.mkv", greys, 120, times_ms=np.cumsum([0, *intervals_ms]).tolist())
    found = tool_json(capsys, "features", path, "--every", 16)
    assert found["features"]["fd_mean"] == pytest.approx(steps * 10 * 219 / 255, abs=1)


@pytest.mark.parametrize("mirror", [False, True])
@pytest.mark.parametrize("degrees", [0, 90, 180, 270])
def test_a_turned_video_is_measured_as_ffmpeg_shows_it(capsys, tmp_path, degrees, mirror):
    picture = np.kron([[0, 85], [170, 255]], np.ones((17, 33)))
    stored, turned, shown = (tmp_path / name for name in ("a.mov", "turned.mov", "shown.y4m"))
    video(stored, [picture] * 2, pixels="yuvj420p", codec="mjpeg")
    # The display matrix of a track header, which ffmpeg has flags for only from version 6.
    a, b = {0: (1, 0), 90: (0, 1), 180: (-1, 0), 270: (0, -1)}[degrees]
    side = -1 if mirror else 1
    matrix = np.array([side * a, b, 0, side * -b, a], ">i4") * 65536
    data = bytearray(stored.read_bytes())
    at = data.rindex(b"tkhd") + 44
    data[at : at + 20] = matrix.astype(">i4").tobytes()
    turned.write_bytes(data)
    subprocess.run([needs.program("ffmpeg"), "-v", "error", "-i", turned, shown], check=True)
    ours, theirs = (tool_json(capsys, "features", f, "--tiles", "2x2") for f in (turned, shown))
    assert ours["width"] == theirs["width"] == (34 if b else 66)
    means = [[tile["luma_mean"] for tile in found["tile_features"]] for found in (ours, theirs)]
    assert means[0] == pytest.approx(means[1], abs=2)


def test_large_video_is_measured_at_the_papers_scale(capsys, tmp_path):
    path = video(tmp_path / "a.mkv", fade(2, (1200, 1600)))
    assert "at 1280x960" in tool(capsys, "features", path)[1]
    assert "at 1600x1200" in tool(capsys, "features", path, "--format", "360")[1]


def test_tiles_go_into_the_catalogue_row_by_row_and_the_rest_stays(capsys, tmp_path):
    picture = np.kron([[0, 51, 102], [153, 204, 255]], np.ones((16, 16)))
    path = video(tmp_path / "harbour.mkv", [picture] * 2)
    stored = Path(
        shutil.copy(Path(__file__).parents[2] / "compatibility/343753d/catalogue.json", tmp_path)
    )
    before = json.loads(stored.read_bytes())
    assert tool(capsys, "features", path, "--tiles", "3x2", "--catalogue", stored)[0] == 0
    after = json.loads(stored.read_bytes())
    entry = after["contents"]["harbour"]
    means = [tile["luma_mean"] for tile in entry["tile_features"]]
    assert means == pytest.approx(np.linspace(16, 235, 6), abs=1)
    assert entry["features"]["luma_mean"] == pytest.approx(125.5, abs=1)
    before["contents"]["harbour"] |= {name: entry[name] for name in ("features", "tile_features")}
    assert after == before


def test_a_file_cut_short_is_measured_with_a_warning(capsys, caplog, tmp_path):
    noise = list(np.random.default_rng(0).integers(0, 256, (20, 32, 64)))
    path = video(tmp_path / "a.avi", noise)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    assert 4 < tool_json(capsys, "features", path, "--every", 1)["frame_pairs"] < 12
    assert "cut short" in caplog.text


def test_what_is_no_video_gets_advice(capsys, tmp_path):
    (tmp_path / "a.mp4").write_bytes(b"not a film")
    assert "ffmpeg can play" in tool_error(capsys, "features", tmp_path / "a.mp4")
    assert "absent.mp4" in tool_error(capsys, "features", tmp_path / "absent.mp4")
    with wave.open(str(tmp_path / "a.wav"), "wb") as sound:
        sound.setparams((1, 2, 8000, 0, "NONE", ""))
        sound.writeframes(bytes(800))
    assert "holds no video" in tool_error(capsys, "features", tmp_path / "a.wav")
    still = video(tmp_path / "still.mkv", fade(1))
    assert "two frames or more" in tool_error(capsys, "features", still)
    clip = video(tmp_path / "clip.mkv", fade(2))
    assert "too few for 100x1" in tool_error(capsys, "features", clip, "--tiles", "100x1")


def test_a_broken_catalogue_is_reported_first_and_left_alone(capsys, tmp_path):
    (tmp_path / "c.json").write_text("{broken")
    assert "not JSON" in tool_error(capsys, "features", "a.mp4", "--catalogue", tmp_path / "c.json")
    assert (tmp_path / "c.json").read_text() == "{broken"
