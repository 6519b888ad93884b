"""What the client may ask about the compared cells, and how the server answers.

The client asks in passes. Each starts with a report of the cells that it gives up on, and has any number of
requests, which run side by side. A client that thinks it is done adds a check. If that holds, the server
passes over the requests and sends the last message; so a check that fails costs no round trip of its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import Mismatch, ProtocolError
from ranksync.model.keys import scale
from ranksync.model.strings import Strings
from ranksync.model.table.columns import ColumnId
from ranksync.protocol.coding.numbers import bit_lengths
from ranksync.protocol.reconcile.cells.compared import ComparedCells, band_edges
from ranksync.protocol.reconcile.cells.patches import Patch
from ranksync.protocol.reconcile.cells.samples import MOST_SAMPLES, write_samples
from ranksync.protocol.reconcile.cells.wire_constants import LAST_CHECK_BITS
from ranksync.protocol.reconcile.context import Context
from ranksync.protocol.reconcile.syndromes import locate
from ranksync.protocol.reconcile.syndromes.plan import Plan
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.lanes import side_by_side
from ranksync.wire.link import Link, Steps

MOST_PASSES = 12
"""Passes before the exchange is abandoned. A client needs up to five, and a sixth only by bad luck."""

MODULI = np.array([1, *(factor << shift for shift in range(56) for factor in (2, 3))])
"""1, 2, 3, 4, 6, 8, 12, ...: a choice for about every half bit."""

MOST_PRECISION = 40
"""The most leading bits by which numbers are compared. With more, too few low bits are left to matter."""

_TRITS = 3 ** np.arange(5)  # five fit a byte


@dataclass(frozen=True)
class SampleRequest:
    column: ColumnId
    count: int

    def write(self, out: BitWriter, cells: ComparedCells) -> None:
        cells.write_column(out, self.column)
        out.exp_golomb(self.count)

    @classmethod
    def read(cls, message: BitReader, cells: ComparedCells) -> SampleRequest:
        return cls(cells.read_column(message), message.exp_golomb(MOST_SAMPLES))

    def answer(self, link: Link, cells: ComparedCells, salt: int) -> Steps[None]:
        write_samples(link.speak(), cells.numbers(self.column), self.count)
        yield from ()


@dataclass(frozen=True)
class SearchRequest:
    """Syndromes of some columns, laid end to end.

    A column with moduli first sends each number modulo that of its band, and the client takes the
    nearest number that fits. The syndromes are then of the quotients, and mend what was further off. With a
    modulus of 1 they are of the numbers themselves. Any other column takes part by a hash of each cell.

    Where numbers change in proportion to their size, all this is done on their leading bits alone.
    """

    columns: list[ColumnId]
    moduli: dict[ColumnId, list[int]]
    """For every column of numbers or for none, in their order: each band's index into `MODULI`."""
    precisions: dict[ColumnId, int]
    plan: Plan
    erasures: Ints
    """At the client, the entries that it suspects; at the server, how many of those each bucket has."""

    def write(self, out: BitWriter, cells: ComparedCells) -> None:
        cells.write_columns(out, self.columns)
        out.flag(bool(self.moduli))
        for column, moduli in self.moduli.items():
            out.flag(has_moduli := any(moduli))
            if has_moduli:
                for number in (self.precisions.get(column, 0), *moduli):
                    out.exp_golomb(number)
        self.plan.write(out)
        locate.write_erasures(out, self.plan, self.erasures)

    @classmethod
    def read(cls, message: BitReader, cells: ComparedCells) -> SearchRequest:
        columns, moduli, bands = cells.read_columns(message), {}, len(band_edges(cells.rows)) - 1
        if not columns:
            raise ProtocolError("the peer searches no column")
        precisions = {}
        for column in columns if message.flag() else ():
            if isinstance(cells.columns[column], Strings):
                continue
            moduli[column] = [0] * bands
            if message.flag():
                if precision := message.exp_golomb(MOST_PRECISION):
                    precisions[column] = precision
                moduli[column] = [message.exp_golomb(len(MODULI) - 1) for _ in range(bands)]
        plan = Plan.read(message, len(columns) * cells.rows)
        erasures = np.zeros(plan.buckets, np.int64) + locate.read_erasures(message, plan)
        return cls(columns, moduli, precisions, plan, erasures)

    def answer(self, link: Link, cells: ComparedCells, salt: int) -> Steps[None]:
        for column, precision in self.precisions.items():
            cells.coarsen(column, precision)
        for column in self.moduli:
            moduli = self.row_moduli(column, cells.rows)
            _write_residues(link.speak(), cells.numbers(column) % moduli, moduli)
        yield from locate.encoder(link, self.plan, self.vector(cells, salt), self.erasures)

    def row_moduli(self, column: ColumnId, rows: int) -> Ints:
        return np.repeat(MODULI[self.moduli[column]], np.diff(band_edges(rows)))

    def vector(self, cells: ComparedCells, salt: int) -> Ints:
        return np.concatenate([self.entries(cells, column, salt) for column in self.columns])

    def entries(self, cells: ComparedCells, column: ColumnId, salt: int) -> Ints:
        if column not in self.moduli:
            return scale(cells.keys(column, salt), self.plan.prime)
        entries: Ints = cells.numbers(column) // self.row_moduli(column, cells.rows) % self.plan.prime
        return np.where(cells.reported.get(column, False), 0, entries)


