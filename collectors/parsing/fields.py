"""Map the column names and keys of a log to the nested fields of a sample."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from .. import limits
from ..errors import InputError, SampleError
from ..sample import Sample
from . import columns
from .columns import CellReference, ColumnTargetField
from .json_values import check_json_depth, parse_json
from .tables import to_column_name

Fields: TypeAlias = dict[str, Any]
OnUnknown: TypeAlias = Callable[[str], None]  # hears each name that is no field

_SAMPLE_FIELDS = frozenset(Sample.__struct_fields__)
_cached_column_name = functools.lru_cache(maxsize=4096)(to_column_name)
_OTHER_PICTURES = ("high", "low", "tiles", "gofs", "remote")
_SIZE = re.compile(r"x|\d ?p", re.IGNORECASE)
NO_VALUE = {"na", "n/a", "null", "none"}  # as R, databases and Python write an empty cell


def normalised_column_name(name: str) -> str:
    return _cached_column_name(name[: limits.NAME_LENGTH])


class ColumnMapping:
    """`renames` maps the log's names to ours; each name in `keep` becomes a label."""

    def __init__(self, renames: Mapping[str, str] | None = None, keep: Iterable[str] = ()) -> None:
        self._renamed: dict[str, ColumnTargetField] = {}
        for theirs, ours in (renames or {}).items():
            if not (column := columns.resolve_user_column_name(normalised_column_name(ours))):
                hint = (
                    columns.spelling_hint(normalised_column_name(ours))
                    or "; `vrqoe schema` lists them"
                )
                raise InputError(f"{ours!r} is not a field of a sample{hint}")
            self._renamed[normalised_column_name(theirs)] = column
        self._labels = {normalised_column_name(name): name for name in keep}
        if len(self._labels) > limits.LABELS:
            raise InputError(f"keep at most {limits.LABELS} columns")
        self.chosen = frozenset((*self._renamed, *self._labels))
        self.unseen = set(self.chosen)

    def column(self, name: str) -> ColumnTargetField | None:
        return self._renamed.get(name) or columns.field_for_column(name)

    def fields_of_row(self, row: Mapping[str, Any], unknown: OnUnknown) -> Fields:
        """Return a sample's nested fields from a row, whose keys are normalised column names."""
        tree: Fields = {}
        later = []
        for name, cell in row.items():
            column = self.column(name)
            if name == "device" and name not in self._renamed and not _is_json_object_cell(cell):
                column = None
            if name in self.chosen:
                self._keep_as_label(tree, name, cell)
            elif column is None and name and cell not in (None, ""):
                unknown(name)
            if column is None or (value := parse_cell(cell, column, name)) is None:
                continue
            if column.fallback_rank and name not in self._renamed:
                later.append((name, column, value))
                continue
            for path, leaf in columns.field_values_from_cell(column, value, name):
                if not columns.set_nested_field(tree, path, leaf):
                    detail = "another column gives this too; fill in only one"
                    raise SampleError("invalid", detail, name)
        _add_fallback_columns(tree, later, unknown)
        return columns.with_indexed_items_as_lists(tree)  # type: ignore[no-any-return]

    def fields_of_object(self, value: Fields, unknown: OnUnknown) -> Fields:
        """Return a sample's nested fields from a JSON object. Unknown keys are only reported."""
        value = _with_resolutions_as_columns(value)
        is_plain = _SAMPLE_FIELDS.issuperset(value) and isinstance(value.get("device", {}), dict)
        if is_plain and not self.chosen:
            return value
        chosen: Fields = {}
        value = self._extract_chosen_columns(value, "", chosen)
        tree, later = self.fields_of_row(chosen, unknown), []
        for key, item in value.items():
            name = normalised_column_name(key)
            column = columns.field_for_column(name)
            if name == "device" and not isinstance(item, dict | None):
                unknown(key)
            elif name in _SAMPLE_FIELDS:
                _merge_field(tree, name, item)
            elif column and ("." in name or column.path[0] in ("video", "high", "low")):
                later += [(name, column, item)] if item not in (None, "") else []
            else:
                unknown(key)
        _add_fallback_columns(tree, later, unknown)
        return columns.with_indexed_items_as_lists(tree)  # type: ignore[no-any-return]

    def _extract_chosen_columns(self, value: Fields, prefix: str, chosen: Fields) -> Fields:
        rest = {}
        for key, item in value.items():
            name = prefix + normalised_column_name(key)
            if name in self.chosen:
                chosen[name] = item
            elif isinstance(item, dict) and any(c.startswith(f"{name}.") for c in self.chosen):
                if inner := self._extract_chosen_columns(item, f"{name}.", chosen):
                    rest[key] = inner
            else:
                rest[key] = item
        return rest

    def _keep_as_label(self, tree: Fields, name: str, cell: Any) -> None:
        self.unseen.discard(name)
        if name in self._labels and cell not in (None, ""):
            path = "labels", self._labels[name]
            columns.set_nested_field(
                tree, path, columns.convert_cell_or_defer(cell, _cell_as_label_text)
            )


