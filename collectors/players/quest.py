"""Turn a Quest headset's statistics for each second into samples. The caller supplies the time.

The fields are those of Meta's "Logcat Stats Definitions". They tell of smoothness, and not of the
picture.
"""

import re
from dataclasses import dataclass

from ..errors import SampleError
from ..sample import Remote, Sample, State
from .readings import FREEZE_S, number_in_range

STATISTICS_LINE = re.compile(r"\bFPS=[^,\s]{0,20},(?:[^,]{1,40},){0,8}? ?Prd=")
_STATISTIC = re.compile(r"(?:^|, ?)(FPS|Prd|App|Stale2/5/10/max)=([\d./]*)")
_SPACEWARP_LINE = re.compile(r"\bASW=(\d{1,4}), ?Type=")
_SPACEWARP_FOLLOWS_S = 0.15
_PAUSED_AFTER_S = 5.0  # the app is in the background, or the headset sleeps
_FORGOTTEN_AFTER_S = 60.0
_NEARLY_ALL = 0.75
_MAX_APPS = 64


@dataclass
class QuestFrameStats:
    """What one line of the log, or one row of OVR Metrics, says."""

    fps: float  # frames that the app rendered
    refresh_hz: float | None = None
    stale_run: float | None = None  # the most refreshes in a row without a timely frame
    prediction_ms: float | None = None  # 0 under Link, which does not know it
    render_ms: float | None = None
    spacewarp: bool = False  # the app renders at half rate, and the headset fills in
    first: bool = False  # of its app

    def sample(self, player: str, session: str | None, ts: float | None) -> Sample:
        fps, refresh_hz = self.fps * (2 if self.spacewarp else 1), self.refresh_hz
        frozen_s = 0.0 if fps else 1.0
        if fps and refresh_hz and self.stale_run:
            # Frames that all come a refresh late are stale too, and yet none is missing.
            run_s = min(self.stale_run, refresh_hz - fps) / refresh_hz
            frozen_s = round(run_s, 3) if run_s >= FREEZE_S else 0.0
        shown_fps = min(fps / (1 - frozen_s), refresh_hz or 1000) if frozen_s < 1 else None
        state: State = "playing" if shown_fps else "stalled"
        # An app's first line counts the frames of part of a second, and has no prediction yet.
        if self.first and self.prediction_ms == 0 and fps < _NEARLY_ALL * (refresh_hz or 0):
            state, frozen_s = "starting", 0.0
        return Sample(
            player,
            session,
            ts=ts,
            state=state,
            stall_s=frozen_s or None,
            format="remote",
            remote=Remote(
                fps=shown_fps and round(shown_fps, 2),
                refresh_hz=refresh_hz,
                latency_ms=self.prediction_ms or None,
                render_ms=self.render_ms or None,
            ),
        )


@dataclass
class _QuestApp:
    heard_at: float
    ts: float | None
    paused: bool = False


class QuestSampler:
    """One headset's `VrApi` messages. Each process that logs them is a session.

    Every `now` is in seconds, on one clock that does not step.
    """

    def __init__(self, player: str) -> None:
        self._player = player
        self._apps: dict[str, _QuestApp] = {}
        self._pending: tuple[str, QuestFrameStats] | None = (
            None  # a line about SpaceWarp may follow it
        )

    def feed_message(
        self, text: str, pid: str | None, now: float, ts: float | None
    ) -> list[Sample]:
        if found := STATISTICS_LINE.search(text):
            second, name = _parse_stats(text[found.start() :]), f"pid-{pid}" if pid else "app"
            samples = self.flush()
            if name not in self._apps and len(self._apps) >= _MAX_APPS:
                del self._apps[min(self._apps, key=lambda other: self._apps[other].heard_at)]
            second.first = (
                name not in self._apps or now - self._apps[name].heard_at > _FORGOTTEN_AFTER_S
            )
            app = self._apps.setdefault(name, _QuestApp(now, ts))
            app.heard_at, app.ts, self._pending = now, ts, (name, second)
            return samples + self.tick(now)
        if self._pending and (found := _SPACEWARP_LINE.search(text)):
            self._pending[1].spacewarp = int(found[1]) > self._pending[1].fps
            return self.flush()
        return []

    def tick(self, now: float) -> list[Sample]:
        """An app that falls silent is paused, so that a headset put down raises no alert."""
        samples = []
        if self._pending and now - self._apps[self._pending[0]].heard_at >= _SPACEWARP_FOLLOWS_S:
            samples = self.flush()
        for name, app in list(self._apps.items()):
            if now - app.heard_at > _FORGOTTEN_AFTER_S:
                del self._apps[name]
            elif now - app.heard_at > _PAUSED_AFTER_S and not app.paused:
                app.paused = True
                samples.append(Sample(self._player, name, ts=app.ts, state="paused", duration_s=0))
        return samples

    def close(self) -> list[Sample]:
        samples, apps = self.flush(), self._apps
        self._apps = {}
        return samples + [
            Sample(self._player, name, ts=app.ts, state="ended", duration_s=0)
            for name, app in apps.items()
        ]

    def flush(self) -> list[Sample]:
        """Give the last second without waiting to hear of SpaceWarp."""
        if self._pending is None:
            return []
        (name, second), self._pending = self._pending, None
        app = self._apps[name]
        sample = second.sample(self._player, name, app.ts)
        if app.paused:
            app.paused, sample.flags = False, ("gap",)
        return [sample]


def _parse_stats(text: str) -> QuestFrameStats:
    values = dict(_STATISTIC.findall(text))
    rendered, _, refresh = values["FPS"].partition("/")  # logs of 2020 have no refresh rate
    fps = number_in_range(rendered, 0, 1000)
    if fps is None:
        raise SampleError("invalid", "not a number from 0 to 1000", "FPS")
    return QuestFrameStats(
        fps,
        number_in_range(refresh, 1, 1000),
        stale_run=number_in_range(values.get("Stale2/5/10/max", "").rpartition("/")[2], 0, 1e6),
        prediction_ms=number_in_range(values.get("Prd"), 0, 1e4),
        render_ms=number_in_range(values.get("App"), 0, 1e4),
    )
