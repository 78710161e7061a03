"""Read a table of test conditions and their ratings. Columns are named as a sample's fields are."""

import math
import re
import unicodedata
from argparse import Namespace
from collections.abc import Callable, Collection, Sequence, Sized
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from vrqoe.collectors.errors import InputError, SampleError, did_you_mean_hint
from vrqoe.collectors.parsing.decode import to_sample_error
from vrqoe.collectors.parsing.tables import TableRow, read_table
from vrqoe.collectors.sample import Display, Fps, Kbps, Pixels, Stream
from vrqoe.models.coefficients import displays
from vrqoe.models.common import CODECS, COVERAGE
from vrqoe.models.equations import unified
from vrqoe.models.fitting.headline.rated import ViewedPicture

from ...scoring.codecs import video_codec_family, video_codec_number
from ...scoring.model_resources import screen_from_display
from ...scoring.pictures.viewing_context import DEFAULT_CODEC, DEFAULT_FPS

T = TypeVar("T")

_EXCERPT_SUFFIX = re.compile(r"([_ -](\d+s|cut[_ -]?\d+))+$")
STALL_NAME = re.compile(
    r"(?<!in)stall|rebuf|buffering|freez|frozen|interrupt|under(run|flow)|start_?up"
    r"|init(ial)?_?(delay|load|buffer|wait)|join_?time|(?<![a-z])load(ing)?_?(time|delay|s$)"
    r"|buffer_?(event|count|empty)|(?<![a-z])wait"
)
_NO_VALUE = re.compile(r"|#?n/?a|nan|null", re.IGNORECASE)  # as R, MATLAB and Excel write it
_NO_STALL = re.compile(r"[-0.]*( ?(m?s|%))?|no|none|false|n/?a|nan|null|\[ ?\]", re.IGNORECASE)
_MAX_SHARE_OFF_SCALE = 0.2  # more than this are no slips of the hand
_CODEC_FAMILIES = "h264, hevc, vp9, av1, vvc"
_DISPLAY_COLUMNS = {
    prefix + field: field
    for field in Display.__struct_fields__
    for prefix in ("", "display_", "display.")
    if prefix or field not in ("width", "height")  # bare, they are the video's
}


class RatingsRow:
    """One row. Whatever is wrong with it is a SampleError that names the column."""

    def __init__(self, cells: dict[str, str], line: int, table: "RatingsTable") -> None:
        self.line = line
        self.cells = {name: text for name, text in cells.items() if text}
        self._table = table

    def number(self, column: str, kind: Any, default: float | None = None) -> float:
        """Read a number within the range of `kind`, which is one of the sample's types."""
        text = self.cells.get(column, "")
        if _NO_VALUE.fullmatch(text):
            if default is None:
                raise SampleError("missing", "missing", column)
            return default
        try:
            value = float(text)
            return float(msgspec.convert(value, kind, strict=False))
        except msgspec.ValidationError as error:
            raise SampleError(
                "invalid", f"{to_sample_error(error).detail}: {text!r}", column
            ) from None
        except ValueError:
            raise SampleError("invalid", f"{text[:50]!r} is not a number", column) from None

    def optional_number(self, column: str, kind: Any) -> float:
        return self.number(column, kind, math.nan)

    def read_choice(self, column: str, known: Sequence[str], default: str) -> str:
        text = self.cells.get(column, default).lower()
        if text not in known:
            raise SampleError("invalid", f"{text[:50]!r} is none of {', '.join(known)}", column)
        return text

    def kbps(self, prefix: str = "") -> float:
        return self.number(f"{prefix}bitrate_kbps", Kbps)

    def pixels(self, prefix: str = "") -> float:
        return self.number(f"{prefix}width", Pixels) * self.number(f"{prefix}height", Pixels)

    def fps(self, prefix: str = "") -> float:
        column = self._table.first_present_column(f"{prefix}fps", "fps")
        return self.number(column, Fps) if self._table.has_values_in(column) else DEFAULT_FPS

    def read_stream_field(self, name: str) -> float:
        return self.number(name, _STREAM_FIELDS[name])

    def mos(self, column: str = "mos") -> float:
        return self._table.to_five_point_scale(self.number(column, float), column)

    def content(self, column: str = "content") -> str:
        if self._table.has_values_in(column) and column not in self.cells:
            raise SampleError("missing", "missing", column)
        return self._table.source_video_of(self.cells.get(column, ""))

    def codec_name(self, prefix: str = "") -> str:
        name = self.cells.get(f"{prefix}codec") or self.cells.get("codec")
        if name is None and self._table.has_values_in("codec"):
            raise SampleError("missing", "missing", "codec")
        return name or DEFAULT_CODEC

    def codec(self, prefix: str = "") -> int:
        name = self.codec_name(prefix)
        codec, known = video_codec_number(name)
        if not known:
            raise SampleError("invalid", f"{name!r} is none of {', '.join(CODECS)}", "codec")
        return codec

    def screen(self, default: displays.Screen) -> displays.Screen:
        name = self.cells.get("display")
        if name is not None:
            if screen := displays.find_display_preset(name):
                return screen
            hint = did_you_mean_hint(name, displays.PRESETS) or "; --display names one for all rows"
            raise SampleError("invalid", f"{name[:50]!r} is not a preset{hint}", "display")
        measures = {
            field: self.cells[column].lower()
            for column, field in _DISPLAY_COLUMNS.items()
            if column in self.cells
        }
        if not measures:
            return default
        try:
            return screen_from_display(msgspec.convert(measures, Display, strict=False)) or default
        except msgspec.ValidationError as error:
            raise SampleError("invalid", str(to_sample_error(error)), "display") from None


