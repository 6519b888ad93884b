"""The server's end of a surveyed exchange.

The table under its guessed key is usually best, so its search starts at once, and the question about the
views rides along in the same round trip. The server then gives its verdict: go on, change to another view,
ask about further views, or send a first copy. A view that gives up is followed by another verdict.
"""

from collections.abc import Callable
from functools import partial

from ranksync.arrays import Keys
from ranksync.model.document import LONG_FILE, Document
from ranksync.model.ranking import once
from ranksync.protocol.coding.codes import Codes
from ranksync.protocol.reconcile import cells, pieces
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.pieces.schedule import Stakes
from ranksync.protocol.strategies.base import Side
from ranksync.protocol.strategies.fitness import has_schema
from ranksync.protocol.survey import evidence
from ranksync.protocol.survey.prospects import Prospects
from ranksync.protocol.survey.verdicts import Interruption, Verdict
from ranksync.protocol.survey.views import Prospect, Way
from ranksync.protocol.survey.wire_constants import LONGEST_SHINGLE, MOST_REACH_BITS
from ranksync.wire.bits import BitWriter
from ranksync.wire.link import Link, Steps

# What an exchange may lose against a first copy. Some of the promised 5% and 100 B is kept back for framing,
# and since the first copy's price is an estimate.
_ALLOWED_SHARE, _ALLOWED_BITS = 0.035, 8 * 75
# A view is tried if it is forecast to cost under the first share of a first copy. The second holds where the
# allowance could not pay for a try that fails.
_PROMISING, _SAFE = 0.9, 0.7
_FAILED_TRY_BITS = 8 * 150
_CREDIT = 0.15  # of the forecast saving; a first round of tags needs no more
# A table mends the same numbers as a skeleton does, and can learn an edit that recurs, which no sketch shows.
_SKELETON_HANDICAP = 1.7
_LOW_READING = 8  # a coarse sketch reads so many times too low about once in 150
# A table's description and the opening of its search are wasted where another view wins. They wait for a
# second question if they take over this share of a first copy. Such a file is small, and has round trips to
# spare.
_DEAR_TABLE = 0.004
_OPENING_BITS = 8 * 35
_TABLE_FACTOR = 3  # times those two: the least that a table is likely to cost, with a word on each column


@once
def _prospects(document: Document) -> Prospects:
    return Prospects(document, has_schema(document))


def prepare(document: Document) -> float:
    """Do the work that all surveys share. Returns about how many bits a first copy takes."""
    prospects = _prospects(document)
    _ = _questions(prospects)[0](), prospects.table and prospects.table.index.key_ranks
    return prospects.first_copy_bits


def _questions(prospects: Prospects) -> list[Callable[[], dict[Prospect, Keys]]]:
    """The views to ask about first, and any that wait until those look poor."""
    if prospects.table is None:
        return [lambda: prospects.pieces | prospects.skeleton]
    if prospects.size >= LONG_FILE:  # its other views take seconds to make
        return [
            lambda: prospects.guessed,
            lambda: prospects.other_keys | prospects.pieces | prospects.skeleton,
        ]
    if len(prospects.description) + _OPENING_BITS > _DEAR_TABLE * prospects.first_copy_bits:
        return [
            lambda: prospects.pieces,
            lambda: prospects.guessed | prospects.other_keys | prospects.skeleton,
        ]
    return [lambda: prospects.guessed | prospects.other_keys | prospects.pieces | prospects.skeleton]


