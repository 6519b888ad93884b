"""From items to the symbols 0..size-1 and back, by a numbering that both ends share.

Moves and swaps keep the set of items, so each end numbers its own. Deletions and insertions need a catalog
or the integers; the transmitter chooses, and says which outside the meter. With n the greater of the two
lengths, an integer's symbol is its value modulo n. That serves 0..n-1 and 1..n alike, so the end with the
shorter list need not know which it holds a part of.
"""

from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Ints, inverse
from ranksync.errors import Mismatch
from ranksync.model.strings import Strings
from ranksync.wire.link import Link, Steps

_LARGEST_CATALOG = 1 << 40


class _Numbering(IntEnum):
    FROM_ZERO = 0
    FROM_ONE = 1
    CATALOG = 2
    NONE = 3
    """The transmitter has no alphabet. Saying so lets the receiver tell its user why."""


class Spelling(NamedTuple):
    """A list of items as distinct symbols."""

    symbols: Ints
    size: int
    """The number of symbols in the alphabet."""
    to_items: Callable[[Ints], Strings]


def by_sorting(items: Strings) -> Spelling:
    """Each item's place among the items, sorted. Repeats are numbered in order of appearance."""
    order = items.argsort()
    return Spelling(inverse(order), len(items), lambda symbols: items.take(order[symbols]))


def announce(link: Link, items: Strings, n: int, catalog: Sequence[bytes] | None) -> Spelling | None:
    """Choose an alphabet of at least n symbols and tell the receiver; None if none fits."""
    message = link.speak()
    with link.unmetered():
        if catalog is not None and (spelling := _by_catalog(items, _entries(catalog))) and spelling.size >= n:
            message.bounded(_Numbering.CATALOG, len(_Numbering))
            message.exp_golomb(spelling.size - n)
            return spelling
        if spelling := _by_value(items, n, from_one=False):
            numbering = _Numbering.FROM_ONE if b"%d" % n in items else _Numbering.FROM_ZERO
            message.bounded(numbering, len(_Numbering))
            return spelling
        message.bounded(_Numbering.NONE, len(_Numbering))
        return None


def adopt(link: Link, copy: Strings, n: int, catalog: Sequence[bytes] | None) -> Steps[Spelling]:
    """Spell the copy in the alphabet that the transmitter announced."""
    message = yield from link.listen()
    with link.unmetered():
        kind = message.bounded(len(_Numbering))
        size = n + message.exp_golomb(_LARGEST_CATALOG) if kind == _Numbering.CATALOG else n

    integers = f"the integers 0..{n - 1} or 1..{n}"
    if kind == _Numbering.NONE:
        raise Mismatch(
            f"this protocol needs distinct items that are {integers}, or that are all in a catalog "
            "given to both ends; the server's are neither"
        )
    if kind != _Numbering.CATALOG:
        if spelling := _by_value(copy, n, from_one=kind == _Numbering.FROM_ONE):
            return spelling
        raise Mismatch(f"the copy repeats an item, or has one that is not among {integers}")

    if catalog is None:
        raise Mismatch("the server numbers its items by a catalog, and the client was given none")
    entries = _entries(catalog)
    if len(entries) != size:
        raise Mismatch(f"the server's catalog has {size:,} items, and the client's has {len(entries):,}")
    if spelling := _by_catalog(copy, entries):
        return spelling
    raise Mismatch("the copy repeats an item, or has one that is not in the catalog")


def _entries(catalog: Sequence[bytes]) -> Strings:
    """A catalog is a set: its order and repeats mean nothing."""
    return Strings.of(sorted(dict.fromkeys(catalog)))


def _by_catalog(items: Strings, entries: Strings) -> Spelling | None:
    numbers = dict(zip(entries, range(len(entries)), strict=True))
    try:
        symbols = np.fromiter(map(numbers.__getitem__, items), np.int64, len(items))
    except KeyError:
        return None
    return _if_distinct(Spelling(symbols, len(entries), entries.take))


def _by_value(items: Strings, n: int, *, from_one: bool) -> Spelling | None:
    """`from_one` says whether symbol 0 is written back as n or as 0."""
    try:
        values = np.fromiter(map(int, items), np.int64, len(items))
    except (ValueError, OverflowError):
        return None
    if ((values < 0) | (values > n)).any() or decimal(values) != items:  # int() also reads "07" and " 7"
        return None
    first = n if from_one else 0
    return _if_distinct(Spelling(values % n, n, lambda symbols: decimal(np.where(symbols, symbols, first))))


def decimal(values: Ints) -> Strings:
    return Strings.of(map(b"%d".__mod__, values.tolist()))


def _if_distinct(spelling: Spelling) -> Spelling | None:
    return spelling if np.bincount(spelling.symbols).max(initial=0) <= 1 else None
