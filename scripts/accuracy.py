"""Rebuild the accuracy tables of docs/models.md: python scripts/accuracy.py DATA_DIR

Published coefficients are scored here, and the unified headline is refitted without each set. Any
other fit's figures are those that `vrqoe fit` recorded; scripts/coefficients.py renews them.
"""

import argparse
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import fmean

import accuracy_ours
import left_out

from vrqoe.collectors.parsing.tables import read_table
from vrqoe.models.coefficients import Coefficients, displays, load_shipped_coefficients
from vrqoe.models.common import CODECS, SPHERE_PIXELS
from vrqoe.models.equations import multiscreen, p1203, pointcloud, qstar
from vrqoe.models.fitting import perceive, playbacks, screens, star
from vrqoe.models.fitting.agreement import measure_prediction_accuracy
from vrqoe.models.fitting.fitter import CoefficientFitter

PAGE = Path(__file__).resolve().parents[1] / "docs" / "models.md"

AVT = "`avt_uhd1`"
SSV360 = "`ssv360`"
NETFLIX = "`netflix70`"
NONE = ""
UNMEASURED = "not measured"
AS_PUBLISHED, LEFT_OUT = "no fit", "one content out"

Line = tuple[str, str, str, str, str]  # model, the paper's figure, ours, method, data
Row = dict[str, str]
published = Coefficients()


def read(data: Path, name: str) -> list[Row]:
    return [row.cells for row in read_table(data / "subjective" / name, ())]


def column(rows: list[Row], name: str) -> list[float]:
    return [float(row[name]) for row in rows]


def pixels(row: Row) -> float:
    return float(row["width"]) * float(row["height"])


def figures(pcc: float | None, srcc: float | None, rmse: float | None) -> str:
    return f"{pcc:.2f}, {srcc:.2f}, {rmse:.2f}"


def recorded(file: str, name: str) -> tuple[str, int]:
    accuracy = load_shipped_coefficients(file).sets[name].accuracy
    return figures(accuracy["pcc"], accuracy["srcc"], accuracy["rmse"]), int(accuracy["rows"] or 0)


def standard(rows: list[Row], display_pixels: float) -> str:
    c = published.for_model(p1203.Coefficients, "h264", "flat")

    def score(row: Row) -> float:
        kbps, fps, codec = float(row["bitrate_kbps"]), float(row["fps"]), CODECS.index(row["codec"])
        return p1203.video_score(c, kbps, pixels(row), fps, display_pixels, codec, False)

    return figures(*measure_prediction_accuracy(list(map(score, rows)), column(rows, "mos")))


def base_models(data: Path) -> Iterator[Line]:
    flat, sphere = read(data, "avt_uhd1.csv"), read(data, "ssv360.csv")
    paper = "PCC 0.814, RMSE 0.465 (whole sessions)"
    for codec in CODECS:
        rows = [row for row in flat if row["codec"] == codec]
        ours, clips = standard(rows, 3840 * 2160), f"{len(rows)} {AVT}"
        yield f"P.1203, flat {codec}", paper if codec == "h264" else NONE, ours, AS_PUBLISHED, clips
    for codec in CODECS:
        ours, count = recorded("y_flat", codec)
        yield f"Y-model, flat {codec}", NONE, ours, LEFT_OUT, f"{count} {AVT}"
    clips = f"{len(sphere)} {SSV360}"
    yield "Y-model, 360° hevc", NONE, recorded("y_sphere", "hevc")[0], LEFT_OUT, clips
    yield "P.1203 refitted, 360° hevc", NONE, recorded("p1203_sphere", "hevc")[0], LEFT_OUT, clips
    ours = standard(sphere, SPHERE_PIXELS)
    yield "P.1203 as published, 360° hevc", NONE, ours, AS_PUBLISHED, clips


def tile_models() -> Iterator[Line]:
    yield "Tile Model A on the Y-model", "PCC 0.904, RMSE 0.408", UNMEASURED, "", "none public"
    ours, count = recorded("tile", "default")
    source = f"{count} `viewport_coverage`"
    yield "Tile weight ω against coverage (0 to 1)", NONE, ours, "one source out", source


def star_models(data: Path) -> Iterator[Line]:
    rows = [row for row in read(data, "ssv360.csv") if row["qp"]]
    c = published.for_model(qstar.Coefficients)
    alphas = qstar.content_sensitivities(c, None)
    scores = [
        qstar.relative_quality(c, *alphas, qp, pixels(row) / qstar.SPHERE_PIXELS, fps)
        for row, qp, fps in zip(rows, column(rows, "qp"), column(rows, "fps"), strict=True)
    ]
    pcc, srcc, _ = measure_prediction_accuracy(scores, column(rows, "mos"))
    clips = f"{len(rows)} {SSV360}"
    ours = f"{pcc:.2f}, {srcc:.2f}"
    yield "Q-STAR+", "PCC 0.95, SRCC 0.95", ours, "no fit, no features", clips

    errors = []
    for scene in {row["content"] for row in rows}:
        encodings = [
            star.MeasuredEncoding(
                scene, float(r["qp"]), pixels(r), float(r["fps"]), float(r["bitrate_kbps"])
            )
            for r in rows
            if r["content"] == scene
        ]
        file = star.fit_rstar_bitrate_model(CoefficientFitter(), encodings, SPHERE_PIXELS)
        errors.append(file.sets["default"].accuracy["training_rmse"] or 0.0)
    ours = f"RMSE of ln(bitrate) {min(errors):.2f} to {max(errors):.2f}"
    yield "R-STAR", "relative RMSE 0.9 to 4.4%", ours, "fitted to each scene, none held out", clips


