"""The gaps in a text whose other parts the reader has: by context mixing, or as a patch to those parts."""

import numpy as np

from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.protocol.coding import mixing
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.patch import read_patch, write_patch
from ranksync.protocol.coding.text_prices import mixing_budget
from ranksync.protocol.wire_constants import MOST_MIXING_WORK
from ranksync.wire.bits import BitReader, BitWriter


def expect_mixing() -> None:
    if not mixing.is_available():
        raise ProtocolError("the peer uses context mixing, which needs the C loops")


def write_gaps(out: BitWriter, parts: list[bytes], fills: list[bytes], codes: Codes) -> None:
    """One of the `fills` lies between each two `parts`. It must end its message."""
    work = mixing.gaps_work(fills)
    out.flag(is_mixed := codes is Codes.MIXING and work <= MOST_MIXING_WORK)
    if is_mixed:
        size = work + sum(map(len, parts))
        mixing.write_gaps(out, parts, fills, min(work + mixing_budget(size, work / 4), MOST_MIXING_WORK))
    else:
        write_numbers(out, np.array(list(map(len, fills)), np.int64))
        write_patch(out, b"".join(parts), b"".join(fills))


def read_gaps(message: BitReader, parts: list[bytes], limits: Limits) -> bytes:
    """The whole text."""
    if message.flag():
        expect_mixing()
        fills = mixing.read_gaps(message, parts, limits.text_bytes, MOST_MIXING_WORK)
    else:
        ends = np.cumsum(read_numbers(message, len(parts) - 1, 1 << 32)).tolist()
        content = read_patch(message, b"".join(parts), limits)
        fills = [content[start:end] for start, end in zip([0, *ends], ends, strict=False)]
    return b"".join(each for pair in zip(parts, [*fills, b""], strict=True) for each in pair)
