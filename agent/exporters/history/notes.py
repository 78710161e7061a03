"""Sentences that say what an answer from the history is known to leave out."""

import math
import time

from . import unsaved
from .query import HistoryQuery, format_time
from .reading import HistoryReader
from .schema import HistoryGap
from .store import read_history_state

_CONFIRMED_FOR_S = 120.0  # a host is asked more often than this
_MAX_LISTED = 10
_BEHIND = "The record of {} is incomplete: it has not all been copied yet."
_SILENT = "There is no word from {}, so any later sessions there are missing."
_ONLY_HEARD = (
    "The record of {} may be incomplete, because it rests on the messages that the broker passed "
    "on. A host sends its own record if it is online, runs this release with its history on, and "
    "the broker's ACL allows it."
)
_WHY_MISSING = {
    "expired": "deleted as older than history.days",
    "size": "deleted to keep the file within history.size_mb",
    "damaged": "lost to damage in the file",
    "dropped": "lost while the file could not be written",
}


def missing_data_notes(
    reader: HistoryReader, query: HistoryQuery, alerts_omitted: int = 0
) -> list[str]:
    """Call it after reading the answer, since it also tells of the records that were garbled."""
    notes = [
        *_history_start_notes(reader, query),
        *_missing_session_notes(reader, query),
        *_incomplete_host_notes(reader, query),
    ]
    notes += _unknown_label_notes(reader, query)
    if reader.unreadable:
        notes.append(
            f"{_session_count_text(len(reader.unreadable))} garbled in the file, and left out."
        )
    if alerts_omitted:
        notes.append(f"The earliest {alerts_omitted} alerts of long sessions were not kept.")
    notes += [
        f"The sessions in {path.name} are left out until an agent adds them at its next start."
        for path in unsaved.unsaved_session_files(reader.path)
    ]
    return notes


def _history_start_notes(reader: HistoryReader, query: HistoryQuery) -> list[str]:
    if not math.isfinite(query.since):
        return []
    state = reader.run_with_connection(read_history_state, None)
    starts = reader.query_rows("SELECT started FROM sessions ORDER BY ended LIMIT 1")
    starts += reader.query_rows("SELECT min(since) FROM gaps")
    began_ts = min([state.began_ts if state else math.inf, *(ts for (ts,) in starts if ts)])
    if not query.since < began_ts < math.inf:
        return []
    return [f"The history begins at {format_time(began_ts)}; nothing earlier was kept."]


def _missing_session_notes(reader: HistoryReader, query: HistoryQuery) -> list[str]:
    wanted_host, notes = dict(query.only).get("host"), []
    select = """SELECT host, reason, since, until, sessions FROM gaps
        WHERE until >= ? AND since < ? ORDER BY host, reason"""
    for host, *cells in reader.query_rows(select, (query.since, query.until)):
        gap, why = HistoryGap(*cells), _WHY_MISSING.get(cells[0], "lost")
        when = f"up to {format_time(gap.until)}"
        if gap.since > 0:
            when = f"from {format_time(gap.since)} to {format_time(gap.until)}"
        if not host:
            notes.append(
                f"This answer may be incomplete: {_session_count_text(gap.sessions)} {why}, {when}."
            )
        elif wanted_host in (None, host):
            notes.append(
                f"The record of {host} is incomplete: sessions {when} were {why} on that host "
                "before they could be copied."
            )
    return notes


def _incomplete_host_notes(reader: HistoryReader, query: HistoryQuery) -> list[str]:
    """Tell of the hosts whose own records a fleet agent does not have in full."""
    where, values = HistoryQuery(query.since, query.until).sql_condition()
    select = f"SELECT DISTINCT host FROM session_rows AS s WHERE rebuilt AND {where}"
    only_heard = {host for (host,) in reader.query_rows(select, values)}
    behind, silent = [], {}
    select = """SELECT host, history_id, copied_revision < latest_revision, complete_ts, heard_ts
        FROM hosts"""
    for host, history_id, is_behind, complete_ts, heard_ts in reader.query_rows(select):
        if not history_id:
            if heard_ts + _CONFIRMED_FOR_S >= query.since:
                only_heard.add(host)
        elif is_behind or complete_ts is None:
            behind.append(host)
        elif complete_ts < min(query.until, time.time() - _CONFIRMED_FOR_S):
            silent[host] = f"{host} (since {format_time(complete_ts)})"
    wanted_host, notes = dict(query.only).get("host"), []
    for hosts, sentence in ((behind, _BEHIND), (silent, _SILENT), (only_heard, _ONLY_HEARD)):
        if wanted := sorted(host for host in hosts if wanted_host in (None, host)):
            names = [silent[host] for host in wanted] if hosts is silent else wanted
            notes.append(sentence.format(_join_names_up_to_limit(names)))
    return notes


def _unknown_label_notes(reader: HistoryReader, query: HistoryQuery) -> list[str]:
    """Tell of the labels to group by that no matching session has, which is mostly a typo."""
    known = reader.label_names(query) if query.group_by_labels else []
    others = f"; they have {_join_names_up_to_limit(sorted(known))}" if known else ""
    missing = [name for name in query.group_by_labels if name not in known]
    return [f"None of these sessions has the label {name!r}{others}." for name in missing]


def _join_names_up_to_limit(names: list[str]) -> str:
    others = len(names) - _MAX_LISTED
    return ", ".join(names[:_MAX_LISTED]) + (f" and {others} more" if others > 0 else "")


def _session_count_text(count: int | None) -> str:
    if count == 1:
        return "1 session was"
    return "an unknown number of sessions were" if count is None else f"{count:,} sessions were"
