"""codes.md, "Strings"."""

import bz2
import lzma
import zlib

import zstandard

from .bits import RejectedError, require
from .text_model import modelled_text

STORED, DEFLATE, BZIP2, LZMA2 = 0, 1, 3, 4


def strings(bits, count, known):
    escaped = bits.flag()
    size = bits.natural(2**62) + count - 1
    if bits.flag():
        require(1 <= size <= 600_000, "the text model does not take that size")
        text = modelled_text(bits, size, known)
    elif (compressor := bits.choice(6)) == STORED:
        text = bits.raw(size)
    else:
        try:
            text = _expand(compressor, bits.raw(bits.natural(size)), size)[:size]
        except (OSError, zlib.error, lzma.LZMAError, zstandard.ZstdError) as error:
            raise RejectedError("a text does not expand") from error
    found = text.split(b"\n")
    require(len(text) == size and len(found) == count, "a text is not as announced")
    if escaped:
        return [each.replace(b"\\n", b"\n").replace(b"\\b", b"\\") for each in found]
    return found


def _expand(compressor, data, size):
    if compressor == DEFLATE:
        return zlib.decompressobj(-15).decompress(data)
    if compressor == BZIP2:
        return bz2.BZ2Decompressor().decompress(b"BZh9" + data)
    if compressor == LZMA2:
        options = {"id": lzma.FILTER_LZMA2, "dict_size": min(max(size, 2**12), 2**24)}
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[options]).decompress(data)
    frame = zstandard.FRAME_HEADER + data
    return zstandard.ZstdDecompressor(max_window_size=2**24).decompressobj().decompress(frame)
