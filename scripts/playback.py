"""Play the rated clips and sessions of the reference data through the agent's own Scorer."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from vrqoe.agent import Config, Estimate, Scorer
from vrqoe.collectors import Sample
from vrqoe.collectors.parsing.tables import read_table
from vrqoe.models.common import Floats
from vrqoe.models.fitting.headline.rated import RatedSession

Fields = dict[str, Any]
_FIELD_OF = {"vmaf": "vmaf_upscaled", "psnr": "psnr_upscaled", "qp": "qp"}
_CLIP_S = 10


class RatingsReplayer:
    def __init__(self, headline: str) -> None:
        scoring = {"headline": headline, "engine": "numba"}
        self._scorer = Scorer(msgspec.convert({"scoring": scoring}, Config))
        # A ladder of spheres, on which a stand-in for a picture is found by its score.
        self._ladder_kbps = np.geomspace(1, 1e7, 1000)
        self._ladder_mos = [self._play([_sphere(kbps)])[0].video_mos for kbps in self._ladder_kbps]

    def clips(self, path: Path, figure: str = "") -> Floats:
        """`mos` of each row from its metadata; or of those that have `figure`, with it."""
        scores = []
        for _, row in read_table(path, ()):
            if figure and not row.get(figure):
                continue
            video = {
                name: row[name] for name in ("bitrate_kbps", "width", "height", "fps", "codec")
            }
            video |= {_FIELD_OF[figure]: row[figure]} if figure else {}
            display = {"width": row["display_width"], "height": row["display_height"]}
            display |= {name: row[name] for name in ("distance_heights", "fov_deg") if name in row}
            sample = {"format": row["format"], "display": display, "video": video}
            scores.append(self._play([sample | {"duration_s": _CLIP_S}])[0].mos)
        return np.array(scores, float)

    def finals(self, path: Path) -> Floats:
        """`session_mos` at the end of each session."""
        lines = path.read_text(encoding="utf-8").splitlines()
        return np.array([self._play(_session(json.loads(s)))[-1].session_mos for s in lines], float)

    def continuous(self, sessions: Iterable[RatedSession]) -> Floats:
        """`mos` at each rated second of sessions with a stand-in for the picture."""
        scores = []
        for session in sessions:
            assert session.stand_in is not None
            rates = np.interp(session.stand_in, np.array(self._ladder_mos), self._ladder_kbps)
            played = np.cumsum(session.steps["media_s"]) > 0
            states = np.where(
                session.steps["media_s"], "playing", np.where(played, "stalled", "starting")
            )
            samples = [
                _sphere(kbps) | {"state": str(s)} for kbps, s in zip(rates, states, strict=True)
            ]
            mos = np.array([estimate.mos for estimate in self._play(samples)], float)
            scores.append(mos[~np.isnan(session.steps["rating"])])
        return np.concatenate(scores)

    def _play(self, samples: Iterable[Fields]) -> list[Estimate]:
        estimates = [self._score(fields) for fields in samples]
        self._score({"state": "ended", "duration_s": 0})
        return estimates

    def _score(self, fields: Fields) -> Estimate:
        return self._scorer.score(msgspec.convert(fields, Sample, strict=False))


def _sphere(kbps: float) -> Fields:
    video = {"bitrate_kbps": float(kbps), "width": 7680, "height": 3840, "codec": "hevc", "fps": 60}
    return {"format": "360", "display": "quest3", "video": video}


def _session(rated: Fields) -> Iterator[Fields]:
    stalls, seconds = dict(rated["stalls"]), rated["seconds"]
    for at, values in enumerate(zip(*seconds.values(), strict=True)):
        video = dict(zip(seconds, values, strict=True)) | {"codec": rated["codec"]}
        sample = {"format": "flat", "display": rated["display"], "video": video}
        if at in stalls:
            yield sample | {"state": "stalled" if at else "starting", "duration_s": stalls[at]}
        yield sample
