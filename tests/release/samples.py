"""Rankings and edits of them. Each depends on its arguments alone."""

from collections.abc import Iterable
from functools import cache
from random import Random

_SYLLABLES = [(consonant + vowel).encode() for consonant in "bdfgklmnprstvz" for vowel in "aeiou"]
_ENDINGS = [b".com", b".com", b".org", b".net", b".co.uk"]


@cache
def _vocabulary() -> list[bytes]:
    random = Random(0)
    return [b"".join(random.choices(_SYLLABLES, k=random.randint(2, 3))) for _ in range(400)]


def names(count: int, seed: int = 0) -> list[bytes]:
    """Distinct items like domain names, in no order. The text model beats every compressor on them."""
    random, words, found = Random(seed), _vocabulary(), {}
    while len(found) < count:
        found[b"-".join(random.choices(words, k=3)) + random.choice(_ENDINGS)] = None
    return list(found)


def ids(count: int, seed: int = 0, size: int = 16) -> list[bytes]:
    """Random hexadecimal ids of `size` bytes, which are dear to send, so that keeping a copy pays."""
    random = Random(seed)
    return [random.randbytes(size).hex().encode() for _ in range(count)]


def decimal(numbers: Iterable[int]) -> list[bytes]:
    return [b"%d" % number for number in numbers]


def shuffled(items: Iterable[bytes], seed: int = 0) -> list[bytes]:
    items = list(items)
    Random(seed).shuffle(items)
    return items


def moved(items: list[bytes], count: int, seed: int = 0) -> list[bytes]:
    """With that many items each moved to a random place."""
    random, items = Random(seed), list(items)
    for _ in range(count):
        items.insert(random.randrange(len(items)), items.pop(random.randrange(len(items))))
    return items


def jittered(items: list[bytes], reach: float, seed: int = 0) -> list[bytes]:
    """With every item moved by about `reach` places."""
    random = Random(seed)
    places = [place + random.uniform(-reach, reach) for place in range(len(items))]
    return [item for _, item in sorted(zip(places, items, strict=True))]


def blocks_shuffled(items: list[bytes], size: int, seed: int = 0) -> list[bytes]:
    blocks = [items[start : start + size] for start in range(0, len(items), size)]
    Random(seed).shuffle(blocks)
    return [item for block in blocks for item in block]


def without(items: list[bytes], count: int, seed: int = 0) -> list[bytes]:
    gone = set(Random(seed).sample(range(len(items)), count))
    return [item for place, item in enumerate(items) if place not in gone]


def with_new(items: list[bytes], new: list[bytes], seed: int = 0) -> list[bytes]:
    """With each new item at a random place."""
    random, items = Random(seed), list(items)
    for item in new:
        items.insert(random.randrange(len(items) + 1), item)
    return items


def lines(rows: Iterable[bytes]) -> bytes:
    return b"".join(row + b"\n" for row in rows)


def table(items: list[bytes], ranks: Iterable[int], notes: Iterable[bytes], title: bytes = b"note") -> bytes:
    """A CSV file with ranks, values and a layout."""
    rows = (b"%d,%b,%b" % row for row in zip(ranks, items, notes, strict=True))
    return lines([b"rank,name," + title, *rows])
