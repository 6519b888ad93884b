"""Runs the protocols in memory, on symbols or on items."""

from typing import NamedTuple

import numpy as np

from ranksync.model.strings import Strings
from ranksync.protocol import paper
from ranksync.protocol.paper.deletions import block, identical, limited_feedback
from ranksync.protocol.paper.insertions import insertion_anchors, insertion_block, insertion_set
from ranksync.protocol.paper.reorderings import translocation, translocation_swapped, transposition
from ranksync.wire.memory import run

REORDERINGS = (translocation, translocation_swapped, transposition)


class Variant(NamedTuple):
    """A protocol, the damage that it mends, and how many symbols its alphabet has beyond the longer list."""

    module: object
    damage: str
    inserts: bool = False
    spare: int = 0

    def __str__(self):
        return self.module.__name__.rpartition(".")[2] + ("-larger-alphabet" if self.spare else "")

    def pair(self, whole, damaged):
        """The true ranking and the copy."""
        return (damaged, whole) if self.inserts else (whole, damaged)


VARIANTS = [
    Variant(identical, "scattered"),
    Variant(limited_feedback, "scattered"),
    Variant(block, "block"),
    Variant(block, "block", spare=3),
    Variant(translocation, "move"),
    Variant(translocation_swapped, "move"),
    Variant(transposition, "swap"),
    Variant(insertion_set, "scattered", inserts=True),
    Variant(insertion_anchors, "scattered", inserts=True),
    Variant(insertion_block, "block", inserts=True),
]


def ends(module, x, y, spare=0):
    """The transmitter and the receiver, each waiting for its link."""
    x, y = np.array(x, np.int64), np.array(y, np.int64)
    known = () if module in REORDERINGS else (abs(len(x) - len(y)), max(len(x), len(y)) + spare)
    return lambda link: module.transmitter(link, x, *known), lambda link: module.receiver(link, y, *known)


def sync_symbols(module, x, y, spare=0, **options):
    """The receiver's result as a list, and the meter."""
    result, meter = run(*ends(module, x, y, spare), **options)
    return result.tolist(), meter


def sync_items(name, items, copy, catalogs=(None, None), **options):
    """The receiver's result and the meter. `catalogs` are the transmitter's and the receiver's."""
    return run(
        lambda link: paper.transmitter(link, name, Strings.of(items), len(copy), catalogs[0]),
        lambda link: paper.receiver(link, name, Strings.of(copy), len(items), catalogs[1]),
        **options,
    )


def lines(values):
    return [str(value).encode() for value in values]
