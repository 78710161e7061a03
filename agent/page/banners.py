"""The leading alert of another host's player, worked out from the messages that it sent."""

from collections.abc import Collection

from ..alerts.alert import Alert
from ..estimate import Estimate
from .page_data import AlertBanner


def banner(firing: Collection[Alert], last: Estimate, unheard_s: float) -> AlertBanner | None:
    if not firing:
        return None
    from ..alerts.evaluator import RULES_BY_PRIORITY
    from ..alerts.evidence import thawed  # these bring numba, which loads after the listeners open

    alert = min(firing, key=lambda alert: RULES_BY_PRIORITY.index(alert.rule))
    if alert.rule == "stalled" and alert.session == last.session and not last.frozen_s:
        return AlertBanner(alert.rule, alert.cause, thawed(last), alert.session, recovering=True)
    return AlertBanner(alert.rule, alert.cause, _sentence(alert, last, unheard_s), alert.session)


def _sentence(alert: Alert, last: Estimate, unheard_s: float) -> str:
    """With the figures that `last` gives, in place of those that it fired with."""
    if alert.session != last.session:
        return alert.message
    quiet_s = unheard_s + max(alert.ts - last.ts, 0)
    if alert.rule == "silent":
        return f"The player has sent nothing for {quiet_s:.0f} s"
    if alert.rule == "stuck" and last.state != "paused":
        doing = "seeking" if last.played_s else "starting"
        return f"The player has been {doing} for {(last.waiting_s or 0) + quiet_s:.0f} s"
    if alert.rule == "stalled":
        return f"Frozen for {last.frozen_s:.1f} s. As the alert fired: {alert.message}"
    if alert.rule in ("drop", "low") and last.mos:
        return f"MOS is {last.mos:.1f}. As the alert fired: {alert.message}"
    return alert.message