class RatingsFile:
    """A file of ratings. What could not be used of it collects in `skipped`."""

    def __init__(self, path: Path, scale: tuple[float, float]) -> None:
        self.path, self._scale = path, checked_rating_scale("--scale", scale)
        self.skipped: list[SampleError] = []
        self.sources: dict[str, set[str]] = {}
        self.formats: set[str] = set()  # of the video that was rated
        self.has_other_problems = False  # which were reported as they were found
        self._ratings_off_scale = 0

    def to_five_point_scale(self, rating: float, column: str = "mos") -> float:
        worst, best = self._scale
        if not min(worst, best) <= rating <= max(worst, best):
            self._ratings_off_scale += 1
            detail = f"{rating:g} is not from {worst:g} to {best:g}; --scale names another scale"
            raise SampleError("invalid", detail, column)
        return 1 + 4 * (rating - worst) / (best - worst)

    def source_video_of(self, content: str) -> str:
        """Return the source video of a content, so that its excerpts never test each other."""
        source = source_video_name(content)
        self.sources.setdefault(source, set()).add(content)
        return source

    def merged_content_names(self) -> list[list[str]]:
        """Return the groups of names that count as one content."""
        return [sorted(names) for names in self.sources.values() if len(names) > 1]

    def require_usable_rows(self, kept: Sized) -> None:
        """Raise if no row was kept, or if the rows that were kept are probably misread."""
        if not kept:
            first = f" ({self.skipped[0]})" if self.skipped else ""
            raise InputError(f"{self.path}: found no usable row{first}")
        off_scale = self._ratings_off_scale
        if off_scale > max(1, _MAX_SHARE_OFF_SCALE * (len(kept) + off_scale)):
            raise InputError(
                f"{self.path}: {off_scale} ratings are not from {self._scale[0]:g} to "
                f"{self._scale[1]:g}, so the rest may be on another scale too; name it with "
                "--scale WORST BEST"
            )


