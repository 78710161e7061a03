"""Point clouds through the scorer: the geometry QP, and lateness against the buffer."""

import json

import pytest

from tests.support.scoring import score, score_by_papers
from vrqoe.models.coefficients import load_shipped_coefficients

# MPEG's common test conditions, as (attribute QP, geometry QP), and the coarsest of Weil et al.
USUAL_PAIRS = (22, 16), (27, 20), (32, 24), (37, 28), (42, 32), (51, 51)


def picture(scoring=None, **gof):
    sample = {"codec": "vpcc", "fps": 30, "stall_s": 0, "gofs": [{"frames": 30, **gof}]}
    return score([sample], scoring=scoring or {})[0]


def fetched(*downloads_s, **fields):
    gofs = [{"frames": 30, "download_s": s, "decode_s": 0, "pcpsnr": 110} for s in downloads_s]
    return {"fps": 30, "gofs": gofs, **fields}


@pytest.mark.parametrize(("qp", "geometry_qp"), USUAL_PAIRS)
def test_stating_the_usual_geometry_qp_changes_little(qp, geometry_qp):
    stated = picture(qp=qp, geometry_qp=geometry_qp).mos
    assert stated == pytest.approx(picture(qp=qp).mos, abs=0.01)
    assert stated == pytest.approx(picture(geometry_qp=geometry_qp).mos, abs=0.01)


def test_coarse_geometry_costs_about_as_much_as_coarse_colour():
    # The means of WPC2.0's sixteen objects are 4.44, 2.54 and 2.59.
    fine, shape, colour = (
        picture(qp=a, geometry_qp=g).mos for a, g in [(26, 26), (26, 50), (50, 26)]
    )
    assert fine - shape > 1.3
    assert shape == pytest.approx(colour, abs=0.3)


@pytest.mark.parametrize("distances", [None, [0.5], [20]])
def test_a_coarser_qp_of_either_kind_never_scores_higher(distances):
    qps = range(0, 64, 7)
    for rising in (
        [{"qp": qp} for qp in qps],
        [{"geometry_qp": qp} for qp in qps],
        [{"qp": qp, "geometry_qp": 40} for qp in qps],
        [{"qp": 40, "geometry_qp": qp} for qp in qps],
    ):
        scores = [picture(distances=distances, **gof).mos for gof in rising]
        assert scores == sorted(scores, reverse=True)


def test_a_geometry_qp_that_nobody_rated_is_flagged():
    assert "extrapolated" in picture(qp=30, geometry_qp=60).flags
    assert "extrapolated" not in picture(qp=30, geometry_qp=45).flags


@pytest.mark.parametrize("origin", ["fitted", "by value"])
def test_a_file_from_before_the_geometry_qp_scores_as_it_did(tmp_path, origin):
    values = dict.fromkeys(("qp_power", "qp_distance", "bits_power", "bits_distance"), 1)
    values |= {"qp_top": 3, "qp_half": 2, "bits_top": 3, "half_kbit": 100}
    values |= {"half_points": 3e5, "points_power": 1, "fps_power": 0.5}
    origin = dict.fromkeys(values, "fitted") if origin == "by value" else origin
    document = json.loads(load_shipped_coefficients("cloud_metadata").to_json())
    document["sets"] = {"default": {"values": values, "origin": origin}}
    (path := tmp_path / "old.json").write_text(json.dumps(document))
    scoring = {"coefficients": [str(path)]}
    # At QP 45 the step is twice as fine as at 51, which is `qp_half` from 2.5 m.
    assert picture(scoring, qp=45).video_mos == pytest.approx(1 + 3 / 2)
    assert picture(scoring, qp=45, distances=[5]).video_mos == pytest.approx(1 + 3 * 2 / 3)


@pytest.mark.parametrize(
    ("samples", "stall_s"),
    [
        ([fetched(0.2, buffer_s=4), fetched(3, buffer_s=4)], 0),
        ([fetched(0.2, buffer_s=4), fetched(3, buffer_s=2)], 0),  # as it drained
        ([fetched(3, buffer_s=4)], 0),
        ([fetched(0.2, buffer_s=4), {"buffer_s": 3}, {"buffer_s": 2}, fetched(3, buffer_s=2)], 0),
        ([fetched(0.2, buffer_s=4), fetched(10, buffer_s=1)], 10 - 4),
        ([fetched(0.2, buffer_s=4), fetched(10, buffer_s=0)], 10 - 4),
        ([fetched(0.2, buffer_s=4), fetched(3, 3, buffer_s=1)], 3 - (4 - 3 + 1)),
        ([fetched(0.2, buffer_s=4), fetched(3, buffer_s=0)], 3 - 1),  # it did run empty
        ([fetched(2, buffer_s=1)] * 3, 3 * (2 - 1)),  # only the GoF that just came
        ([fetched(0.2, buffer_s=4), {"state": "seeking", "duration_s": 0}, fetched(3)], 3 - 1),
        ([fetched(0.2), fetched(0.2, 3)], 3 - 1),  # no buffer is reported
        ([fetched(0.2, buffer_s=4), fetched(3, buffer_s=4, stall_s=0.5)], 0.5),
    ],
)
def test_a_late_gof_stalls_only_once_the_buffer_has_run_out(samples, stall_s):
    assert score(samples)[-1].stall_s == pytest.approx(stall_s)


def test_the_papers_headline_ignores_the_buffer():
    samples = [fetched(0.2, buffer_s=4), fetched(3, buffer_s=4)]
    assert score_by_papers(samples)[-1].stall_s == pytest.approx(3 - 1)
