"""The fuzzer's targets for what agents send each other, and for questions put to the history."""

import contextlib
import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl

import msgspec

from vrqoe.agent.config.settings import Config
from vrqoe.agent.exporters.history import records
from vrqoe.agent.exporters.history.changes import history_page_after_cursor
from vrqoe.agent.exporters.history.incidents import find_incidents
from vrqoe.agent.exporters.history.query import HistoryQuery
from vrqoe.agent.exporters.history.ranking import rank_sessions
from vrqoe.agent.exporters.history.reading import HistoryReader
from vrqoe.agent.exporters.history.remote_sessions import save_history_page
from vrqoe.agent.exporters.history.store import HistoryStore
from vrqoe.agent.exporters.sync.messages import FiringAlerts, HistoryPage, SyncRequest
from vrqoe.agent.page.player_list import LivePlayerList
from vrqoe.agent.sessions.fleet import Fleet
from vrqoe.collectors.errors import InputError

_HOST = "rig"
_FLEET_CONFIG = Config(host_id="desk")
_MOMENT = {"v": 1, "host": _HOST, "player": "hmd", "session": "s", "ts": 1700000060.5, "mos": 2.5}
_LOSS = dict.fromkeys(("resolution", "frame_rate", "viewport", "switching", "decoding"), 0.1) | {
    "coding": 0.5,
    "stalling": 1.5,
    "startup": 0.0,
}
_ESTIMATE = _MOMENT | {
    "seq": 60,
    "state": "playing",
    "format": "360",
    "video_mos": 4.0,
    "session_mos": 3.1,
    "model": "unified",
    "loss": _LOSS,
    "scores": {"unified": 2.5},
    "stall_count": 1,
    "stall_s": 4.0,
    "startup_s": 0.5,
    "played_s": 56.0,
    "flags": [],
    "content": "park",
    "labels": {"room": "a"},
    "fps": 30.0,
    "device": {"battery_ratio": 0.5},
}
_SUMMARY = _ESTIMATE | {
    "state": "ended",
    "reason": "ended",
    "started_ts": 1700000000.0,
    "samples": 61,
    "min_mos": 2.1,
    "max_mos": 4.2,
    "stall_ratio": 0.07,
    "alerts": 1,
    "mean_loss": _LOSS,
}
_ALERT = _MOMENT | {
    "id": "a1",
    "rule": "stalled",
    "status": "firing",
    "cause": "stalling",
    "message": "Frozen for 4.0 s",
}
_TITLE = {"content": "park", "mos": 3.1, "watched_s": 30, "stall_s": 2, "losses": {"coding": 0.5}}
_SESSION = {
    "id": 8,
    "revision": 5,
    "offset_s": 0.5,
    "age_s": 3,
    "record": {"summary": _SUMMARY, "alerts": [[1700000050, _ALERT]], "lowest_mos": {"a1": 2.1}},
    "curve": "AAAA",
    "titles": [_TITLE, _TITLE | {"content": "sea", "alerts": 1}],
}
_PAGE = {"v": 1, "history_id": "h", "after": 0, "through": 5, "latest": 9, "sessions": [_SESSION]}
_GAP = {"reason": "size", "since": 1600000000, "until": 1600000900, "sessions": 4}
_FIRING = {"v": 1, "ids": ["a1"], "alerts": [_ALERT], "estimates": [_ESTIMATE], "has_history": True}

MESSAGES = [json.dumps(message) for message in (_ESTIMATE, _ALERT, _SUMMARY)]
FIRING_ALERTS = [json.dumps(_FIRING)]
HISTORY_PAGES = [json.dumps(_PAGE | {"gaps": [_GAP]})]
REQUESTS = [
    json.dumps(
        {"v": 1, "known_alerts": ["a1"], "cursor": {"history_id": "h", "revision": 3}}
        | {"max_bytes": 4000}
    )
]
QUERIES = [
    "since=7d&until=now&by=content&player=hmd&find=park",
    "since=1600000000&until=2026-03-14T18:00:00 01:00&by=labels.room,labels.seat&labels.room=a",
]


def fuzz_message(path: Path) -> int:
    """Publish it under each of the three topics of a player."""
    with _listed_fleet() as fleet:
        for kind in ("estimate", "alert", "summary"):
            fleet.receive_mqtt_message(f"vrqoe/{_HOST}/hmd/{kind}", path.read_bytes())
    return fleet.messages["accepted"] - 1  # the host's status is one


def fuzz_firing_alerts(path: Path) -> int:
    with _refusing_garbled():
        answer = msgspec.json.decode(path.read_bytes(), type=FiringAlerts)
    with _listed_fleet() as fleet:
        fleet.reconcile_firing_alerts(_HOST, answer.ids, answer.alerts, answer.estimates)
    return len(fleet.players)


def fuzz_history_page(path: Path) -> int:
    """Save the page in an empty history, and then read the history."""
    page = _packed_page(path.read_bytes())
    store, reader = _history_beside(path)
    try:
        save_history_page(store, _HOST, page, {})
        _ask(reader, HistoryQuery(by=("content",)))
        return len(reader.session_ids(HistoryQuery()))
    finally:
        for table in ("sessions", "curves", "parts", "gaps", "hosts"):
            store.db.execute(f"DELETE FROM {table}")


def fuzz_request(path: Path) -> int:
    with _refusing_garbled():
        request = msgspec.json.decode(path.read_bytes(), type=SyncRequest)
    if request.cursor is None:
        return 0
    page = history_page_after_cursor(
        _history_beside(path)[1], _HOST, request.cursor, request.max_bytes
    )
    return int(page is not None)


def fuzz_query(path: Path) -> int:
    words = dict(parse_qsl(path.read_bytes().decode(errors="replace"), keep_blank_values=True))
    query = HistoryQuery.from_parameters(words)
    _ask(_history_beside(path)[1], query._replace(by=query.by or ("player",)))
    return len(str(query))


@contextlib.contextmanager
def _refusing_garbled() -> Iterator[None]:
    """Refuse the messages that an agent skips."""
    try:
        yield
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(str(error)) from None


@contextlib.contextmanager
def _listed_fleet() -> Iterator[Fleet]:
    """Yield a fleet of one host, and afterwards list its players as the page does."""
    fleet = Fleet(_FLEET_CONFIG)
    players = LivePlayerList(10, fleet)
    fleet.receive_mqtt_message(f"vrqoe/{_HOST}/status", b"online")
    yield fleet
    msgspec.json.encode(players.table_rows())
    fleet.forget_stale_players_and_hosts()


def _packed_page(data: bytes) -> HistoryPage:
    """What is spoilt is a record's JSON, since a spoilt packed record only fails its checksum."""
    with _refusing_garbled():
        page = msgspec.json.decode(data, type=dict[str, Any])
        for session in msgspec.convert(page.get("sessions"), list[Any]):
            record = msgspec.convert(session, dict[str, Any]).get("record")
            session["record"] = records.pack_session_record(
                msgspec.convert(record, records.SessionRecord)
            )
        return msgspec.convert(page, HistoryPage)


def _ask(reader: HistoryReader, query: HistoryQuery) -> None:
    json.dumps(rank_sessions(reader, query), allow_nan=False)
    json.dumps(msgspec.to_builtins(find_incidents(reader, query)), allow_nan=False)


def _history_beside(path: Path) -> tuple[HistoryStore, HistoryReader]:
    file = path.with_name("history.db")
    return _open_store(file), HistoryReader(file)


@functools.cache
def _open_store(path: Path) -> HistoryStore:
    return HistoryStore(path, 10_000_000, "desk")
