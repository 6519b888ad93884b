"""Which old row and which old column each new one came from, for a sender that sees both versions.

There are a few candidates: the old version as it is or rewritten, under each likely key. Each is priced on a
sample of the rows, and the cheapest wins. Counting the rows that a key finds would not do, since a rank finds
them all. All of this is free to tune.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ranksync.arrays import MISSING, Ints
from ranksync.errors import Mismatch
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Column, cell_keys, expect_numbers
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.grid import CellGrid, Rewrite, own_delimiter, quotes_of
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.marks import Marks, match_columns
from ranksync.model.table.schema import Cuts
from ranksync.model.table.table import Table, row_index
from ranksync.protocol.coding.numbers import bit_lengths

_SHIFTS = 12  # fields by which a column is looked for on either side, if it is not where its neighbour was
_GLANCE = 64  # rows on which columns are compared
_SAMPLED_CELLS = 1 << 16  # on which a pairing is priced, in a few milliseconds
_BYTE_BITS = 4  # about what a byte of a new text costs
_CHANGE_BITS = 2  # about what it costs to say that a cell has changed, where many have
_CLEARLY = 0.8  # of the price of an earlier candidate, which a later one must beat, as prices are rough
# No other candidate is tried once the price is below this share of the whole table's. Where a table has many
# cells, trying one takes longer than it is likely to save, so a fair match will do.
_GOOD, _FAIR, _MANY_CELLS = 1 / 64, 1 / 2, 1 << 19


class Pairing(NamedTuple):
    new: Table
    """Under the chosen key."""
    rewrite: Rewrite | None
    cut: CutFile
    """The old version, after any rewrite."""
    shifts: Ints
    """For each field, how far to the right its old self stands."""
    sources: Ints
    """For each row its old position, or `MISSING`."""
    share: float
    """A rough price of the delta, as a share of the whole table's."""


def best_pairing(old: bytes, new: Table, may_rewrite: bool) -> Pairing:
    """Raises `Mismatch` if the old file cannot be cut by the new one's schema."""
    enough = _FAIR if len(new) * len(new.fields) >= _MANY_CELLS else _GOOD
    rewrite, found = _find_rewrite(old, new) if may_rewrite else None, []
    if rewrite:
        with suppress(Mismatch):
            found.append(_best_key(rewrite, rewrite.apply(old, new.schema), new, enough))
    # A rewrite loses the lineage, and the labels of JSON often make it needless.
    if not found or found[0].share > enough or new.schema.cuts is Cuts.JSON:
        try:
            found.insert(0, _best_key(None, old, new, enough))
        except Mismatch:
            if not found:
                raise
    return min(found, key=lambda each: each.share)


def _find_rewrite(old: bytes, new: Table) -> Rewrite | None:
    schema = new.schema
    head = new.head()
    rewrite = Rewrite(own_delimiter(old, schema), quotes_of(head, schema))
    wanted, held = Marks.of(CellGrid.of_head(head, schema)), Marks.of(rewrite.head(old, schema))
    if len(wanted.names):
        places = match_columns(wanted.all, held._replace(is_named=wanted.is_named).all)
        rewrite = replace(rewrite, places=places)
    return rewrite if rewrite.changes(schema) else None


def _best_key(rewrite: Rewrite | None, old: bytes, new: Table, enough: float) -> Pairing:
    cut = CutFile(old, new.schema, is_copy=True)
    best = Pairing(new, rewrite, cut, np.zeros(0, np.int64), np.full(len(new), MISSING), np.inf)
    for table in _under_each_key(new):
        key_shift, sources = _match_rows(cut, table)
        shifts = _match_fields(cut, table, sources, key_shift)
        if (share := _share(cut, table, shifts, sources)) < _CLEARLY * best.share:
            best = Pairing(table, rewrite, cut, shifts, sources, share)
        if best.share <= enough:
            break
    return best


def _under_each_key(new: Table) -> Iterator[Table]:
    yield new
    for key in guess_keys(new):
        if key != new.schema.key:
            yield Table(replace(new.schema, key=key), new.fields)


