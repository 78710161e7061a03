"""The agent as a process."""

import asyncio
import json
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from filelock import FileLock

from tests.support import needs
from tests.support.agent import fetch
from tests.support.processes import VRQOE, free_port, stop, vrqoe, wait_for
from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, sample, scorer
from vrqoe.agent.config.settings import Config, ListenSettings
from vrqoe.agent.server.runtime import Agent
from vrqoe.models.jit import cache

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and devices")


def test_a_bad_sample_is_named_and_costs_nothing_else(start_agent):
    agent = start_agent()
    bad = [
        b'{"video":{"bitrate_kbps":-1}}',
        b"{oops",
        b'{"state":"buffering"}',
        b'{"low":{"bitrate_kbps":1}}',
    ]
    good = json.dumps(SPHERE).encode()
    reply = agent.post(b"\n".join([good, *bad, good])).json()
    assert (reply["accepted"], reply["rejected"]) == (2, 4)
    assert [(e["line"], e["field"], e["reason"]) for e in reply["errors"]] == [
        (2, "video.bitrate_kbps", "invalid"),
        (3, None, "syntax"),
        (4, "state", "invalid"),
        (5, "high", "missing"),
    ]
    assert agent.post(bad[0]).status == 400
    assert agent.sessions()[0]["played_s"] == 2
    counts = [
        agent.metric(f"vrqoe_samples{kind}_total", collector="http")
        for kind in ("_received", "", "_rejected")
    ]
    assert counts == [7, 2, 5]


def test_an_unknown_field_is_ignored_and_reported_once(start_agent):
    agent = start_agent()
    odd = {"stal_s": 1, "video": FLAT["video"] | {"vmav": 1}}
    assert agent.post([odd] * 3).json()["accepted"] == 3
    agent.stop()
    assert agent.log.count("'stal_s'; did you mean 'stall_s'") == 1
    assert agent.log.count("'video.vmav'; did you mean 'vmaf'") == 1


def test_metrics_pass_promtool_and_a_name_stays_text(start_agent):
    agent, name = start_agent(), 'a"b\\c\n} 1\x1b[2J{é'
    cloud = {"gofs": [{"frames": 30, "download_s": 0.2, "decode_s": 0.3, "pcpsnr": 113}]}
    grid = {
        "tiles": [FLAT["video"] | {"zone": 1}],
        "network": {"delay_ms": 5, "throughput_kbps": 9000},
    }
    agent.post(
        [
            HIGH_LOW | {"player": name, "buffer_s": 2},
            cloud,
            grid | {"player": "grid"},
            {"player": "new"},
        ]
    )
    agent.post([{"player": name, "state": "stalled"}] * 3)
    text = agent.get("/metrics").body
    checked = subprocess.run(
        [needs.program("promtool"), "check", "metrics"],
        input=text,
        capture_output=True,
        check=False,
    )
    assert (checked.returncode, checked.stderr) == (0, b"")
    assert b"session=" not in text
    assert agent.metric("vrqoe_alert", player=name, rule="stalled", cause="stalling") == 1
    assert agent.metric("vrqoe_mos_loss", player=name) == pytest.approx(
        5 - agent.metric("vrqoe_mos", player=name)
    )
    assert agent.metric("vrqoe_decode_load_ratio", player="default") == 0.3
    assert agent.metric("vrqoe_mos", player="new") is None
    agent.wait_for_log("alert stalled firing")
    assert all(line[:2] == "20" and line.isprintable() for line in agent.log.splitlines())


def test_gauges_show_the_newest_session_and_counters_cover_all(start_agent):
    agent = start_agent()
    for session, picture in (("old", SPHERE), ("new", HIGH_LOW)):
        agent.post([picture | {"session": session}, {"session": session, "state": "stalled"}])
    agent.post([{"session": "old", "state": "ended"}])
    newest = next(s for s in agent.sessions() if s["session"] == "new")
    assert agent.metric("vrqoe_mos") == newest["mos"]
    assert agent.metric("vrqoe_stalls_total") == agent.metric("vrqoe_stall_seconds_total") == 2
    assert [agent.metric("vrqoe_watched_mos_bucket", le=le) for le in ("3.0", "5.0", "+Inf")] == [
        0,
        4,
        4,
    ]


