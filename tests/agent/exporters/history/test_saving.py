"""What is kept, by which clock, and what a kill leaves."""

import asyncio
import itertools
import time

import msgspec
import pytest

from tests.support.history import keeping, until
from tests.support.scoring import FLAT, sample, scorer, stream
from vrqoe.agent.exporters.history import history_exporter, records, session_tracker
from vrqoe.agent.exporters.history.writer import HistoryWriter
from vrqoe.agent.exporters.mqtt import close_messages

HOUR_S, DAY_S = 3600, 86400
ONLY_STALLED = {"drop": {"enabled": False}, "low": {"enabled": False}}


async def test_a_session_is_kept_with_its_alert_and_its_dip(tmp_path):
    async with keeping(tmp_path, alerts=ONLY_STALLED) as run:
        estimates = run.send(300, ts=None, content="tour", labels={"room": "Käse"})
        estimates += run.send(3, state="stalled") + run.send(300)
    [kept], [summary] = run.kept(), run.summaries
    for name, value in msgspec.to_builtins(summary).items():
        if name not in ("ts", "started_ts", "flags"):
            assert msgspec.to_builtins(kept.summary)[name] == pytest.approx(value, abs=1e-6), name
    [(since, alert)] = kept.alerts
    assert (alert.id, alert.status) == (run.alerts[0].id, "resolved")
    assert since - kept.summary.started_ts == pytest.approx(302)
    curve = kept.curve
    assert 60 <= len(curve["ts"]) <= session_tracker.MAX_POINTS + 2
    assert curve["ts"][0] == pytest.approx(kept.summary.started_ts + 1, abs=0.02)
    assert min(curve["mos"]) == pytest.approx(min(e.mos for e in estimates), abs=0.006)
    assert curve["stall_s"][-1] == 3


@pytest.mark.parametrize(
    ("ahead_s", "samples", "filed_s"),
    [
        (None, 30, 0),  # a clock that counts from the player's start
        (-3 * HOUR_S, 1, 0),
        (400 * DAY_S, 30, 0),
        (-400 * DAY_S, 30, 0),
        (-3 * DAY_S, 30, -3 * DAY_S),  # half a minute at once is a backlog
    ],
)
async def test_sessions_are_filed_by_the_clock_of_the_host(tmp_path, ahead_s, samples, filed_s):
    now = time.time()
    async with keeping(tmp_path) as run:
        for second in range(1, samples + 1):
            run.send(ts=second if ahead_s is None else now + ahead_s - samples + second)
    [kept] = run.kept()
    assert now - 1 <= kept.summary.ts - filed_s <= time.time()
    assert kept.summary.ts - kept.summary.started_ts == pytest.approx(samples)


async def test_a_clock_that_steps_back_loses_no_part_of_the_curve(tmp_path):
    async with keeping(tmp_path, alerts=ONLY_STALLED) as run:
        for n, ts in enumerate([*range(5001, 5041), *range(1, 41)]):
            run.send(ts=ts, state="stalled" if n in (10, 11, 60, 61) else "playing")
    [kept] = run.kept()
    curve = kept.curve
    began = kept.summary.started_ts
    times = [round(ts - began) for ts in curve["ts"]]
    assert (times[0], times[-1]) == (1, 80)
    assert all(0 < later - ts < 8 for ts, later in itertools.pairwise(times))
    assert [since - began for since, _ in kept.alerts] == pytest.approx([12, 62])


async def test_a_start_and_an_alert_are_saved_at_once_and_the_rest_as_it_goes(
    tmp_path, monkeypatch
):
    async with keeping(tmp_path, alerts=ONLY_STALLED) as run:
        run.send()
        [kept] = await until(run.kept)
        assert kept.summary.state == "playing"
        run.send(2, state="stalled")
        await until(lambda: run.kept()[0].alerts)
        run.send(50, state="stalled")
        run.history.tick()
        await asyncio.sleep(0.1)
        assert run.kept()[0].summary.samples == 3
        monkeypatch.setattr(history_exporter, "SAVE_EVERY_S", 0)
        run.history.tick()
        await until(lambda: run.kept()[0].summary.samples == 53)
    assert len(run.kept()) == 1


async def test_the_next_start_ends_what_a_kill_left_open_once(tmp_path):
    async with keeping(tmp_path, end_sessions=False, alerts=ONLY_STALLED) as killed:
        for player in ("frozen", "over"):
            killed.send(5, player=player)
            killed.send(3, player=player, state="stalled")
        killed.send(player="over", state="ended")
        killed.send(player="fine")
    async with keeping(tmp_path) as run:
        run.send(player="frozen", video=stream(500, 640, 360))  # the same name plays on
        await until(lambda: len(run.summaries) == 2)
        [resolved] = run.alerts
        assert (resolved.id, resolved.status) == (killed.alerts[0].id, "resolved")
        assert {(s.player, s.state, s.reason, s.samples, s.ts) for s in run.summaries} == {
            ("frozen", "ended", "stopped", 8, 8),
            ("fine", "ended", "stopped", 1, 1),
        }
    assert [kept.summary.state for kept in run.kept()] == ["ended"] * 4
    assert {alert.status for kept in run.kept() for _, alert in kept.alerts} == {"resolved"}
    async with keeping(tmp_path) as third:
        await until(lambda: third.metric("writable"))
    assert third.alerts == third.summaries == []


