"""Parsers for the values of the offline tools' flags."""

import argparse
import re
from collections.abc import Callable


def integer_flag_type(lowest: int, highest: int) -> Callable[[str], int]:
    def parse_bounded_integer(text: str) -> int:
        if not text.strip().isdecimal() or not lowest <= int(text) <= highest:
            raise argparse.ArgumentTypeError(f"expected a whole number from {lowest} to {highest}")
        return int(text)

    return parse_bounded_integer


def number_flag_type(lowest: float, highest: float) -> Callable[[str], float]:
    def parse_bounded_number(text: str) -> float:
        if not re.fullmatch(r"\d+\.?\d*", text.strip()) or not lowest <= float(text) <= highest:
            raise argparse.ArgumentTypeError(f"expected a plain number from {lowest} to {highest}")
        return float(text)

    return parse_bounded_number


kbps = number_flag_type(0.001, 100_000_000)


def parse_dimensions(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"([1-9]\d{0,4}) ?[xX×] ?([1-9]\d{0,4})", text.strip())
    if match is None:
        raise argparse.ArgumentTypeError("expected two whole numbers joined by x, such as 8x4")
    return int(match[1]), int(match[2])


def add_frame_step_flag(parser: argparse.ArgumentParser, default: int) -> None:
    text = f"measure one frame in N ({default})"
    parser.add_argument(
        "--every", type=integer_flag_type(1, 10**6), default=default, metavar="N", help=text
    )
