import json

import numpy as np
import plyfile
import pytest

from tests.support.offline import tool, tool_error, tool_json
from vrqoe.agent.commands.pcpsnr.ply import read_point_cloud

COLOURS = ("red", "green", "blue")


def plane(path, height=0.0, colour=(51, 102, 204), kind="u1", names=COLOURS, **layout):
    """A square whose diagonal is √200, so that a height of 0.1 is 43.01 dB and 1 is 23.01 dB."""
    rows = [(x, y, height, *colour[: len(names)]) for x in range(11) for y in range(11)]
    points = np.array(rows, [(axis, "f8") for axis in "xyz"] + [(name, kind) for name in names])
    faces = np.array([([0, 1, 2],)], [("vertex_indices", "i4", (3,))])
    elements = [plyfile.PlyElement.describe(*e) for e in ((faces, "face"), (points, "vertex"))]
    path.parent.mkdir(exist_ok=True)
    plyfile.PlyData(elements, **layout).write(path)
    return path


@pytest.mark.parametrize("layout", [{"text": True}, {"byte_order": "<"}, {"byte_order": ">"}])
@pytest.mark.parametrize(
    "colours",
    [
        {},
        {"names": "rgb"},
        {"kind": "f4", "colour": (0.2, 0.4, 0.8)},
        {"kind": "u2", "colour": (51 * 257, 102 * 257, 204 * 257)},
    ],
)
def test_every_layout_reads_alike(tmp_path, layout, colours):
    cloud = read_point_cloud(plane(tmp_path / "a.ply", 0.5, **layout, **colours))
    assert (len(cloud.xyz), cloud.xyz[13].tolist(), cloud.normals) == (121, [1, 2, 0.5], None)
    assert cloud.rgb[13] == pytest.approx([51, 102, 204])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_saved_on_windows(tmp_path, encoding):
    path = plane(tmp_path / "a.ply", text=True)
    path.write_text(path.read_text().replace("\n", " \r\n\r\n"), encoding, newline="")
    assert read_point_cloud(path).xyz[-1].tolist() == [10, 10, 0]


@pytest.mark.parametrize("text", [True, False])
def test_a_comment_may_be_in_any_language(tmp_path, text):
    path = plane(tmp_path / "a.ply", text=text, comments=["NAME"])
    path.write_bytes(path.read_bytes().replace(b"NAME", "café 点群.obj".encode()))
    assert read_point_cloud(path).rgb[-1].tolist() == [51, 102, 204]


@pytest.mark.parametrize("text", [True, False])
def test_a_splat_has_the_colour_of_its_constant_harmonic(tmp_path, caplog, text):
    names = "f_dc_0", "f_dc_1", "f_dc_2"
    path = plane(tmp_path / "a.ply", colour=(1, -9, 9), kind="f4", names=names, text=text)
    assert read_point_cloud(path).rgb[0] == pytest.approx([255 * (0.5 + 0.2820948), 0, 255])
    assert "Gaussian splats" in caplog.text


@pytest.mark.parametrize(
    "point",
    ["nan nan nan 9 9 9", "0 -inf 0 nan 0 0", "-nan(ind) 1.#QNAN0 -1.#IND 0 0 0", "0 2 0 NaN 0 0"],
)
def test_a_point_that_is_no_number_is_left_out(tmp_path, caplog, point):
    path = plane(tmp_path / "a.ply", kind="f4", colour=(0.25, 0.5, 1), text=True)
    path.write_text(path.read_text().replace("\n0 2 0 0.25 0.5 1\n", f"\n{point}\n"))
    cloud = read_point_cloud(path)
    assert (cloud.xyz[2].tolist(), cloud.rgb[2].tolist()) == ([0, 3, 0], [63.75, 127.5, 255])
    assert "left out 1 of 121 points" in caplog.text


