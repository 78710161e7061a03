"""`/metrics`, read as Prometheus and as its client library read it."""

import itertools
import re
import subprocess

import pytest
from aiohttp.test_utils import make_mocked_request
from hypothesis import given
from hypothesis import strategies as st
from prometheus_client.parser import text_string_to_metric_families

from tests.support import needs
from tests.support.scoring import FLAT, sample, scorer, stream
from vrqoe.agent.demo.simulated_players import CYCLE_S, SEAT_NAMES, demo_players
from vrqoe.agent.exporters.prometheus import (
    PrometheusExporter,
    gauge_metric,
    players,
    scrapers,
    text_format,
)
from vrqoe.agent.exporters.prometheus.watch_time import WatchTimeMetrics
from vrqoe.agent.sessions import registry

AWKWARD = ['a"} 1\nvrqoe_mos{player="b', "LAB\\new\\", '\\"', "a,b=c} # d", "ヘッド\r\t\0", " "]
POOR = {"video": stream(100, 1920, 1080)}
STALL = {"state": "stalled"}


class ScorerWithMetrics:
    def __init__(self, max_contents=200, **config):
        self.scorer, self.exporter = scorer(**config), PrometheusExporter(2000, list, max_contents)
        self.exporter.attach(self.scorer)

    def send(self, *samples, **common):
        return [self.scorer.score(sample(fields | common)) for fields in samples][-1]

    async def body(self, prometheus=None):
        headers = {"X-Prometheus-Scrape-Timeout-Seconds": "5", "User-Agent": prometheus}
        request = make_mocked_request("GET", "/metrics", headers if prometheus else {})
        return (await self.exporter.routes()[0].handler(request)).body

    async def by(self, label, name, prometheus=None):
        families = text_string_to_metric_families((await self.body(prometheus)).decode())
        found = [s for family in families for s in family.samples if s.name == f"vrqoe_{name}"]
        return {one.labels[label]: one.value for one in found}


@pytest.fixture
def bench():
    return ScorerWithMetrics()


async def test_any_name_stays_one_label(bench):
    for name in AWKWARD:
        bench.send(FLAT, *[STALL] * 3, player=name, content=name)
    command = [needs.program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=await bench.body(), capture_output=True, check=False)
    assert (checked.returncode, checked.stderr) == (0, b"")
    assert await bench.by("player", "stall_seconds_total") == dict.fromkeys(AWKWARD, 3)
    assert await bench.by("content", "content_stall_seconds_total") == dict.fromkeys(AWKWARD, 3)


@given(st.text(min_size=1) | st.text('\\"n\n,={} ', min_size=1), st.floats(allow_nan=False))
def test_the_parser_reads_back_what_was_written(name, value):
    metric = gauge_metric("x", "About.", ("b", "a"), [((name, "1"), value)])
    [read] = text_string_to_metric_families(
        text_format.render_prometheus_text([text_format.to_metric_family(metric)]).decode()
    )
    assert (read.samples, read.type, read.documentation) == (metric.samples, "gauge", "About.")


async def test_the_demo_gives_every_metric_a_series_and_the_manual_names_it():
    bench, seen = ScorerWithMetrics(names=SEAT_NAMES), set()
    for samples in itertools.islice(zip(*demo_players().values(), strict=True), CYCLE_S + 10):
        for one in samples:
            bench.scorer.score(one)
        seen |= set(re.findall(r"# TYPE (\w+)", (await bench.body()).decode()))
    assert {family.name for family in players.player_metric_families([])} <= seen
    manual = (needs.ROOT / "docs/http.md").read_text(encoding="utf-8")
    assert [name for name in seen if f"`{name.removeprefix('vrqoe_')}`" not in manual] == []


async def test_an_alert_has_the_mos_of_its_own_session(bench):
    worst = bench.send(*[POOR] * 20, session="worst")
    bench.send(*[{"video": stream(300, 1920, 1080)}] * 20, session="poor")
    newest = bench.send(FLAT, session="newest")
    assert await bench.by("rule", "alert") == {"low": 1}
    assert await bench.by("rule", "alert_mos") == {"low": worst.mos}
    assert await bench.by("player", "mos") == {"default": newest.mos}
    assert await bench.by("player", "mos_error") == {"default": newest.mos_error}


async def test_a_headset_has_its_name_frames_battery_and_heat_until_it_is_lost():
    bench = ScorerWithMetrics(names={"default": AWKWARD[0]})
    device = {"battery_ratio": 0.5, "temperature_c": 41}
    bench.send({"remote": {"fps": 54, "refresh_hz": 72}, "device": device})
    figures = {"fps": 54, "refresh_hz": 72, "missed_frames_ratio": 0.25}
    figures |= {"battery_ratio": 0.5, "temperature_celsius": 41}
    for name, value in figures.items():
        assert await bench.by("player", name) == {"default": value}
    assert await bench.by("player", "charging") == {}  # unknown
    bench.send({"state": "ended", "flags": ["disconnected"]})
    assert [name for name in (*figures, "mos") if await bench.by("player", name)] == []
    assert await bench.by("state", "player_state") == {"lost": 1}
    assert await bench.by("rule", "alert") == {"disconnected": 1}
    assert await bench.by("name", "player_info") == {AWKWARD[0]: 1}


