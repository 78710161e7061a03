"""A rated stream and its display, as the unified model takes them."""

import math

from vrqoe.collectors.errors import SampleError
from vrqoe.models.coefficients import displays
from vrqoe.models.common import COVERAGE
from vrqoe.models.equations import unified
from vrqoe.models.fitting.headline.rated import ViewedPicture

from ...scoring.codecs import video_family


def shown(
    bitrate_kbps: float,
    pixels: float,
    fps: float,
    codec: str,
    form: str,
    stereo: str,
    screen: displays.Screen | None,
    measured: tuple[float, float, float] = (math.nan,) * 3,
) -> ViewedPicture:
    """`measured` is QP, VMAF and PSNR, each NaN if unknown."""
    family = video_family(codec)
    if not family.known:
        raise SampleError(
            "invalid", f"{codec[:50]!r} is none of h264, hevc, vp9, av1, vvc", "codec"
        )
    eyes = 1 if stereo == "mono" else 2
    qp, vmaf, psnr = measured
    qp = qp if family.qp_as_h264 else math.nan
    picture = unified.EncodedPicture(
        bitrate_kbps / eyes, pixels / eyes, fps, family.number, COVERAGE[form], qp, vmaf, psnr
    )
    screen = screen or (displays.FLAT_DEFAULT if form == "flat" else displays.IMMERSIVE_DEFAULT)
    return ViewedPicture(
        picture, unified.ViewingGeometry(screen.width, screen.angle_deg, screen.headset)
    )
