"""What it costs to watch an ALVR server that streams at 120 Hz."""

import asyncio
import time

from tests.support.headsets import AlvrServer, in_background
from tests.support.processes import free_port

from .common import agent, cpu_s, report

HZ, SECONDS = 120, 60


async def main() -> None:
    server = AlvrServer(free_port())
    with agent("--alvr", server.url) as live:
        async with server, in_background(server.stream(HZ)):
            await server.answered.wait()
            start, start_cpu_s = time.monotonic(), cpu_s(live.process.pid)
            await asyncio.sleep(SECONDS)
            share = (cpu_s(live.process.pid) - start_cpu_s) / (time.monotonic() - start)
            assert live.metric("vrqoe_samples_total", collector="alvr") >= SECONDS - 2
    report(f"an ALVR stream at {HZ} Hz", f"{share:.2%} of a core")


if __name__ == "__main__":
    asyncio.run(main())
