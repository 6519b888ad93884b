"""The views that a server offers of a document, and their keys. Each is made once. All is free to tune."""

from dataclasses import replace
from functools import cached_property

import zstandard

from ranksync.arrays import Keys
from ranksync.model.document import Document
from ranksync.model.ranking import once
from ranksync.model.table.columns import forms_id, payloads_id
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.schema import Records
from ranksync.model.table.table import Table
from ranksync.protocol.coding import mixing
from ranksync.protocol.coding.cells.message import table_bits, whole_column_bits
from ranksync.protocol.reconcile.pieces import ByteView
from ranksync.protocol.survey.views import Prospect, TableDescription, Way, table_keys
from ranksync.protocol.survey.wire_constants import MOST_OTHER_KEYS
from ranksync.protocol.wire_constants import MOST_MIXING_WORK
from ranksync.wire.bits import BitWriter

_MIXED_SAMPLE, _QUICK_SAMPLE = 1 << 15, 1 << 21  # bytes; each takes some 30 ms
_QUICK_LEVEL = 6  # of Zstandard
_BEST_LEVEL = 0.85  # of its bytes: about what the best of the general compressors takes
_DEAR = 0.25  # of the mean field's bits. A cheaper one, such as the ranks, may change throughout at no cost.
_LEAST_REACH, _MOST_REACH = 4, 32  # pieces of 8 bytes are as short as a search can pay for
_PIECES = 1 << 18  # a long file gets longer pieces so as to have about this many, which bounds the time
_FEW_NUMBERS = 0.02  # for each piece; with fewer, the skeleton is just the text


class Prospects:
    def __init__(self, document: Document, has_cells: bool) -> None:
        self._data = data = document.data
        self.size = len(data)
        is_table = has_cells and document.table.schema.records is not Records.PIECES
        self.table = document.table if is_table else None
        self.reach = min(max(1 << (len(data) // (2 * _PIECES)).bit_length(), _LEAST_REACH), _MOST_REACH)
        self.text_bits = _text_bits(data)
        self.first_copy_bits = min(self.text_bits, table_bits(self.table)) if self.table else self.text_bits
        """An estimate."""

    @property
    def piece_bits(self) -> float:
        return self.text_bits / len(self._pieces.pieces)

    @cached_property
    def description(self) -> BitWriter:
        """Of the table, for the client."""
        table = self.table_by(())
        TableDescription(table.schema, len(table), self._dear_fields).write(out := BitWriter())
        return out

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
    def of_bytes(self) -> dict[Prospect, Keys]:
        skeleton = self._skeleton.skeleton
        has_numbers = skeleton is not None and len(skeleton.starts) >= _FEW_NUMBERS * len(self._pieces.pieces)
        keys = {way: self.bytes_as(way).keys for way in (Way.PIECES, Way.SKELETON)[: 1 + has_numbers]}
        return {Prospect(way, len(each), self.text_bits): each for way, each in keys.items()}

    def bytes_as(self, way: Way) -> ByteView:
        return self._pieces if way is Way.PIECES else self._skeleton

    def table_by(self, key: tuple[int, ...]) -> Table:
        assert self.table is not None
        return Table(replace(self.table.schema, key=key), self.table.fields) if key else self.table

    @property
    @once
    def _pieces(self) -> ByteView:
        return ByteView(self._data, self.reach, has_numbers=False)

    @property
    @once
    def _skeleton(self) -> ByteView:
        return ByteView(self._data, self.reach, has_numbers=True)

    @cached_property
    def _dear_fields(self) -> list[int]:
        columns = whole_column_bits(table := self.table_by(()))
        bits = [columns[forms_id(field)] + columns[payloads_id(field)] for field in range(len(table.fields))]
        least = _DEAR * sum(bits) / len(bits)
        return [field for field, each in enumerate(bits) if each >= least]

    def _of_table(self, key: tuple[int, ...]) -> tuple[Prospect, Keys]:
        table = self.table_by(key)
        others = (field for field in self._dear_fields if field not in table.schema.key)
        keys = table_keys(table.index.keys, others, table.fields.__getitem__)
        return Prospect(Way.CELLS, len(keys), table_bits(self.table_by(())), key), keys


def _text_bits(data: bytes) -> float:
    """What mixing takes for a short sample, scaled as Zstandard's bytes are from that to the whole."""

    def middle(size: int) -> bytes:
        return data[max(len(data) - size, 0) // 2 :][:size]

    def quick_bits(sample: bytes) -> int:
        return 8 * len(zstandard.compress(sample, _QUICK_LEVEL))

    short, long = middle(_MIXED_SAMPLE), middle(_QUICK_SAMPLE)
    ratio = _BEST_LEVEL
    if (
        len(data) <= MOST_MIXING_WORK
        and mixing.is_available()
        and (plan := mixing.plan_delta(b"", short, len(short)))
    ):
        mixing.write_delta(out := BitWriter(), plan)
        ratio = len(out) / quick_bits(short)
    return ratio * quick_bits(long) * len(data) / len(long)
