"""Read files of ratings and fit one of vrqoe's own models to them."""

import math
from argparse import Namespace
from collections.abc import Sequence
from typing import Annotated, get_args

from msgspec import Meta

from vrqoe.collectors.errors import InputError, SampleError
from vrqoe.collectors.players.codec_names import point_cloud_codec_family
from vrqoe.collectors.sample import Decibels, Fps, Kbps, Length, Milliseconds, Qp, Stereo, Vmaf
from vrqoe.models.coefficients import CoefficientFile, Coefficients, displays
from vrqoe.models.equations.cloud_metadata import Coefficients as CloudCoefficients
from vrqoe.models.equations.remote import Coefficients as RemoteCoefficients
from vrqoe.models.equations.smoothness import RATED_STALL_S
from vrqoe.models.fitting import headline, remote
from vrqoe.models.fitting.fitter import CoefficientFitter
from vrqoe.models.fitting.headline.rated import (
    RatedClip,
    RatedSession,
    RatingStudy,
    constant_quality_session,
)
from vrqoe.models.fitting.point_clouds import PointCloudMetadataRating, fit_metadata_curves

from ...config.settings import ScoringSettings
from ...scoring.model_resources import load_configured_screen
from ...scoring.pictures.viewing_context import DEFAULT_CODEC, DEFAULT_FPS
from .logged_sessions import LoggedRatingsSheet
from .ratings import RatingsFile, RatingsRow, RatingsTable, build_viewed_picture, formats_to_fit
from .sessions import RatedSessionsFile

_Points = Annotated[float, Meta(ge=1, le=1e10)]
_WaitSeconds = Annotated[float, Meta(ge=0, le=1e6)]
_MediaSeconds = Annotated[float, Meta(ge=0.1, le=1e6)]
_StallCount = Annotated[int, Meta(ge=0, le=1000)]
_STALL_ADVICE = (
    "Give the seconds of media as `played_s`, with `stall_count` and `stall_s` (their total) or "
    "`startup_s`, and no other column of stalls; or fit the sessions' logs with --logs"
)
_LOGS_ADVICE = "Keep only the rows without stalls, or fit the sessions' logs with --logs"
_FORMATS = ("flat", "360", "180")


def fit_unified_model(
    fitter: CoefficientFitter, files: Sequence[RatingsFile], arguments: Namespace
) -> list[CoefficientFile]:
    screen = load_configured_screen(ScoringSettings(display=arguments.display or ""))
    start, notes = fitter.start, fitter.notes
    studies = [read_rating_study(file, notes, arguments.format, screen, start) for file in files]
    fitter.start = start.for_formats(*formats_to_fit(files, arguments))
    return [headline.fit_unified_model(fitter, studies, arguments.level_only)]


def read_rating_study(
    file: RatingsFile,
    notes: list[str],
    form: str | None = None,
    screen: displays.Screen | None = None,
    start: Coefficients | None = None,
) -> RatingStudy:
    """Read the file as one study. `form` and `screen`, if given, apply to every rating."""
    if isinstance(file, RatedSessionsFile):
        sessions = file.read(form, screen)
        if any(session.shown is None for session in sessions):
            notes.append(f"{file.path.name} lacks `seconds`, so its ratings stand in for pictures")
        return RatingStudy(file.path.stem, sessions=sessions)
    if isinstance(file, LoggedRatingsSheet):
        logged = file.read_sessions(notes)
        sessions = [one.as_rated_session(start or Coefficients()) for one in logged]
        return RatingStudy(file.path.stem, sessions=sessions)
    assert isinstance(file, RatingsTable)
    rated = _read_rated_conditions(file, notes, form, screen)
    clips = [one for one in rated if isinstance(one, RatedClip)]
    return RatingStudy(file.path.stem, clips, [r for r in rated if isinstance(r, RatedSession)])


def _read_rated_conditions(
    table: RatingsTable, notes: list[str], form: str | None, screen: displays.Screen | None
) -> list[RatedClip | RatedSession]:
    """Return a clip for each row, or a session if the row has a stall or a wait at the start."""
    if table.has_values_in("latency_ms") or table.has_values_in("added_delay_ms"):
        raise InputError(f"{table.path}: it varies latency; fit it with `vrqoe fit remote`")
    table.refuse_rows_with_stalls(_STALL_ADVICE, "stall_s", "stall_count", "startup_s")
    length_column, stalls = table.first_present_column("played_s", "media_s"), table.stall_columns()
    if stalls and not (
        table.has_values_in(length_column) and ("stall_s" in stalls) == ("stall_count" in stalls)
    ):
        table.refuse_rows_with_stalls(_STALL_ADVICE)
    usual_form = "360" if table.has_values_in("projection") else "flat"
    vmaf, psnr = (table.first_present_column(f"{name}_upscaled", name) for name in ("vmaf", "psnr"))
    taken = {
        "codec": not table.has_values_in("codec") and DEFAULT_CODEC,
        "fps": not table.has_values_in("fps") and DEFAULT_FPS,
        "format": not (form or table.has_values_in("format")) and usual_form,
        "display": not (screen or table.has_display_columns()) and "hdtv, or vive_pro for a sphere",
    }
    notes += [
        f"{table.path.name} has no `{column}` column, so it is taken to be {default}"
        for column, default in taken.items()
        if default
    ]
    if unsaid := [
        f"`{name}`"
        for name in ("vmaf", "psnr")
        if name in (vmaf, psnr) and table.has_values_in(name)
    ]:
        notes.append(f"{table.path.name}: {' and '.join(unsaid)} taken as measured after upscaling")

    def rated_condition_from_row(row: RatingsRow) -> RatedClip | RatedSession:
        own_form = form or row.read_choice("format", _FORMATS, usual_form)
        usual_screen = displays.FLAT_DEFAULT if own_form == "flat" else displays.IMMERSIVE_DEFAULT
        encoding = row.kbps(), row.pixels(), row.fps(), row.codec_name()
        stereo, optional = row.read_choice("stereo", get_args(Stereo), "mono"), row.optional_number
        own_screen = screen or row.screen(usual_screen)
        measured = optional("qp", Qp), optional(vmaf, Vmaf), optional(psnr, Decibels)
        picture = build_viewed_picture(*encoding, own_form, stereo, own_screen, measured)
        clip = RatedClip(row.content(), picture, row.mos())
        rated = _add_stalls_to_clip(clip, row, length_column) if stalls else clip
        table.formats.add(own_form)
        return rated

    return table.convert_rows(rated_condition_from_row)


