"""How many records a text holds, where they are not its lines. The guard goes by this."""

import numpy as np

from ranksync.model.scan.json import Punctuation
from ranksync.model.table.fields import delimited_bounds
from ranksync.model.table.guess.structure import guess_encoding, guess_records
from ranksync.model.table.records import normalise, record_bounds
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import Records, Schema


def count_records(old: bytes, new: bytes) -> tuple[int, int] | None:
    """The number of records in each version, when both are cut by the old one's layout.

    None if its records are just its lines. Also None if the new version is no shorter, since it would then
    have fewer records only by having another layout.
    """
    if not old or len(new) >= len(old):
        return None
    schema = guess_records(old, guess_encoding(old))
    if schema.records is Records.PIECES or (schema.records is Records.LINES and schema.delimiter != b"|"):
        return None
    return _count(old, schema), _count(new, schema)


def _count(data: bytes, schema: Schema) -> int:
    scanner = Scanner(normalise(data, schema))
    if schema.records is Records.MARKED:
        return (b"\n" + scanner.data).count(schema.marker)
    if schema.records is Records.JSON:  # `normalise` puts a comma after each record, and in each `[]`
        at, _, steps, levels = Punctuation.of(scanner.data)
        commas = at[(levels == schema.count) & (steps == 0)]
        return int(np.count_nonzero(~np.isin(scanner.codes[commas - 1], list(b"[{"))))
    records = record_bounds(scanner, schema)
    if schema.records is Records.LINES:  # a table with pipes, perhaps among prose
        return int(np.count_nonzero(delimited_bounds(scanner, records, schema, 1)[1]))
    return len(records) - 1
