"""The kernels as plain Python and as machine code, and the change from one to the other."""

import asyncio
import contextlib
import json
import math
import os
import socket
import subprocess
import sys
from pathlib import Path

import jsonschema
import msgspec
import pandas as pd
import psutil
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.support import strategies
from tests.support.logs import as_lines
from tests.support.processes import wait_for
from tests.support.scoring import FLAT, HIGH_LOW, SPHERE, sample, scorer, stream
from vrqoe.agent.estimate import Estimate, Summary
from vrqoe.agent.server.compiling import queue_samples_while_loading
from vrqoe.collectors import limits
from vrqoe.collectors.errors import SampleError
from vrqoe.collectors.intake import SampleIntake
from vrqoe.collectors.logs.files import read_log
from vrqoe.collectors.logs.log_format import LogContext
from vrqoe.models import jit

HEADLINES = "unified", "papers"
GOF = {"frames": 30, "download_s": 0.5, "decode_s": 0.7}
REMOTE = stream(90_000, 4000, 2000, fps=80, refresh_hz=90, latency_ms=70)
PICTURES = {
    "flat": FLAT | {"dropped_frames": 3, "audio": {"bitrate_kbps": 96}},
    "measured": {"video": stream(900, 1280, 720, vmaf=80, psnr=38, qp=30, vmaf_upscaled=60)},
    "sphere": SPHERE | {"display": "quest3", "stereo": "top_bottom"},
    "high and low": HIGH_LOW,
    "tiles": {
        "tiles": [stream(900 // zone, 960, 960, zone=zone, qp=30) for zone in (1, 2, 3)],
        "network": {"delay_ms": 20, "loss_ratio": 0.01, "throughput_kbps": 9000},
    },
    "cloud": {"gofs": [GOF | {"pcpsnr": 110, "level": 2}] * 2},
    "cloud from metadata": {"codec": "vpcc", "gofs": [GOF | {"qp": 32}], "buffer_s": 2},
    "uneven cloud": {"gofs": [GOF | {"pcpsnr": 110, "frame_gaps_ms": [120, 300]}], "stall_s": 0},
    "visible tiles": {"tiles": [stream(900, 960, 960, visible=0.7), stream(200, 960, 960)]},
    "remote video": FLAT | {"format": "remote", "dropped_frames": 3},
    "remote": {"remote": REMOTE | {"frame_gaps_ms": [40, 120]}},
    "no picture": {},
}
TIMINGS = [{"state": "starting"}, *[{}] * 4, {"stall_s": 0.3}, {"state": "stalled"}, {}] * 3


@pytest.fixture
def empty_cache(tmp_path):
    return {"VRQOE_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DISABLE_JIT": "0"}


def results(samples, headline, engine, change_at=None):
    """Every message as it would be published. The engine may change to numba before a sample."""
    scoring, messages = scorer(scoring={"headline": headline, "engine": engine}), []
    scoring.on_estimate.append(messages.append)
    scoring.on_summary.append(messages.append)
    for place, fields in enumerate(samples):
        for kernel in scoring.estimator.kernels * (place == change_at):
            kernel.load_machine_code()
        with contextlib.suppress(SampleError):  # a second end
            scoring.score(sample(fields))
    scoring.close()
    return json.loads(msgspec.json.encode(messages))


def assert_alike(one, other):
    if isinstance(one, dict | list):
        assert len(one) == len(other)
        for key in one if isinstance(one, dict) else range(len(one)):
            assert_alike(one[key], other[key])
    else:
        assert one == other or math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)


@pytest.mark.parametrize("headline", HEADLINES)
@pytest.mark.parametrize("kind", PICTURES)
def test_both_engines_and_a_change_between_them_give_the_same_messages(kind, headline):
    samples = [PICTURES[kind] | timing for timing in TIMINGS]
    compiled = results(samples, headline, "numba")
    plain = results(samples, headline, "python")
    assert_alike(plain, compiled)
    assert_alike(results(samples, headline, "python", change_at=7), compiled)
    is_unscored = kind == "no picture" or (kind, headline) == ("cloud from metadata", "papers")
    assert (plain[-1]["mos"] is None) == is_unscored
    jsonschema.validate(plain[-2], msgspec.json.schema(Estimate))
    jsonschema.validate(plain[-1], msgspec.json.schema(Summary))


@pytest.mark.parametrize("headline", HEADLINES)
@settings(max_examples=60, phases=[Phase.generate])
@given(samples=st.lists(strategies.samples, max_size=4))
def test_both_engines_agree_at_the_ends_of_every_range(headline, samples):
    assert_alike(results(samples, headline, "python"), results(samples, headline, "numba"))


@pytest.mark.parametrize("engine", ["auto", "python"])
def test_a_short_log_is_scored_without_numba(tmp_path, empty_cache, engine):
    (tmp_path / "log.jsonl").write_text(as_lines([HIGH_LOW] * 60))
    program = (
        "import sys; from vrqoe.agent.cli import main; "
        "print(main(sys.argv[1:]), 'numba' in sys.modules)"
    )
    command = [sys.executable, "-c", program, "score", tmp_path / "log.jsonl", "--engine", engine]
    done = subprocess.run(command, env=os.environ | empty_cache, capture_output=True, check=True)
    assert done.stdout.split()[-2:] == [b"0", b"False"]
    assert b"played 60.0 s" in done.stdout


@pytest.mark.parametrize(
    ("samples", "is_cached", "loads"), [(3, True, 0), (9000, True, 1), (9000, False, 0)]
)
def test_a_log_is_compiled_for_as_soon_as_its_length_shows_that_it_pays(
    monkeypatch, samples, is_cached, loads
):
    """Each call takes 1 ms by the test's clock, so 9,000 repay loading and not compiling."""
    clock = (step / 1000 for step in range(10**6))
    monkeypatch.setattr(jit.time, "thread_time", lambda: next(clock))
    kernel, loaded = jit.kernel(lambda x: x + 1), []
    monkeypatch.setattr(jit, "is_compiling_disabled", lambda: False)
    monkeypatch.setattr(kernel, "is_cached", lambda: is_cached)
    monkeypatch.setattr(
        kernel, "compile_for_arguments", lambda *_: loaded.append(1) or kernel.function
    )
    bound = jit.BoundJitKernel(kernel, (), 0)
    bound.use_engine("auto")
    assert bound.call(1) == 2
    bound.work_ahead = samples - 1
    assert (bound.call(2), len(loaded)) == (3, loads)


def test_an_agent_scores_a_fleet_while_it_compiles_and_stops_at_once(start_agent, empty_cache):
    agent = start_agent(config='[scoring]\nengine = "auto"', env=empty_cache)
    assert agent.post(FLAT).json()["accepted"] == 1
    assert agent.sessions()[0]["mos"] > 1
    lines = [json.dumps(HIGH_LOW | {"player": str(n % 200)}).encode() + b"\n" for n in range(600)]
    with (
        socket.socket(type=socket.SOCK_DGRAM) as udp,
        socket.create_connection(agent.address("tcp")) as tcp,
    ):
        for start in range(0, len(lines), 20):
            udp.sendto(b"".join(lines[start : start + 20]), agent.address("udp"))
        tcp.sendall(b"".join(lines))
    wait_for(lambda: agent.metric("vrqoe_samples_total") == 1 + 2 * len(lines), 120)
    compilers = psutil.Process(agent.process.pid).children()
    assert agent.stop() == 0
    assert "scoring in Python meanwhile" in agent.log
    assert not [compiler for compiler in compilers if compiler.is_running()]


@pytest.mark.parametrize(("can_wait", "kept"), [(True, 10), (False, 4)])
async def test_a_full_queue_holds_up_a_sender_that_can_wait(monkeypatch, can_wait, kept):
    monkeypatch.setattr(limits, "HELD_SAMPLES", 4)
    scored = []
    intake = SampleIntake("test", lambda sample, arrival: scored.append((sample.seq, arrival)))
    intake.senders_can_wait = can_wait

    async def compile_during_a_burst():
        for seq in range(10):
            intake.submit_sample(sample({"seq": seq}), arrival=100 + seq)
        assert len(intake.waiting) == 4
        await asyncio.sleep(0)

    await queue_samples_while_loading(compile_during_a_burst(), [intake])
    assert scored == [(seq, 100 + seq) for seq in range(kept)]
    assert (intake.received, intake.rejected["limit"], intake.is_queueing) == (10, 10 - kept, False)


@pytest.mark.parametrize("kind", ["jsonl", "parquet"])
def test_a_logs_length_is_known_before_its_first_sample(tmp_path, kind):
    path, frame, shares = tmp_path / "log", pd.DataFrame({"player": ["a"] * 9000}), []
    path.write_bytes(frame.to_parquet() if kind == "parquet" else b'{"player":"a"}\n' * 9000)
    with path.open("rb") as file:
        next(read_log(file, LogContext(on_progress=shares.append)))
    assert 0 < shares[-1] < 1


@pytest.mark.slow
def test_an_agent_changes_to_machine_code_within_a_session(start_agent, empty_cache):
    config = '[scoring]\nengine = "auto"\nidle_timeout_s = 600'  # a busy machine compiles slowly
    agent = start_agent(config=config, env=empty_cache)
    samples = [HIGH_LOW | timing for timing in TIMINGS]
    agent.post(samples[:7])
    agent.wait_for_log("the models are compiled", 500)
    agent.post(samples[7:])
    (estimate,) = agent.sessions()
    expected = results(samples, "unified", "python")[-2]
    for name in ("mos", "session_mos", "loss", "played_s", "seq"):
        assert_alike(estimate[name], expected[name])


def test_an_agent_in_python_never_loads_numba(start_agent, empty_cache):
    agent = start_agent("--engine", "python", env=empty_cache)
    assert agent.post(list(PICTURES.values())).json()["accepted"] == len(PICTURES)
    process = psutil.Process(agent.process.pid)
    loaded = {part for library in process.memory_maps() for part in Path(library.path).parts}
    assert ("numpy" in loaded, loaded & {"numba", "llvmlite"}, process.children()) == (
        True,
        set(),
        [],
    )
