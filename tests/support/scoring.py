"""Samples to start from, and scoring without a server."""

import json

import msgspec

from vrqoe.agent.config.settings import Config
from vrqoe.agent.sessions.scorer import Scorer
from vrqoe.collectors.parsing.decode import SampleDecoder


def stream(bitrate_kbps, width, height, **more):
    return {"bitrate_kbps": bitrate_kbps, "width": width, "height": height, **more}


FLAT = {"video": stream(3000, 1280, 720)}
SPHERE = {"format": "360", "codec": "hevc", "video": stream(20000, 3840, 1920)}
HIGH_LOW = {
    "codec": "hevc",
    "high": stream(10000, 1920, 1920),
    "low": stream(5000, 1920, 1920),
    "delay_s": 1,
}


def sample(fields):
    return SampleDecoder().from_json(json.dumps(fields))


def scorer(**config):
    return Scorer(msgspec.convert({"host_id": "test", **config}, Config))


def score(samples, **config):
    """The estimates for samples, given as dictionaries or as `Sample`s."""
    scoring = scorer(**config)
    return [scoring.score(sample(s) if isinstance(s, dict) else s) for s in samples]


def score_by_papers(samples, scoring=None, **config):
    return score(samples, scoring={"headline": "papers", **(scoring or {})}, **config)
