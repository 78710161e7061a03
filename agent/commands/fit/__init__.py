"""Fit a model's coefficients to a CSV of test conditions and ratings.

It writes a file for `--coefficients`, and reports PCC, SRCC and RMSE leaving one content out.
What the data cannot determine keeps its shipped value. A bad row is reported and skipped; the
exit status is then 1. `vrqoe fit MODEL --help` names the model's columns.

  vrqoe fit y ratings.csv --format 360 --out ours.json
  vrqoe run --coefficients ours.json
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from vrqoe.collectors.errors import InputError, suggestion

from ...logs import printable
from .. import options, output
from . import perceive

if TYPE_CHECKING:
    from vrqoe.models.coefficients import CoefficientFile

_ERRORS_SHOWN = 20
_STREAM = "bitrate_kbps width height"
_HIGH_LOW = " ".join(f"{part}.{name}" for part in ("high", "low") for name in _STREAM.split())


class _Model(NamedTuple):
    summary: str
    required: str
    optional: str
    flags: str


_MODELS = {
    "y": _Model(
        "the Y-model, which scores 360° video",
        f"{_STREAM} mos",
        "content, codec, fps, format",
        "--format --scale",
    ),
    "p1203": _Model(
        "P.1203's video score, which scores flat video",
        f"{_STREAM} mos",
        "content, codec, fps, format, display",
        "--format --display --scale",
    ),
    "tile": _Model(
        "the tile weights, from ratings of a sharp tile over a background",
        f"{_HIGH_LOW} delay_s mos",
        "content, codec, fps, sphere.width, sphere.height",
        "--base --base-out --unscaled --scale",
    ),
    "coverage": _Model(
        "the tile weights, from how much of the viewport the sharp tile covers",
        "share delay_s",
        "any number of columns of coverage from 0 to 1, one for each source of head movement",
        "",
    ),
    "qstar": _Model(
        "Q-STAR+, quality from quantiser, frame size and frame rate",
        "qp width height mos",
        "content, fps, format",
        "--format --catalogue --scale",
    ),
    "rstar": _Model(
        "R-STAR, one video's bitrate from quantiser, frame size and frame rate",
        f"qp {_STREAM}",
        "content, fps",
        "--content",
    ),
    "multiscreen": _Model(
        "the multiscreen models, quality from a distortion figure and the screen",
        "width mos",
        "one or more of psnr, ssim, vif and vmaf; content, display",
        "--display --upscaled --scale",
    ),
    "pointcloud": _Model(
        "Li's model of streamed point clouds",
        "pcpsnr mos",
        "content, stall_s, switch",
        "--scale",
    ),
}
_FLAGS: dict[str, dict[str, Any]] = {
    "--format": {"choices": ("flat", "360", "180"), "help": "of the rated video"},
    "--display": {"metavar": "PRESET", "help": "on which all rows were rated"},
    "--scale": {
        "nargs": 2,
        "type": float,
        "metavar": ("WORST", "BEST"),
        "help": "of the ratings (1 5)",
    },
    "--base": {"choices": ("y", "p1203"), "default": "y", "help": "the base model (y)"},
    "--base-out": {
        "type": Path,
        "metavar": "FILE",
        "help": "refit the base model too, into FILE",
    },
    "--unscaled": {"action": "store_true", "help": "score the tile as it is, as the paper does"},
    "--catalogue": {"type": Path, "metavar": "FILE", "help": "with features, to fit the matrix H"},
    "--content": {"metavar": "NAME", "help": "use only this content's rows"},
    "--upscaled": {"action": "store_true", "help": "distortion was measured at the display's size"},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models = parser.add_subparsers(dest="model", metavar="MODEL", required=True)
    for name, model in _MODELS.items():
        columns = ", ".join(model.required.split())
        command = models.add_parser(
            name,
            help=model.summary,
            description=f"Fit {model.summary}. Columns: {columns}. Also read: {model.optional}.",
        )
        command.set_defaults(scale=(1.0, 5.0), base_out=None)
        add = command.add_argument
        add("table", type=Path, metavar="CSV", help="a row for each condition")
        add("--out", type=Path, metavar="FILE", help=f"the file to write (NAME-OF-CSV-{name}.json)")
        for flag in model.flags.split():
            add(flag, **_FLAGS[flag])
        add("--hold", action="append", default=[], metavar="NAME", help="do not fit; repeatable")
        add(
            "--coefficients",
            action="append",
            default=[],
            metavar="FILE",
            help="start from these in place of the shipped ones; repeatable",
        )
        add("--data", metavar="TEXT", help="describe the data in the file (the table's name)")
        add("--credit", default="", metavar="TEXT", help="say in the file whose data it is")
        output.add_flag(command)
    trees = models.add_parser(
        "perceive",
        help="PERCEIVE's trees, from playbacks of your own tiled player",
        description=perceive.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    perceive.add_arguments(trees)


def run(arguments: argparse.Namespace) -> int:
    if arguments.model == "perceive":
        return perceive.run(arguments)

    from vrqoe.models.fitting.fitter import Fitter

    from ...progress import progress
    from ...scoring.knowledge import read_coefficients
    from .fits import FITS
    from .ratings import Ratings

    paths, hold = _destinations(arguments), _held(arguments)
    table = Ratings(arguments.table, _MODELS[arguments.model].required.split(), arguments.scale)
    with progress("leaving contents out", None, "fold") as bar:
        fitter = Fitter(read_coefficients(arguments.coefficients), hold, bar.update)
        try:
            files = FITS[arguments.model](fitter, table, arguments)
        finally:
            for error in table.skipped[:_ERRORS_SHOWN]:
                bar.write(printable(f"{arguments.table}: {error}"), sys.stderr)
    notes = [f"{' and '.join(names)} count as one content" for names in table.merged()]
    notes += fitter.notes
    if table.skipped:
        notes.append(f"rows skipped: {len(table.skipped)}")
    for path, file in zip(paths, files, strict=True):
        file.data, file.credit = arguments.data or arguments.table.name, arguments.credit
        draft = path.with_name(path.name + ".part")  # a failure leaves the old file whole
        draft.write_bytes(file.to_json())
        draft.replace(path)

    if arguments.output == "json":
        skipped = [{"line": e.line, "field": e.field, "detail": e.detail} for e in table.skipped]
        output.print_json({"files": files, "notes": notes, "skipped": skipped})
    else:
        _print(files, notes)
        flags = " ".join(f"--coefficients {path}" for path in paths)
        print(printable(f"Use it with {flags}"))
    return 1 if table.skipped else 0


def _destinations(arguments: argparse.Namespace) -> list[Path]:
    """Checked first, so that a long fit is not lost."""
    out = arguments.out or Path(f"{arguments.table.stem}-{arguments.model}.json")
    paths = [out, arguments.base_out] if arguments.base_out else [out]
    for place, path in enumerate(paths):
        options.check_destination(path, arguments.table, *paths[:place])
    return paths


def _held(arguments: argparse.Namespace) -> list[str]:
    from vrqoe.models.coefficients import limits

    known = [*limits("tile" if arguments.model == "coverage" else arguments.model)]
    if arguments.base_out:
        known += limits(arguments.base)
    names = [name for text in arguments.hold for name in text.replace(",", " ").split()]
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"--hold: {name!r} is none of {', '.join(known)}{hint}")
    return names


def _print(files: "list[CoefficientFile]", notes: list[str]) -> None:
    for file in files:
        rows = [
            (name, field, f"{value:.6g}", entry.origin_of(field))
            for name, entry in file.sets.items()
            for field, value in entry.values.items()
        ]
        output.print_table(("set", "coefficient", "value", "origin"), rows)
        print()
    sets = files[0].sets  # a refitted base shares the weights' accuracy
    measures = "rows", "contents", "pcc", "srcc", "rmse", "training_rmse", "starting_rmse"
    output.print_table(
        ("set", *measures), [(name, *map(s.accuracy.get, measures)) for name, s in sets.items()]
    )
    print("\npcc, srcc and rmse leave one content out.")
    for note in notes:
        print(printable(f"Note: {note}"))
