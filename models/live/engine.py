"""Calling the live kernels from Python: their input buffers and a session's state."""

import functools
import math
import struct
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, get_type_hints

import numpy as np

from ..coefficients import DEFAULT, LAYOUTS, Coefficients, CoefficientSet, Scope
from ..common import CODECS, COVERAGE, Floats
from ..equations import multiscreen, p1203, perceive, pointcloud, tile
from ..equations.unified import EncodedPicture, ViewingGeometry
from ..jit import BoundJitKernel
from ..outputs import CAUSES, SCORES, Loss
from ..records import record_dtype, struct_format, zeroed_record_array
from . import cloud, remote_rendering, state, video
from .unified_picture import encoded_picture

BaseModel: TypeAlias = Literal["y", "p1203"]

STALL_HORIZON_S = 30.0
SCORE_NAMES = tuple(SCORES)

_NO_ZONES = zeroed_record_array(state.ViewportZoneSums, 0)
_NO_GAPS = np.zeros(0)
_NO_SECONDS = zeroed_record_array(state.VideoSecond, 0)
# Reading these from the record's bytes is far quicker than reading numpy's attributes.
_read_loss_sums: Any = struct.Struct("d" * (1 + len(CAUSES))).unpack_from


class SessionKernelState:
    """Everything that the kernels keep of a session. The window's length fixes its size."""

    __slots__ = ("cloud", "length_s", "seconds", "stalls", "totals", "zones")

    def __init__(self, length_s: int, by_papers: bool) -> None:
        self.length_s, self.totals = length_s, zeroed_record_array(state.SessionTotals, 1)
        self.seconds = (
            zeroed_record_array(state.VideoSecond, length_s) if by_papers else _NO_SECONDS
        )
        self.clear_score_windows()

    def clear_score_windows(self) -> None:
        """Empty the papers' windows, whose scales do not mix, and keep the rest."""
        totals: Any = self.totals  # numpy sets a field by name far quicker than as an attribute
        for name in ("position_s", "last_stall_at_s", "frozen_s", "window_startup_s"):
            totals[name] = 0.0
        totals["level"] = totals["pcpsnr"] = math.nan
        for name in ("pcpsnr", "qp", "frame_kbit", "points"):
            totals["rated"][name] = math.nan
        # One more, for a stall at the very start of the next second.
        self.stalls = zeroed_record_array(
            state.StallsInSecond, max(self.length_s, pointcloud.CLIP_S) + 1
        )
        self.cloud = zeroed_record_array(state.PointCloudSecond, pointcloud.CLIP_S)
        self.zones = _NO_ZONES

    def allocate_zone_sums(self) -> None:
        if self.zones is _NO_ZONES:
            self.zones = zeroed_record_array(
                state.ViewportZoneSums, (1 + self.length_s) * perceive.ZONES
            )

    def mean_loss(self) -> Loss | None:
        """Return the mean of each loss over the time watched with a known score."""
        watched_s, *loss_seconds = _read_loss_sums(self.totals)
        if not watched_s:
            return None
        means = [min(lost / watched_s, 4.0) for lost in loss_seconds]
        return Loss(*(means if means[-1] else means[:-1]))


