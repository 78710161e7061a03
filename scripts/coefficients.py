"""Rebuild the fitted coefficient files: python scripts/coefficients.py DATA_DIR [OUT_DIR]

Every fit is a `vrqoe fit` command, and starts from the round numbers below or from published
values, so the result does not depend on the files that it replaces. Without OUT_DIR it replaces
the shipped files, and then the accuracy tables of docs/models.md.
"""

import argparse
import contextlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import reference
from msgspec.structs import replace

from vrqoe.agent.cli import main as vrqoe
from vrqoe.agent.commands.fit.ratings import RatingsRow, RatingsTable
from vrqoe.models import coefficients
from vrqoe.models.coefficients import CoefficientFile, CoefficientSet, Scope
from vrqoe.models.common import CODECS, HEVC
from vrqoe.models.fitting import video
from vrqoe.models.fitting.solver import FitProblem, fit_and_cross_validate

SHIPPED = Path(__file__).resolve().parents[1] / "models" / "coefficients"

Y_START = {"v1": 1.0, "v2": 3e5, "v3": 0.1, "v4": 1e-4, "v5": 1e-5, "v6": 300.0, "v7": 1.0}
TILE_START = {"w1": 0.2, "w2": 1.0, "w3": 0.1, "wc": 0.5}

# The path under DATA_DIR, what it holds, and whose it is.
AVT = (
    "subjective/avt_uhd1.csv",
    "AVT-VQDB-UHD-1: 756 flat clips on 4K screens. Only H.264 varies in frame rate.",
    "Ramachandra Rao, Göring, Robitza, Feiten and Raake, IEEE ISM 2019",
)
SSV360 = (
    "subjective/ssv360.csv",
    "SSV360: 120 clips of 360° HEVC on a headset; 4 scenes, 5 raters.",
    "Elwardy, Zepernick and Hu, IEEE VRW 2022",
)
COVERAGE = (
    "traces/viewport_coverage.csv",
    (
        "The mean share of a 90° by 90° viewport inside the sharp tile, over 676 viewings, for "
        "Urata's tile layout."
    ),
    (
        "Head movement from Corbillon et al. 2017, Lo et al. 2017, Wu et al. 2017 and "
        "Nasrabadi et al. 2019"
    ),
)

# What the ratings of our own models hold, and whose they are. reference.py names the files.
UNIFIED = (
    "2,713 flat clips, 156 on headsets, 64 long sessions and 310 sessions rated continuously.",
    (
        "Ramachandra Rao et al. 2019, 2023 and 2025; Keller et al. 2026; the Netflix public "
        "dataset; Elwardy et al. 2022; Fan, Hung and Hsu; Ghadiyaram, Pan and Bovik; "
        "Bampis et al. 2017; Eswara et al."
    ),
)
REMOTE = ("33 conditions of three remotely rendered games; 12 raters.", "Lee et al.")
CLOUDS = (
    "V-PCC, octree and raw clouds of one life-size figure, and V-PCC of 16 still objects.",
    (
        "Weil et al., QoMEX 2023; Nguyen, Vats et al., QoMEX 2023 and MMSys 2024; WPC2.0 of the "
        "IMSP Laboratory, Qingdao University (Liu et al., IEEE TIP 2021)"
    ),
)


def fit(
    data: Path, source: tuple[str, str, str], start: CoefficientFile, model: str, *flags: str
) -> CoefficientFile:
    return fit_files([data / source[0]], source[1:], start, model, *flags)


def fit_files(
    paths: list[Path], about: tuple[str, str], start: CoefficientFile, model: str, *flags: str
) -> CoefficientFile:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        first, out = Path(folder, "start.json"), Path(folder, "out.json")
        first.write_bytes(start.to_json())
        flags += "--coefficients", str(first), "--out", str(out)
        if vrqoe(
            ["fit", model, *map(str, paths), "--data", about[0], "--credit", about[1], *flags]
        ):
            raise SystemExit(f"`vrqoe fit {model}` did not take every row")
        return coefficients.parse_coefficient_file(out.read_text(encoding="utf-8"), model)


def for_all_codecs(model: str, scope: Scope, entry: CoefficientSet) -> CoefficientFile:
    return CoefficientFile(coefficients.VERSION, model, scope, dict.fromkeys(CODECS, entry))