def _residue_shape(moduli: Ints) -> tuple[Ints, Ints]:
    """How many low bits each residue has, and which residues have a ternary digit above those."""
    has_trit = moduli % 3 == 0
    return bit_lengths(np.where(has_trit, moduli // 3, moduli)) - 1, np.flatnonzero(has_trit)


def _write_residues(out: BitWriter, residues: Ints, moduli: Ints) -> None:
    widths, ternary = _residue_shape(moduli)
    out.uints((residues & (1 << widths) - 1)[widths > 0], widths[widths > 0])
    trits = np.pad((residues >> widths)[ternary], (0, -len(ternary) % len(_TRITS)))
    out.uints(trits.reshape(-1, len(_TRITS)) @ _TRITS, 8)


def read_residues(message: BitReader, moduli: Ints) -> Ints:
    (widths, ternary), residues = _residue_shape(moduli), np.zeros(len(moduli), np.int64)
    residues[widths > 0] = message.uints(int(np.count_nonzero(widths)), widths[widths > 0])
    trits = message.uints(-(-len(ternary) // len(_TRITS)), 8)[:, None] // _TRITS % 3
    residues[ternary] += trits.ravel()[: len(ternary)] << widths[ternary]
    return residues


Request: TypeAlias = SampleRequest | SearchRequest | Patch
_KINDS: tuple[type[SampleRequest], type[SearchRequest], type[Patch]] = (SampleRequest, SearchRequest, Patch)


def write_requests(out: BitWriter, cells: ComparedCells, requests: list[Request], check: int | None) -> None:
    """The rest of a pass's message, which `ComparedCells.write_report` has begun."""
    out.flag(check is not None)
    if check is not None:
        out.uint(check, LAST_CHECK_BITS)
    out.exp_golomb(len(requests))
    for request in requests:
        out.bounded(_KINDS.index(type(request)), len(_KINDS))
        request.write(out, cells)


def answer_requests(context: Context, cells: ComparedCells) -> Steps[None]:
    """Answer passes until the client's check holds or it drops every column. The caller then speaks."""
    link = context.link
    for _ in range(MOST_PASSES):
        message, salt = (yield from link.listen()), context.draw()
        cells.read_report(message)
        if not cells.columns:
            return
        check = message.uint(LAST_CHECK_BITS) if message.flag() else None
        count = message.exp_golomb(len(cells.columns))
        requests = [_KINDS[message.bounded(len(_KINDS))].read(message, cells) for _ in range(count)]
        asked = sum(len(each.columns) if isinstance(each, SearchRequest) else 1 for each in requests)
        if asked > len(cells.columns):
            raise ProtocolError("the peer asks about a column twice at once")
        out = link.speak()
        if check is not None:
            out.flag(agreed := check == cells.check(salt))
            if agreed:
                return
        yield from side_by_side(link, [partial(each.answer, cells=cells, salt=salt) for each in requests])
    raise Mismatch("the cells did not settle")
