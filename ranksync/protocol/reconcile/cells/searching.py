"""The client's side of one search: planning it, and making sense of what its syndromes show.

The syndromes give the position of each wrong entry, and its difference modulo a prime. For a text that only
says which cell is wrong. For a number it is the correction itself, unless the true difference was too large
and has wrapped round the prime. Wrapped differences fall evenly over the field, while true ones crowd near 0,
so the client corrects the small ones and reports the rest. The last check catches a wrong correction.
"""

from dataclasses import dataclass, field

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.table.columns import ColumnId
from ranksync.model.table.numbers import LIMIT
from ranksync.protocol.coding.cells.adaptive import Floats
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.reconcile.cells.compared import ComparedCells, band_edges
from ranksync.protocol.reconcile.cells.planning import SearchChoice, total
from ranksync.protocol.reconcile.cells.requests import SearchRequest, read_residues
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.costs.cost_model import CostModel
from ranksync.protocol.reconcile.costs.deadline import Deadline
from ranksync.protocol.reconcile.sketch import Estimate
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.buckets import UNKNOWN, SideInformation
from ranksync.protocol.reconcile.syndromes.plan import Plan, shapes
from ranksync.protocol.reconcile.wire_constants import DEEPEST, WIDEST
from ranksync.wire.link import Link, Steps

MOST_ROUND_TRIPS = 10
"""What a table should take in all. To keep to it, optional passes go and searches get wider margins."""

_PRESSED = 2  # spare round trips; with no more, a search takes wide margins
_FOLLOWED_FROM = 200  # errors in a search of numbers, from which some are sure to be left for another pass
_NARROWEST = 6  # bits; in a smaller field, too many differences would wrap round
_WIDER = (2, 4)  # bits more than the length needs, which let fewer hashes agree by chance
_CHANCE = 0.1  # of having wrapped, above which a difference is not applied and its cell is reported
_LARGE_PRIOR = 0.6  # differences that are reckoned to have wrapped before any is seen to
_OVERALL_WEIGHT = 6  # differences that the whole search counts for in one band of one column
_MOSTLY = 0.55  # an erasure costs half of what an error does, so a suspect must be likelier wrong than not


class _LastRoundTrip(Deadline):
    @property
    def spare(self) -> int:
        """The round trips that are left, less one for the next syndromes and one for the last message."""
        return max(MOST_ROUND_TRIPS - self.context.link.turns - 2, 0)


@dataclass
class Finding:
    wrong: dict[ColumnId, Ints] = field(default_factory=dict)
    """For each column, the rows that are wrong and could not be mended."""
    told: dict[ColumnId, Ints] = field(default_factory=dict)
    """The server's entries in those rows."""
    left: float = 0
    """About how many other cells are still wrong."""


