"""Order, by broken adjacencies: which items have another successor now, and which?

A move breaks three adjacencies and a swap four, however far they reach; a moved block breaks three, however
long it is. Each item's entry is a short tag of its successor, so `locate` shows the receiver both the broken
links and the tag of each new successor. It reports neither, and splices its list from the tags (`relink`).
If a check of the result fails, it asks for another pass with new tags. In that pass the links that it doubts
are erasures, which cost one syndrome where an unsuspected error costs two.

A receiver of commit fd1f1bd may also ask for a "chaser" with a pass: the syndromes of a small second search,
in the same message. The transmitter sends them, but today's receiver never asks.

`order` lists the shared numbers of the common items. The number n stands for the list's start and end.
"""

import math
from functools import partial

import numpy as np

from ranksync.arrays import Ints, Keys
from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import mix, scale
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.order.relink import Links, SuccessorTags
from ranksync.protocol.reconcile.order.side_information import infer
from ranksync.protocol.reconcile.sketch import (
    INFERRED,
    Estimate,
    Sketch,
    Sketcher,
    check,
    read_check,
    write_check,
)
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.buckets import Buckets, SideInformation
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.protocol.reconcile.wire_constants import MOST_PASSES
from ranksync.wire.link import Steps

_NARROWEST = 6  # bits in a tag of the first pass. Shorter ones fit too many items to give side information.
_FEWEST_BREAKS = 3  # orders that differ at all differ in so many adjacencies

# What a pass leaves wrong. Planning for it saves a heavy change several round trips.
_MISSPLICED = 0.01  # the share of the splices with several fitting tags that nearness settles wrongly
_LEFT_BY_MISS = 4  # wrong links, for each broken one whose old and new tags agree by chance
_LEFT_BY_DOUBT = 12  # wrong links, for each doubted one that a wrong item's tag fits by chance

# A pass foresees its own mistakes better the more it makes, but never to better than about 15%.
_ERRORS_A_COUNTER, _MOST_COUNTERS = 3, 96

# What all the passes cost.
_SYNDROMES_A_BREAK = 2.2  # two, and a margin
_WIDENING = 3.5  # bits by which a syndrome exceeds log(items / breaks)
_MOST_BITS_AN_ITEM = 7.0  # locating costs no more than sending every item's tag
_RESOLVING = 0.8  # the share of the bits that tell apart items with one tag which later passes send


def edge_keys(order: Ints, salt: int) -> Keys:
    """A key for each adjacency. A broken one makes two keys that only one end holds."""
    ring = np.concatenate([[len(order)], order, [len(order)]])
    return mix(ring[:-1] << 32 | ring[1:], salt)


def sketcher(items: int, likely: int | None = None) -> Sketcher:
    return Sketcher(2 * items + 2, likely)


def count_breaks(sketch: Sketch, order: Ints, salt: int) -> Estimate:
    return sketch.distance(edge_keys(order, salt)).scaled(0.5)


def _shuffle(numbers: Ints, salt: int) -> Ints:
    """Permute 0..len-1. The shared numbers are in hash order already, so an affine map will do."""
    count = len(numbers)
    offset, factor = divmod(salt % count**2, count)
    while math.gcd(factor, count) != 1:
        factor += 1
    places = numbers * factor
    places += offset
    places -= places // count * count  # numpy divides far quicker than it takes remainders
    return places


def _hash(context: Context, order: Ints, plan: Plan) -> tuple[Ints, Ints]:
    """Each node's place in the vector, and its tag. A prime above n gives each node a tag of its own."""
    nodes = np.append(len(order), order)
    places, salt = _shuffle(nodes, context.draw()), context.draw()
    return places, nodes if plan.prime >= len(nodes) else scale(mix(nodes, salt), plan.prime)


def _vector(places: Ints, entries: Ints) -> Ints:
    vector = np.empty(len(places), np.int64)
    vector[places] = entries
    return vector


def _cost_model(
    context: Context, items: int, reserved: int, doubts: int = 0, variety: float = 1
) -> CostModel:
    """`variety` is how many tags the earlier passes could tell apart."""

    def leftover(plan: Plan, errors: float) -> float:
        """Broken links whose tags agree by chance, and links that are spliced wrongly."""
        ambiguous = min((errors + doubts) / (plan.prime * variety), 1)
        by_chance = (_LEFT_BY_MISS * errors + _LEFT_BY_DOUBT * doubts * ambiguous) / plan.prime
        return 0 if plan.prime > items else by_chance + _MISSPLICED * errors * ambiguous

    return CostModel(context, leftover, doubts, guided=variety == 1, deadline=Deadline.of(context, reserved))


