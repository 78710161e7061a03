"""Decode a table's rows by a plan, so that its columns are looked up once and not in every row.

A plan is made by giving `ColumnMapping` a row of `CellReference`s in place of cells. Any row that
a plan cannot decode goes through `SampleDecoder.from_row`, which also words every error.
"""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import Any

from msgspec import inspect

from ..errors import SampleError
from ..sample import LATEST_TS, Sample
from .columns import CellReference, ColumnTargetField
from .decode import SampleDecoder, sample_from_exact_fields
from .fields import NO_VALUE, parse_cell

_MAX_PLANS = 1000
_PICTURES = {"video", "high", "low", "tiles", "gofs", "remote"}
_SCALARS = inspect.FloatType, inspect.IntType, inspect.BoolType, inspect.LiteralType


def _letter_case_variants(word: str) -> set[str]:
    return set(map("".join, itertools.product(*zip(word, word.upper(), strict=True))))


# The cells that change which field another cell fills. Rows that agree in these share a plan.
_SPECIAL_CELLS: dict[Any, str] = {None: ""} | {
    text: text
    for word in ("", "[]", "{}", "remote", *NO_VALUE)
    for text in _letter_case_variants(word)
}


class TableDecoder:
    """Decodes the rows of one table exactly as `SampleDecoder.from_row` does, but faster."""

    def __init__(self, names: Sequence[str], decoder: SampleDecoder) -> None:
        self._names, self._decoder = names, decoder
        self._plans: dict[tuple[str | None, ...], RowDecodingPlan | None] = {}

    def decode(self, cells: Sequence[Any]) -> Sample:
        try:
            pattern = tuple(map(_SPECIAL_CELLS.get, cells))
        except TypeError:  # a list or a dictionary
            pattern = tuple(_SPECIAL_CELLS.get(c if type(c) is str else c and 1) for c in cells)
        if plan := self._plans.get(pattern):
            try:
                return sample_from_exact_fields(plan.fields(cells))
            except ValueError:
                pass
        sample = self._decoder.from_row(dict(zip(self._names, cells, strict=True)))
        if pattern not in self._plans and len(self._plans) < _MAX_PLANS:
            self._plans[pattern] = self._build_row_plan(cells, pattern)
        return sample

    def _build_row_plan(
        self, cells: Sequence[Any], pattern: tuple[str | None, ...]
    ) -> "RowDecodingPlan | None":
        """Return None if the fields depend on what is inside a cell, such as a part in JSON."""
        row = {
            name: cell if special is not None else CellReference(place, cell)
            for place, (name, cell, special) in enumerate(
                zip(self._names, cells, pattern, strict=True)
            )
        }
        naming = self._decoder.naming
        filled = [name for name, cell in row.items() if isinstance(cell, CellReference)]
        targets = list(filter(None, map(naming.column, filled)))
        paths = Counter(target.path for target in targets)
        if any(target.factor != 1 and paths[target.path] > 1 for target in targets):
            return None  # a cell that another overrides must still be a number
        parts = Counter(t.path[0] for t in targets) + Counter(["labels"] * bool(naming.chosen))
        has_bare = any(target.bare for target in targets)
        for target in filter(_is_structured_column, targets):
            if parts[target.path[0]] > 1 or (has_bare and target.path[0] in _PICTURES):
                return None
        fields = naming.fields_of_row(row, lambda _: None)
        return RowDecodingPlan(fields, len(cells), self._attach_cell_parser)

    def _attach_cell_parser(self, cell: CellReference) -> CellReference:
        """Add the conversion that this column needed in the row that is planned, if any."""
        name = self._names[cell.place]
        target, example = self._decoder.naming.column(name), cell.example
        if cell.convert or target is None:
            return cell
        if _is_structured_column(target):
            return cell.with_converter(functools.partial(parse_cell, column=target, name=name))
        if target.path == ("ts",) and not _is_unix_seconds(example):
            return cell.with_converter(self._decoder.times.unix_seconds)
        if isinstance(target.kind, inspect.LiteralType) and example not in target.kind.values:
            return cell.with_converter(lambda value: _number_as_text(value).lower())
        return (
            cell.with_converter(_number_as_text)
            if target.is_text and not isinstance(example, str)
            else cell
        )


class RowDecodingPlan:
    """The steps that build a sample's nested fields from a row's cells.

    Each step appends one value to a copy of the row, so a later step finds it by its place.
    """

    def __init__(
        self, fields: dict[str, Any], width: int, finish: Callable[[CellReference], CellReference]
    ) -> None:
        self._steps: list[Callable[[list[Any]], Any]] = []
        self._width, self._finish = width, finish
        self._add_steps_for_value(fields)

    def fields(self, cells: Sequence[Any]) -> Any:
        values = list(cells)
        for step in self._steps:
            values.append(step(values))
        return values[-1]

    def _add_steps_for_value(self, value: Any) -> int:
        """Add the steps that make `value`, and return where they leave it."""
        if isinstance(value, CellReference):
            place, _, convert = self._finish(value)
            if convert is None:
                return place
            self._steps.append(lambda values: convert(values[place]))
        elif isinstance(value, dict) and value:
            # With a spare place, `itemgetter` gives a tuple even for one item.
            keys, get = tuple(value), itemgetter(*map(self._add_steps_for_value, value.values()), 0)
            self._steps.append(lambda values: dict(zip(keys, get(values))))  # noqa: B905
        elif isinstance(value, list):
            places = list(map(self._add_steps_for_value, value))
            self._steps.append(lambda values: [values[place] for place in places])
        else:
            self._steps.append(lambda _: value)
        return self._width + len(self._steps) - 1


def _is_structured_column(target: ColumnTargetField) -> bool:
    is_scalar = isinstance(target.kind, (*_SCALARS, inspect.StrType))
    return not is_scalar or target.path == ("display",)


def _is_unix_seconds(value: Any) -> bool:
    try:
        return float(value) <= LATEST_TS
    except (TypeError, ValueError, OverflowError):
        return False


def _number_as_text(value: Any) -> Any:
    """Return a number in a column of text as it was written: pandas makes floats of integers."""
    if not isinstance(value, str | int | float):
        raise SampleError("invalid", "not text")
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
