"""The time of a request, as web servers and CDNs write it."""

import re
from datetime import UTC, datetime
from typing import Any

from ..sample import LATEST_TS

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_CLOCK = r"(?P<clock>\d\d:\d\d:\d\d(?:\.\d+)?)"
_ZONE = r"(?: ?(?P<zone>[+-]\d\d:?\d\d|[+-]\d\d)(?![\d.]))?"
_YEAR_FIRST = re.compile(
    rf"(?<!\d)(?P<year>\d{{4}})[-/](?P<month>\d\d)[-/](?P<day>\d\d)[T \t,;]"
    rf"{_CLOCK}{_ZONE}"
)
_DAY_FIRST = re.compile(
    rf"(?<!\d)(?P<day>\d\d?)[-/ ](?P<month>[A-Za-z]{{3}})[-/ ](?P<year>\d{{4}})[: ]"
    rf"{_CLOCK}{_ZONE}"
)
# From 2017 to 2049, in seconds down to nanoseconds. Other numbers are seldom so long.
_EPOCH = re.compile(r"(?<![\w.%/-])(?:1[5-9]|2[0-4])\d{8}(?:\.\d+|(?:\d{3}){0,3})(?![\w.%/-])")


def number(value: Any) -> float | None:
    try:
        found = float(value)
    except (TypeError, ValueError, OverflowError):
        return None
    return found if 0 <= found < 1e20 else None


def unix_seconds(value: Any) -> float | None:
    """Of a value that is meant to be a time. One without a zone is UTC."""
    if (seconds := number(value)) is not None:
        while seconds > LATEST_TS:  # in milli-, micro- or nanoseconds
            seconds /= 1000
        return seconds
    return _from_iso(value.strip()) or time_in(value) if isinstance(value, str) else None


def time_in(text: str) -> float | None:
    """The first date and time in `text`, or else the first number that can only be a time."""
    dates = [found for form in (_YEAR_FIRST, _DAY_FIRST) if (found := form.search(text))]
    if not dates:
        epoch = _EPOCH.search(text)
        return unix_seconds(epoch[0]) if epoch else None
    date = min(dates, key=lambda found: found.start()).groupdict("")
    month = date["month"].lower()
    if month in _MONTHS:
        month = f"{_MONTHS.index(month) + 1:02}"
    return _from_iso(f"{date['year']}-{month}-{date['day']:0>2}T{date['clock']}{date['zone']}")


def _from_iso(text: str) -> float | None:
    try:
        moment = datetime.fromisoformat(text)
        seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
    return seconds if ":" in text and 0 <= seconds <= LATEST_TS else None
