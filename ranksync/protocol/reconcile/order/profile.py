"""Where in the list are the broken adjacencies?

A profile holds a very short tag of the successor of each of the first few shared numbers. Those are a random
sample of the items, since the numbers are in hash order. The transmitter knows where they stand in its own
list, so the tags that differ show it the stretches in which nearly every adjacency is broken.

In a long list with few breaks, a profile is too long to send on the chance. The receiver then sends a sketch
of its chunks: runs of items that end at a multiple of some length. Scattered breaks each spoil a chunk of
their own, while those of a dense stretch share a few. If few chunks differ, a profile is worth asking for.
"""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from ranksync.arrays import Flags, Ints, Keys, inverse
from ranksync.model.keys import mix, scale
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.order import adjacency
from ranksync.protocol.reconcile.sketch import Sketch, Sketcher
from ranksync.protocol.reconcile.wire_constants import LONGEST_PROFILE, MOST_STRETCHES, PROFILE_TAG_BITS
from ranksync.wire.bits import BitReader, BitWriter

# What the receiver sends unasked.
_BREAKS_A_CHANGE = 0.36  # a break changes two pairs of neighbours, and the gauge's reading is rounded up
_FEWEST_BREAKS = 200  # with fewer breaks, a dense stretch could not pay for its round trips
_PROFILE_UP_TO = 12  # items for each break. With rarer breaks, a sketch of chunks tells enough for less.
_UNASKED_HITS = 30  # a profile should hold so many tags of broken adjacencies, to show several stretches
_FEWEST_TAGS = 160  # in a profile, in case the gauge read high, or only a tenth of the list is sparse
_LEAST_HITS = 10  # tags of broken adjacencies that a profile needs to show anything
_AFFORDABLE = 0.4  # the share of the adjacencies' price that the shortest useful profile may cost
_GAUGE_DOUBT = 2  # the factor by which the gauge may well have read low

_BREAKS_A_CHUNK = 2.5  # the mean that sets a chunk's length; a dense stretch spoils few chunks so long
_SCATTERED_SPOIL = 0.2  # the fewest chunks that are spoilt for each break, if the breaks are scattered

# Telling dense from sparse. A broken adjacency shows in seven tags out of eight.
_DENSE_RATE = 0.85  # the share of the tags that differ inside a dense stretch
_SPARSE_RATES = (0.01, 0.3)  # the range of the share that is assumed outside the stretches
_EDGE_NATS = 4.0  # the evidence that each edge of a stretch must bring
# Stretches are proposed only if this share of their tags differ, since short moves below that are as cheap by
# adjacencies; and only if they hold this share of all differing tags, which pays for their round trips.
_LEAST_RATE, _LEAST_SHARE = 0.72, 0.3
# Matching tags that a stretch takes in at each edge. A dense item left outside costs ten times as much as a
# sparse one inside, and the first tag beyond the edge may match by chance.
_EDGE_TAGS = 2
_LEAST_GAP = 4  # tags between stretches. A shorter gap may be chance, and a stretch cut in two is dear.
_EDGE_BITS = 24  # the bits lost at each edge of a stretch, for each item between one tag and the next


class _Evidence(IntEnum):
    """What a summary holds on where the breaks lie."""

    NOTHING = 0
    PROFILE = 1
    CHUNKS = 2


@dataclass(frozen=True)
class Spread:
    """What a summary says of where the receiver's order differs."""

    tags: Ints
    """The profile, which may be empty."""
    chunks: Sketch | None = None
    chunk_length: int = 0

    @staticmethod
    def write(context: Context, order: Ints) -> None:
        out, n, breaks = context.link.speak(), len(order), _BREAKS_A_CHANGE * (context.change or 0)
        spacing = max(n / max(breaks, 1), 1)
        if not n or not _is_affordable(n, _GAUGE_DOUBT * breaks):
            out.exp_golomb(_Evidence.NOTHING)
        elif spacing <= _PROFILE_UP_TO:
            out.exp_golomb(_Evidence.PROFILE)
            out.exp_golomb(count := min(max(int(_UNASKED_HITS * spacing), _FEWEST_TAGS), n))
            write_tags(out, context, order, 0, count)
        else:
            out.exp_golomb(_Evidence.CHUNKS)
            out.exp_golomb((length := min(int(_BREAKS_A_CHUNK * spacing), n)) - 1)
            _chunk_sketcher(n, length).write(out, _chunk_keys(context, order, length))

    @classmethod
    def read(cls, message: BitReader, items: int) -> "Spread":
        kind, no_tags = message.exp_golomb(max(_Evidence)), np.empty(0, np.int64)
        if kind == _Evidence.PROFILE:
            return cls(message.uints(message.exp_golomb(min(items, LONGEST_PROFILE)), PROFILE_TAG_BITS))
        if kind == _Evidence.CHUNKS:
            length = 1 + message.exp_golomb(items)
            return cls(no_tags, _chunk_sketcher(items, length).read(message), length)
        return cls(no_tags)

    def seems_confined(self, context: Context, order: Ints, breaks: float) -> bool:
        """Whether the breaks spoil so few chunks that most must lie in dense stretches."""
        if self.chunks is None or not _is_affordable(len(order), breaks):
            return False
        spoilt = self.chunks.distance(_chunk_keys(context, order, self.chunk_length)).count / 2
        # The line is drawn at the geometric mean of what confined and scattered breaks would spoil.
        return spoilt < breaks * math.sqrt(_SCATTERED_SPOIL / self.chunk_length)


