import json
import math
import random

import pytest

from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, score, stream
from vrqoe.models import coefficients
from vrqoe.models.coefficients import (
    Coefficients,
    load_shipped_coefficients,
    parse_coefficient_file,
)
from vrqoe.models.equations import tile
from vrqoe.models.errors import ModelError


def changed(name, **values):
    document = json.loads(load_shipped_coefficients(name).to_json())
    next(iter(document["sets"].values()))["values"].update(values)
    return document


@pytest.mark.parametrize(
    ("name", "field", "value"),
    [
        ("y_sphere", "v5", 0),  # divides by zero
        ("y_sphere", "v7", -1),  # the logarithm of a negative number
        ("y_sphere", "v2", -8e6),
        ("y_sphere", "v1", 1e6),  # overflows
        ("y_sphere", "v4", "nan"),
        ("y_sphere", "v6", "inf"),
        ("p1203_flat", "a2", 0),  # zero times infinity, for the ideal picture
        ("p1203_flat", "q2", 0.07),  # more bitrate would be worse
        ("p1203_flat", "a4", -1),
        ("p1203_flat", "t3", -15),
        ("tile", "w3", 200),  # infinite at a delay of 0
        ("tile", "wc", 1.5),
        ("qstar", "beta_s", -1),
        ("rstar", "a", 500),
        ("pointcloud", "stall", -0.313),
        ("multiscreen", "beta", 1e300),
        ("unified", "top", 4.5),  # scores over 5
        ("unified", "vmaf_slope", -0.5),
        ("remote", "half_fps", 0),
        ("cloud_metadata", "qp_distance", 400),
    ],
)
def test_a_value_that_would_break_a_formula_is_refused_by_name(name, field, value):
    with pytest.raises(ModelError, match=rf"mine\.json: .*\.{field} is "):
        parse_coefficient_file(json.dumps(changed(name, **{field: value})), "mine.json")


@pytest.mark.parametrize("seed", range(12))
def test_whatever_is_accepted_gives_finite_scores(seed, tmp_path):
    draw, paths = random.Random(seed), []
    for name in [
        "y_flat",
        "y_sphere",
        "p1203_flat",
        "p1203_sphere",
        "tile",
        "qstar",
        "multiscreen",
        "pointcloud",
        "unified",
        "remote",
        "cloud_metadata",
    ]:
        document = json.loads(load_shipped_coefficients(name).to_json())
        for key, entry in document["sets"].items():
            for field, (lowest, highest) in coefficients.coefficient_limits(
                document["model"], key
            ).items():
                zero = min(max(0, lowest), highest)
                entry["values"][field] = draw.choice(
                    [lowest, highest, zero, entry["values"][field]]
                )
        paths.append(tmp_path / f"{name}.json")
        paths[-1].write_text(json.dumps(document))
    samples = [FLAT, SPHERE, HIGH_LOW | {"delay_s": 0}, {"gofs": [{"frames": 30, "pcpsnr": 99}]}]
    for least, most in (1e-3, 1e8), (1e8, 1e-3):
        samples.append({"remote": {"bitrate_kbps": least, "latency_ms": most / 100, "fps": 0.01}})
        for gof in {"qp": 63}, {"bytes": least}, {"points": least}:
            codec = "raw" if "points" in gof else "vpcc"
            samples.append({"codec": codec, "gofs": [{"frames": 1, "distances": [most]} | gof]})
        samples.append({"video": stream(least, 1, 1, vmaf_upscaled=100), "stall_s": 0.5})
        samples.append({"video": stream(least, 1, 1, psnr_upscaled=0), "duration_s": 600})
    for extreme in stream(0.001, 65536, 65536, fps=0.01), stream(1e8, 1, 1, fps=1000):
        video = extreme | {"qp": 51, "psnr": 1000, "vmaf": 0}
        samples += [{"video": video}, {"video": video, "format": "360"}]
    scoring = {"coefficients": list(map(str, paths)), "base": ("y", "p1203")[seed % 2]}
    scoring["headline"] = ("unified", "unified", "papers")[seed % 3]
    players = [sample | {"player": str(place)} for place, sample in enumerate(samples)]
    estimates = score(players, scoring=scoring)
    for estimate in estimates:
        if scoring["headline"] == "papers" and estimate.mos is None:
            continue
        assert 1 <= estimate.mos <= 5
        assert 1 <= estimate.session_mos <= 5
        assert all(map(math.isfinite, estimate.scores.values()))
        assert math.isfinite(estimate.loss.coding + estimate.loss.resolution)
    assert set(estimates[-1].scores) >= {"y", "p1203", "qstar", "wr_psnr", "wr_vmaf"}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "reads version 1"),
        ({"model": "vmaf"}, "expected one of"),
        ({"scope": "flat"}, "`scope` must be any"),
        ({"set": {}}, "unknown field `set`"),
        ({"sets": {"default": {"values": {"w1": 1}, "origin": "fitted"}}}, "w1, w2, w3, wc"),
    ],
)
def test_a_malformed_file_is_explained(change, message):
    with pytest.raises(ModelError, match=message):
        parse_coefficient_file(json.dumps(changed("tile") | change), "mine.json")


def test_a_range_must_be_in_order():
    document = changed("tile")
    document["sets"]["default"]["ranges"]["delay_s"] = [10, 1]
    with pytest.raises(ModelError, match="range of delay_s"):
        parse_coefficient_file(json.dumps(document), "mine.json")


def test_a_set_replaces_only_its_namesake_and_the_last_file_wins():
    def hevc_only(v1):
        document = changed("y_sphere", v1=v1)
        return parse_coefficient_file(
            json.dumps(document | {"sets": {"hevc": document["sets"]["hevc"]}}), ""
        )

    merged = Coefficients([hevc_only(2), hevc_only(3)])
    assert merged.for_model(tile.YModelCoefficients, "hevc", "sphere").v1 == 3
    assert (
        merged.set_with_provenance("y", "h264", "sphere")
        == load_shipped_coefficients("y_sphere").sets["h264"]
    )
    assert (
        merged.set_with_provenance("y", "hevc", "flat")
        == load_shipped_coefficients("y_flat").sets["hevc"]
    )


def test_a_set_that_nothing_would_read_is_refused():
    document = changed("tile")
    document["sets"] = {"defualt": document["sets"]["default"]}
    with pytest.raises(ModelError, match="no set 'defualt'"):
        Coefficients([parse_coefficient_file(json.dumps(document), "")])
