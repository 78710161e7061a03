"""The rows of a head trace, and which of its columns hold the time and the orientation."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Literal, NamedTuple, TypeAlias

from ...errors import InputError, SampleError
from ...parsing.tables import CsvRowSplitter, TableHeader, find_table_header, to_column_name
from ...parsing.text import read_text

OrientationKind: TypeAlias = Literal["angles", "quaternion", "vector"]

# The names that `--column` can give to a trace's columns.
TRACE_FIELDS = (
    *("ts", "time_s", "time_ms", "frame", "session"),
    *("yaw_deg", "pitch_deg", "yaw_rad", "pitch_rad"),
    *("x", "y", "z", "w", "view_x", "view_y", "view_z"),
)

_TIME_UNIT = r"(?:_?(?P<unit>[mun]?s)(?:ec(?:ond)?s?)?|_?(?P<milli>milli)(?:s|seconds))?"
# Patterns for the column of time, best first.
_TIME_NAMES = [
    re.compile(pattern)
    for pattern in (
        r"ts",
        r"time_(?P<unit>s)",
        r"time_(?P<unit>ms)",
        rf"(?:playback|play|media|video)_?(?:time(?:_?stamp)?|position){_TIME_UNIT}",
        rf"(?:(?!frame|delta).*time(?:_?stamp)?|ts|t|elapsed){_TIME_UNIT}",
        r"(?P<unit>m?s)ec(?:ond)?s?",
        r"(?:no_)?(?P<unit>frame)s?(?:_?(?:id|index|no|number))?",
    )
]
_SESSION_NAME = re.compile(r"(session|sid|participant|viewer|user|subject|uid|player)(_?id)?")
_ANGLE_NAME = re.compile(
    r"(?P<prefix>.*?)_?(?:(?P<yaw>yaw|azimuth|longitude|\blon)|pitch|elevation|latitude|\blat)"
    r"(?:_?angle)?(?:_?(?P<unit>deg|rad)(?:rees?|ians?)?)?"
)
_AXIS_NAME = re.compile(r"(?P<prefix>.*?)_?(?P<axis>[wxyz]|(?<=^q)[0-3])")
_VECTOR_PREFIX = re.compile(r"v|.*(view|forward|fwd|look|dir|direction)(_?vec(tor)?)?")
_HEAD_PREFIX = re.compile(r"head|hmd|cam|cal")
_COMPONENTS: dict[OrientationKind, tuple[str, ...]] = {
    "angles": ("yaw", "pitch"),
    "quaternion": ("x", "y", "z", "w"),
    "vector": ("x", "y", "z"),
}
_COLUMNS_NEEDED = 3  # a time and two angles
_COMMENT_MARKS = ("#", "%", "//")
_JSON_START = re.compile(r'\s*(\[\s*)*\{\s*"')
_COLUMN_GAP = re.compile(r"(?<!\d{4}-\d\d-\d\d)\s++(?![(\[])")  # not in a date or before a unit


class OrientationColumns(NamedTuple):
    kind: OrientationKind
    names: tuple[str, ...]  # yaw and pitch, or x, y, z and perhaps w
    unit: str | None = None  # `deg` or `rad`, if the names of angles say so


class HeadTraceTable:
    """A trace's columns, after `renames`, which maps a name or a number from 1 to our field."""

    def __init__(self, path: Path, renames: Mapping[str, str]) -> None:
        self._path = path
        self._lines = read_text(path).split("\n")
        if _JSON_START.match("".join(self._lines[:3])):
            raise InputError(f"{path}: this is JSON; save the trace as a table, such as CSV")
        self._is_spaced = False
        self._header = self._find_header(renames)
        self.separator = self._header.separator
        self.renamed: set[str] = set()  # the keys of `renames` that name a column
        self._chosen: list[str] = []
        self.names = [name.replace(".", "_") for name in self._header.names]
        for place, name in enumerate(self._header.names):
            for theirs in renames.keys() & {name, str(place + 1)}:
                self.names = [other if other != renames[theirs] else "" for other in self.names]
                self.names[place] = renames[theirs]
                self._chosen.append(renames[theirs])
                self.renamed.add(theirs)

    def rows(self) -> Iterator[tuple[int, dict[str, str] | SampleError]]:
        """Yield each row's line, with its cells by column or the reason why it is unreadable."""
        # Between spaces an empty cell leaves no mark, so a short row cannot be trusted.
        splitter, first = (
            CsvRowSplitter(self._header, is_log=self._is_spaced),
            self._header.place + 1,
        )
        for number, line in enumerate(self._lines[first:], first + 1):
            for back, cells in () if line.startswith(_COMMENT_MARKS) else splitter.feed(line):
                if isinstance(cells, SampleError):
                    yield number - back, cells
                else:
                    yield number - back, dict(zip(self.names, cells, strict=True))
        yield from ((len(self._lines) - back, error) for back, error in splitter.finish())

    def time_column(self) -> tuple[str, str | None]:
        """Return the column's name and its unit: `s`, `ms`, `us`, `ns`, `frame` or None."""
        for names in (self._chosen, self.names):
            for pattern in _TIME_NAMES:
                if match := next(filter(None, map(pattern.fullmatch, names)), None):
                    found = match.groupdict()
                    return match[0], "ms" if found.get("milli") else found.get("unit")
        raise self._missing_column_error("no column of time", "time_s, time_ms, ts or frame")

    def session_column(self) -> str | None:
        return next(filter(_SESSION_NAME.fullmatch, sorted(self.names, key="session".__ne__)), None)

    def orientation_columns(self) -> list[OrientationColumns]:
        """Return every set of columns that gives an orientation, the best first."""
        groups: dict[tuple[str, str | None], dict[str, str]] = defaultdict(dict)
        for name in self.names:
            if angle := _ANGLE_NAME.fullmatch(name):
                groups[angle["prefix"], angle["unit"]]["yaw" if angle["yaw"] else "pitch"] = name
            elif axis := _AXIS_NAME.fullmatch(name):
                component = "wxyz"[int(axis["axis"])] if axis["axis"].isdigit() else axis["axis"]
                groups[axis["prefix"], None][component] = name
        ranked = []
        for (prefix, unit), found in groups.items():
            for place, (kind, components) in enumerate(_COMPONENTS.items()):
                is_position = kind == "vector" and not _VECTOR_PREFIX.fullmatch(prefix)
                if found.keys() >= set(components) and not is_position:
                    names = tuple(found[component] for component in components)
                    rank = (
                        set(names).isdisjoint(self._chosen),
                        kind == "angles" and unit is None,  # neither unit nor signs are known
                        place,
                        bool(prefix),
                        not _HEAD_PREFIX.search(prefix),
                    )
                    ranked.append((rank, OrientationColumns(kind, names, unit)))
        if not ranked:
            fields = "yaw_deg and pitch_deg; x, y, z and w; or view_x, view_y and view_z"
            raise self._missing_column_error(
                "no columns of angles, of a quaternion or of a direction", fields
            )
        return [columns for _, columns in sorted(ranked, key=lambda entry: entry[0])]

    def _missing_column_error(self, fault: str, fields: str) -> InputError:
        names = ", ".join(filter(None, self.names))[:300]
        return InputError(
            f"{self._path}: {fault} among {names}. Say with --column THEIRS=OURS which are {fields}"
        )

    def _find_header(self, renames: Mapping[str, str]) -> TableHeader:
        """Try the usual separators, then spaces, and last a table that has no header."""

        def header_match_score(names: list[str]) -> float:
            known = sum(
                name in renames or _is_head_trace_column(name)
                for name in names
                if name[:1].isalpha()
            )
            return known * (len(names) >= _COLUMNS_NEEDED)

        lines = self._lines
        header = find_table_header(lines, header_match_score)
        if header and header_match_score(header.names) >= _COLUMNS_NEEDED:
            return header
        spaced = [_COLUMN_GAP.sub("\t", line.strip()) for line in lines]
        other = find_table_header([line.lstrip("#%/\t") for line in spaced], header_match_score)
        is_numbered = any(map(str.isdecimal, renames))
        needed = (
            _COLUMNS_NEEDED
            if is_numbered
            else 1 + (header_match_score(header.names) if header else 0)
        )
        if other and header_match_score(other.names) >= needed:
            self._lines, self._is_spaced = spaced, True
            return other
        if header and not is_numbered:
            return header
        data = next((line for line in lines if re.match(r"\s*-?\d", line)), "")
        if not (data and is_numbered):
            raise InputError(
                f"{self._path}: no header row names a time and an orientation. A trace is a table; "
                "name its columns as in --column Clock=time_s, or if it has no header, number "
                "them as in --column 1=time_s,2=yaw_deg,3=pitch_deg"
            )
        separator = next((mark for mark in "\t;|," if mark in data), None)
        if separator is None:
            self._lines, self._is_spaced = spaced, True
            data, separator = _COLUMN_GAP.sub("\t", data.strip()), "\t"
        return TableHeader(
            -1, separator, [f"column_{n + 1}" for n in range(data.count(separator) + 1)]
        )


def head_trace_field_name(name: str) -> str | None:
    """Return the field of a trace that the right side of a `--column` names, if any."""
    field = to_column_name(name).removeprefix("gaze.")
    return field if field in TRACE_FIELDS else None


def _is_head_trace_column(name: str) -> bool:
    patterns = *_TIME_NAMES, _SESSION_NAME, _ANGLE_NAME, _AXIS_NAME
    return len(name) < 64 and any(pattern.fullmatch(name.replace(".", "_")) for pattern in patterns)