def write_tags(out: BitWriter, context: Context, order: Ints, start: int, stop: int) -> None:
    """The profile of the shared numbers start..stop-1."""
    out.uints(_tags(context, order, inverse(order)[start:stop]), PROFILE_TAG_BITS)


def tags_wanted(items: int, breaks: float, known: int, edges: int) -> int:
    """How long the profile should be to place that many edges: `known`, unless more is worth a round trip."""
    loss = _EDGE_BITS * edges * items
    best = max(math.sqrt(loss / PROFILE_TAG_BITS), _LEAST_HITS * items / breaks)
    count = min(int(best), items, LONGEST_PROFILE)
    if count <= known:
        return known
    is_worth_it = loss / max(known, 1) - loss / count > PROFILE_TAG_BITS * (count - known) + ROUND_TRIP_BITS
    return count if is_worth_it else known


def dense_bounds(context: Context, order: Ints, tags: Ints) -> Ints:
    """The ascending starts and ends of the dense stretches that a profile shows; none if they are slight."""
    n, none = len(order), np.empty(0, np.int64)
    if not len(tags):
        return none
    places = inverse(order)[: len(tags)]
    differs, places = (tags != _tags(context, order, places))[np.argsort(places)], np.sort(places)
    is_dense = _segment(differs, differs.mean())
    is_dense = _segment(differs, (differs[~is_dense].sum() + 1) / ((~is_dense).sum() + 1))
    hits = differs[is_dense].sum()
    if not hits or hits < _LEAST_RATE * is_dense.sum() or hits < _LEAST_SHARE * differs.sum():
        return none
    # Gap i lies before tag i. A stretch takes in the gaps up to the last of its matching tags at each edge.
    gaps = np.convolve(is_dense, np.ones(2 * _EDGE_TAGS))[_EDGE_TAGS - 1 : len(tags) + _EDGE_TAGS] > 0
    edges = np.flatnonzero(np.diff(gaps, prepend=False, append=False))
    joined = np.flatnonzero(np.diff(edges)[1::2] < _LEAST_GAP)
    bounds = np.concatenate([[0], places, [n]])[np.delete(edges, [2 * joined + 1, 2 * joined + 2])]
    is_usable = len(bounds) <= 2 * MOST_STRETCHES and (np.diff(bounds) > 0).all() and np.diff(bounds)[0] < n
    return bounds if is_usable else none


def _is_affordable(items: int, breaks: float) -> bool:
    """Whether a profile that shows that many breaks could pay, were they all in one stretch."""
    if breaks < _FEWEST_BREAKS:
        return False
    return _LEAST_HITS * items / breaks * PROFILE_TAG_BITS < _AFFORDABLE * adjacency.worst_bits(items, breaks)


def _segment(differs: Flags, rate: float) -> Flags:
    """Which tags lie in dense stretches, by the Viterbi algorithm on two states.

    `rate` is the share of the tags that differ outside them, as far as that is known.
    """
    sparse = float(np.clip(rate, *_SPARSE_RATES))
    evidence = np.where(differs, math.log(_DENSE_RATE / sparse), math.log((1 - _DENSE_RATE) / (1 - sparse)))
    # With two states it is enough to track how far the best dense path leads the best sparse one.
    leads, lead = [], -_EDGE_NATS / 2  # a stretch at an end of the list has one edge only, but less evidence
    for each in evidence.tolist():
        leads.append(lead := min(max(lead, -_EDGE_NATS), _EDGE_NATS) + each)
    states, state = [], lead > _EDGE_NATS / 2
    for lead in reversed(leads):
        states.append(state := lead > 0 if abs(lead) > _EDGE_NATS else state)
    return np.array(states[::-1], np.bool_)


def _tags(context: Context, order: Ints, places: Ints) -> Ints:
    successors = np.append(order, len(order))[places + 1]
    return scale(mix(successors, context.edge_salt), 1 << PROFILE_TAG_BITS)


def _chunk_keys(context: Context, order: Ints, length: int) -> Keys:
    starts = np.append(0, np.flatnonzero(order % length == 0) + 1)
    return mix(np.add.reduceat(adjacency.edge_keys(order, context.edge_salt), starts), 1)


def _chunk_sketcher(items: int, length: int) -> Sketcher:
    return Sketcher(2 * (items // length + 2))
