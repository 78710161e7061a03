"""Saving other hosts' sessions, each exactly once.

A host's own record, copied over MQTT, is the authority. A session that was rebuilt from the host's
estimates and summary stands in for it until it comes, or for good if the host cannot send it.
"""

import time
from collections.abc import Mapping
from typing import Any, NamedTuple

from msgspec.structs import astuple

from ...estimate import Summary
from ...sessions.fleet import has_plausible_times
from ..sync.messages import HistoryCursor, HistoryPage
from . import records
from .records import PackedSession, SessionSnapshot
from .schema import HistoryGap
from .store import HistoryStore

_SAME_TIME_S = 0.001
_MAX_REDELIVERY_S = 600.0  # how far apart two arrivals of one summary may be
_PLAYER_STARTED = "coalesce(player_started, started - offset_s)"


class _MatchingSavedSession(NamedTuple):
    id: int
    is_copy: bool
    has_ended: bool
    apart_s: float  # how far its end is from that of the session that it matches


def save_rebuilt_sessions(store: HistoryStore, sessions: list[SessionSnapshot]) -> None:
    """Save each session, unless the file already has its end."""
    with store.transaction():
        for session in sessions:
            # A player whose clock starts at 0 may play two sessions that look the same.
            is_dated = not session.pack().offset_s
            matches = [
                match
                for match in _find_matching_saved_sessions(store, session)
                if is_dated or match.is_copy or match.apart_s <= _MAX_REDELIVERY_S
            ]
            if not any(match.has_ended for match in matches):
                key = matches[0].id if matches else _unused_remote_session_id(store, session.id)
                store.write_sessions(
                    [(session, _remote_session_columns(session, key, rebuilt=True))]
                )


def read_sync_cursor(store: HistoryStore, host: str) -> HistoryCursor:
    select = "SELECT history_id, copied_revision FROM hosts WHERE host = ?"
    return HistoryCursor(*store.db.execute(select, (host,)).fetchone() or ("", 0))


def record_unsynced_host(store: HistoryStore, host: str) -> None:
    """Record that a host which has never sent its history was online until now."""
    store.db.execute(
        """INSERT INTO hosts VALUES (?, '', 0, 0, NULL, ?)
            ON CONFLICT (host) DO UPDATE SET heard_ts = excluded.heard_ts""",
        (host, time.time()),
    )


def save_history_page(
    store: HistoryStore, host: str, page: HistoryPage, names: Mapping[str, str]
) -> tuple[int, int]:
    """Save a page of a host's history. Return the revision copied so far, before and after it.

    Any page may come twice, late or never. The cursor moves only over a page that continues it.
    `names` are for the players that the host has not named.
    """
    cursor = read_sync_cursor(store, host)
    before = cursor.revision if cursor.history_id == page.history_id else 0
    after = max(before, page.through) if page.after <= before else before
    gaps, now = list(page.gaps), time.time()
    sessions = [_validated_remote_session(packed, host) for packed in page.sessions]
    if None in sessions:
        gaps.append(HistoryGap("damaged", 0.0, now, None))
    with store.transaction():
        for session in filter(None, sessions):
            _save_copied_session(store, session, names)
        if after > before:
            store.replace_rows("gaps", [(host, *astuple(gap), 0) for gap in gaps])
        select = "SELECT complete_ts FROM hosts WHERE host = ?"
        (complete_ts,) = store.db.execute(select, (host,)).fetchone() or (None,)
        complete_ts = now if after >= page.latest else complete_ts
        row = host, page.history_id, after, page.latest, complete_ts, now
        store.replace_rows("hosts", [row])
    return before, after


def _validated_remote_session(packed: PackedSession, host: str) -> SessionSnapshot | None:
    """Return None if the session is garbled, absurd or another host's."""
    session = SessionSnapshot.from_packed(packed)
    if session is None or session.record.summary.host != host:  # the ACL vouches for the topic only
        return None
    return session if has_plausible_times(session.record.with_times_shifted(0.0).summary) else None


def _save_copied_session(
    store: HistoryStore, session: SessionSnapshot, names: Mapping[str, str]
) -> None:
    summary, revision = session.record.summary, session.pack().revision
    select = "SELECT id, revision FROM sessions WHERE origin_id = ? AND host = ?"
    key, saved_revision = store.db.execute(select, (session.id, summary.host)).fetchone() or (0, -1)
    if revision <= saved_revision:
        return
    rebuilt = [
        match for match in _find_matching_saved_sessions(store, session) if not match.is_copy
    ]
    if rebuilt and not key:
        if summary.state != "ended":  # the summary that was heard is newer than this copy
            return
        key = rebuilt[0].id
    key = key or _unused_remote_session_id(store, session.id)
    name = summary.name or names.get(summary.player)
    columns = _remote_session_columns(
        session, key, origin_id=session.id, revision=revision, name=name
    )
    store.write_sessions([(session, columns)])


def _find_matching_saved_sessions(
    store: HistoryStore, session: SessionSnapshot
) -> list[_MatchingSavedSession]:
    """Return the rows that may be the same session, the nearest in time first."""
    store.db.execute(f"CREATE INDEX IF NOT EXISTS by_player_start ON sessions ({_PLAYER_STARTED})")
    new = session.record.summary
    rows = store.db.execute(
        f"""SELECT id, origin_id NOT NULL, abs(ended - ?), record FROM sessions
            WHERE {_PLAYER_STARTED} BETWEEN ? AND ? AND host = ? AND player = ?
            AND coalesce(session, '') IN ('', ?) ORDER BY 3 LIMIT 16""",
        (
            new.ts + session.pack().offset_s,
            *(new.started_ts - _SAME_TIME_S, new.started_ts + _SAME_TIME_S),
            *(new.host, new.player, new.session),
        ),
    )
    return [
        _MatchingSavedSession(key, is_copy, old.summary.state == "ended", apart_s)
        for key, is_copy, apart_s, data in rows.fetchall()
        if (old := records.unpack_session_record(data)) and _is_same_session(old.summary, new)
    ]


def _is_same_session(old: Summary, new: Summary) -> bool:
    """A host that was killed may sum a session up twice, as it was at two moments."""
    was_cut_short = "stopped" in (old.reason, new.reason)
    return old.session == new.session and (was_cut_short or abs(old.ts - new.ts) < _SAME_TIME_S)


def _unused_remote_session_id(store: HistoryStore, wanted: int) -> int:
    """Other hosts' sessions get odd ids, so that one of this host's can never replace them."""
    key = wanted | 1
    while store.db.execute("SELECT 1 FROM sessions WHERE id = ?", (key,)).fetchone():
        key += 2
    return key


def _remote_session_columns(session: SessionSnapshot, key: int, **more: Any) -> dict[str, Any]:
    return {"id": key, "player_started": session.record.summary.started_ts, **more}
