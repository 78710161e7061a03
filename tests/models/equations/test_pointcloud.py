import numpy as np
import pytest

from tests.support.reference import table
from vrqoe.models.coefficients import Coefficients
from vrqoe.models.equations import pointcloud

C = Coefficients().for_model(pointcloud.Coefficients)


def test_by_hand():
    assert pointcloud.point_cloud_mos(C, 110, 2, 50) == pytest.approx(-0.471 + 4.07 - 0.626 - 0.35)
    assert (
        pointcloud.point_cloud_mos(C, 110, 100, 0),
        pointcloud.point_cloud_mos(C, 1000, 0, 0),
    ) == (1, 5)


def test_a_gof_stalls_for_the_time_beyond_its_own_length():
    assert pointcloud.gof_stall_seconds(0.2, 0.3, 1 / 3) == pytest.approx(1 / 6)
    assert pointcloud.gof_stall_seconds(0.1, 0.1, 1 / 3) == 0


def test_a_switch_costs_the_same_up_and_down():
    assert (
        pointcloud.gof_switch_magnitude(1, 4, 0.5)
        == pointcloud.gof_switch_magnitude(4, 1, 0.5)
        == 1.5
    )


def test_it_follows_nguyens_ratings():
    rows = table("subjective/nguyen_point_clouds.csv")
    pcpsnr = [sum(value for name, value in row.items() if "psnr" in name) / 2 for row in rows]
    scores = np.array([pointcloud.point_cloud_mos(C, value, 0, 0) for value in pcpsnr])
    mos = np.interp([row["mos_1_10"] for row in rows], (1, 10), (1, 5))
    assert np.corrcoef(scores, mos)[0, 1] == pytest.approx(0.79, abs=0.005)
    assert np.sqrt(np.mean((scores - mos) ** 2)) == pytest.approx(0.50, abs=0.005)