def bitrate_ratios(data: Path, hevc: CoefficientSet) -> dict[str, float]:
    """The bitrate that each codec needs for HEVC's quality, where the same tests compare them."""

    def rating(row: RatingsRow) -> tuple[str, video.StreamRating]:
        stream = video.RatedStream(
            row.codec(), row.kbps(), row.pixels(), row.read_stream_field("fps")
        )
        return row.cells["test"], video.StreamRating(row.content(), stream, row.mos())

    rows = RatingsTable(data / AVT[0], ["test"], (1, 5)).convert_rows(rating)
    comparing = {test for test, row in rows if row.stream.codec == HEVC}
    contents, streams, mos = zip(*(row for test, row in rows if test in comparing), strict=True)
    score, codecs = video.batch_scorer("y", streams), [stream.codec for stream in streams]
    problem = FitProblem(
        lambda v: np.choose(codecs, [score(with_bitrate_ratio(v, v[codec])) for codec in CODECS]),
        np.array(mos),
        contents,
        hevc.values | dict.fromkeys(CODECS, 1.0),
        coefficients.coefficient_limits("y") | dict.fromkeys(CODECS, (0.1, 10.0)),
        ("h264", "vp9", "v2", "v6", "v1", "v4"),
    )
    values = fit_and_cross_validate(problem).values
    return {codec: round(values[codec], 2) for codec in ("h264", "vp9")}


def with_bitrate_ratio(values: dict[str, float], ratio: float) -> dict[str, float]:
    """The Y-model that needs `ratio` times the bitrate for the same score."""
    return values | {name: values[name] * ratio for name in ("v4", "v6")}


def inferred(hevc: CoefficientSet, ratio: float) -> CoefficientSet:
    lowest, highest = hevc.ranges["bitrate_kbps"]
    return CoefficientSet(
        {
            name: float(f"{value:.6g}")
            for name, value in with_bitrate_ratio(hevc.values, ratio).items()
        },
        "inferred",
        hevc.ranges | {"bitrate_kbps": (round(lowest * ratio), round(highest * ratio))},
        note=f"The hevc set at {ratio} times the bitrate, the ratio on flat video in tests 1 to 3 "
        f"of AVT-VQDB-UHD-1 ({AVT[2]}).",
    )


def papers(data: Path) -> dict[str, CoefficientFile]:
    start = for_all_codecs("y", "flat", CoefficientSet(Y_START, "inferred"))
    h264 = fit(data, AVT, start, "y", "--format", "flat").sets["h264"]
    # The other data has one frame rate, so it takes that part of the model from flat H.264.
    held = "--hold", "v5"
    flat = fit(data, AVT, for_all_codecs("y", "flat", h264), "y", "--format", "flat", *held)
    flat = replace(flat, sets=flat.sets | {"h264": h264})

    sphere = fit(data, SSV360, for_all_codecs("y", "sphere", h264), "y", "--format", "360", *held)
    for codec, ratio in bitrate_ratios(data, flat.sets["hevc"]).items():
        sphere.sets[codec] = inferred(sphere.sets["hevc"], ratio)

    standard = for_all_codecs(
        "p1203", "sphere", coefficients.load_shipped_coefficients("p1203_flat").sets["h264"]
    )
    sets = {coefficients.DEFAULT: CoefficientSet(TILE_START, "inferred")}
    weights = CoefficientFile(coefficients.VERSION, "tile", "any", sets)
    return {
        "y_flat": flat,
        "y_sphere": sphere,
        "p1203_sphere": fit(data, SSV360, standard, "p1203", "--format", "360"),
        "tile": fit(data, COVERAGE, weights, "coverage"),
    }


def ours(data: Path) -> dict[str, CoefficientFile]:
    flags = ["--all-formats", "--hold", ",".join(reference.HELD)]
    for name, scale in reference.SLIDERS.items():
        flags += "--slider", name, *map(str, scale)
    with tempfile.TemporaryDirectory() as scratch:
        fits = {
            "unified": (reference.unified_files(data), UNIFIED, flags),
            "remote": (reference.remote_files(data), REMOTE, []),
            "cloud_metadata": (reference.cloud_files(data, Path(scratch)), CLOUDS, []),
        }
        return {
            model: fit_files(paths, about, reference.start(model), model, *more)
            for model, (paths, about, more) in fits.items()
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="the reference data")
    parser.add_argument("out", type=Path, metavar="OUT_DIR", nargs="?", default=SHIPPED)
    arguments = parser.parse_args()
    for name, file in (papers(arguments.data) | ours(arguments.data)).items():
        (arguments.out / f"{name}.json").write_bytes(file.to_json())
        print(f"wrote {name}.json")
    if arguments.out == SHIPPED:  # in a process of its own, which reads the new files
        accuracy = Path(__file__).with_name("accuracy.py")
        subprocess.run([sys.executable, accuracy, arguments.data], check=True)
        print("wrote the accuracy tables")


if __name__ == "__main__":
    main()