class Searcher:
    def __init__(self, context: Context, cells: ComparedCells, choices: dict[ColumnId, SearchChoice]) -> None:
        self._cells, self._choices, columns = cells, choices, sorted(choices)
        errors = total([choice.errors for choice in choices.values()])
        suspects = np.concatenate(
            [at * cells.rows + choices[column].suspects for at, column in enumerate(columns)]
        )
        if context.low_feedback:  # naming the suspects would take feedback
            errors, suspects = Estimate(errors.count + len(suspects), errors.counters), suspects[:0]
        length, is_first = len(columns) * cells.rows, any(choice.moduli for choice in choices.values())
        deadline = _LastRoundTrip(context)
        self._cost_model = CostModel(
            context,
            lambda plan, count: count / plan.prime,
            len(suspects),
            followed=is_first and errors.count > _FOLLOWED_FROM,
            deadline=deadline if deadline.spare <= _PRESSED and not context.low_feedback else None,
        )
        counts = [choice.errors.count + len(choice.suspects) for choice in choices.values()]
        field_bits = np.average([choice.field_bits for choice in choices.values()], weights=counts)
        options = shapes(
            length, errors.count + len(suspects) / 2, int(np.clip(field_bits, _NARROWEST, WIDEST))
        )
        options += [
            Plan(options[-1].bits + extra, options[-1].buckets)
            for extra in _WIDER
            if options[-1].bits + extra <= WIDEST
        ]
        plan = self._cost_model.cheapest(options, errors, length)
        is_crowded = np.bincount(suspects % plan.buckets, minlength=plan.buckets) > DEEPEST
        moduli = {column: choice.moduli for column, choice in sorted(choices.items()) if choice.moduli}
        precisions = {column: choice.precision for column, choice in choices.items() if choice.precision}
        self.request = SearchRequest(
            columns, moduli, precisions, plan, suspects[~is_crowded[suspects % plan.buckets]]
        )

    def run(self, salt: int, link: Link) -> Steps[Finding]:
        """Take the answer to `request`, and correct the compared numbers where that is safe."""
        cells, search = self._cells, self.request
        for column, precision in search.precisions.items():
            cells.coarsen(column, precision)
        for column in search.moduli:
            moduli, expected = search.row_moduli(column, cells.rows), self._choices[column].expected
            lowest = (cells.numbers(column) if expected is None else expected) - moduli // 2
            residues = read_residues((yield from link.listen()), moduli)
            cells.columns[column] = lowest + (residues - lowest) % moduli
        self._mine = search.vector(cells, salt)
        side_information = self._suspect_rows if len(search.columns) > 1 else None
        found = yield from locate.decoder(
            link, search.plan, self._mine, self._cost_model, search.erasures, side_information
        )
        finding, prime = Finding(left=found.unseen), search.plan.prime
        edges = np.searchsorted(found.positions, cells.rows * np.arange(len(search.columns) + 1))
        differences = (
            found.vector[found.positions] - self._mine[found.positions] + prime // 2
        ) % prime - prime // 2
        is_number = np.repeat([column in search.moduli for column in search.columns], np.diff(edges))
        overall = _class_counts(differences[is_number], prime) / max(is_number.sum(), 1)
        for column, start, end in zip(search.columns, edges, edges[1:], strict=False):
            at = found.positions[start:end]
            rows, is_wrong = at % cells.rows, np.ones(len(at), np.bool_)
            if column in search.moduli:
                bands = np.split(differences[start:end], np.searchsorted(rows, band_edges(cells.rows)[1:-1]))
                chances = np.concatenate([_wrap_chances(each, overall, prime) for each in bands])
                is_wrong = chances > _CHANCE
                numbers = cells.numbers(column).copy()
                numbers[rows] += (
                    differences[start:end] * search.row_moduli(column, cells.rows)[rows] * ~is_wrong
                )
                cells.columns[column] = np.clip(numbers, 1 - LIMIT, LIMIT - 1)
                finding.left += float(chances[~is_wrong].sum())
            finding.wrong[column], finding.told[column] = rows[is_wrong], found.vector[at[is_wrong]]
            finding.left += int(is_wrong.sum()) / prime
        return finding

    def _suspect_rows(self, theirs: Ints) -> SideInformation:
        """Where cells change together, a row that has changed in another column is suspect."""
        shape = len(self.request.columns), self._cells.rows
        is_known = (theirs != UNKNOWN).reshape(shape)
        differs = is_known & (theirs != self._mine).reshape(shape)
        rows = np.flatnonzero(differs.any(axis=0))
        is_known, differs = is_known[:, rows], differs[:, rows]
        elsewhere = differs.sum(axis=0) - differs > 0
        follows = (differs & elsewhere).sum(axis=1) > _MOSTLY * ((is_known & elsewhere).sum(axis=1) + 1)
        columns, at = np.nonzero(elsewhere & ~is_known & follows[:, None])
        nothing = np.empty(0, np.int64)
        return SideInformation(nothing, nothing, columns * shape[1] + rows[at])


def _class_counts(differences: Ints, prime: int) -> Floats:
    """How many have each bit length; and last, about how many have wrapped round the prime. Those fall evenly
    over the field, so half of them lie in its outer half."""
    classes = np.bincount(bit_lengths(np.abs(differences)), minlength=prime.bit_length() + 1)
    return np.append(classes, 2 * np.count_nonzero(np.abs(differences) > prime // 4)).astype(np.float64)


def _wrap_chances(differences: Ints, overall: Floats, prime: int) -> Floats:
    """For each difference modulo the prime, the chance that the true one is larger: the wrapped ones that its
    class should have, over all that it has. `overall` has the shares in the whole search, as a prior."""
    seen = _class_counts(differences, prime) + _OVERALL_WEIGHT * overall
    classes = bit_lengths(np.abs(differences))
    chances: Floats = (seen[-1] + _LARGE_PRIOR) * 2.0**classes / prime / seen[classes]
    return np.minimum(chances, 1)
