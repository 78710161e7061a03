"""`LogReader`: bytes of a log in, samples out. Files, pipes and followed logs all go through it."""

from collections.abc import Iterator
from typing import Protocol, TypeAlias

from .. import limits
from ..errors import SampleError
from ..parsing.decode import SampleDecoder
from ..parsing.gunzip import Gunzip
from ..parsing.json_values import JsonValues
from ..parsing.tables import HEADER_LINES
from ..parsing.text import TextDecoder
from ..sample import Sample
from .access_log import AccessLog
from .csv_log import CsvLog
from .detect import Detected, detect
from .table_log import Items
from .vrexp import VrExpLog

Numbered: TypeAlias = Iterator[tuple[int, Sample | SampleError]]

_DETECTING_LINES = 1000  # a log that shows no format by then is taken for JSON Lines
_EAGER = 1000  # characters; beyond them, detection waits for the end of a line
_PATIENCE_S = 1.0  # how long a line may wait for a header to explain it as a title
_UNRECOGNISED = (
    "not a sample in JSON, not a line of an access log, "
    "and not under a CSV header with columns such as video.bitrate_kbps"
)


class LineFormat(Protocol):
    """Each method returns what has become certain."""

    def feed(self, line: str) -> Items: ...
    def tick(self, quiet_s: float) -> Items: ...
    def finish(self) -> Items: ...


