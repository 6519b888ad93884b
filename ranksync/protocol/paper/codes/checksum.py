"""The checksum of a run: the sum of its symbols, modulo the size of the alphabet.

If two runs differ by one symbol, their checksums differ by that symbol.
"""

from ranksync.arrays import Ints
from ranksync.wire.bits import BitReader, BitWriter


def write(message: BitWriter, run: Ints, size: int) -> None:
    message.bounded(int(run.sum()) % size, size)


def read_lost(message: BitReader, run: Ints, size: int) -> int:
    """The symbol that the peer's run has and `run` lacks."""
    return (message.bounded(size) - int(run.sum())) % size


def read_extra(message: BitReader, run: Ints, size: int) -> int:
    """The symbol that `run` has and the peer's run lacks."""
    return -read_lost(message, run, size) % size
