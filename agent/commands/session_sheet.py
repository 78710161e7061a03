"""Join a study's sheet, which has a row for each session, to the sessions in its logs."""

import argparse
import contextlib
import itertools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError, did_you_mean_hint

if TYPE_CHECKING:
    from vrqoe.collectors.parsing.tables import TableRow

    from ..estimate import Summary

_USUAL_KEYS = ("file", "session", "player")
_SUMMARY_FIELDS = ("session", "player", "content")
_WHOLE_NUMBER = re.compile(r"0*(\d+)(\.0*)?")


def add_sheet_join_flag(parser: "argparse._ActionsContainer") -> None:
    parser.add_argument(
        "--on",
        type=lambda text: [name.strip() for name in text.split(",") if name.strip()],
        action="extend",
        default=[],
        metavar="LABEL,...",
        help="the sheet's columns that name a session: file, session, player, content or labels "
        "of the logs; COLUMN=LABEL if the names differ (file, session and player, where present)",
    )


def read_session_rows(path: Path, on: Sequence[str]) -> "list[TableRow]":
    """Return the rows under the header that names sessions, on whichever sheet of a workbook."""
    from vrqoe.collectors.parsing.tables import read_table, to_column_name

    for key in [name.partition("=")[0] for name in on[:1]] or _USUAL_KEYS:
        with contextlib.suppress(InputError):
            return read_table(path, [to_column_name(key)])
    return read_table(path, ())  # `SessionSheet` then says which column is lacking


class SessionSheet:
    """Finds the rows that describe a session. `on` holds each `LABEL` or `COLUMN=LABEL`."""

    def __init__(self, path: Path, rows: "Sequence[TableRow]", on: Sequence[str]) -> None:
        from vrqoe.collectors.parsing.tables import to_column_name

        if not rows:
            raise InputError(f"{path}: no rows under the header")
        self.path, self.columns = path, list(rows[0].cells)
        on = on or [name for name in _USUAL_KEYS if name in self.columns]
        if not on:
            raise InputError(
                f"{path}: say with --on which of {', '.join(self.columns)[:300]} name a session"
            )
        self.key_columns = [to_column_name(name.partition("=")[0]) for name in on]
        self.key_labels = [name.rpartition("=")[2].strip().removeprefix("labels.") for name in on]
        for column in self.key_columns:
            if column not in self.columns:
                hint = did_you_mean_hint(column, self.columns)
                raise InputError(f"--on: {path} has no column {column!r}{hint}")
        self._rows: defaultdict[tuple[str, ...], list[TableRow]] = defaultdict(list)
        for row in rows:
            self._rows[
                tuple(_normalise_for_matching(row.cells[name]) for name in self.key_columns)
            ].append(row)

    def rows_for_session(self, summary: "Summary") -> "list[TableRow]":
        spellings = [
            _accepted_label_spellings(label, _session_label_value(summary, label))
            for label in self.key_labels
        ]
        return [row for key in itertools.product(*spellings) for row in self._rows.get(key, ())]

    def describe_session_key(self, summary: "Summary") -> str:
        """Return the labels that the session is looked up by, for a message."""
        return ", ".join(
            f"{label} {_session_label_value(summary, label)!r}" for label in self.key_labels
        )

    def labels_for_session(self, summary: "Summary") -> dict[str, str]:
        """Return the cells of the session's rows, but for those on which its rows disagree."""
        rows, labels = self.rows_for_session(summary), {}
        for column in (name for name in self.columns if name not in _USUAL_KEYS):
            if len(cells := {row.cells[column] for row in rows} - {""}) == 1:
                labels[column] = cells.pop()[: limits.NAME_LENGTH]
        return labels


def _session_label_value(summary: "Summary", label: str) -> str:
    from vrqoe.collectors.parsing.tables import to_column_name

    name = to_column_name(label)
    labels = {to_column_name(key): value for key, value in (summary.labels or {}).items()}
    return labels.get(name) or (name in _SUMMARY_FIELDS and getattr(summary, name)) or ""


def _accepted_label_spellings(label: str, value: str) -> set[str]:
    """A sheet may give a file with any of its folders, and with or without its extensions."""
    if label.lower() != "file" or not value:
        return {_normalise_for_matching(value)} - {""}
    *folders, name = PurePosixPath(value).parts
    names = [name.rsplit(".", count)[0] for count in range(name.count(".") + 1)][:3]
    starts = range(len(folders) + 1)
    return {
        _normalise_for_matching(str(PurePosixPath(*folders[at:], end)))
        for at in starts
        for end in names
    }


def _normalise_for_matching(text: str) -> str:
    """Ignore what spreadsheets and typists change: case, `007` for `7`, and Windows's slashes."""
    text = unicodedata.normalize("NFKC", text)  # macOS stores a file's accents as separate marks
    text = text.strip().casefold().replace("\\", "/").removeprefix("./")
    return number[1] if (number := _WHOLE_NUMBER.fullmatch(text)) else text