@posix_only
def test_samples_sent_while_the_models_compile_outlast_a_stop(start_agent, tmp_path):
    """Only the smallest kernel is left to compile, and a lock holds that up until the stop."""
    record, folder = tmp_path / "record.jsonl", tmp_path / "cache"
    *others, smallest = (
        cache._function_cache_directory(k.kernel.function) for k in scorer().estimator.kernels
    )
    copy = folder / smallest.parent.name
    copy.mkdir(parents=True)
    for compiled in filter(Path.exists, others):
        shutil.copytree(compiled, copy / compiled.name)
    env = {"VRQOE_CACHE_DIR": str(folder), "NUMBA_DISABLE_JIT": "0"}
    with FileLock(copy / f"{smallest.name}.lock"):
        agent = start_agent("--record", record, "--engine=numba", ready=False, env=env)
        assert agent.post([FLAT] * 5).json()["accepted"] == 5
        assert agent.get("/ready").status == 503
        agent.process.terminate()
    assert agent.process.wait(180) == 0
    assert "compiling the models" in agent.log
    assert len(record.read_text().splitlines()) == 5


@posix_only
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_it_cleanly(start_agent, number):
    agent = start_agent()
    agent.post([FLAT] + [{"state": "stalled"}] * 3)
    with (
        socket.create_connection(agent.address("tcp")),
        socket.create_connection(agent.address("http")),
    ):
        agent.process.send_signal(number)
        assert agent.process.wait(20) == 0
    assert "stalled resolved" in agent.log
    assert "Traceback" not in agent.log


def test_a_port_in_use(start_agent):
    first = start_agent()
    second = vrqoe(
        "run", "--http", "{}:{}".format(*first.address("http")), "--udp=off", "--tcp=off"
    )
    assert (second.returncode, "the port is in use" in second.stderr) == (2, True)

    taken = first.address("tcp")
    third = start_agent("--tcp", "{}:{}".format(*taken))
    third.wait_for_log("cannot listen for TCP .* The agent goes on")
    assert third.post(FLAT).status == 200
    first.stop()
    assert third.address("tcp") == taken


def test_it_runs_below_normal_priority_and_without_the_offline_tools(start_agent):
    process = psutil.Process(
        start_agent("--engine=numba", env={"VRQOE_PRIORITY": "low"}).process.pid
    )
    assert process.nice() >= getattr(psutil, "BELOW_NORMAL_PRIORITY_CLASS", 10)
    loaded = {part for library in process.memory_maps() for part in Path(library.path).parts}
    assert "numba" in loaded
    assert not loaded & {"scipy", "sklearn", "av"}


@posix_only
def test_a_full_disk_stops_the_recording_and_not_the_scoring(start_agent):
    agent = start_agent("--record", "/dev/full")
    agent.post(FLAT)
    agent.wait_for_log("cannot record to /dev/full: No space left on device; scoring goes on")
    assert agent.post(FLAT).json()["accepted"] == 1
    wait_for(lambda: agent.metric("vrqoe_record_dropped_total") == 2)


@pytest.mark.parametrize("step_s", [3600, -3600])
async def test_a_clock_that_steps_is_reported_and_splits_no_session(monkeypatch, caplog, step_s):
    agent, stopping = Agent(Config(listen=ListenSettings("off", "off", "off"))), asyncio.Event()
    running = asyncio.create_task(agent.run(stopping))
    await agent.ready.wait()
    agent.intakes["http"].submit_sample(sample(FLAT))
    real = time.time
    monkeypatch.setattr(time, "time", lambda: real() + step_s)
    agent.intakes["http"].submit_sample(sample(FLAT))
    while "the clock stepped" not in caplog.text:
        await asyncio.sleep(0.1)
    agent.intakes["http"].submit_sample(sample(FLAT))
    (session,) = agent.scorer.sessions()
    assert (session.estimate.played_s, session.estimate.flags) == (3, ())
    stopping.set()
    await running


@posix_only
def test_a_log_that_nobody_reads_holds_up_neither_scoring_nor_stopping():
    address = f"127.0.0.1:{free_port()}"
    command = [*VRQOE, "run", "--http", address, "--udp=off", "--tcp=off"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            wait_for(lambda: fetch(f"http://{address}/ready").status == 200, 180)
            frozen = [
                {"player": str(n), "state": "stalled", "duration_s": 4, "stall_s": 3}
                for n in range(3000)
            ]
            assert (
                fetch(f"http://{address}/v1/samples", json.dumps(frozen).encode()).json()[
                    "accepted"
                ]
                == 3000
            )
        finally:
            assert stop(process) == 0
        assert 0 < process.stderr.read().count(b"stalled firing") < 3000
