"""The order of items that both ends hold, sent with no use of the receiver's old order.

That takes log n! bits, unless the ranking is mostly ties broken by name or id. Then, counted in sorted
order, it is a few long ascending runs, and far cheaper.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ranksync.arrays import Ints, inverse
from ranksync.model.strings import Strings
from ranksync.protocol.coding.permutations import permutation_bits, read_permutation, write_permutation
from ranksync.wire.bits import BitReader, BitWriter

_SORT_KEYS: tuple[Callable[[bytes], Any], ...] = (bytes, bytes.lower, lambda item: (len(item), item))
_LOWER, _BY_LENGTH = 1, 2
_RULES = 2 * len(_SORT_KEYS)  # each ascending, then descending
_AS_GIVEN = _RULES
_PROBES = 256  # pairs of neighbours that vote on the rule, which gives its share to within about 3%
_TELLING = 0.7  # a rule is tried if this share of the pairs obey it; half do by chance


class FullPermutation:
    """`order` lists numbers of shared items; item j is `items[shared[j]]`."""

    def __init__(self, order: Ints, items: Strings, shared: Ints) -> None:
        self._rule, self._order = _AS_GIVEN, order
        self.bits = permutation_bits(order)
        if (rule := _likely_rule(order, items, shared)) is not None:
            in_sorted = inverse(_sorted(items.take(shared), rule))[order]
            if (bits := permutation_bits(in_sorted)) < self.bits:
                self._rule, self._order, self.bits = rule, in_sorted, bits

    def write(self, out: BitWriter) -> None:
        out.bounded(self._rule, _RULES + 1)
        write_permutation(out, self._order)


def read_full_permutation(message: BitReader, items: Strings, shared: Ints) -> Ints:
    rule, order = message.bounded(_RULES + 1), read_permutation(message, len(shared))
    return order if rule == _AS_GIVEN else _sorted(items.take(shared), rule)[order]


def _likely_rule(order: Ints, items: Strings, shared: Ints) -> int | None:
    at = np.arange(0, len(order) - 1, len(order) // _PROBES + 1)
    pairs = list(zip(items.take(shared[order[at]]), items.take(shared[order[at + 1]]), strict=True))
    rises = [sum(key(first) <= key(second) for first, second in pairs) for key in _SORT_KEYS]
    votes = rises + [len(pairs) - count for count in rises]
    return votes.index(max(votes)) if max(votes) > _TELLING * len(pairs) else None


def _sorted(items: Strings, rule: int) -> Ints:
    """A stable sort by one of `_SORT_KEYS`."""
    descending, number = divmod(rule, len(_SORT_KEYS))
    texts = Strings(items.buffer.lower(), items.offsets) if number == _LOWER else items
    order = texts.argsort(bool(descending))
    if number != _BY_LENGTH:
        return order
    return order[np.argsort(items.lengths[order] * (-1 if descending else 1), kind="stable")]
