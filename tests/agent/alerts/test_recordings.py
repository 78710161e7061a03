"""Real Quest sessions, as OVR Metrics recorded them, through a running agent."""

import re
from collections import Counter

import msgspec
import pytest

from tests.support import needs
from vrqoe.collectors.logs.files import read_log

MAX_ALERTS_AN_HOUR = 3
OPENING_S = 10


@pytest.mark.slow
def test_ordinary_games_are_quiet_and_a_slow_one_is_under_an_alert(start_agent):
    agent, hours, slow_seconds = start_agent(), 0.0, Counter()
    for path in sorted(needs.shared("headsets/ovr").glob("*.csv")):
        game = path.name.partition("-")[0]
        with path.open("rb") as file:
            samples = [msgspec.to_builtins(s) | {"player": game} for _, s in read_log(file)]
        hours += len(samples) / 3600 * (game != "RecRoom")
        for sample in samples[:OPENING_S]:
            agent.post(sample)
            assert (agent.metric("vrqoe_mos", player=game) or 5) >= 2
        step = 20 if game == "RecRoom" else 500
        for batch in (samples[at : at + step] for at in range(OPENING_S, len(samples), step)):
            assert agent.post(batch).json()["accepted"] == len(batch)
            if game == "RecRoom" and batch[-1].get("remote", {}).get("fps", 72) < 0.8 * 72:
                slow_seconds[bool(agent.metric("vrqoe_alert", player=game))] += 1
        agent.post({"player": game, "session": samples[-1].get("session"), "state": "ended"})

    fired = re.findall(r"alert (\w+) firing for '(\w+)'", agent.log)
    ordinary = [rule for rule, game in fired if game != "RecRoom" and rule != "battery"]
    assert hours > 2.7
    assert set(ordinary) <= {"stutter", "drop", "low", "stalled"}
    assert len(ordinary) - ordinary.count("stalled") <= MAX_ALERTS_AN_HOUR * hours
    assert slow_seconds[True] >= 0.9 * slow_seconds.total() > 30
