"""The interface of every log format: recognise a log by its first lines, then read it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from .. import limits
from ..errors import SampleError
from ..parsing.decode import SampleDecoder
from ..parsing.tables import TableHeader
from ..sample import Sample

SamplesOrErrors: TypeAlias = list[Sample | SampleError]
NumberedSamples: TypeAlias = Iterator[tuple[int, Sample | SampleError]]


@dataclass(frozen=True)
class LogContext:
    """What is known of a log besides its text."""

    source: str = ""  # the file's name
    manifests: Mapping[str, str] = field(default_factory=dict)  # paths, by content or `*`
    decoder: SampleDecoder = field(default_factory=SampleDecoder)
    on_progress: Callable[[float], None] = lambda _: None  # hears the share that is read


class FormatMatch(NamedTuple):
    """Where a format was recognised among a log's first lines, counted from 0."""

    place: int  # of the line that shows the format
    start: int = 0  # of the first line to feed it
    header: TableHeader | None = None  # what lies above one is a title


class LogFormat:
    """A reader of one format. Override `match_first_lines` and `feed`, and others as needed."""

    by_line = True  # if not, `read_text` gets the text as it comes
    needs_normalising = False  # whether its samples go through `LogNormaliser`

    def __init__(self, context: LogContext | None = None) -> None:
        self.context = context or LogContext()
        self.line = 0  # the number of the line being fed

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        """Return a match if a log's first lines are this format. `partial` starts the next."""
        raise NotImplementedError

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        """Prepare for a file of this format. `preview` holds the first lines that will be fed."""

    def feed(self, line: str) -> SamplesOrErrors:
        raise NotImplementedError

    def skip_old_line(self, line: str) -> None:
        """Take an old line of a followed log, which may name fields but must give no sample."""

    def flush_due_samples(self, quiet_s: float) -> SamplesOrErrors:
        """Return the samples that are complete now that no line has come for `quiet_s`."""
        return []

    def finish(self) -> SamplesOrErrors:
        return []

    def read(self, lines: list[str], first: int) -> NumberedSamples:
        for self.line, line in enumerate(lines, first):
            for item in self.feed(line) if len(line) <= limits.LINE_BYTES else [long_line_error()]:
                yield self.line, item

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        raise NotImplementedError


def long_line_error() -> SampleError:
    return SampleError("limit", f"longer than {limits.LINE_BYTES} bytes")