def _match_rows(cut: CutFile, new: Table) -> tuple[int, Ints]:
    """How far the key's fields have shifted, and the old position of each row."""
    best = 0, np.full(len(new), MISSING)
    for shift in cut.key_shifts(new.schema) if cut.rows else ():
        sources = new.index.positions_in(row_index(cut.key_columns(new.schema, shift)))
        if np.count_nonzero(sources != MISSING) > 2 * np.count_nonzero(best[1] != MISSING):
            best = shift, sources
    return best


def _match_fields(cut: CutFile, new: Table, sources: Ints, key_shift: int) -> Ints:
    """For each field, how far to the right its old self stands, if no rewrite has put it in place."""
    if not cut.surplus:
        return np.zeros(len(new.fields), np.int64)
    kept = np.flatnonzero(sources != MISSING)
    kept, shifts, shift = kept[:: len(kept) // _GLANCE + 1], [], 0

    def likeness(field: int, shift: int) -> float:
        """The share of the sampled rows whose cell is the same. A form alone counts for an eighth."""
        old = cut.read(field + shift, new.schema.styles[field])
        pairs = zip(old, new.fields[field], strict=True)
        same = [cell_keys(before)[sources[kept]] == cell_keys(after)[kept] for before, after in pairs]
        return float((same[0] & same[1]).sum() + same[0].sum() / 8) / max(len(kept), 1)

    for field in range(len(new.schema.styles)):
        shift = key_shift if field in new.schema.key else min(max(shift, -field), len(cut) - 1 - field)
        if len(kept) and (here := likeness(field, shift)) < 1 / 2:
            options = [
                each for each in range(shift - _SHIFTS, shift + _SHIFTS) if 0 <= field + each < len(cut)
            ]
            best = max(options, key=lambda each: (likeness(field, each), -abs(each - shift)))
            shift = best if likeness(field, best) > here + 1 / 8 else shift
        shifts.append(shift)
    return np.array(shifts)


def _share(cut: CutFile, new: Table, shifts: Ints, sources: Ints) -> float:
    """Each column is priced against its rows' old cells, or those at the same positions, or alone."""
    if not (cut.rows and len(new)):
        return 1
    rows = np.arange(0, len(new), len(new) // max(_SAMPLED_CELLS // len(new.fields), _GLANCE) + 1)
    is_new, above = sources[rows] == MISSING, np.maximum(rows - 1, 0)
    steps = np.abs(sources[rows] - sources[above] - 1)[~is_new & (sources[above] != MISSING)]
    bits, whole = float(bit_lengths(steps).sum()), 1.0
    for field, (style, (_, cells)) in enumerate(zip(new.schema.styles, new.fields, strict=True)):
        old, sample = cut.read(field + shifts[field], style).payloads, cells.take(rows)
        alone = _alone_bits(sample, cells.take(above))
        prices = [alone.sum()]
        for at in (sources[rows] * ~is_new, np.minimum(rows, cut.rows - 1)):
            prices.append(np.where(is_new, alone, _changed_bits(sample, old.take(at), alone)).sum())
        bits, whole = bits + min(prices), whole + prices[0]
    return bits / whole


def _alone_bits(cells: Column, above: Column) -> Ints:
    """Of each cell, with no old version: a number as a step from the one above, and a text once only."""
    if not isinstance(cells, Strings):
        steps = cells - expect_numbers(above)
        return bit_lengths(np.abs(steps - np.sort(steps)[len(steps) // 2]))
    _, firsts = np.unique(cell_keys(cells), return_index=True)
    bits = np.full(len(cells), (len(firsts) - 1).bit_length() // 2)
    bits[firsts] = _BYTE_BITS * cells.lengths[firsts]
    return bits


def _changed_bits(cells: Column, old: Column, alone: Ints) -> Ints:
    bits = alone if isinstance(cells, Strings) else bit_lengths(np.abs(cells - expect_numbers(old)))
    return np.where(cell_keys(cells) == cell_keys(old), 0, bits + _CHANGE_BITS)
