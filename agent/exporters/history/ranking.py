"""Groups of sessions, worst first: by player, title or host, or by the labels of a study."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from ...estimate import CAUSES
from ...sessions.groups import margin_of_error
from ..csv_files import CsvStyle
from .query import HistoryQuery, sql_expression_for_key
from .reading import HistoryReader
from .schema import FIGURE_COLUMNS, LOSS_COLUMNS, LOSS_STEPS

_RANK_FIELDS = ("sessions", "watched_s", "mos", "stall_ratio", "alerts", "cause")
_STUDY_FIELDS = ("sessions", "mos", "mos_low", "mos_high", "stall_ratio", "cause", "unscored")
_OPTIONAL_FIELDS = ("failed_starts", "name")  # left out of a row where they are 0 or unknown
_PLACES = 6  # as in the records, and too many for the rounding to show anywhere


class _SessionGroupSums(NamedTuple):
    sessions: int
    scored: int
    failed_starts: int
    watched_s: float
    stall_s: float
    alerts: int
    weighted_mos: float | None
    mean_mos: float | None
    mean_square_mos: float | None
    last_ended: float
    name: str | None  # SQLite takes it from the row that gave `last_ended`


_SUMS = """count(*), count(mos), sum(failed_starts), total(watched_s), total(stall_s), sum(alerts),
    sum(mos * watched_s) / sum((mos NOTNULL) * watched_s), avg(mos), avg(mos * mos),
    max(ended), name"""


def rank_sessions(reader: HistoryReader, query: HistoryQuery) -> list[dict[str, Any]]:
    """Return a row for each group of `query.by`, worst first."""
    keys = query.by
    rows = []
    for cells in reader.query_rows(*_ranking_group_by_sql(query)):
        sums = _SessionGroupSums(*cells[len(keys) : -len(CAUSES)])
        figures = _group_statistics(
            sums, cells[-len(CAUSES) :], is_study=bool(query.group_by_labels)
        )
        if keys != ("player",):
            figures["name"] = None
        row = dict(zip(keys, cells, strict=False))
        row |= {name: figures[name] for name in _required_ranking_columns(query)}
        rows.append(row | {name: figures[name] for name in _OPTIONAL_FIELDS if figures[name]})
    return sorted(
        rows, key=lambda row: (_worst_first_sort_key(row), [row[key] or "" for key in keys])
    )


def ranking_fields(query: HistoryQuery, ranking: list[dict[str, Any]]) -> list[str]:
    """Return the columns of a ranking. An optional one is there if any row has it."""
    optional = [name for name in _OPTIONAL_FIELDS if any(name in row for row in ranking)]
    return [*query.by, *_required_ranking_columns(query), *optional]


def ranking_csv(
    query: HistoryQuery, ranking: list[dict[str, Any]], style: CsvStyle
) -> Iterator[bytes]:
    fields = ranking_fields(query, ranking)
    return style.encode_table(fields, ([row.get(name) for name in fields] for row in ranking))


def _required_ranking_columns(query: HistoryQuery) -> tuple[str, ...]:
    return (*_STUDY_FIELDS, "watched_s", "alerts") if query.group_by_labels else _RANK_FIELDS


def _group_statistics(
    sums: _SessionGroupSums, lost: tuple[float, ...], is_study: bool
) -> dict[str, Any]:
    """A study's `mos` is the plain mean over its scored sessions, as in `vrqoe score --by`.

    A ranking's is weighted by the time watched, and each failed start is a session of MOS 1.
    """
    mos, margin = sums.mean_mos, None
    losses = dict(zip(CAUSES, (lost_s / (sums.watched_s or 1.0) for lost_s in lost), strict=True))
    failed = sums.failed_starts or 0
    if mos is None:
        losses = {"startup": failed}
    elif is_study:
        variance = max((sums.mean_square_mos or 0.0) - mos * mos, 0.0)
        margin = margin_of_error(sums.scored, variance * sums.scored / max(sums.scored - 1, 1))
    else:
        failed_share = failed / (failed + sums.scored)
        mos = (sums.weighted_mos or mos) * (1 - failed_share) + failed_share
        losses = {cause: points * (1 - failed_share) for cause, points in losses.items()}
        losses["startup"] += 4 * failed_share
    figures = sums._asdict() | {
        "mos": mos,
        "unscored": sums.sessions - sums.scored,
        "mos_low": None if mos is None or margin is None else mos - margin,
        "mos_high": None if mos is None or margin is None else mos + margin,
        "stall_ratio": min(max(sums.stall_s / sums.watched_s, 0.0), 1.0)
        if sums.watched_s
        else None,
        "cause": max(losses, key=losses.__getitem__) if any(losses.values()) else None,
    }
    return {k: round(v, _PLACES) if isinstance(v, float) else v for k, v in figures.items()}


def _worst_first_sort_key(row: dict[str, Any]) -> float:
    """A group that failed to start, or raised alerts, and showed no picture is the worst."""
    return row["mos"] or (0 if row["alerts"] or "failed_starts" in row else math.inf)


def _ranking_group_by_sql(query: HistoryQuery) -> tuple[str, list[object]]:
    """If titles matter, a session that played several gives a row for each, and none of its own."""
    if "content" in query.by or "content" in dict(query.only):
        whole, whole_values = _ranking_rows_sql(query, "session_rows AS s", "s")
        titles = "title_rows AS t CROSS JOIN session_rows AS s USING (id)"
        parts, values = _ranking_rows_sql(query, titles, "t")
        rows = f"{whole} AND s.id NOT IN (SELECT id FROM parts) UNION ALL {parts}"
        values = whole_values + values
    else:
        rows, values = _ranking_rows_sql(query, "session_rows AS s", "s")
    keys = ", ".join(f"key_{index}" for index in range(len(query.by)))
    lost = ", ".join(f"total({column} * watched_s) / {LOSS_STEPS}" for column in LOSS_COLUMNS)
    return f"SELECT {keys}, {_SUMS}, {lost} FROM ({rows}) GROUP BY {keys}", values


def _ranking_rows_sql(
    query: HistoryQuery, source: str, figures_of: str
) -> tuple[str, list[object]]:
    cells, values = ["s.ended", "s.name", *(f"{figures_of}.{name}" for name in FIGURE_COLUMNS)], []
    for index, key in enumerate(query.by):
        expression, its_values = sql_expression_for_key(key, figures_of)
        cells.append(f"{expression} AS key_{index}")
        values += its_values
    where, where_values = query.sql_condition(content_of=figures_of)
    return f"SELECT {', '.join(cells)} FROM {source} WHERE {where}", values + where_values
