"""Whether memory stays flat: in an agent as sessions come and go, and in `vrqoe score`."""

import socket
import subprocess
import time
from pathlib import Path

import psutil

from tests.support.broker import Mosquitto
from tests.support.processes import VRQOE, wait_for

from .common import agent, lines, report, resident_mb, scratch


def churn(first: int, sessions: int) -> bytes:
    """Ten samples each, under names never used again. Half say goodbye; half just go."""
    chunks = []
    for index, line in enumerate(lines(10 * sessions, 1)):
        name = first + index // 10
        ending = b'"state":"ended",' if index % 10 == 9 and name % 2 else b""
        chunks.append(
            line.replace(b'"hmd-0",', b'"hmd-%d","ts":%d,%b' % (name, 10 * first + index, ending))
        )
    return b"".join(chunks)


def soak() -> None:
    config, sizes = "[scoring]\nidle_timeout_s = 1\n[alerts]\nkeep_lost_s = 1", []
    with (
        scratch() as folder,
        Mosquitto(folder) as broker,
        agent("--mqtt", broker.url, config=config) as live,
        socket.create_connection(live.address("tcp")) as connection,
    ):
        for done in range(500, 100_001, 500):
            connection.sendall(churn(done, 500))
            time.sleep(0.5)
            wait_for(lambda: live.metric("vrqoe_mqtt_waiting") < 1000, 120)
            if done % 20_000 == 0:
                sizes.append(f"{resident_mb(live.process.pid):.0f}")
        wait_for(lambda: live.metric("vrqoe_samples_total") == 1_000_000)
    report("agent, after each 200,000 samples of 20,000 sessions", f"{', '.join(sizes)} MB")


def peak_mb(log: Path) -> float:
    command = [*VRQOE, "score", str(log), "--output", "jsonl", "--engine", "numba"]
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    peak = 0.0
    while process.poll() is None:
        peak = max(peak, resident_mb(process.pid))
        time.sleep(0.02)
    assert process.returncode == 0
    return peak


def main() -> None:
    soak()
    with scratch() as folder:
        for count in (50_000, 500_000):
            (folder / "log").write_bytes(churn(0, count // 10))
            report(
                f"vrqoe score, {count:,} samples of {count // 10:,} sessions",
                f"{peak_mb(folder / 'log'):.0f} MB",
            )
            with (folder / "log").open("wb") as file:
                file.writelines(lines(count, 10))
            report(
                f"vrqoe score, {count:,} samples of 10 sessions",
                f"{peak_mb(folder / 'log'):.0f} MB",
            )


if __name__ == "__main__":
    main()
