"""Times as programs, people and spreadsheets write them."""

import contextlib
import email.utils
import logging
import re
import time
from collections.abc import Callable
from datetime import datetime, timedelta, tzinfo
from typing import Any

from ..errors import SampleError
from ..sample import LATEST_TS

log = logging.getLogger(__name__)

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_MONTH = rf"(?:{'|'.join(_MONTHS)})[A-Z]{{0,6}}"
_COMPACT = re.compile(r"(199\d|20\d\d)(\d\d)(\d\d)[_ T-]?(\d\d)(\d\d)(?:(\d\d)(?:\.?(\d+))?)?")
_CLOCK = (
    r"(?P<hour>\d\d?)(?P<tick>[:.-])(?P<minute>[0-5]\d)"
    r"(?:(?P=tick)(?P<second>[0-5]\d)(?:[.,:](?P<fraction>\d++)(?![.:]))?)?"
    r"(?: ?(?P<half>[AP])\.? ?M\b\.?)?"
)
_ZONE = r"(?: ?(?P<utc>Z|UTC|GMT))?(?: ?(?P<offset>[+-]\d\d(?::?\d\d)?)(?![\d.]))?"
_DATETIME = re.compile(
    rf"(?<![\dA-Z.])(?P<first>\d{{4}}|\d\d?|{_MONTH})(?P<mark>[-/. 年]) ?(?P<middle>\d\d?|{_MONTH})"
    rf"[-/., 月] ?(?P<last>\d{{4}}|\d\d?)[.,;日]?[ T:_@-]{{0,3}}(?<!\d){_CLOCK}{_ZONE}"
)
# The abbreviations that mean one offset. CST and IST mean several, so only the host's are read.
_ZONES_BY_HOURS = {-8: "PST", -7: "PDT MST", -6: "MDT", -5: "EST CDT", -4: "EDT", 0: "WET"}
_ZONES_BY_HOURS |= {1: "CET MEZ WEST BST", 2: "CEST MESZ EET SAST", 3: "EEST MSK", 9: "JST KST"}
_ZONES_BY_HOURS |= {8: "HKT SGT AWST", 10: "AEST", 11: "AEDT", 12: "NZST", 13: "NZDT"}
_ZONE_HOURS = {name: hours for hours, names in _ZONES_BY_HOURS.items() for name in names.split()}
_ABBREVIATION = re.compile(r"(\d:\d\d(?:[.,]\d++)?(?: ?[AP]M)?)( ?[+-]\d\d:?\d\d)? ?([A-Z]{3,4})\b")
_ZONE_NAME = re.compile(r"(?<=\d\d) ?(?:UTC|\[[\w/+-]+\]|\([\w ]+\))$")  # after its offset
_YEAR_LAST = re.compile(
    rf"\b({_MONTH} \d\d?) (\d\d:\d\d:\d\d(?:\.\d+)?(?: UTC| GMT| [+-]\d{4})?) (20\d\d)\b"
)
_NO_YEAR = re.compile(rf"\b({_MONTH} \d\d?) (\d\d:\d\d:\d\d(?:\.\d+)?)")
_TIME_OF_DAY = re.compile(rf"(?:(?P<days>\d{{1,3}}) DAYS?,? )?{_CLOCK}")
_WITH_WEEKDAY = re.compile(r"[A-Z]{3},? .*\d:\d\d.*")
_NUMBER = re.compile(r"\+?\d{1,30}(\.\d*)?(E[+-]?\d{1,2})?")
# From 2017 to 2049, in seconds down to nanoseconds. Other numbers are seldom so long.
_UNIX_TIME = re.compile(r"(?<![\w.%/-])(?:1[5-9]|2[0-4])\d{8}(?:\.\d+|(?:\d{3}){0,3})(?![\w.%/-])")
# Counts of 100 ns in this century, which as nanoseconds would fall before 1992.
_DOTNET_TICKS, _FILETIME = (6.3e17, 6.63e17), (1.26e17, 1.58e17)
_FILETIME_AT_1970_S = 11_644_473_600
_DAY_S = 86_400
_PARSE_ERRORS = ValueError, OverflowError, OSError


