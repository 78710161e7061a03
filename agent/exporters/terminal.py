"""Estimates on standard output: as a table to read, as JSON Lines, or as CSV."""

import codecs
import csv
import sys
from collections.abc import Callable
from operator import attrgetter
from typing import Any, get_args

import msgspec

from vrqoe.models.outputs import SCORES

from ..estimate import CAUSES, Alert, Estimate, Stage, Summary, largest_loss
from ..exporter import Exporter
from ..logs import printable
from ..sessions.scorer import Scorer

_ROW = "{:<16} {:>8}  {:<8} {:>5} {:>7} {:>9}  {:<16} {}"
_RELEASED_COLUMNS = """
    v host player session seq ts state format mos video_mos session_mos model stall_count stall_s
    startup_s played_s frozen_s decode_load download_load loss.coding loss.resolution
    loss.frame_rate loss.viewport loss.switching loss.stalling loss.decoding loss.startup
    scores.p1203 scores.y scores.tile_a scores.tile_b scores.tile_c scores.qstar scores.wr_psnr
    scores.wr_ssim scores.wr_vif scores.wr_vmaf scores.perceive scores.pointcloud flags
"""
# The fields that take a column for each of their parts. PERCEIVE's lists are in JSON only.
_PARTS = {
    "loss": CAUSES,
    "scores": SCORES,
    "stages_ms": get_args(Stage),
    "observed": (),
    "predicted": (),
}


def two_places(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"


def main_loss(estimate: Estimate) -> str:
    if estimate.loss is None:
        return "-"
    cause = largest_loss(estimate.loss)
    return f"{cause} {getattr(estimate.loss, cause):.2f}"


class Table(Exporter):
    _headed = False

    def attach(self, scorer: Scorer) -> None:
        scorer.on_estimate.append(self._row)
        scorer.on_alert.append(self._alert)
        scorer.on_summary.append(self._summary)

    def _row(self, estimate: Estimate) -> None:
        if not self._headed:
            self._headed = True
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

    def _alert(self, alert: Alert) -> None:
        print(printable(f"  ! {alert.player}: {alert.rule} {alert.status}: {alert.message}"))

    def _summary(self, s: Summary) -> None:
        name = s.player if s.session == s.player else f"{s.player} ({s.session})"
        stalls = f"{s.stall_count} stall{'s' * (s.stall_count != 1)} for {s.stall_s:.2f} s"
        if "stalls_unknown" in s.flags:
            stalls = f"stalls unknown (at least {stalls})" if s.stall_count else "stalls unknown"
        print(
            f"{printable(name)}: final MOS {two_places(s.mos)}, mean {two_places(s.session_mos)}, "
            f"lowest {two_places(s.min_mos)}; played {s.played_s:.1f} s; {stalls}; "
            f"start-up {s.startup_s:.2f} s"
        )


class JsonLines(Exporter):
    def attach(self, scorer: Scorer) -> None:
        write, encode = sys.stdout.buffer.write, msgspec.json.Encoder().encode
        scorer.on_estimate.append(lambda estimate: write(encode(estimate) + b"\n"))


class Csv(Exporter):
    def attach(self, scorer: Scorer) -> None:
        write = csv.writer(codecs.getwriter("utf-8")(sys.stdout.buffer)).writerow
        names = _RELEASED_COLUMNS.split()
        for field in Estimate.__struct_fields__:
            names += [f"{field}.{part}" for part in _PARTS[field]] if field in _PARTS else [field]
        cells = {name: _cell_of(name) for name in names}
        write(cells)
        scorer.on_estimate.append(lambda row: write([_as_text(f(row)) for f in cells.values()]))


def _cell_of(column: str) -> Callable[[Estimate], Any]:
    field, _, part = column.partition(".")
    if field == "loss":
        return lambda row: getattr(row.loss, part, None)
    if field == "flags":
        return lambda row: " ".join(row.flags)
    return (lambda row: (getattr(row, field) or {}).get(part)) if part else attrgetter(field)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a name as a formula."""
    if isinstance(cell, str):
        cell = printable(cell)
        return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return cell


WRITERS: dict[str, type[Exporter]] = {"table": Table, "jsonl": JsonLines, "csv": Csv}