def worst_bits(items: int, breaks: float) -> float:
    """About what that many breaks cost if nearness is no help. Round trips are left out."""
    if breaks < 1 or not items:
        return 0
    syndrome_bits = math.log2(max(items / breaks, 1)) + _WIDENING
    locating = min(_SYNDROMES_A_BREAK * breaks * syndrome_bits, _MOST_BITS_AN_ITEM * items)
    return locating + breaks * max(2 * math.log2(breaks) - math.log2(items) - 1, 0) * _RESOLVING


def transmitter(context: Context, order: Ints, breaks: Estimate, reserved: int = 0) -> Steps[None]:
    """`reserved` is the round trips before a deadline that are kept for what follows."""
    link, nodes, breaks = context.link, len(order) + 1, breaks.within(_FEWEST_BREAKS, len(order) + 1)
    options = shapes(nodes, breaks.count, _NARROWEST)
    plan = _cost_model(context, len(order), reserved).cheapest(options, breaks, nodes)
    plan.write(link.speak())
    if _is_checked(context, plan, nodes):
        write_check(link.speak(), edge_keys(order, context.draw()))
    erasures: Ints | int = 0
    chaser = None
    for _ in range(MOST_PASSES):
        vector = _true_vector(context, order, plan)
        if chaser:
            buckets = Buckets(chaser, _true_vector(context, order, chaser), 0)
            link.speak().uints(buckets.advance(np.arange(chaser.buckets), chaser.depth)[2], chaser.bits)
        yield from locate.encoder(link, plan, vector, erasures)
        request = yield from link.listen()
        if not request.flag():
            return
        plan = Plan.read(request, nodes)
        erasures = locate.read_erasures(request, plan)
        chaser = Plan.read(request, nodes) if context.may_chase and request.flag() else None
    raise ProtocolError("the client asks for passes without end")


def receiver(context: Context, order: Ints, reserved: int = 0) -> Steps[Ints]:
    """Returns the transmitter's order."""
    link, nodes = context.link, len(order) + 1
    plan = Plan.read((yield from link.listen()), nodes)
    wanted, salt = None, 0
    if _is_checked(context, plan, nodes):
        wanted, salt = read_check((yield from link.listen())), context.draw()
    links, cost_model, erased = Links(len(order)), _cost_model(context, len(order), reserved), None
    (places, tags), variety = _hash(context, order, plan), 1.0
    for passes_left in reversed(range(MOST_PASSES)):
        guess = partial(_side_information, places, tags, plan.prime) if cost_model.guided else None
        vector = _vector(places, tags[links.successor])
        found = yield from locate.decoder(link, plan, vector, cost_model, erased, guess)
        links.learn(SuccessorTags(tags, found.vector[places], plan.prime))
        moves = links.order()
        if moves is not None and (wanted is None or check(edge_keys(order[moves], salt)) == wanted):
            link.speak().flag(False)
            return order[moves]
        if not passes_left:
            break
        # Still wrong are the unsolved buckets' links, those whose tags agreed by chance, and bad splices.
        errors = 1 + found.unseen + len(found.positions) / plan.prime + links.slips
        doubts, variety = int(links.doubtful.sum()), variety * plan.prime
        if context.low_feedback:  # naming the doubts would take feedback
            errors, doubts = errors + doubts, 0
        cost_model = _cost_model(context, len(order), reserved, doubts, variety)
        estimate = Estimate(errors, min(INFERRED + int(errors / _ERRORS_A_COUNTER), _MOST_COUNTERS))
        plan = cost_model.cheapest(shapes(nodes, errors + doubts / 2), estimate, nodes)
        places, tags = _hash(context, order, plan)
        link.speak().flag(True)
        plan.write(link.speak())
        erased = locate.write_erasures(link.speak(), plan, places[links.doubtful][:doubts])
        if context.may_chase:
            link.speak().flag(False)
    raise Mismatch("the order did not settle")


def _is_checked(context: Context, first: Plan, nodes: int) -> bool:
    """One bucket with a tag for each node needs no check: a wrong decoding hardly ever forms one list."""
    return not context.may_chase or first.buckets > 1 or first.prime < nodes


def _true_vector(context: Context, order: Ints, plan: Plan) -> Ints:
    places, tags = _hash(context, order, plan)
    return _vector(places, np.roll(tags, -1))


def _side_information(places: Ints, tags: Ints, prime: int, theirs: Ints) -> SideInformation:
    tails, heads, erasures = infer(SuccessorTags(tags, theirs[places], prime))
    return SideInformation(places[tails], tags[heads], places[erasures])
