"""SteamVR on this machine, read by a child process that is started again whenever it ends."""

import asyncio
import logging
import subprocess
import sys

import msgspec

from ..errors import InputError
from ..intake import SampleIntake
from ..players.alvr import AlvrSampler
from ..players.steamvr import SteamVrReport, SteamVrSampler
from .child_process import run_child_process

log = logging.getLogger(__name__)

RESTART_AFTER_S = 2.0
FIRST_REPORT_WITHIN_S, NEXT_REPORT_WITHIN_S = 60.0, 8.0
_MAX_FREEZE_S = 120.0  # for each child: the library can go on answering for a crashed SteamVR
_CHILD = "-P", "-m", f"{__name__}_child"
_WAITING_BY_ERROR = {
    110: "waiting for SteamVR, which this user has not installed or never run",
    121: "waiting for SteamVR to start",
}


async def collect_from_steamvr(player: str, alvr: AlvrSampler | None, intake: SampleIntake) -> None:
    """Report what SteamVR shows, until cancelled. It may start and stop at any time.

    `alvr` is the ALVR server on this machine, if one is watched. When that streams, its headset is
    SteamVR's too, and it sees more: SteamVR then only names the app, until it is restarted.
    """
    watcher = _SteamVrWatcher(player, alvr, intake)
    try:
        while True:
            await watcher.read_child_process_reports()
            await asyncio.sleep(RESTART_AFTER_S)
    finally:
        watcher.end_session()


class _SteamVrWatcher:
    def __init__(self, player: str, alvr: AlvrSampler | None, intake: SampleIntake) -> None:
        self._sampler, self._alvr, self._intake = SteamVrSampler(player), alvr, intake
        self._alvr_has_streamed = False
        self._last_logged = ""

    async def read_child_process_reports(self) -> None:
        """A child that fails leaves the session open, since SteamVR itself may be well."""
        wait_s, report = FIRST_REPORT_WITHIN_S, None
        max_frozen_s = self._sampler.frozen_s + _MAX_FREEZE_S
        async with run_child_process(sys.executable, *_CHILD, stderr=subprocess.DEVNULL) as child:
            assert child.stdout is not None
            while self._sampler.frozen_s < max_frozen_s:
                try:
                    async with asyncio.timeout(wait_s):
                        line = await child.stdout.readline()
                    report = msgspec.json.decode(line, type=SteamVrReport)
                except (TimeoutError, ValueError):
                    if report is None or report.state == "running":
                        self._intake.warn("the process that reads SteamVR failed; starting another")
                    if report is None:
                        self.end_session(source_lost=True)
                    return
                self._handle_report(report)
                wait_s = NEXT_REPORT_WITHIN_S

    def end_session(self, source_lost: bool = False) -> None:
        self._intake.submit_items(self._sampler.close(source_lost))

    def _handle_report(self, report: SteamVrReport) -> None:
        if report.state == "unusable":
            raise InputError(f"the package openvr does not work on this machine: {report.detail}")
        if self._alvr:
            self._alvr.content = report.content
        if report.state != "running":
            self._alvr_has_streamed = False
            self.end_session(source_lost=report.state == "absent")
            if report.state == "absent":
                unusual = f"waiting for SteamVR, which says {report.detail}"
                self._log_if_changed(_WAITING_BY_ERROR.get(report.error, unusual))
        elif self._alvr_has_streamed or (self._alvr and self._alvr.is_streaming):
            self._alvr_has_streamed = True
            self.end_session()
            self._log_if_changed("SteamVR's headset is ALVR's, so SteamVR only names the app")
        else:
            self._log_if_changed(f"watching SteamVR as {self._sampler.player!r}")
            self._intake.submit_items(self._sampler.feed_report(report))

    def _log_if_changed(self, message: str) -> None:
        if message != self._last_logged:
            log.info("%s", message)
        self._last_logged = message
