"""The bytes of a growing log, each once, however its writer rotates, replaces or rewrites it."""

import contextlib
import io
import math
import os
import re
import stat
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ..errors import InputError
from .open_shared import open_shared

# On Windows an open file keeps its writer from replacing it, and from opening it exclusively.
_KEEPS_FILE_OPEN = os.name != "nt"
_READ_BYTES = 16 * 1024  # a few milliseconds of scoring, so a backlog holds up no other input
_REMEMBERED_BYTES = 2048
_COUNTED_BYTES = 8 * 1024 * 1024  # the old lines of a longer log are not read, so not numbered
_END_BYTES = 64 * 1024
_REWRITE_S = 0.5  # a file that has shrunk may be on its way back to what it held


class FilePosition(NamedTuple):
    inode: int = 0
    offset: int = 0
    last: bytes = b""  # what lies just before the offset, by which a copy of the file is known


class SkippedFileContent(NamedTuple):
    """What lies before the position where following starts: all of it, or else its two ends."""

    start: bytes
    end: bytes = b""


class FileTail:
    """Reads whichever file has a given name. Its methods block, so call them in a thread."""

    def __init__(self, path: Path, position: FilePosition | None) -> None:
        """Without a position, start at the end."""
        named = _stat_or_none(path)
        if named and not stat.S_ISREG(named.st_mode):
            raise InputError(f"{path} is not a plain file; give a pipe to --stdin")
        self.position = position or (
            FilePosition(named.st_ino, named.st_size) if named else FilePosition()
        )
        self._path = path
        self._source: Path | None = path  # the present name of the file that the position is in
        self._unread_rotations: list[
            Path
        ] = []  # rotated out after the source, and not read; newest first
        self._open_file: io.FileIO | None = None
        self._drained: dict[Path, tuple[int, ...]] = {}
        self._skipped_content_pending = self.position.offset > 0
        self._name_was_missing = False
        self._short_since = math.inf

    def read(self) -> SkippedFileContent | bytes | None:
        """The next bytes, if there are any. None says that a new file begins."""
        # Asked first, so that nothing written before a change of name is left unread.
        named = _stat_or_none(self._path)
        if named and named.st_ino == self.position.inode:
            self._source, self._name_was_missing = self._path, False
        elif self._source == self._path:
            self._set_current_file(self._find_renamed_file())
        piece = self._read_current_file()
        if piece or (piece is not None and self._source == self._path):
            self._short_since = math.inf
            return piece
        if self._source == self._path:
            self._set_current_file(
                self._find_copied_file()
            )  # as logrotate does before it truncates
            if piece := self._read_current_file():
                return piece
        while self._unread_rotations:
            self._source = self._unread_rotations.pop()
            if status := _stat_or_none(self._source):
                self.close()
                self.position, self._skipped_content_pending = FilePosition(status.st_ino), False
                return None
        if named is None:
            self._name_was_missing = True
            return b""
        # Until it is told of the rotation, a writer goes on with the renamed file.
        return self._switch_to_named_file() if named.st_size or self._source == self._path else b""

    def close(self) -> None:
        if self._open_file is not None:
            self._open_file.close()
        self._open_file = None

    def _set_current_file(self, source: Path | None) -> None:
        """Read on in `source`, and queue the files that were rotated out after it."""
        self._source, earlier = source, find_rotated_logs(self._path)
        self._unread_rotations = []
        if source and source.name in (names := [path.name for path in earlier]):
            later = earlier[: names.index(source.name)]
            self._unread_rotations = [
                path
                for path in later
                if _rotated_name_pattern(path) == _rotated_name_pattern(source)
            ]

    def _read_current_file(self) -> SkippedFileContent | bytes | None:
        """Return the next piece, or None if the file is gone or has lost what was read."""
        source, version = self._source, None
        if self._open_file is None:
            if source is None or (status := _stat_or_none(source)) is None:
                return None
            version = status.st_ino, status.st_size, status.st_mtime_ns
            if self._drained.get(source) == version:
                return b""
            self._open_file = open_shared(source)
        file, keep = self._open_file, False
        try:
            if not _file_matches_saved_position(file, self.position):
                return None
            piece = (
                self._read_skipped_content(file)
                if self._skipped_content_pending
                else self._read_new_bytes(file)
            )
            # To hold a deleted file would keep its space.
            keep = _KEEPS_FILE_OPEN and bool(piece or os.fstat(file.fileno()).st_nlink)
            self._drained = {source: version} if source and version and not piece else {}
            return piece
        finally:
            if not keep:
                self.close()

    def _read_new_bytes(self, file: io.FileIO) -> bytes:
        inode, offset, last = self.position
        data = _read_at_offset(file, offset, _READ_BYTES)
        self.position = FilePosition(inode, offset + len(data), (last + data)[-_REMEMBERED_BYTES:])
        return data

    def _read_skipped_content(self, file: io.FileIO) -> SkippedFileContent:
        offset = self.position.offset
        if offset <= _COUNTED_BYTES:
            old = SkippedFileContent(_read_at_offset(file, 0, offset))
        else:
            jump = (offset - _END_BYTES) // 4 * 4  # to the start of a character of any width
            old = SkippedFileContent(
                _read_at_offset(file, 0, _END_BYTES), _read_at_offset(file, jump, offset - jump)
            )
        self.position = self.position._replace(last=(old.end or old.start)[-_REMEMBERED_BYTES:])
        self._skipped_content_pending = False
        return old

    def _switch_to_named_file(self) -> SkippedFileContent | bytes | None:
        """Switch to the file that now has the name: at its start, unless it is a longer copy."""
        rotated = self._name_was_missing or self._source not in (None, self._path)
        with open_shared(self._path) as file:
            status = os.fstat(file.fileno())
            offset = _resume_offset_in_copy(file, self.position, rotated)
            remembered = min(offset or 0, _REMEMBERED_BYTES)
            last = _read_at_offset(file, (offset or 0) - remembered, remembered)
        if offset is None and not rotated and status.st_size < self.position.offset:
            self._short_since = min(self._short_since, time.monotonic())
            if time.monotonic() - self._short_since < _REWRITE_S:
                return b""
        self.close()
        self._source, self._name_was_missing, self._short_since = self._path, False, math.inf
        self._drained = {}
        if offset is None:
            self.position, self._skipped_content_pending = FilePosition(status.st_ino), False
            return None
        self.position = FilePosition(status.st_ino, offset, last)
        return self._read_current_file() or b""

    def _find_renamed_file(self) -> Path | None:
        for entry in _sibling_folder_entries(self._path):
            with contextlib.suppress(OSError):
                if self.position.inode and entry.inode() == self.position.inode:
                    return Path(entry.path)
        return None

    def _find_copied_file(self) -> Path:
        for path in find_rotated_logs(self._path):
            with contextlib.suppress(OSError), open_shared(path) as file:
                if self.position.last and _file_matches_saved_position(file, self.position):
                    self.position = self.position._replace(inode=os.fstat(file.fileno()).st_ino)
                    return path
        return self._path


