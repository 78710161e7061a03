"""`vrqoe score`: the CPU for each sample, the first start, and two jobs against one."""

import os
import subprocess
import time
from pathlib import Path

from tests.support.processes import VRQOE

from .baseline import compare
from .common import lines, report, scratch

SAMPLES, FILES = 200_000, 16
ROUNDS = 9


def score_s(log: Path, env: dict[str, str], *flags: str) -> tuple[float, float]:
    """CPU time and wall time. The output is left beside the log."""
    before, start = os.times(), time.monotonic()
    with log.with_suffix(".out").open("wb") as file:
        command = [*VRQOE, "score", str(log), "--output", "jsonl", *flags]
        subprocess.run(command, stdout=file, env=os.environ | env, check=True)
    return sum(os.times()[2:4]) - sum(before[2:4]), time.monotonic() - start


def each_sample(folder: Path) -> None:
    long, short = folder / "long", folder / "short"
    long.write_bytes(b"".join(lines(SAMPLES, 10)))
    short.write_bytes(next(lines(1, 1)))

    def cost_us(env: dict[str, str], *flags: str) -> float:
        start_s = min(score_s(short, env, *flags)[0] for _ in range(2))
        return (score_s(long, env, *flags)[0] - start_s) / SAMPLES * 1e6

    def by_papers(env: dict[str, str]) -> float:
        return cost_us(env) if env else cost_us(env, "--headline", "papers")

    def first_s(env: dict[str, str]) -> float:
        with scratch() as cache:
            return score_s(short, env | {"VRQOE_CACHE_DIR": str(cache)})[0]

    compare("a sample", cost_us, "µs", ROUNDS)
    compare("a sample, with --headline papers", by_papers, "µs", ROUNDS)
    compare("the first start", first_s, "s of CPU", rounds=3)


def jobs(folder: Path) -> None:
    study, log = folder / "study", b"".join(lines(SAMPLES // 2, 10))
    study.mkdir()
    for number in range(FILES):
        (study / f"{number}.jsonl").write_bytes(log)
    walls_s, outputs = [], set()
    for count in "12":
        walls_s.append(min(score_s(study, {}, "--jobs", count)[1] for _ in range(2)))
        outputs.add(hash(study.with_suffix(".out").read_bytes()))
    assert len(outputs) == 1
    one, two = walls_s
    report("--jobs 2", f"{two:.1f} s against {one:.1f} s, {one / two:.2f} times as fast")


if __name__ == "__main__":
    with scratch() as folder:
        each_sample(folder)
        jobs(folder)
