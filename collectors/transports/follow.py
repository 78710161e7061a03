"""Follow a log as it grows, as `tail -F` does."""

import asyncio
import io
import logging
import os
import stat
import time
from pathlib import Path

from ..errors import InputError, SampleError
from ..intake import Intake
from ..logs.log_format import Context, Numbered
from ..logs.reader import LogReader
from .open_shared import open_shared

log = logging.getLogger(__name__)

_POLL_S = 0.2
_READ_BYTES = 16 * 1024  # a few milliseconds of scoring, so a backlog holds up no other input
_REMEMBERED_BYTES = 1024
_COUNTED_BYTES = 8 * 1024 * 1024  # the old lines of a longer log are not read, so not numbered
_END_BYTES = 64 * 1024


class _Tail:
    """The file behind a name. Every method may wait for the disk, so call it in a thread."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.FileIO | None = None
        self._offset = 0
        self._last = b""  # what lies just before the offset, unless the file was rewritten

    def skip_old_lines(self, reader: LogReader) -> bool:
        """Go to the end. Returns whether the lines on the way were counted."""
        file = self._open()
        size = os.fstat(file.fileno()).st_size
        counted = size <= _COUNTED_BYTES
        start, end = self._read(file, size if counted else _END_BYTES), b""
        if not counted:
            self._offset, self._last = (size - _END_BYTES) // 4 * 4, b""
            end = self._read(file, size - self._offset)
        reader.skip(start, end)
        return counted

    def read(self) -> bytes | None:
        """The next bytes, if there are any. None says that a new file begins."""
        file = self._file or self._open()
        file.seek(self._offset - len(self._last))
        if file.read(len(self._last)) != self._last:
            self._offset, self._last = 0, b""
            return None
        # Asked first, so that nothing written before the change is left unread.
        replaced = self._is_replaced(file)
        data = self._read(file, _READ_BYTES)
        if replaced and not data:
            self.close()
            return None
        return data

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._file, self._offset, self._last = None, 0, b""

    def _open(self) -> io.FileIO:
        file = open_shared(self._path)
        if not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
            file.close()
            raise InputError(f"{self._path} is not a plain file; give a pipe to --stdin")
        self._file = file
        return file

    def _read(self, file: io.FileIO, size: int) -> bytes:
        file.seek(self._offset)
        data = file.read(size)
        self._offset += len(data)
        self._last = (self._last + data[-_REMEMBERED_BYTES:])[-_REMEMBERED_BYTES:]
        return data

    def _is_replaced(self, file: io.FileIO) -> bool:
        held = os.fstat(file.fileno())
        if held.st_nlink == 0:  # deleted; holding on would keep its space, or on Windows its name
            return True
        try:
            named = self._path.stat()
        except OSError:
            return False
        # Until it is told of the rotation, a writer goes on with the renamed file.
        return not os.path.samestat(held, named) and named.st_size > 0


async def follow(path: Path, intake: Intake) -> None:
    """Hand in what is written to `path` from now on, until cancelled."""
    tail, reader = _Tail(path), LogReader(Context(str(path), decoder=intake.decoder))
    numbered = True

    def hand_in(items: Numbered) -> None:
        for line, item in items:
            if isinstance(item, SampleError):
                item.detail += f" (in {path})"
                item.line = item.line if numbered else None
            intake.items([item], line if numbered else None)

    try:
        try:
            numbered = await asyncio.to_thread(tail.skip_old_lines, reader)
            log.info("following %s", path)
        except FileNotFoundError:
            log.info("following %s, which does not exist yet", path)
        while not intake.is_open:  # noqa: ASYNC110 (meanwhile the file holds the samples)
            await asyncio.sleep(_POLL_S)

        heard_at, at_start = time.monotonic(), False
        while True:
            data = await _next_bytes(tail, path, intake)
            if data is None:
                hand_in(reader.next_file())
                numbered = at_start = True
            elif data:
                # A writer that keeps its offset leaves a hole where its log was truncated.
                if at_start and data.startswith(b"\0\0\0"):
                    data = data.lstrip(b"\0")
                heard_at, at_start = time.monotonic(), at_start and not data
                hand_in(reader.feed(data))
            else:
                hand_in(reader.tick(time.monotonic() - heard_at))
                await asyncio.sleep(_POLL_S)
    finally:
        tail.close()
        if intake.is_open:
            hand_in(reader.flush())


async def _next_bytes(tail: _Tail, path: Path, intake: Intake) -> bytes | None:
    """A fault of the disk must not end the following, which would start again at the end."""
    try:
        return await asyncio.to_thread(tail.read)
    except FileNotFoundError:
        pass
    except OSError as error:
        intake.warn(f"cannot read {path}: {error.strerror}; still trying")
    return b""