def find_rotated_logs(path: Path) -> list[Path]:
    """Newest first, the files named as earlier parts of a log are: a.csv.1, a-2025-01-31.csv."""
    stem, suffix = re.escape(path.stem), re.escape(path.suffix)
    mark = r"[-._](\d[-\d._T]*|old|bak)"
    pattern = re.compile(f"{stem}({suffix}{mark}|{mark}{suffix})")
    found = [
        Path(entry.path) for entry in _sibling_folder_entries(path) if pattern.fullmatch(entry.name)
    ]
    ages = {other: -status.st_mtime for other in found if (status := _stat_or_none(other))}
    # Of two that are as old, the lower number is the newer, as logrotate counts.
    return sorted(ages, key=lambda other: (ages[other], len(other.name), other.name))


def _rotated_name_pattern(path: Path) -> str:
    """a.csv.1 and a.csv.2 are of one series, and a.csv.bak, which may be a copy, is not."""
    return re.sub(r"\d+", "0", path.name)


def _sibling_folder_entries(path: Path) -> Iterator[os.DirEntry[str]]:
    with contextlib.suppress(OSError):
        yield from list(os.scandir(path.resolve().parent))


def _stat_or_none(path: Path) -> os.stat_result | None:
    try:
        return path.stat()
    except FileNotFoundError:
        return None


def _read_at_offset(file: io.FileIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def _file_matches_saved_position(file: io.FileIO, position: FilePosition) -> bool:
    _, offset, last = position
    long_enough = os.fstat(file.fileno()).st_size >= offset
    return long_enough and _read_at_offset(file, offset - len(last), len(last)) == last


def _resume_offset_in_copy(file: io.FileIO, position: FilePosition, rotated: bool) -> int | None:
    """Where the lines that were read end in `file`, if it has them."""
    lines = position.last.splitlines(keepends=True)[1:]
    # Lines with no time or number may be alike by chance, in a file that is truly new.
    telling = len(set(lines)) == len(lines) >= 3
    if position.last and _file_matches_saved_position(file, position):
        return position.offset if telling or not rotated else None
    if not telling:
        return None
    # The writer may keep only its newest lines, under a header.
    text, newest = (
        _read_at_offset(file, 0, min(position.offset, _COUNTED_BYTES)),
        b"".join(lines[-3:]),
    )
    if text.count(newest) != 1:
        return None
    end = text.index(newest) + len(newest)
    kept = text[:end].partition(b"\n")[2]
    return end if position.last.endswith(kept) or kept.endswith(position.last) else None
