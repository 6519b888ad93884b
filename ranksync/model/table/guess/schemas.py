"""From a file's bytes to a table that is known to give them back.

The guess narrows in steps, each from a sample of what the last one cut: the records, their fields, splits
inside the fields, the style of each field, and last the key.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ranksync.errors import Mismatch
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.guess.row_keys import guess_keys
from ranksync.model.table.guess.structure import guess_encoding, guess_fields, guess_records, sample_rows
from ranksync.model.table.guess.styles import guess_splits, guess_style
from ranksync.model.table.records import normalise, restore
from ranksync.model.table.schema import MOST_FIELDS, Encoding, Records, Schema
from ranksync.model.table.table import Table

_SAMPLED_CELLS = 40_000  # of all fields together; this bounds the time, as each is looked at in Python
_SAMPLED_ROWS = (32, 400)  # the fewest and the most, whatever the number of fields
_LONGEST_CELL = 512  # bytes; a longer one is neither a number nor worth splitting


def guess_table(data: bytes) -> Table:
    for schema in _structures(data):
        with suppress(Mismatch):
            if restore(normalise(data, schema), schema) == data:
                return _table(*_split(data, guess_fields(data, schema)))
    raise AssertionError("pieces fit any file")


def has_records_in_lines(data: bytes) -> bool:
    schema = next(_structures(data))
    return schema.records is Records.LINES and not schema.encoding


def is_bare_list(data: bytes) -> bool:
    """Whether each line is one field."""
    if (schema := next(_structures(data))) != Schema():
        return False
    return not guess_splits(_sample(CutFile(data, schema), 0))


def _structures(data: bytes) -> Iterator[Schema]:
    """Ways to cut the file into records, the likeliest first. The last fits any bytes."""
    if data:
        yield guess_records(data, guess_encoding(data))
    yield Schema(Encoding.AS_IS, Records.PIECES)


def _split(data: bytes, schema: Schema) -> tuple[CutFile, Schema]:
    fields = CutFile(data, schema)
    if schema.records is not Records.PIECES:
        splits = tuple(guess_splits(_sample(fields, field)) for field in range(len(fields)))
        if 0 < sum(map(len, splits)) <= MOST_FIELDS - len(fields):
            fields = CutFile(data, schema := replace(schema, splits=splits))
    return fields, schema


def _table(fields: CutFile, schema: Schema) -> Table:
    if schema.records is Records.PIECES:
        return Table.of(fields, schema)
    schema = replace(
        schema, styles=tuple(guess_style(_sample(fields, field)) for field in range(len(fields)))
    )
    table = Table.of(fields, schema)
    return Table(replace(schema, key=guess_keys(table)[0]), table.fields)


def _sample(fields: CutFile, field: int) -> list[bytes]:
    fewest, most = _SAMPLED_ROWS
    texts = fields.texts(
        field, sample_rows(fields.rows, min(max(_SAMPLED_CELLS // len(fields), fewest), most))
    )
    half = _LONGEST_CELL // 2
    return [text if len(text) <= _LONGEST_CELL else text[:half] + text[-half:] for text in texts]
