"""Sessions expire, but no step of the clock deletes one or stretches it."""

import asyncio
import time
import types

import pytest

from tests.support.history import fill, keeping, until
from tests.support.scoring import FLAT, sample
from vrqoe.agent.exporters.history import retention, store, writer

HOUR_S, DAY_S = 3600, 86400


@pytest.fixture
def clock(monkeypatch):
    """`step_s` moves the system's clock alone, and `passed_s` is time that really passes."""
    real, monotonic = time.time, time.monotonic
    fake = types.SimpleNamespace(step_s=0.0, passed_s=0.0)
    monkeypatch.setattr(time, "time", lambda: real() + fake.step_s + fake.passed_s)
    monkeypatch.setattr(time, "time_ns", lambda: int(time.time() * 1e9))
    later = types.SimpleNamespace(
        time=time.time, time_ns=time.time_ns, monotonic=lambda: monotonic() + fake.passed_s
    )
    for module in (store, writer):  # the event loop keeps its own time
        monkeypatch.setattr(module, "time", later)
    return fake


async def run_for(run, clock, hours):
    for _ in range(4 * hours):
        clock.passed_s += HOUR_S / 4
        run.history.tick()
        await run.history.read_sync_cursor("any")  # which waits for the thread
        await asyncio.sleep(0.003)


async def test_old_sessions_expire_while_nothing_plays_and_the_answer_says_so(tmp_path, clock):
    fill(tmp_path, 167)  # one for each hour
    async with keeping(tmp_path, history={"days": 3.5 + 1 / 48}) as run:
        await until(lambda: run.metric("writable"))
        assert len(run.kept()) == 84
        await run_for(run, clock, 10)
    assert len(run.kept()) == 74
    assert "93 sessions were deleted as older than history.days" in run.notes(since="7d")
    assert run.notes(since="1d") == ""


@pytest.mark.parametrize("step_s", [40 * DAY_S, 10 * DAY_S, -40 * DAY_S, 20 * 365 * DAY_S])
@pytest.mark.parametrize("at_start", [True, False])
async def test_a_step_deletes_nothing_that_was_saved_before_or_during_it(
    tmp_path, clock, step_s, at_start
):
    fill(tmp_path, 20)
    clock.step_s = step_s * at_start
    async with keeping(tmp_path, history={"days": 8}) as run:
        await until(lambda: run.metric("writable"))
        clock.step_s = step_s
        run.send(player="during", state="ended")
        await until(lambda: run.kept(player="during"))
        await run_for(run, clock, 5)
        assert len(run.kept()) == 21
        clock.step_s = 0
        await run_for(run, clock, 3)
    async with keeping(tmp_path, history={"days": 8}) as run:
        pass
    assert len(run.kept()) == 21


async def test_a_weekend_switched_off_counts_once_the_clock_has_held_for_an_hour(tmp_path, clock):
    fill(tmp_path, 167)
    clock.step_s = 2 * DAY_S + HOUR_S / 2
    async with keeping(tmp_path, history={"days": 7}) as run:
        await until(lambda: run.metric("writable"))
        assert len(run.kept()) == 167
        await run_for(run, clock, 3)
    assert len(run.kept()) == 167 - 51


def test_a_step_that_is_taken_back_never_counts(clock):
    began = time.time()
    retained = retention.RetentionClock(began, began)
    for step_s in (DAY_S, 0, 0, 0):
        clock.step_s, clock.passed_s = step_s, clock.passed_s + HOUR_S
        retained.update(HOUR_S)
    assert retained.now == pytest.approx(began + 4 * HOUR_S, abs=1)


@pytest.mark.parametrize("steps_s", [(40 * DAY_S, 0), (-40 * DAY_S, 0), (1e9, 1e9), (-1e9, -1e9)])
async def test_a_session_that_plays_through_a_step_keeps_its_length(tmp_path, clock, steps_s):
    async with keeping(tmp_path) as run:
        for second in range(36):
            clock.passed_s, clock.step_s = second, (0, *steps_s)[second // 12]
            fields = FLAT | {"state": "stalled" if 20 <= second < 28 else "playing"}
            run.scorer.score(sample(fields), arrival=time.time())
            run.scorer.tick()
    [kept] = run.kept()
    assert kept.summary.ts - kept.summary.started_ts == pytest.approx(36, abs=3)
    assert kept.curve["ts"][-1] - kept.curve["ts"][0] == pytest.approx(35, abs=3)
    [incident] = run.incidents()
    assert incident.started_ts - kept.summary.started_ts == pytest.approx(22, abs=3)
    assert incident.duration_s < 15
    assert run.kept(until=str(round(kept.summary.ts - 100))) == []