class LogReader:
    """Use up each iterator before the next call. Memory does not grow with the log."""

    def __init__(self, decoder: SampleDecoder | None = None, source: str = "") -> None:
        self._decoder, self._source = decoder or SampleDecoder(), source
        self._format: LineFormat | None = None  # None for JSON
        self._skipping = False
        self._begin_file()

    def _begin_file(self) -> None:
        self._gunzip, self._text = Gunzip(), TextDecoder(self._source)
        self._values: JsonValues | None = None
        self._detecting = True
        self._waiting = ""  # an unfinished line; while detecting, also the lines before it
        self._discarding = False  # the rest of a line
        self._line = 0

    def feed(self, data: bytes) -> Numbered:
        try:
            for piece in self._gunzip.feed(data):
                yield from self._take(self._text.decode(piece))
        except SampleError as error:
            yield self._line + 1, error

    def tick(self, quiet_s: float) -> Numbered:
        """Nothing has come for `quiet_s`."""
        if self._detecting and quiet_s >= _PATIENCE_S:
            yield from self._take("", hurry=True)
        if self._format is not None:
            yield from ((self._line, item) for item in self._format.tick(quiet_s))

    def next_file(self) -> Numbered:
        """The log was rotated. Its sessions go on, and so does a header that is not repeated."""
        yield from self._end_file()
        self._begin_file()

    def finish(self) -> Numbered:
        yield from self._end_file()
        yield from self.flush()

    def flush(self) -> Numbered:
        """Stop here: give what whole lines have told, and leave a half-written one."""
        return self._use(None)

    def skip(self, start: bytes, end: bytes = b"") -> None:
        """Learn the format from a log's old lines, and give no sample for them.

        `start` is all of the log so far, or else `end` is its last part.
        """
        self._skipping = True
        try:
            for _ in self._take(self._text.decode(start), hurry=True):
                pass
            if end:
                self._waiting, self._discarding = "", True
                for _ in self._take(self._text.decode_after_jump(end), hurry=True):
                    pass
        finally:
            self._skipping = False

    def _end_file(self) -> Numbered:
        text = self._text.decode(self._gunzip.rest(), final=True)
        yield from self._take(text, hurry=True)
        if self._gunzip.is_cut_short:
            self._waiting = ""
            yield self._line + 1, SampleError("syntax", "the compressed file is cut short")
        if self._waiting:
            yield from self._take("\n", hurry=True)
        if self._values is not None:
            yield from self._from_values(self._values.feed("", final=True))

    def _take(self, text: str, hurry: bool = False) -> Numbered:
        if self._values is not None:
            if self._skipping:
                self._values.skip(text)
            else:
                yield from self._from_values(self._values.feed(text))
            return
        if self._discarding:
            _, ended, text = text.partition("\n")
            self._discarding, self._line = not ended, self._line + len(ended)
        waiting = len(self._waiting) + len(text)
        if (
            self._detecting
            and not hurry
            and "\n" not in text
            and _EAGER < waiting <= limits.LINE_BYTES
        ):
            self._waiting += text  # detection starts over each time, so a trickle must not drive it
            return
        *lines, self._waiting = (self._waiting + text).split("\n")
        if self._detecting:
            yield from self._detect(lines, hurry or self._format is not None)
        else:
            yield from self._from_lines(lines)
        if len(self._waiting) > limits.LINE_BYTES:
            if "\n" in self._waiting:
                yield from self._take("", hurry=True)
            else:
                self._waiting, self._discarding = "", True
                yield self._line + 1, _too_long()

    def _detect(self, lines: list[str], hurry: bool) -> Numbered:
        while self._line < _DETECTING_LINES:
            first = [line[: limits.LINE_BYTES] for line in lines[:HEADER_LINES]]
            if found := detect(first, self._waiting if len(first) == len(lines) else ""):
                yield from self._start(found, lines)
                return
            if len(lines) < HEADER_LINES and not hurry:
                self._waiting = "\n".join([*lines, self._waiting])
                return
            yield from self._from_lines(lines[:HEADER_LINES])
            if not (lines := lines[HEADER_LINES:]):
                return
        self._detecting = False
        yield from self._from_lines(lines)

    def _start(self, found: Detected, lines: list[str]) -> Numbered:
        before, lines = lines[: found.place], lines[found.place :]
        if found.header is not None and self._format is None:
            self._line += len(before)  # a title
        else:
            yield from self._from_lines(before)
        self._detecting = False
        earlier = self._format
        if found.header is not None:
            table: CsvLog | VrExpLog = CsvLog(lambda: self._line, self._decoder)
            if found.kind == "vrexp":
                table = earlier if isinstance(earlier, VrExpLog) else VrExpLog(lambda: self._line)
            self._line, lines = self._line + 1, lines[1:]
            table.begin(found.header, lines[:HEADER_LINES])
            yield from self._use(table)
        elif found.kind == "access":
            yield from self._use(earlier if isinstance(earlier, AccessLog) else AccessLog())
        else:
            yield from self._use(None)
        if found.kind == "values":
            text, self._waiting = "\n".join([*lines, self._waiting]), ""
            self._values = JsonValues(self._line + 1)
            yield from self._take(text)
        else:
            yield from self._from_lines(lines)

    def _use(self, line_format: LineFormat | None) -> Numbered:
        earlier, self._format = self._format, line_format
        if earlier is not None and earlier is not line_format:
            yield from ((self._line, item) for item in earlier.finish())

    def _from_lines(self, lines: list[str]) -> Numbered:
        if self._skipping:
            self._pass_over(lines)
        elif self._format is None:
            # JSON Lines need no state, and a call and a list for each line would show in the speed.
            decode, first = self._decoder.from_json, self._line + 1
            self._line += len(lines)
            for number, line in enumerate(lines, first):
                if line and not line.isspace():
                    try:
                        yield number, decode(line)
                    except SampleError as error:
                        unknown = self._detecting and not line.lstrip().startswith(("{", "["))
                        yield number, SampleError("syntax", _UNRECOGNISED) if unknown else error
        else:
            for line in lines:
                self._line += 1
                fits = len(line) <= limits.LINE_BYTES
                for item in self._format.feed(line) if fits else [_too_long()]:
                    yield self._line, item

    def _pass_over(self, lines: list[str]) -> None:
        self._line += len(lines)
        for line in lines if self._format is not None else ():
            if isinstance(self._format, CsvLog):
                self._format.adopts(line)
            elif isinstance(self._format, AccessLog) and line.startswith("#"):
                self._format.feed(line)  # the W3C format names its fields so

    def _from_values(self, values: Iterator[tuple[int, str]]) -> Numbered:
        for self._line, text in values:
            try:
                yield self._line, self._decoder.from_json(text)
            except SampleError as error:
                yield self._line, error


def _too_long() -> SampleError:
    return SampleError("limit", f"longer than {limits.LINE_BYTES} bytes")
