"""The last stage: layout, ranks and values, once the order is the same at both ends.

A cheap column is sent in full. For any other the receiver has two guesses: its old entries where they
stood, or moved along with their items. Checks and sketches pick the better guess. `locate` then runs on a
short hash of each entry, the receiver reports the positions that differ, and only those entries travel. A
wrong entry whose hash agrees by chance fails the next check, and another pass finds it with new hashes.
The entries of new items travel in any case.
"""

import math
from dataclasses import dataclass

import numpy as np

from ranksync.arrays import MISSING, Flags, Ints, Keys
from ranksync.errors import Mismatch, ProtocolError
from ranksync.limits import Limits
from ranksync.model.keys import Index, index_of, mix, scale
from ranksync.model.ranking import Header, Ranking
from ranksync.model.strings import Strings
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.parts import ListColumn, Part, alignments, assemble, parts
from ranksync.protocol.reconcile.context import Context, primed
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.schedule import ROUND_TRIP_BITS
from ranksync.protocol.reconcile.sketch import Estimate, Sketcher, check, read_check, write_check
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.protocol.reconcile.wire_constants import MOST_PASSES, PRIMING_VALUES
from ranksync.wire.link import Steps

_CHEAP = ROUND_TRIP_BITS / 2  # a column of no more bits goes in full: comparing it would cost as much
_CAUTION = 1.5  # standard deviations added to the wrong entries before a search is judged worth it
# A search costs about 3.4 positions and 6 bits for each wrong entry: two syndromes with a margin, each some
# 3 bits wider than a position, and the position itself in the report.
_POSITIONS_AN_ERROR, _BITS_AN_ERROR = 3.4, 6
_WIDER = (2, 4)  # extra bits tried on the widest field, so that fewer hashes agree by chance


