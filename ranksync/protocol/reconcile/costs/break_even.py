"""Whether reconciling will beat the whole ranking. Bits spent on finding out that it won't are lost.

All that a copy can save is the text of the common items. Against that stand the bits and round trips that
it takes to find them and put them in order. Only the transmitter uses this.
"""

import math
from dataclasses import dataclass

from ranksync.protocol.coding.permutations import log_factorial
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership import bins
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.whole import Price

_FEEDBACK_WEIGHT = 16  # forward bits that a bit of feedback is worth, when feedback is costly
_STAKE = 0.015  # of the whole ranking, that may be risked
_SAMPLED = (32, 160)  # the fewest and most differences to aim at in a sample
_CLUMPED = 1.9  # changed pairs of neighbours for each difference, at most
_WORTH_SAMPLING = 400  # differences


@dataclass
class BreakEven:
    price: Price
    low_feedback: bool
    their_item_bits: float
    """What an item of the copy compresses to. The common items may be cheaper than the ranking's others."""
    mine: int
    theirs: int
    """The items that each end has not set aside."""
    breaks: float = math.inf
    """The most broken adjacencies there may be, as far as is known."""

    @property
    def stake(self) -> float:
        """The bits that may be spent on a chance."""
        return _STAKE * self.price.bits + 160

    def possible(self, differences: Estimate) -> Estimate:
        return differences.given_surplus(abs(self.mine - self.theirs)).within(
            1, max(self.mine + self.theirs, 2)
        )

    def is_risky(self, differences: Estimate, begun: bool = False) -> bool:
        """Whether going on could lose more than the stake. Once `begun`, giving up loses something too."""
        if begun and self.low_feedback:
            return False  # the feedback that the whole ranking would have spared is spent
        many = differences.bound(0.5 if begun else 3 if math.isinf(self.breaks) else 1.5).count
        finding = self.finding(many)
        return finding > self.stake and not self._pays(many, self.breaks, finding)

    def is_hopeless(self, differences: Estimate) -> bool:
        """Whether even luck would not make it pay."""
        return not self._pays(differences.bound(-1).count, 0, self.stake)

    def may_be_clumps(self, differences: Estimate) -> bool:
        """A list that has mostly grown, or mostly shrunk, may have done so in clumps."""
        surplus = self.mine - self.theirs
        if self.low_feedback and surplus > 0:  # only the decoder can clear its own clumps
            return False
        return _WORTH_SAMPLING <= differences.count <= 1.5 * abs(surplus) and self._sampled >= _SAMPLED[0]

    def first_thinning(self, differences: Estimate, neighbours: Estimate) -> int:
        """Start on a sample if the differences are in clumps.

        An item in a clump changes one pair of `neighbours`; one on its own changes three, as does a move.
        """
        if not self.may_be_clumps(differences) or neighbours.count > _CLUMPED * differences.count:
            return 0
        if not self._pays_in_clumps(differences):
            return 0
        return min(math.ceil(math.log2(differences.count / self._sampled)), bins.THINNEST)

    def next_thinning(self, differences: Estimate, thinning: int, surplus_before: int) -> int:
        """Go on by samples while they keep clearing whole clumps."""
        cleared, left = surplus_before - abs(self.mine - self.theirs), differences.count
        if cleared <= 2 * surplus_before >> thinning or 2 * left < _WORTH_SAMPLING:
            return 0
        if not self._pays_in_clumps(differences):
            return 0
        return max(min(thinning - 2, int(math.log2(left / _SAMPLED[1]))), 0)

    def finding(self, differences: float) -> float:
        """The bits it takes to find that many more differences, and to say where the new items go."""
        added, size = self._added(differences), max(self.mine, self.theirs)
        removed = added - (self.mine - self.theirs)
        locating = 1.8 * bins.report_bits(added + removed, size)
        places = log_factorial(self.mine) - log_factorial(added) - log_factorial(self.mine - added)
        if self.low_feedback:
            bystanders = 2 * added * self.their_item_bits
            return (
                1.3 * locating + places + bystanders + _FEEDBACK_WEIGHT * bins.report_bits(added, size, True)
            )
        return locating + places + bins.report_bits(min(added, removed), size)

    @property
    def _sampled(self) -> float:
        return min(self.stake / 32, _SAMPLED[1])

    def _pays_in_clumps(self, differences: Estimate) -> bool:
        return self._pays(differences.bound(1.5).count, self.breaks, 4 * self.stake)

    def _pays(self, differences: float, breaks: float, finding: float) -> bool:
        common = self.mine - self._added(differences)
        order = min(log_factorial(common), adjacency.worst_bits(int(common) + 1, min(breaks, common)))
        bits = finding + order + 2 * ROUND_TRIP_BITS
        if bits >= common * self.their_item_bits:
            return False
        is_unsurveyed = math.isinf(breaks)  # then a survey is a quicker way to settle a close race
        return self.price.is_beaten_by(bits * self.price.length / common, clearly=is_unsurveyed)

    def _added(self, differences: float) -> float:
        surplus = self.mine - self.theirs
        return min(max((differences + surplus) / 2, surplus, 0), self.mine)
