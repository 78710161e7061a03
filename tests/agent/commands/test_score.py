import io
import json
import subprocess

import pandas as pd
import pytest

from tests.support.logs import EPOCH_S, PICTURE, as_csv, as_lines
from tests.support.offline import tool
from tests.support.processes import VRQOE, vrqoe
from vrqoe.agent.commands.score.frame import score_frame


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vrqoe.agent.server.process.reduce_numba_startup_cost", lambda: None)


def rows(count, **fields):
    return [PICTURE | {"ts": EPOCH_S + n, "seq": n} | fields for n in range(count)]


@pytest.fixture
def study(tmp_path):
    """Every file has the same player, times and seq. File n plays for n seconds."""
    folder = tmp_path / "study"
    (folder / "later").mkdir(parents=True)
    for n in (2, 3, 4, 5, 10):
        (folder / f"p{n}.csv").write_text(as_csv(rows(n, participant=f"=P{n}")))
    (folder / "later" / "p6.jsonl").write_text(as_lines(rows(6, participant="=P6")))
    (folder / "README.md").write_text("Notes")
    (folder / "~$p2.xlsx").write_text("A lock")
    return "study"


def test_a_folder_gives_a_row_for_each_session_with_its_labels(capsys, study):
    flags = "--sessions", "--keep", "participant", "--output", "csv"
    status, out, _ = tool(capsys, "score", study, "study/p2.csv", *flags)
    table = pd.read_csv(io.StringIO(out))
    assert (status, list(table["played_s"])) == (0, [6, 2, 3, 4, 5, 10])
    assert list(table.loc[0, ["labels.file", "labels.participant", "reason"]]) == [
        "study/later/p6.jsonl",
        "'=P6",
        "stopped",
    ]


def test_estimates_say_which_file_they_are_from(capsys, study):
    out = tool(capsys, "score", "study/p[23].csv", "--output", "jsonl", "--keep", "participant")[1]
    assert [json.loads(line)["labels"] for line in out.splitlines()] == [
        {"file": f"study/p{n}.csv", "participant": f"=P{n}"} for n in (2, 2, 3, 3, 3)
    ]


def test_the_terminal_has_rows_for_a_few_sessions_and_summaries_for_more(capsys, study, tmp_path):
    assert tool(capsys, "score", "study/p2.csv", "study/p3.csv")[1].count(" playing ") == 5
    (tmp_path / "one.csv").write_text(as_csv([r for p in "abcdef" for r in rows(9, player=p)]))
    for log in (study, "one.csv"):
        lines = tool(capsys, "score", log)[1].splitlines()
        assert len(lines) == sum("final MOS" in line for line in lines) == 6
    header, *lines = tool(capsys, "score", study, "--sessions")[1].splitlines()
    assert (header.split()[:5], len(lines)) == (["file", "started", "player", "session", "MOS"], 6)


def test_a_bad_file_costs_no_other(capsys, study, tmp_path):
    (tmp_path / "study" / "p1.csv").write_text("player,ts,TS\na,1,2\n")
    status, out, err = tool(capsys, "score", study, "--sessions", "--output", "jsonl")
    assert (status, len(out.splitlines())) == (1, 6)
    assert "study/p1.csv: two columns are named 'ts'" in err


@pytest.mark.parametrize(
    ("log", "flags", "message"),
    [
        ("player,ts,bitrate,resolution\na,1,3000,1920x1080", [], "video.width and video.height"),
        (as_csv(rows(9) * 2), [], "9 of 18 rows repeat a seq"),
        (as_csv(rows(2)), ["--keep", "room"], "there is no column 'room'"),
    ],
)
def test_a_result_of_no_use_fails_with_a_hint(capsys, tmp_path, log, flags, message):
    (tmp_path / "log.csv").write_text(log)
    status, _, err = tool(capsys, "score", "log.csv", *flags)
    assert (status, message in err) == (1, True)


def test_a_label_that_changes_within_a_session_is_pointed_out(capsys, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv([PICTURE | {"who": who} for who in "aabb"]))
    flags = "score", "log.csv", "--sessions", "--keep", "who", "--output", "jsonl"
    assert "add --column who=session" in tool(capsys, *flags)[2]
    _, out, err = tool(capsys, *flags, "--column", "who=session")
    assert ([json.loads(line)["session"] for line in out.splitlines()], err) == (["a", "b"], "")


@pytest.mark.slow
def test_two_jobs_give_what_one_gives(capsys, study, tmp_path):
    flags = "score", study, "--output", "csv", "--html"
    two = vrqoe(*flags, "two.html", "--jobs", 2)
    assert two.stdout.splitlines() == tool(capsys, *flags, "one.html")[1].splitlines()
    assert len(two.stdout.splitlines()) == 31
    assert (tmp_path / "two.html").read_text() == (tmp_path / "one.html").read_text()


