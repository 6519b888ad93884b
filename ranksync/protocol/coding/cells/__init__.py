"""Sending cells of a table to a reader that has the others, and perhaps their old versions.

Every strategy for tables ends here: with all cells for an empty copy, with the changed ones for a delta,
and with those that a search could not mend. Columns go one after another. Each is predicted from what the
reader has by then, and only the residuals travel. docs/cells.md lists the predictors.

The writer's side of each code is a planner. It returns a `CellCode`, whose size is estimated without
writing it, so that codes can be compared and a column can be priced. Its choices are free to tune.
"""

from ranksync.protocol.coding.cells.message import read_table, table_bits, write_table
from ranksync.protocol.coding.cells.schemas import read_schema, write_schema

__all__ = ["read_schema", "read_table", "table_bits", "write_schema", "write_table"]
