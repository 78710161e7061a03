"""This checkout against the last release, in one run, since machines differ threefold.

It takes about seven minutes. Name parts to run only those: start, tables, fleet, player.
"""

import contextlib
import functools
import io
import subprocess
import sys
import zipfile
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median
from typing import NamedTuple

from . import footprint, latency, score
from .common import PLAIN_PYTHON, Environment, agent, report, scratch

COMMIT = "2cd8bbe"
_ROOT = Path(__file__).resolve().parents[1]
_ROW_TARGETS = {"jsonl": "at least 1.0", "csv": "at least 1.6", "parquet": "at least 1.8"}


class Measure(NamedTuple):
    name: str
    unit: str
    target: str  # for its ratio to the release's

    def report(self, pairs: Sequence[tuple[float, float]]) -> None:
        """Each pair is this checkout's figure and the release's. Print the medians."""
        now, then = map(median, zip(*pairs, strict=True))
        ratio = median(ours / theirs for ours, theirs in pairs)
        figures = f"{now:.3g} {self.unit}, and {then:.3g} at {COMMIT}"
        report(self.name, f"{figures}: ratio {ratio:.2f} (target: {self.target})")


@functools.cache
def released() -> Environment:
    """Return the variables with which `vrqoe` is the release."""
    folder = _ROOT / "build" / COMMIT
    if not folder.exists():
        command = ["git", "archive", "--format=zip", COMMIT, "agent", "collectors", "models"]
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / "vrqoe")
    return {"PYTHONPATH": str(folder)}


def in_turns(measure: Callable[[Environment], float], rounds: int) -> list[tuple[float, float]]:
    """Measure this checkout and the release in turns, since a machine's speed drifts."""
    return [(measure({}), measure(released())) for _ in range(rounds)]


def start() -> None:
    for name, measure in (
        ("first score of a minute's log, empty cache", score.first_score_s),
        ("first estimate of run, empty cache", footprint.first_estimate_s),
    ):
        Measure(name, "s", "at most 0.15").report(in_turns(measure, rounds=1))


def tables() -> None:
    with scratch() as folder:
        for kind, target in _ROW_TARGETS.items():
            costs_us = in_turns(score.row_cost(folder, kind), rounds=3)
            rates = [(1000 / now_us, 1000 / then_us) for now_us, then_us in costs_us]
            Measure(f"rows for each CPU second, {kind}", "thousand", target).report(rates)


def fleet() -> None:
    rounds = [[latency.opening_and_steady(env) for env in ({}, released())] for _ in range(2)]
    p99 = Measure("p99 at 1,000 players, over 15 s with their opening", "ms", "at most 0.2")
    p99.report([(now.p99_ms, then.p99_ms) for now, then in rounds])
    steady = Measure("steady CPU at that load", "% of a core", "at most 0.8")
    steady.report([(now.steady_percent, then.steady_percent) for now, then in rounds])


def player() -> None:
    """The three agents are nearly idle, so they can share the same minute."""
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        environments: list[Environment] = [PLAIN_PYTHON, {}, released()]
        agents = [stack.enter_context(footprint.beside_a_player(env)) for env in environments]
        python, now, then = pool.map(footprint.steady_cost, agents)
    report("one player, --engine python", f"{python} (targets: 0.5% and 70 MB resident)")
    cpu = Measure("one player, compiled: CPU", "% of a core", "at most 1")
    cpu.report([(now.percent, then.percent)])
    memory = Measure("one player, compiled: resident", "MB", "at most 1")
    memory.report([(now.resident_mb, then.resident_mb)])


PARTS = {part.__name__: part for part in (start, tables, fleet, player)}


def main(parts: Sequence[str]) -> None:
    if unknown := set(parts).difference(PARTS):
        sys.exit(f"there is no part {min(unknown)!r}; choose from {', '.join(PARTS)}")
    with agent(waits=False) as now, agent(env=released()):  # each fills its cache
        now.wait_until_ready()
    for part in parts or PARTS:
        PARTS[part]()


if __name__ == "__main__":
    main(sys.argv[1:])
