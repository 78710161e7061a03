"""The agent makes the ratings from known coefficients, so a fit must also agree with it."""

import csv
import json
from itertools import product
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.scoring import score, stream
from vrqoe.agent.cli import main
from vrqoe.models.coefficients import Coefficients, load_shipped_coefficients
from vrqoe.models.equations import qstar, rstar

Y = {"v1": 1.1, "v2": 1e6, "v3": 0.09, "v4": 1e-4, "v6": 1500}
WEIGHTS = {"w1": 0.2, "w2": 0.95, "w3": 0.4}
HEADER = "content,codec,bitrate_kbps,width,height,fps,mos\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def fit(capsys, folder):
    def run(model, rows, *flags, status=0):
        with (folder / "t.csv").open("w", newline="", encoding="utf-8") as file:
            if isinstance(rows, str):
                file.write(rows)
            else:
                writer = csv.DictWriter(file, rows[0])
                writer.writeheader()
                writer.writerows(rows)
        code = main(["fit", model, "t.csv", "--out", "out.json", "--output", "json", *flags])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status == 2 else json.loads(out)

    return run


def truth(name, entry, **values):
    document = json.loads(load_shipped_coefficients(name).to_json())
    known = document["sets"].get(entry) or next(iter(document["sets"].values()))
    known["values"].update(values)
    Path(f"{name}.json").write_text(json.dumps(document | {"sets": {entry: known}}))
    return f"{name}.json"


def scores(samples, files, name=None, **scoring):
    players = [sample | {"player": str(place)} for place, sample in enumerate(samples)]
    estimates = score(players, scoring={"coefficients": files, "headline": "papers", **scoring})
    return [estimate.scores[name] if name else estimate.video_mos for estimate in estimates]