class Surveyor:
    def __init__(self, link: Link, side: Side) -> None:
        codes = Codes.of(side.request.peer)
        self._context = Context.announce(
            link, side.salt, low_feedback=False, further_commands=True, codes=codes
        )
        self._link, self._prospects = link, _prospects(side.document)
        self._may_be_equal = side.request.length == side.document.length
        self._growth = max(1 - side.request.length / max(side.document.length, 1), 0)
        self._allowance = _ALLOWED_BITS + _ALLOWED_SHARE * self._prospects.first_copy_bits
        self._questions, self._is_described = _questions(self._prospects), False
        self._inquiry = evidence.Inquiry(self._context.draw())
        self._lacking: dict[Prospect, float] = {}
        """For each view that is still in the running."""

    def run(self) -> Steps[bool]:
        """Returns False if a first copy is cheapest. The caller must then write one."""
        verdict = Verdict.ASK
        while verdict is not Verdict.FIRST_COPY:
            try:
                if (yield from self._ask() if verdict is Verdict.ASK else self._change()):
                    return True
                verdict = self._give_verdict()
            except Interruption as interruption:
                verdict = interruption.verdict
        return False

    def _ask(self) -> Steps[bool]:
        views, out, prospects, inquiry = (
            self._questions.pop(0)(),
            self._link.speak(),
            self._prospects,
            self._inquiry,
        )
        if is_first := not self._is_described:
            self._is_described = any(prospect.way is Way.CELLS for prospect in views)
            out.flag(self._is_described)
            out.extend(prospects.description if self._is_described else BitWriter())
        inquiry.ask(out, views, is_last=not self._questions)
        if any(prospect.way is Way.PIECES for prospect in views):
            out.bounded(prospects.reach.bit_length() - 1, MOST_REACH_BITS)
            out.bounded(prospects.shingle - 1, LONGEST_SHINGLE)
        if not self._is_described:
            self._lacking = inquiry.hear((yield from self._link.listen()))
            self._context.early_turns += 1
            return False
        try:
            return (yield from self._begin_table(may_have_moved=is_first))
        except cells.ColumnsMoved:
            self._link.speak().extend(prospects.columns.marks)
        return (yield from self._begin_table(may_have_moved=False))

    def _begin_table(self, *, may_have_moved: bool) -> Steps[bool]:
        (guessed,) = self._prospects.guessed

        def hear() -> Steps[None]:
            if may_have_moved:
                self._prospects.columns.hear((yield from self._link.listen()))
            self._lacking = self._inquiry.hear((yield from self._link.listen()))
            if (verdict := self._give_verdict(guessed)) is not Verdict.GO_ON:
                raise Interruption(verdict)

        self._context.interlude = hear()
        return (yield from self._use(guessed))

    def _give_verdict(self, begun: Prospect | None = None) -> Verdict:
        best = self._best()
        verdict = Verdict.FIRST_COPY if best is None else Verdict.GO_ON if best is begun else Verdict.CHANGE
        if self._questions and self._is_worth_asking(best):
            verdict = Verdict.ASK
        if best is not None and best.way is Way.CELLS:
            self._context.stake = partial(self._stake, best)
        self._link.speak().bounded(verdict, len(Verdict))
        return verdict

    def _stake(self, table: Prospect, common: float) -> float:
        """The copy saves the share that the sketches show, or at least the keys of the common rows."""
        saved = max(1 - self._lacking[table] / table.size, common * self._prospects.key_share(table.key))
        return saved * self._prospects.first_copy_bits + self._allowance

    def _credit(self, prospect: Prospect) -> float:
        """The allowance of a search by pieces, which may spend a little of what it is sure to save."""
        dearest = self._forecast(prospect) * (1 if self._inquiry.is_fine else _LOW_READING)
        return self._allowance + _CREDIT * max(self._prospects.first_copy_bits - dearest, 0)

    def _best(self) -> Prospect | None:
        has_table = any(prospect.way is Way.CELLS for prospect in self._lacking)
        handicaps = {Way.SKELETON: _SKELETON_HANDICAP if has_table else 1}
        best = min(self._lacking, key=lambda it: self._forecast(it) * handicaps.get(it.way, 1), default=None)
        share = _PROMISING if self._context.spent + _FAILED_TRY_BITS < self._allowance else _SAFE
        return best if best and self._forecast(best) < share * self._prospects.first_copy_bits else None

    def _forecast(self, prospect: Prospect) -> float:
        new_rows = self._growth if prospect.key else max(self._growth, self._context.new_rows)
        return prospect.forecast(self._lacking[prospect], new_rows)

    def _is_worth_asking(self, best: Prospect | None) -> bool:
        first_copy = self._prospects.first_copy_bits
        bits = first_copy if best is None else self._forecast(best)
        if self._is_described:
            return bits * evidence.BYTES_A_BIT > self._prospects.size
        price = len(self._prospects.description) + _OPENING_BITS
        is_affordable = self._context.spent + price + bits < first_copy + self._allowance
        return is_affordable and bits > _TABLE_FACTOR * price

    def _change(self) -> Steps[bool]:
        best = self._best()
        assert best is not None
        self._link.speak().bounded(list(self._inquiry.views).index(best), len(self._inquiry.views))
        return (yield from self._use(best))

    def _use(self, prospect: Prospect) -> Steps[bool]:
        context, prospects = self._context, self._prospects
        context.start_over()
        if prospect.way is Way.CELLS:
            table = prospects.table_by(prospect.key)
            is_done = yield from cells.transmitter(
                context, table, self._may_be_equal, prospects.first_copy_bits
            )
        else:
            edits = self._lacking[prospect] * pieces.thinning(prospects.shingle) / prospects.shingle
            stakes = Stakes(prospects.piece_bits, edits, prospects.first_copy_bits, self._credit(prospect))
            view = prospects.bytes_as(prospect.way)
            is_done = yield from pieces.transmitter(context, view, stakes)
        # If it gave up, another way gets its turn only while much of the allowance is left.
        may_go_on, self._questions = context.spent < self._allowance / 2, []
        self._lacking = {
            each: n for each, n in self._lacking.items() if may_go_on and each.way is not prospect.way
        }
        return is_done
