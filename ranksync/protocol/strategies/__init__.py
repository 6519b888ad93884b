"""The ways to sync. To add one, give it the next number and put it in the list."""

from typing import Any

from ranksync.protocol.strategies.base import Strategy
from ranksync.protocol.strategies.cells import Cells
from ranksync.protocol.strategies.lists import ListDelta, ListReconcile, Paper, Rehashed, WholeList

STRATEGIES: list[Strategy[Any]] = [
    Paper(),
    Cells(),
    ListDelta(),
    ListReconcile(has_further_commands=True),
    ListReconcile(has_further_commands=False),
    Rehashed(),
    WholeList(),
]
"""In the order in which they are asked for a message, and tried. The last assumes nothing of the copy."""
