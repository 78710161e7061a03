"""`vrqoe fit --logs`: players' logs and a sheet of ratings, joined on a label."""

import csv
import io
import json
import shlex
from itertools import product
from pathlib import Path
from statistics import fmean
from urllib.parse import quote

import openpyxl
import pytest
import scipy  # noqa: F401  # `vrqoe score` hides it from this process unless it is loaded

from tests.support import needs, tiled
from tests.support.scoring import stream
from vrqoe.agent.cli import main
from vrqoe.models.coefficients import load_shipped_coefficients


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("study").mkdir()

    def command(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, out + err
        return out if status == 0 else out + err

    return command


def write_truth(model, **values):
    """The coefficients by which the invented viewers rate."""
    document = json.loads(load_shipped_coefficients(model).to_json())
    document["sets"]["default"]["values"].update(values)
    Path("truth.json").write_text(json.dumps(document))


def write_sheet(header, rows, **dialect):
    with Path("ratings.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file, **dialect).writerows([header.split(), *rows])


def write_logs(logs):
    for name, samples in logs.items():
        Path("study", name).write_text("".join(json.dumps(one) + "\n" for one in samples))


def summaries(run, arguments):
    lines = run(f"score {arguments} --sessions --output jsonl").splitlines()
    return list(map(json.loads, lines))


def session_scores(run, arguments):
    return [summary["session_mos"] for summary in summaries(run, arguments)]


def fit(run, arguments, status=0):
    out = run(f"fit {arguments} --out out.json --output json", status)
    return json.JSONDecoder().raw_decode(out)[0]


def write_tile_study():
    """Eight tiles, of which the front four are sharp, or all, or none. Some viewers look back."""
    areas, levels = tiled.even(4, 2), (150, 2500)
    Path("tiles.mpd").write_text(tiled.mpd(areas, levels))
    sharp = {"front": (1, 2, 5, 6), "behind": (1, 2, 5, 6), "sharp": range(8), "blurred": ()}
    sessions, requests, trace = [], [], ["session,time_s,yaw_deg,pitch_deg\n"]
    for place, (title, condition) in enumerate(product(("reef", "dune", "city"), sharp)):
        sessions.append((sid := f"s{place}", title, condition))
        cmcd = quote(f'sid="{sid}"')
        for second in range(6):
            trace.append(f"{sid},{second},{(170 if condition == 'behind' else 0) + place},0\n")
            for tile in range(8):
                level = int(tile in sharp[condition])
                url = f"/t{tile}q{level}/{second + 1:03}.m4s?CMCD={cmcd}"
                sent = levels[level] * 125 * (10 + place) // 10
                requests.append(tiled.request(url, 100 * place + second, sent))
    Path("access.log").write_text("".join(requests))
    Path("trace.csv").write_text("".join(trace))
    return sessions


def test_the_manuals_walk_through_from_a_tile_log_to_a_report_by_condition(run):
    sessions, logs = write_tile_study(), "access.log --manifest tiles.mpd --gaze trace.csv"
    write_truth("unified", level=-0.9)
    ratings = session_scores(run, f"{logs} --coefficients truth.json")
    rows = [(*session, f"{mos:.2f}") for session, mos in zip(sessions, ratings, strict=True)]
    write_sheet("session content condition mos", rows)
    manual = (needs.ROOT / "docs/fitting.md").read_text(encoding="utf-8")
    commands = manual.split("## From a tile log")[1].split("```sh\n")[1].split("```")[0]
    refit, report = (line.removeprefix("vrqoe ") for line in commands.splitlines())

    assert run(refit).endswith("Use it with --coefficients lab.json\n")
    file = json.loads(Path("lab.json").read_bytes())
    assert file["formats"] == ["360"]
    assert file["sets"]["default"]["values"]["level"] == pytest.approx(-0.9, abs=0.02)
    assert file["sets"]["default"]["accuracy"]["session_mos.contents"] == 3

    groups = list(csv.DictReader(io.StringIO(run(f"{report} --output csv"))))
    found = {next(iter(group.values())): float(group["mos"]) for group in groups}
    rated = {kind: fmean(float(mos) for *_, k, mos in rows if k == kind) for *_, kind, _ in rows}
    assert found == pytest.approx(rated, abs=0.02)
    assert {group["coefficients"] for group in groups} == {"lab.json"}
    assert run(report).endswith("Scored with the coefficients in lab.json.\n")
    assert found["front"] > found["behind"] + 0.5  # the same tiles, so only the gaze parts them
    html = Path("report.html").read_text(encoding="utf-8")
    assert all(word in html for word in (*rated, "lab.json"))


def test_each_participant_may_have_a_log_and_a_trace_of_their_own(run):
    sessions = write_tile_study()[:4]
    write_truth("unified", level=-0.9)
    logs = "access.log --manifest tiles.mpd --gaze trace.csv --coefficients truth.json"
    ratings = session_scores(run, logs)[:4]
    requests, trace = (Path(n).read_text().splitlines(True) for n in ("access.log", "trace.csv"))
    Path("study/heads").mkdir()
    for sid, *_ in sessions:
        Path(f"study/{sid}.log").write_text("".join(r for r in requests if f"%22{sid}%" in r))
        rows = [row.partition(",")[2] for row in trace if row.startswith(("session", f"{sid},"))]
        Path(f"study/heads/{sid}.csv").write_text("".join(rows))
    write_sheet("file mos", [(sid, mos) for (sid, *_), mos in zip(sessions, ratings, strict=True)])
    command = (
        "unified ratings.csv --logs study --manifest tiles.mpd --gaze study/heads --level-only"
    )
    values = fit(run, command)["files"][0]["sets"]["default"]["values"]
    assert values["level"] == pytest.approx(-0.9, abs=0.02)
    Path("study/heads/s2.csv").unlink()
    assert "one trace named as" in run(f"fit {command}", status=2)


def video_logs():
    """Two trials for each participant, with switches, stalls, dropped frames and a pause."""
    logs = {}
    for number, kbps in enumerate((400, 1500, 5000), 1):
        samples = []
        for trial in 1, 2:
            labels = {"session": f"t{trial}", "participant": f"0{number}", "trial": trial}
            played = [{"video": stream(kbps * trial * step, 1920, 1080)} for step in (1, 1, 2, 2)]
            events = [{"state": "stalled", "duration_s": number}, {"state": "paused"}]
            events += [{"dropped_frames": 4 * trial}, {"stall_s": 0.5}, {"state": "stalled"}]
            samples += [labels | one for one in ({"state": "starting"}, *played, *events)]
        logs[f"p{number}.jsonl"] = samples
    write_logs(logs)
    return list(product((1, 2, 3), (1, 2)))


VIDEO = "study --keep participant,trial"


def test_the_fit_sees_sessions_as_the_agent_scores_them(run):
    keys = video_logs()
    rated = zip(keys, session_scores(run, VIDEO), strict=True)
    write_sheet("participant trial mos", [(*key, mos) for key, mos in rated])
    result = fit(run, "unified ratings.csv --logs study --on participant,trial --level-only")
    assert result["files"][0]["sets"]["default"]["accuracy"]["session_mos.starting_rmse"] < 0.005
    assert "6 of the 6 sessions in the logs are rated" in result["notes"]


@pytest.mark.parametrize(
    ("column", "cell", "flags"),
    [
        ("File", "p{}.jsonl", ""),
        ("file", "P{}", ""),
        ("file", "study\\p{}.jsonl", ""),
        ("Subject", "{}", "--on subject=participant,session"),
    ],
)
def test_a_sheet_names_sessions_as_people_type_them(run, column, cell, flags):
    keys = video_logs()
    write_truth("unified", level=0.7)
    scores = session_scores(run, f"{VIDEO} --coefficients truth.json")
    rows = [
        (cell.format(number), f"T{trial} ", f"{25 * (mos - 1) + rater:.2f}".replace(".", ","))
        for (number, trial), mos in zip(keys, scores, strict=True)
        for rater in (-3, 3)
    ]
    write_sheet(f"{column} Session Rating", rows[::-1], delimiter=";")
    Path("ratings.csv").rename("study/ratings.csv")
    fit(run, f"unified study/ratings.csv --logs study --level-only --scale 0 100 {flags}")
    Path("study/ratings.csv").unlink()
    assert session_scores(run, f"{VIDEO} --coefficients out.json") == pytest.approx(
        scores, abs=0.02
    )


def test_a_rating_without_its_session_is_named_and_the_rest_are_fitted(run):
    rows = [(*key, 3) for key in video_logs()[:5]]
    write_logs({"remote.jsonl": [{"participant": 8, "trial": 1, "remote": {"fps": 72}}]})
    write_sheet("participant trial mos", [(9, 1, 3), (8, 1, 3), (3, 2, "good"), ("", "", 2), *rows])
    result = fit(run, "unified ratings.csv --logs study --on participant,trial --level-only", 1)
    details = {row["line"]: row["detail"] for row in result["skipped"]}
    assert list(details) == [2, 3, 4, 5]
    assert details[2].startswith("no session has participant '9', trial '1'")
    assert "the model `remote`" in details[3]
    assert "5 of the 7 sessions in the logs are rated" in result["notes"]


@pytest.mark.parametrize(
    ("header", "flags", "advice"),
    [
        ("participant mos", "--logs study", "say with --on which of participant, mos"),
        ("participant mos", "--logs study --on particpant", "did you mean 'participant'"),
        ("participant mos", "--logs study --on participant", "2 sessions have participant '1'"),
        ("viewer mos", "--logs study --on viewer", "no session has viewer '1'"),
        ("participant verdict", "--logs study --on participant", "`mos` or `rating`"),
        ("participant mos", "--on participant", "name them with --logs"),
        ("participant mos", "", "name the logs with --logs"),
    ],
)
def test_a_join_that_cannot_work_gets_advice(run, header, flags, advice):
    video_logs()
    write_sheet(header, [(1, 3), (2, 3), (3, 4)])
    assert advice in run(f"fit unified ratings.csv {flags}", status=2)


@pytest.mark.parametrize(
    ("model", "values", "pictures"),
    [
        (
            "remote",
            {"half_kbps": 15000},
            [{"remote": {"bitrate_kbps": 2000 * n, "fps": 72}} for n in range(1, 13)],
        ),
        (
            "cloud_metadata",
            {"qp_half": 6},
            [{"fps": 30, "gofs": [{"frames": 30, "qp": qp}]} for qp in range(24, 48, 2)],
        ),
    ],
)
def test_logs_of_remote_rendering_and_point_clouds_refit_their_models(run, model, values, pictures):
    stalls = [[{"state": "stalled", "duration_s": 2}] * (n % 2) for n in range(len(pictures))]
    write_logs({f"{n}.jsonl": [p] * 5 + stalls[n] + [p] * 5 for n, p in enumerate(pictures)})
    write_truth(model, **values)
    ratings = session_scores(run, "study --coefficients truth.json")
    assert session_scores(run, "study") != pytest.approx(ratings, abs=0.2)
    write_sheet("file content mos", [(n, "abc"[n % 3], mos) for n, mos in enumerate(ratings)])
    assert fit(run, f"{model} ratings.csv --logs study")["recommended"]
    assert session_scores(run, "study --coefficients out.json") == pytest.approx(ratings, abs=0.03)


def test_a_false_start_does_not_take_a_sessions_rating(run):
    video = {"video": stream(3000, 1280, 720)}
    write_logs(
        {f"{n}.jsonl": [video | {"session": "a"}] + [video | {"session": "b"}] * 9 for n in "xyz"}
    )
    write_sheet("file mos", [(name, 3) for name in "xyz"])
    assert (
        "3 of the 6 sessions"
        in fit(run, "unified ratings.csv --logs study --level-only")["notes"][0]
    )


def write_steady_logs(count):
    """Sessions without a stall, each at its own bitrate."""
    write_logs(
        {f"{n}.jsonl": [{"video": stream(400 * (n + 1), 1920, 1080)}] * 4 for n in range(count)}
    )


def test_a_study_without_stalls_is_tested_on_unseen_content_too(run):
    write_steady_logs(8)
    scores = session_scores(run, "study")
    rows = [(n, "ab"[n % 2], mos + (0.4, -0.4)[n % 2]) for n, mos in enumerate(scores)]
    write_sheet("file content mos", rows)
    result = fit(run, "unified ratings.csv --logs study")
    accuracy = result["files"][0]["sets"]["default"]["accuracy"]
    assert accuracy["session_mos.starting_rmse"] == pytest.approx(0.4, abs=0.005)
    assert accuracy["session_mos.rmse"] > 0.6  # each content is predicted from the other's offset
    assert not result["recommended"]


@pytest.mark.parametrize(
    ("column", "flags"), [("Rating(1-5)", ""), ("Qualität", "--column Qualität=mos")]
)
def test_the_column_of_ratings_is_found_beside_another_score(run, column, flags):
    write_steady_logs(3)
    write_sheet(f"file score {column}", [(n, 4, 2) for n in range(3)])
    fit(run, f"unified ratings.csv --logs study --level-only {flags}")
    assert fmean(session_scores(run, "study --coefficients out.json")) == pytest.approx(2, abs=0.1)


def test_an_accent_in_a_files_name_matches_however_it_is_stored(run):
    write_logs({f"cafe\u0301{n}.jsonl": [{"video": stream(900, 1280, 720)}] for n in range(3)})
    write_sheet("file mos", [(f"caf\xe9{n}", 3) for n in range(3)])
    assert not fit(run, "unified ratings.csv --logs study --level-only")["skipped"]


def test_the_ratings_may_be_on_a_workbooks_second_sheet(run):
    write_steady_logs(3)
    book = openpyxl.Workbook()
    book.active.append(["Viewers", "Room", "Date"])
    sheet = book.create_sheet()
    for row in ["Results"], ["File", "MOS"], *([n, 3] for n in range(3)):
        sheet.append(row)
    book.save("ratings.xlsx")
    assert "3 of the 3" in fit(run, "unified ratings.xlsx --logs study --level-only")["notes"][0]
    labels = [summary["labels"] for summary in summaries(run, "study --labels ratings.xlsx")]
    assert [own["mos"] for own in labels] == ["3"] * 3


def test_stalls_that_only_the_sheet_knows_are_refused(run):
    write_steady_logs(3)
    write_sheet("file stalls mos", [(n, n, 3) for n in range(3)])
    assert "stalls in `stalls`" in run("fit unified ratings.csv --logs study", status=2)
