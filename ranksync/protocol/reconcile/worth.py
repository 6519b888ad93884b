"""Whether reconciling will beat the whole ranking. Bits spent on finding out that it won't are lost."""

import math
from dataclasses import dataclass

from ranksync.protocol import price
from ranksync.protocol.coding.permutations import log_factorial
from ranksync.protocol.ranking import Ranking
from ranksync.protocol.reconcile import adjacency, bins

_FEEDBACK_WEIGHT = 16  # forward bits that a bit of feedback is worth, when feedback is costly
_STAKE = 0.02  # of the whole ranking, that may be risked


@dataclass(frozen=True)
class Worth:
    ranking: Ranking
    mine: int
    theirs: int
    """The items that each end has not set aside."""
    low_feedback: bool

    @property
    def stake(self) -> float:
        """The bits that may be spent on a chance."""
        return _STAKE * price.estimated_items_bits(self.ranking) + 200

    def finding(self, differences: float) -> float:
        """The bits it takes to find that many more differences."""
        (added, removed), size = self._split(differences), max(self.mine, self.theirs)
        locating = 1.6 * bins.report_bits(added + removed, size)
        if self.low_feedback:
            return 1.5 * locating + _FEEDBACK_WEIGHT * bins.report_bits(added, size, low_feedback=True)
        return locating + bins.report_bits(min(added, removed), size)

    def pays(self, differences: float, breaks: float = math.inf, *, in_clumps: bool = False) -> bool:
        n, common = len(self.ranking), self.mine - self._split(differences)[0]
        bits = min(log_factorial(common), adjacency.worst_bits(int(common) + 1, min(breaks, common)))
        bits += min((n - common) * (3 if self.low_feedback else 1) / n, 1) * price.estimated_items_bits(
            self.ranking
        )
        if not in_clumps:
            bits += self.finding(differences)
            bits += log_factorial(self.mine) - log_factorial(self.mine - common) - log_factorial(common)
        return price.beats_whole(bits + self.stake * in_clumps, self.ranking)

    def _split(self, differences: float) -> tuple[float, float]:
        """Into items added and removed."""
        surplus = self.mine - self.theirs
        added = min(max((differences + surplus) / 2, surplus, 0), self.mine)
        return added, added - surplus
