"""Fit a model's coefficients to test conditions and their ratings.

It writes a file for `--coefficients`, and reports PCC, SRCC and RMSE leaving one content out.
What the data cannot determine keeps its shipped value. A bad row is reported and skipped; the
exit status is then 1. `vrqoe fit MODEL --help` names the model's columns.

  vrqoe fit unified ratings.csv --level-only --out ours.json
  vrqoe fit unified ratings.csv --logs study/ --on participant,trial --out ours.json
  vrqoe run --coefficients ours.json
"""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from vrqoe.collectors.errors import InputError, did_you_mean_hint

from ... import files
from ...logs import escape_unprintable
from .. import options, output
from ..score import add_log_flags
from ..session_sheet import add_sheet_join_flag
from . import perceive
from .choices import FLAGS, MODELS

if TYPE_CHECKING:
    from vrqoe.models.coefficients import CoefficientFile

    from .ratings import RatingsFile

_MAX_ERRORS_SHOWN = 20
_LOG_FLAGS = {  # where argparse puts each flag that needs --logs
    "--on": "on",
    "--keep": "keep",
    "--column": "column",
    "--gaze": "gaze",
    "--gaze-convention": "gaze_convention",
    "--catalogue": "scoring.catalogue",
    "--manifest": "scoring.manifests",
}
_MEASURES = ("rows", "contents", "pcc", "srcc", "rmse", "training_rmse", "starting_rmse")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    models = parser.add_subparsers(dest="model", metavar="MODEL", required=True)
    for name, model in MODELS.items():
        columns = ", ".join(model.required.split())
        command = models.add_parser(
            name,
            help=model.summary,
            description=f"Fit {model.summary}. Columns: {columns}. Also read: {model.optional}."
            + " With --logs, only mos and the columns that name a session." * model.several,
        )
        command.set_defaults(scale=(1.0, 5.0), base_out=None, slider=[], logs=[])
        add = command.add_argument
        count = "+" if model.several else 1
        add("tables", type=Path, nargs=count, metavar="CSV", help="a row for each rating")
        add("--out", type=Path, metavar="FILE", help=f"the file to write (NAME-OF-CSV-{name}.json)")
        for flag in model.flags.split():
            add(flag, **FLAGS[flag])
        add("--hold", action="append", default=[], metavar="NAME", help="do not fit; repeatable")
        text = "start from these in place of the shipped ones; repeatable"
        add("--coefficients", action="append", default=[], metavar="FILE", help=text)
        add("--data", metavar="TEXT", help="describe the data in the file (the table's name)")
        add("--credit", default="", metavar="TEXT", help="say in the file whose data it is")
        output.add_output_format_flag(command)
        if model.several:
            _add_log_flags(command)
    trees = models.add_parser(
        "perceive",
        help="PERCEIVE's trees, from playbacks of your own tiled player",
        description=perceive.__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    perceive.add_arguments(trees)


def _add_log_flags(parser: argparse.ArgumentParser) -> None:
    text = "players' logs or folders of them; CSV then has a row for each session, with its `mos`"
    parser.add_argument("--logs", nargs="+", action="extend", metavar="LOG", help=text)
    add_sheet_join_flag(parser)
    add_log_flags(parser)
    options.add_content_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    if arguments.model == "perceive":
        return perceive.run(arguments)

    from vrqoe.models.fitting.fitter import CoefficientFitter

    from ...progress import progress_bar
    from ...scoring.model_resources import read_coefficients
    from .dispatch import fit_chosen_model

    paths, hold = _checked_output_paths(arguments), _fixed_coefficient_names(arguments)
    arguments.out = paths[0]
    tables = _open_ratings_files(arguments)
    with progress_bar("leaving contents out", None, "fold") as bar:
        fitter = CoefficientFitter(read_coefficients(arguments.coefficients), hold, bar.update)
        try:
            fitted = fit_chosen_model(fitter, tables, arguments)
        finally:
            for table in tables:
                for error in table.skipped[:_MAX_ERRORS_SHOWN]:
                    bar.write(escape_unprintable(f"{table.path}: {error}"), sys.stderr)
    merged = [names for table in tables for names in table.merged_content_names()]
    notes = [f"{' and '.join(names)} count as one content" for names in merged] + fitter.notes
    skipped = [
        {"line": e.line, "field": e.field, "detail": e.detail}
        | ({"file": escape_unprintable(str(table.path))} if len(tables) > 1 else {})
        for table in tables
        for e in table.skipped
    ]
    if skipped:
        notes.append(f"rows skipped: {len(skipped)}")
    for path, file in zip(paths, fitted, strict=True):
        data = arguments.data or ", ".join(table.name for table in arguments.tables)
        file.data, file.credit = escape_unprintable(data), escape_unprintable(arguments.credit)
        files.write_atomically(path, file.to_json())

    warning = _worse_fit_warning(fitter.setbacks, arguments)
    if arguments.output == "json":
        notes = list(map(escape_unprintable, [warning, *notes] if warning else notes))
        output.print_json(
            {"recommended": not warning, "files": fitted, "notes": notes, "skipped": skipped}
        )
    else:
        if warning:
            print(escape_unprintable(warning), end="\n\n")
        _print_fit_results(fitted, notes)
        flags, names = " ".join(f"--coefficients {p}" for p in paths), " and ".join(map(str, paths))
        kept = f"Written to {names} for inspection only; see the warning above."
        print(escape_unprintable(kept if warning else f"Use it with {flags}"))
    return int(bool(skipped) or any(table.has_other_problems for table in tables))


def _worse_fit_warning(setbacks: list[str], arguments: argparse.Namespace) -> str:
    """Return why the fit should not be used, or nothing if it did at least as well as its start."""
    if not setbacks:
        return ""
    start = "starting" if arguments.coefficients else "shipped"
    simpler = arguments.model == "unified" and not arguments.level_only
    return (
        f"Warning: this fit predicts left-out content worse than the {start} values do "
        f"({'; '.join(setbacks)}). Keep the {start} values, or rate more contents"
        f"{', or try --level-only' * simpler}."
    )


def _checked_output_paths(arguments: argparse.Namespace) -> list[Path]:
    """Return the files to write, checked in advance so that a long fit is not lost."""
    out = arguments.out or Path(f"{arguments.tables[0].stem}-{arguments.model}.json")
    paths = [out, arguments.base_out] if arguments.base_out else [out]
    for place, path in enumerate(paths):
        options.check_output_path(path, *arguments.tables, *paths[:place])
    return paths


def _open_ratings_files(arguments: argparse.Namespace) -> "list[RatingsFile]":
    from .sessions import SLIDER, RatedSessionsFile

    if arguments.logs:
        from .logged_sessions import LoggedRatingsSheet

        if len(arguments.tables) > 1:
            raise InputError("--logs goes with one sheet of ratings")
        if getattr(arguments, "format", None):
            raise InputError("--format is for tables: logs give `format`, or --catalogue does")
        return [LoggedRatingsSheet(arguments.tables[0], arguments)]
    for flag, dest in _LOG_FLAGS.items():
        if getattr(arguments, dest, None):
            raise InputError(f"{flag} says how to read logs; name them with --logs")
    sliders = {}
    for name, worst, best in arguments.slider:
        if Path(name).name not in [path.name for path in arguments.tables]:
            raise InputError(f"--slider: {name} is not one of the files to fit")
        try:
            sliders[Path(name).name] = float(worst), float(best)
        except ValueError:
            raise InputError("--slider takes a file, the worst rating and the best") from None
    return [
        RatedSessionsFile(path, arguments.scale, sliders.get(path.name, SLIDER))
        if arguments.model == "unified" and path.suffix.lower() in (".jsonl", ".ndjson", ".json")
        else _open_ratings_table(path, arguments)
        for path in arguments.tables
    ]


def _open_ratings_table(path: Path, arguments: argparse.Namespace) -> "RatingsFile":
    from .ratings import RatingsTable

    model = MODELS[arguments.model]
    try:
        return RatingsTable(path, model.required.split(), arguments.scale)
    except InputError as error:
        if model.several and not RatingsTable(path, (), arguments.scale).has_values_in("width"):
            hint = "If each row rates a logged session, name the logs with --logs"
            raise InputError(f"{error}\n{hint}") from None
        raise


def _fixed_coefficient_names(arguments: argparse.Namespace) -> list[str]:
    from vrqoe.models.coefficients import DEFAULT, coefficient_limits, load_shipped_coefficients

    model = "tile" if arguments.model == "coverage" else arguments.model
    sets = [*load_shipped_coefficients(model).sets] if model == "unified" else [DEFAULT]
    known = list(dict.fromkeys(field for name in sets for field in coefficient_limits(model, name)))
    if arguments.base_out:
        known += coefficient_limits(arguments.base)
    names = [name for text in arguments.hold for name in text.replace(",", " ").split()]
    for name in names:
        if name not in known:
            hint = did_you_mean_hint(name, known)
            raise InputError(f"--hold: {name!r} is none of {', '.join(known)}{hint}")
    return names


def _print_fit_results(fitted: "list[CoefficientFile]", notes: list[str]) -> None:
    for file in fitted:
        rows = [
            (name, field, f"{value:.6g}", entry.origin_of(field))
            for name, entry in file.sets.items()
            for field, value in entry.values.items()
        ]
        output.print_table(("set", "coefficient", "value", "origin"), rows)
        print()
    tests: dict[str, dict[str, float | None]] = {}
    for name, entry in fitted[0].sets.items():  # a refitted base shares the weights' accuracy
        for key, value in entry.accuracy.items():
            part, _, measure = key.rpartition(".")
            tests.setdefault(part or name, {})[measure] = value
    output.print_table(
        ("set", *_MEASURES), [(name, *map(got.get, _MEASURES)) for name, got in tests.items()]
    )
    print("\npcc, srcc and rmse leave one content out.")
    for note in notes:
        print(escape_unprintable(f"Note: {note}"))