def multiscreen_models(data: Path) -> Iterator[Line]:
    rows = read(data, "netflix70.csv")
    viewing = [screens.viewing_quality(w, displays.PRESETS["hdtv"]) for w in column(rows, "width")]
    for name, paper in {"wr_psnr": 0.396, "wr_ssim": 0.423, "psnr": 1.105, "ssim": 1.139}.items():
        c = published.for_model(multiscreen.Coefficients, name)
        pairs = list(zip(column(rows, name.removeprefix("wr_")), viewing, strict=True))
        unclamped, clamped = (
            measure_prediction_accuracy(
                [score(c, *pair) for pair in pairs], column(rows, "mos")
            ).rmse
            for score in (multiscreen.unclamped_mos, multiscreen.multiscreen_mos)
        )
        ours = f"RMSE {unclamped:.3f}; {clamped:.3f} clamped"
        method, clips = "the paper's training data", f"{len(rows)} {NETFLIX}"
        yield f"Multiscreen `{name}`, HDTV", f"RMSE {paper}", ours, method, clips
    yield "Multiscreen `wr_vif`, `wr_vmaf`, HDTV", "RMSE 0.389, 0.375", UNMEASURED, "", ""


def point_clouds(data: Path) -> Iterator[Line]:
    rows = read(data, "nguyen_point_clouds.csv")
    c = published.for_model(pointcloud.Coefficients)

    def pcpsnr(row: Row) -> float:
        return fmean(
            float(row[f"{half}_psnr_d1_diag"]) + float(row[f"{half}_psnr_yuv611"])
            for half in ("start", "end")
        )

    scores = [pointcloud.point_cloud_mos(c, pcpsnr(row), 0.0, 0.0) for row in rows]
    ours = figures(
        *measure_prediction_accuracy(
            scores, [1 + 4 * (m - 1) / 9 for m in column(rows, "mos_1_10")]
        )
    )
    method = "no fit; point-to-point PSNR, no stall or switch term"
    source = f"{len(rows)} `nguyen_point_clouds`"
    yield "Point clouds", "R² 0.924", ours, method, source


def trees(data: Path) -> Iterator[Line]:
    table = playbacks.parse_playbacks(
        read_table(data / "traces" / "islam2023_quic_sessions.csv", ())
    )
    source = f"{len(table.playbacks.media_s):,} `islam2023_quic_sessions`"
    accuracy = perceive.train_perceive_trees(table.playbacks).accuracy
    for title, ending in ("bitrate", "mbps"), ("switches", "switches"), ("stall", "stall_s"):
        measures = [measure for measure in accuracy if measure.endswith(ending)]
        paper = ", ".join(f"{perceive.PUBLISHED_RESIDUALS[m]:.1%}" for m in measures)
        ours = ", ".join(f"{accuracy[m].residual:.1%}" for m in measures)
        name = f"PERCEIVE {title}" + (", zones 1 to 3" if len(measures) > 1 else "")
        yield name, paper, ours, "90th-percentile residual; retrained, traces held out", source


def papers(data: Path) -> list[Line]:
    return [
        ("Model", "The paper, on its data", "Ours: PCC, SRCC, RMSE", "Method", "Our data"),
        *base_models(data),
        *tile_models(),
        *star_models(data),
        *multiscreen_models(data),
        *point_clouds(data),
        *trees(data),
    ]


def with_table(page: str, name: str, lines: Sequence[Sequence[str]]) -> str:
    """The page with a table between its two comments of that name."""
    rows = lines[0], ["---"] * len(lines[0]), *lines[1:]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    section = f"(?<=<!-- {name} -->\n).*(?=<!-- /{name} -->)"
    page, found = re.subn(section, lambda _: table, page, flags=re.DOTALL)
    if not found:
        raise SystemExit(f"{PAGE} has no <!-- {name} --> section")
    return page


def with_tables(
    page: str, data: Path, trials: dict[tuple[str, str], left_out.HeldOutPredictions]
) -> str:
    page = with_table(page, "headline", accuracy_ours.headline(data, trials))
    page = with_table(page, "ours", accuracy_ours.others(data))
    return with_table(page, "accuracy", papers(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="DATA_DIR", help="the reference data")
    parser.add_argument("--check", action="store_true", help="write nothing; fail if out of date")
    arguments = parser.parse_args()
    old = PAGE.read_text(encoding="utf-8")
    new = with_tables(old, arguments.data, left_out.trials(arguments.data))
    if not arguments.check:
        PAGE.write_text(new, encoding="utf-8", newline="\n")
    elif new != old:
        raise SystemExit(f"{PAGE} is out of date; run this script without --check")


if __name__ == "__main__":
    main()
