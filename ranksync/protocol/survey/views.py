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
from ranksync.protocol.reconcile.membership.gauge import neighbour_keys
from ranksync.protocol.survey.wire_constants import MAGNITUDES
from ranksync.wire.bits import BitReader, BitWriter


class Way(IntEnum):
    CELLS = 0
    PIECES = 1
    SKELETON = 2


# An exchange costs a fixed sum, and the lacking keys' share of the whole times a factor. These were fitted to
# 45 real pairs. A skeleton's factor is high since its forecast takes all changed numbers to be short.
_FIXED_BITS = {Way.CELLS: 500, Way.PIECES: 600, Way.SKELETON: 1000}
_FACTORS = {Way.CELLS: 0.95, Way.PIECES: 1.15, Way.SKELETON: 2.6}
_OTHER_KEY = 1.6  # the guessed key is right so often that another must win by more than the noise
_FIELD_BITS = 30  # what the summaries and the last message take for a field that has not changed
_SEARCH_BITS = 12  # to find a cell among many. Where most have changed, they are not searched for.


@dataclass(frozen=True)
class Prospect:
    """One view, as the server describes it."""

    way: Way
    size: float
    """The keys in its set."""
    whole_bits: float
    """What all of it would cost."""
    fields: int = 0
    key: tuple[int, ...] = ()
    """For cells under another key than the schema's."""

    def forecast(self, lacking: float) -> float:
        """The bits of an exchange with a client that lacks so many keys."""
        bits = (
            _FIXED_BITS[self.way]
            + _FACTORS[self.way] * (share := min(lacking / self.size, 1)) * self.whole_bits
        )
        if self.way is Way.CELLS:
            bits += _FIELD_BITS * self.fields * (1 - share) ** 8 + _SEARCH_BITS * lacking * (1 - share) ** 2
        return _OTHER_KEY * bits if self.key else bits

    def write(self, out: BitWriter) -> None:
        out.bounded(self.way, len(Way))
        if self.way is Way.CELLS:
            write_subset(out, np.array(self.key, np.int64), self.fields)
        write_magnitude(out, self.size)
        write_magnitude(out, self.whole_bits)

    @classmethod
    def read(cls, message: BitReader, fields: int) -> "Prospect":
        if (way := Way(message.bounded(len(Way)))) is Way.CELLS and not fields:
            raise ProtocolError("the server offers cells with no schema")
        key = tuple(read_subset(message, fields).tolist()) if way is Way.CELLS else ()
        return cls(way, read_magnitude(message), read_magnitude(message), fields, key)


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
    """The rows' keys, one for each of their cells in those fields, and one for half the pairs of neighbours.

    A cell's key leaves out which field it is in, so a column that has moved does not seem to have changed.
    """
    cells = (mix(cell_keys(forms), 1) + mix(cell_keys(payloads), 2) for forms, payloads in map(read, fields))
    neighbours = neighbour_keys(rows)[
        rows % np.uint64(2) == 0
    ]  # a broken pair costs half of what a cell does
    return np.concatenate([rows, neighbours, *(mix(each + rows, 3) for each in cells)])
