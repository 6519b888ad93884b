"""General-purpose compressors, without their headers and checksums, and with a cap on what they inflate."""

import bz2
import lzma
import zlib
from collections.abc import Callable
from dataclasses import dataclass

import zstandard

from ranksync.errors import ProtocolError

_BZIP_HEADER = b"BZh9"
_LONGEST_WINDOW = 24  # bits; it bounds the memory that a peer's stream can claim
_TRIAL = 1 << 16  # bytes of a sample, which any of the compressors takes in milliseconds
_ZSTD_FORMAT = zstandard.FORMAT_ZSTD1_MAGICLESS


@dataclass(frozen=True)
class RawCompressor:
    compress: Callable[[bytes], bytes]
    _inflate: Callable[[bytes, int], bytes]

    def inflate(self, data: bytes, size: int) -> bytes:
        """Exactly `size` bytes. No more than that is ever produced."""
        try:
            text = self._inflate(data, size) if size else b""
        except (OSError, ValueError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
            raise ProtocolError(f"the peer sent text that does not decompress: {error}") from None
        if len(text) != size:
            raise ProtocolError("the peer sent less text than it announced")
        return text


def _xz_filters(size: int, alignment: int = 0) -> list[dict[str, int]]:
    window = min(max(size, 1 << 12), 1 << _LONGEST_WINDOW)
    return [{"id": lzma.FILTER_LZMA2, "preset": 6, "dict_size": window, "pb": alignment}]


def _xz(text: bytes) -> bytes:
    """Lines of one length do better if the coder heeds alignment. The stream itself says whether it does."""

    def compress(part: bytes, alignment: int) -> bytes:
        return lzma.compress(part, lzma.FORMAT_RAW, filters=_xz_filters(len(part), alignment))

    trials = {alignment: compress(text[:_TRIAL], alignment) for alignment in (0, 2)}
    best = min(trials, key=lambda alignment: len(trials[alignment]))
    return trials[best] if len(text) <= _TRIAL else compress(text, best)


def _zstd(level: int, **tuning: int) -> RawCompressor:
    def compress(text: bytes) -> bytes:
        options = zstandard.ZstdCompressionParameters.from_level(
            level, source_size=len(text), format=_ZSTD_FORMAT, write_content_size=False, **tuning
        )
        return zstandard.ZstdCompressor(compression_params=options).compress(text)

    def inflate(data: bytes, size: int) -> bytes:
        decoder = zstandard.ZstdDecompressor(max_window_size=1 << _LONGEST_WINDOW, format=_ZSTD_FORMAT)
        reader, parts = decoder.stream_reader(data), []
        while size and (part := reader.read(min(size, 1 << 22))):
            parts.append(part)
            size -= len(part)
        return b"".join(parts)

    return RawCompressor(compress, inflate)


STORED = RawCompressor(lambda text: text, lambda data, size: data)
DEFLATE = RawCompressor(
    lambda text: zlib.compress(text, 9, -15),
    lambda data, size: zlib.decompressobj(-15).decompress(data, size),
)
BZIP = RawCompressor(
    lambda text: bz2.compress(text)[len(_BZIP_HEADER) :],
    lambda data, size: bz2.BZ2Decompressor().decompress(_BZIP_HEADER + data, size),
)
XZ = RawCompressor(
    _xz,
    lambda data, size: lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=_xz_filters(size)).decompress(
        data, size
    ),
)
ZSTD_QUICK = _zstd(16, hash_log=14, chain_log=14, search_log=1, enable_ldm=1)
"""A careful parse of a shallow search. On random ids it matches level 19 in a twentieth of the time."""
ZSTD = _zstd(19)


def deflated_bits(data: bytes) -> float:
    """About what deflate makes of the data, from a sample of its middle."""
    middle = max(len(data) - _TRIAL, 0) // 2
    sample = data[middle : middle + _TRIAL]
    return 8 * len(zlib.compress(sample)) * len(data) / max(len(sample), 1)
