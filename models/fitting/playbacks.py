"""A table of playbacks, which PERCEIVE's trees are trained on."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from ..common import Floats
from ..errors import ModelError
from ..live.trees import INPUTS, MEASURES

# Other names for a column, with the factor to our unit. Most are VR-EXP's, whose segments last 1 s.
_ALIASES: dict[str, dict[str, float]] = {
    "loss_ratio": {"loss_pct": 0.01},
    "throughput_kbps": {"throughput_mbps": 1000, "pcap_down_median_mbps": 1000},
    "tiles": {"tiling": 1},
    "media_s": {"segments": 1},
    "trace": {"network_trace": 1},
    **{name: {name.replace("zone", "z"): 1} for name in MEASURES if name.startswith("zone")},
}
_LIMITS = {"loss_ratio": (0, 1), "tiles": (1, 1e6), "media_s": (1e-3, 1e9)}
_USUAL_LIMITS = 0, 1e9
_BLANKS = ("", "-", "na", "n/a", "#n/a", "nan", "null", "none")
_GRID = re.compile(r"(\d{1,4}) *[x×] *(\d{1,4})", re.IGNORECASE)


class TrainingPlaybacks(NamedTuple):
    """One row for each playback. An unknown is NaN; an input is known in all rows or in none."""

    inputs: Floats  # a column for each of INPUTS
    measures: Floats  # a column for each of MEASURES
    media_s: Floats
    traces: list[str] | None = None  # playbacks on one network trace stay in one fold


class ParsedPlaybackTable(NamedTuple):
    playbacks: TrainingPlaybacks
    columns: dict[str, str]  # our name for each column that was used, and the table's
    problems: list[str]  # one for each row that was left out


def count_tiles(text: str) -> float:
    """Return the number of tiles in `32` or `8x4`, or raise `ValueError`."""
    grid = _GRID.fullmatch(text.strip())
    return float(int(grid[1]) * int(grid[2]) if grid else text)


def parse_playbacks(rows: Iterable[tuple[int, Mapping[str, str]]]) -> ParsedPlaybackTable:
    """`rows` gives each line's number and its cells by column name."""
    rows = list(rows)
    if not rows:
        raise ModelError("the table has no rows")
    filled = {name for _, cells in rows for name, cell in cells.items() if not _is_blank(cell)}
    columns = {}
    for name in (*INPUTS, *MEASURES, "media_s", "trace"):
        if found := [other for other in (name, *_ALIASES.get(name, ())) if other in filled]:
            columns[name] = found[0]
    for what, names in (("input", INPUTS), ("measure", MEASURES), ("video length", ["media_s"])):
        if not any(name in columns for name in names):
            raise ModelError(f"the table has no {what}; give it a column {' or '.join(names)}")

    numbers, traces, problems = [], [], []
    for line, cells in rows:
        try:
            row = [
                _parse_numeric_cell(cells, n, columns.get(n))
                for n in (*INPUTS, *MEASURES, "media_s")
            ]
            if "trace" in columns:
                if _is_blank(trace := cells.get(columns["trace"], "")):
                    raise ModelError(f"{columns['trace']}: missing")
                traces.append(trace)
            numbers.append(row)
        except ModelError as error:
            problems.append(f"line {line}: {error}")
    if not numbers:
        raise ModelError(f"no row is usable; {problems[0]}")
    table, split = np.array(numbers), len(INPUTS)
    playbacks = TrainingPlaybacks(
        table[:, :split], table[:, split:-1], table[:, -1], traces or None
    )
    return ParsedPlaybackTable(playbacks, columns, problems)


def _is_blank(cell: str | None) -> bool:
    return (cell or "").lower() in _BLANKS


def _parse_numeric_cell(cells: Mapping[str, str], name: str, column: str | None) -> float:
    if column is None:
        return math.nan
    text = cells.get(column, "")
    if _is_blank(text):
        if name in MEASURES:
            return math.nan
        raise ModelError(f"{column}: missing")
    factor = _ALIASES.get(name, {}).get(column, 1)
    try:
        value = count_tiles(text) if name == "tiles" else float(text)
    except ValueError:
        raise ModelError(f"{column}: {text[:40]!r} is not a number") from None
    lowest, highest = (limit / factor for limit in _LIMITS.get(name, _USUAL_LIMITS))
    if not lowest <= value <= highest:
        raise ModelError(f"{column}: {value:g} is outside {lowest:g} to {highest:g}")
    return value * factor
