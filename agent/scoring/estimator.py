"""From one sample and its session to one estimate."""

import math
from typing import Any

from vrqoe.collectors import limits
from vrqoe.collectors.sample import Network, Sample
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import perceive
from vrqoe.models.live import state, trees
from vrqoe.models.live.engine import Engine, Window

from ..catalogue import Content
from ..config.settings import Scoring
from ..estimate import VERSION, Estimate, Flag, Loss, Playout
from . import grid
from .completion import Completer, format_of
from .gofs import load_gofs
from .knowledge import load_contents, load_screen, load_trees, read_coefficients
from .picture import PictureLoader
from .session import Scale, Session


class Estimator:
    def __init__(self, settings: Scoring, host: str) -> None:
        coefficients = read_coefficients(settings.coefficients)
        contents, screen = load_contents(settings), load_screen(settings)
        self._host, self._base, self._window_s = host, settings.base, settings.window_s
        self._engine = Engine(
            coefficients, settings.base, settings.window_s, max(limits.TILES, limits.GOFS)
        )
        zones = coefficients.get(perceive.Coefficients)
        self._completer = Completer(contents, zones)
        self._predictor = trees.Predictor(load_trees(settings), zones)
        self._flags: set[Flag] = set()
        self._loader = PictureLoader(self._engine, coefficients, screen, self._flags)

    def new_window(self) -> Window:
        return Window(self._window_s)

    def estimate(self, session: Session, window: Window, sample: Sample, ts: float) -> Estimate:
        engine, flags = self._engine, self._flags
        flags.clear()
        gap = session.follows_gap(sample, ts)
        starting_s, stall_before_s, media_s, stall_after_s = session.spend(sample)
        engine.put_interval(starting_s, stall_before_s, media_s, stall_after_s)
        sample, content = self._completer.complete(session, sample, media_s)
        session.shown, picture = sample, session.picture
        form = "volumetric" if picture and picture.gofs else format_of(sample)
        scale: Scale = (
            "cloud" if picture and picture.gofs else "sphere" if COVERAGE[form] else "flat"
        )
        if picture and scale != session.scale:
            self._change_scale(session, window, scale)

        download_load = decode_load = None
        model: str | None
        if scale == "cloud":
            model = "pointcloud"
            download_load, decode_load = self._advance_cloud(session, window, sample, content)
        else:
            kind = self._loader.load(sample, form, content, window)
            if kind == state.HIGH_LOW:
                model = "tile_b" if sample.delay_s is None else "tile_a"
            else:
                model = self._base if scale == "sphere" else "p1203"
            if form == "volumetric" and kind != state.NO_PICTURE:  # rendered to video upstream
                flags.add("extrapolated")
            engine.advance_video(window)
        if session.waiting_for is None:
            session.seek_s = 0.0

        (
            mos, video_mos, session_mos,
            coding, resolution, frame_rate, viewport, switching, stalling, decoding, startup,
            stall_count, stall_s, startup_s, played_s, frozen_s,
            extrapolated, viewport_assumed, known_scores,
        ) = engine.read_result()  # fmt: skip
        if not math.isnan(mos):
            loss = Loss(
                coding, resolution, frame_rate, viewport, switching, stalling, decoding, startup
            )
        else:
            mos = video_mos = model = loss = None
            session_mos = _or_none(session_mos)
        if extrapolated:
            flags.add("extrapolated")
        if viewport_assumed:
            flags.add("viewport_assumed")
        if gap:
            session.flagged_until = played_s + self._window_s
        if played_s < session.flagged_until:
            flags.add("gap")
        if sample.flags:
            flags.update(sample.flags)

        scores = engine.read_scores(known_scores)
        estimate = Estimate(
            VERSION,
            self._host,
            session.player,
            session.name,
            session.count,
            ts,
            sample.state,
            form,
            mos,
            video_mos,
            session_mos,
            model,
            loss,
            scores,
            stall_count,
            stall_s,
            startup_s,
            played_s,
            tuple(sorted(flags)) if flags else (),
            frozen_s if frozen_s and sample.state in ("stalled", "playing") else None,
            decode_load,
            download_load,
        )
        if "perceive" in scores:
            estimate.observed = _playout(engine.read_playout(), scores["perceive"])
        if sample.network is not None and scale != "cloud":
            estimate.predicted = self._predict(sample.network, sample, played_s)
        return estimate

    def _predict(self, network: Network, sample: Sample, played_s: float) -> Playout | None:
        """For as much media as the window holds, so that it compares with what was observed."""
        measures, index, extrapolated = self._predictor.predict(
            network.delay_ms,
            network.loss_ratio,
            network.throughput_kbps,
            sample.tile_count if isinstance(sample, grid.Gridded) else None,
            min(played_s, self._window_s),
            played_s <= self._window_s,
        )
        return None if all(map(math.isnan, measures)) else _playout(measures, index, extrapolated)

    def _advance_cloud(
        self, session: Session, window: Window, sample: Sample, content: Content | None
    ) -> tuple[float | None, float | None]:
        """Return the download and decode loads."""
        loads: tuple[float | None, float | None] = None, None
        if sample.gofs:
            download, decode = loads = load_gofs(
                self._engine, sample, sample.gofs, content, self._flags
            )
            late = download is not None and decode is not None and download + decode > 1
            session.late_loads = (download or 0.0, decode or 0.0) if late else None
        elif sample.state == "stalled" and session.late_loads:  # frozen for the same reason still
            loads = session.late_loads
        elif sample.state == "playing":
            session.late_loads = None
        self._engine.advance_cloud(
            window, len(sample.gofs or ()), session.seek_s, loads[0] or 0.0, loads[1] or 0.0
        )
        return loads

    @staticmethod
    def _change_scale(session: Session, window: Window, scale: Scale) -> None:
        if session.scale is not None:
            window.restart()
            session.watch.forget_level()
        session.scale = scale


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else value


def _playout(measures: tuple[float, ...], index: float, extrapolated: bool = False) -> Playout:
    known: Any = measures
    if math.isnan(sum(measures)):
        known = tuple(map(_or_none, measures))
    return Playout(known[:3], known[3:6], known[6], known[7], _or_none(index), extrapolated)
