"""Split a request or message into the JSON texts of its samples."""

import codecs
from collections.abc import Iterator

import msgspec

from .json_values import JsonValueSplitter, is_multiline_json
from .text import detect_text_encoding

_PIECE_SIZE = 16 * 1024

_split_array = msgspec.json.Decoder(list[msgspec.Raw]).decode
_decode_one_value = msgspec.json.Decoder(msgspec.Raw).decode


def split_payload_into_samples(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each sample with its line, or in an array with its place, counted from 1."""
    if not data.startswith(b'{"'):
        if (encoding := detect_text_encoding(data)) != "utf-8":
            data = data.decode(encoding, errors="replace").encode()
        data = data.removeprefix(codecs.BOM_UTF8)
    is_array = data.lstrip().startswith(b"[")
    try:
        if is_array:
            return enumerate(map(bytes, _split_array(data)), 1)
        return iter([(1, bytes(_decode_one_value(data)))])
    except (msgspec.DecodeError, RecursionError):
        pass
    if is_array and (elements := data.strip(b"[], \t\r\n")):
        return enumerate((value for _, value in _split_json_values(elements)), 1)
    first, _, rest = data.lstrip()[:_PIECE_SIZE].decode(errors="replace").partition("\n")
    if is_multiline_json(first, rest) and not is_array:
        return _split_json_values(data)
    return ((number, line) for number, line in enumerate(data.splitlines(), 1) if line.strip())


def _split_json_values(data: bytes) -> Iterator[tuple[int, bytes]]:
    text, values = data.decode(errors="surrogateescape"), JsonValueSplitter()
    for at in range(0, len(text), _PIECE_SIZE):
        end = at + _PIECE_SIZE
        for line, value in values.feed(text[at:end], final=end >= len(text)):
            yield line, value.encode(errors="surrogateescape")