async def test_a_session_of_another_host_is_closed_but_not_announced(tmp_path):
    async with keeping(tmp_path, end_sessions=False, host_id="before") as killed:
        killed.send()
    async with keeping(tmp_path) as run:
        await until(lambda: run.kept()[0].summary.state == "ended")
    assert run.summaries == []


async def test_another_hosts_session_is_kept_once_and_never_recovered(tmp_path):
    other, messages = scorer(host_id="booth", alerts=ONLY_STALLED), []
    for kind in ("estimate", "alert", "summary"):
        getattr(other, f"on_{kind}").append(lambda m, kind=kind: messages.append((kind, m)))
    yesterday = time.time() - DAY_S  # it waited in an outbox
    for n, state in enumerate(["playing"] * 5 + ["stalled"] * 3 + ["ended"]):
        other.score(sample(FLAT | {"player": "dated", "state": state, "ts": yesterday + n}))
        other.score(sample(FLAT | {"player": "undated", "state": state}))
    other.score(sample(FLAT | {"player": "open"}))
    for _restart in range(2):
        async with keeping(tmp_path, end_sessions=False) as run:
            for kind, message in messages:
                run.fleet.receive_mqtt_message(
                    f"vrqoe/booth/{message.player}/{kind}", msgspec.json.encode(message)
                )
        dated, undated = run.kept(host="booth")
        assert run.alerts == run.summaries == []
    assert dated.summary.ts == pytest.approx(yesterday + 8, abs=0.01)
    assert undated.summary.ts == pytest.approx(time.time(), abs=60)
    assert [alert.rule for _, alert in dated.alerts] == ["stalled"]
    assert dated.curve["stall_s"][-1] == 3


async def test_an_alert_that_fires_for_long_is_not_crowded_out(tmp_path):
    async with keeping(tmp_path, end_sessions=False) as killed:
        killed.send(30, video=stream(100, 320, 180))
        for _ in range(45):
            killed.send(3, state="stalled", video=None)
            killed.send(4, video=None)
    low = next(alert for alert in killed.alerts if alert.rule == "low")
    async with keeping(tmp_path) as run:
        await until(lambda: run.summaries)
    assert low.id in [alert.id for alert in run.alerts]


def test_the_bytes_of_version_1_can_still_be_read():
    """A change to the preset dictionary would make every stored session unreadable."""
    stored = (
        "78bbf9778734a5d4390e84300c05d01ba1d83fce72982928380134dc9e2540ec619110e9dc58f6f753ee"
        "8d0d5d3f6867ad81d6eed2b850c316dcb5358bcb93130e86189a1459844fd0a2e400aadcca65afb0b920"
        "6989cd9273dfcc09636efb1a5e5d675c0a1f0529ffbb23e58e9eddb176f753768e6fcde82933ee7ca0fc"
        "d4f095a30c4f09274d589f2265e54cb829aaca"
    )
    record = records.unpack_session_record(bytes.fromhex(stored))
    assert (record.summary.player, record.summary.played_s) == ("a", 2)
    stored = (
        "78bbf97787348b1ebc45d50906068639ffffff07e114060880d130f65b4608fb0c504d3323420ec8fd0f"
        "63b333500e4c88540700eecc4771"
    )
    curve = records.unpack_curve(bytes.fromhex(stored), 100)
    assert (curve["ts"], curve["state"]) == ([98, 99, 100], ["playing", "playing", "stalled"])


@pytest.mark.parametrize("step_s", [0, 3000])
async def test_a_session_that_a_kill_left_open_is_the_one_that_the_outbox_owes(tmp_path, step_s):
    """Otherwise the broker would be sent a second summary of it, which is staler."""
    async with keeping(tmp_path, end_sessions=False) as killed:
        for second in range(20):
            killed.send(ts=1_790_000_000.123456789 + second - step_s * (second >= 10))
    owed = killed.scorer.sessions()[0].summary("stopped")
    async with keeping(tmp_path) as run:
        [told] = await until(lambda: run.summaries)
    assert close_messages.close_message_key(told) == close_messages.close_message_key(owed)
    [kept] = run.kept()
    assert kept.summary.ts - kept.summary.started_ts == pytest.approx(20)


async def test_two_summaries_of_a_session_from_a_killed_host_count_once(tmp_path):
    booth, summaries = scorer(host_id="booth"), []
    for second in range(40):
        booth.score(sample(FLAT | {"ts": time.time() - 40 + second}))
        summaries.append(booth.sessions()[0].summary("stopped"))
    async with keeping(tmp_path) as run:
        for summary in (summaries[-1], summaries[0]):
            run.fleet.receive_mqtt_message(
                "vrqoe/booth/default/summary", msgspec.json.encode(summary)
            )
    assert [kept.summary.played_s for kept in run.kept()] == [40]


async def test_an_end_is_saved_ahead_of_a_crowd_of_new_sessions(tmp_path, monkeypatch):
    batches = []
    async with keeping(tmp_path) as run:
        with monkeypatch.context() as patch:
            patch.setattr(HistoryWriter, "save", lambda _, sessions: batches.append(sessions))
            for number in range(60):
                run.send(player=str(number))
            run.send(player="59", state="ended")
            await until(lambda: sum(map(len, batches)) == 60)
    assert batches[0][0].record.summary.player == "59"
    assert max(map(len, batches)) <= 11
