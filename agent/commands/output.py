"""How the offline tools print: a table for people, or JSON for programs."""

import argparse
import contextlib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from vrqoe.collectors.errors import InputError

from .. import files
from ..logs import escape_unprintable

_UNKNOWN = "-"
_NUMBER = re.compile(r"[-+]?[\d.,:]*\d(e[-+]?\d+)?%?|-")
_BY_SUFFIX = {
    ".txt": "table",
    ".jsonl": "jsonl",
    ".ndjson": "jsonl",
    ".csv": "csv",
    ".parquet": "parquet",
    ".pq": "parquet",
}


def add_output_format_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--output", choices=("table", "json"), default="table", help="default: table"
    )


def add_output_file_flags(parser: argparse.ArgumentParser, *formats: str) -> None:
    """Add --output, --out and --html, which `output_destination` reads."""

    def refuse_file_name_as_format(text: str) -> str:
        if "." in text:
            raise argparse.ArgumentTypeError(f"this is the format; for a file, give --out {text}")
        return text

    add = parser.add_argument
    add(
        "--output",
        type=refuse_file_name_as_format,
        choices=formats,
        help="default: table, or as --out is named",
    )
    add("--out", type=Path, metavar="FILE", help="write to this file, in place of printing")
    add("--html", type=Path, metavar="FILE", help="also write a report to browse")
    parser.set_defaults(formats=formats)


def output_destination(arguments: argparse.Namespace) -> tuple[str, Path | None]:
    """Return the output format, and the file to write or None for standard output."""
    output, path, formats = arguments.output, arguments.out, arguments.formats
    if path is None or str(path) == "-":
        return output or "table", None
    if str(path) in formats and not output:  # `--out csv` is short for `--output csv`
        return str(path), None
    output = output or _BY_SUFFIX.get(path.suffix.lower())
    if not output or output not in formats:
        known = ", ".join(suffix for suffix, name in _BY_SUFFIX.items() if name in formats)
        raise InputError(f"{path}: end the name in one of {known}; or give --output, or --html")
    return output, path


@contextlib.contextmanager
def redirect_to_file(path: Path | None) -> Iterator[None]:
    """Replace the file with what the block prints, as UTF-8, unless the block raises."""
    if path is None:
        yield
        return
    with files.open_for_atomic_write(path) as file:
        text = io.TextIOWrapper(file, "utf-8", "backslashreplace", write_through=True)
        try:
            with contextlib.redirect_stdout(text):
                yield
        finally:
            text.detach()


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Columns of numbers go to the right. A float gets three decimals; None is a dash."""
    body = [[_format_table_cell(value) for value in row] for row in rows]
    columns = []
    for title, *cells in zip(map(escape_unprintable, header), *body, strict=True):
        width = max(map(len, (title, *cells)))
        align = str.rjust if all(_NUMBER.fullmatch(cell) for cell in cells if cell) else str.ljust
        columns.append([align(cell, width) for cell in (title, *cells)])
    for line in zip(*columns, strict=True):
        print("  ".join(line).rstrip())


def print_json(document: Any) -> None:
    """Print strict JSON, in which a number that is not finite is null. Structs are welcome."""
    import json

    import msgspec

    plain = json.loads(msgspec.json.encode(document, enc_hook=lambda value: value.tolist()))
    print(json.dumps(plain, indent=2))  # escapes non-ASCII, so any console's encoding will do


def _format_table_cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3f}" if value == value else _UNKNOWN  # NaN differs from itself
    return _UNKNOWN if value is None else escape_unprintable(str(value))
