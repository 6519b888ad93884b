"""A Zstandard frame with the old version as its prefix: what `zstd --patch-from` writes, less its magic.

It needs no C loops of ours and takes little time, so it is the floor under every other delta.
"""

import sys

from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.wire.bits import BitReader, BitWriter

# `zstandard` can only load the old version as a dictionary, in which long matches are not looked for.
if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

BEST_LEVEL_BYTES = 1 << 20
"""Level 19 takes up to a second for two files of this size. Larger ones get level 3, with long matches."""

LEAST_BLOCK_BITS, BLOCK_BYTES = 32, 1 << 17
"""A frame takes at least so many bits for each so many bytes of content: a block's header, and one byte."""

_MAGIC = b"\x28\xb5\x2f\xfd"
_WINDOW_BITS = (10, 30)  # the least that the format has, and the most that a 32-bit reader takes
_SHORTEST_PREFIX = 8  # bytes; the library takes no shorter one


def write_patch(out: BitWriter, old: bytes, new: bytes) -> None:
    """It must end its message."""
    is_large, option = max(len(old), len(new)) > BEST_LEVEL_BYTES, zstd.CompressionParameter
    options: dict[int, int] = {
        option.compression_level: 3 if is_large else 19,
        option.window_log: min(max((len(old) + len(new)).bit_length(), _WINDOW_BITS[0]), _WINDOW_BITS[1]),
        option.enable_long_distance_matching: is_large,
    }
    out.raw(zstd.compress(new, options=options, zstd_dict=_prefix(old)).removeprefix(_MAGIC))


def read_patch(message: BitReader, old: bytes, limits: Limits) -> bytes:
    frame = _MAGIC + message.raw(message.remaining // 8)
    try:
        if (size := zstd.get_frame_info(frame).decompressed_size) is None:
            raise ProtocolError("the peer sent a patch that does not say its size")
        limits.check_text_bytes(size)
        decoder = zstd.ZstdDecompressor(
            _prefix(old), {zstd.DecompressionParameter.window_log_max: _WINDOW_BITS[1]}
        )
        new = decoder.decompress(frame, size + 1)
    except zstd.ZstdError as error:
        raise ProtocolError(f"the peer sent a patch that does not apply: {error}") from None
    if not decoder.eof or decoder.unused_data:
        raise ProtocolError("the peer sent a patch of another length than it announced")
    return new


def _prefix(old: bytes) -> tuple[zstd.ZstdDict, int] | None:
    return zstd.ZstdDict(old, is_raw=True).as_prefix if len(old) >= _SHORTEST_PREFIX else None
