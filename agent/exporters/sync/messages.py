"""The messages between a fleet agent and a host, as JSON. Fields are added, never changed."""

from typing import Annotated, TypeAlias

from msgspec import Meta, Struct

from ...alerts.alert import Alert
from ...estimate import Estimate
from ..history.records import PackedSession, Revision
from ..history.schema import HistoryGap

VERSION = 1
MAX_PAGE_BYTES = 64_000  # managed brokers take messages of 128 KB

Version: TypeAlias = Annotated[int, Meta(le=VERSION)]


class HistoryCursor(Struct):
    """How far a host's history has been copied."""

    history_id: str
    revision: Revision


class SyncRequest(Struct, tag="sync-request"):
    """From a fleet agent to a host."""

    v: Version
    known_alerts: list[str]  # the ids that it takes to be firing
    cursor: HistoryCursor | None  # None if it keeps no history
    max_bytes: int = MAX_PAGE_BYTES  # of a page, which always has room for one session


class FiringAlerts(Struct, tag="sync-alerts"):
    """From a host: which of its alerts are firing now."""

    v: Version
    ids: list[str]
    alerts: list[Alert]  # some or all of those that the fleet agent did not know
    estimates: list[Estimate]  # the latest of those alerts' players
    has_history: bool


class HistoryPage(Struct, tag="sync-history"):
    """From a host: every session whose revision is over `after`, and up to `through`."""

    v: Version
    history_id: str
    after: Revision
    through: Revision
    latest: Revision
    sessions: list[PackedSession]
    gaps: list[HistoryGap]  # sessions of those revisions or later that the host no longer has
