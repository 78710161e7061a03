"""The addresses of a DASH representation's segments, and the media time that each holds."""

import bisect
import contextlib
import math
import posixpath
import re
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import unquote, urlsplit
from xml.etree.ElementTree import Element

from ... import limits

COUNTER_MARK = "\0"  # stands for $Number$ or $Time$ in a path

_IDENTIFIER = re.compile(r"\$(\w*)(?:%0?(\d{1,2})d)?\$")
_MIN_SEGMENT_S = 0.01


class SegmentInterval(NamedTuple):
    start_s: float
    duration_s: float


class _EqualLengthSegments(NamedTuple):
    """Segments of one length, in ticks of the timescale."""

    place: int  # of the first
    start: int
    length: int


class SegmentIndex(NamedTuple):
    period: int
    paths: list[str]  # one with COUNTER, or else one for each segment
    by_time: bool
    first_number: int
    timescale: int
    runs: list[_EqualLengthSegments]  # the last goes on, since a live manifest lists only a window

    @property
    def segment_duration_s(self) -> float:
        return self.runs[0].length / self.timescale

    def segment_interval(self, counter: int | None, place: int) -> SegmentInterval:
        """Return the media time of the segment with this counter, or else at `place` in a list."""
        if counter is not None and self.by_time:
            run = self.runs[max(bisect.bisect(self.runs, counter, key=lambda r: r.start) - 1, 0)]
            return SegmentInterval(counter / self.timescale, run.length / self.timescale)
        place = place if counter is None else counter - self.first_number
        run = self.runs[max(bisect.bisect(self.runs, place, key=lambda r: r.place) - 1, 0)]
        start = run.start + (place - run.place) * run.length
        return SegmentInterval(start / self.timescale, run.length / self.timescale)


def read_segment_index(levels: list[Element], period: int) -> SegmentIndex | None:
    """`levels` run from the period to the representation. Return None if segments have no URLs."""
    with contextlib.suppress(ValueError):
        for tag in ("SegmentTemplate", "SegmentList"):
            if found := [e for level in levels for e in level.findall(f"{{*}}{tag}")]:
                return _build_segment_index(found, levels, period)
    return None


def _build_segment_index(
    found: list[Element], levels: list[Element], period: int
) -> SegmentIndex | None:
    given = {name: value for element in found for name, value in element.attrib.items()}
    timescale = _parse_unsigned(given.get("timescale", "1"))
    timelines = [entries for e in found if (entries := e.findall("{*}SegmentTimeline/{*}S"))]
    runs = (
        list(_parse_segment_timeline(timelines[-1]))
        if timelines
        else [_EqualLengthSegments(0, 0, _parse_unsigned(given.get("duration")))]
    )
    if not timescale or not all(
        _MIN_SEGMENT_S <= run.length / timescale <= limits.DURATION_S for run in runs
    ):
        return None
    media = given.get("media", "")
    names = [_fill_url_template(media, levels[-1])] if media else []
    names = names or [url.get("media", "") for url in found[-1].iterfind("{*}SegmentURL")]
    bases = [(level.findtext("{*}BaseURL") or "").strip() for level in levels]
    paths = [_resolve_segment_path([*bases, name]) for name in names]
    are_distinct = all(names) and len(set(paths)) == len(paths)
    if not (paths and (paths[0].count(COUNTER_MARK) == 1 if media else are_distinct)):
        return None
    first_number = _parse_unsigned(given.get("startNumber", "1"))
    return SegmentIndex(period, paths, "$Time" in media, first_number, timescale, runs)


def _parse_unsigned(text: str | None) -> int:
    if not re.fullmatch(r"\s*\d{1,20}\s*", text or ""):
        raise ValueError(text)
    return int(text or "")


def _parse_segment_timeline(entries: list[Element]) -> Iterator[_EqualLengthSegments]:
    place = start = 0
    for entry, following in zip(entries, [*entries[1:], None], strict=True):
        start, length = _parse_unsigned(entry.get("t", str(start))), _parse_unsigned(entry.get("d"))
        yield _EqualLengthSegments(place, start, length)
        repeats = entry.get("r", "0")
        if not repeats.strip().startswith("-"):
            count = _parse_unsigned(repeats) + 1
        elif following is not None and length:  # until the next entry
            count = math.ceil((_parse_unsigned(following.get("t")) - start) / length)
        else:
            return
        place, start = place + count, start + count * length


def _fill_url_template(template: str, representation: Element) -> str:
    def template_identifier_value(identifier: re.Match[str]) -> str:
        known = {
            "": "$",
            "RepresentationID": representation.get("id", ""),
            "Bandwidth": representation.get("bandwidth", "").zfill(int(identifier[2] or 0)),
        }
        return known.get(identifier[1], "%00")  # as COUNTER is written in an address

    return _IDENTIFIER.sub(template_identifier_value, template)


def _resolve_segment_path(references: list[str]) -> str:
    """Return the end of the path that the references resolve to. Its start is not known."""
    path = ""
    for reference in filter(None, references):
        path = posixpath.join(posixpath.dirname(path), urlsplit(reference).path)
    return re.sub(r"^(\.\.?/|/)+", "", posixpath.normpath(unquote(path)))
