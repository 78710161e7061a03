"""`--record`: accepted samples as JSON Lines, each with the time that it was scored at."""

import asyncio
import logging
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec
from prometheus_client import Metric

from vrqoe.collectors.sample import Sample

from ..estimate import Estimate
from ..exporter import Exporter
from .prometheus import counter

if TYPE_CHECKING:
    from ..sessions.scorer import Scorer

log = logging.getLogger(__name__)

VERSION = 1  # of the recording; every line carries it as `v`
_WRITE_EVERY_S = 0.5
_MOST_WAITING_BYTES = 64 * 1024 * 1024


class Recorder(Exporter):
    """Gathers lines in memory and writes them from a thread, so a slow disk holds nothing up."""

    def __init__(self, path: Path) -> None:
        self.dropped = 0
        self._path = path
        self._waiting = bytearray()
        self._encode = msgspec.json.Encoder().encode
        self._failing = False
        self._writing = asyncio.Lock()
        self._append(b"")  # an unusable path should stop the agent now

    async def start(self) -> None:
        self._writer = asyncio.create_task(self._keep_writing())

    def attach(self, scorer: "Scorer") -> None:
        scorer.on_sample.append(self._add)

    def metrics(self) -> Iterator[Metric]:
        rows = [((), self.dropped)]
        yield counter("record_dropped", "Samples that could not be recorded.", (), rows)

    async def stop(self) -> None:
        self._writer.cancel()
        await self.flush()

    async def _keep_writing(self) -> None:
        while True:
            await asyncio.sleep(_WRITE_EVERY_S)
            await asyncio.shield(self.flush())

    def _add(self, sample: Sample, estimate: Estimate) -> None:
        if len(self._waiting) > _MOST_WAITING_BYTES:
            self.dropped += 1
        else:
            stamped = msgspec.structs.replace(sample, ts=estimate.ts, v=VERSION)
            self._waiting += self._encode(stamped) + b"\n"

    async def flush(self) -> None:
        async with self._writing:
            lines, self._waiting = bytes(self._waiting), bytearray()
            if not lines:
                return
            try:
                await asyncio.to_thread(self._append, lines)
                self._failing = False
            except OSError as error:
                self.dropped += lines.count(b"\n")
                if not self._failing:
                    log.error(
                        "cannot record to %s: %s; scoring goes on", self._path, error.strerror
                    )
                self._failing = True

    def _append(self, lines: bytes) -> None:
        # Opened each time, so that the file can be moved away or rotated.
        with self._path.open("a+b") as file:
            if file.seekable() and file.tell() > 0:
                file.seek(-1, 2)
                if file.read(1) != b"\n":  # a crash or a full disk cut the last line short
                    lines = b"\n" + lines
            file.write(lines)
