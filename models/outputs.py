"""Every cause of loss and every score. Kernels, CSV, metrics and pages all read this list."""

from typing import Annotated, NamedTuple, get_type_hints

from msgspec import Meta, Struct


class DisplayText(NamedTuple):
    title: str
    meaning: str = ""  # of a score: its scale, if that is not a MOS
    colour: str = ""  # Okabe and Ito's, which suit colour-blind readers


def _as_cause(*texts: str) -> tuple[Meta, DisplayText]:
    return Meta(ge=0, le=4), DisplayText(*texts)


class Loss(Struct, omit_defaults=True, gc=False):
    """Points of MOS lost to each cause. They sum to 5 - mos."""

    coding: Annotated[float, *_as_cause("Coding", "Too few bits for this picture", "#0072b2")]
    resolution: Annotated[
        float, *_as_cause("Resolution", "Too few pixels to look sharp", "#56b4e9")
    ]
    frame_rate: Annotated[float, *_as_cause("Frame rate", "Few or dropped frames", "#009e73")]
    viewport: Annotated[float, *_as_cause("Viewport", "Low-quality tiles are in view", "#cc79a7")]
    switching: Annotated[float, *_as_cause("Switching", "The quality keeps changing", "#f0e442")]
    stalling: Annotated[float, *_as_cause("Stalling", "Frozen, waiting for data", "#d55e00")]
    decoding: Annotated[float, *_as_cause("Decoding", "Frozen by a slow decoder", "#e69f00")]
    startup: Annotated[float, *_as_cause("Start-up", "The wait for the first picture", "#999999")]
    # Only remote rendering has this one in its JSON.
    latency: Annotated[float, *_as_cause("Latency", "The picture lags the head", "#7b52ab")] = 0.0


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
