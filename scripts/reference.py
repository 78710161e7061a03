"""The ratings behind our own models, and the round numbers that their fits start from."""

import csv
from pathlib import Path

from vrqoe.collectors.parsing.tables import read_table
from vrqoe.models.coefficients import VERSION, CoefficientFile, CoefficientSet

FLAT_CLIPS = (
    "avt_uhd1",
    "avt_appeal",
    "avt_distance",
    "avt_av1_hevc",
    "avt_pnats_short",
    "netflix_hdtv",
)
SPHERE_CLIPS = ("ssv360", "nthu_360")
FINAL = "pnats_long"
CONTINUOUS = ("live_stall2", "live_netflix", "lfovia")
# Its ratings are z-scores, of which 26.33·z + 59.8 is on the scale of 0 to 100.
SLIDERS = {"live_netflix.jsonl": (-2.2712, 1.5268)}
# Only poor pictures were rated under 24 frames a second, so the ratings would let these vanish.
HELD = ("smooth", "smooth_fps")

_STARTS = {
    "unified": {
        "default": "top=3.8 level=0 sharp=1 sharp_pixels=3 sharp_far=1 sharp_headset=1 smooth=4.1 "
        "smooth_fps=2.5 coding=0 coding_bitrate=1 coding_fps=0.5 coding_far=1 coding_sphere=1 "
        "coding_hd=0.1 hevc=0.5 vp9=0.5 av1=1 vmaf=0 vmaf_slope=1 vmaf_metadata=0.5 "
        "vmaf_ceiling=2.5 qp=0 qp_slope=0.5 qp_metadata=0.5 qp_pixels=1 psnr=0 psnr_slope=1 "
        "psnr_metadata=0.5",
        "rolling": "poor_weight=0.25 recent_s=3 recent_share=0.3 patience_s=2 shock=0.3 shock_s=3 "
        "grudge=0.1 grudge_memories=2 startup_share=0.3",
        "remembered": "poor_weight=0.25 late_weight=0.5 late_power=2 notice_s=1 stall_count=0.1 "
        "stall_ratio=1 startup_share=0.3 span_s=300",
        "band": "metadata=1 measured=1 remote=1 cloud=1.1",
    },
    "remote": {
        "default": "half_kbps=5000 bitrate_power=1 megapixels=1 half_fps=20 fps_power=3 "
        "half_delay_ms=200 delay_power=2 usual_latency_ms=70"
    },
    "cloud_metadata": {
        "default": "qp_top=3 qp_half=2 qp_power=2 qp_distance=1 bits_top=3 half_kbit=100 "
        "bits_power=2 bits_distance=1 half_points=300000 points_power=1 fps_power=0.5 "
        "geometry_half=2 geometry_power=2 qp_close_up=0.2 qp_assumed_distance=5"
    },
}


def start(model: str) -> CoefficientFile:
    sets = {}
    for name, text in _STARTS[model].items():
        pairs = (pair.split("=") for pair in text.split())
        sets[name] = CoefficientSet({field: float(value) for field, value in pairs}, "inferred")
    return CoefficientFile(VERSION, model, "any", sets)


def unified_files(data: Path) -> list[Path]:
    tables = [f"{name}.csv" for name in (*FLAT_CLIPS, *SPHERE_CLIPS)]
    sessions = [f"{name}.jsonl" for name in (FINAL, *CONTINUOUS)]
    return [data / "ratings" / name for name in tables + sessions]


def remote_files(data: Path) -> list[Path]:
    return [data / "ratings" / "lee_cloud_vr.csv"]


def cloud_files(data: Path, scratch: Path) -> list[Path]:
    """Nguyen's conditions that keep one quality are rewritten into `scratch`, in common columns."""
    steady = scratch / "nguyen_point_clouds.csv"
    with steady.open("w", encoding="utf-8", newline="") as file:
        write = csv.writer(file).writerow
        write(("content", "codec", "fps", "qp", "geometry_qp", "bitrate_kbps", "distance", "mos"))
        for _, row in read_table(data / "subjective" / steady.name, ()):
            if row["start_quality"] == row["end_quality"]:
                kbps, rating = 1000 * float(row["start_bitrate_mbps"]), float(row["mos_1_10"])
                mos = 1 + 4 * (rating - 1) / 9
                qps = row["start_tqp"], row["start_gqp"]
                write((row["object"], "vpcc", 30, *qps, kbps, row["distance"], mos))
    others = "weil_point_clouds", "wpc2", "compeq_point_counts"
    return [steady, *(data / "ratings" / f"{name}.csv" for name in others)]
