"""The client's copy, cut by the server's schema."""

from collections.abc import Callable
from typing import TypeAlias

from ranksync.errors import Mismatch
from ranksync.model.table.columns import Field
from ranksync.model.table.cutting import CutFile
from ranksync.model.table.schema import Schema
from ranksync.model.table.table import row_index
from ranksync.protocol.reconcile.cells.guesses import guess_key_shift
from ranksync.wire.link import Steps


class CutCopy:
    def __init__(self, data: bytes, schema: Schema) -> None:
        try:
            self.data, self.cut = data, CutFile(data, schema, is_copy=True)
        except Mismatch:  # it is nothing like the new version, and as much use as none
            self.data, self.cut = b"", CutFile(b"", schema, is_copy=True)
        self.schema, self.key_shift = schema, guess_key_shift(self.cut, schema)
        self.keys = self.cut.key_columns(schema, self.key_shift)
        self.index = row_index(self.keys)

    def field(self, number: int) -> Field:
        """The likeliest old self of one of the schema's fields."""
        place = min(max(number + self.key_shift, 0), len(self.cut) - 1)
        return self.cut.read(place, self.schema.styles[number])


Interlude: TypeAlias = Callable[[CutCopy], Steps[None]]
