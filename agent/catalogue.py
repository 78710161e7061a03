"""The content catalogue: what the head end knows, so that a player need not send it."""

import contextlib
import functools
import json
import math
import os
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from vrqoe.collectors import limits
from vrqoe.collectors.errors import InputError, SampleError, suggestion
from vrqoe.collectors.parsing.decode import explain
from vrqoe.collectors.parsing.text import read_text
from vrqoe.collectors.parsing.tidy import tidy
from vrqoe.collectors.players import codec_names
from vrqoe.collectors.sample import (
    Audio,
    Decibels,
    Format,
    Fps,
    Length,
    Level,
    Name,
    Size,
    Stereo,
    Stream,
)
from vrqoe.models.equations import qstar

from . import files

if TYPE_CHECKING:
    from vrqoe.collectors.players.manifest import Manifest

VERSION = 1
ANY_CONTENT = "*"  # the entry for samples whose content has none of its own

_Measure = Annotated[float, Meta(ge=0, le=1e6)]
_Count = Annotated[int, Meta(ge=1, le=limits.TILES)]
_UNNAMED_CODEC = Audio(1).codec
_SAME_SIZE = 1.1  # tiles are rounded to whole pixels, or to whole coding blocks
_SAME_ENCODE = 2.0  # a segment's bitrate strays from its rung's mean, but seldom by more
_LOCK_WAIT_S = 5.0


class Features(Struct):
    """The fields of `qstar.Features`."""

    dfd_mean: _Measure
    dfd_std: _Measure
    fd_mean: _Measure
    luma_mean: _Measure
    luma_std: _Measure
    gabor_mean: _Measure

    def for_model(self) -> qstar.Features:
        return qstar.Features(*msgspec.structs.astuple(self))


class CloudLevel(Struct):
    level: Level
    pcpsnr: Decibels


class Area(Struct, frozen=True):
    """A tile's rectangle, from the picture's top left, in any unit."""

    x: _Measure
    y: _Measure
    width: Length
    height: Length


class Layout(Struct, omit_defaults=True, frozen=True, cache_hash=True):
    """Where a content's tiles lie: equal ones row by row, or `areas` that span the picture."""

    columns: _Count | None = None
    rows: _Count | None = None
    areas: Annotated[tuple[Area, ...], Meta(max_length=limits.TILES)] = ()
    width: Length | None = None  # of the picture, if the areas do not reach its edges
    height: Length | None = None
    projection: Literal["equirectangular", "cubemap"] = "equirectangular"

    def __post_init__(self) -> None:
        if [self.columns, self.rows].count(None) != (2 if self.areas else 0):
            raise ValueError("give `columns` and `rows`, or else `areas`")
        if (self.columns or 0) * (self.rows or 0) > limits.TILES:
            raise ValueError(f"more than {limits.TILES} tiles")


class Content(Struct, omit_defaults=True):
    format: Format | None = None
    codec: Name | None = None
    fps: Fps | None = None
    audio: Audio | None = None
    sphere: Size | None = None
    ladder: list[Stream] = []
    features: Features | None = None
    tile_features: list[Features] = []  # row by row; a tile's `index` is its place here
    levels: list[CloudLevel] = []
    diagonal: Length | None = None
    stereo: Stereo | None = None
    grid: Layout | None = None
    audio_ladder: list[Audio] = []
    features_rung: Stream | None = None  # that `features` were measured on, if not the source

    def __post_init__(self) -> None:
        if repeated := _repeated([known.level for known in self.levels]):
            raise ValueError(f"levels: level {repeated[0]} is given twice")

    def with_manifest(self, manifest: "Manifest") -> Self:
        """The catalogue's own values win."""
        grid = self.grid
        if grid is None and (tiling := manifest.tiling):
            areas = [Area(a.left, a.top, a.right - a.left, a.bottom - a.top) for a in tiling.areas]
            grid = Layout(areas=tuple(areas), width=1, height=1)
            grid = replace(grid, projection="cubemap") if tiling.cubemap else grid
        return replace(
            self,
            format=self.format or manifest.format,
            stereo=self.stereo or manifest.stereo,
            ladder=self.ladder or manifest.ladder,
            audio=self.audio or next(iter(self.audio_ladder or manifest.sounds), None),
            audio_ladder=self.audio_ladder or ([] if self.audio else manifest.sounds),
            grid=grid,
        )

    def sound(self, told: Audio | None) -> Audio | None:
        """A player that names no codec, as in CMCD, has that of the track nearest in bitrate."""
        tracks = self.audio_ladder or ([self.audio] if self.audio else [])
        if told is None:
            return self.audio or next(iter(tracks), None)
        if told.codec != _UNNAMED_CODEC or not tracks:
            return told
        nearest = min(tracks, key=lambda track: _ratio(track.bitrate_kbps, told.bitrate_kbps))
        return Audio(told.bitrate_kbps, nearest.codec)

    def rung(
        self, bitrate_kbps: float | None, pixels: float | None, codec: str | None = None
    ) -> Stream | None:
        """Of the rungs with this codec and size, the nearest in bitrate. Each may be unknown."""
        rungs = [rung for rung in self.ladder if _is_codec(rung, codec)] or self.ladder
        if pixels is not None:
            sized = [r for r in rungs if r.width and _ratio(pixels_of(r), pixels) < _SAME_SIZE]
            rungs = sized or [r for r in rungs if not r.width]  # a manifest need not give sizes
        if bitrate_kbps is None:
            return rungs[0] if len(rungs) == 1 else None
        return min(rungs, key=lambda r: _ratio(r.bitrate_kbps or 1, bitrate_kbps), default=None)

    def pcpsnr(self, level: int | None) -> float | None:
        return next((known.pcpsnr for known in self.levels if known.level == level), None)


