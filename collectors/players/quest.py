"""Turn the `VrApi` log messages of one Quest headset into samples. The caller supplies the time."""

import math
import re
from collections import deque
from dataclasses import dataclass, field
from statistics import fmean

from msgspec.structs import replace

from .. import limits
from ..errors import SampleError
from ..sample import Device, Sample, State
from .quest_frames import QuestAppSampler, QuestFrameStats
from .readings import number_in_range

STATISTICS_LINE = re.compile(r"\bFPS=[^,\s]{0,20},(?:[^,]{1,40},){0,8}? ?Prd=")
PAUSED_AFTER_S = 5.0  # of silence: the app is in the background, or the headset sleeps

_STATISTIC = re.compile(r"(?:^|, ?)(FPS|Prd|App|Stale|Stale2/5/10/max|PLS|Temp)=([\d./]*)")
_SPACEWARP_LINE = re.compile(r"\bASW=(\d{1,4}), ?Type=(\w*)")
_SPACEWARP_FOLLOWS_S = 0.15
_FORGOTTEN_AFTER_S = 60.0
_CONCURRENT_WITHIN_S = 0.9  # each process logs once a second
_SYSTEM_PACKAGES = ("com.oculus.vrshell", "com.oculus.shellenv", "com.oculus.guardian")
_IDLE_RENDER_MS = 1.0
_SIMILAR_SHOWN_RATIO = 0.05
_COMPARED_SECONDS = 10
_MAX_APPS = 64


@dataclass
class _QuestApp:
    """One process that logs statistics."""

    sampler: QuestAppSampler
    recent: deque[QuestFrameStats] = field(default_factory=lambda: deque(maxlen=_COMPARED_SECONDS))
    heard_at: float = 0.0
    ts: float | None = None
    package: str | None = None
    is_pending: bool = False  # its last second is not sent yet: a line on SpaceWarp may follow
    last_state: State | None = None  # that was sent; None while it has no open session
    is_quiet: bool = False

    @property
    def shown_ratio(self) -> float:
        return fmean(stats.shown_ratio for stats in self.recent)

    @property
    def render_ms(self) -> float:
        return max(stats.render_ms or 0.0 for stats in self.recent)

    def is_system_menu_over(self, other: "_QuestApp") -> bool:
        """Whether this process only draws the system's menus while `other` is in view.

        Where no name tells, the system's shell is the process that keeps up with little GPU time.
        """
        if abs(other.heard_at - self.heard_at) > _CONCURRENT_WITHIN_S:
            return False
        is_system = self.package in _SYSTEM_PACKAGES
        if is_system != (other.package in _SYSTEM_PACKAGES):
            return is_system
        lead, is_idle = self.shown_ratio - other.shown_ratio, self.render_ms < _IDLE_RENDER_MS
        if abs(lead) > _SIMILAR_SHOWN_RATIO:
            return lead > 0 and (is_idle or other.render_ms > self.render_ms)
        return other.render_ms > self.render_ms * (1 if is_idle else 2)


