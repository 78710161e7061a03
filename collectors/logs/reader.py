"""Turn the bytes of a log into samples, for files, pipes and followed logs alike."""

import itertools
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from .. import limits
from ..errors import SampleError
from ..parsing.gunzip import GzipDecompressor
from ..parsing.tables import HEADER_LINES
from ..parsing.text import TextDecoder
from .formats import detect_log_format
from .json_log import JsonLinesLog
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples, long_line_error
from .normalisation import LogNormaliser

# Samples are passed on in batches, since each generator that one goes through costs time.
SampleBatches: TypeAlias = Iterator[NumberedSamples]
_flatten = itertools.chain.from_iterable

_MAX_DETECTION_LINES = 1000  # a log that shows no format by then is taken for JSON Lines
_EAGER_DETECTION_CHARACTERS = 1000  # beyond them, detection waits for the end of a line
_HEADER_WAIT_S = 1.0  # how long a line may wait for a header to explain it as a title


class LogReader:
    """Detects a log's format and reads it in flat memory. Exhaust each iterator before the next."""

    def __init__(self, context: LogContext | None = None, waits: bool = False) -> None:
        """If it `waits`, a row may be held until later ones explain it. A live input cannot."""
        self._context, self._waits = context or LogContext(), waits
        self._normaliser = LogNormaliser(self._context.source, may_sort=waits)
        self._fallback = JsonLinesLog(self._context)
        self._format: LogFormat = self._fallback
        self._skipping = False
        self._begin_file()

    def _begin_file(self) -> None:
        self._gunzip, self._text = GzipDecompressor(), TextDecoder(self._context.source)
        self._detecting = True
        self._waiting = ""  # an unfinished line; while detecting, also the lines before it
        self._discarding = False  # the rest of a line
        self._line = 0

    def read(self, pieces: Iterable[bytes]) -> NumberedSamples:
        """Read a whole log. An empty piece says that the input has gone quiet."""

        def sample_batches() -> SampleBatches:
            for piece in pieces:
                yield from (
                    self._feed_bytes(piece) if piece else [self._normaliser.release_pending_rows()]
                )
            yield self.finish()

        return _flatten(sample_batches())

    def feed(self, data: bytes) -> NumberedSamples:
        return _flatten(self._feed_bytes(data))

    def flush_due_samples(self, quiet_s: float) -> NumberedSamples:
        """Yield the samples that are complete now that nothing has come for `quiet_s`."""
        if self._detecting and quiet_s >= _HEADER_WAIT_S:
            yield from _flatten(self._read_text("", decide_now=True))
            yield from self._normaliser.release_pending_rows()
        yield from ((self._line, item) for item in self._format.flush_due_samples(quiet_s))

    def next_file(self) -> NumberedSamples:
        """The log was rotated. Its sessions go on, and so does a header that is not repeated."""
        yield from _flatten(self._end_file())
        yield from self._normaliser.release_pending_rows()
        self._begin_file()

    def finish(self) -> NumberedSamples:
        yield from _flatten(self._end_file())
        yield from self.flush()

    def flush(self) -> NumberedSamples:
        """Yield the samples of all whole lines so far, and leave a half-written line unread."""
        yield from self._switch_format(self._fallback)
        yield from self._normaliser.release_pending_rows(final=True)

    def skip_old_content(self, start: bytes, end: bytes = b"") -> None:
        """Learn the format from a log's old lines, and give no sample for them.

        `start` is all of the log so far, or else `end` is its last part.
        """
        self._skipping = True
        try:
            list(_flatten(self._read_text(self._text.decode(start), decide_now=True)))
            if end:
                self._waiting, self._discarding = "", True
                list(_flatten(self._read_text(self._text.decode_after_seek(end), decide_now=True)))
        finally:
            self._skipping = False

    def _feed_bytes(self, data: bytes) -> SampleBatches:
        try:
            for piece in self._gunzip.feed(data):
                yield from self._read_text(self._text.decode(piece))
        except SampleError as error:
            yield self._report_error(error)
        if not self._waits:
            yield self._normaliser.release_pending_rows()

    def _end_file(self) -> SampleBatches:
        text = self._text.decode(self._gunzip.undecided_bytes(), final=True)
        yield from self._read_text(text, decide_now=True)
        if self._gunzip.is_cut_short:
            self._waiting = ""
            yield self._report_error(SampleError("syntax", "the compressed file is cut short"))
        if self._waiting:
            yield from self._read_text("\n", decide_now=True)
        if not self._format.by_line:
            yield self._normalise_if_needed(self._format.read_text("", final=True))
            yield self._switch_format(self._fallback)

    def _read_text(self, text: str, decide_now: bool = False) -> SampleBatches:
        if not self._format.by_line:
            if self._skipping:
                self._format.skip_old_line(text)
            else:
                yield self._normalise_if_needed(self._format.read_text(text, final=False))
            return
        if self._discarding:
            _, ended, text = text.partition("\n")
            self._discarding, self._line = not ended, self._line + len(ended)
        is_long = _EAGER_DETECTION_CHARACTERS < len(self._waiting) + len(text) <= limits.LINE_BYTES
        if self._detecting and is_long and not decide_now and "\n" not in text:
            self._waiting += text  # detection starts over each time, so a trickle must not drive it
            return
        *lines, self._waiting = (self._waiting + text).split("\n")
        if self._detecting:
            yield from self._detect_format(lines, decide_now or self._format is not self._fallback)
        else:
            yield self._read_lines(lines)
        if len(self._waiting) > limits.LINE_BYTES:
            if "\n" in self._waiting:
                yield from self._read_text("", decide_now=True)
            else:
                self._waiting, self._discarding = "", True
                yield self._report_error(long_line_error())

    def _detect_format(self, lines: list[str], decide_now: bool) -> SampleBatches:
        while self._line < _MAX_DETECTION_LINES:
            first = [line[: limits.LINE_BYTES] for line in lines[:HEADER_LINES]]
            partial = self._waiting if len(first) == len(lines) else ""
            if detected := detect_log_format(first, partial, self._context):
                yield from self._begin_format(*detected, lines)
                return
            if len(lines) < HEADER_LINES and not decide_now:
                self._waiting = "\n".join([*lines, self._waiting])
                return
            yield self._read_lines(lines[:HEADER_LINES])
            if not (lines := lines[HEADER_LINES:]):
                return
        self._detecting = False
        yield self._read_lines(lines)

    def _begin_format(
        self, kind: type[LogFormat], found: FormatMatch, lines: list[str]
    ) -> SampleBatches:
        line = self._line + found.start
        if found.header is None or self._format is not self._fallback:
            yield self._read_lines(lines[: min(found.place, found.start)])
        self._detecting, self._line, lines = False, line, lines[found.start :]
        # After a rotation, the sessions of the same format go on.
        if type(self._format) is not kind or self._format is self._fallback:
            yield self._switch_format(kind(self._context))
        self._format.line = line
        self._format.prepare_from_preview(found, lines[:HEADER_LINES])
        if kind.by_line:
            yield self._read_lines(lines)
        else:
            text, self._waiting = "\n".join([*lines, self._waiting]), ""
            yield from self._read_text(text)

    def _switch_format(self, log_format: LogFormat) -> NumberedSamples:
        yield from self._normalise_if_needed((self._line, item) for item in self._format.finish())
        self._format = log_format

    def _normalise_if_needed(self, items: NumberedSamples) -> NumberedSamples:
        return self._normaliser.feed(items) if self._format.needs_normalising else items

    def _report_error(self, error: SampleError) -> NumberedSamples:
        return self._normaliser.feed([(self._line + 1, error)])

    def _read_lines(self, lines: list[str]) -> NumberedSamples:
        first, self._line = self._line + 1, self._line + len(lines)
        if not self._skipping:
            return self._normalise_if_needed(self._format.read(lines, first))
        for line in lines:
            self._format.skip_old_line(line)
        return iter(())
