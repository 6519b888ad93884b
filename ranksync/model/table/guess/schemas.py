"""From a file's bytes to a table that is known to give them back.

The guess narrows in steps, each from a sample of what the last one cut: the records, their fields, splits
inside the fields, the style of each field, and last the key.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain

from ranksync.errors import Mismatch
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.guess.structure import (
    guess_encoding,
    guess_fields,
    guess_records,
    most_fields,
    sample_rows,
)
from ranksync.model.table.guess.styles import CellSample, guess_splits
from ranksync.model.table.records import normalise, restore
from ranksync.model.table.schema import Encoding, Records, Schema
from ranksync.model.table.table import Table

_SAMPLED_CELLS = 40_000  # of all fields together; this bounds the time, as each is looked at in Python
_SAMPLED_ROWS = (32, 400)  # the fewest and the most, whatever the number of fields
_LONGEST_CELL = 512  # bytes; a longer one is neither a number nor worth splitting


def guess_table(data: bytes) -> Table:
    for schema in _structures(data):
        with suppress(Mismatch):
            if restore(normalise(data, schema), schema) == data:
                return _table(data, guess_fields(data, schema))
    raise AssertionError("pieces fit any file")


def has_records_in_lines(data: bytes) -> bool:
    schema = next(_structures(data))
    return schema.records is Records.LINES and not schema.encoding


def is_bare_list(data: bytes) -> bool:
    """Whether each line is one field."""
    if (schema := next(_structures(data))) != Schema():
        return False
    return not guess_splits(_samples(CutFile(data, schema))[0])[0]


def _structures(data: bytes) -> Iterator[Schema]:
    """Ways to cut the file into records, the likeliest first. The last fits any bytes."""
    if data:
        yield guess_records(data, guess_encoding(data))
    yield Schema(Encoding.AS_IS, Records.PIECES)


def _table(data: bytes, schema: Schema) -> Table:
    cut = CutFile(data, schema)
    if schema.records is Records.PIECES:
        return Table.of(cut, schema)
    samples = _samples(cut)
    splits, parts = zip(*map(guess_splits, samples), strict=True)
    if len(cut) < sum(map(len, parts)) <= most_fields(data):
        cut, samples = CutFile(data, schema := replace(schema, splits=splits)), list(chain(*parts))
    table = Table.of(cut, schema := replace(schema, styles=tuple(sample.style for sample in samples)))
    return Table(replace(schema, key=guess_keys(table)[0]), table.fields)


def _samples(cut: CutFile) -> list[CellSample]:
    fewest, most = _SAMPLED_ROWS
    rows, half = sample_rows(cut.rows, min(max(_SAMPLED_CELLS // len(cut), fewest), most)), _LONGEST_CELL // 2
    return [
        CellSample([text if len(text) <= _LONGEST_CELL else text[:half] + text[-half:] for text in texts])
        for texts in (cut.texts(field, rows) for field in range(len(cut)))
    ]
