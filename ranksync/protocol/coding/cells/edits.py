"""A changed text as an edit of its old self: what they start and end with stays, and the middle is new.

The same edit often recurs down a column, as when every link gets another size or host. A `Replacement`
learnt from one cell then gives the others.
"""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

_LEARNT_FROM = 64  # pairs of cells
_LONGEST = 200  # bytes that a replacement finds or puts
_CONTEXTS = ((0, 0), (0, 2), (2, 0), (3, 3), (8, 8))  # bytes on either side that may make a match unique
_WORD_END, _WORD_START = re.compile(rb"\w{0,16}\Z"), re.compile(rb"\w{0,16}")


class Replacement(NamedTuple):
    """Replaces the first occurrence of `find` by `put`, or every occurrence."""

    find: bytes
    put: bytes
    everywhere: bool

    def apply(self, text: bytes) -> bytes:
        return text.replace(self.find, self.put, -1 if self.everywhere and self.find else 1)


def shared_ends(old: bytes, new: bytes) -> tuple[int, int]:
    """How many bytes the two start with alike, and how many of the rest they end with alike."""
    length = min(len(old), len(new))
    head = length - ((int.from_bytes(old[:length]) ^ int.from_bytes(new[:length])).bit_length() + 7) // 8
    rest = length - head
    ends = int.from_bytes(old[len(old) - rest :], "little") ^ int.from_bytes(new[len(new) - rest :], "little")
    return head, rest - (ends.bit_length() + 7) // 8


def likeliest_replacement(pairs: Sequence[tuple[bytes, bytes]]) -> Replacement | None:
    """The replacement that turns the most old texts into their new ones, if any does so for two."""
    pairs = pairs[:: len(pairs) // _LEARNT_FROM + 1]
    offers = Counter(each for old, new in pairs for each in _replacements(old, new))

    def merit(each: Replacement) -> tuple[int, int]:
        return sum(each.apply(old) == new for old, new in pairs), offers[each]

    best = max((each for each, _ in offers.most_common(8)), key=merit, default=None)
    return best if best and merit(best)[0] >= 2 else None


def _replacements(old: bytes, new: bytes) -> list[Replacement]:
    """Replacements that turn `old` into `new`. Whole words come first, as they seldom match by chance."""
    head, tail = shared_ends(old, new)
    before, after = _WORD_END.search(old[max(head - 16, 0) : head]), _WORD_START.match(old, len(old) - tail)
    assert before and after
    found = []
    for left, right in ((len(before[0]), len(after[0])), *_CONTEXTS):
        start, kept = max(head - left, 0), max(tail - right, 0)
        found.append(Replacement(old[start : len(old) - kept], new[start : len(new) - kept], False))
    start = head - len(before[0])
    words = [re.compile(rb"\w*+").match(text, start) for text in (old, new)]
    if words[0] and words[1]:
        found.insert(0, Replacement(words[0][0], words[1][0], True))
    fitting = (
        each for each in found if len(each.find) + len(each.put) <= _LONGEST and each.apply(old) == new
    )
    return list(dict.fromkeys(fitting))
