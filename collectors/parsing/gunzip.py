"""Unpack a stream if it is gzip. The `gzip` module cannot be fed, and would wait on a pipe."""

import zlib
from collections.abc import Iterator

from ..errors import SampleError

_SIGNATURE = b"\x1f\x8b"
_WITH_GZIP_HEADER = 16 + zlib.MAX_WBITS
_PIECE_BYTES = 64 * 1024  # however well it was compressed


class GzipDecompressor:
    def __init__(self) -> None:
        self.is_cut_short = False  # whether the file would be truncated if it ended here
        self._start = b""
        self._packed: bool | None = None
        self._damaged = False
        self._member = zlib.decompressobj(_WITH_GZIP_HEADER)

    def feed(self, data: bytes) -> Iterator[bytes]:
        if self._packed is None:
            data, self._start = self._start + data, b""
            if _SIGNATURE.startswith(data):
                self._start = data
                return
            self._packed = data.startswith(_SIGNATURE)
        if not self._packed:
            yield data
        elif not self._damaged:
            try:
                yield from self._decompress(data)
            except zlib.error:
                self._damaged, self.is_cut_short = True, False
                raise SampleError("syntax", "the compressed file is damaged from here") from None

    def undecided_bytes(self) -> bytes:
        """Return the first bytes of a stream that was too short to be recognised."""
        return self._start

    def _decompress(self, data: bytes) -> Iterator[bytes]:
        piece = b""
        while data or piece:
            if self._member.eof:  # another may follow, as after `cat a.gz b.gz`
                if not (data := data.lstrip(b"\0")):
                    return
                self._member = zlib.decompressobj(_WITH_GZIP_HEADER)
            piece = self._member.decompress(data, _PIECE_BYTES)
            self.is_cut_short = not self._member.eof
            data = self._member.unused_data if self._member.eof else self._member.unconsumed_tail
            yield piece
