"""Flat names for a sample's fields: `high.bitrate_kbps`, `tiles.0.width`, `resolution`."""

import difflib
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeAlias

from msgspec import inspect

from ..errors import SampleError
from ..sample import Sample

_SAMPLE_TYPE = inspect.type_info(Sample)
_LIST_INDEX = re.compile(r"(\d{1,4})(?:[._](.+))?")
_SIZE = re.compile(r"(\d{1,6}) ?[x×*:] ?(\d{1,6})", re.IGNORECASE)
_HEIGHT_LABEL = re.compile(r"(\d{3,4}) ?[pi](?: ?\d{2,3})?", re.IGNORECASE)  # 1080p, 720p60
_RATE = re.compile(r"(.+)_([km]?)(?:bps|(?:bit|(byte))s?_?(?:s|sec))")
_IN_PIXELS = re.compile(r"(?!labels).*(?:width|height|resolution)_(?:px|pixels)")
_KBPS_BY_PREFIX = {"": 1e-3, "k": 1.0, "m": 1e3}
_RESOLUTION = inspect.StrType()
# What other programs call our fields. They are only ever offered, since each has other senses too.
_COMMON_SYNONYMS = {
    r"time|timestamp|date|date_?time|epoch|t|wall|clock|(unix|event|log)_?time": "'ts'",
    r"(video.?)?bit_?rate_?mb(ps|_s)": "'bitrate_mbps'",
    r"(video.?)?(bit_?rate(_?kb(ps|_s))?|br|rate|kbps|bandwidth)": (
        "'video.bitrate_kbps', with 'video.width' and 'video.height'"
    ),
    r"res|quality|size": "'resolution', such as 1920x1080",
    r"(user|client|device|headset|viewer|player)(_?(id|name))?": "'player'",
    r"sid|(session|trial|run|playback)(_?id)?": "'session'",
    r"(segment_)?(duration|dur|length|interval)(_m?s|_sec)?": "'duration_s'",
    r"(stall|stalling|rebuffer|rebuffering|freeze)(_(time|duration|m?s|sec))?": "'stall_s'",
    r"frame_?rate": "'fps'",
    r"title|clip|movie|(content|video)_(id|name)": "'content'",
}


FieldPath: TypeAlias = tuple[str | int, ...]


class ColumnTargetField(NamedTuple):
    path: FieldPath
    kind: inspect.Type
    factor: float = 1.0  # converts the column's unit to the field's
    bare: bool = False  # a field of the one stream, named without `video`

    @property
    def is_number(self) -> bool:
        return isinstance(self.kind, inspect.FloatType | inspect.IntType)

    @property
    def is_text(self) -> bool:
        return isinstance(self.kind, inspect.StrType) and self.kind is not _RESOLUTION

    @property
    def fallback_rank(self) -> int:
        """Of two columns that fill one field, the one with the lower rank is used."""
        return self.bare + (self.factor != 1 or self.kind is _RESOLUTION)


@functools.lru_cache(maxsize=4096)
def field_for_column(name: str) -> ColumnTargetField | None:
    """Return the field that a column of this name fills. An underscore may stand for a dot."""
    factor = 1.0
    if (rate := _RATE.fullmatch(name)) and not name.startswith("labels"):
        name, factor = f"{rate[1]}_kbps", _KBPS_BY_PREFIX[rate[2]] * (8 if rate[3] else 1)
    elif _IN_PIXELS.fullmatch(name):
        name = name.rpartition("_")[0]
    if column := name and _find_sample_field(name, _SAMPLE_TYPE):
        return column._replace(factor=factor)
    column = name and _find_sample_field(f"video.{name}", _SAMPLE_TYPE)
    return column._replace(factor=factor, bare=True) if column else None


def resolve_user_column_name(name: str) -> ColumnTargetField | None:
    """Resolve a name that the user chose, which may also be a time in milliseconds."""
    if column := field_for_column(name):
        return column._replace(bare=False)
    if name.endswith("_ms") and (
        column := field_for_column("ts" if name == "ts_ms" else f"{name[:-2]}s")
    ):
        return column._replace(factor=1e-3)
    return None


def _find_sample_field(name: str, kind: inspect.Type) -> ColumnTargetField | None:
    if isinstance(kind, inspect.UnionType):
        return next(filter(None, (_find_sample_field(name, option) for option in kind.types)), None)
    if not name:
        return ColumnTargetField((), kind)
    if isinstance(kind, inspect.StructType):
        for field in kind.fields:
            if name == "resolution" and field.name == "width":
                return ColumnTargetField((name,), _RESOLUTION)
            named = name == field.name or name.startswith((f"{field.name}.", f"{field.name}_"))
            if named and (inner := _find_sample_field(name[len(field.name) + 1 :], field.type)):
                return ColumnTargetField((field.name, *inner.path), inner.kind)
    elif isinstance(kind, inspect.DictType):
        return ColumnTargetField((name,), kind.value_type)
    elif isinstance(kind, inspect.CollectionType) and (match := _LIST_INDEX.fullmatch(name)):
        inner = _find_sample_field(match[2] or "", kind.item_type)
        return inner and ColumnTargetField((int(match[1]), *inner.path), inner.kind)
    return None


