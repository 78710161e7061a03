"""Text as people save it: any byte-order mark, UTF-16, a Windows code page, any line end."""

import codecs
import locale
import logging
import sys
from pathlib import Path

from ..errors import InputError

log = logging.getLogger(__name__)

# No file says which code page it is in. On Windows it is most likely the machine's own.
CODE_PAGE = locale.getencoding() if sys.platform == "win32" else "cp1252"

_MAX_FILE_BYTES = 64 * 1024 * 1024
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",  # begins as UTF-16's does, so it comes first
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BINARY_SIGNATURES = {
    b"PK\x03\x04": "a spreadsheet or a zip archive; save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; save it as CSV",
    b"\x1f\x8b": "compressed with gzip; unpack it",
    b"\x28\xb5\x2f\xfd": "compressed with zstd; unpack it",
    b"\xfd7zX": "compressed with xz; unpack it",
    b"BZh9": "compressed with bzip2; unpack it",
    b"{\\rt": "rich text; save it as plain text",
}
_SIGNATURE_BYTES = 4
_CONTINUATIONS = bytes(range(0x80, 0xC0))  # the later bytes of a UTF-8 character


def _decode_as_code_page(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)  # the handler is used for nothing else
    for end in (error.start + 1, error.start + 2):  # East Asian code pages take two bytes
        try:
            return error.object[error.start : end].decode(CODE_PAGE), end
        except UnicodeDecodeError:
            pass
    return "\ufffd", error.start + 1


codecs.register_error("vrqoe-code-page", _decode_as_code_page)


def detect_text_encoding(start: bytes) -> str:
    """Return the encoding of text that begins with these four bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [byte == 0 for byte in start[:_SIGNATURE_BYTES]]
    if zeros == [False, True, False, True]:
        return "utf-16-le"
    return "utf-16-be" if zeros == [True, False, True, False] else "utf-8"


class TextDecoder:
    """Turns bytes, however they are cut, into text whose lines end in a line feed."""

    def __init__(self, source: str = "") -> None:
        self._prefix = f"{source}: " if source else ""
        self._start, self._encoding = b"", ""
        self._decoder: codecs.IncrementalDecoder | None = None
        self._after_return = False
        self._line = 1

    def decode(self, data: bytes, final: bool = False) -> str:
        if self._decoder is not None:
            text = self._decode_with(self._decoder, data, final)
        else:
            data = self._start = self._start + data
            if len(data) < _SIGNATURE_BYTES and not final:
                return ""
            self._start, self._decoder = b"", self._choose_decoder(data)
            text = self._decode_with(self._decoder, data, final).lstrip("\ufeff")
        if text:
            continues_line_end = self._after_return and text[0] == "\n"
            self._after_return = text[-1] == "\r"
            text = _normalise_line_endings(text[continues_line_end:])
            self._line += text.count("\n")
        return text

    def decode_after_seek(self, data: bytes) -> str:
        """Decode bytes that follow a jump in the file, to an offset that four divides."""
        if self._decoder is not None:
            self._decoder.reset()
        return self.decode(data.lstrip(_CONTINUATIONS) if self._encoding == "utf-8" else data)

    def _choose_decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        for signature, what in _BINARY_SIGNATURES.items():
            if start.startswith(signature):
                raise InputError(f"{self._prefix}this is {what}")
        encoding = self._encoding = detect_text_encoding(start)
        return codecs.getincrementaldecoder(encoding)(
            "strict" if encoding == "utf-8" else "replace"
        )

    def _decode_with(self, decoder: codecs.IncrementalDecoder, data: bytes, final: bool) -> str:
        try:
            return decoder.decode(data, final)
        except UnicodeDecodeError as error:
            before = _normalise_line_endings(error.object[: error.start].decode())
            log.warning(
                "%sline %d is not UTF-8, and is read in the code page %s. "
                "If names look wrong, save the file as UTF-8",
                self._prefix,
                self._line + before.count("\n"),
                CODE_PAGE,
            )
            decoder.errors = "vrqoe-code-page"
            return decoder.decode(data, final)


def _normalise_line_endings(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_text(path: Path) -> str:
    """Return the whole text of a small file, such as a configuration or a catalogue."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r} cannot be the name of a file") from None
    if len(data) > _MAX_FILE_BYTES:
        raise InputError(f"{path}: over {_MAX_FILE_BYTES >> 20} MB; is it the right file?")
    return TextDecoder(str(path)).decode(data, final=True)
