"""`vrqoe score --by`, and the CSV for a spreadsheet."""

import codecs
import csv
import io
import json
import statistics
import time

import pandas as pd
import pytest
from scipy import stats

from tests.support.logs import EPOCH_S, PICTURE, as_csv, as_lines
from tests.support.offline import tool
from vrqoe.agent.exporters.csv_files import CsvStyle
from vrqoe.agent.sessions.groups import student_t_quantile

KBPS_BY_CONDITION = {"q10": [300, 500, 400, 900], "q2": [3000, 6000, 4000], "once": [2000]}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vrqoe.agent.server.process.reduce_numba_startup_cost", lambda: None)


def study_rows(label):
    """Each session plays for 3 s. Those of q10 then stall for 1 s."""
    return [
        PICTURE
        | {"session": f"{condition}-{kbps}", "video.bitrate_kbps": kbps, "state": state}
        | label(condition)
        for condition, rates in KBPS_BY_CONDITION.items()
        for kbps in rates
        for state in ["playing"] * 3 + ["stalled"] * (condition == "q10")
    ]


@pytest.fixture
def log(tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(study_rows(lambda name: {"Condition": name})))
    return "log.csv"


def objects(capsys, *arguments):
    status, out, err = tool(capsys, "score", *arguments, "--output", "jsonl")
    assert (status, err) == (0, "")
    return list(map(json.loads, out.splitlines()))


@pytest.mark.parametrize("degrees", [*range(1, 12), 29, 30, 299, 300, 301, 1000, 10**6])
def test_students_t_is_that_of_scipy(degrees):
    assert student_t_quantile(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-8)


def test_each_condition_has_its_mean_and_the_interval_of_scipy(capsys, log):
    sessions = objects(capsys, log, "--sessions", "--keep", "condition")
    once, *groups = objects(capsys, log, "--by", "condition")
    assert (once["condition"], once["sessions"], once["mos_low"]) == ("once", 1, None)
    assert [(g["condition"], g["sessions"], g["stall_ratio"]) for g in groups] == [
        ("q2", 3, 0),
        ("q10", 4, 0.25),
    ]
    for group in groups:
        own = [s["session_mos"] for s in sessions if s["labels"]["condition"] == group["condition"]]
        interval = stats.t.interval(0.95, len(own) - 1, statistics.fmean(own), stats.sem(own))
        assert group["mos"] == pytest.approx(statistics.fmean(own))
        assert (group["mos_low"], group["mos_high"]) == pytest.approx(interval)


@pytest.mark.parametrize("by", ["condition", "labels.condition"])
def test_a_label_groups_as_a_column_does(capsys, tmp_path, log, by):
    rows = study_rows(lambda name: {"labels": {"condition": name}})
    (tmp_path / "log.jsonl").write_text(as_lines(rows))
    assert objects(capsys, "log.jsonl", "--by", by) == objects(capsys, log, "--by", by)


def test_groups_are_the_same_in_each_format_and_are_not_scored_next_time(capsys, tmp_path, log):
    flags = "score", ".", "--by", "condition,player"
    expected = pd.DataFrame(objects(capsys, *flags[1:]))
    for name, read in ("by.csv", pd.read_csv), ("by.parquet", pd.read_parquet):
        assert tool(capsys, *flags, "--out", name)[0] == 0
        pd.testing.assert_frame_equal(read(tmp_path / name), expected, check_dtype=False)
    last = expected.iloc[-1]
    status, table, _ = tool(capsys, *flags)
    assert (status, table.splitlines()[-1].split()[:8]) == (
        0,
        f"q10 default 4 {last.mos:.2f} {last.mos_low:.2f} to {last.mos_high:.2f} 25.0%".split(),
    )


def test_sessions_without_the_label_or_without_a_mos_are_counted(capsys, tmp_path):
    rows = [PICTURE | {"session": "a", "room": "1"}, PICTURE | {"session": "b"}]
    (tmp_path / "log.csv").write_text(as_csv([*rows, {"session": "c", "state": "paused"}]))
    groups = objects(capsys, "log.csv", "--by", "room")
    assert [(g["room"], g["sessions"], g["unscored"]) for g in groups] == [
        ("1", 1, 0),
        (None, 2, 1),
    ]


