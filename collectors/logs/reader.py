"""`LogReader`: bytes of a log in, samples out. Files, pipes and followed logs all go through it."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from .. import limits
from ..errors import SampleError
from ..parsing.gunzip import GzipDecompressor
from ..parsing.tables import HEADER_LINES
from ..parsing.text import TextDecoder
from .formats import detect
from .json_log import JsonLinesLog
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples, too_long
from .normalisation import LogNormaliser

# Passed up whole, since each generator that a sample goes through shows in the speed.
Stretches: TypeAlias = Iterator[NumberedSamples]
_joined = itertools.chain.from_iterable

_DETECTING_LINES = 1000  # a log that shows no format by then is taken for JSON Lines
_EAGER = 1000  # characters; beyond them, detection waits for the end of a line
_PATIENCE_S = 1.0  # how long a line may wait for a header to explain it as a title


class LogReader:
    """Use up each iterator before the next call. Memory does not grow with the log."""

    def __init__(self, context: LogContext | None = None, waits: bool = False) -> None:
        """If it `waits`, a row may be held until later ones explain it. A live input cannot."""
        self._context, self._waits = context or LogContext(), waits
        self._mender = LogNormaliser(self._context.source, may_sort=waits)
        self._unknown = JsonLinesLog(self._context)
        self._format: LogFormat = self._unknown
        self._skipping = False
        self._begin_file()

    def _begin_file(self) -> None:
        self._gunzip, self._text = GzipDecompressor(), TextDecoder(self._context.source)
        self._detecting = True
        self._waiting = ""  # an unfinished line; while detecting, also the lines before it
        self._discarding = False  # the rest of a line
        self._line = 0

    def read(self, pieces: Iterable[bytes]) -> NumberedSamples:
        """A whole log. An empty piece says that the next is long in coming."""

        def stretches() -> Stretches:
            for piece in pieces:
                yield from self._feed(piece) if piece else [self._mender.release()]
            yield self.finish()

        return _joined(stretches())

    def feed(self, data: bytes) -> NumberedSamples:
        return _joined(self._feed(data))

    def tick(self, quiet_s: float) -> NumberedSamples:
        """Nothing has come for `quiet_s`."""
        if self._detecting and quiet_s >= _PATIENCE_S:
            yield from _joined(self._take("", hurry=True))
            yield from self._mender.release()
        yield from ((self._line, item) for item in self._format.tick(quiet_s))

    def next_file(self) -> NumberedSamples:
        """The log was rotated. Its sessions go on, and so does a header that is not repeated."""
        yield from _joined(self._end_file())
        yield from self._mender.release()
        self._begin_file()

    def finish(self) -> NumberedSamples:
        yield from _joined(self._end_file())
        yield from self.flush()

    def flush(self) -> NumberedSamples:
        """Stop here: give what whole lines have told, and leave a half-written one."""
        yield from self._use(self._unknown)
        yield from self._mender.release(final=True)

    def skip(self, start: bytes, end: bytes = b"") -> None:
        """Learn the format from a log's old lines, and give no sample for them.

        `start` is all of the log so far, or else `end` is its last part.
        """
        self._skipping = True
        try:
            for _ in _joined(self._take(self._text.decode(start), hurry=True)):
                pass
            if end:
                self._waiting, self._discarding = "", True
                for _ in _joined(self._take(self._text.decode_after_jump(end), hurry=True)):
                    pass
        finally:
            self._skipping = False

    def _feed(self, data: bytes) -> Stretches:
        try:
            for piece in self._gunzip.feed(data):
                yield from self._take(self._text.decode(piece))
        except SampleError as error:
            yield self._refuse(error)
        if not self._waits:
            yield self._mender.release()

    def _end_file(self) -> Stretches:
        text = self._text.decode(self._gunzip.rest(), final=True)
        yield from self._take(text, hurry=True)
        if self._gunzip.is_cut_short:
            self._waiting = ""
            yield self._refuse(SampleError("syntax", "the compressed file is cut short"))
        if self._waiting:
            yield from self._take("\n", hurry=True)
        if not self._format.by_line:
            yield self._mended(self._format.read_text("", final=True))
            yield self._use(self._unknown)

    def _take(self, text: str, hurry: bool = False) -> Stretches:
        if not self._format.by_line:
            if self._skipping:
                self._format.skip(text)
            else:
                yield self._mended(self._format.read_text(text, final=False))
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
            yield from self._detect(lines, hurry or self._format is not self._unknown)
        else:
            yield self._from_lines(lines)
        if len(self._waiting) > limits.LINE_BYTES:
            if "\n" in self._waiting:
                yield from self._take("", hurry=True)
            else:
                self._waiting, self._discarding = "", True
                yield self._refuse(too_long())

    def _detect(self, lines: list[str], hurry: bool) -> Stretches:
        while self._line < _DETECTING_LINES:
            first = [line[: limits.LINE_BYTES] for line in lines[:HEADER_LINES]]
            unfinished = self._waiting if len(first) == len(lines) else ""
            if detected := detect(first, unfinished, self._context):
                yield from self._start(*detected, lines)
                return
            if len(lines) < HEADER_LINES and not hurry:
                self._waiting = "\n".join([*lines, self._waiting])
                return
            yield self._from_lines(lines[:HEADER_LINES])
            if not (lines := lines[HEADER_LINES:]):
                return
        self._detecting = False
        yield self._from_lines(lines)

    def _start(self, kind: type[LogFormat], found: FormatMatch, lines: list[str]) -> Stretches:
        line = self._line + found.start
        if found.header is None or self._format is not self._unknown:
            yield self._from_lines(lines[: min(found.place, found.start)])
        self._detecting, self._line, lines = False, line, lines[found.start :]
        # After a rotation, the sessions of the same format go on.
        if type(self._format) is not kind or self._format is self._unknown:
            yield self._use(kind(self._context))
        self._format.line = line
        self._format.begin(found, lines[:HEADER_LINES])
        if kind.by_line:
            yield self._from_lines(lines)
        else:
            text, self._waiting = "\n".join([*lines, self._waiting]), ""
            yield from self._take(text)

    def _use(self, log_format: LogFormat) -> NumberedSamples:
        yield from self._mended((self._line, item) for item in self._format.finish())
        self._format = log_format

    def _mended(self, items: NumberedSamples) -> NumberedSamples:
        return self._mender.feed(items) if self._format.is_mended else items

    def _refuse(self, error: SampleError) -> NumberedSamples:
        return self._mender.feed([(self._line + 1, error)])

    def _from_lines(self, lines: list[str]) -> NumberedSamples:
        first, self._line = self._line + 1, self._line + len(lines)
        if not self._skipping:
            return self._mended(self._format.read(lines, first))
        for line in lines:
            self._format.skip(line)
        return iter(())
