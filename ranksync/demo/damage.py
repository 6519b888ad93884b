"""The paper's kinds of damage, drawn uniformly at random, for the demo, the benchmarks and the tests.

The longer of the two lists is a permutation of 0..n-1. Deletions and insertions need 1 <= d <= n; a move
or a swap needs n >= 2 and ignores d.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from ranksync.arrays import Ints
from ranksync.demo import bounds
from ranksync.protocol.paper.alphabet import decimal
from ranksync.protocol.paper.codes.symbols import moved

Damage: TypeAlias = Callable[[Ints, int, Generator], Ints]


def delete_scattered(symbols: Ints, d: int, rng: Generator) -> Ints:
    return np.delete(symbols, rng.choice(len(symbols), d, replace=False))


def delete_block(symbols: Ints, d: int, rng: Generator) -> Ints:
    start = int(rng.integers(len(symbols) - d + 1))
    return np.delete(symbols, slice(start, start + d))


def move_one(symbols: Ints, d: int, rng: Generator) -> Ints:
    """Each of the (n - 1)**2 results is as likely: a swap of neighbours is drawn one way round only."""
    source, target = 0, 0
    while source - target in (0, 1):
        source, target = rng.integers(len(symbols), size=2).tolist()
    return moved(symbols, source, target)


def swap_two(symbols: Ints, d: int, rng: Generator) -> Ints:
    pair = rng.choice(len(symbols), 2, replace=False)
    swapped = symbols.copy()
    swapped[pair] = symbols[pair[::-1]]
    return swapped


@dataclass(frozen=True)
class Case:
    title: str
    protocol: str
    """One of `names.PAPER`."""
    damage: Damage
    bounds: Callable[[int, int], bounds.Bounds]
    """Of n and d."""
    inserts: bool = False
    """Whether the damaged list is the true ranking, so that the copy has items to spare."""
    needs_catalog: bool = False
    """Whether both ends must be given `catalog(n)`."""

    def symbols(self, n: int, d: int, rng: Generator) -> tuple[Ints, Ints]:
        """A true ranking and a copy of it."""
        whole = rng.permutation(n)
        damaged = self.damage(whole, d, rng)
        return (damaged, whole) if self.inserts else (whole, damaged)

    def make(self, n: int, d: int, rng: Generator) -> tuple[list[bytes], list[bytes]]:
        """A true ranking and a copy of it, written in decimal."""
        x, y = self.symbols(n, d, rng)
        return list(decimal(x)), list(decimal(y))

    def catalog(self, n: int) -> list[bytes] | None:
        """Twice as many items as the copy has, so that the transmitter cannot tell which those are."""
        return list(decimal(np.arange(2 * n))) if self.needs_catalog else None


CASES = (
    Case("deletions, identical throughput", "identical", delete_scattered, bounds.identical),
    Case("deletions, limited feedback", "limited-feedback", delete_scattered, bounds.limited_feedback),
    Case("block deletion", "block", delete_block, bounds.block),
    Case("translocation", "translocation", move_one, bounds.translocation),
    Case("translocation, roles swapped", "translocation-swapped", move_one, bounds.translocation_swapped),
    Case("transposition, one way", "transposition", swap_two, bounds.transposition),
    Case("insertions, as a set", "identical", delete_scattered, bounds.scattered_insertions, inserts=True),
    Case(
        "insertions, by anchors",
        "limited-feedback",
        delete_scattered,
        bounds.scattered_insertions,
        inserts=True,
        needs_catalog=True,
    ),
    Case("block insertion", "block", delete_block, bounds.block_insertion, inserts=True),
)
