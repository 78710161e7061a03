"""Sessions that the history could not take before a stop. They wait in files beside it."""

import logging
import secrets
from pathlib import Path

import msgspec
from msgspec import Struct

from ... import files
from . import remote_sessions
from .records import PackedSession, SessionSnapshot
from .schema import HistoryGap
from .store import HistoryStore

log = logging.getLogger(__name__)

VERSION = 1


class _UnsavedSessionsFile(Struct):
    v: int
    sessions: list[PackedSession]
    dropped: HistoryGap | None  # the sessions that there was no room for in memory either


def unsaved_session_files(history: Path) -> list[Path]:
    return sorted(history.parent.glob(f"{history.name}.unsaved-*.json"))


def write_unsaved_sessions(
    history: Path, sessions: list[SessionSnapshot], dropped: HistoryGap | None
) -> None:
    """Save the sessions for the next agent that can write the history, or log their loss."""
    path = Path(f"{history}.unsaved-{secrets.token_hex(4)}.json")
    content = _UnsavedSessionsFile(VERSION, [session.pack() for session in sessions], dropped)
    try:
        files.write_atomically(path, msgspec.json.encode(content), private=True)
    except OSError as error:
        count = len(sessions) + ((dropped.sessions or 0) if dropped else 0)
        message = "%d sessions are lost: neither the history nor %s could be written: %s"
        log.error(message, count, path, error.strerror)
    else:
        message = "%d sessions wait in %s, and the next start adds them to the history"
        log.warning(message, len(sessions), path)


def restore_unsaved_sessions(history: Path, store: HistoryStore) -> None:
    """Add the waiting sessions to the history, and delete their files."""
    for path in unsaved_session_files(history):
        try:
            content = msgspec.json.decode(path.read_bytes(), type=_UnsavedSessionsFile)
            if content.v > VERSION:
                raise ValueError("a newer vrqoe wrote it")
        except (OSError, ValueError, msgspec.DecodeError) as error:
            log.error("cannot add the sessions in %s to the history: %s", path, error)
            continue
        sessions = list(filter(None, map(SessionSnapshot.from_packed, content.sessions)))
        store.save([session for session in sessions if not session.rebuilt])
        remote_sessions.save_rebuilt_sessions(
            store, [session for session in sessions if session.rebuilt]
        )
        if content.dropped:
            store.record_lost_sessions(content.dropped)
        path.unlink()
        log.info("added %d sessions to the history from %s", len(sessions), path)