def table(samples, ratings):
    """The samples as rows, dealt over three contents."""
    rows = []
    for place, (sample, mos) in enumerate(zip(samples, ratings, strict=True)):
        rows.append({"content": "abc"[place // 2 % 3], "mos": mos})
        for key, value in sample.items():
            prefix = "" if key == "video" else f"{key}."
            nested = isinstance(value, dict)
            rows[-1] |= {prefix + k: v for k, v in value.items()} if nested else {key: value}
    return rows


def only_set(result, file=0):
    (entry,) = result["files"][file]["sets"].values()
    return entry


def assert_recovered(entry, expected, rel=0.02):
    assert {name: entry["values"][name] for name in expected} == pytest.approx(expected, rel=rel)
    assert {entry["origin"][name] for name in expected} == {"fitted"}


def videos(rates=(15, 30, 60), **fields):
    return [
        {"codec": "hevc", "video": stream(kbps, width, width // 2), "fps": fps, **fields}
        for kbps, width, fps in product((300, 1000, 4000, 30000), (1920, 3840, 7680), rates)
    ]


def high_lows():
    return [
        {
            "codec": "hevc",
            "high": stream(high, side, side),
            "low": stream(low, side, side),
            "delay_s": delay_s,
        }
        for (high, low), side, delay_s in product(
            ((20000, 500), (2000, 2000), (600, 300), (40000, 20000)), (960, 1920, 3840), (1, 3, 8)
        )
    ]


@pytest.mark.parametrize("form", ["360", "180"])
def test_y(fit, form):
    samples = videos(format=form)
    ratings = scores(samples, [truth("y_sphere", "hevc", **Y)])
    result = fit("y", table(samples, ratings), "--credit", "Our lab")
    assert_recovered(only_set(result), Y)
    assert only_set(result)["accuracy"]["rmse"] < 0.01
    assert (result["files"][0]["data"], result["files"][0]["credit"]) == ("t.csv", "Our lab")
    assert scores(samples, ["out.json"]) == pytest.approx(ratings, abs=0.01)


def test_the_agent_flags_what_lies_outside_the_fitted_ranges(fit):
    samples = videos(format="360")
    fit("y", table(samples, scores(samples, [])))
    inside = {"format": "360", "codec": "hevc", "fps": 50, "video": stream(2000, 3840, 1920)}
    outside = [{"fps": 90}, {"video": stream(60000, 3840, 1920)}, {"video": stream(2000, 960, 480)}]
    played = [inside, *(inside | change for change in outside)]
    estimates = score(played, scoring={"coefficients": ["out.json"]})
    assert [e.flags for e in estimates] == [(), *[("extrapolated",)] * 3]


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("p1203_flat", {"display": "uhdtv"}),
        ("p1203_flat", {"display": {"width": 3000, "height": 1500, "distance_heights": 3}}),
        ("p1203_sphere", {"format": "360"}),
    ],
)
def test_p1203(fit, name, fields):
    samples = videos(**fields)
    file = truth(name, "hevc", q1=4.4, q2=-0.2, q3=3.0, u1=40, t1=36)
    ratings = scores(samples, [file], base="p1203")
    entry = only_set(fit("p1203", table(samples, ratings)))
    assert_recovered(entry, {"q1": 4.4, "q2": -0.2, "q3": 3.0}, rel=0.05)
    assert entry["origin"]["a1"] == "published"
    assert scores(samples, ["out.json"], base="p1203") == pytest.approx(ratings, abs=0.02)


@pytest.mark.parametrize("base", ["y", "p1203"])
def test_tile_weights(fit, base):
    samples = high_lows()
    ratings = scores(samples, [truth("tile", "default", **WEIGHTS)], base=base)
    assert_recovered(only_set(fit("tile", table(samples, ratings), "--base", base)), WEIGHTS)
    assert scores(samples, ["out.json"], base=base) == pytest.approx(ratings, abs=0.01)


def test_model_bs_weight(fit):
    ratings = scores(high_lows(), [truth("tile", "default", wc=0.8)], "tile_b")
    assert_recovered(only_set(fit("tile", table(high_lows(), ratings))), {"wc": 0.8})


@pytest.mark.parametrize("scaled", [True, False])
def test_tile_weights_with_their_base(fit, folder, scaled):
    samples, base = high_lows(), {"v1": 1.1, "v2": 1e6, "v4": 1e-4, "v6": 1500}
    file = folder / truth("y_sphere", "hevc", **base)
    file.write_text(json.dumps(json.loads(file.read_text()) | {"scale_by_share": scaled}))
    ratings = scores(samples, [truth("tile", "default", **WEIGHTS), file.name])
    flags = ["--base-out", "base.json"] + ["--unscaled"] * (not scaled)
    assert_recovered(only_set(fit("tile", table(samples, ratings), *flags), 1), base)
    assert scores(samples, ["out.json", "base.json"]) == pytest.approx(ratings, abs=0.01)


def test_coverage(fit):
    # ω = (0.25·ln share + 1)/√delay, at shares of 1, 1/e and 1/e².
    rows = [
        {"side": 960, "share": share, "delay_s": d, "ours": w / d**0.5, "theirs": w / d**0.5}
        for share, w in ((1, 1), (0.367879, 0.75), (0.135335, 0.5))
        for d in (1, 4, 16)
    ]
    entry = only_set(fit("coverage", rows))
    assert_recovered(entry, {"w1": 0.25, "w2": 1, "w3": 0.5, "wc": 0.4375})
    assert entry["ranges"] == {"delay_s": [1, 16], "share": [0.135335, 1]}
    assert entry["accuracy"]["contents"] == 2


def encodings():
    return list(product((22, 30, 36, 42), (320, 640, 1280), (7.5, 15, 30)))


def test_qstar(fit):
    known = {"alpha_q": 3.0, "alpha_s": 2.0, "alpha_t": 4.0, "beta_q": 0.7}
    samples = [{"video": stream(1, w, w * 3 // 4, qp=qp, fps=fps)} for qp, w, fps in encodings()]
    relative = scores(samples, [truth("qstar", "default", **known)], "qstar")
    rows = [
        row | {"content": name, "mos": best * row["mos"]}
        for name, best in (("a", 5), ("b", 4))
        for row in table(samples, relative)
        if best * row["mos"] >= 1
    ]
    assert_recovered(only_set(fit("qstar", rows)), known, rel=0.05)  # αs trades with size_per_qp
    assert scores(samples, ["out.json"], "qstar") == pytest.approx(relative, abs=0.005)


def test_qstars_matrix_from_the_catalogues_features(fit, folder):
    c = Coefficients().for_model(qstar.Coefficients)._replace(q_constant=0.3, q_dfd=0.2)
    features = {str(dfd): qstar.ContentFeatures(1, dfd, 2, 100, 50, 3) for dfd in (2, 8, 20)}
    contents = {name: {"features": known._asdict()} for name, known in features.items()}
    (folder / "catalogue.json").write_text(json.dumps({"version": 1, "contents": contents}))
    rows = []
    for (name, known), qp in product(features.items(), range(22, 38, 2)):
        mos = 5 * qstar.relative_quality(c, *qstar.content_sensitivities(c, known), qp, 1, 30)
        rows.append({"content": name, "qp": qp, "width": 1280, "height": 960, "mos": mos})
    entry = only_set(fit("qstar", rows, "--catalogue", "catalogue.json"))
    assert_recovered(entry, {"q_constant": 0.3, "q_dfd": 0.2}, rel=0.05)
    assert entry["origin"]["q_gabor"] == "published"


def test_rstar_of_one_content(fit):
    known = rstar.Coefficients(1.7, 0.4, 0.6, 90000)
    rows = [
        {"content": "a", "qp": qp, "width": w, "height": w, "fps": fps}
        | {"bitrate_kbps": rstar.predict_bitrate_kbps(known, qp, (w / 1280) ** 2, fps)}
        for qp, w, fps in encodings()
    ]
    rows += [row | {"content": "b", "bitrate_kbps": 5} for row in rows]
    result = fit("rstar", rows, "--content", "a")
    assert_recovered(result["files"][0]["sets"]["default"], known._asdict(), rel=0.001)
    assert "full frame has 1638400 pixels" in result["files"][0]["method"]  # `plan star` reads it
    assert "no row has the content 'c'" in fit("rstar", rows, "--content", "c", status=2)


def test_multiscreen(fit):
    known = {"alpha": -6, "beta": 5.5, "gamma": -0.07, "delta": 1.5, "epsilon": 0.3, "zeta": 27}
    samples = [
        {"display": display, "video": stream(1, width, width // 2, psnr=psnr)}
        for display, width, psnr in product(("uhdtv", "mobile"), (480, 960, 1920), range(21, 46, 4))
    ]
    ratings = scores(samples, [truth("multiscreen", "wr_psnr", **known)], "wr_psnr")
    sets = fit("multiscreen", table(samples, ratings))["files"][0]["sets"]
    assert list(sets) == ["wr_psnr", "psnr"]
    assert_recovered(sets["wr_psnr"], known)
    assert sets["wr_psnr"]["ranges"]["angle_deg"] == pytest.approx([27.2, 61.3], abs=0.05)
    assert scores(samples, ["out.json"], "wr_psnr") == pytest.approx(ratings, abs=0.01)
    upscaled = fit("multiscreen", table(samples, ratings), "--upscaled")
    assert list(upscaled["files"][0]["sets"]) == ["x_psnr"]


def test_point_clouds_rated_from_0_to_100(fit):
    rows = [
        {"pcpsnr": p, "stall_s": stall, "switch": switch}
        | {"mos": 25 * (-1 + 0.05 * p - 0.2 * stall - 0.01 * switch - 1)}
        for p, stall, switch in product((80, 95, 110), (0, 1, 3), (0, 20, 60))
    ]
    result = fit("pointcloud", rows, "--scale", "0", "100")
    known = {"constant": -1, "pcpsnr": 0.05, "stall": 0.2, "switch": 0.01}
    assert_recovered(only_set(result), known)
    assert only_set(result)["accuracy"]["rmse"] is None
    assert "`content` column" in result["notes"][-1]
    cloud = {"gofs": [{"frames": 30, "pcpsnr": 100}]}
    assert scores([cloud], ["out.json"]) == pytest.approx([4], abs=0.01)


def test_what_cannot_be_determined_keeps_its_shipped_value(fit):
    samples = videos(rates=(29.97, 30), format="360")
    result = fit(
        "y", table(samples, scores(samples, [truth("y_sphere", "hevc", **Y)])), "--hold=v1"
    )
    entry, before = only_set(result), load_shipped_coefficients("y_sphere").sets["hevc"].values
    for name in ("v1", "v3", "v5", "v7"):
        assert (entry["values"][name], entry["origin"][name]) == (before[name], "inferred")
    assert "hevc: held v3, v7 (fps does not vary)" in result["notes"]
    assert "v1 (as asked)" in entry["note"]
    assert "v5 (not determined" in entry["note"]


def test_few_rows_fit_few_coefficients(fit):
    samples = videos(format="360")[::5]
    rows = table(samples, scores(samples, [truth("y_sphere", "hevc", **Y)]))
    result = fit("y", [*rows, rows[0] | {"codec": "vp9"}])
    assert list(only_set(result)["origin"].values()).count("fitted") == 2
    assert "too few rows" in only_set(result)["note"]
    assert "vp9: not fitted; it needs at least 3 rows" in result["notes"]


def test_cuts_of_one_source_are_one_content(fit):
    names = ["water", "water_8s", "Water", "sparks_cut_13", "sparks_cut_15", "scene_1", "scene_2"]
    rows = [{"content": n, "pcpsnr": 90 + 3 * i, "mos": 2 + i / 3} for i, n in enumerate(names)]
    assert only_set(fit("pointcloud", rows))["accuracy"]["contents"] == 4


def test_bad_rows_are_named_and_change_nothing_else(fit):
    good = "".join(f"{'ab'[i % 2]},hevc,{500 * i},3840,1920,30,{1 + i / 3}\n" for i in range(1, 10))
    bad = {
        "a,hevc,fast,3840,1920,30,3": "bitrate_kbps",
        "a,hevc,0,3840,1920,30,3": "bitrate_kbps",
        "a,hevc,nan,3840,1920,30,3": "bitrate_kbps",
        "a,hevc,900,inf,1920,30,3": "width",
        "a,hevc,900,3840,,30,3": "height",
        "a,hevc,900,3840,1920,,3": "fps",
        "a,av1,900,3840,1920,30,3": "codec",
        ",hevc,900,3840,1920,30,3": "content",
        "a,hevc,900,3840,1920,30,7": "mos",
        "a,hevc,900,3840,1920,30,nan": "mos",
    }
    result = fit("y", HEADER + "\n".join(bad) + "\n" + good, status=1)
    assert [(s["line"], s["field"]) for s in result["skipped"]] == list(enumerate(bad.values(), 2))
    assert result["files"] == fit("y", HEADER + good)["files"]


@pytest.mark.parametrize(
    ("model", "text", "flags", "message"),
    [
        ("y", HEADER, [], "no usable row"),
        ("y", "bitrate,width,height,mos\n1,1,1,1\n", [], "no column 'bitrate_kbps'"),
        ("y", HEADER + "a,hevc,900,3840,1920,30,3\n", [], "at least 3 rows"),
        ("y", HEADER + "a,hevc,900,3840,1920,30,70\n", [], "--scale"),
        ("y", HEADER, ["--scale", "3", "3"], "must differ"),
        ("y", HEADER, ["--hold", "v9"], "'v9' is none of"),
        ("y", HEADER, ["--out", "t.csv"], "would replace t.csv"),
        ("y", HEADER, ["--out", "absent/out.json"], "folder that exists"),
        ("p1203", HEADER, ["--display", "hdvt"], "did you mean 'hdtv'"),
        ("multiscreen", "width,mos\n640,3\n", [], "psnr, ssim, vif, vmaf"),
        ("coverage", "share,delay_s,percent\n0.1,1,70\n", [], "no column of coverage"),
    ],
)
def test_an_unusable_request_is_explained_and_writes_nothing(
    fit, folder, model, text, flags, message
):
    assert message in fit(model, text, *flags, status=2)
    assert [path.name for path in folder.iterdir()] == ["t.csv"]


def test_the_360_fit_reports_its_accuracy_on_unseen_scenes(folder, capsys):
    assert main(["fit", "y", str(needs.shared("subjective/ssv360.csv"))]) == 0
    lines = capsys.readouterr().out.splitlines()
    line = next(line for line in lines if line.split()[1:3] == ["120", "4"])
    pcc, _, rmse = map(float, line.split()[3:6])
    assert pcc >= 0.86
    assert rmse <= 0.50
    assert json.loads((folder / "ssv360-y.json").read_bytes())["scope"] == "sphere"
