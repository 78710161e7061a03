"""Samples as CSV: `high.bitrate_kbps`, `tiles.0.width`, or a whole part as JSON in a cell."""

import re
from typing import Any, NamedTuple

from msgspec import inspect

from .. import limits
from ..errors import SampleError
from ..parsing.decode import check_nesting, parse_json
from ..parsing.tables import find_header, repeated
from ..sample import Sample
from .log_format import Context, Items
from .table_log import TableLog

_SAMPLE = inspect.type_info(Sample)
_PLACE = re.compile(r"(\d{1,4})(?:[._](.+))?")
_HOLDS_A_VALUE = re.compile(r'(?:^|[,;\t|])[ "]*+(?:[{\[]|[\d.]++"?(?:$|[,;\t|]))')
_NO_VALUE = {"na", "n/a", "null", "none"}  # as R, databases and Python write an empty cell


class _Column(NamedTuple):
    path: tuple[str | int, ...]
    kind: inspect.Type


def _resolve(name: str, kind: inspect.Type = _SAMPLE) -> _Column | None:
    """Follow a column's name into `kind`. An underscore does as well as a dot."""
    if isinstance(kind, inspect.UnionType):
        return next(filter(None, (_resolve(name, option) for option in kind.types)), None)
    if not name:
        return _Column((), kind)
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            named = name == field.name or name.startswith((f"{field.name}.", f"{field.name}_"))
            if named and (inner := _resolve(name[len(field.name) + 1 :], field.type)):
                return _Column((field.name, *inner.path), inner.kind)
    elif isinstance(kind, inspect.CollectionType) and (match := _PLACE.fullmatch(name)):
        inner = _resolve(match[2] or "", kind.item_type)
        return inner and _Column((int(match[1]), *inner.path), inner.kind)
    return None


class CsvLog(TableLog):
    @classmethod
    def merit(cls, names: list[str], context: Context) -> float:
        """One plain name, as in `Player,hmd-1`, could be a title."""
        if len(names) > limits.TILES * 16:
            return 0
        depths = [len(column.path) for name in set(names) if name and (column := _resolve(name))]
        return sum(depths) if sum(depths) > 1 else 0

    def skip(self, line: str) -> None:
        self._adopts(line)

    def feed(self, line: str) -> Items:
        items = super().feed(line)
        if items and isinstance(items[-1], SampleError) and self._adopts(line):
            items.pop()
        return items

    def _adopts(self, line: str) -> bool:
        """Take `line` as the header if it is one: a restarted player may log other columns."""
        if _HOLDS_A_VALUE.search(line):
            return False
        header = find_header([line], lambda names: self.merit(names, self.context))
        if header is None or repeated(header.names):
            return False
        self._use_header(header)
        return True

    def _read_header(self, names: list[str]) -> dict[int, str]:
        self._columns = [(name, _resolve(name) if name else None) for name in names]
        return {
            place: name
            for place, (name, column) in enumerate(self._columns)
            if column and isinstance(column.kind, inspect.FloatType | inspect.IntType)
        }

    def _read_row(self, cells: list[str]) -> Items:
        tree: dict[Any, Any] = _Branch()
        unknown = {}
        for (name, column), cell in zip(self._columns, cells, strict=True):
            if not (name and cell):
                continue
            if column is None:
                unknown[name] = cell
            elif (value := _value(cell, column, name)) is not None:
                _put(tree, column.path, value, name)
        if not tree:
            raise SampleError("missing", "the row has none of a sample's fields")
        return [self.context.decoder.from_value(_with_lists(tree) | unknown)]


class _Branch(dict[Any, Any]):
    """Built from several columns, unlike an object that came whole in one cell."""


def _value(cell: str, column: _Column, name: str) -> Any:
    if isinstance(column.kind, inspect.StrType) and column.path != ("display",):
        return cell
    if cell.lower() in _NO_VALUE:
        return None
    if cell[0] in "[{":
        try:
            check_nesting(cell)
            return parse_json(cell if '"' in cell else cell.replace("'", '"'))  # as pandas writes
        except SampleError as error:
            raise SampleError(error.reason, error.detail, name) from None
    return re.findall(r"\w+", cell) if column.path == ("flags",) else cell


def _put(tree: dict[Any, Any], path: tuple[str | int, ...], value: Any, name: str) -> None:
    for step in path[:-1]:
        tree = tree.setdefault(step, _Branch())
        if not isinstance(tree, _Branch):
            break
    if not isinstance(tree, _Branch) or path[-1] in tree:
        raise SampleError("invalid", "another column gives this too; fill in only one", name)
    tree[path[-1]] = value


def _with_lists(tree: Any) -> Any:
    if not isinstance(tree, _Branch):
        return tree
    if isinstance(next(iter(tree)), int):
        return [_with_lists(tree[place]) for place in sorted(tree)]
    return {key: _with_lists(value) for key, value in tree.items()}
