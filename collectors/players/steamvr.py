"""Turn what SteamVR reports of each second into samples. Each app that runs is a session."""

from typing import Annotated, Literal, TypeAlias

from msgspec import Meta, Struct

from .. import limits
from ..sample import MAX_FRAME_GAPS, Device, Remote, Sample
from .readings import FRAME_GAP_REFRESHES, FREEZE_S, MAX_SILENCE_S, number_in_range

_MAX_UNEXPLAINED_S = 2.0  # more time than the frames account for means that some were not read

_Uint32: TypeAlias = Annotated[int, Meta(ge=0, lt=2**32)]


class SteamVrReport(Struct):
    """One line from the process that reads SteamVR."""

    state: Literal["running", "quit", "absent", "unusable"]
    error: int = 0  # OpenVR's code for why it is absent
    detail: str = ""
    elapsed_s: Annotated[float, Meta(ge=0)] = 0.0
    refreshes: list[_Uint32] = []  # for each new frame, how many refreshes it stayed on the display
    refresh_hz: float | None = None
    pid: _Uint32 = 0  # of the app, or 0 while SteamVR shows only its own surroundings
    app: str | None = None
    worn: bool | None = None
    battery: float | None = None
    charging: bool | None = None

    @property
    def content(self) -> str | None:
        return self.app[: limits.NAME_LENGTH] if self.app else None


class SteamVrSampler:
    def __init__(self, player: str) -> None:
        self.player = player
        self.frozen_s = 0.0  # reported since the last frame
        self._session: str | None = None
        self._has_frames = False

    def feed_report(self, report: SteamVrReport) -> list[Sample]:
        session = f"pid-{report.pid}" if report.pid else "no-app"
        samples = self.close() if session != self._session else []
        battery = number_in_range(report.battery, 0.001, 1)  # a driver that cannot tell gives 0
        charging = report.charging if battery else None
        sample = Sample(
            self.player,
            session,
            duration_s=round(min(report.elapsed_s, MAX_SILENCE_S), 4),
            format="remote",
            content=report.content,
            device=Device(battery and round(battery, 3), charging, worn=report.worn),
        )
        refresh_hz = number_in_range(report.refresh_hz, 1, 1000)
        if report.worn is False or not (report.refreshes or report.pid):
            sample.state, self.frozen_s, self._has_frames = "paused", 0.0, False
        elif report.refreshes and refresh_hz:
            self._add_frames(sample, report, refresh_hz)
        elif self._has_frames:
            sample.state = "stalled"
            self.frozen_s += sample.duration_s
        else:
            sample.state = "starting"
        self._session = session
        return [*samples, sample]

    def close(self, source_lost: bool = False) -> list[Sample]:
        """End the session. `source_lost` says that SteamVR went away without quitting."""
        if self._session is None:
            return []
        end = Sample(self.player, self._session, state="ended", duration_s=0.0)
        if source_lost and self._has_frames:
            end.flags = ("disconnected",)
        self._session, self._has_frames, self.frozen_s = None, False, 0.0
        return [end]

    def _add_frames(self, sample: Sample, report: SteamVrReport, refresh_hz: float) -> None:
        """The sample lasts as long as its frames did, less what is already reported as frozen."""
        intervals_s = [max(count, 1) / refresh_hz for count in report.refreshes]
        if not self._has_frames and intervals_s[0] >= FREEZE_S:  # it spans a start or a pause
            intervals_s[0] = 1 / refresh_hz
        play_s = sum(seconds for seconds in intervals_s if seconds < FREEZE_S)
        stall_s = max(sum(s for s in intervals_s if s >= FREEZE_S) - self.frozen_s, 0.0)
        stall_s = min(stall_s, MAX_SILENCE_S)
        gaps_s = [s for s in intervals_s if s > FRAME_GAP_REFRESHES / refresh_hz]
        if report.elapsed_s - play_s - stall_s > _MAX_UNEXPLAINED_S:
            sample.flags = ("gap",)
        sample.duration_s, sample.stall_s = round(play_s + stall_s, 4), round(stall_s, 4) or None
        sample.state = "playing" if play_s else "stalled"
        sample.remote = Remote(
            fps=round(min(len(intervals_s) / play_s, refresh_hz), 2) if play_s else None,
            refresh_hz=round(refresh_hz, 2),
            frame_gaps_ms=[round(1000 * min(s, 1000), 1) for s in gaps_s[:MAX_FRAME_GAPS]] or None,
        )
        self._has_frames, self.frozen_s = True, 0.0