@dataclass(frozen=True)
class _KeyedColumn:
    """A column, or a guess at it, and the positions at which the two ends compare it."""

    column: ListColumn
    positions: Ints
    keys: Keys
    """A hash of each compared entry and its position. A wrong entry makes two keys that only one end has."""

    @classmethod
    def of(cls, column: ListColumn, part: Part, is_new: Flags | None, salt: int) -> "_KeyedColumn":
        positions = (
            np.arange(part.length) if is_new is None or not part.follows_items else np.flatnonzero(~is_new)
        )
        return cls(column, positions, mix(column.keys(salt)[positions] + mix(positions, salt), 0))

    @property
    def sketcher(self) -> Sketcher:
        return Sketcher(2 * len(self.keys))

    def without(self, wrong: Ints) -> "_KeyedColumn":
        return _KeyedColumn(self.column, np.delete(self.positions, wrong), np.delete(self.keys, wrong))

    def vector(self, plan: Plan, salt: int) -> Ints:
        return scale(mix(self.keys, salt), plan.prime)

    def others(self) -> tuple[Ints, ListColumn]:
        """The positions that are not compared, and a sample of the entries that are."""
        sample = self.column.take(self.positions[:: len(self.positions) // PRIMING_VALUES + 1])
        return np.delete(np.arange(len(self.column)), self.positions), sample


def _cost_model(context: Context) -> CostModel:
    return CostModel(context, lambda plan, wrong: wrong / plan.prime)


def transmitter(context: Context, ranking: Ranking, is_new: Flags | None) -> Steps[None]:
    """`is_new` marks the items that the copy lacked; it is None if the ends have not agreed on those."""
    link, columns = context.link, []
    for part in parts(ranking, Header.of(ranking)):
        compared = _KeyedColumn.of(part.column, part, is_new, context.draw())
        in_full = part.column.estimate_bits() * len(compared.keys) <= _CHEAP * part.length
        link.speak().flag(in_full)
        if in_full:
            part.column.write(link.speak())
        else:
            write_check(link.speak(), compared.keys)
            columns.append((compared, 1 + part.follows_items))

    wrong = []
    for compared, guesses in columns:
        reply = yield from link.listen()
        sketches = [compared.sketcher.read(reply) for _ in range(0 if reply.flag() else guesses)]
        wrong.append([sketch.distance(compared.keys).scaled(0.5) for sketch in sketches])
    for (compared, _), options in zip(columns, wrong, strict=True):
        if options:
            guess = min(range(len(options)), key=lambda number: options[number].count)
            link.speak().flag(in_full := not _is_worth_searching(compared, options[guess]))
            if in_full:
                compared.column.write(link.speak())
                continue
            link.speak().bounded(guess, len(options))
            compared = yield from _encode(context, compared, options[guess])
        changed, known = compared.others()
        compared.column.take(changed).write(link.speak(), known)


def receiver(
    context: Context, copy: Ranking, items: Strings, sources: Ints | None, header: Header, limits: Limits
) -> Steps[Ranking]:
    """`sources` has each item's position in the copy, or is None if the ends have not agreed on those."""
    if header.is_plain:
        return Ranking(items)
    is_new = None if sources is None else sources == MISSING
    sources = Index.of(items).positions_in(index_of(copy)) if sources is None else sources
    link, done, open_ = context.link, dict[int, ListColumn](), dict[int, tuple[list[_KeyedColumn], int]]()
    for number, part in enumerate(parts(copy, header)):
        message, salt = (yield from link.listen()), context.draw()
        if message.flag():
            done[number] = part.column.read(message, part.length, limits)
        else:
            guesses = [
                _KeyedColumn.of(part.column.take(at), part, is_new, salt) for at in alignments(part, sources)
            ]
            open_[number] = guesses, read_check(message)

    right = {}
    for number, (guesses, wanted) in open_.items():
        right[number] = next((guess for guess in guesses if check(guess.keys) == wanted), None)
        link.speak().flag(right[number] is not None)
        for guess in () if right[number] else guesses:
            guess.sketcher.write(link.speak(), guess.keys)
    for number, (guesses, _) in open_.items():
        message, compared = (yield from link.listen()), right[number]
        if compared is None:
            if message.flag():
                done[number] = guesses[0].column.read(message, len(guesses[0].column), limits)
                continue
            compared = yield from _decode(context, guesses[message.bounded(len(guesses))])
        (changed, known), message = compared.others(), (yield from link.listen())
        with primed():
            done[number] = compared.column.put(changed, known.read(message, len(changed), limits, known))
    return assemble(items, [done[number] for number in sorted(done)], header)


def _is_worth_searching(compared: _KeyedColumn, wrong: Estimate) -> bool:
    entries = len(compared.keys)
    many = wrong.bound(_CAUTION).within(1, entries).count
    searching = many * (_POSITIONS_AN_ERROR * math.log2(math.e * entries / many) + _BITS_AN_ERROR)
    spared = compared.column.estimate_bits() * (entries - many) / len(compared.column)
    return searching + ROUND_TRIP_BITS < spared


def _encode(context: Context, compared: _KeyedColumn, wrong: Estimate) -> Steps[_KeyedColumn]:
    """Returns the part of the column that the receiver has right."""
    link = context.link
    for _ in range(MOST_PASSES):
        entries, wrong = len(compared.keys), wrong.within(1, len(compared.keys) + 1)
        options = shapes(entries, wrong.count)
        options += [Plan(options[-1].bits + extra, options[-1].buckets) for extra in _WIDER]
        plan = _cost_model(context).cheapest(options, wrong, entries)
        plan.write(link.speak())
        yield from locate.encoder(link, plan, compared.vector(plan, context.draw()))
        reply = yield from link.listen()
        compared = compared.without(read_subset(reply, entries))
        wrong = Estimate(1 + reply.exp_golomb(entries))
        agreed = read_check(reply) == check(compared.keys)
        link.speak().flag(agreed)
        if agreed:
            return compared
    raise Mismatch("the values did not settle")


def _decode(context: Context, guess: _KeyedColumn) -> Steps[_KeyedColumn]:
    """Returns the part of the guess that is right."""
    link = context.link
    for _ in range(MOST_PASSES):
        plan = Plan.read((yield from link.listen()), entries := len(guess.keys))
        vector = guess.vector(plan, context.draw())
        found = yield from locate.decoder(link, plan, vector, _cost_model(context))
        guess, out = guess.without(found.positions), link.speak()
        write_subset(out, found.positions, entries)
        out.exp_golomb(min(int(found.unseen + len(found.positions) / plan.prime), entries))
        write_check(out, guess.keys)
        if (yield from link.listen()).flag():
            return guess
    raise ProtocolError("the server compares the values without end")