def spelling_hint(name: str, known: tuple[str, ...] = Sample.__struct_fields__) -> str:
    """Return a suggestion to append to a message about an unknown name, or an empty text."""
    if (
        "player" in known
        and name.endswith("_ms")
        and not field_for_column(name)
        and resolve_user_column_name(name)
    ):
        return f"; --column {name}={name} converts it to seconds"
    for spellings, ours in _COMMON_SYNONYMS.items() if "player" in known else ():
        if re.fullmatch(spellings, name):
            return f"; did you mean {ours}?"
    if column := field_for_column(name) if "player" in known else None:
        return "; it is read only beside the 'bitrate_kbps' of one stream" * column.bare
    if "player" in known and "." in name:
        known = tuple(_dotted_sample_field_names())
    nearest = [other for other in known if other.startswith(f"{name}_")]
    nearest = nearest or difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""


def _dotted_sample_field_names() -> Iterator[str]:
    for name in Sample.__struct_fields__:
        column = field_for_column(name)
        if column and isinstance(column.kind, inspect.StructType):
            yield from (f"{name}.{field.name}" for field in column.kind.fields)


class CellReference(NamedTuple):
    """Stands for a cell of any row, while a `RowDecodingPlan` is made."""

    place: int
    example: Any  # the cell of the row that is planned
    convert: Callable[[Any], Any] | None = None

    def with_converter(self, convert: Callable[[Any], Any]) -> "CellReference":
        return self._replace(convert=convert)


def convert_cell_or_defer(value: Any, convert: Callable[[Any], Any]) -> Any:
    """Convert a cell now, or have a plan do it for each row."""
    return value.with_converter(convert) if isinstance(value, CellReference) else convert(value)


def field_values_from_cell(
    column: ColumnTargetField, value: Any, name: str
) -> list[tuple[FieldPath, Any]]:
    """Return the path and the value of each field that a cell fills."""

    def convert_to_field_unit(number: Any) -> float:
        try:
            return float(number) * column.factor
        except (TypeError, ValueError, OverflowError):
            raise SampleError("invalid", f"{str(number)[:40]!r} is not a number", name) from None

    if column.kind is not _RESOLUTION:
        return [
            (
                column.path,
                value
                if column.factor == 1
                else convert_cell_or_defer(value, convert_to_field_unit),
            )
        ]
    width = convert_cell_or_defer(value, lambda size: _parse_resolution(str(size), name)[0])
    height = convert_cell_or_defer(value, lambda size: _parse_resolution(str(size), name)[1])
    return [((*column.path[:-1], "width"), width), ((*column.path[:-1], "height"), height)]


@functools.lru_cache(maxsize=256)
def _parse_resolution(text: str, name: str) -> tuple[int, int]:
    """Return the width and the height. A player's label such as `1080p` is for 16:9."""
    if size := _SIZE.fullmatch(text.strip()):
        return int(size[1]), int(size[2])
    if label := _HEIGHT_LABEL.fullmatch(text.strip()):
        return 2 * round(int(label[1]) * 8 / 9), int(label[1])
    raise SampleError("invalid", f"{text[:40]!r} is not a size such as 1920x1080", name)


class SparseListBuilder(dict[Any, Any]):
    """A list under construction, whose items come from columns such as `tiles.0.width`."""


def set_nested_field(tree: dict[Any, Any], path: FieldPath, value: Any) -> bool:
    """Set the field at `path` unless it is already set. Return whether it was free."""
    for step, following in itertools.pairwise(path):
        listed, inner = isinstance(following, int), tree.get(step)
        if inner is not None and (type(inner) is not (SparseListBuilder if listed else dict)):
            return False
        tree[step] = tree = SparseListBuilder(inner or {}) if listed else dict(inner or {})
    return tree.setdefault(path[-1], value) is value


def with_indexed_items_as_lists(tree: Any) -> Any:
    if isinstance(tree, SparseListBuilder):
        return [with_indexed_items_as_lists(tree[place]) for place in sorted(tree)]
    if isinstance(tree, dict):
        return {key: with_indexed_items_as_lists(value) for key, value in tree.items()}
    return tree
