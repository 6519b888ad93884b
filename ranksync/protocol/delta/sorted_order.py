"""The order of rows, sent after the column by which they are sorted, so that only its ties are left."""

from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags, Ints, inverse
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Field, expect_numbers
from ranksync.model.table.table import has_payload
from ranksync.protocol.coding.permutations import log_factorial, read_within_groups, write_within_groups
from ranksync.protocol.delta.order import read_order, write_order
from ranksync.wire.bits import BitReader, BitWriter

_PROBES = 256  # pairs of tied rows whose keys are compared
_TELLING = 0.9  # of those pairs that must be in the order of their keys


class Ties(IntEnum):
    AS_BEFORE = 0
    BY_KEY = 1
    BY_KEY_DESCENDING = 2
    ANYHOW = 3
    """Each tie's order is sent in full. Under the others, what the rule gets wrong is sent as moves."""


class SortedRows:
    """The new cells of the sort field, in the rows' old order. Row i has the key `keys[origins[i]]`."""

    def __init__(self, field: Field, descending: bool, keys: Strings, origins: Ints) -> None:
        forms, numbers = field.forms, expect_numbers(field.payloads)
        # A row with no number, such as a header or a footer, keeps to the row above.
        latest = np.maximum.accumulate(np.where(has_payload(forms), np.arange(len(numbers)), -1))
        values = np.append(-numbers if descending else numbers, np.iinfo(np.int64).min)[latest]
        self._stable, self._keys, self._origins = np.argsort(values, kind="stable"), keys, origins
        is_first = np.append(True, np.diff(values[self._stable]) != 0) | ~has_payload(forms)[self._stable]
        self._groups = np.cumsum(is_first) - 1
        """For each place in the sorted order, the number of its group of tied rows."""

    @property
    def is_tied(self) -> Flags:
        """For each row, in the old order."""
        is_tied: Flags = np.bincount(self._groups)[self._groups[inverse(self._stable)]] > 1
        return is_tied

    def write(self, out: BitWriter, order: Ints) -> None:
        """`order` lists the rows in their new order."""
        places, sizes = inverse(self._stable)[order], np.bincount(self._groups)
        rule = self.likeliest_rule(order)
        guess, best = self.sorted(rule), BitWriter.choice(rule, len(Ties))
        write_order(best, inverse(guess)[order], self._keys, self._origins[guess])
        is_sorted = np.array_equal(self._groups[places], self._groups)
        if is_sorted and sum(map(log_factorial, sizes[sizes > 1].tolist())) + 32 < len(best):
            write_within_groups(best := BitWriter.choice(Ties.ANYHOW, len(Ties)), places, sizes)
        out.extend(best)

    def read(self, message: BitReader) -> Ints:
        rule = Ties(message.bounded(len(Ties)))
        if rule is Ties.ANYHOW:
            return self._stable[read_within_groups(message, np.bincount(self._groups))]
        guess = self.sorted(rule)
        return guess[read_order(message, self._keys, self._origins[guess])]

    def likeliest_rule(self, order: Ints) -> Ties:
        tied = np.flatnonzero(np.diff(self._groups[inverse(self._stable)[order]]) == 0)
        tied = tied[:: len(tied) // _PROBES + 1]
        pairs = zip(*(self._keys.take(self._origins[order[at]]) for at in (tied, tied + 1)), strict=True)
        rises = sum(first < second for first, second in pairs)
        if max(rises, len(tied) - rises) <= _TELLING * len(tied):
            return Ties.AS_BEFORE
        return Ties.BY_KEY if 2 * rises > len(tied) else Ties.BY_KEY_DESCENDING

    def sorted(self, rule: Ties) -> Ints:
        if rule is Ties.AS_BEFORE:
            return self._stable
        tied = np.flatnonzero(np.bincount(self._groups)[self._groups] > 1)
        keys = self._keys.take(self._origins[self._stable[tied]])
        places = tied[keys.argsort(descending=rule is Ties.BY_KEY_DESCENDING)]
        order = self._stable.copy()
        order[tied] = self._stable[places[np.argsort(self._groups[places], kind="stable")]]
        return order
