"""The models that can be fitted, with their columns and flags."""

from pathlib import Path
from typing import Any, NamedTuple

_ENDS = "WORST", "BEST"
_STREAM = "bitrate_kbps width height"
_HIGH_LOW = " ".join(f"{part}.{name}" for part in ("high", "low") for name in _STREAM.split())


class FittableModel(NamedTuple):
    summary: str
    required: str
    optional: str
    flags: str
    several: bool = False  # whether it takes more than one file, or --logs


MODELS = {
    "unified": FittableModel(
        "the unified headline, from rated clips or sessions",
        f"{_STREAM} mos",
        "content, codec, fps, format, stereo, display, qp, vmaf_upscaled, psnr_upscaled; "
        "stall_count, stall_s and startup_s, with played_s",
        "--level-only --all-formats --format --display --scale --slider",
        several=True,
    ),
    "remote": FittableModel(
        "the model of remote rendering",
        "mos",
        "content, bitrate_kbps, width, height, fps, and latency_ms or added_delay_ms",
        "--scale",
        several=True,
    ),
    "cloud_metadata": FittableModel(
        "the model of point clouds without PCPSNR",
        "mos",
        "content, codec, fps, distance; for V-PCC qp and geometry_qp, or bitrate_kbps; else points",
        "--scale",
        several=True,
    ),
    "y": FittableModel(
        "the Y-model of 360° video",
        f"{_STREAM} mos",
        "content, codec, fps, format",
        "--format --scale",
    ),
    "p1203": FittableModel(
        "P.1203's video score of flat video",
        f"{_STREAM} mos",
        "content, codec, fps, format, display",
        "--format --display --scale",
    ),
    "tile": FittableModel(
        "the tile weights, from ratings of a sharp tile over a background",
        f"{_HIGH_LOW} delay_s mos",
        "content, codec, fps, sphere.width, sphere.height",
        "--base --base-out --unscaled --scale",
    ),
    "coverage": FittableModel(
        "the tile weights, from how much of the viewport the sharp tile covers",
        "share delay_s",
        "any number of columns of coverage from 0 to 1, one for each source of head movement",
        "",
    ),
    "qstar": FittableModel(
        "Q-STAR+, quality from quantiser, frame size and frame rate",
        "qp width height mos",
        "content, fps, format",
        "--format --all-formats --catalogue --scale",
    ),
    "rstar": FittableModel(
        "R-STAR, one video's bitrate from quantiser, frame size and frame rate",
        f"qp {_STREAM}",
        "content, fps",
        "--content",
    ),
    "multiscreen": FittableModel(
        "the multiscreen models, quality from a distortion figure and the screen",
        "width mos",
        "one or more of psnr, ssim, vif and vmaf; content, display",
        "--display --upscaled --scale",
    ),
    "pointcloud": FittableModel(
        "Li's model of streamed point clouds", "pcpsnr mos", "content, stall_s, switch", "--scale"
    ),
}
FLAGS: dict[str, dict[str, Any]] = {
    "--format": {"choices": ("flat", "360", "180"), "help": "of the rated video"},
    "--display": {"metavar": "PRESET", "help": "on which all rows were rated"},
    "--scale": {"nargs": 2, "type": float, "metavar": _ENDS, "help": "of the ratings (1 5)"},
    "--slider": {
        "nargs": 3,
        "action": "append",
        "metavar": ("FILE", *_ENDS),
        "help": "the scale of one file's continuous ratings (0 100); repeatable",
    },
    "--level-only": {
        "action": "store_true",
        "help": "only shift the scores up or down, for which a few ratings are enough",
    },
    "--all-formats": {
        "action": "store_true",
        "help": "apply the file to every format, and not only to those that were rated",
    },
    "--base": {"choices": ("y", "p1203"), "default": "y", "help": "the base model (y)"},
    "--base-out": {"type": Path, "metavar": "FILE", "help": "refit the base model too, into FILE"},
    "--unscaled": {"action": "store_true", "help": "score the tile as it is, as the paper does"},
    "--catalogue": {"type": Path, "metavar": "FILE", "help": "with features, to fit the matrix H"},
    "--content": {"metavar": "NAME", "help": "use only this content's rows"},
    "--upscaled": {"action": "store_true", "help": "distortion was measured at the display's size"},
}