def test_normals_stay_with_their_points_when_others_are_left_out(tmp_path):
    rows = [(np.nan, 0, 0, 1, 0, 0, 0, 0, 0), (1, 2, 3, 0, 1, 0, 7, 8, 9)]
    points = np.array(rows, [(name, "f4") for name in (*"xyz", "nx", "ny", "nz", *COLOURS)])
    plyfile.PlyData([plyfile.PlyElement.describe(points, "vertex")]).write(tmp_path / "a.ply")
    assert np.ravel(read_point_cloud(tmp_path / "a.ply")).tolist() == [1, 2, 3, 7, 8, 9, 0, 1, 0]


def test_folders_pair_in_counting_order_and_the_mean_is_stored(capsys, tmp_path):
    for number, name, height in ((9, "a", 0.1), (10, "b", 1)):
        plane(tmp_path / "source" / f"f{number}.ply")
        plane(tmp_path / "coded" / f"{name}.PLY", height)
    stored = tmp_path / "c.json"
    levels = [{"level": 0, "pcpsnr": 1}, {"level": 3, "pcpsnr": 2}]
    stored.write_text(json.dumps({"contents": {"d": {"levels": levels, "diagonal": 2}}}))
    flags = "--catalogue", stored, "--content", "d", "--level", 0
    found = tool_json(capsys, "pcpsnr", tmp_path / "source", tmp_path / "coded", *flags)
    assert [(f["reference"], round(f["plane_db"], 2)) for f in found["frames"]] == [
        ("f9.ply", 43.01),
        ("f10.ply", 23.01),
    ]
    assert found["frames"][0]["flags"] == ["normals_estimated", "lossless"]
    levels[0]["pcpsnr"] = 133.01
    assert json.loads(stored.read_bytes())["contents"] == {"d": {"levels": levels, "diagonal": 2}}


def test_a_bad_frame_loses_only_itself(capsys, tmp_path):
    for name in "ab":
        plane(tmp_path / "source" / f"{name}.ply")
        plane(tmp_path / "coded" / f"{name}.ply", 1)
    (tmp_path / "coded" / "a.ply").write_bytes(b"")
    status, out, err = tool(capsys, "pcpsnr", tmp_path / "source", tmp_path / "coded")
    assert (status, "123.010" in out, "a.ply: the file is empty" in err) == (1, True, True)
    one = tmp_path / "coded" / "b.ply"
    assert "do not pair up" in tool_error(capsys, "pcpsnr", tmp_path / "source", one)
    assert "no .ply file" in tool_error(capsys, "pcpsnr", tmp_path, one)
    assert "give all of" in tool_error(capsys, "pcpsnr", one, one, "--level", 0)


@pytest.mark.parametrize(
    ("layout", "old", "new", "message"),
    [
        ({"names": ()}, b"", b"", "no colour"),
        ({"names": (), "text": True}, b"", b"", "no colour"),
        ({}, b"vertex 121", b"vertex 0", "no points"),
        ({"text": True}, b"vertex 121", b"vertex 0", "no points"),
        ({"text": True}, b"vertex 121", b"vertex 1", "all lie in one place"),
        ({}, b"vertex 121", b"vertex 122", "cut short"),
        ({"text": True}, b"vertex 121", b"vertex 122", "cut short at 121 of 122"),
        ({"text": True}, b"\n0 2 0 ", b"\n0 2,5 0 ", "line 16: expected 6 numbers"),
        ({"text": True}, b"\n0 2 0 ", b"\n0 1e30 0 ", "point 3 lacks a position within"),
        ({}, b"double x", b"double packed_position", "compressed Gaussian splats"),
        ({"height": np.nan}, b"", b"", "no point has a finite position"),
        ({"text": True}, b"\n0 2 0 51", b"\n0 2 0 -51", "point 3 lacks a colour"),
        ({"text": True}, b"ply", b"obj", "not a PLY file"),
    ],
)
def test_a_fault_is_named(capsys, tmp_path, layout, old, new, message):
    path = plane(tmp_path / "a.ply", **layout)
    path.write_bytes(path.read_bytes().replace(old, new))
    assert message in tool_error(capsys, "pcpsnr", path, path)
