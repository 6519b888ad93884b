"""The whole ranking, compressed, and whether another strategy beats it.

It serves an empty copy, a copy that is no help, and as the last resort.
"""

import math
from dataclasses import dataclass
from typing import Protocol

from ranksync.limits import Limits
from ranksync.model.keys import index_of
from ranksync.model.ranking import Header, Ranking, once
from ranksync.protocol.coding.text import estimate_bits, read_strings, write_strings
from ranksync.protocol.parts import assemble, parts
from ranksync.wire.bits import BitReader, BitWriter


@once
def encode_items(ranking: Ranking) -> BitWriter:
    out = BitWriter()
    write_strings(out, ranking.items)
    return out


@once
def encode_columns(ranking: Ranking) -> BitWriter:
    out = BitWriter()
    for part in parts(ranking, Header.of(ranking)):
        part.column.write(out)
    return out


def write(out: BitWriter, ranking: Ranking) -> None:
    out.extend(encode_items(ranking))
    out.extend(encode_columns(ranking))


def read(message: BitReader, header: Header, limits: Limits) -> Ranking:
    items = read_strings(message, header.length, limits)
    columns = [part.column.read(message, part.length, limits) for part in parts(Ranking([]), header)]
    return assemble(items, columns, header)


_CLEARLY = 0.6  # a rival under this share of the estimate wins, though a small sample makes that run high
_PROBABLY = 0.92  # the same for the estimate from a larger sample
_SLOW_TO_COMPRESS = 1 << 19  # bits of output, from which compressing only to compare takes too long


@once
def estimated_items_bits(ranking: Ranking) -> float:
    return _with_repeats(estimate_bits(ranking.items), ranking)


@once
def _closer_estimate(ranking: Ranking) -> float:
    return _with_repeats(estimate_bits(ranking.items, sample_length=8192), ranking)


def _with_repeats(bits: float, ranking: Ranking) -> float:
    """Lower an estimate for repeated items: a sample misses them, but each costs a compressor a pointer."""
    n, repeats = len(ranking), index_of(ranking).repeats
    return min(bits, bits * (n - repeats) / n + repeats * (math.log2(n - repeats) + 3)) if repeats else bits


def beats_whole(bits: float, ranking: Ranking, *, clearly: bool = False) -> bool:
    """Whether that many bits are fewer than all the items take, compressed.

    Compressing a long ranking takes seconds, so it is done only if an estimate leaves the race close.
    With `clearly`, a close race on a long ranking counts as lost.
    """
    estimate = estimated_items_bits(ranking)
    if bits < _CLEARLY * estimate:
        return True
    if estimate > _SLOW_TO_COMPRESS and (clearly or bits > estimate):
        return False
    if estimate > 8 * _SLOW_TO_COMPRESS and bits < _PROBABLY * _closer_estimate(ranking):
        return True
    return bits < len(encode_items(ranking))


class Price(Protocol):
    """What it costs to send every item, or every row of a table: the figure that a search has to beat."""

    @property
    def length(self) -> int:
        """The number of items."""

    @property
    def bits(self) -> float:
        """An estimate."""

    def is_beaten_by(self, bits: float, *, clearly: bool = False) -> bool:
        """With `clearly`, a race too close to call from the estimate may count as lost."""


@dataclass(frozen=True)
class ItemsPrice:
    """The `Price` of a ranking's items."""

    ranking: Ranking

    @property
    def length(self) -> int:
        return len(self.ranking)

    @property
    def bits(self) -> float:
        return estimated_items_bits(self.ranking)

    def is_beaten_by(self, bits: float, *, clearly: bool = False) -> bool:
        return beats_whole(bits, self.ranking, clearly=clearly)
