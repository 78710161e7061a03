"""Reading sessions from the history's file, whether or not an agent is writing it."""

import contextlib
import os
import sqlite3
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from vrqoe.collectors.errors import InputError

from ...config.settings import Config
from ...estimate import CAUSES, Summary, is_failed_start
from . import records, schema
from .query import HistoryQuery
from .records import RankingFigures, SessionRecord
from .schema import FIGURE_COLUMNS, LOSS_COLUMNS, LOSS_STEPS, UnusableHistoryError, sql_id_list

Result = TypeVar("Result")

_SESSIONS_AT_ONCE = 250  # so that no reader keeps the write-ahead log from being reused

# Queries use these two views. They fill in from the record what a row of version 1 lacks.
_VIEWS = (
    f"""session_rows AS SELECT id, open, started, ended, host, player, rebuilt, content,
        coalesce(name, (SELECT name FROM names WHERE player = sessions.player)) AS name,
        watched_s, stall_s, alerts, {", ".join(LOSS_COLUMNS)},
        CASE WHEN watched_s THEN mos END AS mos,
        coalesce(session, from_record(record, 'session')) AS session,
        coalesce(labels, from_record(record, 'labels')) AS labels,
        coalesce(failed_starts, CASE WHEN watched_s THEN 0 ELSE from_record(record, 'failed') END)
        AS failed_starts FROM sessions""",
    f"""title_rows AS SELECT id, content, mos, watched_s, stall_s, alerts,
        {", ".join(LOSS_COLUMNS)},
        coalesce(failed_starts, alerts AND NOT watched_s) AS failed_starts FROM parts""",
)
_RECORDS = """SELECT id, offset_s, record, name,
    (SELECT json_group_array(content) FROM parts WHERE parts.id = sessions.id)
    FROM sessions WHERE id IN ({})"""


def history_path(config: Config) -> Path:
    return config.state_path / schema.FILE_NAME


