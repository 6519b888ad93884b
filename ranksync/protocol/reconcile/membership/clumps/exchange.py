"""The stage that sets clumps aside, before the first pass of syndromes.

`zoom` finds the runs that only one list has at some place. Such a run may yet be a block that has moved, and
setting it aside would have it sent again. So each end sends a hash of the middle item of each long run, and
keeps those that the other end holds. The receiver also sketches the items that remain, for the next pass, and
the change is gauged anew, since most of it has now been cleared.
"""

from dataclasses import dataclass

import numpy as np

from ranksync.arrays import Flags, Ints, Keys, spans, width
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.membership import gauge, opening
from ranksync.protocol.reconcile.membership.clumps import zoom
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.wire_constants import RUN_HASH_SPARE_BITS, VERIFIED_RUN
from ranksync.wire.link import Link, Steps

# The sketch of the remaining items may take this share of the bits so far. The more clumps there were, the
# more single items lie between them.
_SKETCH_SHARE = 0.03


@dataclass(frozen=True)
class Cleared:
    aside: Flags
    """For each of the transmitter's keys."""
    their_kept: int
    """About how many items the receiver has not set aside."""
    differences: Estimate
    """Among the items that remain."""


def transmitter(context: Context, keys: Keys, copy_length: int, decodes: bool) -> Steps[Cleared]:
    link = context.link
    found = yield from (zoom.decode if decodes else zoom.encode)(context, keys, copy_length)
    runs = _Runs(link, keys, found, copy_length)
    if decodes:
        runs.ask()
    reply = yield from link.listen()
    their_kept = copy_length - reply.exp_golomb(copy_length)
    differences = opening.sketcher(context, len(keys) + copy_length).read(reply).distance(keys[~found])
    reading = gauge.read(reply, keys[~found], their_kept) if context.change else None
    aside = yield from runs.settle(asked_first=decodes)
    if reading is not None:
        gauge.announce(context, reading)
    return Cleared(aside, their_kept, differences)


def receiver(context: Context, keys: Keys, length: int, decodes: bool) -> Steps[Flags]:
    """Returns which of the receiver's keys are set aside."""
    link = context.link
    found = yield from (zoom.decode if decodes else zoom.encode)(context, keys, length)
    runs = _Runs(link, keys, found, length)
    if not decodes:
        yield from runs.hear()
    link.speak().exp_golomb(int(found.sum()))
    sketcher = opening.sketcher(context, length + len(keys))
    sketcher.write(link.speak(), keys[~found], sketcher.grade_for(_SKETCH_SHARE * context.spent))
    if context.change:
        gauge.write(context, keys[~found])
    if decodes:
        runs.ask()
    aside = yield from runs.settle(asked_first=decodes)
    if context.change:
        gauge.hear(context, (yield from link.listen()))
    return aside


class _Runs:
    """One end's long runs. It asks whether the peer holds each, and answers that of the peer's."""

    def __init__(self, link: Link, keys: Keys, found: Flags, their_length: int) -> None:
        self._link, self._found, self._their_length = link, found, their_length
        self._bits = width(max(len(keys), their_length)) + RUN_HASH_SPARE_BITS
        self._hashes: Ints = (keys >> np.uint64(64 - self._bits)).view(np.int64)
        starts, ends = np.flatnonzero(np.diff(found, prepend=False, append=False)).reshape(-1, 2).T
        is_long = ends - starts >= VERIFIED_RUN
        self._starts, self._lengths = starts[is_long], (ends - starts)[is_long]
        self._answers: Flags | None = None

    def ask(self) -> None:
        self._link.speak().exp_golomb(len(self._starts))
        self._link.speak().uints(self._hashes[self._starts + self._lengths // 2], self._bits)

    def hear(self) -> Steps[Flags]:
        """Read the other end's questions, unless they have been read. Returns the answers."""
        if self._answers is None:
            message = yield from self._link.listen()
            asked = message.uints(message.exp_golomb(self._their_length // VERIFIED_RUN), self._bits)
            self._answers = np.isin(asked, self._hashes)
        return self._answers

    def settle(self, asked_first: bool) -> Steps[Flags]:
        """Finish the questions and answers. Returns the items to set aside: the runs that did not move."""
        if asked_first:
            is_held = yield from self._read_answers()
            if len(answers := (yield from self.hear())):
                self._link.speak().flags(answers)
        else:
            answers = yield from self.hear()
            self._link.speak().flags(answers)
            self.ask()
            is_held = yield from self._read_answers()
        aside = self._found.copy()
        aside[spans(self._starts[is_held], self._lengths[is_held])] = False
        return aside

    def _read_answers(self) -> Steps[Flags]:
        if not len(self._starts):
            return np.zeros(0, np.bool_)
        return (yield from self._link.listen()).flags(len(self._starts))
