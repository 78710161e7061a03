"""Every cause of loss and every score. Kernels, CSV, metrics and pages all read this list."""

import functools
import json
from pathlib import Path
from typing import Annotated, NamedTuple, get_type_hints

from msgspec import Meta, Struct


class DisplayText(NamedTuple):
    title: str
    meaning: str = ""  # of a score: its scale, if that is not a MOS
    colour: str = ""  # mostly Okabe and Ito's, for colour-blind readers; green would mean healthy


def _loss_cause_annotations(*texts: str) -> tuple[Meta, DisplayText]:
    return Meta(ge=0, le=4), DisplayText(*texts)


class Loss(Struct, omit_defaults=True, gc=False):
    """Points of MOS lost to each cause. They sum to 5 - mos."""

    coding: Annotated[
        float, *_loss_cause_annotations("Coding", "Too few bits for this picture", "#0072b2")
    ]
    resolution: Annotated[
        float, *_loss_cause_annotations("Resolution", "Too few pixels to look sharp", "#56b4e9")
    ]
    frame_rate: Annotated[
        float, *_loss_cause_annotations("Frame rate", "Few or dropped frames", "#994455")
    ]
    viewport: Annotated[
        float, *_loss_cause_annotations("Viewport", "Low-quality tiles are in view", "#cc79a7")
    ]
    switching: Annotated[
        float, *_loss_cause_annotations("Switching", "The quality keeps changing", "#f0e442")
    ]
    stalling: Annotated[
        float, *_loss_cause_annotations("Stalling", "The picture stands still", "#d55e00")
    ]
    decoding: Annotated[
        float, *_loss_cause_annotations("Decoding", "Frozen by a slow decoder", "#e69f00")
    ]
    startup: Annotated[
        float, *_loss_cause_annotations("Start-up", "The wait for the first picture", "#999999")
    ]
    # Only remote rendering has this one in its JSON.
    latency: Annotated[
        float, *_loss_cause_annotations("Latency", "The picture lags the head", "#7b52ab")
    ] = 0.0


class ModelScores:
    p1203: Annotated[float, DisplayText("P.1203, mode 0")]
    y: Annotated[float, DisplayText("Y model")]
    tile_a: Annotated[float, DisplayText("Tiles, model A")]
    tile_b: Annotated[float, DisplayText("Tiles, model B")]
    tile_c: Annotated[float, DisplayText("Tiles, model C")]
    qstar: Annotated[float, DisplayText("Q-STAR+", "0 to 1, not a MOS")]
    wr_psnr: Annotated[float, DisplayText("From PSNR")]
    wr_ssim: Annotated[float, DisplayText("From SSIM")]
    wr_vif: Annotated[float, DisplayText("From VIF")]
    wr_vmaf: Annotated[float, DisplayText("From VMAF")]
    perceive: Annotated[float, DisplayText("PERCEIVE", "an index, not a MOS")]
    pointcloud: Annotated[float, DisplayText("Point cloud")]
    unified: Annotated[float, DisplayText("Unified picture")]
    remote: Annotated[float, DisplayText("Remote rendering")]
    cloud_metadata: Annotated[float, DisplayText("Point cloud, from metadata")]


def _display_texts(layout: type) -> dict[str, DisplayText]:
    hints = get_type_hints(layout, include_extras=True)
    return {name: hint.__metadata__[-1] for name, hint in hints.items()}


CAUSES, SCORES = _display_texts(Loss), _display_texts(ModelScores)

_FREEZE_CAUSES = "stalling", "decoding"
# `session_mos` adds up minutes of stalls where `mos` forgets each in seconds, so they cost it up to
# about this many times their mean loss.
_MAX_SESSION_STALL_WEIGHT = 10.0
# The shipped coefficient that is the most that a model can give above 1. Li's model has none, so
# it takes that of the other model of point clouds.
_TOP_COEFFICIENTS = {
    "unified": ("unified", "top"),
    "cloud_metadata": ("cloud_metadata", "qp_top"),
    "pointcloud": ("cloud_metadata", "qp_top"),
}


@functools.lru_cache(maxsize=64)
def perfect_picture_loss(model: str | None) -> float:
    """Return the points that even a perfect picture loses under `model`. `coding` holds them."""
    if model not in _TOP_COEFFICIENTS:
        return 0.0
    file, name = _TOP_COEFFICIENTS[model]
    # Read directly, because the package `coefficients` imports every model.
    shipped = json.loads((Path(__file__).parent / "coefficients" / f"{file}.json").read_bytes())
    return 4 - float(shipped["sets"]["default"]["values"][name])


def avoidable_losses(loss: Loss, model: str | None) -> dict[str, float]:
    """Return the points that could be gained from each cause: `loss` without the ceiling."""
    losses = {cause: getattr(loss, cause) for cause in CAUSES}
    losses["coding"] = max(loss.coding - perfect_picture_loss(model), 0.0)
    return losses


def session_losses(
    mean_loss: Loss, session_mos: float | None, model: str | None
) -> dict[str, float]:
    """Return `avoidable_losses` of a whole session, with its freezes at what they cost it."""
    losses = avoidable_losses(mean_loss, model)
    frozen = mean_loss.stalling + mean_loss.decoding
    if frozen and session_mos is not None:
        mean_mos = 5 - sum(getattr(mean_loss, cause) for cause in CAUSES)
        weight = min(1 + max(mean_mos - session_mos, 0.0) / frozen, _MAX_SESSION_STALL_WEIGHT)
        for cause in _FREEZE_CAUSES:
            losses[cause] *= weight
    return losses