async def test_an_info_metric_names_the_users_coefficient_file(bench):
    assert await bench.by("file", "coefficients_info") == {}
    path = needs.ROOT / "tests/compatibility/343753d/pointcloud.json"
    refitted = ScorerWithMetrics(scoring={"coefficients": [str(path)]})
    [name] = await refitted.by("file", "coefficients_info")
    assert name.startswith("pointcloud.json")


async def test_latency_has_series_only_where_it_is_known(bench):
    bench.send(FLAT, {"remote": {"fps": 72}}, player="smoothness")
    bench.send(FLAT, player="video")
    assert b"latency" not in await bench.body()
    bench.send({"remote": {"fps": 72, "latency_ms": 250, "network_ms": 200, "decode_ms": 0}})
    assert await bench.by("player", "latency_seconds") == {"default": 0.25}
    assert await bench.by("stage", "latency_stage_seconds") == {"network": 0.2, "decode": 0}
    assert (await bench.by("cause", "mos_loss"))["latency"] > 0


async def test_a_title_has_its_own_seconds_over_all_players_and_sessions(bench):
    first = [bench.send(fields, content="a") for fields in (FLAT, STALL, STALL, FLAT)]
    bench.send({"state": "paused"}, FLAT | {"stall_s": 0.25}, {"state": "ended"}, content="b")
    first.append(bench.send(POOR, content="a"))
    bench.send({}, {}, player="no picture", content="a")
    bench.send(FLAT, player="no title")
    watched = await bench.by("content", "content_watched_seconds_total")
    assert watched == {"a": 7, "b": 1, "(unnamed)": 1}
    assert await bench.by("content", "content_stalls_total") == {"a": 1, "b": 1, "(unnamed)": 0}
    assert (await bench.by("content", "content_stall_seconds_total"))["b"] == 0.25
    assert (await bench.by("content", "content_mos_count"))["a"] == 5
    total = (await bench.by("content", "content_mos_sum"))["a"]
    assert total == pytest.approx(sum(estimate.mos for estimate in first))
    assert (await bench.by("player", "player_mos_count"))["default"] == 6


async def test_every_metric_counts_the_same_time_as_watched(bench):
    # Of the second after a seek 0.4 s is still the seek, and the last sample ends in a 0.5 s stall.
    bench.send(FLAT, {"state": "seeking"}, FLAT | {"stall_s": 0.4}, STALL)
    bench.send({"state": "ended", "stall_s": 0.5})
    watched_s = pytest.approx(1 + 0.6 + 1 + 0.5)
    assert (await bench.by("player", "player_mos_count"))["default"] == watched_s
    assert (await bench.by("le", "watched_mos_bucket"))["+Inf"] == watched_s
    assert (await bench.by("content", "content_watched_seconds_total"))["(unnamed)"] == watched_s


async def test_titles_past_the_cap_are_counted_together(caplog):
    bench = ScorerWithMetrics(max_contents=2)
    for title in ("(other)", "a", "b", "c", "d", "a"):
        bench.send(FLAT, content=title)
    watched = await bench.by("content", "content_watched_seconds_total")
    assert watched == {"a": 2, "b": 1, "(other)": 3}
    assert caplog.text.count("limits.contents") == 1


def test_an_idle_title_makes_room_and_a_player_that_has_gone_is_forgotten():
    watch_time, scoring = WatchTimeMetrics(2), scorer()
    scoring.on_estimate.append(watch_time.add)
    for hour, titles in enumerate(("ab", "a", "c"), 1):
        for title in titles:
            scoring.score(sample(FLAT | {"content": title}))
        if hour < 3:
            watch_time.forget_unused_players_and_titles((), hour * 3600.0)
            assert not watch_time.players
    assert re.findall(r'"(.*?)"', "".join([*watch_time.metric_families()][1].series)) == ["a", "c"]


async def test_each_prometheus_sees_a_new_counter_at_zero_first(bench):
    bench.send(FLAT, STALL, player="a")
    assert await bench.by("player", "stalls_total") == {"a": 1}
    assert await bench.by("player", "stalls_total", "first") == {"a": 0}
    bench.send(FLAT, STALL, player="b")
    assert await bench.by("player", "stalls_total", "first") == {"a": 1, "b": 0}
    assert await bench.by("player", "stalls_total", "second") == {"a": 0, "b": 0}
    assert await bench.by("player", "stalls_total", "first") == {"a": 1, "b": 1}


async def test_a_player_that_is_scraped_only_once_still_counts(bench, monkeypatch):
    monkeypatch.setattr(registry, "ENDED_VISIBLE_S", -1.0)
    for _ in range(2):
        bench.send(FLAT, STALL, {"state": "ended"})
        assert await bench.by("player", "stalls_total", "slow") == {"default": 0}
        bench.scorer.tick()
        assert await bench.by("player", "stalls_total", "slow") == {"default": 1}
        assert await bench.by("player", "stalls_total", "slow") == {}


async def test_an_old_agents_totals_are_no_increase_to_a_new_prometheus(bench, monkeypatch):
    monkeypatch.setattr(scrapers, "_RECENT_START_S", 0.0)
    bench.send(FLAT, STALL, player="a")
    assert await bench.by("player", "stalls_total", "late") == {"a": 1}
    bench.send(FLAT, STALL, player="b")
    assert await bench.by("player", "stalls_total", "late") == {"a": 1, "b": 0}
