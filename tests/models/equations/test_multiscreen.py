import math

import numpy as np
import pytest

from tests.support.reference import table
from vrqoe.models.coefficients import Coefficients, displays, load_shipped_coefficients
from vrqoe.models.equations import multiscreen
from vrqoe.models.fitting.screens import viewing_quality

# Barman, Vanam and Reznik: α, β, γ, δ, ε and ζ.
TABLE_IV = {
    "wr_psnr": (-6.906, 6.130, -0.048, 1.476, 0.228, 23.83),
    "wr_ssim": (-7.181, 7.662, -0.089, 1.753, 7.492, 0.777),
    "wr_vif": (-12.09, 12.117, -0.137, 2.763, 4.846, 0.416),
    "wr_vmaf": (-7.682, 0.0753, -0.122, 2.01, None, None),
    "psnr": (0, 3.86, 0, 0, 0.216, 23.49),
    "ssim": (1.106, 2.863, 0, 0, 11.751, 0.789),
    "vif": (0.831, 2.941, 0, 0, 8.124, 0.408),
    "vmaf": (1.164, 0.0286, 0, 0, None, None),
    "x_psnr": (0, 4.14, 0, 0, 0.212, 25.38),
    "x_ssim": (0, 6.414, 0, 0, 4.963, 0.865),
    "x_vif": (0.305, 5.461, 0, 0, 4.127, 0.598),
    "x_vmaf": (0.523, 0.0428, 0, 0, None, None),
}


def model(name):
    return Coefficients().for_model(multiscreen.Coefficients, name)


def cycles(width, screen):
    return multiscreen.angular_resolution(width, screen.width, screen.angle_deg, screen.headset)


def test_it_matches_pmos():
    for row in table("golden/multiscreen.csv"):
        screen = displays.PRESETS[row["setup"]]
        viewing = viewing_quality(row["video_width"], screen)
        mos = multiscreen.multiscreen_mos(model(f"wr_{row['metric']}"), row["value"], viewing)
        ours = screen.angle_deg, cycles(row["video_width"], screen), viewing, mos
        theirs = row["phi_deg"], row["u_cpd"], row["q_wr"], row["mos_pmos"]
        assert ours == pytest.approx(theirs, abs=0.001), row


@pytest.mark.parametrize(("metric", "rmse"), [("psnr", 0.394), ("ssim", 0.420)])
def test_the_error_on_the_netflix_clips(metric, rmse):
    errors = [
        multiscreen.unclamped_mos(
            model(f"wr_{metric}"), row[metric], viewing_quality(row["width"], displays.FLAT_DEFAULT)
        )
        - row["mos"]
        for row in table("subjective/netflix70.csv")
    ]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(rmse, abs=0.0005)


@pytest.mark.parametrize(
    ("name", "angle_deg", "by_width"),
    [
        ("uhdtv", 61.3, {640: 4.71, 1280: 9.42, 1920: 14.1, 3840: 28.28}),  # 640 is printed as 480
        ("hdtv", 33, {384: 5.65, 512: 7.54, 720: 10.60, 1280: 18.85, 1920: 28.28}),
        ("mobile", 27.2, {1920: 34.6}),
    ],
)
def test_table_iii_recomputes(name, angle_deg, by_width):
    screen = displays.PRESETS[name]
    assert screen.angle_deg == pytest.approx(angle_deg, abs=0.05)
    assert {w: cycles(w, screen) for w in by_width} == pytest.approx(by_width, rel=0.003)


@pytest.mark.parametrize("name", TABLE_IV)
def test_each_of_the_twelve_models(name):
    assert set(load_shipped_coefficients("multiscreen").sets) == set(TABLE_IV)
    alpha, beta, gamma, delta, epsilon, zeta = TABLE_IV[name]
    # One over the slope above its midpoint, the logistic is e/(1 + e).
    distortion, fidelity = (zeta + 1 / epsilon, math.e / (1 + math.e)) if epsilon else (80, 80)
    expected = alpha + beta * (1 + gamma * 4) * fidelity + delta * 4
    assert 1 < expected < 5
    assert multiscreen.multiscreen_mos(model(name), distortion, 4) == pytest.approx(expected)


def test_video_is_no_sharper_than_its_display():
    assert cycles(7680, displays.FLAT_DEFAULT) == cycles(1920, displays.FLAT_DEFAULT)
    headset = displays.Screen(2000, 2000, 100, headset=True)
    assert (cycles(1000, headset), cycles(4000, headset)) == (5, 10)


@pytest.mark.parametrize(
    ("name", "key"),
    [("Meta Quest 3", "quest3"), ("HTC Vive-Pro", "vive_pro"), (" valve index", "index")],
)
def test_presets_are_found_as_people_spell_them(name, key):
    assert displays.find_display_preset(name) is displays.PRESETS[key]
    assert displays.find_display_preset(name + " 9") is None