def _add_stalls_to_clip(
    clip: RatedClip, row: RatingsRow, length_column: str
) -> RatedClip | RatedSession:
    stall_s, startup_s = (row.number(name, _WaitSeconds, 0.0) for name in ("stall_s", "startup_s"))
    count = int(row.number("stall_count", _StallCount, 0))
    if bool(count) != bool(stall_s):
        raise SampleError("invalid", f"{count} stalls cannot last {stall_s:g} s", "stall_count")
    if stall_s < count * RATED_STALL_S:
        detail = f"stalls under {RATED_STALL_S:g} s count as uneven frames; fit them with --logs"
        raise SampleError("invalid", detail, "stall_s")
    if not (count or startup_s):
        return clip
    stalls_s = [stall_s / count for _ in range(count)]
    return constant_quality_session(
        clip, row.number(length_column, _MediaSeconds), stalls_s, startup_s
    )


def fit_remote_rendering_model(
    fitter: CoefficientFitter, tables: Sequence[RatingsTable], _: Namespace
) -> list[CoefficientFile]:
    start, rows = fitter.start.for_model(RemoteCoefficients), []
    for table in tables:
        if isinstance(table, LoggedRatingsSheet):
            rows += [one.as_remote_rating(start) for one in table.read_sessions(fitter.notes)]
        else:
            rows += read_remote_rendering_ratings(table, start.usual_latency_ms)
    return [remote.fit_remote_rendering_model(fitter, rows)]


def read_remote_rendering_ratings(
    table: RatingsTable, usual_ms: float
) -> list[remote.RemoteRenderingRating]:
    table.refuse_rows_with_stalls(_LOGS_ADVICE)

    def rating_from_row(row: RatingsRow) -> remote.RemoteRenderingRating:
        latency_ms = row.optional_number("latency_ms", Milliseconds)
        if math.isnan(latency_ms):
            latency_ms = usual_ms + row.optional_number("added_delay_ms", Milliseconds)
        pixels = row.pixels() if {"width", "height"} & row.cells.keys() else math.nan
        kbps, fps = row.optional_number("bitrate_kbps", Kbps), row.optional_number("fps", Fps)
        content = row.content(table.first_present_column("content", "game"))
        return remote.RemoteRenderingRating(content, kbps, pixels, fps, latency_ms, row.mos())

    return table.convert_rows(rating_from_row)


def fit_point_cloud_metadata_model(
    fitter: CoefficientFitter, tables: Sequence[RatingsTable], _: Namespace
) -> list[CoefficientFile]:
    start, rows = fitter.start.for_model(CloudCoefficients), []
    for table in tables:
        if isinstance(table, LoggedRatingsSheet):
            rows += [one.as_cloud_rating(start) for one in table.read_sessions(fitter.notes)]
        else:
            rows += read_point_cloud_ratings(table, fitter.notes)
    return [fit_metadata_curves(fitter, rows)]


def read_point_cloud_ratings(
    table: RatingsTable, notes: list[str]
) -> list[PointCloudMetadataRating]:
    table.refuse_rows_with_stalls(_LOGS_ADVICE)
    qp_column = table.first_present_column("qp", "attribute_qp", "texture_qp")
    has_only_points = table.has_values_in("points") and not table.has_values_in(qp_column)
    usual_codec = "raw" if has_only_points else "vpcc"
    if not table.has_values_in("codec"):
        notes.append(f"{table.path.name} has no `codec` column, so it is taken to be {usual_codec}")

    def rating_from_row(row: RatingsRow) -> PointCloudMetadataRating | None:
        codec = (
            point_cloud_codec_family(row.codec_name())
            if table.has_values_in("codec")
            else usual_codec
        )
        if codec is None:
            raise SampleError("invalid", "it is none of vpcc, gpcc, draco and raw", "codec")
        if codec == "draco":
            return None
        fps = row.optional_number("fps", Fps)
        qp = geometry_qp = frame_kbit = points = distance = math.nan
        if codec == "vpcc":
            qp = row.optional_number(qp_column, Qp)
            geometry_qp = row.optional_number("geometry_qp", Qp)
            frame_kbit = row.optional_number("bitrate_kbps", Kbps) / fps
            distance = row.optional_number("distance", Length)
            if math.isnan(qp) and math.isnan(frame_kbit):
                raise SampleError("missing", "V-PCC needs `qp`, or `bitrate_kbps` and `fps`")
        else:
            points = row.number("points", _Points)
        inputs = qp, geometry_qp, frame_kbit, points, distance, fps
        return PointCloudMetadataRating(row.content(), *inputs, row.mos(), table.path.stem)

    rows = table.convert_rows(rating_from_row)
    if None in rows:
        notes.append(f"{table.path.name}: Draco has no curve, so its rows are left out")
    return [row for row in rows if row]
