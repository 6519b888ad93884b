"""Restoring the one symbol that a run has lost: its checksum names it, and a VT syndrome places it."""

from typing import NamedTuple

from ranksync.arrays import Ints
from ranksync.protocol.coding import vt
from ranksync.protocol.paper.codes import checksum
from ranksync.wire.bits import BitReader, BitWriter


class Repair(NamedTuple):
    slot: int
    symbol: int


def write(message: BitWriter, run: Ints, size: int) -> None:
    checksum.write(message, run, size)
    vt.write(message, run)


def read(message: BitReader, run: Ints, size: int) -> Repair:
    """The insertion that makes `run` the same as the peer's."""
    symbol = checksum.read_lost(message, run, size)
    return Repair(vt.slot(run, symbol, vt.read(message, len(run) + 1)), symbol)
