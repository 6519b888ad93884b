"""Delimited text. A cell ends at the next delimiter outside quotes, and `Quoting` says which quotes count.

The file formats follow RFC 4180, where only a whole cell can be quoted. A table's schema just pairs quotes
off. The two differ on a stray quote, and the wire format fixes both.
"""

import re
from enum import IntEnum
from itertools import chain

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints
from ranksync.model.strings import find_any, find_byte


class Quoting(IntEnum):
    """The first three are the file formats', and their numbers are part of a shape."""

    ANY = 0
    """A cell that starts and ends with a quote, and has only doubled ones between, may hold any bytes."""
    ONE_LINE = 1
    """The same, but no line end, so that a stray quote cannot join rows."""
    NONE = 2
    """A quote is text."""
    PAIRED = 3
    """Within a record, quotes open and close in turn, wherever they stand."""


QUOTED_TEXT = {
    Quoting.ANY: rb'"(?:[^"]++|"")*+"',
    Quoting.ONE_LINE: rb'"(?:[^"\r\n]++|"")*+"',
    Quoting.NONE: b'"(?!)',
}


def quoted_cells(stops: bytes, quoting: Quoting) -> re.Pattern[bytes]:
    """Matches a quoted cell, given the bytes that end a cell. It starts with the quote, to search quickly."""
    others = b"[^%b]" % re.escape(stops)
    return re.compile(b'"(?<!%b")%b(?!%b)' % (others, QUOTED_TEXT[quoting][1:], others))


def find_stops(data: bytes, stops: bytes, quoting: Quoting, records: Ints | None = None) -> Ints:
    """Where those bytes stand outside quotes. Paired quotes start afresh at each offset in `records`."""
    at = find_any(data, stops)
    if quoting is Quoting.NONE or b'"' not in data:
        return at
    if quoting is Quoting.PAIRED:
        quotes = find_byte(data, ord('"'))
    else:
        cells = map(re.Match.span, quoted_cells(stops, quoting).finditer(data))
        quotes = np.fromiter(chain.from_iterable(cells), np.int64)
        quotes[1::2] -= 1
    passed = np.searchsorted(quotes, at)
    if records is not None:
        passed -= np.searchsorted(quotes, records)[np.searchsorted(records, at, side="right") - 1]
    return np.extract(passed % 2 == 0, at)


def cut_records(
    data: bytes, records: Ints, delimiter: bytes, quoting: Quoting, wanted: int
) -> tuple[Ints, Ints]:
    """The offsets of each record's first `wanted` delimiters, and how many it has in all.

    Row n of the offsets is for the nth delimiter. A record that has fewer gives its end for the rest.
    """
    bounds, counts = np.empty((wanted, len(records) - 1), np.int64), np.empty(len(records) - 1, np.int64)
    if loops := speedups.loops:
        loops.cut_records(bounds, counts, data, records, delimiter[0], quoting)
        return bounds, counts
    cuts = np.append(find_stops(data, delimiter, quoting, records), len(data))
    firsts = np.searchsorted(cuts, records)
    for n, row in enumerate(bounds):
        np.minimum(cuts.take(firsts[:-1] + n, mode="clip"), records[1:], out=row)
    return bounds, np.diff(firsts)
