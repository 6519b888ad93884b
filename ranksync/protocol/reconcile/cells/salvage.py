"""Long texts of new rows that the client has in rows that it is about to drop, as when an item is renamed.

It takes no round trip of its own. With the summaries, the server sends short tags of a few new cells in each
dear column of text. If the client finds enough of them among its dropped cells, it sends a long tag of each
of those with its first request. The last message then says which new cells are which dropped ones.
"""

import numpy as np

from ranksync.arrays import Flags, Ints, mask_of, width
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import mix
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.model.table.columns import ColumnId, Field, cell_keys, expect_texts, put
from ranksync.model.table.table import Table
from ranksync.protocol.coding.cells.message import whole_column_bits
from ranksync.protocol.coding.cells.residuals import check_range
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.protocol.reconcile.cells.copy import CutCopy
from ranksync.protocol.reconcile.cells.summaries import Summaries
from ranksync.protocol.reconcile.cells.wire_constants import (
    MOST_SALVAGE_PROBES,
    MOST_SALVAGED_COLUMNS,
    MOST_TAGS_A_ROW,
    SALVAGE_PROBE_MARGIN,
    SALVAGE_TAG_MARGIN,
)
from ranksync.protocol.reconcile.context import Context
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

_DEAR = 100  # bits a cell; finding one costs about 25
_STAKE_A_PROBE = 1500  # bits of new cells, so that probes that find nothing add about 1% to them
_LEAST_PROBES = 2
_WIDEST_TAG = 48  # bits


def _tags(cells: Strings, salt: int, bits: int) -> Ints:
    return (mix(cell_keys(cells), salt) >> np.uint64(64 - bits)).view(np.int64)


def _unmatched(cells: Strings, is_common: Flags) -> Ints:
    """The other rows whose cell is in no common row. A repeat of one that is costs little anyway."""
    keys, others = cell_keys(cells), np.flatnonzero(~is_common)
    return others[~np.isin(keys[others], keys[is_common])]


def _probe_bits(new_rows: int) -> int:
    return min(width(new_rows) + SALVAGE_PROBE_MARGIN, _WIDEST_TAG)


def _tag_bits(new_rows: int, tags: int) -> int:
    return min(width(new_rows) + width(tags) + SALVAGE_TAG_MARGIN, _WIDEST_TAG)


class SalvageTransmitter:
    def __init__(self, context: Context, table: Table, is_common: Flags, compared: list[ColumnId]) -> None:
        """Writes the probes."""
        self._table, self._new = table, np.flatnonzero(~is_common)
        self._tags: dict[ColumnId, Ints] = {}
        if context.codes is Codes.RELEASED or not len(self._new):
            return
        out, self._salt = context.link.speak(), context.draw()
        prices = {column: whole_column_bits(table)[column] / len(table) for column in compared}
        dear = [
            each for each in compared if prices[each] >= _DEAR and isinstance(each.of(table.fields), Strings)
        ]
        for column in sorted(dear, key=prices.__getitem__, reverse=True)[:MOST_SALVAGED_COLUMNS]:
            rows = _unmatched(cells := expect_texts(column.of(table.fields)), is_common)
            count = min(int(len(rows) * prices[column] / _STAKE_A_PROBE), MOST_SALVAGE_PROBES, len(rows))
            if count >= _LEAST_PROBES:
                out.flag(True)
                out.bounded(column.number, 2 * len(table.fields))
                out.bounded(count, MOST_SALVAGE_PROBES + 1)
                sample = cells.take(rows[np.arange(count) * len(rows) // count])
                out.uints(_tags(sample, self._salt, bits := _probe_bits(len(self._new))), bits)
                self._tags[column] = np.zeros(0, np.int64)
        out.flag(False)

    def hear_tags(self, link: Link) -> Steps[None]:
        for column in self._tags:
            message = yield from link.listen()
            count = message.exp_golomb(MOST_TAGS_A_ROW * len(self._new))
            self._tags[column] = read_positions(message, count, 1 << _tag_bits(len(self._new), count))

    def write_matches(self, out: BitWriter, wanted: dict[ColumnId, Flags]) -> None:
        """The cells that the client has are taken off `wanted`."""
        for column, tags in self._tags.items():
            if len(tags):
                cells = expect_texts(column.of(self._table.fields)).take(self._new)
                own = _tags(cells, self._salt, _tag_bits(len(self._new), len(tags)))
                write_subset(out, found := np.flatnonzero(np.isin(own, tags)), len(own))
                out.uints(np.searchsorted(tags, own[found]), width(len(tags)))
                wanted[column] = wanted[column] & ~mask_of(self._new[found], len(self._table))


class SalvageReceiver:
    def __init__(self) -> None:
        self._new = np.zeros(0, np.int64)
        self._offers: dict[ColumnId, tuple[Ints, Strings]] = {}
        """For each probed column, the ascending tags to send, and the cell of each."""

    def read_probes(
        self, context: Context, message: BitReader, copy: CutCopy, kept: Ints, new: Ints, summaries: Summaries
    ) -> None:
        """`kept` is where the common rows stand in the copy, and `new` where the others will stand."""
        if context.codes is Codes.RELEASED or not len(new):
            return
        self._new, salt, bits = new, context.draw(), _probe_bits(len(new))
        while message.flag():
            field, is_payload = divmod(message.bounded(2 * len(copy.schema.styles)), 2)
            column = ColumnId(field, bool(is_payload))
            if (
                column in self._offers
                or column not in summaries.columns
                or len(self._offers) == MOST_SALVAGED_COLUMNS
            ):
                raise ProtocolError("the peer probes a column that it may not")
            probes = message.uints(message.bounded(MOST_SALVAGE_PROBES + 1), bits)
            cells = expect_texts(copy.field(field)[is_payload])
            cells = cells.take(_unmatched(cells, mask_of(kept, len(cells))))
            cells = cells.take(np.unique(cell_keys(cells), return_index=True)[1])
            # The share of the probes that were found, beyond those that would be by chance.
            share = (
                np.isin(probes, _tags(cells, salt, bits)).sum() / max(len(probes), 1) - len(cells) / 2**bits
            )
            saved = (
                share * min(len(new), len(cells)) * (summaries.columns[column].cell_bits - width(len(cells)))
            )
            if saved <= len(cells) * _tag_bits(len(new), 1) or len(cells) > MOST_TAGS_A_ROW * len(new):
                cells = NO_STRINGS
            tags = _tags(cells, salt, _tag_bits(len(new), len(cells)))
            order = np.argsort(tags)
            if (np.diff(tags[order]) == 0).any():  # so rare that it is not worth mending
                order = order[:0]
            self._offers[column] = tags[order], cells.take(order)

    def send_tags(self, link: Link) -> None:
        for tags, _ in self._offers.values():
            link.speak().exp_golomb(len(tags))
            write_positions(link.speak(), tags, 1 << _tag_bits(len(self._new), len(tags)))

    def read_matches(
        self, message: BitReader, fields: list[Field], wanted: dict[ColumnId, Flags], limits: Limits
    ) -> None:
        """The cells that were found are put into `fields`, and taken off `wanted`."""
        for column, (_, cells) in self._offers.items():
            if len(cells):
                rows = self._new[read_subset(message, len(self._new))]
                places = check_range(message.uints(len(rows), width(len(cells))), len(cells))
                limits.check_ranking_bytes(int(cells.lengths[places].sum()))
                column.store(fields, put(column.of(fields), rows, cells.take(places)))
                wanted[column] = wanted[column] & ~mask_of(rows, len(wanted[column]))
