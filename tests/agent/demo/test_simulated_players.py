import itertools

import msgspec
import pytest

from tests.support.scoring import scorer
from vrqoe.agent.demo.simulated_players import CYCLE_S, FAULTS, demo_players
from vrqoe.collectors.sample import Sample

CAUSES = {
    "simulated-volumetric": "decoding",
    "simulated-tile-grid": "resolution",
    "simulated-high-low": "viewport",
    "simulated-flat": "resolution",
    "simulated-remote": "latency",
}


def first(seed, count=50):
    return {name: list(itertools.islice(s, count)) for name, s in demo_players(seed).items()}


def test_a_seed_decides_the_samples():
    assert first(1) == first(1)
    assert all(samples != first(2)[name] for name, samples in first(1).items())


def test_samples_are_valid_and_say_that_they_are_simulated():
    for name, samples in first(0, 2 * CYCLE_S).items():
        assert msgspec.json.decode(msgspec.json.encode(samples), type=list[Sample]) == samples
        assert {(s.player, s.flags[-1]) for s in samples} == {(name, "simulated")}


def timed_alerts(name):
    scoring, alerts, elapsed_s = scorer(), [], 0.0
    scoring.on_alert.append(lambda alert: alerts.append((elapsed_s, alert)))
    for sample in demo_players()[name]:
        elapsed_s += sample.duration_s
        if elapsed_s > 2 * CYCLE_S + 30:
            return alerts
        scoring.score(sample)
    raise AssertionError("the samples should be endless")


@pytest.mark.parametrize("rule", ["stutter", "battery"])
def test_the_headsets_stutter_and_run_low_in_each_cycle(rule):
    name = f"simulated-{rule}"
    alerts = [(at_s, alert) for at_s, alert in timed_alerts(name) if alert.rule == rule][:4]
    assert [alert.reason for _, alert in alerts] == [None, "recovered"] * 2
    assert all(FAULTS[name].is_active_at(at_s) for at_s, _ in alerts[::2])


@pytest.mark.parametrize("name", CAUSES)
def test_each_fault_raises_a_drop_that_names_it_and_is_resolved(name):
    alerts = timed_alerts(name)
    assert alerts[0][0] > FAULTS[name].start_s
    drops = [(at_s, alert) for at_s, alert in alerts if alert.rule == "drop"][:4]
    assert [alert.status for _, alert in drops] == ["firing", "resolved"] * 2
    assert all(FAULTS[name].is_active_at(at_s) for at_s, _ in drops[::2])
    assert {alert.cause for _, alert in drops} == {CAUSES[name]}
    assert all("session is over" not in alert.message for _, alert in drops)
    if name == "simulated-volumetric":
        assert drops[0][0] <= 20
    if name == "simulated-tile-grid":
        assert alerts[0][1].rule == "stalled"
    if name == "simulated-remote":
        assert "network" in drops[0][1].message
