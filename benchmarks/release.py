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

from . import footprint, latency, score
from .common import Environment, agent, report, scratch

COMMIT = "2cd8bbe"
_ROOT = Path(__file__).resolve().parents[1]


@functools.cache
def released() -> Environment:
    """Return the variables with which `vrqoe` is the release."""
    folder = _ROOT / "build" / COMMIT
    if not folder.exists():
        command = ["git", "archive", "--format=zip", COMMIT, "agent", "collectors", "models"]
        archive = subprocess.run(command, cwd=_ROOT, capture_output=True, check=True).stdout
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder / "vrqoe")
    return {"PYTHONPATH": str(folder)}


def compare(
    measures: dict[str, str], costs: Callable[[Environment], Sequence[float]], rounds: int
) -> None:
    """Report the median of each cost, and the median of its ratios to the release's.

    `measures` has each cost's name and unit. The two take turns, since a machine's speed drifts.
    """
    pairs = [(costs({}), costs(released())) for _ in range(rounds)]
    for place, (name, unit) in enumerate(measures.items()):
        report_ratio(name, unit, [(now[place], then[place]) for now, then in pairs])


def report_ratio(name: str, unit: str, pairs: list[tuple[float, float]]) -> None:
    now, then = map(median, zip(*pairs, strict=True))
    ratio = median(ours / theirs for ours, theirs in pairs)
    report(name, f"{now:.3g} {unit}; {then:.3g} at {COMMIT}; ratio {ratio:.2f}")


def start() -> None:
    measures = {"first score of a minute's log, empty cache": "s"}
    compare(measures, lambda env: [score.first_score_s(env)], rounds=1)
    measures = {"first estimate of run, empty cache": "s"}
    compare(measures, lambda env: [footprint.first_estimate_s(env)], rounds=1)


def tables() -> None:
    with scratch() as folder:
        for kind in score.FORMATS:
            cost_us = score.row_cost(folder, kind)
            name = f"CPU for a row, {kind} in and out"
            compare({name: "µs"}, lambda env, cost_us=cost_us: [cost_us(env)], rounds=3)  # type: ignore[misc]


def fleet() -> None:
    measures = {
        "p99 at 1,000 players, over 15 s with their opening": "ms",
        "steady CPU at that load": "% of a core",
    }
    compare(measures, latency.opening_and_steady, rounds=2)


def player() -> None:
    """The three agents are nearly idle, so they can share the same minute."""
    with contextlib.ExitStack() as stack, ThreadPoolExecutor() as pool:
        engines = {"VRQOE_SCORING_ENGINE": "python"}, {}, released()
        agents = [stack.enter_context(footprint.beside_a_player(env)) for env in engines]
        python, now, then = pool.map(footprint.steady_cost, agents)
    report("one player, --engine python", str(python))
    report_ratio("one player, compiled: CPU", "% of a core", [(now.percent, then.percent)])
    report_ratio("one player, compiled: resident", "MB", [(now.resident_mb, then.resident_mb)])


PARTS = {part.__name__: part for part in (start, tables, fleet, player)}

if __name__ == "__main__":
    for environment in {}, released():
        with agent(env=environment):  # which fills its cache
            pass
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