class Catalogue(Struct):
    version: int = VERSION
    contents: dict[str, Content] = {}


def pixels_of(stream: Stream) -> int:
    return (stream.width or 0) * (stream.height or 0)


def is_same_encoding(rung: Stream, bitrate_kbps: float | None, codec: str | None) -> bool:
    """Whether what was measured on `rung` says anything of a stream that it is nearest to."""
    near = not bitrate_kbps or _ratio(rung.bitrate_kbps or 1, bitrate_kbps) <= _SAME_ENCODE
    return near and _is_codec(rung, codec)


def _is_codec(rung: Stream, codec: str | None) -> bool:
    return not (codec and rung.codec) or _family(rung.codec) == _family(codec)


@functools.lru_cache(maxsize=256)
def _family(codec: str) -> str | None:
    return codec_names.family(codec_names.video_in(codec) or "")


def _ratio(one: float, other: float) -> float:
    return math.exp(abs(math.log(one / other)))


def _repeated(items: list[Any]) -> list[Any]:
    return [item for item, count in Counter(items).items() if count > 1]


def load(path: Path) -> Catalogue:
    return _checked(_document(path), path)


def entry(path: Path, name: str | None) -> Content:
    """One entry, found as the agent finds it. A catalogue's only entry needs no name."""
    contents = load(path).contents
    if name is None and len(contents) == 1:
        (name,) = contents
    content = contents.get(name or "") or contents.get(ANY_CONTENT)
    if content is None:
        fault = "give --content" if name is None else f"no content {name!r}"
        known = ", ".join(map(repr, list(contents)[:20])) or "none"
        raise InputError(f"{path}: {fault}; it has {known}")
    return content


def entry_to_update(path: Path, name: str) -> Content:
    """Check, before a long measurement, that its result can be stored; give what is there now."""
    if not 0 < len(name) <= limits.NAME_LENGTH:
        raise InputError(f"--content takes a name of 1 to {limits.NAME_LENGTH} characters")
    with _locked(path):
        return _checked(_document_or_new(path), path).contents.get(name) or Content()


def update(path: Path, name: str, changes: Callable[[Content], dict[str, Any]]) -> None:
    """Set the fields that `changes` gives for an entry; every other value stays as it was typed.

    None removes a field. A failure leaves the old file whole.
    """
    with _locked(path) as target:
        document = _document_or_new(path)
        current = _checked(document, path).contents.get(name) or Content()
        key = _as_typed(document, "contents")
        document[key] = document.get(key) or {}
        fields = document[key].setdefault(name, {})
        for field, value in changes(current).items():
            if value is None:
                fields.pop(_as_typed(fields, field), None)
            else:
                fields[_as_typed(fields, field)] = msgspec.to_builtins(value)
        _checked(document, path)
        files.write(target, msgspec.json.format(msgspec.json.encode(document)) + b"\n")


def _as_typed(fields: dict[str, Any], name: str) -> str:
    return next((key for key in fields if key.strip().lower() == name), name)


def _document_or_new(path: Path) -> dict[str, Any]:
    return _document(path) if path.exists() and path.stat().st_size else {"version": VERSION}


def _document(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if repeated := _repeated([key for key, _ in pairs]):
            raise InputError(f"{path}: the key {repeated[0]!r} is given twice; keep one")
        return dict(pairs)

    text = read_text(path)
    try:
        document = json.loads(text, object_pairs_hook=without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError(f'{path}: expected {{"version": {VERSION}, "contents": {{...}}}}')
    return document


def _checked(document: dict[str, Any], path: Path) -> Catalogue:
    def refuse(where: str, name: str, known: tuple[str, ...]) -> Any:
        raise InputError(f"{path}: unknown key {where + name!r}{suggestion(name, known)}")

    version = document.get(_as_typed(document, "version"), VERSION)
    if str(version).strip() not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(f"{path}: `version` is {version!r}; this vrqoe reads version {VERSION}")
    where = ""
    try:
        document = tidy(document, Catalogue, refuse)
        if isinstance(contents := document.get("contents"), dict):
            for name, fields in contents.items():  # one by one, so that an error names it
                where = f"content {name!r}: "
                for place, rung in enumerate(msgspec.convert(fields, Content).ladder):
                    if None in (rung.bitrate_kbps, rung.width, rung.height):
                        needs = "needs bitrate_kbps, width and height"
                        raise InputError(f"{path}: {where}ladder[{place}] {needs}")
        return msgspec.convert(document, Catalogue)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: {where}{explain(error)}") from None
    except (SampleError, UnicodeError) as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[Path]:
    """Let tools that run side by side take turns. Give the file itself, if `path` is a link."""
    target = path.resolve()
    lock, deadline = target.with_name(target.name + ".lock"), time.monotonic() + _LOCK_WAIT_S
    while True:
        try:
            lock.touch(exist_ok=False)
            break
        except OSError as error:
            # Windows denies access to a file that is being deleted, so that is worth a wait too.
            busy = isinstance(error, FileExistsError)
            if not (busy or os.name == "nt") or time.monotonic() > deadline:
                advice = f"if no other vrqoe tool is running, delete {lock}"
                reason = advice if busy else error.strerror
                raise InputError(f"cannot write {path}: {reason}") from None
            time.sleep(0.05)
    try:
        yield target
    finally:
        lock.unlink(missing_ok=True)
