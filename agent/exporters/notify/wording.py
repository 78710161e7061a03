"""The text of a message: who it is about, what is wrong, and what to do."""

import re

from ...alerts.rules import RULES
from ...config.settings import Config
from ...logs import escape_unprintable
from .delivery import Notification
from .faults import Fault

MAX_NAMES_IN_A_LINE = 25
_OFFLINE_ADVICE = "Check that the computer is on, that it has a network, and that vrqoe runs."
_ENDINGS = {
    "paused": "paused",
    "ended": "session ended",
    "dismissed": "dismissed",
    "expired": "did not come back",
}
_RECOVERED = "back to normal"

# Chat services find mentions, links and emphasis even in plain text, and each escapes them in its
# own way or not at all. So these characters become others that look alike.
_LOOKALIKES = str.maketrans("@<>*`~[]|", "＠‹›∗ˋ∼⟮⟯∣")
_EMPHASIS_OR_LINK = re.compile(r"(?<![^\W_])_|_(?![^\W_])|:(?=//)")


def without_markup(text: str) -> str:
    text = escape_unprintable(text).translate(_LOOKALIKES)
    return _EMPHASIS_OR_LINK.sub(lambda found: "ˍ" if found[0] == "_" else "꞉", text)


def compose_notification(faults: list[Fault], ended: bool, config: Config) -> Notification:
    """Word one message for these faults, which all began or all ended."""
    described = [
        _describe_fault_end(fault) if ended else _describe_fault_start(fault) for fault in faults
    ]
    names = [_player_or_host_name(fault, config) for fault in faults]
    if len(faults) == 1:
        heading, detail, advice = described[0]
        title, lines = f"{names[0]}: {heading}", [f"{names[0]}: {detail}", advice]
    else:
        title = f"{len(faults)} faults have {'ended' if ended else 'begun'}"
        alike: dict[tuple[str, str], list[str]] = {}
        for name, (heading, _, advice) in zip(names, described, strict=True):
            alike.setdefault((heading, advice), []).append(name)
        lines = [
            f"{_join_names_up_to_limit(who)}: {what}. {advice}"
            for (what, advice), who in alike.items()
        ]
    body = "\n".join(without_markup(line.strip()) for line in lines if line)
    if all(heading == _RECOVERED for heading, *_ in described):
        return Notification(without_markup(title), body, "success")
    return Notification(without_markup(title), body, "info" if ended else "warning")


def _player_or_host_name(fault: Fault, config: Config) -> str:
    if fault.player is None:
        return f"Host {fault.host}"
    name = config.names.get(fault.player) or fault.last_firing[0].name or fault.player
    return name if fault.host == config.host else f"{name} on {fault.host}"


def _describe_fault_start(fault: Fault) -> tuple[str, str, str]:
    """Return a heading, a sentence and advice, from the alert that explains the others."""
    if (alert := fault.announced_alert) is None:
        return "offline", "It has gone offline, so its players are not watched.", _OFFLINE_ADVICE
    playing = f", in {alert.content}" if alert.content else ""
    return RULES[alert.rule].title.lower(), f"{alert.message}{playing}.", alert.advice or ""


def _describe_fault_end(fault: Fault) -> tuple[str, str, str]:
    alert = fault.last_resolved
    if alert is None:
        return _RECOVERED, "It is online again.", ""
    # A host on release 2cd8bbe gives no reason, so its alert may have ended with its session.
    heading = _ENDINGS.get(alert.reason, _RECOVERED) if alert.reason else "alert closed"
    if heading == _RECOVERED and fault.others_at_end:
        others = ", ".join(RULES[other.rule].title.lower() for other in fault.others_at_end)
        return "one fault is over", f"{alert.message}.", f"Still open: {others}."
    return heading, f"{alert.message}.", ""


def _join_names_up_to_limit(names: list[str]) -> str:
    more = len(names) - MAX_NAMES_IN_A_LINE
    return ", ".join(names[:MAX_NAMES_IN_A_LINE]) + (f" and {more} more" if more > 0 else "")
