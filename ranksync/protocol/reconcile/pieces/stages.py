"""A reconciliation by pieces from start to end: the blocks that the client has, their numbers, and the gaps.

The gaps go last, in one message, when all the rest of the new version is at hand to predict them.
"""

from itertools import pairwise

import numpy as np

from ranksync.arrays import Flags, Ints, spans
from ranksync.limits import Limits
from ranksync.model.skeleton import spell
from ranksync.model.strings import Strings, gather
from ranksync.protocol.coding.gaps import read_gaps, write_gaps
from ranksync.protocol.reconcile.context import Context, primed
from ranksync.protocol.reconcile.pieces import blocks, numbers
from ranksync.protocol.reconcile.pieces.coverage import Coverage
from ranksync.protocol.reconcile.pieces.schedule import Schedule, Stakes
from ranksync.protocol.reconcile.pieces.views import ByteView
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Steps

# Rounds of tags. With two questions of the survey and the gaps, that is nine round trips. Numbers need three,
# and spare ones keep their search from wide margins, which cost more than a further round of tags saves.
_ROUNDS, _ROUNDS_BEFORE_NUMBERS = 6, 3


def transmitter(context: Context, view: ByteView, stakes: Stakes) -> Steps[bool]:
    """Returns False if a first copy is cheaper than what is left. The caller must then write one."""
    rounds = _ROUNDS if view.skeleton is None else _ROUNDS_BEFORE_NUMBERS
    found = yield from blocks.transmitter(
        context, view.pieces, Schedule(context, len(view.pieces), stakes, rounds)
    )
    context.link.speak().flag(
        goes_on := len(found.starts) > 0 and found.missing * stakes.piece_bits < stakes.first_copy_bits
    )
    if not goes_on:
        return False
    holes = _gaps(found)
    starts, ends = view.offsets(holes[:, 0]), view.offsets(holes[:, 1])
    if view.skeleton is not None and len(shared := _shared_numbers(view, found)[0]):
        lacking = shared[
            (yield from numbers.transmitter(context, view.skeleton.numbers[shared], stakes.first_copy_bits))
        ]
        starts = np.sort(np.append(starts, view.skeleton.starts[lacking]))
        ends = np.sort(np.append(ends, view.skeleton.ends[lacking]))
    edges = [0, *np.column_stack([starts, ends]).ravel().tolist(), len(view.data)]
    texts = [view.data[start:end] for start, end in pairwise(edges)]
    write_gaps(gaps := BitWriter(), texts[::2], texts[1::2], context.codes)
    context.link.speak().flag(goes_on := len(gaps) < stakes.first_copy_bits)
    if goes_on:
        context.link.speak().extend(gaps)
    return goes_on


def receiver(context: Context, view: ByteView, limits: Limits) -> Steps[bytes | None]:
    """Returns None if a first copy follows."""
    found = yield from blocks.receiver(context, view.pieces, limits.text_bytes)
    if not (yield from context.link.listen()).flag():
        return None
    starts, ends = view.offsets(found.sources), view.offsets(found.sources + found.sizes)
    limits.check_text_bytes(int((ends - starts).sum()))
    text, lacking_at = view.data, np.empty(0, np.int64)
    firsts = np.arange(len(starts) + 1)  # for each block, the first of the spans of `text` that make it up
    if view.skeleton is not None and len((shared := _shared_numbers(view, found))[0]):
        (at, counts), skeleton = shared, view.skeleton
        new, is_lacking = yield from numbers.receiver(context, skeleton.numbers[at], limits)
        digits = spell(new, skeleton.has_two_digits[at])
        text, starts, ends, firsts, lacking_at = _with_numbers(
            text, starts, ends, counts, skeleton.starts[at], skeleton.ends[at], digits, is_lacking
        )
    offsets = np.append(0, np.cumsum(ends - starts))
    cuts = np.sort(offsets[np.append(firsts[np.searchsorted(found.starts, _gaps(found)[:, 0])], lacking_at)])
    known = gather(text, starts, ends)
    parts = [known[start:end] for start, end in pairwise([0, *cuts.tolist(), len(known)])]
    message = yield from context.link.listen()
    with primed():
        return read_gaps(message, parts, limits) if message.flag() else None


def _gaps(found: Coverage) -> Ints:
    """A row for each gap: its first piece, and the one after its last."""
    gaps = np.column_stack([np.append(0, found.starts + found.sizes), np.append(found.starts, found.length)])
    return gaps[gaps[:, 0] < gaps[:, 1]]


def _shared_numbers(view: ByteView, found: Coverage) -> tuple[Ints, Ints]:
    """Which of this end's numbers lie in the blocks, in the new order; and how many each block has."""
    firsts = view.numbers_before(found.sources)
    counts = view.numbers_before(found.sources + found.sizes) - firsts
    return spans(firsts, counts), counts


def _with_numbers(
    old: bytes,
    starts: Ints,
    ends: Ints,
    counts: Ints,
    number_starts: Ints,
    number_ends: Ints,
    digits: Strings,
    is_lacking: Flags,
) -> tuple[bytes, Ints, Ints, Ints, Ints]:
    """The blocks with new numbers, as spans of a text: words and numbers in turn, and words at both ends.

    Returns the text, the spans' starts and ends, each block's first span, and the spans of the lacking
    numbers, which are empty.
    """
    firsts = np.append(0, np.cumsum(2 * counts + 1))
    slots = 2 * np.arange(len(digits)) + np.repeat(np.arange(len(counts)), counts) + 1
    span_starts, span_ends = np.empty((2, firsts[-1]), np.int64)
    span_starts[firsts[:-1]], span_ends[firsts[1:] - 1] = starts, ends
    span_ends[slots - 1], span_starts[slots + 1] = number_starts, number_ends
    span_starts[slots] = len(old) + digits.offsets[:-1]
    span_ends[slots] = span_starts[slots] + digits.lengths * ~is_lacking
    return old + digits.buffer, span_starts, span_ends, firsts, slots[is_lacking]
