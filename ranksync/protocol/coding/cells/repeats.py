"""Cells that repeat earlier ones: categories, and ids or names that come round again.

The reader has a list of known cells, to which the coded ones are added in turn. Each is either new, or names
an earlier one: by how common it is, which suits categories; or by how far back it last stood, which suits a
list that repeats an earlier list in about the same order.
"""

import numpy as np

from ranksync.arrays import Flags, Ints, Keys, inverse
from ranksync.protocol.coding.cells.residuals import Stream, check_range
from ranksync.protocol.coding.cells.sheet import CellCode, CellSource, cheapest

_BY_DISTANCE_FROM = 200  # bits by commonness; on less, trying distances too is not worth the time


def plan_repeats(stream: Stream, known: Keys, keys: Keys) -> tuple[CellCode, Flags]:
    """The code for the cells that repeat an earlier one, and which cells are new. The caller sends those."""
    everything = np.append(known, keys)
    order = np.argsort(everything, kind="stable")
    is_first = np.append(True, everything[order[1:]] != everything[order[:-1]])
    places = inverse(order)[len(known) :]
    is_new = is_first[places]
    code, rest = stream.plan((~is_new).astype(np.int64)), stream.where(~is_new)
    if is_new.all():
        return code, is_new
    first_seen = order[np.flatnonzero(is_first)[np.cumsum(is_first) - 1]][places[~is_new]]
    entries = _dictionary(known, is_new)
    numbers = np.zeros(len(everything), np.int64)
    numbers[entries] = np.arange(len(entries))
    best = CellCode.choice(False, 2) + rest.plan(numbers[first_seen])
    if best.bits >= _BY_DISTANCE_FROM:
        distances = len(known) + np.flatnonzero(~is_new) - order[places[~is_new] - 1]
        best = cheapest([best, CellCode.choice(True, 2) + rest.plan(np.diff(distances, prepend=0))])
    return code + best, is_new


def read_repeats(source: CellSource, stream: Stream, known: Keys) -> tuple[Ints, Flags]:
    """For each cell, its place among the known cells followed by the new ones; and which are new."""
    is_new = stream.read(source) == 0
    at, rest = len(known) + np.flatnonzero(~is_new), stream.where(~is_new)
    links = np.arange(len(known) + len(is_new))
    if len(at) and source.bits.flag():
        links[at] = check_range(at - np.cumsum(rest.read(source)), at)
        for _ in range(len(at).bit_length()):
            links[at] = links[links[at]]
    elif len(at):
        entries = _dictionary(known, is_new)
        links[at] = entries[check_range(rest.read(source), len(entries))]
    places = np.append(np.arange(len(known)), len(known) + np.cumsum(is_new) - 1)
    return places[links[len(known) :]], is_new


def _dictionary(known: Keys, is_new: Flags) -> Ints:
    """Where each different cell first stands: the known ones, commonest first, then the new in turn."""
    _, firsts, counts = np.unique(known, return_index=True, return_counts=True)
    return np.append(firsts[np.lexsort((firsts, -counts))], len(known) + np.flatnonzero(is_new))
