"""The HTTP route `POST /v1/cmcd`, which takes players' CMCD reports."""

import asyncio
import time

from aiohttp import web

from ..errors import SampleError
from ..intake import SampleIntake
from ..players.cmcd.registry import CmcdPlaybackRegistry, labels_from_query
from ..players.cmcd.report import parse_cmcd_reports
from .http import read_request_body

_TICK_S = 0.25
_MIN_HOST_SLEEP_S = 10.0  # no tick is so late, unless the host slept
_REPORTS_PER_TURN = 100  # of the event loop, so a large batch does not hold up other players


class CmcdEndpoint:
    def __init__(self, intake: SampleIntake) -> None:
        self._intake = intake
        self._playbacks = CmcdPlaybackRegistry(
            lambda item: intake.submit_items((item,)), intake.warn
        )
        self._in_use = asyncio.Event()
        self._clocks = time.monotonic(), time.time()
        self._awake_s = 0.0

    async def handle(self, request: web.Request) -> web.Response:
        """Answer 204 even to bad reports: a player retries any other answer, or falls silent."""
        body = await read_request_body(request, self._intake)
        self._in_use.set()
        labels, faults = labels_from_query(request.rel_url.raw_query_string)
        for fault in faults:
            self._intake.warn(fault)
        headers = request.headers
        client = f"{request.remote} {headers.get('Origin')} {headers.get('User-Agent')}"
        wall = time.time()
        for count, (line, report) in enumerate(
            parse_cmcd_reports(body.decode(errors="replace")), 1
        ):
            if isinstance(report, SampleError):
                self._intake.reject(report, line)
            else:
                self._playbacks.add(report, labels, client, wall, self._awake_clock_s())
            if count % _REPORTS_PER_TURN == 0:
                await asyncio.sleep(0)
        return web.Response(status=204)

    async def run(self) -> None:
        """Give up on missing reports as time passes, until cancelled."""
        try:
            await self._in_use.wait()  # most agents never get a report, and need not wake for it
            while True:
                await asyncio.sleep(_TICK_S)
                self._playbacks.flush_due_samples(self._awake_clock_s())
        finally:
            self._playbacks.finish()

    def _awake_clock_s(self) -> float:
        """Return the seconds awake. Sleep shows on Windows' monotonic clock, else on the wall's."""
        before, self._clocks = self._clocks, (time.monotonic(), time.time())
        steady_s, wall_s = self._clocks[0] - before[0], self._clocks[1] - before[1]
        if max(steady_s, wall_s) > _MIN_HOST_SLEEP_S:
            self._playbacks.record_host_sleep(max(steady_s, wall_s))
        else:
            self._awake_s += steady_s
        return self._awake_s
