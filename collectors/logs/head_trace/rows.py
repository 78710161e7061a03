"""The numbers in a head trace's rows. A row that lacks one that is needed is left out."""

import contextlib
import math
import re
from typing import NamedTuple

from ...errors import SampleError
from ...parsing.numerals import NumberNormaliser
from ...parsing.times import TimestampParser
from .orientation import Values, check_orientation_magnitude
from .table import HeadTraceTable, OrientationColumns

_MINUTES_AND_SECONDS = re.compile(r"(\d{1,4}):([0-5]\d[.,]\d+)")  # as Excel saves a time


class HeadTraceRow(NamedTuple):
    line: int
    viewer: str
    time: float
    orientation: Values
    view_vector: Values | None  # if the row has one beside a quaternion


def parse_head_trace_rows(table: HeadTraceTable) -> tuple[list[HeadTraceRow], list[SampleError]]:
    """Return the rows that can be used, and why each of the others cannot."""
    lines = list(table.rows())
    parser = _HeadTraceRowParser(table, [cells for _, cells in lines if isinstance(cells, dict)])
    rows, errors = [], []
    for line, cells in lines:
        try:
            if isinstance(cells, SampleError):
                raise cells
            rows.append(parser.parse(line, cells))
        except SampleError as error:
            error.line = line
            errors.append(error)
    return rows, errors


class _HeadTraceRowParser:
    """Learns from all the rows how numbers and times are written, and whether viewers are named."""

    def __init__(self, table: HeadTraceTable, rows: list[dict[str, str]]) -> None:
        self._time_column, self._time_unit = table.time_column()
        self._orientation, *others = table.orientation_columns()
        self._vector = next((other for other in others if other.kind == "vector"), None)
        self._numbers, self._times = NumberNormaliser(table.separator), TimestampParser()
        for cells in rows:
            names = self._time_column, *self._orientation.names
            self._numbers.learn_number_format(cells[name] for name in names)
            self._times.learn_date_order(cells[self._time_column])
        column = table.session_column()
        viewers = {cells[column] for cells in rows} - {""} if column else set()
        # A column such as `user` with one value may be no name that the log knows.
        self._viewer_column = column if len(viewers) >= (1 if column == "session" else 2) else None

    def parse(self, line: int, cells: dict[str, str]) -> HeadTraceRow:
        time, orientation = (
            self._parse_time(cells),
            self._parse_orientation(cells, self._orientation),
        )
        viewer = cells[self._viewer_column] if self._viewer_column else ""
        if self._viewer_column and not viewer:
            raise SampleError("missing", "missing", self._viewer_column)
        view_vector = None
        if self._vector:
            with contextlib.suppress(SampleError):
                view_vector = self._parse_orientation(cells, self._vector)
        return HeadTraceRow(line, viewer, time, orientation, view_vector)

    def _parse_time(self, cells: dict[str, str]) -> float:
        if clock := _MINUTES_AND_SECONDS.fullmatch(cells[self._time_column]):
            return 60 * int(clock[1]) + float(clock[2].replace(",", "."))
        return self._parse_number(cells, self._time_column, self._time_unit)

    def _parse_orientation(self, cells: dict[str, str], columns: OrientationColumns) -> Values:
        values = [self._parse_number(cells, name, columns.unit) for name in columns.names]
        check_orientation_magnitude(columns, values)
        return values

    def _parse_number(self, cells: dict[str, str], name: str, unit: str | None) -> float:
        """A cell may repeat its column's unit, and a time without a unit may be a date."""
        text = cells[name].replace("−", "-").removesuffix("°").removesuffix(unit or "").rstrip()
        text = self._numbers.normalise_number(text, name)
        try:
            if name == self._time_column and unit is None:
                value = float(self._times.unix_seconds(float(text) if text[:1] == "-" else text))
            else:
                value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e20:
            raise SampleError("invalid", f"{cells[name][:40]!r} is not a number", name)
        return value
