"""Read files of ratings and fit one of vrqoe's own models to them."""

import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Annotated, get_args

from msgspec import Meta

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.sample import Decibels, Fps, Kbps, Length, Milliseconds, Qp, Stereo, Vmaf
from vrqoe.models.coefficients import CoefficientFile, displays
from vrqoe.models.fitting import headline, remote
from vrqoe.models.fitting.fitter import Fitter
from vrqoe.models.fitting.headline.rated import RatedClip, RatingStudy
from vrqoe.models.fitting.point_clouds import CloudMetadataRating, fit_metadata_curves

from ...config.settings import ScoringSettings
from ...scoring.codecs import cloud_codec
from ...scoring.model_resources import load_screen
from ...scoring.pictures.viewing_context import DEFAULT_CODEC, DEFAULT_FPS
from .ratings import RatingsFile, RatingsRow, RatingsTable, viewed_picture
from .sessions import RatedSessionsFile

_Points = Annotated[float, Meta(ge=1, le=1e10)]
_FORMATS = ("flat", "360", "180")


def fit_unified(
    fitter: Fitter, files: Sequence[RatingsFile], arguments: Namespace
) -> list[CoefficientFile]:
    screen = load_screen(ScoringSettings(display=arguments.display or ""))
    studies = [read_study(file, fitter.notes, arguments.format, screen) for file in files]
    return [headline.fit(fitter, studies, arguments.level_only)]


def read_study(
    file: RatingsFile,
    notes: list[str],
    form: str | None = None,
    screen: displays.Screen | None = None,
) -> RatingStudy:
    """Read the file as one study. `form` and `screen`, if given, apply to every rating."""
    if isinstance(file, RatedSessionsFile):
        sessions = file.read(form, screen)
        if any(session.shown is None for session in sessions):
            notes.append(f"{file.path.name} lacks `seconds`, so its ratings stand in for pictures")
        return RatingStudy(file.path.stem, sessions=sessions)
    assert isinstance(file, RatingsTable)
    return RatingStudy(file.path.stem, clips=_read_clips(file, notes, form, screen))


def _read_clips(
    table: RatingsTable, notes: list[str], form: str | None, screen: displays.Screen | None
) -> list[RatedClip]:
    if table.has_column("latency_ms") or table.has_column("added_delay_ms"):
        raise InputError(f"{table.path}: it varies latency; fit it with `vrqoe fit remote`")
    usual_form = "360" if table.has_column("projection") else "flat"
    vmaf, psnr = (table.first_column_of(f"{name}_upscaled", name) for name in ("vmaf", "psnr"))
    taken = {
        "codec": not table.has_column("codec") and DEFAULT_CODEC,
        "fps": not table.has_column("fps") and DEFAULT_FPS,
        "format": not (form or table.has_column("format")) and usual_form,
        "display": not (screen or table.names_display()) and "hdtv, or vive_pro for a sphere",
    }
    notes += [
        f"{table.path.name} has no `{column}` column, so it is taken to be {default}"
        for column, default in taken.items()
        if default
    ]
    if unsaid := [
        f"`{name}`" for name in ("vmaf", "psnr") if name in (vmaf, psnr) and table.has_column(name)
    ]:
        notes.append(f"{table.path.name}: {' and '.join(unsaid)} taken as measured after upscaling")

    def clip(row: RatingsRow) -> RatedClip:
        own_form = form or row.choice("format", _FORMATS, usual_form)
        usual_screen = displays.FLAT_DEFAULT if own_form == "flat" else displays.IMMERSIVE_DEFAULT
        encoding = row.kbps(), row.pixels(), row.fps(), row.codec_name()
        stereo, optional = row.choice("stereo", get_args(Stereo), "mono"), row.optional_number
        own_screen = screen or row.screen(usual_screen)
        measured = optional("qp", Qp), optional(vmaf, Vmaf), optional(psnr, Decibels)
        picture = viewed_picture(*encoding, own_form, stereo, own_screen, measured)
        return RatedClip(row.content(), picture, row.mos())

    return table.convert_rows(clip)


def fit_remote(
    fitter: Fitter, tables: Sequence[RatingsTable], _: Namespace
) -> list[CoefficientFile]:
    usual_ms = fitter.start.entry("remote").values["usual_latency_ms"]
    return [remote.fit(fitter, [row for table in tables for row in read_remote(table, usual_ms)])]


def read_remote(table: RatingsTable, usual_ms: float) -> list[remote.RemoteRating]:
    def rating(row: RatingsRow) -> remote.RemoteRating:
        latency_ms = row.optional_number("latency_ms", Milliseconds)
        if math.isnan(latency_ms):
            latency_ms = usual_ms + row.optional_number("added_delay_ms", Milliseconds)
        pixels = row.pixels() if {"width", "height"} & row.cells.keys() else math.nan
        kbps, fps = row.optional_number("bitrate_kbps", Kbps), row.optional_number("fps", Fps)
        content = row.content(table.first_column_of("content", "game"))
        return remote.RemoteRating(content, kbps, pixels, fps, latency_ms, row.mos())

    return table.convert_rows(rating)


def fit_cloud_metadata(
    fitter: Fitter, tables: Sequence[RatingsTable], _: Namespace
) -> list[CoefficientFile]:
    rows = [row for table in tables for row in read_clouds(table, fitter.notes)]
    return [fit_metadata_curves(fitter, rows)]


def read_clouds(table: RatingsTable, notes: list[str]) -> list[CloudMetadataRating]:
    def rating(row: RatingsRow) -> CloudMetadataRating | None:
        codec, fps = cloud_codec(row.codec_name()), row.optional_number("fps", Fps)
        if codec is None:
            raise SampleError("invalid", "it is none of vpcc, gpcc, draco and raw", "codec")
        if codec == "draco":
            return None
        qp = frame_kbit = points = distance = math.nan
        if codec == "vpcc":
            qp = row.optional_number(table.first_column_of("qp", "attribute_qp"), Qp)
            frame_kbit = row.optional_number("bitrate_kbps", Kbps) / fps
            distance = row.optional_number("distance", Length)
            if math.isnan(qp) and math.isnan(frame_kbit):
                raise SampleError("missing", "V-PCC needs `qp`, or `bitrate_kbps` and `fps`")
        else:
            points = row.number("points", _Points)
        return CloudMetadataRating(row.content(), qp, frame_kbit, points, distance, fps, row.mos())

    rows = table.convert_rows(rating)
    if None in rows:
        notes.append(f"{table.path.name}: Draco has no curve, so its rows are left out")
    return [row for row in rows if row]
