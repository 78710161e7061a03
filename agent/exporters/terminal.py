"""Estimates on standard output: as a table to read, as JSON Lines, or as CSV."""

import codecs
import csv
import sys
from typing import Any

import msgspec

from vrqoe.models.outputs import SCORES

from ..estimate import CAUSES, Alert, Estimate, Summary, largest_loss
from ..logs import printable
from ..sessions.scorer import Scorer

_ROW = "{:<16} {:>8}  {:<8} {:>5} {:>7} {:>9}  {:<16} {}"
_CSV_FIELDS = [
    "v",
    "host",
    "player",
    "session",
    "seq",
    "ts",
    "state",
    "format",
    "mos",
    "video_mos",
    "session_mos",
    "model",
    "stall_count",
    "stall_s",
    "startup_s",
    "played_s",
    "frozen_s",
    "decode_load",
    "download_load",
]


def two_places(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def main_loss(estimate: Estimate) -> str:
    if estimate.loss is None:
        return "-"
    cause = largest_loss(estimate.loss)
    return f"{cause} {getattr(estimate.loss, cause):.2f}"


def write_table(scorer: Scorer) -> None:
    headed = False

    def row(estimate: Estimate) -> None:
        nonlocal headed
        if not headed:
            headed = True
            titles = "player", "played", "state", "MOS", "picture", "stalled", "main loss", "flags"
            print(_ROW.format(*titles))
        line = _ROW.format(
            printable(estimate.player),
            f"{estimate.played_s:.1f} s",
            estimate.state,
            two_places(estimate.mos),
            two_places(estimate.video_mos),
            f"{estimate.stall_s:.2f} s",
            main_loss(estimate),
            " ".join(estimate.flags),
        )
        print(line.rstrip())

    def alert(alert: Alert) -> None:
        print(printable(f"  ! {alert.player}: {alert.rule} {alert.status}: {alert.message}"))

    def summary(s: Summary) -> None:
        name = s.player if s.session == s.player else f"{s.player} ({s.session})"
        stalls = f"{s.stall_count} stall{'s' * (s.stall_count != 1)} for {s.stall_s:.2f} s"
        if "stalls_unknown" in s.flags:
            stalls = f"stalls unknown (at least {stalls})" if s.stall_count else "stalls unknown"
        print(
            f"{printable(name)}: final MOS {two_places(s.mos)}, mean {two_places(s.session_mos)}, "
            f"lowest {two_places(s.min_mos)}; played {s.played_s:.1f} s; {stalls}; "
            f"start-up {s.startup_s:.2f} s"
        )

    scorer.on_estimate.append(row)
    scorer.on_alert.append(alert)
    scorer.on_summary.append(summary)


def write_json_lines(scorer: Scorer) -> None:
    write, encode = sys.stdout.buffer.write, msgspec.json.Encoder().encode
    scorer.on_estimate.append(lambda estimate: write(encode(estimate) + b"\n"))


def write_csv(scorer: Scorer) -> None:
    write = csv.writer(codecs.getwriter("utf-8")(sys.stdout.buffer)).writerow
    losses, scores = [f"loss.{c}" for c in CAUSES], [f"scores.{name}" for name in SCORES]
    write([*_CSV_FIELDS, *losses, *scores, "flags"])

    def row(estimate: Estimate) -> None:
        cells = [_as_text(getattr(estimate, name)) for name in _CSV_FIELDS]
        cells += [getattr(estimate.loss, cause, None) for cause in CAUSES]
        write([*cells, *map(estimate.scores.get, SCORES), " ".join(estimate.flags)])

    scorer.on_estimate.append(row)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(cell, str):
        cell = printable(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


WRITERS = {"table": write_table, "jsonl": write_json_lines, "csv": write_csv}
