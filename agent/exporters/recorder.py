"""`--record`: accepted samples as JSON Lines, each with the time that it was scored at."""

import asyncio
import contextlib
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from prometheus_client import Metric

from vrqoe.collectors.sample import Sample

from ..estimate import Estimate
from ..exporter import Exporter
from .prometheus import counter_metric

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

log = logging.getLogger(__name__)

VERSION = 1  # of the recording; every line carries it as `v`
_WRITE_EVERY_S = 0.5
_TRIES_AT_STOP = 4
MAX_WAITING_BYTES = 64 * 1024 * 1024


class Recorder(Exporter):
    """Gathers lines in memory and writes them from a thread, so a slow disk holds nothing up."""

    def __init__(self, path: Path) -> None:
        self.dropped = 0
        self._path = path
        self._waiting = bytearray()
        self._encode = msgspec.json.Encoder().encode
        self._fault = ""
        self._writing = asyncio.Lock()
        _, error = self._append_lines_to_file(b"")
        if error and not self._is_file_lock_error(
            error
        ):  # an unusable path should stop the agent now
            raise error

    async def start(self) -> None:
        self._writer = asyncio.create_task(self._flush_periodically())

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_sample.append(self._buffer_sample)

    def metrics(self) -> Iterator[Metric]:
        rows = [((), self.dropped)]
        yield counter_metric("record_dropped", "Samples that could not be recorded.", (), rows)

    async def stop(self) -> None:
        self._writer.cancel()
        for _ in range(_TRIES_AT_STOP):
            await self.flush()
            if not self._waiting:
                return
            await asyncio.sleep(_WRITE_EVERY_S)
        lost = self._waiting.count(b"\n")
        self.dropped += lost
        log.error("%s is still locked, so its last %d samples are lost", self._path, lost)

    async def _flush_periodically(self) -> None:
        while True:
            await asyncio.sleep(_WRITE_EVERY_S)
            await asyncio.shield(self.flush())

    def _buffer_sample(self, sample: Sample, estimate: Estimate) -> None:
        if len(self._waiting) > MAX_WAITING_BYTES:
            self.dropped += 1
        else:
            stamped = msgspec.structs.replace(sample, ts=estimate.ts, v=VERSION)
            self._waiting += self._encode(stamped) + b"\n"

    async def flush(self) -> None:
        async with self._writing:
            if not self._waiting:
                return
            lines = bytes(self._waiting)
            written, error = await asyncio.to_thread(self._append_lines_to_file, lines)
            fault = ""
            if error and self._is_file_lock_error(error):
                fault = "another program has locked it; the samples wait"
            elif error:
                fault = f"{error.strerror}; scoring goes on"
                self.dropped += lines.count(b"\n", written)
                written = len(lines)
            del self._waiting[:written]
            if fault and fault != self._fault:
                log.error("cannot record to %s: %s", self._path, fault)
            self._fault = fault

    def _is_file_lock_error(self, error: OSError) -> bool:
        """Windows reports another program's lock, such as a spreadsheet's, as a lack of rights."""
        denied = os.name == "nt" and isinstance(error, PermissionError)
        return denied and os.path.isfile(self._path) and os.access(self._path, os.W_OK)  # noqa: PTH113

    def _append_lines_to_file(self, lines: bytes) -> tuple[int, OSError | None]:
        """Returns how many bytes of whole lines were written, and what stopped the rest."""
        written = 0
        try:
            # Opened each time, so that the file can be moved away or rotated.
            with self._path.open("a+b", buffering=0) as file:
                if lines and file.seekable() and file.tell() > 0:
                    file.seek(-1, os.SEEK_END)
                    if file.read(1) != b"\n":  # a crash cut the last line short
                        file.write(b"\n")
                try:
                    while written < len(lines):
                        written += file.write(lines[written:])
                except OSError:
                    part = written - (lines.rfind(b"\n", 0, written) + 1)
                    written -= part
                    with contextlib.suppress(OSError):  # half a line would read as a bad sample
                        file.truncate(file.seek(0, os.SEEK_END) - part)
                    raise
        except OSError as error:
            return written, error
        return written, None
