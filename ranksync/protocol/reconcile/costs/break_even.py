"""Whether reconciling will beat the whole ranking. Bits spent on finding out that it won't are lost.

All that a copy can save is the text of the common items. Against that stand the bits and round trips that
it takes to find them and put them in order. Only the transmitter uses this.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ranksync.protocol.coding.permutations import log_factorial
from ranksync.protocol.reconcile.costs.schedule import LOCKSTEP, ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership import bins
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.wire_constants import FRUGAL_CELLS_AN_ITEM, THINNEST
from ranksync.protocol.whole import Price

_FEEDBACK_WEIGHT = 16  # forward bits that a bit of feedback is worth, when feedback is costly
# Finding out that the copy is no help may cost this share of the whole ranking, since the aim is to exceed it
# by under 5%; and this many bits more, so that a short ranking can afford a sketch.
_RISKED_SHARE, _RISKED_BITS = 0.015, 160

# Standard deviations added to the estimate of the differences before it is judged.
_CAUTION_UNSURVEYED = 3  # on the first sketch, where a doubt only leads to a survey
_CAUTION = 1.5  # after a survey
_CAUTION_BEGUN = 0.5  # after a pass, where giving up loses bits too
_LUCK = -1  # to see whether a survey could show anything worth having

_LOCATING = 1.8  # locating a difference takes this many times the bits of reporting it
_BYSTANDERS = 1 / FRUGAL_CELLS_AN_ITEM  # common items that a coarse report sets aside with each new one
_OVERRUN = 2  # times its price: what a table's search can take, with the margins that save it round trips
_ROUND_TRIPS = 2  # the fewest that reconciling takes beyond the whole ranking's

# Sampling for clumps halves the cost of a list that has grown by a few large ones.
_WORTH_SAMPLING = 400  # differences; fewer are found more cheaply than the extra round trips
_ONE_SIDED = 1.5  # a change is one-sided if its differences are at most this many times the surplus
_CLUMPED = 1.9  # changed pairs of neighbours for each difference, at most; scattered ones change 3
# A search by position soon stops if there are no clumps, so a large change is searched on weaker evidence.
# The changed pairs of neighbours count a standard deviation lower for every so many differences, up to 3.
_DIFFERENCES_A_DEVIATION, _MOST_OPTIMISM = 1200, 3
# If this share of the items of both lists differ, the whole ranking may win, and a search in vain would break
# the aim of 5%. It is then made only at this many changed pairs of neighbours for each difference, or fewer.
_CLOSE_CALL, _SURELY_CLUMPED = 0.15, 1.3
_FEWEST_SAMPLED, _MOST_SAMPLED = 32, 160  # differences in a sample: enough to show clumps, and still cheap
_BITS_A_SAMPLED = 32  # about what it costs to find one difference in a sample
_DENSER = 2  # each sample is at least 2**this times as dense as the last
_SAMPLING_ALLOWANCES = 4  # clearing the clumps is expected to cost this many times the allowance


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
    stake: Callable[[float], float] | None = None
    """See `Context.stake`."""

    @property
    def surplus(self) -> int:
        return self.mine - self.theirs

    @property
    def allowance(self) -> float:
        """The bits that may be lost on finding out that the copy is no help."""
        return _RISKED_SHARE * self.price.bits + _RISKED_BITS

    def possible(self, differences: Estimate) -> Estimate:
        """The estimate, corrected by what the lengths of the two lists allow."""
        return differences.given_surplus(abs(self.surplus)).within(1, max(self.mine + self.theirs, 2))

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
        if self.low_feedback and self.surplus > 0:  # only the decoder can clear its own clumps
            return False
        is_one_sided = _WORTH_SAMPLING <= differences.count <= _ONE_SIDED * abs(self.surplus)
        return is_one_sided and self._sampled >= _FEWEST_SAMPLED

    def are_clumps(self, differences: Estimate, neighbours: Estimate) -> bool:
        """Whether to search for clumps by position, which finds them in both lists at once."""
        if differences.count < _WORTH_SAMPLING or self._sampled < _FEWEST_SAMPLED:
            return False
        is_close_call = differences.count > _CLOSE_CALL * (self.mine + self.theirs)
        if is_close_call and not self.may_be_clumps(differences):
            is_clumped = neighbours.count <= _SURELY_CLUMPED * differences.count
        else:
            optimism = min(differences.count / _DIFFERENCES_A_DEVIATION, _MOST_OPTIMISM)
            is_clumped = neighbours.bound(-optimism).count <= _CLUMPED * differences.count
        return is_clumped and self._pays_in_clumps(differences)

    def first_thinning(self, differences: Estimate, neighbours: Estimate) -> int:
        """The thinning of the first pass: above 0, which takes a sample, if the differences are in clumps.

        An item in a clump changes one pair of `neighbours`; one on its own changes three, as does a move.
        """
        is_clumped = self.may_be_clumps(differences) and neighbours.count <= _CLUMPED * differences.count
        if not is_clumped or not self._pays_in_clumps(differences):
            return 0
        return min(math.ceil(math.log2(differences.count / self._sampled)), THINNEST)

    def next_thinning(self, differences: Estimate, thinning: int, surplus_before: int) -> int:
        """The thinning of the next pass: samples go on, denser, while they clear whole clumps."""
        cleared, left = surplus_before - abs(self.surplus), differences.count
        if cleared <= 2 * surplus_before >> thinning or 2 * left < _WORTH_SAMPLING:
            return 0
        if not self._pays_in_clumps(differences):
            return 0
        return max(min(thinning - _DENSER, int(math.log2(left / _MOST_SAMPLED))), 0)

    def finding(self, differences: float) -> float:
        """The bits it takes to find that many more differences, and to say where the new items go."""
        added, size = self._added(differences), max(self.mine, self.theirs)
        removed = added - self.surplus
        locating = _LOCATING * bins.report_bits(added + removed, size)
        places = log_factorial(self.mine) - log_factorial(added) - log_factorial(self.mine - added)
        if not self.low_feedback:
            return locating + places + bins.report_bits(min(added, removed), size)
        bystanders, report = _BYSTANDERS * added * self.their_item_bits, bins.report_bits(added, size, True)
        return LOCKSTEP * locating + places + bystanders + _FEEDBACK_WEIGHT * report

    @property
    def _sampled(self) -> float:
        """The differences that the allowance can pay to find in a sample."""
        return min(self.allowance / _BITS_A_SAMPLED, _MOST_SAMPLED)

    def _pays_in_clumps(self, differences: Estimate) -> bool:
        many = differences.bound(_CAUTION).count
        return self._pays(many, self.breaks, _SAMPLING_ALLOWANCES * self.allowance)

    def _pays(self, differences: float, breaks: float, finding: float) -> bool:
        """Whether the common items cost more to send than `finding` them and mending their order."""
        common = self.mine - self._added(differences)
        order = min(log_factorial(common), adjacency.worst_bits(int(common) + 1, min(breaks, common)))
        bits = finding + order + _ROUND_TRIPS * ROUND_TRIP_BITS
        if bits >= common * self.their_item_bits:
            return False
        if self.stake and _OVERRUN * finding > self.stake(common / self.price.length):
            return False
        is_unsurveyed = math.isinf(breaks)  # then a survey is a quicker way to settle a close race
        return self.price.is_beaten_by(bits * self.price.length / common, clearly=is_unsurveyed)

    def _added(self, differences: float) -> float:
        return min(max((differences + self.surplus) / 2, self.surplus, 0), self.mine)
