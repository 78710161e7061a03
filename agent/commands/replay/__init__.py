"""Send a player's log to a running agent, at the pace at which it was played.

It reads what `vrqoe score` reads, and the agent gives the same estimates at any speed. Each
session is ended, so its summary follows. If the agent needs a token, set VRQOE_TOKEN. A bad
line is reported and skipped; the exit status is then 1.

  vrqoe replay session.jsonl --speed 10
  vrqoe replay session.csv --to tcp://127.0.0.1:10361 --speed inf
"""

import argparse
import contextlib
import itertools
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.limits import NAME_LENGTH

from ...logs import escape_unprintable
from ..score import add_column_flag

if TYPE_CHECKING:
    from vrqoe.collectors.sample import Sample

    from .senders import SampleSender

_ERRORS_SHOWN = 100
_BATCH_SAMPLES = 100  # the agent lists no more refusals than this
_BATCH_BYTES = 1024 * 1024
_READ_AHEAD = 4000  # samples; an hour's session gets a bar with an end
_MAX_SLEEP_S = 3600.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="the log; - is standard input")
    parser.add_argument(
        "--to",
        default="http://127.0.0.1:10360",
        metavar="URL",
        help="the agent: http://, tcp:// or udp://HOST:PORT (%(default)s)",
    )
    parser.add_argument(
        "--speed",
        type=_parse_replay_speed,
        default=1.0,
        metavar="N",
        help="seconds of the log to a second (1); inf does not wait",
    )
    parser.add_argument(
        "--manifest",
        type=lambda text: text.split("=", 1) if "=" in text else ("*", text),
        action="append",
        default=[],
        metavar="[CONTENT=]FILE",
        help="the manifest that explains a log of tile requests; repeatable",
    )
    parser.add_argument(
        "--player",
        type=_parse_player_name,
        metavar="NAME",
        help="send the log as this player, so that several replays stay apart",
    )
    add_column_flag(parser)


def _parse_player_name(text: str) -> str:
    if not (0 < len(text) <= NAME_LENGTH and text.isprintable()):
        raise argparse.ArgumentTypeError(f"a player's name has 1 to {NAME_LENGTH} plain characters")
    return text


def _parse_replay_speed(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0")


class _SampleBatcher:
    """Gathers the samples that are due together, and reports what is refused."""

    def __init__(self, sender: "SampleSender", name: str) -> None:
        from msgspec.json import Encoder

        self.sent = 0
        self.rejected: Counter[str] = Counter()
        self._sender, self._name, self._encode = sender, name, Encoder().encode
        self._lines: list[int | None] = []
        self._samples: list[bytes] = []

    def add(self, sample: "Sample", line: int | None) -> None:
        """Queue a sample. `line` is None for one that is not the log's own."""
        self._lines.append(line)
        self._samples.append(self._encode(sample))
        if len(self._lines) >= _BATCH_SAMPLES or sum(map(len, self._samples)) > _BATCH_BYTES:
            self.flush()

    def flush(self) -> None:
        lines, samples, self._lines, self._samples = self._lines, self._samples, [], []
        errors = self._sender.send(samples) if samples else []
        self.sent += len(lines) - lines.count(None)
        for error in errors:
            error.line = lines[(error.line or 1) - 1]
            if error.line is not None:
                self.sent -= 1
                self.report_rejection(error)

    def report_rejection(self, error: SampleError) -> None:
        self.rejected[error.reason] += 1
        if error.reason != "repeat" and self.rejected[error.reason] <= _ERRORS_SHOWN:
            print(escape_unprintable(f"{self._name}: {error}"), file=sys.stderr)


def run(arguments: argparse.Namespace) -> int:
    from .senders import open_sample_sender
    from .timeline import ReplayTimeline

    with sys.stdin.buffer if arguments.file == "-" else Path(arguments.file).open("rb") as stream:
        sender = open_sample_sender(arguments.to, os.environ.get("VRQOE_TOKEN"))
        batcher, timeline = _SampleBatcher(sender, arguments.file), ReplayTimeline(arguments.player)

        def end_sessions() -> None:
            for ending in timeline.end_open_sessions():
                batcher.add(ending, None)
            batcher.flush()
            sender.close()

        started_at = time.monotonic()
        try:
            for line, item in _read_with_progress(stream, arguments):
                if isinstance(item, SampleError):
                    item.line = item.line or line
                    batcher.report_rejection(item)
                    continue
                sample, *endings = timeline.schedule_sample(item)
                due_at = started_at + timeline.position_s / arguments.speed
                if due_at > time.monotonic():
                    batcher.flush()
                while (wait_s := due_at - time.monotonic()) > 0:
                    time.sleep(min(wait_s, _MAX_SLEEP_S))
                batcher.add(sample, line)
                for ending in endings:
                    batcher.add(ending, None)
                if arguments.file == "-":  # the next line may be long in coming
                    batcher.flush()
        except KeyboardInterrupt:
            end_sessions()
            raise
        end_sessions()

    rejected = batcher.rejected
    if not (batcher.sent or rejected):
        raise InputError(f"{arguments.file}: found no sample to send")
    reasons = ", ".join(f"{count} {reason}" for reason, count in rejected.items())
    print(f"{batcher.sent} sent" + f", {rejected.total()} rejected ({reasons})" * bool(rejected))
    if not batcher.sent:
        raise InputError(f"{arguments.file}: no sample was accepted")
    return 1 if rejected.total() > rejected["repeat"] else 0


def _read_with_progress(
    stream: BinaryIO, arguments: argparse.Namespace
) -> Iterator[tuple[int, "Sample | SampleError"]]:
    """Yield the log's items. The bar counts samples, since bytes are read far ahead."""
    from vrqoe.collectors.logs.files import read_log
    from vrqoe.collectors.logs.log_format import LogContext
    from vrqoe.collectors.parsing.decode import SampleDecoder
    from vrqoe.collectors.parsing.fields import ColumnMapping

    from ...progress import progress_bar

    name, decoder = arguments.file, SampleDecoder(ColumnMapping(dict(arguments.column)))
    items = read_log(stream, LogContext(name, dict(arguments.manifest), decoder))
    first = [] if name == "-" else list(itertools.islice(items, _READ_AHEAD))
    total = len(first) if 0 < len(first) < _READ_AHEAD else None
    with progress_bar(Path(name).name, total, " samples") as bar:
        for item in itertools.chain(first, items):
            yield item
            bar.update()
