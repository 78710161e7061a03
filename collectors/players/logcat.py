"""Read the time, process and app from the prefix of an Android log line, as each tool writes it."""

import contextlib
import re
import time
from datetime import datetime

PACKAGE_PATTERN = r"[A-Za-z]\w*(?:\.\w+)+"  # the name of an Android app

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PID = re.compile(
    r"(?:VrApi *|\b[VDIWEF])\((?: *\w+:(?=.*\) *:))? *(\d{1,9})[:)]"  # brief, time, process, thread
    # The other formats have a process, perhaps a thread, and then a level, the tag or the app.
    r"|(?<![\d:.+-])(\d{1,9})(?:(?:: *|\s+|-)\d+)?(?:/\S+)?\s+"
    r"(?:[VDIWEF][\s/]|(?:[A-Z][a-z]+\s+)?VrApi|[a-z][\w.]+\s+[VDIWEF]\s)"
)
_PACKAGE = re.compile(rf"(?:\d-\d+[/ ] *|VrApi +)({PACKAGE_PATTERN})")  # only Studio names it
_TIME = re.compile(
    r"[\[> ]{0,20}(?:(?:(\d{4})[-/])?(\d\d[-/]\d\d[ T]\d\d:\d\d:\d\d\.\d+)(?: ?(Z|[+-]\d\d:?\d\d))?"
    r"|(\d{1,11}\.\d+) )",
    re.ASCII,
)
_MAX_PREFIX_LENGTH = 240
_MAX_CLOCK_AHEAD_S = 2 * 86_400


def strip_ansi_colour(line: str) -> str:
    return _COLOUR.sub("", line) if "\x1b" in line else line


def logcat_line_prefix(line: str) -> str:
    return line[:_MAX_PREFIX_LENGTH].partition("FPS=")[0].partition("ASW=")[0]


def logcat_line_pid(line: str) -> str | None:
    found = _PID.search(logcat_line_prefix(line))
    return (found[1] or found[2]) if found else None


def logcat_line_package(line: str) -> str | None:
    found = _PACKAGE.search(logcat_line_prefix(line))
    return found[1] if found else None


def is_android_package_name(name: str) -> bool:
    return bool(re.fullmatch(PACKAGE_PATTERN, name))


def logcat_line_time(line: str) -> float | None:
    """Return the line's time. With no zone it is this host's; with no year, the last such day."""
    found = _TIME.match(line)
    if found is None:
        return None
    year, moment, zone, seconds = found.groups("")
    if seconds:
        return float(seconds)
    latest = time.time() + _MAX_CLOCK_AHEAD_S
    this_year = time.localtime(latest).tm_year
    for guess in [year] if year else (this_year - back for back in range(5)):
        with contextlib.suppress(ValueError, OverflowError, OSError):
            ts = datetime.fromisoformat(f"{guess}-{moment.replace('/', '-')}{zone}").timestamp()
            if year or ts <= latest:
                return ts
    return None
