import csv
import io
import json
import os

import jsonschema
import pytest

from tests.support.processes import vrqoe
from tests.support.scoring import FLAT, HIGH_LOW
from vrqoe.agent.cli import COMMANDS


def lines(*samples):
    return "".join(json.dumps(fields) + "\n" for fields in samples)


@pytest.mark.parametrize("command", [[], *([name] for name in COMMANDS)], ids=" ".join)
def test_help_imports_nothing_heavy(command):
    done = vrqoe(*command, "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.stdout.startswith("usage: vrqoe")
    assert "argparse" in imported
    assert not imported & {"numba", "numpy", "aiohttp"}


def test_score_reports_a_bad_line_and_scores_the_rest():
    done = vrqoe("score", "-", input=lines(HIGH_LOW, {"fps": -1}, {"state": "stalled"}))
    assert done.returncode == 1
    assert "line 2: fps: expected" in done.stderr
    assert "played 1.0 s; 1 stall for 1.00 s" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "absent.jsonl"], "absent.jsonl: No such file"),
        (["score", "-"], "no sample"),
        (["score", "-", "--window", "0"], "window_s"),
        (["score", "-", "--display", "qest3"], "did you mean 'quest3'"),
        (["run", "--http", "everywhere"], "expected HOST:PORT"),
    ],
)
def test_a_mistake_gets_one_clear_line(arguments, message):
    done = vrqoe(*arguments, input="")
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr


def test_a_name_stays_text_in_a_spreadsheet_and_a_terminal():
    log = lines(FLAT | {"player": "=1+1", "session": ' @x,"é"\n\x1b[2J'})
    (row,) = csv.DictReader(io.StringIO(vrqoe("score", "-", "--output", "csv", input=log).stdout))
    assert (row["player"], row["session"]) == ("'=1+1", '\' @x,"é"\\n\\x1b[2J')
    assert float(row[f"scores.{row['model']}"]) == float(row["video_mos"])
    assert "\x1b" not in vrqoe("score", "-", input=log).stdout


def test_the_schema_holds_the_ranges():
    assert {"Sample", "Estimate", "Alert", "Summary"} <= set(
        json.loads(vrqoe("schema").stdout)["$defs"]
    )
    validator = jsonschema.Draft202012Validator(json.loads(vrqoe("schema", "sample").stdout))
    assert validator.is_valid(HIGH_LOW | {"mine": 1})
    assert not validator.is_valid(HIGH_LOW | {"delay_s": -1})


def test_no_command_writes_over_what_it_reads(tmp_path):
    log = tmp_path / "log.jsonl"
    log.write_text(lines(FLAT))
    for arguments in (["score", log, "--html", log], ["check", "--follow", log, "--record", log]):
        assert vrqoe(*arguments).returncode == 2
    assert log.read_text() == lines(FLAT)


def test_a_file_of_something_else_is_an_error():
    done = vrqoe("score", "-", input=lines({"wall": 1}, {"wall": 2}))
    assert (done.returncode, "no line has a field of a sample" in done.stderr) == (2, True)
    assert vrqoe("score", "-", input="plain words\n" * 500).stderr.count("\n") < 15