class KernelRunner:
    """Runs the kernels, for one thread. Fill the inputs with `put_*`, score, then `read_*`.

    `put_*` and `read_*` take and give values in the order of the fields in `state`.
    """

    def __init__(
        self, coefficients: Coefficients, base: BaseModel, by_papers: bool, window_s: int, size: int
    ) -> None:
        """`size` is the most layers or GoFs that a sample can have."""
        context: Any = zeroed_record_array(state.KernelContext, 1)
        context["settings"] = _kernel_settings(coefficients, by_papers, window_s)
        layers: Any = zeroed_record_array(state.VideoLayer, size)
        self._context, self._layers, self._format = context, layers, ""
        self._settings_by_format = {
            form: _kernel_settings(coefficients.for_formats(form), by_papers, window_s)
            for form in (COVERAGE if coefficients.depend_on_video_format else ())
        }
        gofs, out = zeroed_record_array(state.PointCloudGofInput, size), context["out"]

        self.put_interval = _record_writer(state.PlaybackIntervalInput, context["interval"])
        self.put_scene = _record_writer(state.VideoInput, context["scene"])
        self.viewing: tuple[float, ...] = ()
        self._put_viewing = _record_writer(
            state.ViewingConditionsInput, context["scene"]["viewing"]
        )
        self.put_layer = _RecordWriterCache(state.VideoLayer, layers)
        self.put_measures = _RecordWriterCache(state.LayerQualityMetrics, layers["measures"])
        self.put_placing = _RecordWriterCache(state.LayerPlacement, layers["placing"])
        self.put_cloud = _record_writer(state.PointCloudInput, context["cloud"])
        self.put_gof = _RecordWriterCache(state.PointCloudGofInput, gofs)
        self.put_frames = _record_writer(state.RemoteRenderingInput, context["frames"])
        self._read_result = _record_reader(state.KernelResult, out["result"])
        self._read_common_losses = functools.partial(
            struct.Struct("d" * (len(CAUSES) - 1)).unpack_from, out["loss"].view(np.uint8).data
        )
        self._read_instant = _record_reader(state.InstantQuality, out["instant"])
        self.read_playout = _record_reader(state.PlayoutMeasures, out["playout"])
        start = out.dtype.fields["scores"][1]
        figures = out.view(np.uint8)[start:].view(np.float64)[: len(SCORES) + len(CAUSES)]
        self._figures = figures.data

        # Records travel as arrays of one: numba takes 2 µs to unpack a bare record.
        idle, fixed = SessionKernelState(window_s, by_papers), (context, figures)
        videos = *fixed, _codec_base_models(coefficients, base), layers
        own = idle.totals, idle.stalls
        self._by_papers = by_papers
        if by_papers:
            self._video = BoundJitKernel(
                video.score_video_with_published_models, videos, idle.seconds, *own, idle.zones
            )
        else:
            self._video = BoundJitKernel(
                video.score_video_with_unified_model, videos, *own, idle.zones
            )
        clouds = idle.totals, idle.cloud, idle.stalls, _NO_GAPS
        self._cloud = BoundJitKernel(cloud.score_point_cloud_sample, (*fixed, gofs), *clouds)
        self._remote = BoundJitKernel(
            remote_rendering.score_remote_rendering_sample, fixed, *own, _NO_GAPS
        )
        self.kernels = self._video, self._cloud, self._remote

    def select_format_coefficients(self, form: str) -> None:
        """Select the coefficients of this format, where a user's file names its formats."""
        if self._settings_by_format and form != self._format:
            self._context["settings"], self._format = self._settings_by_format[form], form

    def layers_in_view(self) -> list[tuple[float, EncodedPicture, ViewingGeometry]]:
        """Return the last video's layers, as the unified model takes them, with their weights."""
        scene = self._context[0].scene
        screen = scene.viewing
        view = ViewingGeometry(screen.display_width, screen.angle_deg, screen.headset)
        layers = [layer for layer in self._layers[: scene.layers] if layer.placing.weight > 0]
        return [(one.placing.weight, encoded_picture(scene, one), view) for one in layers]

    def put_viewing(self, viewing: tuple[float, ...]) -> None:
        self.viewing = viewing
        self._put_viewing(*viewing)

    def score_video_sample(self, session: SessionKernelState) -> None:
        if self._by_papers:
            self._video.call(session.seconds, session.totals, session.stalls, session.zones)
        else:
            self._video.call(session.totals, session.stalls, session.zones)

    def score_point_cloud_sample(self, session: SessionKernelState, gaps_ms: list[float]) -> None:
        self._cloud.call(session.totals, session.cloud, session.stalls, _gaps_in_seconds(gaps_ms))

    def score_remote_sample(self, session: SessionKernelState, gaps_ms: list[float]) -> None:
        self._remote.call(session.totals, session.stalls, _gaps_in_seconds(gaps_ms))

    def read_result_and_scores(self) -> tuple[state.KernelResult, Loss | None, dict[str, float]]:
        """Return the last result, its losses (None without a picture) and each model's score."""
        result, values = state.KernelResult(*self._read_result()), self._figures
        scores = {}
        for index, name in _SCORE_INDICES[result.known_scores]:
            scores[name] = values[index]
        if math.isnan(result.mos):
            return result, None, scores
        loss = Loss(*self._read_common_losses())
        if values[-1] or "remote" in scores:  # elsewhere its default keeps it out of JSON
            loss.latency = values[-1]
        return result, loss, scores

    def read_instant_quality(self) -> state.InstantQuality:
        return state.InstantQuality(*self._read_instant())


