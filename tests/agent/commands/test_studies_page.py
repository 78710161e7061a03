"""docs/studies.md, as written."""

import re
import shlex

import pandas as pd

from tests.support.needs import ROOT
from tests.support.offline import tool


def blocks(language):
    page = (ROOT / "docs" / "studies.md").read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_the_walk_through(capsysbinary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("vrqoe.agent.server.process.hide_unused_modules", lambda: None)
    (tmp_path / "study").mkdir()
    for number, text in enumerate(blocks("csv"), 1):
        (tmp_path / "study" / f"p{number}.csv").write_text(text)
    for line in blocks("sh")[0].splitlines():
        command, _, target = line.partition(" > ")
        status, out, err = tool(capsysbinary, *shlex.split(command)[1:])
        assert (status, err) == (0, b"")
        (tmp_path / (target or "table")).write_bytes(out)
    sessions = pd.read_csv("sessions.csv", index_col="labels.participant")
    assert sessions["stall_s"].to_dict() == {"P1": 0, "P2": 1}
    assert len(pd.read_parquet("estimates.parquet")) == 4

    exec(blocks("python")[0], {})
    assert f"{sessions.loc['P2', 'session_mos']:.6f}" in capsysbinary.readouterr().out.decode()
