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
from ranksync.protocol.reconcile.wire_constants import FRUGAL_CELLS_AN_ITEM, THINNEST
from ranksync.protocol.whole import Price

_FEEDBACK_WEIGHT = 16  # forward bits that a bit of feedback is worth, when feedback is costly
_RISKED_SHARE = 0.015  # of the whole ranking may be lost on finding out; the aim is to exceed it by under 5%
_RISKED_BITS = 160  # on top of that, so that a short ranking can afford a sketch

# Standard deviations added to the estimate of the differences before it is judged.
_CAUTION_UNSURVEYED = 3  # on the first sketch, where a doubt only leads to a survey
_CAUTION = 1.5  # after a survey
_CAUTION_BEGUN = 0.5  # after a pass, where giving up loses bits too
_LUCK = -1  # to see whether a survey could show anything worth having

_LOCATING = 1.8  # the bits to locate a difference, over those to report it
_LOCKSTEP = 1.3  # the price of topping up all buckets together, with low feedback
_BYSTANDERS = 1 / FRUGAL_CELLS_AN_ITEM  # common items that a coarse report sets aside with each new one
_ROUND_TRIPS = 2  # the fewest that reconciling takes beyond the whole ranking's

# Sampling for clumps halves the cost of a list that has grown by a few large ones.
_WORTH_SAMPLING = 400  # differences; fewer are found more cheaply than the extra round trips
_ONE_SIDED = 1.5  # differences for each item by which the lengths differ, at most
_CLUMPED = 1.9  # changed pairs of neighbours for each difference, at most; scattered ones change 3
# A search by position soon stops if there are no clumps, so the more it might save, the less it needs to go
# on. The changed pairs of neighbours are taken a standard deviation lower for every so many differences.
_DIFFERENCES_A_DEVIATION = 1200
_MOST_OPTIMISM = 3  # standard deviations
# Where this share of all items differ, in both lists, the whole ranking may win and a vain search is lost.
_CLOSE_CALL = 0.15
_SURELY_CLUMPED = 1.3  # changed pairs of neighbours for each difference that are then accepted
_FEWEST_SAMPLED, _MOST_SAMPLED = 32, 160  # differences in a sample: enough to show clumps, and still cheap
_BITS_A_SAMPLED = 32  # what it costs to find one, about
_DENSER = 2  # each sample is at least 2**this times as dense as the last
_SAMPLING_ALLOWANCES = 4  # what all the samples are expected to cost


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
    def allowance(self) -> float:
        """The bits that may be lost on finding out that the copy is no help."""
        return _RISKED_SHARE * self.price.bits + _RISKED_BITS

    def possible(self, differences: Estimate) -> Estimate:
        """The estimate, corrected by what the lengths of the two lists allow."""
        return differences.given_surplus(abs(self.mine - self.theirs)).within(
            1, max(self.mine + self.theirs, 2)
        )

    def is_risky(self, differences: Estimate, begun: bool = False) -> bool:
        """Whether going on could lose more than the allowance. `begun` says that a pass has run."""
        if begun and self.low_feedback:
            return False  # the feedback that the whole ranking would have spared is spent
        caution = _CAUTION_UNSURVEYED if math.isinf(self.breaks) else _CAUTION
        many = differences.bound(_CAUTION_BEGUN if begun else caution).count
        finding = self.finding(many)
        return finding > self.allowance and not self._pays(many, self.breaks, finding)

    def is_hopeless(self, differences: Estimate) -> bool:
        """Whether reconciling would lose even if the estimate were too high and the order unchanged."""
        return not self._pays(differences.bound(_LUCK).count, 0, self.allowance)

    def may_be_clumps(self, differences: Estimate) -> bool:
        """A list that has mostly grown, or mostly shrunk, may have done so in clumps."""
        surplus = self.mine - self.theirs
        if self.low_feedback and surplus > 0:  # only the decoder can clear its own clumps
            return False
        return (
            _WORTH_SAMPLING <= differences.count <= _ONE_SIDED * abs(surplus)
            and self._sampled >= _FEWEST_SAMPLED
        )

    def are_clumps(self, differences: Estimate, neighbours: Estimate) -> bool:
        """Whether to search for clumps by position, which finds them in both lists at once."""
        if differences.count < _WORTH_SAMPLING or self._sampled < _FEWEST_SAMPLED:
            return False
        is_close_call = differences.count > _CLOSE_CALL * (self.mine + self.theirs)
        if is_close_call and not self.may_be_clumps(differences):
            return neighbours.count <= _SURELY_CLUMPED * differences.count and self._pays_in_clumps(
                differences
            )
        optimism = min(differences.count / _DIFFERENCES_A_DEVIATION, _MOST_OPTIMISM)
        return neighbours.bound(-optimism).count <= _CLUMPED * differences.count and self._pays_in_clumps(
            differences
        )

    def first_thinning(self, differences: Estimate, neighbours: Estimate) -> int:
        """Start on a sample if the differences are in clumps.

        An item in a clump changes one pair of `neighbours`; one on its own changes three, as does a move.
        """
        if not self.may_be_clumps(differences) or neighbours.count > _CLUMPED * differences.count:
            return 0
        if not self._pays_in_clumps(differences):
            return 0
        return min(math.ceil(math.log2(differences.count / self._sampled)), THINNEST)

    def next_thinning(self, differences: Estimate, thinning: int, surplus_before: int) -> int:
        """Go on by samples while they keep clearing whole clumps."""
        cleared, left = surplus_before - abs(self.mine - self.theirs), differences.count
        if cleared <= 2 * surplus_before >> thinning or 2 * left < _WORTH_SAMPLING:
            return 0
        if not self._pays_in_clumps(differences):
            return 0
        return max(min(thinning - _DENSER, int(math.log2(left / _MOST_SAMPLED))), 0)

    def finding(self, differences: float) -> float:
        """The bits it takes to find that many more differences, and to say where the new items go."""
        added, size = self._added(differences), max(self.mine, self.theirs)
        removed = added - (self.mine - self.theirs)
        locating = _LOCATING * bins.report_bits(added + removed, size)
        places = log_factorial(self.mine) - log_factorial(added) - log_factorial(self.mine - added)
        if self.low_feedback:
            bystanders = _BYSTANDERS * added * self.their_item_bits
            return (
                _LOCKSTEP * locating
                + places
                + bystanders
                + _FEEDBACK_WEIGHT * bins.report_bits(added, size, True)
            )
        return locating + places + bins.report_bits(min(added, removed), size)

    @property
    def _sampled(self) -> float:
        return min(self.allowance / _BITS_A_SAMPLED, _MOST_SAMPLED)

    def _pays_in_clumps(self, differences: Estimate) -> bool:
        return self._pays(
            differences.bound(_CAUTION).count, self.breaks, _SAMPLING_ALLOWANCES * self.allowance
        )

    def _pays(self, differences: float, breaks: float, finding: float) -> bool:
        common = self.mine - self._added(differences)
        order = min(log_factorial(common), adjacency.worst_bits(int(common) + 1, min(breaks, common)))
        bits = finding + order + _ROUND_TRIPS * ROUND_TRIP_BITS
        if bits >= common * self.their_item_bits:
            return False
        is_unsurveyed = math.isinf(breaks)  # then a survey is a quicker way to settle a close race
        return self.price.is_beaten_by(bits * self.price.length / common, clearly=is_unsurveyed)

    def _added(self, differences: float) -> float:
        surplus = self.mine - self.theirs
        return min(max((differences + surplus) / 2, surplus, 0), self.mine)