class _ScoreIndexCache(dict[int, tuple[tuple[int, str], ...]]):
    """The index and name of each score that a value of `known_scores` has."""

    def __missing__(self, known: int) -> tuple[tuple[int, str], ...]:
        return self.setdefault(known, tuple(s for s in enumerate(SCORES) if known >> s[0] & 1))


_SCORE_INDICES = _ScoreIndexCache()


class _RecordWriterCache(dict[int, Callable[..., None]]):
    """A writer for each record of an array, made on first use: most samples need one or two."""

    def __init__(self, layout: type, array: Any) -> None:
        self._layout, self._array = layout, array

    def __missing__(self, index: int) -> Callable[..., None]:
        return self.setdefault(index, _record_writer(self._layout, self._array[index : index + 1]))


def _gaps_in_seconds(gaps_ms: list[float]) -> Floats:
    return np.array(gaps_ms, float) / 1000 if gaps_ms else _NO_GAPS


def _record_writer(layout: type, record: Any) -> Callable[..., None]:
    return functools.partial(_struct_for_layout(layout).pack_into, record.view(np.uint8).data, 0)


def _record_reader(layout: type, record: Any) -> Callable[[], tuple[Any, ...]]:
    return functools.partial(_struct_for_layout(layout).unpack_from, record.view(np.uint8).data)


@functools.cache
def _struct_for_layout(layout: type) -> struct.Struct:
    return struct.Struct(struct_format(layout))


def _fill_records(layout: type, rows: list[dict[str, Any]]) -> Any:
    dtype = record_dtype(layout)
    return np.array([tuple(row[name] for name in dtype.names or ()) for row in rows], dtype)


def _rated_range(entry: CoefficientSet, name: str) -> tuple[float, float]:
    return entry.ranges.get(name, (0.0, math.inf))


def _kernel_settings(coefficients: Coefficients, by_papers: bool, window_s: int) -> Any:
    weights = coefficients.merged_file("tile").sets[DEFAULT]
    screens = coefficients.merged_file("multiscreen").sets["wr_psnr"]
    screen_models = [f"wr_{metric}" for metric in multiscreen.METRICS]
    layouts = get_type_hints(state.KernelSettings)
    row = {
        "by_papers": by_papers,
        "window_s": window_s,
        "stall_horizon_s": STALL_HORIZON_S,
        **{model: coefficients.for_model(LAYOUTS[model]) for model in layouts if model in LAYOUTS},
        **{name: coefficients.rated_ranges(layouts[name]) for name in layouts if "_rated" in name},
        **{name: coefficients.for_model(multiscreen.Coefficients, name) for name in screen_models},
        "tile_delay_range": _rated_range(weights, "delay_s"),
        "tile_share_range": _rated_range(weights, "share"),
        "wr_angle_range": _rated_range(screens, "angle_deg"),
    }
    return _fill_records(state.KernelSettings, [row])


def _codec_base_models(coefficients: Coefficients, sphere_base: BaseModel) -> Any:
    """Return a record for each codec on flat video, and then one for each on a sphere."""
    scopes: dict[Scope, BaseModel] = {"flat": "p1203", "sphere": sphere_base}
    rows = []
    for scope, model in scopes.items():
        file = coefficients.merged_file(model, scope)
        for codec in CODECS:
            entry = file.sets.get(codec) or next(iter(file.sets.values()))
            row = {
                "y": coefficients.for_model(tile.YModelCoefficients, codec, scope),
                "p1203": coefficients.for_model(p1203.Coefficients, codec, scope),
                "use_p1203": model == "p1203",
                "scale_by_share": file.scale_by_share,
                "rated": codec in file.sets,
                "kbps_range": _rated_range(entry, "bitrate_kbps"),
                "pixels_range": _rated_range(entry, "pixels"),
                "fps_range": _rated_range(entry, "fps"),
            }
            rows.append(row)
    return _fill_records(state.CodecBaseModels, rows)
