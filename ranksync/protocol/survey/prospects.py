"""The views that a server offers of a document, and their keys. Each is made once. All is free to tune."""

from dataclasses import replace
from functools import cached_property

from ranksync.arrays import Keys
from ranksync.model.document import Document
from ranksync.model.ranking import once
from ranksync.model.table.columns import forms_id, payloads_id
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.table import Table
from ranksync.protocol.coding.cells.message import table_bits, whole_column_bits
from ranksync.protocol.coding.text_prices import text_bits
from ranksync.protocol.reconcile.cells import ColumnGuide
from ranksync.protocol.reconcile.pieces import ByteView, thinning
from ranksync.protocol.survey.views import Prospect, TableDescription, Way, table_keys
from ranksync.protocol.survey.wire_constants import LONGEST_SHINGLE, MOST_OTHER_KEYS
from ranksync.wire.bits import BitWriter

_DEAR = 0.25  # of the mean field's bits. A cheaper one, such as the ranks, may change throughout at no cost.
_LEAST_REACH, _MOST_REACH = 4, 32  # pieces of 8 bytes are as short as a search can pay for
_PIECES = 1 << 18  # a long file gets longer pieces so as to have about this many, which bounds the time
_EDIT_BITS = 110  # the tags that close in on it, and the ends of the blocks that it spoils
_SHORTEST_SHINGLE = 3
_MARKS_SHARE = 0.02  # of a first copy; dearer marks of the columns could break the promise, if wasted
# Of the text's bits. A table that costs more whole has a schema that does not fit the file, and its changes
# cost more than their share too.
_FITTING = 1.2
_FEW_NUMBERS = 0.02  # for each piece; with fewer, the skeleton is just the text


class Prospects:
    def __init__(self, document: Document, has_schema: bool) -> None:
        self._data = data = document.data
        self.size = len(data)
        self.table = document.table if has_schema else None
        self.reach = min(max(1 << (len(data) // (2 * _PIECES)).bit_length(), _LEAST_REACH), _MOST_REACH)
        self.text_bits = text_bits(document)
        self.first_copy_bits = min(self.text_bits, table_bits(self.table)) if self.table else self.text_bits
        """An estimate."""

    @property
    def piece_bits(self) -> float:
        return self.text_bits / len(self._text_view.pieces)

    @property
    def shingle(self) -> int:
        """Pieces in a shingle: so many that their text is worth what it costs to find one edit."""
        return min(max(round(_EDIT_BITS / self.piece_bits), _SHORTEST_SHINGLE), LONGEST_SHINGLE)

    @cached_property
    def description(self) -> BitWriter:
        """Of the table, for the client."""
        table = self.table_by(())
        TableDescription(table.schema, len(table), self._dear_fields).write(out := BitWriter())
        out.extend(self.columns.glance)
        return out

    @cached_property
    def columns(self) -> ColumnGuide:
        return ColumnGuide(self.table_by(()), _MARKS_SHARE * self.first_copy_bits)

    @property
    @once
    def guessed(self) -> dict[Prospect, Keys]:
        """The table under the key of its schema."""
        return dict([self._of_table(())])

    @property
    @once
    def other_keys(self) -> dict[Prospect, Keys]:
        return dict(map(self._of_table, guess_keys(self.table_by(()))[1 : 1 + MOST_OTHER_KEYS]))

    @property
    @once
    def pieces(self) -> dict[Prospect, Keys]:
        return dict([self._of_bytes(Way.PIECES)])

    @property
    @once
    def skeleton(self) -> dict[Prospect, Keys]:
        """Nothing for a binary file, whose digits are chance, or if it would be much the same as the text."""
        if b"\0" in self._data:
            return {}
        skeleton = self._skeleton_view.skeleton
        assert skeleton is not None
        has_numbers = len(skeleton.starts) >= _FEW_NUMBERS * len(self._text_view.pieces)
        return dict([self._of_bytes(Way.SKELETON)]) if has_numbers else {}

    def bytes_as(self, way: Way) -> ByteView:
        return self._text_view if way is Way.PIECES else self._skeleton_view

    def key_share(self, key: tuple[int, ...]) -> float:
        """Of the table's bits, in the fields of that key."""
        bits = self._field_bits
        return sum(bits[field] for field in self.table_by(key).schema.key) / max(sum(bits), 1)

    def table_by(self, key: tuple[int, ...]) -> Table:
        assert self.table is not None
        return Table(replace(self.table.schema, key=key), self.table.fields) if key else self.table

    @property
    @once
    def _text_view(self) -> ByteView:
        return ByteView(self._data, self.reach, has_numbers=False)

    @property
    @once
    def _skeleton_view(self) -> ByteView:
        return ByteView(self._data, self.reach, has_numbers=True)

    @cached_property
    def _field_bits(self) -> list[float]:
        columns = whole_column_bits(table := self.table_by(()))
        return [columns[forms_id(field)] + columns[payloads_id(field)] for field in range(len(table.fields))]

    @cached_property
    def _dear_fields(self) -> list[int]:
        least = _DEAR * sum(self._field_bits) / len(self._field_bits)
        return [field for field, each in enumerate(self._field_bits) if each >= least]

    def _of_bytes(self, way: Way) -> tuple[Prospect, Keys]:
        keys = self.bytes_as(way).keys(self.shingle)
        return Prospect(way, max(len(keys), 1), self.piece_bits * thinning(self.shingle) * len(keys)), keys

    def _of_table(self, key: tuple[int, ...]) -> tuple[Prospect, Keys]:
        table = self.table_by(key)
        keys = table_keys(table.index.keys, self._dear_fields, table.fields.__getitem__)
        bits = table_bits(self.table_by(()))
        bits *= max(bits / self.text_bits / _FITTING, 1) ** 2
        return Prospect(Way.CELLS, max(len(keys), 1), bits, len(table.fields), key), keys
