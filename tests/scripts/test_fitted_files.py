"""What scripts make from the reference data is what is checked in, and is accurate enough."""

import csv
import importlib
import json
import re
import subprocess
import sys
from statistics import fmean

import numpy as np
import pytest

from tests.support import needs
from tests.support.scoring import score
from vrqoe.agent.cli import main
from vrqoe.models.coefficients import CoefficientFile, CoefficientSet, load_shipped_coefficients
from vrqoe.models.fitting.headline.predict import FIGURES, FINAL, predict_study


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(needs.ROOT / "scripts")
    return importlib.import_module


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_shipped_coefficients_can_be_rebuilt(tmp_path):
    command = (
        sys.executable,
        needs.ROOT / "scripts" / "coefficients.py",
        needs.shared("."),
        tmp_path,
    )
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    names = ["y_flat", "y_sphere", "p1203_sphere", "tile", "unified", "remote", "cloud_metadata"]
    for name in names:
        sets = json.loads((tmp_path / f"{name}.json").read_bytes())["sets"]
        assert list(sets) == list(load_shipped_coefficients(name).sets)
        for key, entry in load_shipped_coefficients(name).sets.items():
            # An optimiser's last digits depend on the platform.
            assert sets[key]["values"] == pytest.approx(entry.values, rel=0.02)
            assert sets[key].get("accuracy", {}) == pytest.approx(entry.accuracy, abs=0.002)
            assert sets[key]["origin"] == entry.origin


def remote_sample(row):
    fields = {name: row[name] for name in ("bitrate_kbps", "width", "height", "fps")}
    return {"remote": fields | {"latency_ms": 70 + row["added_delay_ms"]}}


def sphere_sample(row):
    video = {name: row[name] for name in ("bitrate_kbps", "width", "height", "fps")}
    return {"format": "360", "codec": "hevc", "video": video}


def cloud_sample(row):
    gof = {"qp": row.get("qp") or row["attribute_qp"], "geometry_qp": row["geometry_qp"]}
    gof |= {"frames": 30, "distances": [row["distance"]] if "distance" in row else None}
    return {"codec": "vpcc", "fps": row.get("fps", 30), "duration_s": 3, "gofs": [gof]}


def read_rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def with_numbers(row):
    return {k: float(v) if re.fullmatch(r"[\d.]+", v) else v for k, v in row.items()}


def assert_agent_reaches(targets, rows, as_sample, scoring_for):
    """`rows` are by set. `scoring_for` gives the settings with which to score a content."""
    for name, (pcc, rmse) in targets.items():
        pairs = []
        for content in dict.fromkeys(row["content"] for row in rows[name]):
            own = [with_numbers(row) for row in rows[name] if row["content"] == content]
            samples = [as_sample(row) | {"player": str(place)} for place, row in enumerate(own)]
            estimates = score(samples, scoring=scoring_for(content))
            pairs += [(e.video_mos, row["mos"]) for e, row in zip(estimates, own, strict=True)]
        ours, rated = np.transpose(pairs)
        assert np.corrcoef(ours, rated)[0, 1] >= pcc, name
        assert np.sqrt(np.mean((ours - rated) ** 2)) <= rmse, name


@pytest.fixture
def ratings(script, tmp_path):
    """For each model: its shipped fit's starting values, its rows by set, and their samples."""
    data, reference = needs.shared("."), script("reference")

    def of(model):
        if model == "y":
            sets = {"ssv360": read_rows(data / "subjective/ssv360.csv")}
            start = CoefficientSet(
                load_shipped_coefficients("y_flat").sets["h264"].values, "inferred"
            )
            return CoefficientFile(1, "y", "sphere", {"hevc": start}), sets, sphere_sample
        if model == "remote":
            rows = [
                row | {"content": row["game"]} for row in read_rows(reference.remote_files(data)[0])
            ]
            return reference.start(model), {"lee": rows}, remote_sample
        tables = {path.stem: read_rows(path) for path in reference.cloud_files(data, tmp_path)[:3]}
        sets = {
            name: [r for r in rows if r.get("codec") != "draco"] for name, rows in tables.items()
        }
        return reference.start(model), sets, cloud_sample

    return of


