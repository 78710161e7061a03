"""What the agent owes its subscribers: a `resolved` for each alert, a summary for each session.

The outbox records a debt in the transaction that stores the message which opens it, before that is
sent, and clears it with the message that closes it. So whenever the agent is killed, the next run
finds either the closing message or the debt. The history cannot promise that: it is another file.
"""

import hashlib
from typing import NamedTuple

from msgspec.json import encode
from msgspec.structs import replace

from ...alerts.alert import Alert
from ...estimate import Summary

RENEW_EVERY_SAMPLES = 60  # samples, after which a session's debt gets a fresher summary


class PendingCloseMessage(NamedTuple):
    key: int
    kind: str = ""  # these three are the message to send; without them, the debt is paid
    topic: str = ""
    payload: bytes = b""


def close_key(message: Alert | Summary) -> int:
    """A number, which SQLite needs no index for. A later session may have the same name."""
    # The history, which may tell of the same session, keeps times to the microsecond.
    which = message.id if isinstance(message, Alert) else round(message.started_ts, 6)
    named = encode([message.host, message.player, message.session, which])
    return int.from_bytes(hashlib.sha256(named).digest()[:8], signed=True)


def close_for_alert(alert: Alert, topic: str) -> PendingCloseMessage:
    if alert.status == "resolved":
        return PendingCloseMessage(close_key(alert))
    resolved = replace(alert, status="resolved", message="The agent restarted")
    return PendingCloseMessage(close_key(alert), "alert", topic, encode(resolved))


def close_for_session(so_far: Summary, topic: str) -> PendingCloseMessage:
    return PendingCloseMessage(close_key(so_far), "summary", topic, encode(so_far))
