"""Point clouds from PLY files, ASCII or binary, singly or as folders of frames."""

import contextlib
import io
import logging
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import plyfile
from numpy.typing import NDArray

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.parsing.text import TextDecoder
from vrqoe.models.common import Floats
from vrqoe.models.measuring.pcpsnr import COLOUR_PEAK, PointCloud

log = logging.getLogger(__name__)

_POSITION, _NORMAL = ("x", "y", "z"), ("nx", "ny", "nz")
_COLOURS = (
    ("red", "green", "blue"),
    ("r", "g", "b"),
    ("diffuse_red", "diffuse_green", "diffuse_blue"),
)
_SPLAT = ("f_dc_0", "f_dc_1", "f_dc_2")  # weights of the constant spherical harmonic, about grey
_HARMONIC_0 = 0.5 / math.sqrt(math.pi)
_WINDOWS_NAN = re.compile(r"nan\(\w*\)|1\.#[a-z]+\d*", re.IGNORECASE)  # -nan(ind), 1.#QNAN0, 1.#INF
_MAX_COORDINATE = 1e15  # so that squares and their sums stay finite
_NOT_PLY = "not a PLY file; export the cloud as ASCII or binary PLY"


def list_ply_files(path: Path) -> list[Path]:
    """A file, or a folder's PLY files in counting order: frame2 comes before frame10."""
    if not path.is_dir():
        path.stat()
        return [path]
    files = [f for f in path.iterdir() if f.suffix.lower() == ".ply" and f.name[0] != "."]
    if not files:
        raise InputError(f"{path}: no .ply file here; give the folder that holds the frames")
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda n: n[0].zfill(20), f.name.lower()))


def read_point_cloud(path: Path) -> PointCloud:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if re.search(rb"[\r\n]format +binary", start):
        columns = _read_binary_ply_columns(path, start.find(b"end_header"))
    elif re.search(b"ply", start[:64].replace(b"\0", b""), re.IGNORECASE):
        columns = _read_ascii_ply_columns(path)
    else:
        raise InputError(f"{path}: {_NOT_PLY if start else 'the file is empty; export it again'}")

    if "packed_position" in columns:
        raise InputError(f"{path}: these are compressed Gaussian splats; export them as plain PLY")
    if not set(_POSITION) <= set(columns) or not len(columns["x"]):
        raise InputError(f"{path}: the cloud has no points with x, y and z; export it again")
    names = next((names for names in (*_COLOURS, _SPLAT) if set(names) <= set(columns)), None)
    if names is None:
        raise InputError(
            f"{path}: the cloud has no colour, and PCPSNR needs it; "
            "export it with red, green and blue for each point"
        )
    # A depth camera marks a pixel without depth as NaN, or as infinitely far.
    real = np.logical_and.reduce([np.isfinite(columns[name]) for name in (*_POSITION, *names)])
    if not real.any():
        raise InputError(f"{path}: no point has a finite position and colour; export it again")
    if not real.all():
        left_out = np.count_nonzero(~real)
        log.warning("%s: left out %d of %d points as NaN or infinite", path, left_out, len(real))

    def stack_columns(*names: str) -> Floats:
        return np.stack([columns[name][real] for name in names], axis=1, dtype=np.float64)

    xyz, rgb, kind = stack_columns(*_POSITION), stack_columns(*names), columns[names[0]].dtype
    if names == _SPLAT:
        log.warning("%s holds Gaussian splats; measuring only their centres and base colours", path)
        rgb = np.clip(0.5 + _HARMONIC_0 * rgb, 0, 1) * COLOUR_PEAK
    elif kind.kind == "f" and rgb.max() <= 1:
        rgb *= COLOUR_PEAK
    elif kind.name == "uint16" and rgb.max() > COLOUR_PEAK:
        rgb *= COLOUR_PEAK / 65535
    for what, good in (
        (f"a position within {_MAX_COORDINATE:g}", np.abs(xyz) < _MAX_COORDINATE),
        ("a colour from 0 to 255", (rgb >= 0) & (rgb < COLOUR_PEAK + 0.5)),
    ):
        if not good.all():
            point = np.flatnonzero(real)[good.all(axis=1).argmin()] + 1
            raise InputError(f"{path}: point {point} lacks {what}; remove it or export again")
    return PointCloud(xyz, rgb, stack_columns(*_NORMAL) if set(_NORMAL) <= set(columns) else None)


