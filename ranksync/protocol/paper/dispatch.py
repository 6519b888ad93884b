"""From a protocol's name and two lists of items to the coroutine that fits them.

The choice rests on the name, the two lengths and the size of the alphabet, which both ends know.
"""

from collections.abc import Sequence
from typing import Protocol

from ranksync.arrays import Ints
from ranksync.errors import Mismatch
from ranksync.model.strings import Strings
from ranksync.protocol.paper import alphabet
from ranksync.protocol.paper.deletions import block, identical, limited_feedback
from ranksync.protocol.paper.insertions import insertion_anchors, insertion_block, insertion_set
from ranksync.protocol.paper.reorderings import translocation, translocation_swapped, transposition
from ranksync.wire.link import Link, Steps

MAX_SCATTERED = 10_000
"""The most scattered deletions or insertions. Ranking a set this large, of a million, takes seconds; the
time grows with the square of d. It also caps the rounds that a search by anchors can take."""
MAX_BLOCK = 100_000
"""The longest block. Unpacking the order of this many takes seconds, and the time grows with the square."""


class _Reordering(Protocol):
    def transmitter(self, link: Link, x: Ints) -> Steps[None]: ...
    def receiver(self, link: Link, y: Ints) -> Steps[Ints]: ...


class _Resizing(Protocol):
    def transmitter(self, link: Link, x: Ints, d: int, size: int) -> Steps[None]: ...
    def receiver(self, link: Link, y: Ints, d: int, size: int) -> Steps[Ints]: ...


_REORDERINGS: dict[str, _Reordering] = {
    "translocation": translocation,
    "translocation-swapped": translocation_swapped,
    "transposition": transposition,
}
_MAX_D = {"identical": MAX_SCATTERED, "limited-feedback": MAX_SCATTERED, "block": MAX_BLOCK}


def transmitter(
    link: Link, name: str, items: Strings, copy_length: int, catalog: Sequence[bytes] | None
) -> Steps[None]:
    """Send `items` to a receiver whose copy has `copy_length` items, by the protocol called `name`."""
    try:
        d = _checked_difference(name, len(items), copy_length)
    except Mismatch:
        return  # the receiver finds the same from the lengths, and can tell its user why
    if name in _REORDERINGS:
        yield from _REORDERINGS[name].transmitter(link, alphabet.by_sorting(items).symbols)
    elif d and (spelling := alphabet.announce(link, items, max(len(items), copy_length), catalog)):
        protocol = _resizing(name, len(items), copy_length, spelling.size)
        yield from protocol.transmitter(link, spelling.symbols, d, spelling.size)


def receiver(
    link: Link, name: str, copy: Strings, length: int, catalog: Sequence[bytes] | None
) -> Steps[Strings]:
    """The transmitter's `length` items, if `copy` is damaged as the protocol called `name` assumes.

    If it is not, this raises `Mismatch` or returns a wrong list.
    """
    d = _checked_difference(name, length, len(copy))
    if name in _REORDERINGS:
        spelling = alphabet.by_sorting(copy)
        return spelling.to_items((yield from _REORDERINGS[name].receiver(link, spelling.symbols)))
    if not d:
        return copy
    spelling = yield from alphabet.adopt(link, copy, max(length, len(copy)), catalog)
    protocol = _resizing(name, length, len(copy), spelling.size)
    return spelling.to_items((yield from protocol.receiver(link, spelling.symbols, d, spelling.size)))


def _checked_difference(name: str, length: int, copy_length: int) -> int:
    d = abs(length - copy_length)
    lengths = f"the ranking has {length:,} items and the copy has {copy_length:,}"
    if name in _REORDERINGS:
        if d:
            raise Mismatch(f"{lengths}; the {name} protocol needs the same items at both ends")
    elif d > _MAX_D[name]:
        raise Mismatch(f"{lengths}; the {name} protocol mends a difference of at most {_MAX_D[name]:,}")
    return d


def _resizing(name: str, length: int, copy_length: int, size: int) -> _Resizing:
    deletions = copy_length < length
    if name == "block":
        return block if deletions else insertion_block
    # The end with the shorter list knows the symbols in question only if the longer is the whole alphabet.
    known = size == max(length, copy_length)
    if deletions:
        return identical if known and name == "identical" else limited_feedback
    return insertion_set if known else insertion_anchors
