"""The views of a file, the sets of keys that stand for them, and what each is forecast to cost."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Keys, mask_of
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import mix
from ranksync.model.table.columns import Field, cell_keys
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import check_size
from ranksync.protocol.coding.cells import read_schema, write_schema
from ranksync.protocol.coding.subsets import read_marks, read_subset, write_marks, write_subset
from ranksync.protocol.survey.wire_constants import MAGNITUDES
from ranksync.wire.bits import BitReader, BitWriter


class Way(IntEnum):
    CELLS = 0
    PIECES = 1
    SKELETON = 2


@dataclass(frozen=True)
class _Tariff:
    """An exchange costs a fixed sum, a share of what the lacking keys' content costs, and their search."""

    fixed_bits: float
    content: float
    """Times their share of the whole."""
    search: float
    """Times the bits that it takes to say which they are."""


_TARIFFS = {
    Way.CELLS: _Tariff(600, 0.7, 2.0),
    Way.PIECES: _Tariff(400, 1.0, 1.5),
    Way.SKELETON: _Tariff(700, 0.9, 2.0),
}


@dataclass(frozen=True)
class Prospect:
    """One view, as the server describes it."""

    way: Way
    size: float
    """The keys in its set."""
    whole_bits: float
    """What all of it would cost."""
    key: tuple[int, ...] = ()
    """For cells under another key than the schema's."""

    def forecast(self, lacking: float) -> float:
        """The bits of an exchange with a client that lacks so many keys."""
        tariff, share = _TARIFFS[self.way], min(max(lacking, 1) / self.size, 0.999)
        entropy = -share * math.log2(share) - (1 - share) * math.log2(1 - share)
        # Where most keys differ they are not searched for one by one, so the search is never most of the
        # cost.
        search = min(
            tariff.search * entropy * self.size,
            tariff.search * share * self.whole_bits * (1 - share) ** 4 * 8,
        )
        return tariff.fixed_bits + tariff.content * share * self.whole_bits + search

    def write(self, out: BitWriter, fields: int) -> None:
        out.bounded(self.way, len(Way))
        if self.way is Way.CELLS:
            write_subset(out, np.array(self.key, np.int64), fields)
        write_magnitude(out, self.size)
        write_magnitude(out, self.whole_bits)

    @classmethod
    def read(cls, message: BitReader, fields: int) -> "Prospect":
        if (way := Way(message.bounded(len(Way)))) is Way.CELLS and not fields:
            raise ProtocolError("the server offers cells with no schema")
        key = tuple(read_subset(message, fields).tolist()) if way is Way.CELLS else ()
        return cls(way, read_magnitude(message), read_magnitude(message), key)


class TableDescription(NamedTuple):
    schema: Schema
    rows: int
    dear_fields: list[int]
    """Those whose cells count in the table's set of keys."""

    def write(self, out: BitWriter) -> None:
        write_schema(out, self.schema)
        out.exp_golomb(self.rows)
        write_marks(out, mask_of(np.array(self.dear_fields, np.int64), len(self.schema.styles)))

    @classmethod
    def read(cls, message: BitReader, limits: Limits) -> "TableDescription":
        schema = read_schema(message)
        rows = check_size(message.exp_golomb(1 << 62), schema, limits)
        return cls(schema, rows, np.flatnonzero(read_marks(message, len(schema.styles))).tolist())


def magnitude(value: float) -> int:
    return min(round(2 * math.log2(max(value, 1))), MAGNITUDES - 1)


def write_magnitude(out: BitWriter, value: float) -> None:
    out.bounded(magnitude(value), MAGNITUDES)


def read_magnitude(message: BitReader) -> float:
    return float(2 ** (message.bounded(MAGNITUDES) / 2))


def table_keys(rows: Keys, fields: Iterable[int], read: Callable[[int], Field]) -> Keys:
    """The rows' keys, and one for each of their cells in those fields.

    A cell's key leaves out which field it is in, so a column that has moved does not seem to have changed.
    """
    cells = (mix(cell_keys(forms), 1) + mix(cell_keys(payloads), 2) for forms, payloads in map(read, fields))
    return np.concatenate([rows, *(mix(each + rows, 3) for each in cells)])
