"""What comes before a message in Android's log, in each of `logcat -v`'s formats."""

import re

_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_PID = re.compile(
    r"(?:VrApi *|\b[VDIWEF])\((?: *\w+:(?=.*\) *:))? *(\d{1,9})[:)]"  # brief, time, process, thread
    r"|(?<![\d:.])(\d{1,9})(?:: *| +|-)\d+ +(?:[VDIWEF][ /]|VrApi)"  # threadtime, long, Studio
)


def without_colour(line: str) -> str:
    return _COLOUR.sub("", line) if "\x1b" in line else line


def pid_of(line: str) -> str | None:
    found = _PID.search(line[:120].partition("FPS=")[0])
    return (found[1] or found[2]) if found else None
