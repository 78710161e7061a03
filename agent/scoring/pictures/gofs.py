"""A point cloud, in groups of frames (GoFs). They play once, and their quality stays."""

from math import nan
from typing import Self

from vrqoe.collectors.sample import Gof, Sample
from vrqoe.models.live.engine import Engine, Window

from ..timing import Spent
from .picture import Picture
from .setting import DEFAULT_FPS, Setting

_LONGEST_DOWNLOAD_S = 1e6  # keeps a throughput near 0 from overflowing


class Gofs(Picture):
    usual_format = format = "volumetric"
    scale, model = "cloud", "pointcloud"

    def __init__(self, sample: Sample, setting: Setting, spent: Spent, last: Self | None) -> None:
        self.setting, self.flags = setting, []
        self._gofs: list[tuple[float, ...]] = []
        self._late_loads: tuple[float, float] | None = None  # of the last GoFs, if they ran late
        if sample.gofs:
            self._add(sample, sample.gofs)
        elif last and last._late_loads and sample.state != "playing":
            self._late_loads = last._late_loads
            if sample.state == "stalled":  # frozen for the same reason still
                self.download_load, self.decode_load = self._late_loads

    def _add(self, sample: Sample, gofs: list[Gof]) -> None:
        played = sample.state in ("playing", "stalled")  # otherwise a GoF only tells its quality
        fps, entry = self.setting.fps or DEFAULT_FPS, self.setting.entry
        throughput_kbps = sample.network.throughput_kbps if sample.network else None
        downloads = []
        for gof in gofs:
            download_s = gof.download_s
            if download_s is None and gof.bytes is not None and throughput_kbps:
                download_s = min(gof.bytes * 8 / 1000 / throughput_kbps, _LONGEST_DOWNLOAD_S)
            downloads.append(download_s)
            if None in (download_s, gof.decode_s) and sample.stall_s is None and played:
                self.flags.append("stalls_unknown")
            pcpsnr = gof.pcpsnr
            if pcpsnr is None and entry is not None:
                pcpsnr = entry.pcpsnr(gof.level)
            if pcpsnr is None:
                self.flags.append("quality_unknown")
            times_s = gof.frames / fps, download_s or 0.0, gof.decode_s or 0.0
            quality = nan if pcpsnr is None else pcpsnr, nan if gof.level is None else gof.level
            self._gofs.append((*(times_s if played else (0, 0, 0)), *quality, self._closeness(gof)))
        media_s = sum(gof.frames for gof in gofs) / fps
        self.download_load = download = _load(downloads, media_s)
        self.decode_load = decode = _load([gof.decode_s for gof in gofs], media_s)
        if download is not None and decode is not None and download + decode > 1:
            self._late_loads = download, decode

    def _closeness(self, gof: Gof) -> float:
        diagonal = gof.diagonal or (self.setting.entry.diagonal if self.setting.entry else None)
        if diagonal and gof.distances is not None:
            return sum(diagonal / distance for distance in gof.distances)
        if gof.level is not None:
            self.flags.append("distance_assumed")
        return float(len(gof.distances or ()) or 1)  # each tile is one diagonal away

    def advance(self, engine: Engine, window: Window, spent: Spent) -> None:
        for index, gof in enumerate(self._gofs):
            engine.put_gof[index](*gof)
        loads = self.download_load or 0.0, self.decode_load or 0.0
        engine.advance_cloud(window, len(self._gofs), spent.seek_s, *loads)


def _load(times_s: list[float | None], media_s: float) -> float | None:
    return None if None in times_s else sum(filter(None, times_s)) / media_s
