"""Mending long texts of which a part has changed, as rsync would, but at both ends of each text alone.

The client sends a hash of each chunk of its old text. The server finds how many chunks its own text starts
with, and how many it ends with, and sends what lies between.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np
from xxhash import xxh3_64_intdigest

from ranksync.arrays import Ints, width
from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.model.table.columns import ColumnId
from ranksync.protocol.coding.numbers import read_numbers, write_numbers
from ranksync.protocol.coding.subsets import read_subset, write_subset
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.protocol.reconcile.cells.compared import ComparedCells
from ranksync.protocol.reconcile.cells.wire_constants import CHUNK_HASH_BITS, PATCH_CHUNKS, SHORTEST_CHUNK
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.link import Link, Steps

_LONGEST = 1 << 40  # bytes in a text; only the hashes take memory, and their number is bounded


def _edges(length: int) -> list[int]:
    chunks = min(length // SHORTEST_CHUNK, PATCH_CHUNKS)
    return [length * chunk // max(chunks, 1) for chunk in range(chunks + 1)]


def _hash(text: bytes, start: int, end: int, seed: int) -> int:
    """The hash of a chunk; or -1, which matches none, if the chunk does not lie within the text."""
    is_inside = 0 <= start <= end <= len(text)
    return xxh3_64_intdigest(text[start:end], seed) >> 64 - CHUNK_HASH_BITS if is_inside else -1


@dataclass(frozen=True)
class Patch:
    column: ColumnId
    rows: Ints
    lengths: Ints
    """The lengths of the client's texts, which decide their chunks."""
    hashes: Ints

    @classmethod
    def of(cls, cells: ComparedCells, column: ColumnId, rows: Ints) -> Patch:
        texts = cells.texts(column).take(rows)
        hashes = [
            _hash(text, start, end, row)
            for row, text in zip(rows.tolist(), texts, strict=True)
            for start, end in pairwise(_edges(len(text)))
        ]
        return cls(column, rows, texts.lengths, np.array(hashes, np.int64))

    def write(self, out: BitWriter, cells: ComparedCells) -> None:
        cells.write_column(out, self.column)
        write_subset(out, self.rows, cells.rows)
        write_numbers(out, self.lengths)
        out.uints(self.hashes, CHUNK_HASH_BITS)

    @classmethod
    def read(cls, message: BitReader, cells: ComparedCells) -> Patch:
        column, rows = cells.read_column(message), read_subset(message, cells.rows)
        lengths = read_numbers(message, len(rows), _LONGEST)
        chunks = int(np.minimum(lengths // SHORTEST_CHUNK, PATCH_CHUNKS).sum())
        return cls(column, rows, lengths, message.uints(chunks, CHUNK_HASH_BITS))

    def answer(self, link: Link, cells: ComparedCells, salt: int) -> Steps[None]:
        kept, middles, hashes = [], [], iter(self.hashes.tolist())
        texts = cells.texts(self.column).take(self.rows)
        for row, length, text in zip(self.rows.tolist(), self.lengths.tolist(), texts, strict=True):
            edges, growth = _edges(length), len(text) - length
            chunks = [(start, end, next(hashes)) for start, end in pairwise(edges)]
            head = _count_matching(text, chunks, 0, row)
            rest = [chunk for chunk in chunks[head:] if chunk[0] + growth >= edges[head]]
            tail = _count_matching(text, rest[::-1], growth, row)
            kept += [head, tail]
            middles.append(text[edges[head] : edges[-1 - tail] + growth if tail else len(text)])
        link.speak().uints(np.array(kept, np.int64), width(PATCH_CHUNKS + 1))
        write_strings(link.speak(), Strings.of(middles))
        yield from ()

    def read_answer(self, message: BitReader, cells: ComparedCells, limits: Limits) -> Strings:
        """The new texts."""
        kept = message.uints(2 * len(self.rows), width(PATCH_CHUNKS + 1)).reshape(-1, 2).tolist()
        old, texts = cells.texts(self.column).take(self.rows), []
        middles = read_strings(message, len(old), limits)
        for text, (head, tail), middle in zip(old, kept, middles, strict=True):
            edges = _edges(len(text))
            if head + tail >= len(edges):
                raise ProtocolError("the peer keeps more of a text than there is")
            texts.append(text[: edges[head]] + middle + (text[edges[-1 - tail] :] if tail else b""))
        return Strings.of(texts)


def _count_matching(text: bytes, chunks: list[tuple[int, int, int]], shift: int, seed: int) -> int:
    matches = (_hash(text, start + shift, end + shift, seed) == told for start, end, told in chunks)
    return sum(takewhile(bool, matches))
