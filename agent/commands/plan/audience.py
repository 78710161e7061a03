"""The ladder planner's two tables: candidate streams, and the devices that watch them."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from vrqoe.collectors.errors import InputError, SampleError, did_you_mean_hint
from vrqoe.collectors.parsing.coercion import coerce_to_type
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.parsing.tables import TableRow, read_table
from vrqoe.collectors.sample import Display, Kbps, Name, Stream
from vrqoe.models.coefficients import displays

from ...scoring.model_resources import screen_from_display

log = logging.getLogger(__name__)

T = TypeVar("T", bound=Struct)


class AudienceRow(Struct):
    """One kind of device."""

    display: Name
    share: Annotated[float, Meta(ge=0, le=1e15)] | None = None
    bandwidth_kbps: Kbps | None = None
    spread: Annotated[float, Meta(ge=0, le=10)] = 0.6
    limit_kbps: Kbps | None = None


def read_candidate_streams(path: Path) -> list[Stream]:
    required = ("bitrate_kbps", "width", "height")
    streams = []
    for row in _read_table_rows(path, required, Stream.__struct_fields__):
        if blank := [name for name in required if not row.cells[name]]:
            raise InputError(f"{path}: line {row.line}: {blank[0]}: missing")
        streams.append(_convert_row_to_struct(path, row, Stream))
    return streams


def read_audience_devices(path: Path) -> list[tuple[AudienceRow, displays.Screen]]:
    devices = []
    for row in _read_table_rows(
        path, ("display",), AudienceRow.__struct_fields__ + Display.__struct_fields__
    ):
        if row.cells.get("share", "").endswith("%"):
            row.cells["share"] = row.cells["share"][:-1].replace(",", ".")
        viewers = _convert_row_to_struct(path, row, AudienceRow)
        if "share" in row.cells and viewers.share is None:
            raise InputError(f"{path}: line {row.line}: share: missing; give it in every row")
        measured = any(row.cells.get(n) for n in ("width", "height", "distance_heights", "fov_deg"))
        display = _convert_row_to_struct(path, row, Display) if measured else viewers.display
        devices.append((viewers, screen_for_display(display, f"{path}: line {row.line}: ")))
    return devices


def screen_for_display(display: str | Display, where: str = "") -> displays.Screen:
    found = screen_from_display(display)
    if found is None:
        hint = did_you_mean_hint(str(display), displays.PRESETS) or "."
        raise InputError(
            f"{where}no display preset {display!r}{hint}"
            f" Use one of {', '.join(displays.PRESETS)}, or give its measures in --devices"
        )
    return found


def _read_table_rows(
    path: Path, required: tuple[str, ...], known: tuple[str, ...]
) -> Iterator[TableRow]:
    rows = read_table(path, required)
    if not rows:
        raise InputError(f"{path}: no rows under the header")
    for name in rows[0].cells:
        if name not in known:
            log.warning("%s: ignoring the column %r%s", path, name, did_you_mean_hint(name, known))
    yield from rows


def _convert_row_to_struct(path: Path, row: TableRow, kind: type[T]) -> T:
    try:
        return msgspec.convert(coerce_to_type(row.cells, kind, lambda *_: None), kind)
    except (msgspec.ValidationError, SampleError) as error:
        fault = error if isinstance(error, SampleError) else to_sample_error(error)
        raise InputError(f"{path}: line {row.line}: {fault}") from None
