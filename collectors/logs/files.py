"""Read a log of any supported format."""

import contextlib
import itertools
import os
import select
import tempfile
from collections.abc import Callable, Iterator
from typing import BinaryIO, cast

from . import typed_rows, workbook
from .log_format import LogContext, NumberedSamples
from .reader import LogReader

# These are not text, and can be read only from a whole file.
_BINARY_FORMATS = (workbook, typed_rows)
_SIGNATURE_BYTES = 4
_READ_BYTES = 64 * 1024
_QUIET_S = 0.5


def read_log(
    stream: BinaryIO,
    context: LogContext | None = None,
    before_reading: Callable[[], None] = lambda: None,
) -> NumberedSamples:
    """Yield each sample, or why there is none, with its line. Memory does not grow with the log."""
    name = getattr(stream, "name", "")
    context = context or LogContext(name if isinstance(name, str) else "")
    pieces = _read_byte_chunks(stream, before_reading, context.on_progress)
    return itertools.chain.from_iterable(_read_binary_or_text_log(stream, pieces, context))


def _read_binary_or_text_log(
    stream: BinaryIO, pieces: Iterator[bytes], context: LogContext
) -> Iterator[NumberedSamples]:
    start = b""
    while len(start) < _SIGNATURE_BYTES and (piece := next(pieces, None)) is not None:
        start += piece
    pieces = itertools.chain([start], pieces)
    for kind in _BINARY_FORMATS:
        if start.startswith(kind.SIGNATURES):
            with contextlib.ExitStack() as stack:
                if not stream.seekable():
                    stream = cast(BinaryIO, stack.enter_context(tempfile.TemporaryFile()))
                    stream.writelines(pieces)
                stream.seek(0)
                yield kind.read_binary_log(stream, context)
            return
    yield LogReader(context, waits=True).read(pieces)


def _read_byte_chunks(
    stream: BinaryIO, before_reading: Callable[[], None], on_progress: Callable[[float], None]
) -> Iterator[bytes]:
    """Yield the stream's bytes as they come. An empty piece says that a pipe has gone quiet."""
    read = getattr(stream, "read1", stream.read)  # `read` would wait for a pipe to fill up
    size = done = 0
    with contextlib.suppress(OSError, ValueError):
        size = os.fstat(stream.fileno()).st_size if stream.seekable() else 0
    while data := read(_READ_BYTES):
        if (done := done + len(data)) <= size:
            on_progress(done / size)
        yield data
        with contextlib.suppress(OSError, ValueError):  # Windows cannot ask this of a pipe
            if not (stream.seekable() or select.select([stream], [], [], _QUIET_S)[0]):
                yield b""
        before_reading()