class HistoryReader:
    """Reads for one answer, on any thread. It holds the file open only during each read.

    If the file proves to be damaged, `repair` is called once, and returns the path to go on with.
    `names` are what people call the players whose sessions were saved without a name.
    """

    def __init__(
        self,
        path: Path,
        repair: Callable[[], Path] | None = None,
        names: Mapping[str, str] | None = None,
    ) -> None:
        self.path, self._repair, self._names = path, repair, names or {}
        self.unreadable: set[int] = set()  # the sessions that were asked for, and are garbled

    def run_with_connection(
        self, function: Callable[[sqlite3.Connection], Result], if_empty: Result
    ) -> Result:
        """Return what `function` reads, or `if_empty` if nothing has been saved yet."""
        try:
            if not self.path.exists():
                return if_empty
            with contextlib.closing(self._connect()) as db:
                if not schema.check_schema_version(db):
                    return if_empty
                schema.create_upgraded_schema_views(db)
                db.create_function("from_record", 2, _field_from_packed_record, deterministic=True)
                db.execute("CREATE TEMP TABLE names (player TEXT PRIMARY KEY, name TEXT)")
                db.executemany("INSERT INTO names VALUES (?, ?)", self._names.items())
                for view in _VIEWS:
                    db.execute(f"CREATE TEMP VIEW {view}")
                return function(db)
        except (sqlite3.Error, UnusableHistoryError) as error:
            repair, self._repair = self._repair, None
            if repair is not None and schema.is_corruption_error(error):
                with contextlib.suppress(UnusableHistoryError, OSError, sqlite3.Error):
                    self.path = repair()
                return self.run_with_connection(function, if_empty)
            why = str(error) if os.access(self.path, os.R_OK) else "only its owner may read it"
            raise InputError(f"cannot read the history {self.path}: {why}") from None

    def query_rows(self, select: str, values: Sequence[object] = ()) -> list[Any]:
        return self.run_with_connection(lambda db: db.execute(select, values).fetchall(), [])

    def check_file_and_count_sessions(self) -> int:
        """Return how many sessions there are, or raise if any page of the file is damaged."""
        if self.query_rows("PRAGMA main.quick_check(1)") not in ([], [("ok",)]):
            raise InputError(f"{self.path} is damaged; the agent's next start repairs it")
        return len(self.session_ids(HistoryQuery()))

    def session_ids(self, query: HistoryQuery, order: str = "id", only: str = "1") -> list[int]:
        """Return the ids that match. `order` and `only` are SQL over the view `session_rows`."""
        where, values = query.sql_condition()
        ids = f"SELECT id FROM session_rows AS s WHERE {only} AND {where} ORDER BY {order}"
        # In one row, since each row waits for the interpreter's lock.
        found = self.query_rows(f"SELECT json_group_array(id) FROM ({ids})", values)
        return msgspec.json.decode(found[0][0], type=list[int]) if found else []

    def records(self, ids: Sequence[int]) -> Iterator[tuple[int, SessionRecord]]:
        """Yield each id with its record, by the host's clock, reading a few at a time."""
        for first in range(0, len(ids), _SESSIONS_AT_ONCE):
            batch = ids[first : first + _SESSIONS_AT_ONCE]
            rows = {
                key: cells for key, *cells in self.query_rows(_RECORDS.format(sql_id_list(batch)))
            }
            for key in filter(rows.__contains__, batch):
                offset_s, data, name, titles = rows[key]
                if (record := records.unpack_session_record(data)) is None:
                    self.unreadable.add(key)
                    continue
                summary = record.summary
                summary.name = name or self._names.get(summary.player)
                if titles != "[]" and not summary.contents:  # version 1 did not list them
                    summary.contents = tuple(filter(None, msgspec.json.decode(titles)))
                yield key, record.with_times_shifted(offset_s)

    def summaries(self, ids: Sequence[int]) -> Iterator[Summary]:
        return (record.summary for _, record in self.records(ids))

    def session_ids_worst_first(self, query: HistoryQuery) -> list[int]:
        """Return all that match, worst first. To show no picture is worse than any picture."""
        return self.session_ids(query, "coalesce(mos, 6 * NOT (alerts OR failed_starts)), id")

    def label_names(self, query: HistoryQuery) -> list[str]:
        """Return the names of the labels that the matching sessions have."""
        where, values = query.sql_condition()
        sets = f"SELECT DISTINCT labels FROM session_rows AS s WHERE {where}"
        select = f"SELECT DISTINCT label.key FROM ({sets}) AS sets, json_each(sets.labels) AS label"
        return [name for (name,) in self.query_rows(select, values)]

    def session_curve(self, key: int, last_ts: float) -> dict[str, list[Any]]:
        """Return a session's curve, which is empty if it has made room for others."""
        found = self.query_rows("SELECT curve FROM curves WHERE id = ?", (key,))
        return records.unpack_curve(found[0][0] if found else None, last_ts)

    def title_figures(self, key: int) -> list[RankingFigures]:
        """Return the figures of each title, if the session played several."""
        return self.run_with_connection(lambda db: read_title_figures(db, [key]).get(key, []), [])

    def _connect(self) -> sqlite3.Connection:
        # SQLite would make its log's files, which it cannot in a folder that is read-only.
        at_rest = not (os.access(self.path.parent, os.W_OK) or Path(f"{self.path}-wal").exists())
        address = f"{self.path.absolute().as_uri()}?mode=ro{'&immutable=1' * at_rest}"
        return sqlite3.connect(address, uri=True, isolation_level=None)


def read_title_figures(
    db: sqlite3.Connection, ids: Sequence[int]
) -> dict[int, list[RankingFigures]]:
    titles: dict[int, list[RankingFigures]] = {}
    select = (
        f"SELECT id, {', '.join(FIGURE_COLUMNS)} FROM title_rows WHERE id IN ({sql_id_list(ids)})"
    )
    for key, *cells in db.execute(select).fetchall():
        figures = RankingFigures(*cells[: -len(CAUSES)])
        steps = zip(CAUSES, cells[-len(CAUSES) :], strict=True)
        figures.losses = {cause: count / LOSS_STEPS for cause, count in steps if count}
        titles.setdefault(key, []).append(figures)
    return titles


def _field_from_packed_record(data: bytes, what: str) -> str | bool | None:
    if (record := records.unpack_session_record(data)) is None:
        return None
    if what == "labels":
        return msgspec.json.encode(record.summary.labels or {}).decode()
    return record.summary.session if what == "session" else is_failed_start(record.summary)