@pytest.mark.parametrize("sessions", [False, True])
def test_csv_parquet_and_a_frame_agree(capsysbinary, tmp_path, sessions):
    frame = pd.DataFrame(rows(5, player="a", **{"labels.room": "x"}) + rows(4, player="b"))
    frame.loc[3, "state"] = "stalled"
    frame.to_parquet(tmp_path / "log.parquet")
    flags = "score", "log.parquet", *["--sessions"] * sessions, "--output"
    as_text = pd.read_csv(io.BytesIO(tool(capsysbinary, *flags, "csv")[1]))
    typed = pd.read_parquet(io.BytesIO(tool(capsysbinary, *flags, "parquet")[1]))
    scored = score_frame(frame, sessions=sessions)
    assert list(as_text) == list(typed)
    pd.testing.assert_frame_equal(scored[list(typed)], typed.astype(scored.dtypes[list(typed)]))
    assert list(as_text["mos"]) == pytest.approx(list(typed["mos"]))
    assert list(typed["played_s"]) == ([4, 4] if sessions else [1, 2, 3, 3, 4, 1, 2, 3, 4])
    assert scored["labels.room"].iloc[0] == "x"
    assert scored.dtypes.equals(score_frame(frame.head(0), sessions=sessions).dtypes)


def test_an_estimate_has_the_index_of_its_sample_and_a_bad_row_is_named():
    frame = pd.DataFrame(rows(4, player=1.0)[::-1], index=list("wxyz")).convert_dtypes()
    frame.loc["x", "video.width"] = pd.NA
    with pytest.warns(UserWarning, match=r"1 rejected .* index x: video\.width: missing"):
        scored = score_frame(frame)
    assert (list(scored.index), set(scored["player"])) == (["z", "y", "w"], {"1"})
    with pytest.raises(ValueError, match="none of a sample's fields"):
        score_frame(pd.DataFrame({"rate": [1]}))


def test_a_named_index_is_a_column():
    frame = pd.DataFrame(rows(2, player="a")).set_index(["player", "ts"])
    assert list(score_frame(frame)["ts"]) == [EPOCH_S, EPOCH_S + 1]


def test_an_index_of_times_needs_no_name_and_a_configuration_may_be_a_dict():
    times = pd.to_datetime([EPOCH_S, EPOCH_S + 1], unit="s", utc=True)
    scored = score_frame(pd.DataFrame([PICTURE] * 2, index=times), {"host_id": "lab"})
    assert scored[["ts", "host"]].to_numpy().tolist() == [[EPOCH_S, "lab"], [EPOCH_S + 1, "lab"]]
    with pytest.raises(ValueError, match=r"did you mean 'scoring\.headline'"):
        score_frame(pd.DataFrame(), {"headline": "papers"})


@pytest.mark.parametrize("sessions", [[], ["--sessions"]])
@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_results_saved_among_the_logs_are_not_scored_next_time(
    capsysbinary, tmp_path, study, kind, sessions
):
    flags, target = ("score", study, "--keep", "participant", *sessions), f"study/all.{kind}"
    printed = tool(capsysbinary, *flags, "--output", kind)[1]
    for _ in range(2):
        assert tool(capsysbinary, *flags, "--out", target)[:2] == (0, b"")
        assert (tmp_path / target).read_bytes() == printed


def test_a_run_that_fails_leaves_the_file_and_no_log_is_replaced(capsys, study, tmp_path):
    (tmp_path / "old.csv").write_text("old")
    assert tool(capsys, "score", "study/README.md", "--out", "old.csv")[0] == 2
    assert [path.read_text() for path in tmp_path.glob("old*")] == ["old"]
    assert "would replace" in tool(capsys, "score", study, "--out", "study/p2.csv")[2]


def test_out_is_still_short_for_output(capsys, study):
    assert tool(capsys, "score", study, "--out", "csv")[1].startswith("v,host,")


def test_columns_may_be_renamed_in_one_flag(capsys, tmp_path):
    (tmp_path / "log.csv").write_text(as_csv(rows(1, who="a", film="b")))
    out = tool(capsys, "score", "log.csv", "--column=who=player,film=content", "--output=jsonl")[1]
    assert (json.loads(out)["player"], json.loads(out)["content"]) == ("a", "b")


def test_what_every_file_has_wrong_is_said_once(tmp_path):
    for number in range(3):
        (tmp_path / f"{number}.csv").write_text(as_csv(rows(2, participant="p1")))
    assert vrqoe("score", tmp_path).stderr.count("unknown field 'participant'") == 1


@pytest.mark.parametrize(("output", "lines"), [("jsonl", 1), ("csv", 2), ("table", 2)])
def test_a_pipes_rows_are_scored_as_they_come(output, lines):
    command = [*VRQOE, "score", "-", "--output", output]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as scorer:
        scorer.stdin.write(as_lines(rows(20, player="lobby")).encode())
        scorer.stdin.flush()
        assert b"lobby" in [scorer.stdout.readline() for _ in range(lines)][-1]
        scorer.communicate()