# The figures of Weil's and Nguyen's sets are those of the curve that knew only the attribute QP.
@pytest.mark.parametrize(
    ("model", "flags", "targets"),
    [
        ("y", ["--format", "360", "--hold", "v5"], {"ssv360": (0.86, 0.50)}),
        ("remote", [], {"lee": (0.88, 0.50)}),
        pytest.param(
            "cloud_metadata",
            [],
            {
                "wpc2": (0.87, 0.48),
                "weil_point_clouds": (0.875, 0.407),
                "nguyen_point_clouds": (0.795, 0.631),
            },
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_shipped_fit_reaches_its_target_on_unseen_content(
    ratings, tmp_path, model, flags, targets
):
    start, rows, as_sample = ratings(model)
    (first := tmp_path / "start.json").write_bytes(start.to_json())
    headline = "papers" if model == "y" else "unified"

    def fitted_without(content):
        tables = [tmp_path / f"{name}-training.csv" for name in rows]
        for path, own in zip(tables, rows.values(), strict=True):
            with path.open("w", encoding="utf-8", newline="") as file:
                # With one name for all, `fit` spends no time on folds of its own.
                (writer := csv.DictWriter(file, own[0])).writeheader()
                writer.writerows(r | {"content": "all"} for r in own if r["content"] != content)
        out = tmp_path / "out.json"
        command = "fit", model, *tables, *flags, "--coefficients", first, "--out", out
        assert main(list(map(str, command))) == 0
        return {"coefficients": [str(out)], "headline": headline}

    assert_agent_reaches(targets, rows, as_sample, fitted_without)
    assert_agent_reaches(targets, rows, as_sample, lambda _: {"headline": headline})


def test_the_shipped_curve_from_qp_is_no_worse_on_any_set_than_the_one_without_geometry(ratings):
    _, rows, as_sample = ratings("cloud_metadata")
    targets = {"weil_point_clouds": (0.920, 0.335), "nguyen_point_clouds": (0.895, 0.453)}
    assert_agent_reaches(targets | {"wpc2": (0.87, 0.48)}, rows, as_sample, lambda _: {})

    def without_geometry_qp(row):
        return as_sample(row | {"geometry_qp": None})

    assert_agent_reaches(targets, rows, without_geometry_qp, lambda _: {})


@pytest.mark.slow
@pytest.mark.timeout(1200)
def test_the_headline_reaches_its_targets_on_unseen_sets_and_the_tables_say_so(script):
    data, reference, accuracy = needs.shared("."), script("reference"), script("accuracy")
    trials = script("left_out").trials(data)
    found = {key: trial.agreement() for key, trial in trials.items()}
    for kind, most in ("metadata", 0.55), ("vmaf", 0.46):
        flat = [found[key] for key in found if key[0] in reference.FLAT_CLIPS and key[1] == kind]
        assert fmean(one.rmse for one in flat) <= most
    for name in reference.SPHERE_CLIPS:
        assert found[name, "metadata"].pcc >= 0.87
        assert found[name, "qp"].rmse <= 0.45
    assert fmean(found[name, "mos"].pcc for name in reference.CONTINUOUS) >= 0.79
    assert found[reference.FINAL, FINAL].pcc >= 0.78
    assert abs(trials[reference.FINAL, FINAL].bias()) <= 0.2
    share_in_band = {key: trial.share_in_band() for key, trial in trials.items()}
    assert min(share for (_, kind), share in share_in_band.items() if kind not in FIGURES) >= 0.88
    for figure in FIGURES:
        assert fmean(share for (_, kind), share in share_in_band.items() if kind == figure) >= 0.88

    page = accuracy.PAGE.read_text(encoding="utf-8")
    assert accuracy.with_tables(page, data, trials) == page


def test_the_agent_gives_the_fitters_numbers(script):
    data, player = needs.shared("."), script("playback").RatingsReplayer("unified")
    sets = {name: entry.values for name, entry in load_shipped_coefficients("unified").sets.items()}
    studies = script("left_out").studies(data)
    for path in script("reference").unified_files(data):
        study = studies[path.stem]
        if study.clips:
            live = {kind: player.clips(path, kind) for kind in FIGURES}
            live["metadata"] = player.clips(path)
        elif study.sessions[0].stand_in is None:
            live = {FINAL: player.finals(path)}
        else:
            # No real picture scores as high as some of the stand-ins.
            few = [one._replace(stand_in=one.stand_in.clip(max=4.5)) for one in study.sessions[:12]]
            study = study._replace(sessions=few)
            live = {"mos": player.continuous(study.sessions)}
        for kind, scores in live.items():
            assert scores == pytest.approx(predict_study(sets, study, kind)[0], abs=0.002), (
                path,
                kind,
            )
