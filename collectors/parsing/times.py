"""Times as programs, people and spreadsheets write them."""

import contextlib
import email.utils
import logging
import re
from datetime import datetime
from typing import Any

from ..errors import SampleError
from ..sample import LATEST_TS

log = logging.getLogger(__name__)

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905
_COMPACT = re.compile(r"(199\d|20\d\d)(\d\d)(\d\d)[_ T-]?(\d\d)(\d\d)(?:(\d\d)(?:\.?(\d+))?)?")
_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)? ?(Z|UTC|GMT)? ?([+-]\d\d(?::?\d\d)?)?"
_PART = r"\d{1,4}|[A-Z]{3,9}"
_DATED = re.compile(rf"({_PART})([-/. ]) ?({_PART})[-/., ] ?(\d{{1,4}})[.,]?[ T:_]+{_CLOCK}")
_TIME_OF_DAY = re.compile(r"(\d\d?):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_WITH_WEEKDAY = re.compile(r"[A-Z]{3},? .*\d:\d\d.*")
_NUMBER = re.compile(r"\+?\d{1,30}(\.\d*)?(E[+-]?\d{1,2})?")


class Times:
    """Learns from a source's other dates whether its `01/02/2026` is in January or February."""

    def __init__(self) -> None:
        self._day_first: bool | None = None
        self._warned = False

    def learn(self, text: str) -> None:
        match = _DATED.fullmatch(text.upper())
        if match and match[1].isdecimal() and match[3].isdecimal():
            first, second = int(match[1]), int(match[3])
            if first <= 31 and (first > 12) != (second > 12):
                self._day_first = first > 12

    def unix_seconds(self, value: Any) -> Any:
        """What is no time at all is left for validation to refuse."""
        if type(value) in (int, float):
            return _from_number(value)
        if not isinstance(value, str):
            return value
        text = " ".join(value.upper().split())
        with contextlib.suppress(ValueError, OverflowError, OSError):
            if _NUMBER.fullmatch(text):
                return _from_number(int(text) if text.isdecimal() else float(text))
            return self._from_text(text)
        detail = (
            f"{value[:40]!r} is neither Unix time nor ISO 8601; write it as 2026-12-20 15:04:05"
        )
        raise SampleError("invalid", detail, "ts")

    def _from_text(self, text: str) -> float:
        with contextlib.suppress(ValueError):
            return datetime.fromisoformat(text).timestamp()
        if match := _COMPACT.fullmatch(text):
            return _compact(match)
        if match := _TIME_OF_DAY.fullmatch(text):
            return int(match[1]) * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))
        if match := _DATED.fullmatch(text):
            return self._dated(match)
        if _WITH_WEEKDAY.fullmatch(text):  # as in HTTP, and from JavaScript's `Date`
            return email.utils.parsedate_to_datetime(re.sub(r"GMT(?=[+-])", "", text)).timestamp()
        raise ValueError(text)

    def _dated(self, match: re.Match[str]) -> float:
        first, mark, second, year, hour, minute, seconds, half, utc, offset = match.groups("")
        self.learn(match[0])
        if len(first) == 4 and first.isdecimal():
            year, month, day = first, second, year
        elif first.isalpha() or not (second.isalpha() or self._is_day_first(match, mark, half)):
            month, day = first, second
        else:
            day, month = first, second
        month = str(_MONTHS.index(month[:3]) + 1) if month.isalpha() else month
        hours = int(hour) % 12 + 12 * (half == "PM") if half else int(hour)
        date = f"{'20' * (len(year) == 2)}{year}-{month:0>2}-{day:0>2}"
        clock = f"{hours:02}:{minute}:{seconds or '00'}{offset or 'Z' * bool(utc)}"
        return datetime.fromisoformat(f"{date}T{clock}").timestamp()

    def _is_day_first(self, match: re.Match[str], mark: str, half: str) -> bool:
        if self._day_first is not None:
            return self._day_first
        if mark != "." and int(match[1]) != int(match[3]) and not self._warned:
            self._warned = True
            log.warning(
                "ts: %r could have the day or the month first, and is read with the %s first. "
                "To be sure, write dates as 2026-12-20",
                match[0],
                "month" if half else "day",
            )
        return mark == "." or not half


def _from_number(number: float) -> float:
    if not LATEST_TS < number < LATEST_TS * 1e9:
        return number
    # As milliseconds, the digits of a date and a time would fall in 1976 or in 2612.
    if match := _COMPACT.fullmatch(str(number).removesuffix(".0")):
        with contextlib.suppress(ValueError):
            return _compact(match)
    return number / next(unit for unit in (1e3, 1e6, 1e9) if number / unit <= LATEST_TS)


def _compact(match: re.Match[str]) -> float:
    year, month, day, hour, minute, second, fraction = match.groups("00")
    iso = f"{year}-{month}-{day}T{hour}:{minute}:{second}.{fraction}"
    return datetime.fromisoformat(iso).timestamp()
