import json
import shutil
import wave
from pathlib import Path

import av
import numpy as np
import pytest

from tests.support.offline import tool, tool_error, tool_json


def video(path, greys, fps=30, pixels="yuv420p", codec="ffv1"):
    """`greys` are frames from 0 (black) to 255 (white)."""
    with av.open(str(path), "w") as container:
        stream = container.add_stream(codec, rate=fps)
        stream.height, stream.width = greys[0].shape
        stream.pix_fmt = pixels
        for grey in greys:
            rgb = np.dstack([grey] * 3).astype(np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(rgb, "rgb24")))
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
