"""`ActiveAlert`: a firing alert in present figures, for this host's players and for others'."""

from collections.abc import Iterable
from typing import NamedTuple

from msgspec.structs import replace

from ..estimate import Cause, Estimate
from .alert import FAULT_BY_RULE, Alert, Rule
from .evidence import Evidence, freeze_end_evidence
from .rules import RULES
from .wording import describe_evidence, describe_fault


class ActiveAlert(NamedTuple):
    """What the page shows of an alert that is firing."""

    rule: Rule
    cause: Cause | None
    message: str
    session: str
    recovering: bool  # its cause has ended, and it is about to resolve
    advice: str

    def urgency_sort_key(self) -> tuple[bool, int]:
        """Return a sort key that puts first the alert that still holds and explains the others."""
        return self.recovering, RULES[self.rule].priority


def leading_alert_per_fault(alerts: Iterable[ActiveAlert]) -> list[ActiveAlert]:
    """Return the leading alert of each kind of fault, the most urgent first."""
    leading: dict[str, ActiveAlert] = {}
    for alert in sorted(alerts, key=ActiveAlert.urgency_sort_key):
        leading.setdefault(FAULT_BY_RULE[alert.rule], alert)
    return list(leading.values())


def remote_active_alerts(
    firing: Iterable[Alert], last: Estimate, unheard_s: float
) -> list[ActiveAlert]:
    """Return the alerts to show for a player of another host, of which only messages are known.

    `last` is the player's latest estimate or summary, and it arrived `unheard_s` ago.
    """
    return leading_alert_per_fault(_to_active_alert(alert, last, unheard_s) for alert in firing)


def _to_active_alert(alert: Alert, last: Estimate, unheard_s: float) -> ActiveAlert:
    """Return the alert with the latest estimate's figures in place of those at its firing."""
    advice = alert.advice or RULES[alert.rule].advice_for(alert.cause, last, alert.evidence)
    active = ActiveAlert(alert.rule, alert.cause, alert.message, alert.session, False, advice)
    if alert.session != last.session or last.state == "ended":
        return active
    has_thawed = alert.rule == "stalled" and not last.frozen_s
    if has_thawed and last.state == "playing" and last.stall_count > 1:
        return active._replace(message=describe_evidence([Evidence("repeated_freeze")]))
    if has_thawed or (last.state == "paused" and RULES[alert.rule].ends_on_pause):
        return active._replace(
            message=describe_evidence([freeze_end_evidence(last)]), recovering=True
        )
    try:
        return active._replace(message=_message_with_latest_figure(alert, last, unheard_s))
    except (LookupError, TypeError, ValueError, OverflowError):  # no evidence, or unknown evidence
        return active


def _message_with_latest_figure(alert: Alert, last: Estimate, unheard_s: float) -> str:
    what, *reasons = alert.evidence
    if what.subject in ("mos", "held_down_mos"):
        mos = describe_evidence([Evidence("mos", last.mos)])
        return f"{mos}. {describe_fault([Evidence('as_it_fired'), *reasons])}"
    silent_s = unheard_s + max(alert.ts - last.ts, 0)
    waiting_s = (last.waiting_s or 0) + silent_s
    figures = {
        "silence": silent_s,
        "starting": waiting_s,
        "seeking": waiting_s,
        "frozen": last.frozen_s,
        "battery": last.device and last.device.battery_ratio,
    }
    return describe_fault([replace(what, now=figures[what.subject]), *reasons])
