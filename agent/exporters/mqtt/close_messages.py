"""The messages that must follow a kill: a `resolved` for each alert, a summary for each session.

The outbox records such a close message in the transaction that stores the firing alert or the
estimate, before that is sent, and cancels it when it stores the real one. So the next run always
finds one or the other. The history cannot promise that, because it is another file.
"""

import hashlib
from typing import NamedTuple

from msgspec.json import encode
from msgspec.structs import replace

from ...alerts.alert import Alert
from ...estimate import Summary

RENEW_EVERY_SAMPLES = 60  # then a session's close message gets a fresher summary


class PendingCloseMessage(NamedTuple):
    key: int
    kind: str = ""  # these three are the message; without them, it cancels the one with this key
    topic: str = ""
    payload: bytes = b""


def close_message_key(message: Alert | Summary) -> int:
    """Return a number that identifies the alert or session, even if a later one has its name."""
    # The history, which may announce the same session, keeps times to the microsecond.
    which = message.id if isinstance(message, Alert) else round(message.started_ts, 6)
    named = encode([message.host, message.player, message.session, which])
    return int.from_bytes(hashlib.sha256(named).digest()[:8], signed=True)


def close_message_for_alert(alert: Alert, topic: str) -> PendingCloseMessage:
    if alert.status == "resolved":
        return PendingCloseMessage(close_message_key(alert))
    resolved = replace(alert, status="resolved", message="The agent restarted", reason="ended")
    return PendingCloseMessage(close_message_key(alert), "alert", topic, encode(resolved))