class RatingsTable(RatingsFile):
    """A CSV file or workbook with a row for each rated condition."""

    def __init__(
        self,
        path: Path,
        required: Collection[str],
        scale: tuple[float, float],
        rows: list[TableRow] | None = None,
    ) -> None:
        """Read the table from `path`, unless its `rows` are given."""
        super().__init__(path, scale)
        self.rows = read_table(path, required) if rows is None else rows
        self._filled = {name for row in self.rows for name, text in row.cells.items() if text}

    def has_values_in(self, column: str) -> bool:
        return column in self._filled

    def first_present_column(self, *columns: str) -> str:
        """Return the first of these names that the table has, or else the first name."""
        return next(filter(self.has_values_in, columns), columns[0])

    def has_display_columns(self) -> bool:
        return any(map(self.has_values_in, ("display", *_DISPLAY_COLUMNS)))

    def column_values(self, name: str) -> list[str]:
        return [text for row in self.rows if (text := row.cells.get(name))]

    def column_names(self) -> list[str]:
        return sorted(filter(None, self._filled))

    def stall_columns(self) -> list[str]:
        """Return the columns that show stalls or a wait at the start, in some row."""
        named = filter(STALL_NAME.search, self.column_names())
        return [
            name for name in named if not all(map(_NO_STALL.fullmatch, self.column_values(name)))
        ]

    def refuse_rows_with_stalls(self, advice: str, *used: str) -> None:
        """A fit that ignored stalls would blame their ratings on the picture."""
        if unused := [f"`{name}`" for name in self.stall_columns() if name not in used]:
            raise InputError(
                f"{self.path}: this fit cannot use the stalls in {', '.join(unused)}. {advice}"
            )

    def filter_by_content(self, content: str) -> None:
        names = self.column_values("content")
        if content not in names:
            hint = did_you_mean_hint(content, names)
            raise InputError(f"{self.path}: no row has the content {content!r}{hint}")
        self.rows = [row for row in self.rows if row.cells.get("content") == content]

    def convert_rows(self, convert: Callable[[RatingsRow], T]) -> list[T]:
        kept = []
        for line, cells in self.rows:
            try:
                kept.append(convert(RatingsRow(cells, line, self)))
            except SampleError as error:
                error.line = line
                self.skipped.append(error)
        self.require_usable_rows(kept)
        return kept


def build_viewed_picture(
    bitrate_kbps: float,
    pixels: float,
    fps: float,
    codec: str,
    form: str,
    stereo: str,
    screen: displays.Screen | None,
    measured: tuple[float, float, float] = (math.nan,) * 3,
) -> ViewedPicture:
    """Return the unified model's inputs. `measured` is QP, VMAF and PSNR, each NaN if unknown."""
    family = video_codec_family(codec)
    if not family.known:
        raise SampleError("invalid", f"{codec[:50]!r} is none of {_CODEC_FAMILIES}", "codec")
    eyes = 1 if stereo == "mono" else 2
    qp, vmaf, psnr = measured
    qp = qp if family.qp_as_h264 else math.nan
    picture = unified.EncodedPicture(
        bitrate_kbps / eyes, pixels / eyes, fps, family.number, COVERAGE[form], qp, vmaf, psnr
    )
    screen = screen or (displays.FLAT_DEFAULT if form == "flat" else displays.IMMERSIVE_DEFAULT)
    geometry = unified.ViewingGeometry(screen.width, screen.angle_deg, screen.headset)
    return ViewedPicture(picture, geometry)


def formats_to_fit(files: Sequence[RatingsFile], arguments: Namespace) -> list[str]:
    """Return the formats that the fit is for, once the files have been read."""
    rated = set[str]().union(*(file.formats for file in files))
    return [form for form in COVERAGE if form in rated or arguments.all_formats]


def checked_rating_scale(flag: str, scale: tuple[float, float]) -> tuple[float, float]:
    if not 0 < abs(scale[1] - scale[0]) < math.inf:
        raise InputError(f"{flag} takes the worst rating and the best, which must differ")
    return scale


def source_video_name(content: str) -> str:
    """Return what is left of a content's name without its case and an excerpt's ending."""
    name = unicodedata.normalize("NFKC", content).casefold().rstrip(".")
    return _EXCERPT_SUFFIX.sub("", name) or content


_STREAM_FIELDS = {field.name: field.type for field in msgspec.structs.fields(Stream)}
