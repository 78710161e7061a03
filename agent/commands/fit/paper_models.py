"""Read a table of ratings and fit one of the published models to it."""

from argparse import Namespace
from collections.abc import Callable
from typing import Annotated

from msgspec import Meta

from vrqoe.collectors.errors import InputError
from vrqoe.collectors.sample import Decibels, Pixels, Qp, Ratio, Seconds
from vrqoe.models.coefficients import CoefficientFile, Scope, displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import multiscreen, qstar
from vrqoe.models.fitting import point_clouds, screens, star, tile_weights, video
from vrqoe.models.fitting.fitter import CoefficientFitter
from vrqoe.models.fitting.tile_weights import ViewportCoverage

from ... import catalogue
from ...config.settings import ScoringSettings
from ...scoring.model_resources import load_configured_screen
from ...scoring.pictures.viewing_context import DEFAULT_CODEC, DEFAULT_FPS, DEFAULT_SPHERE
from .ratings import RatingsRow, RatingsTable, formats_to_fit, source_video_name

_Share = Annotated[float, Meta(ge=1e-6, le=1)]
_Switch = Annotated[float, Meta(ge=0, le=1e9)]


def fit_base_video_model(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> list[CoefficientFile]:
    model, form = arguments.model, _rated_video_format(fitter, table, arguments)
    scope: Scope = "flat" if form == "flat" else "sphere"
    on_screen = (model, scope) == ("p1203", "flat")  # nothing else depends on the display
    screen_of = _make_row_display_reader(fitter, table, arguments) if on_screen else None

    def rating_from_row(row: RatingsRow) -> video.StreamRating:
        stream = _rated_stream_from_row(row).as_whole_sphere(COVERAGE[form] or 1.0)
        if screen_of:
            screen = screen_of(row)
            pixels = screen.width * screen.height
            stream = stream._replace(display_pixels=pixels, handheld=screen.handheld)
        return video.StreamRating(row.content(), stream, row.mos())

    _warn_of_defaulted_columns(fitter, table, codec=DEFAULT_CODEC, fps=DEFAULT_FPS)
    return [video.fit_base_video_model(fitter, model, scope, table.convert_rows(rating_from_row))]


def fit_tile_model(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> list[CoefficientFile]:
    if arguments.unscaled and not arguments.base_out:
        raise InputError("--unscaled needs --base-out: it takes a base model fitted that way")

    def rating_from_row(row: RatingsRow) -> tile_weights.HighLowStreamRating:
        high, low = _rated_stream_from_row(row, "high."), _rated_stream_from_row(row, "low.")
        sphere: float = DEFAULT_SPHERE.width * DEFAULT_SPHERE.height
        if table.has_values_in("sphere.width") or table.has_values_in("sphere.height"):
            sphere = row.pixels("sphere.")
        share, delay_s = min(high.pixels / sphere, 1.0), row.number("delay_s", Seconds)
        return tile_weights.HighLowStreamRating(row.content(), high, low, share, delay_s, row.mos())

    _warn_of_defaulted_columns(fitter, table, codec=DEFAULT_CODEC, fps=DEFAULT_FPS)
    rows, refit = table.convert_rows(rating_from_row), arguments.base_out is not None
    scaled = (
        fitter.start.merged_file(arguments.base, "sphere").scale_by_share and not arguments.unscaled
    )
    return tile_weights.fit_tile_weights_to_ratings(fitter, rows, arguments.base, refit, scaled)


def fit_viewport_coverage(
    fitter: CoefficientFitter, table: RatingsTable, _: Namespace
) -> list[CoefficientFile]:
    def column_holds_ratios(column: str) -> bool:
        cells = table.column_values(column)
        return 2 * sum(map(_is_ratio, cells)) > len(cells)

    sources = [
        n for n in table.column_names() if n not in ("share", "delay_s") and column_holds_ratios(n)
    ]
    if not sources:
        raise InputError(f"{table.path}: found no column of coverage, with values from 0 to 1")
    fitter.notes.append(f"coverage is read from {', '.join(sources)}")

    def coverages_from_row(row: RatingsRow) -> list[ViewportCoverage]:
        share, delay_s = row.number("share", _Share), row.number("delay_s", Seconds)
        return [ViewportCoverage(n, share, delay_s, row.number(n, Ratio)) for n in sources]

    rows = [one for row in table.convert_rows(coverages_from_row) for one in row]
    return [tile_weights.fit_tile_weights_to_coverage(fitter, rows)]


def fit_qstar(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> list[CoefficientFile]:
    form = _rated_video_format(fitter, table, arguments)
    table.formats.add(form)
    fitter.start = fitter.start.for_formats(*formats_to_fit([table], arguments))
    full = qstar.SPHERE_PIXELS * COVERAGE[form] or qstar.VIEWPORT_PIXELS
    rows = table.convert_rows(lambda row: _measured_encoding_from_row(row, row.mos()))
    features = {}
    if arguments.catalogue:
        for name, content in catalogue.load_catalogue(arguments.catalogue).contents.items():
            if content.features:
                features[source_video_name(name)] = content.features.to_qstar_features()
        if unknown := sorted({row.content for row in rows}.difference(features)):
            fitter.notes.append(f"the catalogue has no features for {', '.join(unknown)}")
    _warn_of_defaulted_columns(fitter, table, fps=DEFAULT_FPS)
    return [star.fit_qstar_quality_model(fitter, rows, full, features)]


def fit_rstar(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> list[CoefficientFile]:
    if arguments.content is not None:
        table.filter_by_content(arguments.content)
    rows = table.convert_rows(lambda row: _measured_encoding_from_row(row, row.kbps()))
    if len(table.sources) > 1:
        fitter.notes.append("R-STAR describes one video, and this is a mean; --content picks one")
    _warn_of_defaulted_columns(fitter, table, fps=DEFAULT_FPS)
    return [star.fit_rstar_bitrate_model(fitter, rows, max(row.pixels for row in rows))]


def fit_multiscreen(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> list[CoefficientFile]:
    metrics = list(filter(table.has_values_in, multiscreen.METRICS))
    if not metrics:
        raise InputError(f"{table.path}: needs one of the columns {', '.join(multiscreen.METRICS)}")
    screen_of = None if arguments.upscaled else _make_row_display_reader(fitter, table, arguments)

    def rating_from_row(row: RatingsRow) -> screens.MultiscreenRating:
        known = [metric for metric in metrics if metric in row.cells] or metrics
        distortions = {metric: row.read_stream_field(metric) for metric in known}
        screen = screen_of(row) if screen_of else displays.FLAT_DEFAULT
        width = row.number("width", Pixels)
        return screens.MultiscreenRating(row.content(), distortions, width, screen, row.mos())

    return [
        screens.fit_multiscreen_models(
            fitter, table.convert_rows(rating_from_row), arguments.upscaled
        )
    ]


def fit_pointcloud(
    fitter: CoefficientFitter, table: RatingsTable, _: Namespace
) -> list[CoefficientFile]:
    def rating_from_row(row: RatingsRow) -> point_clouds.PcpsnrRating:
        pcpsnr = row.number("pcpsnr", Decibels)
        stall_s, switch = row.number("stall_s", Seconds, 0.0), row.number("switch", _Switch, 0.0)
        return point_clouds.PcpsnrRating(row.content(), pcpsnr, stall_s, switch, row.mos())

    return [point_clouds.fit_pcpsnr_model(fitter, table.convert_rows(rating_from_row))]


def _rated_stream_from_row(row: RatingsRow, prefix: str = "") -> video.RatedStream:
    fps = row.fps(prefix)
    return video.RatedStream(row.codec(prefix), row.kbps(prefix), row.pixels(prefix), fps)


def _measured_encoding_from_row(row: RatingsRow, measured: float) -> star.MeasuredEncoding:
    qp = row.number("qp", Qp)
    return star.MeasuredEncoding(row.content(), qp, row.pixels(), row.fps(), measured)


def _rated_video_format(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> str:
    if arguments.format:
        return str(arguments.format)
    named = {text.lower() for text in table.column_values("format")}
    if len(named) > 1 or not named <= {"flat", "360", "180"}:
        raise InputError(
            f"{table.path}: `format` must be one of flat, 360 and 180 throughout; "
            "split the table, or give --format"
        )
    if named:
        return named.pop()
    form = "360" if table.has_values_in("projection") else "flat"
    fitter.notes.append(f"the video is taken to be {form}; --format says otherwise")
    return form


def _make_row_display_reader(
    fitter: CoefficientFitter, table: RatingsTable, arguments: Namespace
) -> Callable[[RatingsRow], displays.Screen]:
    given = load_configured_screen(ScoringSettings(display=arguments.display or ""))
    if given is None and not table.has_display_columns():
        _warn_of_defaulted_columns(fitter, table, display="hdtv")
    return lambda row: given or row.screen(displays.FLAT_DEFAULT)


def _warn_of_defaulted_columns(
    fitter: CoefficientFitter, table: RatingsTable, **defaults: object
) -> None:
    for column, default in defaults.items():
        if not table.has_values_in(column) and not table.has_values_in(f"high.{column}"):
            fitter.notes.append(f"there is no `{column}` column, so it is taken to be {default}")


def _is_ratio(text: str) -> bool:
    try:
        return 0 <= float(text) <= 1
    except ValueError:
        return False
