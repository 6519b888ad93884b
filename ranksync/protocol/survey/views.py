"""The views of a file, the sets of keys that stand for them, and what each is forecast to cost."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ranksync.arrays import Keys, mask_of, spans
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import mix
from ranksync.model.strings import Strings
from ranksync.model.table.columns import Field, cell_keys
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import check_size
from ranksync.protocol.coding.cells import read_schema, write_schema
from ranksync.protocol.coding.subsets import read_marks, read_subset, write_marks, write_subset
from ranksync.protocol.reconcile.membership.gauge import neighbour_keys
from ranksync.protocol.survey.wire_constants import BYTES_A_CELL_KEY, MAGNITUDES
from ranksync.wire.bits import BitReader, BitWriter


class Way(IntEnum):
    CELLS = 0
    PIECES = 1
    SKELETON = 2


# An exchange costs a fixed sum, the lacking keys' share of the whole times a factor, and some bits to find
# each of them. These were fitted to 65 pairs, for forecasts that are near the cost and lose few bytes to
# wrong choices where the sketches err as they do. A table's factor is low since a changed cell is coded
# against its old self. A skeleton's is high since its keys do not show how dear a changed number is.
_FIXED_BITS = {Way.CELLS: 600, Way.PIECES: 520, Way.SKELETON: 1200}
_FACTORS = {Way.CELLS: 0.65, Way.PIECES: 0.95, Way.SKELETON: 1.1}
_SEARCH_BITS = {Way.CELLS: 6, Way.PIECES: 10, Way.SKELETON: 15}
_NEW_ROW_FACTOR = 0.3  # more for a new row, which has no old self
_FIELD_BITS = 60  # what the summaries and the last message take for a field that has not changed
_OTHER_KEY = 2  # the guessed key is right so often that another must win by more than the noise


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

    def forecast(self, lacking: float, new_rows: float = 0) -> float:
        """The bits of an exchange with a client that lacks so many keys.

        `new_rows` is the share of a table's rows that it lacks. Their cells take no search.
        """
        share = searched = min(lacking / self.size, 1)
        bits = _FIXED_BITS[self.way] + _FACTORS[self.way] * share * self.whole_bits
        if self.way is Way.CELLS:
            searched = max(share - new_rows, 0)
            bits += _NEW_ROW_FACTOR * (share - searched) * self.whole_bits
            bits += _FIELD_BITS * self.fields * (1 - share) ** 8
        # Where most keys are lacking, they are sent and not searched for.
        bits += _SEARCH_BITS[self.way] * searched * self.size * (1 - share) ** 2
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
    """Keys for the cells in those fields, and one for half the pairs of neighbours.

    A cell has none if it is blank, as many are in ragged records, and several if it is long. A broken pair
    costs about half of what a cell does. A cell's key has its row's key in it, and its field too, since a
    sketch would count a row's n equal cells n * n times.
    """

    def keys_of(field: int) -> Keys:
        forms, payloads = read(field)
        keys = mix(mix(cell_keys(forms), 1) + mix(cell_keys(payloads), 2) + rows, 3 + field)
        if not isinstance(payloads, Strings):
            return keys[np.flatnonzero(payloads)]
        counts = -(-payloads.lengths // BYTES_A_CELL_KEY)
        at = np.flatnonzero(counts > 1)
        further = spans(keys[at].view(np.int64), counts[at] - 1)
        return np.append(keys[counts > 0], mix(further, 0))

    neighbours = neighbour_keys(rows)[rows % np.uint64(2) == 0]
    return np.concatenate([neighbours, *map(keys_of, fields)])
