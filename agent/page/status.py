"""The colour and the word of a player's badge, which follow the worst thing that is true now."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Literal

from msgspec import Struct

from ..alerts.active_alert import ActiveAlert
from ..alerts.alert import FAULT_BY_RULE
from ..estimate import Estimate

_RULES_WITHOUT_PICTURE = ("disconnected", "silent", "stuck")  # the last MOS says nothing of these
_FROZEN_MISSED_RATIO = 0.95
_CHOPPY_MISSED_RATIO = 0.15
_GOOD_MOS = 3.5  # the lowest that the page shows in green


class PlayerUrgency(IntEnum):
    """The order of the live list. Within each step, the lowest MOS comes first."""

    NO_PICTURE = 0
    FROZEN = 1
    PLAYBACK_ALERT = 2
    DEVICE_ALERT = 3
    RECOVERING = 4
    UNREACHABLE = 5
    PLAYING = 6
    PAUSED = 7
    ENDED = 8


class PlayerStatus(Struct, frozen=True, gc=False):
    """`alarm` is red, `warning` amber and `idle` grey. With `graded`, the MOS decides."""

    urgency: PlayerUrgency
    severity: Literal["alarm", "warning", "idle", "graded"]
    word: str = ""
    shows_mos: bool = True


def player_status(last: Estimate, state: str, alerts: Sequence[ActiveAlert]) -> PlayerStatus:
    """`state` is the estimate's, or `lost`, `offline` or `unheard`. `alerts` go worst first."""
    if state == "lost":
        return PlayerStatus(PlayerUrgency.NO_PICTURE, "alarm", state, shows_mos=False)
    if state in ("offline", "unheard"):
        urgency = PlayerUrgency.ENDED if last.state == "ended" else PlayerUrgency.UNREACHABLE
        return PlayerStatus(urgency, "idle", state, shows_mos=False)
    statuses = [_status_of_alert(alert, last) for alert in alerts]
    if state != "playing" and state != "stalled":  # the viewer does not see the recovery
        statuses = [status for status in statuses if status.urgency != PlayerUrgency.RECOVERING]
    return min([*statuses, _status_of_playback(last)], key=lambda status: status.urgency)


def _status_of_alert(alert: ActiveAlert, last: Estimate) -> PlayerStatus:
    if alert.recovering:
        return PlayerStatus(PlayerUrgency.RECOVERING, "warning", "recovering")
    if FAULT_BY_RULE[alert.rule] != "playback":
        return PlayerStatus(PlayerUrgency.DEVICE_ALERT, "warning", alert.rule)
    if alert.rule in _RULES_WITHOUT_PICTURE:
        return PlayerStatus(
            PlayerUrgency.NO_PICTURE, "alarm", alert.rule, alert.session != last.session
        )
    urgency = PlayerUrgency.FROZEN if alert.rule == "stalled" else PlayerUrgency.PLAYBACK_ALERT
    return PlayerStatus(urgency, "alarm", alert.rule)


def _status_of_playback(last: Estimate) -> PlayerStatus:
    """The MOS is a rolling mean and alerts wait before they fire, so both lag behind this."""
    if last.state == "ended" or last.state == "paused":
        return PlayerStatus(PlayerUrgency[last.state.upper()], "idle", last.state)
    if last.state == "starting" or last.state == "seeking":
        return PlayerStatus(PlayerUrgency.PLAYING, "idle", last.state)
    missed_ratio = last.missed_ratio or 0.0
    is_frozen = last.state == "stalled" or last.frozen_s or last.waiting_s
    if is_frozen or last.fps == 0 or missed_ratio >= _FROZEN_MISSED_RATIO:
        return PlayerStatus(PlayerUrgency.FROZEN, "alarm", "frozen", shows_mos=last.played_s > 0)
    if missed_ratio >= _CHOPPY_MISSED_RATIO:
        return PlayerStatus(PlayerUrgency.PLAYING, "warning", "choppy")
    if (last.video_mos or 5.0) < _GOOD_MOS <= (last.mos or 0.0):
        return PlayerStatus(PlayerUrgency.PLAYING, "warning", "falling")
    return PlayerStatus(PlayerUrgency.PLAYING, "graded")
