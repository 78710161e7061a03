"""Errors for bad input."""

import difflib
from collections.abc import Iterable
from typing import Literal, TypeAlias

RejectionReason: TypeAlias = Literal["syntax", "missing", "invalid", "limit", "repeat", "internal"]


class InputError(ValueError):
    """A whole file or setting is unusable. The message says what is wrong and what to do."""


class SampleError(ValueError):
    """One sample is refused. `reason` is a metric label; `detail` is for people."""

    def __init__(
        self,
        reason: RejectionReason,
        detail: str,
        field: str | None = None,
        line: int | None = None,
    ) -> None:
        super().__init__(reason, detail, field, line)
        self.reason, self.detail, self.field, self.line = reason, detail, field, line

    def __str__(self) -> str:
        line = f"line {self.line}: " if self.line is not None else ""
        return line + (f"{self.field}: " if self.field else "") + self.detail


def did_you_mean_hint(name: str, known: Iterable[str]) -> str:
    """Return "; did you mean …?" with the nearest of `known`, or "" if none is near."""
    known, name = list(known), name.lower()
    nested = [other for other in known if other.endswith(f".{name}")]
    nearest = nested or difflib.get_close_matches(name, known, n=1, cutoff=0.5)
    return f"; did you mean {nearest[0]!r}?" if nearest else ""
