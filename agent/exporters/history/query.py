"""A question put to the history, from the words of a flag or a URL."""

import contextlib
import math
import re
import time
from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import NamedTuple

from vrqoe.collectors.errors import InputError

KEYS = ("player", "content", "host")

_LABEL = "labels."
_MAX_KEYS = 40
_MAX_FIND_LENGTH = 300
_MAX_TS = 3e10  # Windows cannot show later times
_FIND_SQL = """(s.player GLOB ? OR s.name GLOB ? OR s.content GLOB ? OR s.host GLOB ?
    OR s.session GLOB ? OR s.id IN (SELECT id FROM parts WHERE content GLOB ?)
    OR EXISTS (SELECT 1 FROM json_each(s.labels) WHERE value GLOB ?))"""
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_AGO = r"-?(\d{1,9}(?:\.\d+)?) ?([smhdw]|(?:sec|second|min|minute|hour|day|week)s?)(?: ago)?"
_DAYS_AGO = {"today": 0, "yesterday": 1}


class HistoryQuery(NamedTuple):
    """The sessions that overlap a period, and match every filter.

    A key, in `by` or `only`, is one of `KEYS` or `labels.NAME`.
    """

    since: float = -math.inf
    until: float = math.inf
    by: tuple[str, ...] = ()
    only: tuple[tuple[str, str], ...] = ()  # each key with its value; empty means unnamed
    find: str = ""

    @classmethod
    def from_parameters(cls, words: Mapping[str, str | None]) -> "HistoryQuery":
        now = time.time()
        since = _parse_time("since", words.get("since"), now, -math.inf)
        until = _parse_time("until", words.get("until"), now, math.inf)
        if since > until:
            raise InputError(f"since ({words['since']}) is later than until ({words['until']})")
        by = tuple(dict.fromkeys(filter(None, map(str.strip, (words.get("by") or "").split(",")))))
        is_study = all(key.startswith(_LABEL) and key != _LABEL for key in by)
        if not (is_study or (len(by) == 1 and by[0] in KEYS)) or len(by) > _MAX_KEYS:
            expected = "player, content, host, or labels as in labels.condition,labels.room"
            raise InputError(f"by is {words['by']!r}; expected {expected}")
        keys = [*KEYS, *(word for word in words if word.startswith(_LABEL))]
        if len(keys) > _MAX_KEYS:
            raise InputError("there are more filters than a session can have labels")
        only = tuple((key, value) for key in keys if (value := words.get(key)) is not None)
        return cls(since, until, by, only, (words.get("find") or "").strip()[:_MAX_FIND_LENGTH])

    @property
    def group_by_labels(self) -> list[str]:
        """The names of the labels to group by."""
        return [key.removeprefix(_LABEL) for key in self.by if key.startswith(_LABEL)]

    def sql_condition(self, content_of: str | None = None) -> tuple[str, list[object]]:
        """Return the condition on `session_rows AS s`, and its values.

        `content` matches any title of a session, unless `content_of` names the row to test.
        """
        terms, values = ["s.ended >= ?", "s.started < ?"], list[object]((self.since, self.until))
        for key, value in self.only:
            expression, its_values = sql_expression_for_key(key, content_of or "s")
            term, its_values = (
                f"{expression} IS ?",
                [*its_values, _replace_invalid_unicode(value) or None],
            )
            if key == "content" and not content_of:
                term = f"({term} OR s.id IN (SELECT id FROM parts WHERE content IS ?))"
                its_values *= 2
            terms.append(term)
            values += its_values
        if self.find:
            terms.append(_FIND_SQL)
            values += [_case_insensitive_glob(self.find)] * _FIND_SQL.count("?")
        return " AND ".join(terms), values

    def __str__(self) -> str:
        """Return the question as it was understood, by the local clock."""
        ends = (("from", self.since), ("until", self.until))
        words = [f"{word} {format_time(ts)}" for word, ts in ends if 0 < ts < _MAX_TS]
        words += [f"for {key} {name!r}" for key, name in self.only]
        return " ".join([*words, f"with {self.find!r}"] if self.find else words)


def sql_expression_for_key(key: str, content_of: str) -> tuple[str, list[object]]:
    """Return the SQL for a key of `session_rows AS s`, and its values."""
    if key in KEYS:
        return f"{content_of if key == 'content' else 's'}.{key}", []
    value = "SELECT nullif(value, '') FROM json_each(s.labels) WHERE key = ?"
    return f"({value})", [_replace_invalid_unicode(key.removeprefix(_LABEL))]


def format_time(ts: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M", time.localtime(min(max(ts, 86_400), _MAX_TS)))


def _case_insensitive_glob(text: str) -> str:
    """Return a pattern that finds `text` in either case. SQLite's LIKE knows only ASCII's."""

    def glob_for_character(char: str) -> str:
        forms = {form for form in (char, char.lower(), char.upper()) if len(form) == 1}
        return f"[{''.join(forms)}]" if len(forms) > 1 or char in "*?[" else char

    return f"*{''.join(map(glob_for_character, _replace_invalid_unicode(text)))}*"


def _replace_invalid_unicode(text: str) -> str:
    return text.encode(errors="replace").decode()


def _parse_time(name: str, given: str | None, now: float, default: float) -> float:
    text = (given or "").strip().lower()
    if not text:
        return default
    if text == "now":
        return now
    if text in _DAYS_AGO:
        # Without a zone, so that the day's own rule for summer time applies.
        day = datetime.fromtimestamp(now) - timedelta(days=_DAYS_AGO[text])  # noqa: DTZ006
        return datetime.combine(day, datetime.min.time()).timestamp()
    # Grafana's 1M is a month.
    if (ago := re.fullmatch(_AGO, text)) and not re.search(r"M\b", given or ""):
        return now - float(ago[1]) * _SECONDS[ago[2][0]]
    if re.fullmatch(r"0|\d{9,10}(\.\d+)?", text):
        return float(text)
    # A URL turns the plus of a time zone into a space.
    text = re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text)
    with contextlib.suppress(ValueError, OverflowError, OSError):
        return datetime.fromisoformat(text.upper()).timestamp()
    raise InputError(
        f"{name} is {given!r}; expected as 7d, 12h, 30m, yesterday, 2026-03-14, "
        "2026-03-14T18:00 or Unix seconds"
    )
