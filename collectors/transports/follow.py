"""Follow a log as it grows, as `tail -F` does, and go on from there after a restart."""

import asyncio
import contextlib
import dataclasses
import logging
import math
import os
import re
import time
from collections.abc import Mapping
from pathlib import Path

from ..errors import SampleError
from ..intake import SampleIntake
from ..log_rate_limiter import LogRateLimiter
from ..logs.formats import detect_log_format
from ..logs.log_format import LogContext, NumberedSamples
from ..logs.reader import LogReader
from ..parsing.decode import SampleDecoder
from ..parsing.tables import HEADER_LINES
from ..parsing.text import detect_text_encoding
from .bookmark import LogBookmark
from .open_shared import open_shared
from .tail import FileTail, SkippedFileContent, find_rotated_logs

log = logging.getLogger(__name__)

_POLL_S = 0.2
_HEAD_BYTES = 16 * 1024  # in which a header is looked for
_LOCKED_S = 2.0  # a writer may well lock its log for less, and that is not worth a word


async def follow_log_file(
    path: Path,
    intake: SampleIntake,
    manifests: Mapping[str, str] | None = None,
    bookmarks: Path | None = None,
) -> None:
    """Score what is written to `path`, until cancelled.

    It starts where a bookmark in the folder `bookmarks` says, or else at the end.
    """
    bookmark = LogBookmark(bookmarks, path)
    position, header = await asyncio.to_thread(bookmark.load)
    tail = await asyncio.to_thread(FileTail, path, position)
    lines = _FollowedLogReader(
        LogContext(str(path), manifests or {}, intake.decoder), intake, header
    )
    done = tail.position  # the tail runs ahead of this while a piece is on its way
    heard_at, failing_since = time.monotonic(), math.inf
    should_log = LogRateLimiter(again_after_s=60.0).should_log

    def read_next_chunk() -> SkippedFileContent | bytes | None:
        """Read the next piece. A fault of the disk is logged, and tried again later."""
        nonlocal failing_since
        bookmark.save(done, lines.header)
        try:
            piece = tail.read()
        except OSError as error:
            failing_since = min(failing_since, time.monotonic())
            if time.monotonic() - failing_since > _LOCKED_S and should_log(error.errno):
                log.warning("cannot read %s: %s; still trying", path, error.strerror)
            return b""
        failing_since = math.inf
        if piece is None and done.offset and not lines.begun:
            log.warning("%s has been replaced; lines added to the earlier file are missed", path)
        lines.detect_header(piece)
        return piece

    try:
        exists = await asyncio.to_thread(os.path.exists, path)
        piece = await asyncio.to_thread(read_next_chunk)
        log.info("following %s%s", path, "" if exists else ", which does not exist yet")
        while not intake.is_open:  # noqa: ASYNC110 (meanwhile the file holds the samples)
            await asyncio.sleep(_POLL_S)
        while True:
            done = tail.position
            if piece == b"":
                lines.flush_due_samples(time.monotonic() - heard_at)
                await asyncio.sleep(_POLL_S)
            else:
                heard_at = time.monotonic()
                lines.feed(piece)
            piece = await asyncio.to_thread(read_next_chunk)
    finally:
        tail.close()
        bookmark.save(done, lines.header)
        if intake.is_open:
            lines.flush()


class _FollowedLogReader:
    """Turns a tail's pieces into samples, and keeps the header for a file that has none."""

    def __init__(self, context: LogContext, intake: SampleIntake, header: str) -> None:
        self.header = header
        self._context, self._intake = context, intake
        self._reader = LogReader(context)
        self._head: bytes | None = b""  # of this file, until it has shown its format
        self.begun = self._at_start = False
        self._numbered = True

    def detect_header(self, piece: SkippedFileContent | bytes | None) -> None:
        """Do the slow work that must come before `feed`. Call this in a thread."""
        if piece is None:
            self._head = b""
        elif piece and self._head is not None:
            head = (
                self._head
                + (piece.start if isinstance(piece, SkippedFileContent) else piece)[:_HEAD_BYTES]
            )
            own = self._find_header_lines(head)
            if not (self.begun or own):
                self._apply_header(
                    self.header or (self._header_from_rotated_files() if own is None else "")
                )
            self.header, self.begun = own or self.header, True
            self._head = head if own is None and len(head) < _HEAD_BYTES else None
        if isinstance(piece, SkippedFileContent):
            self._reader.skip_old_content(*piece)

    def feed(self, piece: SkippedFileContent | bytes | None) -> None:
        if piece is None:
            self._submit_samples(self._reader.next_file())
            self._numbered = self._at_start = True
        elif isinstance(piece, SkippedFileContent):
            self._numbered = not piece.end
        else:
            # A writer that keeps its offset leaves a hole where its log was truncated.
            if self._at_start and piece.startswith(b"\0\0\0"):
                piece = piece.lstrip(b"\0")
            self._at_start = self._at_start and not piece
            self._submit_samples(self._reader.feed(piece))

    def flush_due_samples(self, quiet_s: float) -> None:
        self._submit_samples(self._reader.flush_due_samples(quiet_s))

    def flush(self) -> None:
        self._submit_samples(self._reader.flush())

    def _submit_samples(self, items: NumberedSamples) -> None:
        for line, item in items:
            if isinstance(item, SampleError):
                item.detail += f" (in {self._context.source})"
                item.line = item.line if self._numbered else None
            self._intake.submit_items([item], line if self._numbered else None)

    def _apply_header(self, header: str) -> None:
        if header:
            self.header = header
            self._reader.skip_old_content(header.encode(errors="replace"))
            list(self._reader.next_file())

    def _header_from_rotated_files(self) -> str:
        for earlier in find_rotated_logs(Path(self._context.source)):
            with contextlib.suppress(OSError), open_shared(earlier) as file:
                if header := self._find_header_lines(file.read(_HEAD_BYTES)):
                    log.info("%s has no header; using that of %s", self._context.source, earlier)
                    return header
        return ""

    def _find_header_lines(self, head: bytes) -> str | None:
        """The lines that name a log's fields, if it has any. None if it shows no format."""
        text = head.decode(detect_text_encoding(head), errors="replace").lstrip("\ufeff")
        lines = re.split(r"\r\n?|\n", text)[: HEADER_LINES + 1]
        unfinished = lines.pop()
        context = dataclasses.replace(self._context, decoder=SampleDecoder())
        detected = detect_log_format(lines, unfinished, context)
        if detected is None:
            return None
        header = detected[1].header
        naming = lines[: header.place + 1] if header else [x for x in lines if x.startswith("#")]
        return "".join(f"{line}\n" for line in naming)