class QuestSampler:
    """Keeps a session for each process that logs statistics and is in view.

    Every `now` is in seconds, on one clock that does not step.
    """

    def __init__(self, player: str) -> None:
        self._player = player
        self._apps: dict[str, _QuestApp] = {}  # by session
        self._device = Device()

    def feed_message(
        self,
        text: str,
        pid: str | None,
        now: float,
        ts: float | None = None,
        package: str | None = None,
    ) -> list[Sample]:
        """Take any log message. Those that are not VrApi's statistics are ignored."""
        session = f"pid-{pid}" if pid else "app"
        app = self._apps.get(session)
        if found := STATISTICS_LINE.search(text):
            values = dict(_STATISTIC.findall(text[found.start() :]))
            stats = _parse_vrapi_stats(values)
            samples = self._release_due_samples(now) + self._release_pending_sample(session)
            app = self._find_or_add_app(session, now)
            app.recent.append(stats)
            app.heard_at, app.ts, app.is_pending = now, ts, True
            app.package = package[: limits.NAME_LENGTH] if package else app.package
            self._record_thermal_state(values)
            return samples
        if app and app.is_pending and (found := _SPACEWARP_LINE.search(text)):
            # Any other type is the system's answer to an app that cannot keep up.
            stats = app.recent[-1]
            stats.app_spacewarp = found[2] == "App" and int(found[1]) > stats.rendered_fps
            return self._release_pending_sample(session)
        return []

    def set_device(self, device: Device) -> None:
        """Take what adb says of the headset. Only the log says whether it is throttled."""
        temperature_c = device.temperature_c or self._device.temperature_c
        self._device = replace(
            device, temperature_c=temperature_c, throttled=self._device.throttled
        )

    def flush_due_samples(self, now: float) -> list[Sample]:
        """Send what is due. A silent app is paused, so that a headset put down raises no alert."""
        samples = self._release_due_samples(now)
        for session, app in list(self._apps.items()):
            silent_s = now - app.heard_at
            if silent_s > PAUSED_AFTER_S and not app.is_quiet:
                app.is_quiet = True
                samples += [self._state_change_sample(app, "paused")] if app.last_state else []
            if silent_s > _FORGOTTEN_AFTER_S:
                del self._apps[session]
        return samples

    def flush(self) -> list[Sample]:
        """Send each app's last second without waiting for a line on SpaceWarp."""
        return self._release_due_samples(math.inf)

    def close(self, lost_if_heard_after: float | None = None) -> list[Sample]:
        """End every session. One that was in play after the given time ends as disconnected."""
        samples = self.flush()
        for app in self._apps.values():
            if app.last_state:
                is_lost = lost_if_heard_after is not None and app.heard_at > lost_if_heard_after
                samples.append(self._state_change_sample(app, "ended"))
                if is_lost and app.last_state != "paused":
                    samples[-1].flags += ("disconnected",)
        self._apps = {}
        return samples

    def _find_or_add_app(self, session: str, now: float) -> _QuestApp:
        app = self._apps.get(session)
        if app is None or now - app.heard_at > _FORGOTTEN_AFTER_S:
            if app is None and len(self._apps) >= _MAX_APPS:
                del self._apps[min(self._apps, key=lambda other: self._apps[other].heard_at)]
            app = self._apps[session] = _QuestApp(QuestAppSampler(self._player, session))
        elif now - app.heard_at > PAUSED_AFTER_S or app.is_quiet:
            app.sampler.record_time_gap()
        else:
            return app
        # An app wakes when the headset is put on, which adb may not be asked about for a while.
        if app.is_quiet and self._device.worn is False:
            self._device = replace(self._device, worn=None)
        app.is_quiet = False
        return app

    def _release_due_samples(self, now: float) -> list[Sample]:
        """Return the pending seconds that no line on SpaceWarp has followed in time."""
        due = [
            name for name, app in self._apps.items() if now - app.heard_at >= _SPACEWARP_FOLLOWS_S
        ]
        return [sample for session in due for sample in self._release_pending_sample(session)]

    def _release_pending_sample(self, session: str) -> list[Sample]:
        """Return the sample of an app's pending second, or its end if it is no longer in view."""
        app = self._apps.get(session)
        if app is None or not app.is_pending:
            return []
        app.is_pending = False
        sample = app.sampler.sample_for_second(app.recent[-1])
        if any(app.is_system_menu_over(other) for other in self._apps.values() if other is not app):
            was_open, app.last_state = app.last_state, None
            return [self._state_change_sample(app, "ended")] if was_open else []
        if self._device.worn is False:
            sample.state, sample.stall_s, sample.remote = "paused", None, None
        sample.ts, sample.content, sample.device = (
            app.ts,
            app.package,
            self._device_state_if_known(),
        )
        app.last_state = sample.state
        return [sample]

    def _state_change_sample(self, app: _QuestApp, state: State) -> Sample:
        return replace(
            app.sampler.state_change_sample(state), ts=app.ts, device=self._device_state_if_known()
        )

    def _device_state_if_known(self) -> Device | None:
        return None if self._device == Device() else self._device

    def _record_thermal_state(self, values: dict[str, str]) -> None:
        power_level = number_in_range(values.get("PLS"), 0, 9)
        temperature_c = number_in_range(values.get("Temp"), 1, 150)  # 0 is unknown
        self._device = replace(
            self._device,
            throttled=None if power_level is None else power_level > 0,
            temperature_c=temperature_c or self._device.temperature_c,
        )


def _parse_vrapi_stats(values: dict[str, str]) -> QuestFrameStats:
    rendered, _, refresh = values.get("FPS", "").partition("/")  # logs of 2020 have no refresh rate
    fps = number_in_range(rendered, 0, 1000)
    if fps is None:
        raise SampleError("invalid", "not a number from 0 to 1000", "FPS")
    *_, long_runs, longest_run = ["", *values.get("Stale2/5/10/max", "").split("/")]
    return QuestFrameStats(
        fps,
        number_in_range(refresh, 1, 1000),
        stale_count=number_in_range(values.get("Stale"), 0, 1e6),
        stale_run=number_in_range(longest_run, 0, 1e6),
        prediction_ms=number_in_range(values.get("Prd"), 0, 1e4),
        render_ms=number_in_range(values.get("App"), 0, 1e4),
        long_run_count=int(number_in_range(long_runs, 0, 100) or 0),
    )
