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

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86_400, "w": 604_800}
_AGO = r"-?(\d{1,9}(?:\.\d+)?) ?([smhdw]|(?:sec|second|min|minute|hour|day|week)s?)(?: ago)?"
_DAYS_AGO = {"today": 0, "yesterday": 1}


class HistoryQuery(NamedTuple):
    """The sessions that overlap a period, and have the given `player`, `content` or `host`."""

    since: float = -math.inf
    until: float = math.inf
    by: str | None = None
    only: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, words: Mapping[str, str | None]) -> "HistoryQuery":
        now, by = time.time(), words.get("by") or None
        since = _parse_time("since", words.get("since"), now, -math.inf)
        until = _parse_time("until", words.get("until"), now, math.inf)
        if since > until:
            raise InputError(f"since ({words['since']}) is later than until ({words['until']})")
        if by not in (None, *KEYS):
            raise InputError(f"by is {by!r}; expected player, content or host")
        only = tuple((key, name) for key in KEYS if (name := words.get(key)) is not None)
        return cls(since, until, by, only)

    def __str__(self) -> str:
        """As it was understood, by the local clock."""
        ends = (("from", self.since), ("until", self.until))
        period = [
            f"{word} {time.strftime('%Y-%m-%d %H:%M', time.localtime(ts))}"
            for word, ts in ends
            if 0 < ts < 3e10  # which Windows can show
        ]
        return " ".join([*period, *(f"for {key} {name!r}" for key, name in self.only)])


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