def test_a_label_that_no_session_has_or_that_changes_fails(capsys, tmp_path, log):
    status, _, err = tool(capsys, "score", log, "--by", "conditon")
    assert (status, "did you mean 'condition'" in err) == (2, True)
    (tmp_path / "mixed.csv").write_text(as_csv([PICTURE | {"who": who} for who in "ab"]))
    status, _, err = tool(capsys, "score", "mixed.csv", "--by", "who")
    assert (status, "add --column who=session" in err) == (1, True)


@pytest.mark.parametrize("written", [",", ";"])
@pytest.mark.parametrize("opened", [",", ";"])
@pytest.mark.parametrize("text", ["a;=2+2", "a,=2+2", '=1;"=2', "a; @b,-1", "a\t=1", "a\n=1"])
def test_no_cell_is_a_formula_whichever_delimiter_a_spreadsheet_expects(written, opened, text):
    data = b"".join(CsvStyle(True, written).encode_table(["n", "name"], [[1, text]]))
    rows = csv.reader(io.StringIO(data.decode("utf-8-sig")), delimiter=opened)
    assert not [cell for row in rows for cell in row if cell.strip().startswith(tuple("=+-@"))]


def test_a_csv_for_a_spreadsheet_has_accents_dates_and_the_figures_of_the_terminal(
    capsysbinary, tmp_path
):
    rows = [PICTURE | {"player": "Zoë", "ts": EPOCH_S + n, "content": "a;=2+2"} for n in (1, 2)]
    (tmp_path / "log.csv").write_text(as_csv(rows), encoding="utf-8")
    flags = "score", ".", "--sessions", "--excel", "--short", "--delimiter", "semicolon"
    for _ in range(2):
        assert tool(capsysbinary, *flags, "--out", "people.csv")[0] == 0
    data = (tmp_path / "people.csv").read_bytes()
    (row,) = csv.DictReader(io.StringIO(data.decode("utf-8-sig")), delimiter=";")
    assert data.startswith(codecs.BOM_UTF8)
    assert (row["player"], row["content"], len(row) < 20) == ("Zoë", "a;=2+2", True)
    assert row["started_ts"] == time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(EPOCH_S))
    mos = float(row["session_mos"].replace(",", "."))
    assert "," in row["session_mos"]
    assert f" {mos:.2f} ".encode() in tool(capsysbinary, "score", ".", "--sessions")[1]


def test_a_csv_for_programs_is_what_pythons_own_writer_gives():
    numbers = [0.0, -0.0, 1e-4, 9.9e-5, 1e-7, 0.1 + 0.2, 1e15, 1e16, 2**63, None, True]
    for rows in [[[n, "a"], [1.5, None]] for n in numbers] + [[[None, 'say "a,b"'], ["é", ""]]]:
        expected = io.StringIO()
        csv.writer(expected).writerows([["x", "y"], *rows])
        assert b"".join(CsvStyle().encode_table("xy", rows)).decode() == expected.getvalue()


def test_a_flag_for_csv_is_refused_with_another_format(capsys, log):
    status, _, err = tool(capsys, "score", log, "--excel", "--output", "jsonl")
    assert (status, "--excel is for CSV" in err) == (2, True)


def test_a_file_of_estimates_needs_no_alerts_and_a_summary_counts_them(
    capsys, tmp_path, monkeypatch
):
    states = ["playing"] * 5 + ["stalled"] * 5 + ["playing"] * 5
    (tmp_path / "log.csv").write_text(as_csv([PICTURE | {"state": state} for state in states]))
    assert objects(capsys, "log.csv", "--sessions")[0]["alerts"] > 0
    with_alerts = objects(capsys, "log.csv", "--html", "report.html")
    monkeypatch.delattr("vrqoe.agent.alerts.evaluator.AlertEvaluator.update")
    assert objects(capsys, "log.csv") == with_alerts
