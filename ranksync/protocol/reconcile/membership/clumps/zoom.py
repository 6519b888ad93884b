"""The search for clumps: the decoder zooms in on the places where the two lists differ in length.

The encoder cuts its list into pieces of 2**level items, and sends a tag of the first item of each. The
decoder aligns those with its own list (see `alignment`), and asks for the pieces in which one list has gained
much to be cut at a lower level. At level 0 it knows the runs that only one list has there, and names the
encoder's.

A piece that has gained only an item or two is left alone, since syndromes find those for less. So a clump
costs 10 to 30 bytes whatever its length, and scattered changes cost nothing here.

Both lists are given a sentinel at position 0, so that every piece starts with an item whose tag is known.
"""

import numpy as np

from ranksync.arrays import Flags, Ints, Keys, mask_of, spans, width
from ranksync.model.keys import mix, scale
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.membership.clumps.alignment import Alignment
from ranksync.protocol.reconcile.wire_constants import FIRST_CUT_BITS, WIDEST_CUT_TAG
from ranksync.wire.link import Steps

_BITS_A_DIFFERENCE = 22  # about what syndromes take to find one item that only one end has
_CLUMPED_SHARE = 0.6  # the share of the items that a piece has gained which is expected to be in clumps
_BITS_A_LEVEL = 16  # to follow one clump down a level: over two tags, and a share of the requests
_DISPERSED = 2.5  # the index of dispersion of the pieces' gains that shows clumps; scattered items give 1
_LEAST_MATCHED = 0.5  # the share of the first cut's tags that must be found, if the lists are in one order
_FEW_PIECES = 4  # in a longer run of unmatched pieces, the inner ones are taken to be inside a clump
_SPARE_BITS = 2  # in a tag, so that few items fit it by chance
_NARROWEST = 6  # bits in a tag. One clump's edge in 64 is then an item off, which the next pass mends.
_MOST_STEPS = 4  # round trips after the first cut; more would save few bytes even on many short clumps
_LATER_ROUNDS = 2  # round trips kept before a deadline: one for the scattered items, one for the order


def encode(context: Context, keys: Keys, their_length: int) -> Steps[Flags]:
    """Returns which of this end's items lie in runs that the decoder's list does not have there."""
    link, end = context.link, len(keys) + 1
    pieces, level = np.zeros(1, np.int64), width(end)
    lower, bits = max(level - FIRST_CUT_BITS, 0), _first_bits(their_length)
    while True:
        pieces, cuts = _cut(pieces, level, lower, end)
        link.speak().uints(_tags(keys[cuts - 1], context.draw(), bits), bits)
        request, level = (yield from link.listen()), lower
        if not level or not request.flag():
            return mask_of(read_subset(request, len(keys)), len(keys))
        pieces = pieces[read_subset(request, len(pieces))]
        lower, bits = request.bounded(level), request.bounded(WIDEST_CUT_TAG + 1)


def decode(context: Context, keys: Keys, their_length: int) -> Steps[Flags]:
    """Returns which of this end's items lie in runs that the encoder's list does not have there."""
    link, end = context.link, their_length + 1
    pieces, level = np.zeros(1, np.int64), width(end)
    lower, bits = max(level - FIRST_CUT_BITS, 0), _first_bits(len(keys))
    alignment = Alignment.of_ends(end, len(keys) + 1)
    for steps_left in range(_MOST_STEPS, -1, -1):
        pieces, cuts = _cut(pieces, level, lower, end)
        told, level = (yield from link.listen()).uints(len(cuts), bits), lower
        my_tags = np.append(0, _tags(keys, context.draw(), bits))
        alignment = alignment.refined(cuts, told, my_tags, bits, 1 << level)
        chosen = _worth_cutting(alignment, pieces, level)
        if (
            not level
            or not len(chosen)
            or (steps_left == _MOST_STEPS and _is_hopeless(alignment, len(cuts), level))
        ):
            break
        lower = _next_level(context, len(chosen) * _later_bits(level), level, steps_left)
        # Above level 0 a false match would misplace a whole piece, so tags must tell apart a whole clump.
        gain = _gains(alignment, level)[alignment.gaps_of(pieces[chosen])].max() if lower else 0
        bits = _later_bits(max(level, width(int(gain))))
        link.speak().flag(True)
        write_subset(link.speak(), chosen, len(pieces))
        link.speak().bounded(lower, level)
        link.speak().bounded(bits, WIDEST_CUT_TAG + 1)
        pieces = pieces[chosen]
    if level:
        link.speak().flag(False)
    gaps = np.unique(alignment.gaps_of(pieces[:0] if level else pieces))
    write_subset(link.speak(), _inside(alignment.theirs, gaps), their_length)
    return mask_of(_inside(alignment.mine, gaps), len(keys))