class TimestampParser:
    """Learns from a source's other dates whether its `01/02/2026` is in January or February."""

    def __init__(
        self, zone: tzinfo | None = None, warn: Callable[[str], None] = log.warning
    ) -> None:
        """`zone` is that of a time which names none; by default, the host's."""
        self._zone, self._warn = zone, warn
        self._day_first: bool | None = None
        self._warned = False

    def learn_date_order(self, text: str) -> None:
        match = _DATETIME.search(text.upper())
        if match and match["first"].isdecimal() and match["middle"].isdecimal():
            first, second = int(match["first"]), int(match["middle"])
            if first <= 31 and (first > 12) != (second > 12):
                self._day_first = first > 12

    def unix_seconds(self, value: Any) -> Any:
        """Return `value` as Unix seconds. Other types than text and numbers are left unchanged."""
        if type(value) in (int, float):
            return self._from_number(value)
        if not isinstance(value, str):
            return value
        text = _normalise_date_text(value)
        with contextlib.suppress(*_PARSE_ERRORS):
            if _NUMBER.fullmatch(text):
                return self._from_number(int(text) if text.isdecimal() else float(text))
            return self._from_text(text)
        detail = (
            f"{value[:40]!r} is neither Unix time nor ISO 8601; write it as 2026-12-20 15:04:05"
        )
        raise SampleError("invalid", detail, "ts")

    def find(self, text: str) -> float | None:
        """Return the first date and time in `text`, or else the first number that must be one.

        Failing those, syslog's date with no year is the last such day.
        """
        text = _normalise_date_text(text)
        for match in _DATETIME.finditer(text):
            if match["second"] and (match["tick"] == ":" or len(match["first"]) == 4):
                with contextlib.suppress(*_PARSE_ERRORS):
                    return self._from_date_and_time(match)
        if number := _UNIX_TIME.search(text):
            return self._from_number(float(number[0]))
        if yearless := _NO_YEAR.search(text):
            latest = time.time() + 2 * _DAY_S
            this_year = time.gmtime(latest).tm_year
            for year in range(this_year, this_year - 5, -1):
                with contextlib.suppress(*_PARSE_ERRORS):
                    if (ts := self._from_text(f"{yearless[1]} {year} {yearless[2]}")) <= latest:
                        return ts
        return None

    def _from_text(self, text: str) -> float:
        with contextlib.suppress(ValueError):
            if ":" in text or not _DATETIME.fullmatch(text):  # in 15-04-05 it would see a zone
                return self._from_datetime(datetime.fromisoformat(text))
        if match := _COMPACT.fullmatch(text):
            return self._from_compact_digits(match)
        if (match := _TIME_OF_DAY.fullmatch(text)) and match["second"] and match["tick"] == ":":
            return int(match["days"] or 0) * _DAY_S + _seconds_since_midnight(match)
        if match := _DATETIME.fullmatch(text) or _DATETIME.fullmatch(_ZONE_NAME.sub("", text)):
            return self._from_date_and_time(match)
        if _WITH_WEEKDAY.fullmatch(text):  # as in HTTP, and from JavaScript's `Date`
            return self._from_datetime(
                email.utils.parsedate_to_datetime(re.sub(r"GMT(?=[+-])", "", text))
            )
        raise ValueError(text)

    def _from_date_and_time(self, match: re.Match[str]) -> float:
        first, middle, year = match["first"], match["middle"], match["last"]
        if len(first) == 4 and first.isdecimal():
            year, month, day = first, middle, year
        elif first.isalpha() or not (middle.isalpha() or self._is_day_first(match)):
            month, day = first, middle
        else:
            day, month = first, middle
        month = str(_MONTHS.index(month[:3]) + 1) if month.isalpha() else month
        date = f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"
        zone = match["offset"] or "Z" * bool(match["utc"])
        if (clock_s := _seconds_since_midnight(match)) >= _DAY_S:
            raise ValueError(match[0])
        midnight = datetime.fromisoformat(f"{date}T00:00{zone}")
        return self._from_datetime(midnight + timedelta(seconds=clock_s))

    def _is_day_first(self, match: re.Match[str]) -> bool:
        self.learn_date_order(match[0])
        if self._day_first is not None:
            return self._day_first
        day_first = match["mark"] == "." or not match["half"]
        if (
            match["mark"] != "."
            and int(match["first"]) != int(match["middle"])
            and not self._warned
        ):
            self._warned = True
            self._warn(
                f"ts: {match[0]!r} could have the day or the month first, and is read with the "
                f"{'day' if day_first else 'month'} first. To be sure, write dates as 2026-12-20"
            )
        return day_first

    def _from_number(self, number: float) -> float:
        if not LATEST_TS < number < LATEST_TS * 1e9:
            return number
        # As milliseconds, the digits of a date and a time would fall in 1976 or in 2612.
        if match := _COMPACT.fullmatch(str(number).removesuffix(".0")):
            with contextlib.suppress(ValueError):
                return self._from_compact_digits(match)
        if _DOTNET_TICKS[0] < number < _DOTNET_TICKS[1]:
            return self._from_datetime(datetime(1, 1, 1) + timedelta(microseconds=number // 10))  # noqa: DTZ001
        if _FILETIME[0] < number < _FILETIME[1]:
            return number / 10**7 - _FILETIME_AT_1970_S
        return number / next(unit for unit in (1e3, 1e6, 1e9) if number / unit <= LATEST_TS)

    def _from_compact_digits(self, match: re.Match[str]) -> float:
        year, month, day, hour, minute, second, fraction = match.groups("00")
        iso = f"{year}-{month}-{day}T{hour}:{minute}:{second}.{fraction}"
        return self._from_datetime(datetime.fromisoformat(iso))

    def _from_datetime(self, moment: datetime) -> float:
        return moment.replace(tzinfo=moment.tzinfo or self._zone).timestamp()


def _normalise_date_text(text: str) -> str:
    """Return `text` in capitals, with zones as offsets, and `ctime`'s year before the clock."""
    text = _ABBREVIATION.sub(_with_zone_as_offset, " ".join(text.upper().split()))
    return _YEAR_LAST.sub(r"\1 \3 \2", text)


def _with_zone_as_offset(match: re.Match[str]) -> str:
    """Replace an abbreviation such as CEST. An offset that stands before it is used as it is."""
    clock, offset, name = match.groups()
    if name in _ZONE_HOURS:
        return f"{clock}{offset or f' {_ZONE_HOURS[name]:+03}00'}"
    is_local = name in time.tzname and name not in ("UTC", "GMT")
    return clock + (offset or "") if is_local or (offset and name in ("CST", "IST")) else match[0]


def _seconds_since_midnight(clock: re.Match[str]) -> float:
    hours = int(clock["hour"])
    hours = hours % 12 + 12 * (clock["half"] == "P") if clock["half"] else hours
    seconds = float(f"{clock['second'] or 0}.{clock['fraction'] or 0}")
    return hours * 3600 + int(clock["minute"]) * 60 + seconds
