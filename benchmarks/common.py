"""Samples that vary as real ones do, and an agent to measure."""

import contextlib
import json
import random
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeAlias

import psutil

from tests.support.agent import AgentProcess
from tests.support.processes import free_port, running

Picture: TypeAlias = Callable[[random.Random], dict[str, Any]]
Environment: TypeAlias = dict[str, str]

COMPILED = {"VRQOE_SCORING_ENGINE": "numba"}  # the release ignores it, with a warning
PLAIN_PYTHON = {"VRQOE_SCORING_ENGINE": "python"}


def high_low(rng: random.Random) -> dict[str, Any]:
    return {
        "high": {"bitrate_kbps": rng.randint(6000, 12000), "width": 1920, "height": 1920},
        "low": {"bitrate_kbps": rng.randint(3000, 6000), "width": 1920, "height": 1920},
        "delay_s": round(rng.uniform(1, 2), 2),
    }


def grid_of_48(rng: random.Random) -> dict[str, Any]:
    zones = [(1, 640, 960, 900)] + [(2, 480, 720, 500)] * 8 + [(3, 320, 480, 200)] * 39
    tiles = [
        {"bitrate_kbps": rng.randint(kbps // 2, kbps), "width": w, "height": h, "zone": zone}
        for zone, w, h, kbps in zones
    ]
    return {"tiles": tiles}


def lines(count: int, players: int, picture: Picture = high_low) -> Iterator[bytes]:
    """The players take turns. One sample in 200 has a short stall."""
    rng = random.Random(0)
    for index in range(count):
        sample = {"player": f"hmd-{index % players}", "codec": "hevc", **picture(rng)}
        if rng.random() < 0.005:
            sample["stall_s"] = 0.2
        yield json.dumps(sample, separators=(",", ":")).encode() + b"\n"


@contextlib.contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


@contextlib.contextmanager
def agent(
    *flags: str, config: str = "", env: Environment | None = None, waits: bool = True
) -> Iterator[Any]:
    with scratch() as folder:
        live = AgentProcess(folder, flags, config, COMPILED | (env or {}))
        try:
            if waits:
                live.wait_until_ready()
            yield live
        finally:
            live.stop()


@contextlib.contextmanager
def bare_server() -> Iterator[tuple[int, int]]:
    """Its process and its port."""
    port = free_port()
    command = [sys.executable, "-m", "benchmarks.bare", port]
    with scratch() as folder, running(command, folder / "log") as server:
        yield server.pid, port


def cpu_s(pid: int) -> float:
    if sys.platform == "linux":  # psutil counts in steps of 10 ms, a tenth of an idle minute's CPU
        return time.clock_gettime(~pid << 3 | 2)  # the clock that `clock_getcpuclockid` names
    return sum(psutil.Process(pid).cpu_times()[:2])


def resident_mb(pid: int) -> float:
    return psutil.Process(pid).memory_info().rss / 1e6


def report(measure: str, figure: str) -> None:
    print(f"{measure:<62} {figure}", flush=True)
