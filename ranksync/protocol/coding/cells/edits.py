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
_WORD, _WORD_END, _WORD_START = re.compile(rb"\w*"), re.compile(rb"\w{0,16}\Z"), re.compile(rb"\w{0,16}")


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
    """What turns `old` into `new`: replacing a word everywhere, or the whole changed span of words once."""
    head, tail = shared_ends(old, new)
    before, after = _WORD_END.search(old[max(head - 16, 0) : head]), _WORD_START.match(old, len(old) - tail)
    assert before and after
    start, kept = head - len(before[0]), max(tail - len(after[0]), 0)
    old_word, new_word = (_WORD.findall(text, start, start + _LONGEST + 1)[0] for text in (old, new))
    span = Replacement(old[start : len(old) - kept], new[start : len(new) - kept], False)
    found = Replacement(old_word, new_word, True), span
    return [each for each in found if len(each.find) + len(each.put) <= _LONGEST and each.apply(old) == new]
