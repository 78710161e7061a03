"""`vrqoe score`: the CPU for a row in each format, the first score, and two jobs against one."""

import csv
import io
import os
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import msgspec
import pandas as pd
import pyarrow.parquet as pq

from tests.support.processes import VRQOE

from .common import COMPILED, Environment, lines, report, scratch

FORMATS = "jsonl", "csv", "parquet"
ROWS, FILES = 100_000, 8
ROUNDS = 3


def score_s(log: Path, env: Environment, *flags: str) -> tuple[float, float]:
    """Return the CPU time and the wall time. The output is left beside the log, in its format."""
    before, start = os.times(), time.monotonic()
    with log.with_suffix(".out").open("wb") as file:
        command = [*VRQOE, "score", str(log), "--output", log.suffix[1:] or "jsonl", *flags]
        done = subprocess.run(
            command, stdout=file, stderr=subprocess.PIPE, env=os.environ | env, check=False
        )
    assert done.returncode == 0, done.stderr
    return sum(os.times()[2:4]) - sum(before[2:4]), time.monotonic() - start


def write_log(path: Path, rows: int, players: int = 10) -> Path:
    if path.suffix == ".jsonl":
        path.write_bytes(b"".join(lines(rows, players)))
        return path
    frame = pd.json_normalize(list(map(msgspec.json.decode, lines(rows, players))))
    (frame.to_csv if path.suffix == ".csv" else frame.to_parquet)(path, index=False)
    return path


def row_cost(folder: Path, kind: str, rows: int = ROWS) -> Callable[..., float]:
    """Return a function that measures the µs of CPU for a row, without those of starting."""
    long, short = write_log(folder / f"long.{kind}", rows), write_log(folder / f"short.{kind}", 1)

    def cost_us(env: Environment, *flags: str) -> float:
        start_s = score_s(short, COMPILED | env, *flags)[0]
        return (score_s(long, COMPILED | env, *flags)[0] - start_s) / rows * 1e6

    return cost_us


def copying_us(log: Path) -> float:
    """The floor: the format's usual library reads the log as rows, and rewrites the output."""
    out = log.with_suffix(".out")
    if log.suffix == ".jsonl":
        rows = list(map(msgspec.json.decode, out.read_bytes().splitlines()))
        start_s = time.process_time()
        for line in log.read_bytes().splitlines():
            msgspec.json.decode(line)
        msgspec.json.Encoder().encode_lines(rows)
    elif log.suffix == ".csv":
        rows = pd.read_csv(out).astype(object).where(pd.notna, None).to_numpy().tolist()
        start_s = time.process_time()
        list(csv.DictReader(log.read_text().splitlines()))
        csv.writer(io.StringIO()).writerows(rows)
    else:
        table = pq.read_table(out)
        start_s = time.process_time()
        pq.read_table(log, use_threads=False).to_pylist()
        pq.write_table(table, io.BytesIO())
    return (time.process_time() - start_s) / ROWS * 1e6


def first_score_s(env: Environment) -> float:
    """Return the wall time for a minute's log, from an empty cache."""
    with scratch() as folder:
        log = write_log(folder / "minute.jsonl", 60, players=1)
        return score_s(log, env | {"VRQOE_CACHE_DIR": str(folder / "cache")})[1]


def each_row(folder: Path) -> None:
    """Report medians, which leave out a first round that has to compile."""
    for kind in FORMATS:
        cost_us = row_cost(folder, kind)
        ours_us = median(cost_us({}) for _ in range(ROUNDS))
        floor_us = copying_us(folder / f"long.{kind}")
        report(f"a row, {kind} in and out", f"{ours_us:.1f} µs; copying takes {floor_us:.1f} µs")
    cost_us = row_cost(folder, "jsonl")
    papers_us = median(cost_us({}, "--headline", "papers") for _ in range(ROUNDS))
    report("a row of jsonl, with --headline papers", f"{papers_us:.1f} µs")
    cost_us = row_cost(folder, "jsonl", ROWS // 20)
    report("a row of jsonl, with --engine python", f"{cost_us({}, '--engine', 'python'):.0f} µs")


def jobs(folder: Path) -> None:
    study, log = folder / "study", b"".join(lines(ROWS, 10))
    study.mkdir()
    for number in range(FILES):
        (study / f"{number}.jsonl").write_bytes(log)
    walls_s, outputs = [], set()
    for count in "12":
        walls_s.append(score_s(study, {}, "--jobs", count)[1])
        outputs.add(hash(study.with_suffix(".out").read_bytes()))
    assert len(outputs) == 1
    one, two = walls_s
    report("--jobs 2", f"{two:.1f} s against {one:.1f} s, {one / two:.2f} times as fast")


def main() -> None:
    first_s = min(first_score_s({}) for _ in range(3))
    report("first score of a minute's log, empty cache", f"{first_s:.2f} s")
    with scratch() as folder:
        each_row(folder)
        jobs(folder)


if __name__ == "__main__":
    main()