def _cell_as_label_text(cell: Any) -> str:
    text = str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
    return text[: limits.NAME_LENGTH]


def _is_json_object_cell(cell: Any) -> bool:
    """Many logs have a `device` that is a name, and not the part of a sample that is so called."""
    cell = cell.example if isinstance(cell, CellReference) else cell
    return isinstance(cell, dict) or (isinstance(cell, str) and cell.startswith("{"))


def _with_resolutions_as_columns(value: Fields) -> Fields:
    """Rewrite `{"video": {"resolution": ...}}` as the key `video.resolution`."""
    for name in ("video", "high", "low", "remote"):
        if isinstance(part := value.get(name), dict) and _SIZE.search(str(part.get("resolution"))):
            rest = {key: item for key, item in part.items() if key != "resolution"}
            value = value | {name: rest, f"{name}.resolution": part["resolution"]}
    return value


def _merge_field(tree: Fields, name: str, item: Any) -> None:
    if isinstance(item, dict) and isinstance(tree.get(name), dict):
        tree[name] = item | tree[name]
    elif item is not None:
        tree.setdefault(name, item)


def _add_fallback_columns(
    tree: Fields, later: list[tuple[str, ColumnTargetField, Any]], unknown: OnUnknown
) -> None:
    """Add columns such as a bare `width`, which is the stream's only if there is one stream."""
    paths = [column.path for _, column, _ in later]
    stream = "remote" if str(tree.get("format")).lower() == "remote" else "video"
    others = [name for name in _OTHER_PICTURES if name != stream]
    has_other = any(tree.get(name) for name in others) or any(path[0] in others for path in paths)
    has_one = (
        tree.get(stream)
        or ("video", "bitrate_kbps") in paths
        or (tree.get("content") and {("video", "width"), ("video", "resolution")} & set(paths))
    )
    for name, column, value in sorted(later, key=lambda entry: entry[1].fallback_rank):
        is_ours = column.path[0] == "video" and "." not in name
        if is_ours and (has_other or not has_one):
            unknown(name)
            continue
        if is_ours:
            column = column._replace(path=(stream, *column.path[1:]))  # noqa: PLW2901
        part = tree.get(str(column.path[0]))
        is_sized = isinstance(part, dict) and "width" in part
        if not (is_sized and column.path[1:] == ("resolution",)):
            for path, leaf in columns.field_values_from_cell(column, value, name):
                columns.set_nested_field(tree, path, leaf)


def parse_cell(cell: Any, column: ColumnTargetField, name: str) -> Any:
    """Return a cell's value, which is None if it is empty. Numbers may be left as text."""
    if not isinstance(cell, str):
        if column.is_text and isinstance(cell, float | bool):
            return str(cell).removesuffix(".0")  # pandas makes floats of numbers with gaps
        return cell
    if column.is_text and column.path != ("display",):
        return cell or None
    if not cell or cell.lower() in NO_VALUE:
        return None
    if cell[0] in "[{":
        try:
            check_json_depth(cell)
            return parse_json(cell if '"' in cell else cell.replace("'", '"'))  # as pandas writes
        except SampleError as error:
            raise SampleError(error.reason, error.detail, name) from None
    return re.findall(r"\w+", cell) if column.path == ("flags",) else cell
