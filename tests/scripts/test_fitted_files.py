"""What scripts make from the reference data is what is checked in, and is accurate enough."""

import importlib
import json
import subprocess
import sys
from statistics import fmean

import pytest

from tests.support import needs
from vrqoe.models.coefficients import shipped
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
        assert list(sets) == list(shipped(name).sets)
        for key, entry in shipped(name).sets.items():
            # An optimiser's last digits depend on the platform.
            assert sets[key]["values"] == pytest.approx(entry.values, rel=0.02)
            assert sets[key].get("accuracy", {}) == pytest.approx(entry.accuracy, abs=0.002)
            assert sets[key]["origin"] == entry.origin


@pytest.mark.parametrize(
    ("file", "name", "prefix", "pcc", "rmse"),
    [
        ("y_sphere", "hevc", "", 0.86, 0.50),
        ("remote", "default", "", 0.88, 0.50),
        ("cloud_metadata", "default", "qp.", 0.80, 0.48),
    ],
)
def test_a_shipped_fit_reaches_its_target_on_unseen_content(file, name, prefix, pcc, rmse):
    accuracy = shipped(file).sets[name].accuracy
    assert accuracy[f"{prefix}pcc"] >= pcc
    assert accuracy[f"{prefix}rmse"] <= rmse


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
    sets = {name: entry.values for name, entry in shipped("unified").sets.items()}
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
