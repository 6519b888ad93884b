"""Reconciling a table: its rows as a list of keys, and then its cells. docs/cells.md tells how it works.

The server does not know the old cells, and need not. It sends a small sketch of each column. The client holds
every guess at that column, old and shifted and moved, so it finds which is best and how wrong it is, and then
asks for what it lacks. The server only answers (`requests`). All the judgement is the client's (`guesses`,
`planning`, `mending`), and is free to tune.
"""

from ranksync.protocol.reconcile.cells.copy import CutCopy, Interlude
from ranksync.protocol.reconcile.cells.moved_columns import ColumnFinder, ColumnGuide, ColumnsMoved
from ranksync.protocol.reconcile.cells.stages import receiver, transmitter

__all__ = ["ColumnFinder", "ColumnGuide", "ColumnsMoved", "CutCopy", "Interlude", "receiver", "transmitter"]
