"""Sending cells of a table to a reader that has the others, and perhaps their old versions.

Every strategy for tables ends here: with all cells for an empty copy, with the changed ones for a delta,
and with those that a search could not mend. Columns go one after another. Each is predicted from what the
reader has by then, and only the residuals travel. docs/cells.md lists the predictors.

The writer's side of each code is a planner. It returns a `Code`, whose size is estimated without writing
it, so that codes can be compared and a column can be priced. How a planner chooses is free to tune.
"""

from ranksync.protocol.coding.cells.message import column_bits, read_cells, write_cells
from ranksync.protocol.coding.cells.sheet import Baseline, Sheet

__all__ = ["Baseline", "Sheet", "column_bits", "read_cells", "write_cells"]
