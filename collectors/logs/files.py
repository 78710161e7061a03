"""Read a log of any supported format."""

from typing import BinaryIO

from .log_format import Context, Numbered
from .reader import LogReader

_READ_BYTES = 64 * 1024


def read_log(stream: BinaryIO, context: Context | None = None) -> Numbered:
    """Yield each sample, or why there is none, with its line. Memory does not grow with the log."""
    name = getattr(stream, "name", "")
    reader = LogReader(context or Context(name if isinstance(name, str) else ""))
    read = getattr(stream, "read1", stream.read)  # `read` would wait for a pipe to fill up
    while data := read(_READ_BYTES):
        yield from reader.feed(data)
    yield from reader.finish()
