import json
import pickle
import re

import pytest

from tests.support.scoring import FLAT, sample, scorer, stream
from vrqoe.agent.page import report as module
from vrqoe.agent.page.report import MAX_CHART_POINTS, HtmlReport


def report_of(samples, title="log"):
    scoring = scorer()
    report = HtmlReport(scoring, title=title)
    estimates = [scoring.score(sample(FLAT | fields)) for fields in samples]
    scoring.close()
    return report, estimates


def written(report, path):
    report.write(path / "report.html")
    page = (path / "report.html").read_text(encoding="utf-8")
    view = json.loads(re.search(r'application/json">(.*?)</script>', page)[1])
    return view | {"rows": [dict(zip(view["fields"], x, strict=True)) for x in view["rows"]]}


def reported(samples, path, title="log"):
    report, estimates = report_of(samples, title)
    return written(report, path), estimates


def test_a_long_session_is_thinned_and_keeps_its_worst_moment(tmp_path):
    samples = [{"state": "stalled"} if second == 4321 else {} for second in range(9000)]
    view, estimates = reported(samples, tmp_path)
    points = view["charts"]["0"]["points"]
    assert MAX_CHART_POINTS / 2 <= len(points["ts"]) <= MAX_CHART_POINTS + 2
    assert points["ts"] == sorted(points["ts"])
    assert points["ts"][-1] == 9000
    assert min(points["mos"]) == pytest.approx(min(e.mos for e in estimates), abs=1e-3)
    stalled_at = points["ts"][points["stall_s"].index(1)]
    assert 4322 <= stalled_at <= 4322 + 2 * 16  # each point stands for 16 s


def test_a_clock_that_steps_back_loses_no_point_and_no_alert(tmp_path):
    times = [*range(3601, 3621), *range(21, 201)]
    samples = [{"ts": ts, "state": "stalled" if 99 < ts < 103 else "playing"} for ts in times]
    chart = reported(samples, tmp_path)[0]["charts"]["0"]
    assert chart["points"]["ts"] == list(range(3601, 3801))
    assert [since for since, alert in chart["alerts"] if alert["rule"] == "stalled"] == [3701]


def test_every_session_has_a_line_and_the_worst_have_charts(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "MAX_CHARTS", 100)
    rates = [300 + 10 * (n * 7 % 150) for n in range(150)]
    samples = [{"session": str(kbps), "video": stream(kbps, 1280, 720)} for kbps in rates]
    whole = HtmlReport()
    for part in (samples[:20], samples[20:]):
        whole.merge(pickle.loads(pickle.dumps(report_of(part)[0])))
    view = written(whole, tmp_path)
    assert [int(line["session"]) for line in view["rows"]] == rates
    charted = {int(index): int(c["summary"]["session"]) for index, c in view["charts"].items()}
    assert charted == {rates.index(kbps): kbps for kbps in sorted(rates)[:100]}


def test_an_undecodable_file_name_and_an_unscored_session_are_reported(tmp_path):
    view, _ = reported([{"state": "starting", "video": None}], tmp_path, title="caf\udce9.csv")
    assert view["title"] == "caf?.csv"
    assert view["rows"][0]["mos"] is None
