"""Which strategies a document has anything to gain from."""

from typing import TYPE_CHECKING

import numpy as np

from ranksync.lazy import LazyModule
from ranksync.model.document import LONG_FILE, Document
from ranksync.model.ranking import once
from ranksync.model.strings import line_starts
from ranksync.model.table.schema import Records

if TYPE_CHECKING:
    from ranksync.model.table import guess
else:
    guess = LazyModule("ranksync.model.table.guess")

SMALL_FILE = 1 << 16
"""Bytes. On so few, every code is tried."""

_LONG_LINE = 120  # bytes; shorter lines are cheaper found whole than by their pieces


@once
def has_cells(document: Document) -> bool:
    """Neither an empty file has, nor one whose lines are one field each."""
    return bool(document.data) and not (document.is_plain and guess.is_bare_list(document.data))


@once
def has_schema(document: Document) -> bool:
    """Whether its cells have some structure. A binary file or a very wide table does better as bytes."""
    if not has_cells(document):
        return False
    if len(document.data) >= LONG_FILE and guess.has_records_in_lines(document.data):
        return True  # its table is left unmade, since a delta may cut only a window of it
    return document.table.schema.records is not Records.PIECES


@once
def is_short_list(document: Document) -> bool:
    """Whether it has no cells, and the line that a byte stands in is short on average.

    Without history, the list's own strategies then do best.
    """
    if has_cells(document):
        return False
    lengths = np.diff(line_starts(document.data), append=len(document.data)).astype(np.float64)
    return bool(lengths @ lengths <= _LONG_LINE * len(document.data))
