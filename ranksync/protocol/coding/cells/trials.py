"""Which of the writer's searches are worth their time on a wide sheet.

To try every code on a column takes some milliseconds, and a sheet may have thousands. Its columns tend to be
alike, so a search that has failed several times in a row is tried ever more seldom, until it pays again.
"""

from collections import Counter
from collections.abc import Hashable

_LEAST_BITS, _LEAST_SHARE = 24, 0.02  # that a search must save to have paid; less is mostly luck
_LONGEST_REST = 63  # turns. Rests are odd, so that they do not fall in with a pattern of columns.


class Trials:
    def __init__(self, patience: int | None = None) -> None:
        """`patience` is the failures in a row after which a search is rested, or None for never."""
        self._patience = patience
        self._turns = Counter[Hashable]()  # since each search last paid
        self._next = Counter[Hashable]()

    def is_due(self, search: Hashable) -> bool:
        if self._patience is None:
            return True
        turn = self._turns[search] = self._turns[search] + 1
        if turn < self._next[search]:
            return False
        self._next[search] = turn + min(2 * (turn // self._patience) + 1, _LONGEST_REST)
        return True

    def note(self, search: Hashable, bits: float, bits_without: float) -> None:
        """What a code takes with that search, and what it would take without."""
        if bits_without - bits >= max(_LEAST_BITS, _LEAST_SHARE * bits_without):
            self._turns[search] = self._next[search] = 0