def _cut(pieces: Ints, level: int, lower: int, end: int) -> tuple[Ints, Ints]:
    """The starts of the pieces at the lower level, and those of them that are new."""
    counts = -(-np.minimum(end - pieces, 1 << level) >> lower)
    starts = spans(pieces >> lower, counts) << lower
    return starts, starts[starts % (1 << level) > 0]


def _tags(keys: Keys, salt: int, bits: int) -> Ints:
    return scale(mix(keys, salt), 1 << bits)


def _first_bits(length: int) -> int:
    """A tag must pick out an item among all of the decoder's."""
    return min(width(length) + 1, WIDEST_CUT_TAG)


def _later_bits(level: int) -> int:
    """A tag must pick out an item among those of a piece at that level, and those that the piece gained."""
    return min(max(level + _SPARE_BITS, _NARROWEST), WIDEST_CUT_TAG)


def _inside(matches: Ints, gaps: Ints) -> Ints:
    """The indices, without the sentinel, of the items strictly inside those gaps."""
    return spans(matches[gaps], np.diff(matches)[gaps] - 1)


def _gains(alignment: Alignment, level: int) -> Ints:
    """For each gap, a lower bound on the items that only one list has: by lengths, or by unmatched tags."""
    gains: Ints = np.maximum(np.abs(alignment.surpluses), np.diff(alignment.theirs) - (2 << level))
    return gains


def _is_hopeless(alignment: Alignment, tags: int, level: int) -> bool:
    """Whether the first cut shows lists that are not in one order, or whose differences are scattered."""
    gains = _gains(alignment, level)
    if len(gains) < _LEAST_MATCHED * tags:
        return True
    return bool(len(gains) > _FEW_PIECES and gains.var() < _DISPERSED * gains.mean())


def _worth_cutting(alignment: Alignment, pieces: Ints, level: int) -> Ints:
    """Which of the pieces to cut further."""
    gaps, gains = alignment.gaps_of(pieces), _gains(alignment, level)
    before, after = pieces - alignment.theirs[gaps] >> level, alignment.theirs[gaps + 1] - 1 - pieces >> level
    is_outer = (np.minimum(before, after) == 0) | (before + after < _FEW_PIECES)
    pays = _CLUMPED_SHARE * _BITS_A_DIFFERENCE * gains[gaps] > _BITS_A_LEVEL * level
    return np.flatnonzero(is_outer & pays)


def _next_level(context: Context, cut_bits: int, level: int, most_steps: int) -> int:
    """The level to cut at next, which trades tags against round trips. `cut_bits` is a tag for each piece."""
    deadline = Deadline.of(context, _LATER_ROUNDS)

    def price(steps: int) -> float:
        tags = steps * (2 ** (level / steps) - 1) * cut_bits
        return float(tags + steps * ROUND_TRIP_BITS + (deadline.penalty(steps - 1) if deadline else 0))

    return level - round(level / min(range(1, min(level, most_steps) + 1), key=price))
