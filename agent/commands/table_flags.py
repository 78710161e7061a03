"""The flags that choose how a command writes CSV: `--excel`, `--delimiter` and `--short`."""

import argparse
import contextlib
import locale
from typing import TYPE_CHECKING

from vrqoe.collectors.errors import InputError

if TYPE_CHECKING:
    from ..exporters.csv_files import CsvStyle

_DELIMITERS = {",": ",", "comma": ",", ";": ";", "semicolon": ";", "tab": "\t"}


def add_table_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("CSV").add_argument
    add(
        "--excel",
        action="store_true",
        help="write CSV to open in a spreadsheet, with accents, dates and rounded figures",
    )
    add(
        "--delimiter",
        choices=_DELIMITERS,
        metavar="comma|semicolon|tab",
        help="default: comma; with --excel, semicolon if this computer writes decimal commas",
    )
    add("--short", action="store_true", help="write only the main columns, in CSV or Parquet")


def csv_style_from_flags(arguments: argparse.Namespace) -> "CsvStyle":
    """Return the style that the flags choose. Call it before `output_destination`.

    Each of the flags asks for CSV, unless the format is given or the file's name implies one.
    """
    from ..exporters.csv_files import CsvStyle
    from .output import output_destination

    flags = [name for name in ("excel", "delimiter", "short") if getattr(arguments, name)]
    if flags and not arguments.output and str(arguments.out or "-") == "-":
        arguments.output = "csv"
    kind, _ = output_destination(arguments)
    if flags and kind != "csv" and (flags, kind) != (["short"], "parquet"):
        raise InputError(f"--{flags[0]} is for CSV; give --output csv, or --out a .csv file")
    usual = "semicolon" if arguments.excel and _has_decimal_comma() else "comma"
    return CsvStyle(arguments.excel, _DELIMITERS[arguments.delimiter or usual], arguments.short)


def _has_decimal_comma() -> bool:
    """Return whether the user's region writes 1,5, in which case Excel expects semicolons."""
    before = locale.setlocale(locale.LC_NUMERIC)
    with contextlib.suppress(locale.Error):
        locale.setlocale(locale.LC_NUMERIC, "")
    mark = locale.localeconv()["decimal_point"]
    locale.setlocale(locale.LC_NUMERIC, before)
    return mark == ","
