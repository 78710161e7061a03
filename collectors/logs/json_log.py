"""Samples as JSON: one a line, or in arrays and pretty-printed."""

import re

from ..errors import SampleError
from ..parsing.json_values import JsonValueSplitter, is_multiline_json
from .log_format import FormatMatch, LogContext, LogFormat, NumberedSamples

# Not `ts` or `session`: a web server's log in JSON has those too.
_SAMPLE_KEY = re.compile(
    r'"(?:player|state|duration_s|stall_s|video|high|tiles|gofs|[\w.]{0,16}bitrate_kbps)"\s*:',
    re.IGNORECASE,
)
_UNRECOGNISED = (
    "not a sample in JSON, not a line of an access log or of a headset's log, "
    "and not under a CSV header with columns such as video.bitrate_kbps"
)


class JsonLinesLog(LogFormat):
    """Reads one JSON sample a line. It is also the fallback for a log of unknown format."""

    needs_normalising = True
    _recognised = False

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        for place, line in enumerate(map(str.strip, lines)):
            if line.startswith("{") and line.endswith("}") and _SAMPLE_KEY.search(line):
                return FormatMatch(place, place)
        return None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._recognised = True

    def read(self, lines: list[str], first: int) -> NumberedSamples:
        """Decode the lines together, since a call of `feed` for each would be slower."""
        samples = self.context.decoder.from_clean_lines(lines)
        return (
            self._decode_each_line(lines, first) if samples is None else enumerate(samples, first)
        )

    def _decode_each_line(self, lines: list[str], first: int) -> NumberedSamples:
        decode = self.context.decoder.from_json
        for number, line in enumerate(lines, first):
            if line and not line.isspace():
                try:
                    yield number, decode(line)
                except SampleError as error:
                    is_json = self._recognised or line.lstrip().startswith(("{", "["))
                    yield number, error if is_json else SampleError("syntax", _UNRECOGNISED)


class PrefixedJsonLinesLog(JsonLinesLog):
    """Reads JSON samples that follow a prefix, as syslog or a container's runtime writes them."""

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        return super().match_first_lines(list(map(strip_text_before_json, lines)), partial, context)

    def read(self, lines: list[str], first: int) -> NumberedSamples:
        return super().read(list(map(strip_text_before_json, lines)), first)


def strip_text_before_json(line: str) -> str:
    return line[max(line.find("{"), 0) :]


class MultilineJsonLog(LogFormat):
    by_line, needs_normalising = False, True

    @classmethod
    def match_first_lines(
        cls, lines: list[str], partial: str, context: LogContext
    ) -> FormatMatch | None:
        for place, pair in enumerate(zip(lines, [*lines[1:], partial], strict=False)):
            if is_multiline_json(*pair):
                return FormatMatch(place, place)
        # An array may be all on one line, and of any length.
        all_on_one = len(partial.strip()) > 1 and is_multiline_json(partial, "")
        return FormatMatch(len(lines), len(lines)) if all_on_one else None

    def prepare_from_preview(self, found: FormatMatch, preview: list[str]) -> None:
        self._values = JsonValueSplitter(self.line + 1)

    def skip_old_line(self, line: str) -> None:
        self._values.skip_text(line)

    def read_text(self, text: str, final: bool) -> NumberedSamples:
        for line, value in self._values.feed(text, final):
            try:
                yield line, self.context.decoder.from_json(value)
            except SampleError as error:
                yield line, error
