import json
import math

import numpy as np
import pytest

from tests.support.needs import shared
from vrqoe.agent.commands.pcpsnr.ply import read_point_cloud
from vrqoe.models.measuring.pcpsnr import PointCloud, compare_point_clouds


def grey(points, levels):
    xyz = np.array(points, float)
    return PointCloud(xyz, np.ones_like(xyz) * np.reshape(levels, (-1, 1)))


def golden(pair):
    return [read_point_cloud(shared(f"golden/pc_error/{pair}_{end}.ply")) for end in ("ref", "deg")]


@pytest.mark.parametrize("pair", ["float", "voxel"])
def test_errors_match_pc_error(pair):
    runs = json.loads(shared("golden/pc_error/expected.json").read_bytes())
    expected, found = runs[f"{pair}_neighborsProc1"]["values"], compare_point_clouds(*golden(pair))
    for way, errors in (
        ("1", found.from_reference),
        ("2", found.from_received),
        ("F", found.worst_direction_errors),
    ):
        assert errors.point == pytest.approx(expected[f"mse{way}(p2point)"], rel=1e-6)
        colours = [expected[f"c[{channel}],{way}"] * 255**2 for channel in range(3)]
        assert errors[2:] == pytest.approx(colours, rel=1e-6)
    assert found.from_received.plane == pytest.approx(expected["mse2(p2plane)"], rel=1e-6)
    # Here pc_error carries the reference's normals over, and we estimate the received cloud's.
    assert found.from_reference.plane == pytest.approx(expected["mse1(p2plane)"], rel=0.07)


def test_ties_survive_a_change_of_unit_in_single_precision():
    voxels = golden("voxel")
    metres = [c._replace(xyz=(c.xyz * 0.0018).astype(np.float32).astype(float)) for c in voxels]
    assert compare_point_clouds(*metres).colour_db == pytest.approx(
        compare_point_clouds(*voxels).colour_db
    )


def test_a_shifted_tilted_plane():
    flat = np.array([(x, y, 0) for x in range(11) for y in range(11)], float)
    tilt = np.array([[1, 0, 0], [0, 0.6, 0.8], [0, -0.8, 0.6]])
    found = compare_point_clouds(
        grey(flat @ tilt, 100), grey(np.add(flat, [0.3, 0, 0.1]) @ tilt, 110)
    )
    assert found.worst_direction_errors[:3] == pytest.approx((0.3**2 + 0.1**2, 0.1**2, 10**2))
    # The box is 10 by 6 by 8. Grey has no error in U or V, which count as 100 dB.
    luma_db = 10 * math.log10(255**2 / 100)
    assert found.pcpsnr == pytest.approx(10 * math.log10(200 / 0.01) + (6 * luma_db + 200) / 8)


def test_tied_and_repeated_points_are_averaged():
    cube = [(x, y, z) for x in (0, 2) for y in (0, 2) for z in (0, 2)]
    reference = grey([*cube, cube[0]], [0, *[80] * 7, 160])
    assert compare_point_clouds(reference, grey([(1, 1, 1)], 70)).from_received.y == pytest.approx(
        10**2
    )
    shades = grey(cube, range(0, 160, 20))
    assert compare_point_clouds(shades, grey([(1, 1, 1)], 70)).from_received.y == 0


def test_normals_of_any_length_are_used_and_zeros_are_not():
    flat = grey([(x, y, 0) for x in range(5) for y in range(5)], 0)
    lifted = flat._replace(xyz=np.add(flat.xyz, [0.2, 0, 0.1]))
    for normal, mse in (([5.0, 0, 0], 0.04), ([0.0, 0, 0], 0.01)):
        reference = flat._replace(normals=np.tile(normal, (25, 1)))
        assert compare_point_clouds(reference, lifted).from_received.plane == pytest.approx(mse)
