"""The agent makes the ratings from known coefficients, so a fit must also agree with it."""

import csv
import json
import random
from itertools import product
from pathlib import Path

import pytest

from tests.support.scoring import score, stream
from vrqoe.agent.cli import main
from vrqoe.models.coefficients import load_shipped_coefficients

CLIPS = [
    {"format": form, "codec": codec, "video": stream(kbps, width, width // 2)}
    for form, codec, kbps, width in product(
        ("flat", "360"), ("h264", "av1"), (500, 3000, 20000), (1280, 2560, 5120)
    )
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def fit(capsys):
    def run(*arguments, status=0):
        code = main(["fit", *arguments, "--out", "out.json", "--output", "json"])
        out, err = capsys.readouterr()
        assert code == status, err
        return err if status == 2 else json.loads(out)

    return run


def truth(model, **sets):
    document = json.loads(load_shipped_coefficients(model).to_json())
    for name, values in sets.items():
        document["sets"][name]["values"].update(values)
    Path("truth.json").write_text(json.dumps(document))
    return "truth.json"


def each(samples, file):
    players = [sample | {"player": str(place)} for place, sample in enumerate(samples)]
    return [e.video_mos for e in score(players, scoring={"coefficients": [file]})]


def write_table(name, rows, ratings):
    with Path(name).open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, ["content", "mos", *{key for row in rows for key in row}])
        writer.writeheader()
        for place, (row, mos) in enumerate(zip(rows, ratings, strict=True)):
            writer.writerow(row | {"content": "ab"[place % 2], "mos": mos})
    return name


def write_clips(name, samples, ratings):
    rows = [{k: v for k, v in s.items() if k != "video"} | s["video"] for s in samples]
    return write_table(name, rows, ratings)


def write_lines(name, sessions):
    Path(name).write_text("".join(json.dumps(session) + "\n" for session in sessions))
    return name


def session(seed, file):
    """A session of two rungs and some stalls, as the agent with this file rates it."""
    draw = random.Random(seed)
    rates = [draw.choice([500, 6000])] * 20 + [draw.choice([1000, 9000])] * 20
    stalls = {at: draw.randint(1, 9) for at in draw.sample(range(10, 40), seed % 4)} | {0: 2}
    states = [
        {"video": stream(kbps, 1920, 1080), "state": state}
        for at, kbps in enumerate(rates)
        for state in ["stalled" if at else "starting"] * stalls.get(at, 0) + ["playing"]
    ]
    estimates = score(states, scoring={"coefficients": [file]})
    lagging = [3] + [estimate.mos or 3 for estimate in estimates[:-1]]
    return {
        "content": "ab"[seed // 4 % 2],
        "mos": estimates[-1].session_mos,
        "seconds": {"bitrate_kbps": rates, "width": [1920] * 40, "height": [1080] * 40},
        "stalls": list(stalls.items()),
        "wall": {
            "frozen": [int(sample["state"] != "playing") for sample in states],
            "rating": [25 * (mos - 1) for mos in lagging],
        },
    }


def test_clips_in_two_files_give_back_the_picture(fit):
    file = truth("unified", default={"coding": 0.4, "av1": 0.7, "sharp_headset": 0.3})
    ratings = each(CLIPS, file)
    flat = write_clips("flat.csv", CLIPS[:18], ratings[:18])
    result = fit("unified", flat, write_clips("spheres.csv", CLIPS[18:], ratings[18:]))
    assert each(CLIPS, "out.json") == pytest.approx(ratings, abs=0.05)
    picture = result["files"][0]["sets"].pop("default")
    assert not result["files"][0]["sets"]
    assert picture["values"]["av1"] == pytest.approx(0.7, abs=0.05)
    assert (picture["origin"]["av1"], picture["origin"]["vp9"]) == ("fitted", "inferred")
    assert picture["accuracy"]["metadata.rmse"] < picture["accuracy"]["metadata.starting_rmse"]


def test_a_few_ratings_shift_the_level_and_nothing_else(fit):
    file = truth("unified", default={"level": 0.6})
    few = CLIPS[::7]
    few[0] = few[0] | {"stereo": "top_bottom", "video": stream(900, 1920, 2160, vmaf_upscaled=40)}
    fit("unified", write_clips("few.csv", few, each(few, file)), "--level-only")
    assert each(CLIPS, "out.json") == pytest.approx(each(CLIPS, file), abs=0.005)


def test_the_manuals_example_is_enough_to_fit(fit):
    manual = (Path(__file__).parents[3] / "docs/fitting.md").read_text(encoding="utf-8")
    Path("ratings.csv").write_text(manual.split("```csv\n")[1].split("```")[0])
    result = fit("unified", "ratings.csv", "--level-only")
    assert result["files"][0]["sets"]["default"]["origin"]["level"] == "fitted"


def test_ratings_out_of_ten_are_not_fitted_by_those_under_five(fit):
    table = write_clips("t.csv", CLIPS[:8], [2, 3, 4, 5, 5, 6, 8, 9])
    assert "3 ratings are not from 1 to 5" in fit("unified", table, "--level-only", status=2)
    fit("unified", table, "--level-only", "--scale", "1", "10")


@pytest.mark.parametrize("unknown", ["NA", "NaN", "#N/A"])
def test_a_cell_marked_as_unknown_reads_as_an_empty_one(fit, unknown):
    def fit_with(cell):
        clips = [clip | {"vmaf": cell} for clip in CLIPS[:6]]
        table = write_clips("t.csv", clips, [2, 3, 4, cell, cell, cell])
        result = fit("unified", table, "--level-only", status=1)
        return result["files"], result["skipped"]

    assert fit_with(unknown) == fit_with("")


def test_three_ratings_that_disagree_still_shift_the_level(fit):
    same = [{"video": stream(600, 1920, 1080)}] * 3
    fit("unified", write_clips("few.csv", same, [2.2, 3.5, 4.8]), "--level-only")
    assert each(same, "out.json")[0] == pytest.approx(3.5, abs=0.05)


@pytest.mark.parametrize(
    ("name", "values", "dropped"),
    [
        ("remembered", {"stall_count": 0.25, "stall_ratio": 1.2}, "wall"),
        ("rolling", {"shock": 0.6, "grudge": 0.15}, "mos"),
    ],
)
def test_sessions_give_back_the_time_models(fit, name, values, dropped):
    file = truth("unified", **{name: values})
    sessions = [session(seed, file) | {dropped: None} for seed in range(16)]
    held = ",".join(load_shipped_coefficients("unified").sets["default"].values)
    result = fit("unified", write_lines("s.jsonl", sessions), "--hold", held)
    fitted = result["files"][0]["sets"][name]["values"]
    assert {key: fitted[key] for key in values} == pytest.approx(values, rel=0.03)
    assert session(3, "out.json")["mos"] == pytest.approx(session(3, file)["mos"], abs=0.01)


def test_a_bad_session_is_named_and_the_rest_are_fitted(fit):
    file = truth("unified")
    good = [session(seed, file) for seed in range(4)]
    bad = [
        good[0] | {"mos": 7},
        good[0] | {"codec": "mpeg2"},
        good[0] | {"wall": {"frozen": [0], "rating": [50, 50]}},
        good[0] | {"wall": {"frozen": [1] * 20, "rating": [50] * 20}},
        {"mos": 3},
        good[0] | {"wall": None, "stalls": [], "stall_s": 4},
        [],
    ]
    result = fit("unified", write_lines("s.jsonl", bad + good), "--level-only", status=1)
    where = [(row["line"], row["field"]) for row in result["skipped"]]
    assert where == [
        (1, "mos"),
        (2, "codec"),
        (3, "wall"),
        (4, "wall"),
        (5, None),
        (6, "stall_s"),
        (7, None),
    ]
    assert result["files"][0]["sets"]["default"]["accuracy"]["session_mos.rows"] == 4


def test_continuous_ratings_on_another_scale_need_it_named(fit):
    walls = [session(seed, truth("unified"))["wall"] for seed in range(4)]
    lines = [{"wall": wall | {"rating": [1 + r / 25 for r in wall["rating"]]}} for wall in walls]
    assert "--slider s.jsonl" in fit("unified", write_lines("s.jsonl", lines), status=2)
    result = fit("unified", "s.jsonl", "--slider", "s.jsonl", "1", "5")
    assert list(result["files"][0]["sets"]) == ["rolling"]
    assert any("stand in" in note for note in result["notes"])


def test_remote_rendering_is_recovered_and_is_not_taken_for_clips(fit):
    rows = [
        {"bitrate_kbps": kbps, "width": 2880, "height": 1568, "fps": fps, "latency_ms": ms}
        for kbps, fps, ms in product((3000, 9000, 40000), (20, 36, 72), (50, 150, 300))
    ]
    samples = [{"remote": row} for row in rows]
    ratings = each(samples, truth("remote", default={"half_kbps": 12000, "half_delay_ms": 120}))
    result = fit("remote", write_table("t.csv", rows, ratings))
    assert each(samples, "out.json") == pytest.approx(ratings, abs=0.01)
    assert "remote: held megapixels (pixels does not vary)" in result["notes"]
    assert "vrqoe fit remote" in fit("unified", "t.csv", status=2)


def test_point_clouds_are_recovered_curve_by_curve(fit):
    rows = [
        {"codec": "V-PCC", "qp": qp, "fps": fps} for qp in (22, 37, 42, 47) for fps in (10, 15, 30)
    ]
    rows += [{"codec": "raw", "points": n * 1e5, "fps": 30} for n in range(1, 9)]
    samples = [
        {"format": "volumetric", "codec": r["codec"], "fps": r["fps"]}
        | {"gofs": [{"frames": r["fps"], "qp": r.get("qp"), "points": r.get("points")}]}
        for r in rows
    ]
    known = {"qp_half": 3.5, "fps_power": 0.6, "half_points": 2e5}
    ratings = each(samples, truth("cloud_metadata", default=known))
    table = write_table("t.csv", [*rows, {"codec": "draco", "points": 1e6}], [*ratings, 1])
    assert any("Draco" in note for note in fit("cloud_metadata", table)["notes"])
    assert each(samples, "out.json") == pytest.approx(ratings, abs=0.01)


def test_the_geometry_qp_is_recovered_from_a_table_without_a_codec(fit):
    rows = [
        {"qp": qp, "geometry_qp": g} for qp, g in product((26, 38, 44, 50), (26, 38, 44, 50, 56))
    ]
    samples = [{"codec": "vpcc", "gofs": [{"frames": 30, **row}]} for row in rows]
    ratings = each(samples, truth("cloud_metadata", default={"geometry_half": 5}))
    result = fit("cloud_metadata", write_table("t.csv", rows, ratings))
    assert result["files"][0]["sets"]["default"]["origin"]["geometry_half"] == "fitted"
    assert each(samples, "out.json") == pytest.approx(ratings, abs=0.01)


def stalled(clip, count, stall_s, startup_s, file):
    """The `session_mos` of 20 s of the clip, and its row of a table."""
    start = [clip | {"state": "starting", "duration_s": startup_s}]
    frozen = [clip | {"state": "stalled", "duration_s": stall_s / max(count, 1)}, clip] * count
    samples = [*start, clip | {"duration_s": 20 - count}, *frozen]
    row = {"stall_count": count, "stall_s": stall_s, "startup_s": startup_s, "played_s": 20}
    return score(samples, scoring={"coefficients": [file]})[-1].session_mos, clip | row


def test_a_tables_stall_columns_fit_the_stalls_and_not_the_picture(fit):
    harms = {"stall_count": 0.3, "stall_ratio": 1.5}
    file, clips = truth("unified", remembered=harms), CLIPS[:9:2]
    waits = (0, 0, 0), (1, 8, 0), (4, 4, 0), (2, 2, 3), (0, 0, 6)
    ratings, rows = zip(*(stalled(c, *w, file) for c, w in product(clips, waits)), strict=True)
    fitted = fit("unified", write_clips("t.csv", rows, ratings))["files"][0]["sets"]["remembered"]
    assert {name: fitted["values"][name] for name in harms} == pytest.approx(harms, rel=0.1)
    assert each(clips, "out.json") == pytest.approx(each(clips, file), abs=0.05)


@pytest.mark.parametrize(
    ("model", "columns"),
    [
        ("unified", {"stall_s": 2}),
        ("unified", {"stall_count": 1, "stall_s": 2}),  # of a clip of unknown length
        ("unified", {"Rebuffering events": 3, "Initial delay": 1}),
        ("unified", {"buffer_underruns": 3, "Wait time": 1}),
        ("remote", {"freezes": "yes"}),
        ("cloud_metadata", {"stall_s": 1}),
        ("y", {"startup_s": 1}),
        ("pointcloud", {"num_stalls": 1}),
    ],
)
def test_stalls_that_a_fit_cannot_use_are_refused_by_name(fit, model, columns):
    plain = {"bitrate_kbps": 900, "width": 1920, "height": 1080, "qp": 30, "pcpsnr": 99}
    message = fit(model, write_table("t.csv", [plain | columns] * 4, [2, 3, 3, 2]), status=2)
    assert all(f"`{name.lower().replace(' ', '_')}`" in message for name in columns)
    assert not Path("out.json").exists()


def test_columns_that_show_no_stall_are_no_obstacle(fit):
    calm = {"stall_s": "0.0", "freezes": "no", "download_s": 2, "installation": "lab"}
    rows = [clip | calm for clip in CLIPS[:4]]
    fit("unified", write_clips("t.csv", rows, [2, 3, 3, 2]), "--level-only")


def test_a_refit_changes_only_the_formats_that_were_rated_unless_asked(fit):
    spheres, file = CLIPS[18:], truth("unified", remembered={"stall_count": 0.4})
    waits = (0, 0, 0), (1, 8, 0), (4, 4, 0)
    pairs = [stalled(clip, *wait, file) for clip, wait in product(spheres[::3], waits)]
    table = write_clips(
        "t.csv", [row for _, row in pairs], [mos - 0.2 * (mos - 1) for mos, _ in pairs]
    )
    others = [CLIPS[4], spheres[4] | {"format": "180"}, {"remote": {"bitrate_kbps": 9000}}]
    others.append({"gofs": [{"frames": 30, "qp": 30}]})

    def outcomes(*files):
        """Of players that take turns, and all stall."""
        players = [s | {"player": str(n)} for n, s in enumerate([spheres[3], *others])]
        samples = [player | {"stall_s": s} for s in (0, 0.5) for player in players]
        estimates = score(samples, scoring={"coefficients": list(files)})[-len(players) :]
        return [(e.video_mos, e.mos, e.session_mos, e.mos_error) for e in estimates]

    result = fit("unified", table)
    assert result["files"][0]["formats"] == ["360"]
    assert any("--all-formats" in note for note in result["notes"])
    limited, before = outcomes("out.json"), outcomes()
    assert limited[0][0] - 1 == pytest.approx(0.8 * (before[0][0] - 1), rel=0.05)
    assert limited[1:] == before[1:]
    fit("unified", table, "--all-formats")
    assert all(new != old for new, old in zip(outcomes("out.json"), before, strict=True))


def test_files_for_different_formats_work_side_by_side(fit):
    kinds = {"flat.json": (CLIPS[:18:3], 0.8), "360.json": (CLIPS[18::3], -0.8)}
    wanted = []
    for name, (clips, level) in kinds.items():
        wanted += each(clips, truth("unified", default={"level": level}))
        fit("unified", write_clips("t.csv", clips, wanted[-len(clips) :]), "--level-only")
        Path("out.json").rename(name)
    players = [clip | {"player": str(place)} for place, clip in enumerate(CLIPS[::3])]
    estimates = score(players, scoring={"coefficients": list(kinds)})
    assert [e.video_mos for e in estimates] == pytest.approx(wanted, abs=0.01)
    assert [list(e.coefficients) for e in estimates] == [["flat.json"]] * 6 + [["360.json"]] * 6


def test_a_fit_that_is_worse_on_unseen_content_says_so_first_and_is_not_recommended(fit, capsys):
    clips = [CLIPS[4]] * 8
    (usual,) = each(clips[:1], truth("unified"))
    table = write_clips("t.csv", clips, [usual + 0.5, usual - 0.5] * 4)  # by content
    assert main(["fit", "unified", table, "--level-only"]) == 0
    out = capsys.readouterr().out
    assert out.startswith("Warning: this fit predicts left-out content worse than the shipped")
    assert "RMSE 1.000 against 0.500" in out.replace("0.999", "1.000")
    assert "Use it" not in out
    result = fit("unified", table, "--level-only")
    assert (result["recommended"], result["notes"][0][:8]) == (False, "Warning:")

    assert (
        main(["fit", "unified", write_clips("t.csv", clips, [usual - 0.5] * 8), "--level-only"])
        == 0
    )
    out = capsys.readouterr().out
    assert "Warning" not in out
    assert out.endswith("Use it with --coefficients t-unified.json\n")
