"""The ways to sync. To add one, give it the next number and put it in the list."""

from typing import Any

from ranksync.protocol.strategies.base import Strategy
from ranksync.protocol.strategies.byte_deltas import MixedDelta, ZstdPatch
from ranksync.protocol.strategies.cells import Cells
from ranksync.protocol.strategies.line_ends import OtherLineEnds
from ranksync.protocol.strategies.lists import ListDelta, ListReconcile, Paper, Rehashed, WholeList
from ranksync.protocol.strategies.survey import Surveying

_CELLS, _MIXED, _WHOLE = Cells(has_further_codes=True), MixedDelta(), WholeList()
_SURVEY, _RECONCILE = (
    Surveying(first_copies=[_CELLS, _MIXED, _WHOLE]),
    ListReconcile(has_further_commands=True),
)

STRATEGIES: list[Strategy[Any]] = [
    Paper(),
    OtherLineEnds(searches=[_SURVEY, _CELLS, _RECONCILE]),
    _SURVEY,
    _CELLS,
    Cells(has_further_codes=False),
    ListDelta(),
    ZstdPatch(),
    _MIXED,
    _RECONCILE,
    ListReconcile(has_further_commands=False),
    Rehashed(),
    _WHOLE,
]
"""In the order in which they are asked for a message, and tried. The last assumes nothing of the copy."""
