import importlib
import math

import pytest
from msgspec.structs import replace

from tests.support.needs import ROOT
from tests.support.scoring import FLAT, score


@pytest.fixture
def fuzz(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    return importlib.import_module("fuzz")


def test_a_short_run_of_every_target_finds_nothing(fuzz, tmp_path):
    assert {
        name: fuzz.fuzz_target(name, 60, 0, tmp_path) for name in fuzz.TARGETS
    } == dict.fromkeys(fuzz.TARGETS, 0)


@pytest.mark.parametrize(
    ("target", "text"),
    [
        ("rated_sessions", r'{"mos": "\ud800"}'),
        ("ply", f"ply\nformat ascii 1.0\nelement vertex {'9' * 5000}\nend_header\n"),
        ("vmaf", '<V><params qualityWidth="1e999" qualityHeight="1"/><frame vmaf="80"/></V>'),
    ],
    ids=lambda value: value[:20],
)
def test_an_input_that_once_failed_is_now_read_or_refused(fuzz, tmp_path, target, text):
    (tmp_path / "input").write_text(text)
    assert fuzz.try_input(fuzz.TARGETS[target], tmp_path / "input")[1] is None


@pytest.mark.parametrize(
    "spoilt", [{"mos": 5.1}, {"mos": 1.0}, {"video_mos": math.nan}, {"scores": {"y": math.inf}}]
)
def test_a_bad_estimate_is_noticed(fuzz, tmp_path, spoilt):
    check_estimate = importlib.import_module("fuzz_targets").check_estimate
    target = fuzz.FuzzTarget(lambda _: check_estimate(replace(score([FLAT])[0], **spoilt)) or 1, [])
    assert fuzz.try_input(target, tmp_path)[1] is not None


def test_an_input_that_crashes_is_kept(fuzz, tmp_path, monkeypatch):
    monkeypatch.setitem(fuzz.TARGETS, "int", fuzz.FuzzTarget(lambda p: int(p.read_bytes()), ["12"]))
    assert fuzz.fuzz_target("int", 30, 0, tmp_path) > 0
    kept = min(tmp_path.glob("int-[0-9]*"))
    with pytest.raises(ValueError, match=r"literal|digits"):
        int(kept.read_bytes())


def test_another_hosts_title_that_stalled_for_longer_than_it_played_still_ranks(fuzz, tmp_path):
    target = fuzz.TARGETS["sync_history"]
    page = target.seeds[0].replace('"watched_s": 30', '"watched_s": 5e-324')
    (tmp_path / "input").write_text(page)
    assert fuzz.try_input(target, tmp_path / "input") == (True, None)
