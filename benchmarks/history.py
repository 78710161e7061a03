"""A history of 100,000 sessions: its size, a week's ranking, and samples sent meanwhile."""

import statistics
import threading
import time
from typing import Any

from tests.support.history import fill

from .common import agent, cpu_s, lines, report, scratch

SESSIONS = 100_000


def answers_ms(live: Any, count: int = 500) -> str:
    """From a sample's posting to the answer, which comes once it is scored."""
    delays = []
    for line in lines(count, 4):
        start = time.monotonic()
        live.post(line)
        delays.append((time.monotonic() - start) * 1000)
        time.sleep(0.01)
    percentiles = statistics.quantiles(delays, n=100)
    return f"median {percentiles[49]:.1f} ms, p99 {percentiles[98]:.1f} ms"


def ranking_s(live: Any) -> float:
    start = time.monotonic()
    assert live.get("/v1/history?since=7d&by=content").json()[0]["content"] == "title-7"
    return time.monotonic() - start


def main() -> None:
    with scratch() as folder:
        report("the files at their largest, of 64 MB", f"{fill(folder, SESSIONS) / 1e6:.1f} MB")
        with agent("--state-dir", str(folder)) as live:
            [host] = live.get("/v1/history?by=host").json()
            report("sessions kept", f"{host['sessions']} of {SESSIONS}")
            before = cpu_s(live.process.pid)
            median_s = statistics.median(ranking_s(live) for _ in range(10))
            cost_s = (cpu_s(live.process.pid) - before) / 10
            report("a week's ranking", f"median {median_s:.2f} s, {cost_s:.2f} s of CPU")
            report("a sample alone", answers_ms(live))

            done = threading.Event()

            def keep_ranking() -> None:
                while not done.is_set():
                    ranking_s(live)

            ranker = threading.Thread(target=keep_ranking)
            ranker.start()
            try:
                report("a sample during one ranking after another", answers_ms(live))
            finally:
                done.set()
                ranker.join()


if __name__ == "__main__":
    main()
