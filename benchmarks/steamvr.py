"""What one SteamVR player at 120 Hz costs, child process included, against the tests' stand-in."""

import time

import psutil

from tests.support import steamvr
from tests.support.processes import wait_for

from .common import agent, cpu_s, report, resident_mb, scratch

SECONDS = 60


def main() -> None:
    with scratch() as folder:
        env, _ = steamvr.install(folder)
        with agent("--steamvr", env=env) as live:
            wait_for(lambda: any(session["played_s"] > 3 for session in live.sessions()))
            [child] = psutil.Process(live.process.pid).children()
            pids = {"the agent": live.process.pid, "its child": child.pid}
            before_s = {name: cpu_s(pid) for name, pid in pids.items()}
            time.sleep(SECONDS)
            for name, pid in pids.items():
                percent = (cpu_s(pid) - before_s[name]) / SECONDS * 100
                report(name, f"{percent:.2f}% of a core, {resident_mb(pid):.0f} MB resident")


if __name__ == "__main__":
    main()