class _AsciiHeaderReader(io.BufferedReader):
    """A reader that masks non-ASCII bytes in the header, which plyfile would refuse."""

    header_bytes = 0

    def read(self, size: int | None = -1, /) -> bytes:
        data = super().read(size)
        return data if self.tell() > self.header_bytes else re.sub(rb"[\x80-\xff]", b"?", data)


def _read_binary_ply_columns(path: Path, header_bytes: int) -> dict[str, NDArray[Any]]:
    try:
        with _AsciiHeaderReader(io.FileIO(path)) as file:
            file.header_bytes = header_bytes
            elements = {each.name: each.data for each in plyfile.PlyData.read(file).elements}
    except (plyfile.PlyParseError, ValueError, OverflowError, MemoryError) as error:
        raise InputError(f"{path}: damaged or cut short ({error}); export it again") from None
    points = elements.get("vertex", np.empty(0))
    return {n.lower(): points[n] for n in points.dtype.names or () if points[n].dtype != object}


def _read_ascii_ply_columns(path: Path) -> dict[str, NDArray[Any]]:
    """Parse ASCII PLY with numpy, since plyfile takes many seconds for one frame."""
    text = TextDecoder(str(path)).decode(path.read_bytes(), final=True)
    lines = (_WINDOWS_NAN.sub("nan", text) if "(" in text or "#" in text else text).split("\n")
    types: dict[str, str] = {}
    element, count, before = "", None, 0
    for number, line in enumerate(lines, 1):
        match line.lower().split():
            case ["element", element, size] if re.fullmatch(r"\d{1,18}", size):
                if element == "vertex":
                    count = int(size)
                elif count is None:
                    before += int(size)
            case ["property", kind, name] if element == "vertex" and name not in types:
                types[name] = kind
            case ["property", *_] if element != "vertex":
                pass
            case ["end_header"]:
                break
            case ["element" | "property", *_]:
                raise InputError(f"{path}: line {number}: cannot use {line[:60]!r}")
    else:
        raise InputError(f"{path}: {_NOT_PLY}")
    if not count or not types:
        return {}
    numbers = [n for n in range(number, len(lines)) if lines[n].strip()][before : before + count]
    if len(numbers) < count:
        raise InputError(f"{path}: cut short at {len(numbers)} of {count} points; export it again")
    table = _parse_number_table([lines[n] for n in numbers], len(types))
    if table is None:
        bad = next(n for n in numbers if _parse_number_table([lines[n]], len(types)) is None)
        expected = f"{len(types)} numbers with decimal points ({' '.join(types)})"
        raise InputError(f"{path}: line {bad + 1}: expected {expected}, not {lines[bad][:80]!r}")
    return {
        name: _cast_to_ply_type(table[:, place], kind)
        for place, (name, kind) in enumerate(types.items())
    }


def _parse_number_table(lines: list[str], columns: int) -> Floats | None:
    with contextlib.suppress(ValueError):
        table = np.loadtxt(lines, ndmin=2, comments=None)
        return table if table.shape[1] == columns else None
    return None


def _cast_to_ply_type(values: Floats, kind: str) -> NDArray[Any]:
    """Convert to the column's type, which tells whether a colour is a fraction or has 16 bits."""
    if kind.startswith(("float", "double")) or not (np.abs(values) <= 65535).all():
        return values
    return values.astype(np.uint16 if kind in ("ushort", "uint16") else np.int32)
