"""What an exchange of cells has learnt of two versions, put to use for the guard and the report.

Those speak of records, which a format finds, while the exchange speaks of the rows of a table. As a rule the
two are the same but for a few rows at the top and the bottom, such as a header or a closing bracket. Then the
exchange's pairs of rows are pairs of records, and a row that kept its cells kept its item and its value. So
only an excerpt of the old version has to be parsed: its ends, and the rows that changed or went.

None of this is assumed. It is checked on every record at hand, and where it fails the answer is None.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Flags, Ints, mask_of
from ranksync.limits import Limits
from ranksync.model.keys import Index, hash_strings
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, cell_keys
from ranksync.model.table.table import Lineage

_END_ROWS = 1100  # a format guesses its shape from the first thousand records, below any header
_MOST_OTHER_ROWS = 100  # that are no records; each is one more alignment to try
_MOST_CHANGED = 0.25  # of the rows; beyond that, joining an excerpt takes as long as parsing all would
_GLANCE = 64  # pairs that are compared first, which rules out most wrong alignments


class _Excerpt(NamedTuple):
    rows: Ints
    data: bytes
    ranks: tuple[Ints, Ints] | None
    """The old and the new numbers of a field that changed in most rows, as ranks do when one row climbs.
    A row whose only change is there is not in the excerpt."""


@dataclass(frozen=True, eq=False)
class RowChanges:
    """It holds neither table, since a report may be kept for long."""

    _partners: Ints
    """For each old row its new row, or `MISSING`."""
    _new_rows: int
    _excerpt: _Excerpt | None

    @classmethod
    def of(cls, lineage: Lineage, limits: Limits, *, with_excerpt: bool) -> RowChanges:
        partners = _reversed(lineage.sources, len(lineage.old))
        return cls(partners, len(lineage.new), _excerpt(lineage, partners, limits) if with_excerpt else None)

    def sources(self, old: Ranking, new: Ranking) -> Ints | None:
        """For each new record its place among the old ones, as matching their items would find it."""
        if (head := next(self._heads(old, np.arange(len(self._partners)), new), None)) is None:
            return None
        partners = self._record_partners(head, len(new))
        # Equal items are paired in the order of their appearance, which the rows' keys know nothing of.
        gone = old.items.take(np.flatnonzero(partners == MISSING))
        if Index.of_keys(np.append(hash_strings(new.items), hash_strings(gone))).repeats:
            return None
        return _reversed(partners, len(new))

    def recall(self, new: Ranking, parse: Callable[[bytes], Ranking]) -> Ranking | None:
        """The old version's records, from the new version's and the excerpt."""
        if (excerpt := self._excerpt) is None:
            return None
        parsed = parse(excerpt.data)
        heads = list(self._heads(parsed, excerpt.rows, new))
        if len(heads) != 1 or (parsed.values is None) != (new.values is None):
            return None
        head = heads[0]
        at, origins = excerpt.rows[head : head + len(parsed)] - head, self._record_partners(head, len(new))
        origins[at] = MISSING
        if np.count_nonzero(origins == MISSING) != len(parsed):
            return None
        ranks = None
        if new.ranks is not None and parsed.ranks is not None:
            ranks = np.append(new.ranks, 0)[origins]
            ranks[at] = parsed.ranks
        if excerpt.ranks is not None:
            before, after = excerpt.ranks
            before, after = before[head : head + len(origins)], after[head : head + len(new)]
            if ranks is None or (after != new.ranks).any() or (before[at] != ranks[at]).any():
                return None
            ranks = before
        values = new.values and parsed.values and new.values.merge(origins, parsed.values)
        return Ranking(new.items.merge(origins, parsed.items), ranks, values, parsed.layout)

    def _heads(self, old: Ranking, rows: Ints, new: Ranking) -> Iterator[int]:
        """Each number of rows above the first record under which paired rows hold equal items.

        `old` has the records of those old rows.
        """
        others = self._new_rows - len(new)
        if 0 <= others <= _MOST_OTHER_ROWS and len(rows) - len(old) == others:
            for head in range(others, -1, -1):
                partners = self._partners[rows[head : head + len(old)]] - head
                paired = np.flatnonzero((partners >= 0) & (partners < len(new)))
                samples = paired[:: len(paired) // _GLANCE + 1], paired
                if all(old.items.take(each) == new.items.take(partners[each]) for each in samples):
                    yield head

    def _record_partners(self, head: int, length: int) -> Ints:
        partners = self._partners[head : head + len(self._partners) - self._new_rows + length] - head
        return np.where((partners >= 0) & (partners < length), partners, MISSING)


def _reversed(places: Ints, length: int) -> Ints:
    """For each of that many places, the index that names it, or `MISSING`."""
    result, named = np.full(length, MISSING), np.flatnonzero(places != MISSING)
    result[places[named]] = named
    return result


def _excerpt(lineage: Lineage, partners: Ints, limits: Limits) -> _Excerpt | None:
    def differ(old: Column, new: Column) -> Flags:
        differs: Flags = cell_keys(old) != cell_keys(new)[partners]
        return differs

    rows, ranks = len(partners), None
    if min(rows * _MOST_CHANGED, len(lineage.new)) < 2 * _END_ROWS:
        return None
    is_needed = partners == MISSING
    is_needed[:_END_ROWS] = is_needed[-_END_ROWS:] = True
    for old, new in zip(lineage.old.fields, lineage.new.fields, strict=True):
        differs = differ(old.payloads, new.payloads)
        is_numeric = not (isinstance(old.payloads, Strings) or isinstance(new.payloads, Strings))
        if ranks is None and is_numeric and np.count_nonzero(is_needed | differs) > _MOST_CHANGED * rows:
            ranks = np.asarray(old.payloads), np.asarray(new.payloads)
            differs = mask_of(np.flatnonzero(differs)[:_GLANCE], rows)  # these show whether they are ranks
        is_needed |= differs | differ(old.forms, new.forms)
        if np.count_nonzero(is_needed) > _MOST_CHANGED * rows:
            return None
    needed = np.flatnonzero(is_needed)
    return _Excerpt(needed, lineage.old.take(needed).join(limits), ranks)
