"""The rows of CSV and TSV as items, ranks and values, and back.

The item is the bare text of its cell. The value is the row's other cells as they are written, without the
rank, parted by `SEPARATOR`. A row that this does not describe has a first byte of flags in its value.

Without the C loops, all cells are moved at once by numpy, and only quoted items are handled one by one.
"""

import re

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints, spans
from ranksync.model.ranking import Ranking
from ranksync.model.scan.delimited import find_stops
from ranksync.model.strings import LINE_FEED, NO_STRINGS, Strings, count_byte, member_table
from ranksync.store.formats.column_roles import parse_rank
from ranksync.store.formats.delimited.dialect import Dialect, quoted
from ranksync.store.formats.layout import Shape, malformed
from ranksync.store.wire_constants import (
    ROW_FLAGS,
    ROW_FLIPPED,
    ROW_NO_CELLS,
    ROW_NO_ITEM,
    SEPARATOR,
    STYLE_QUOTES_ITEMS,
    STYLE_QUOTES_RANKS,
)

NO_CELLS = bytes([ROW_FLAGS | ROW_NO_CELLS])
"""The value of a row that has only its item and its rank."""

_ROW_BYTES = 32  # a rank, with quotes around it and around the item, and their delimiters
_are_short_ranks = re.compile(rb"(?:(?:0|-?[1-9][0-9]{0,17}+)\n)++").fullmatch


def split_rows(data: bytes, dialect: Dialect, shape: Shape) -> tuple[Ranking, bool]:
    """The rows below the header, with no layout; and whether each has its rank. Missing ones are made up."""
    items, ranks, values, is_sound = (_compiled_split if speedups.loops else _split)(data, dialect, shape)
    has_values = values.size != len(values) or values.buffer != (NO_CELLS + b"\n") * len(values)
    return Ranking(items, None if shape.rank is None else ranks, values if has_values else None), is_sound


def _compiled_split(data: bytes, dialect: Dialect, shape: Shape) -> tuple[Strings, Ints, Strings, bool]:
    most = count_byte(data) + (count_byte(data, ord("\r")) if b"\r" in data else 0) + 1
    # Room that is never written to takes no memory.
    item_room, value_room = (np.empty(len(data) + 2 * most, np.uint8) for _ in range(2))
    item_offsets, value_offsets, ranks = (np.empty(most + more, np.int64) for more in (1, 1, 0))
    is_sound = bytearray([True])
    rows = speedups.loops.split_rows(
        item_room, item_offsets, value_room, value_offsets, ranks, is_sound, data, _packed(dialect, shape)
    )
    items = Strings(item_room[: item_offsets[rows]].tobytes(), item_offsets[: rows + 1])
    del item_room
    values = Strings(value_room[: value_offsets[rows]].tobytes(), value_offsets[: rows + 1])
    return items, ranks[:rows], values, bool(is_sound[0])


def _split(data: bytes, dialect: Dialect, shape: Shape) -> tuple[Strings, Ints, Strings, bool]:
    text = data + b"\n\n"  # so the last cell is empty, and can stand for those that a row lacks
    cells = Strings(text, np.append(0, find_stops(text, dialect.delimiter + b"\r\n", dialect.quoting) + 1))
    lines = np.append(0, np.flatnonzero(cells.data[cells.offsets[1:] - 1] != dialect.delimiter[0]) + 1)
    is_text = ~member_table(dialect.blank + b"\r\n")[cells.data]
    rows = np.flatnonzero(np.logical_or.reduceat(is_text, cells.offsets[lines[:-1]]))[shape.skip :]
    firsts, widths = lines[rows], np.diff(lines)[rows]

    def column(index: int) -> Strings:
        at = np.where(index < widths, firsts + index, len(cells) - 1)
        return Strings.of_spans(text, cells.offsets[at], cells.offsets[at + 1] - 1)

    items, quotes_items = column(shape.item), bool(shape.style & STYLE_QUOTES_ITEMS)
    flags = np.where(shape.item < widths, ROW_FLIPPED * quotes_items, ROW_NO_ITEM)
    bare = list(map(dialect.bare, written := items.take(odd := items.holding(b'"'))))
    flags[odd] = [
        ROW_FLIPPED * ((item != cell) != (quotes_items or bool(dialect.needs_quotes(item))))
        for item, cell in zip(bare, written, strict=True)
    ]
    own = [shape.item] if shape.rank is None else [shape.item, shape.rank]
    counts = widths - sum(index < widths for index in own)
    others = spans(firsts, widths)[~np.isin(spans(0 * widths, widths), own)]
    others = np.insert(others, np.cumsum(counts)[counts == 0], len(cells) - 1)
    values = _grouped(cells.take(others), np.maximum(counts, 1), SEPARATOR)
    flags |= ROW_NO_CELLS * (counts == 0)
    buffer = np.insert(values.data, values.offsets[:-1][flags > 0], ROW_FLAGS | flags[flags > 0])
    values = Strings(buffer.tobytes(), values.offsets + np.append(0, np.cumsum(flags > 0)))
    ranks, is_sound = (rows, True) if shape.rank is None else _read_ranks(column(shape.rank), shape)
    return items.put(odd, Strings.of(bare)), ranks, values, is_sound


def _read_ranks(cells: Strings, shape: Shape) -> tuple[Ints, bool]:
    if shape.style & STYLE_QUOTES_RANKS:
        cells = Strings.of(cell[1:-1] if cell[:1] == cell[-1:] == b'"' else b"" for cell in cells)
    if _are_short_ranks(cells.buffer) and not cells.has_line_feeds:
        return np.fromstring(cells.buffer, np.int64, sep="\n"), True
    ranks = list(map(parse_rank, cells))
    made_up = [n if rank is None else rank for n, rank in enumerate(ranks, 1)]
    return np.array(made_up, np.int64), None not in ranks


def join_rows(ranking: Ranking, dialect: Dialect, shape: Shape) -> bytes:
    """One row or more, each with its line end."""
    if not speedups.loops:
        return _join(ranking, dialect, shape)
    items, values = ranking.items, ranking.values or NO_STRINGS
    ranks = np.empty(0, np.int64) if ranking.ranks is None else ranking.ranks
    room = np.empty(2 * len(items.buffer) + len(values.buffer) + _ROW_BYTES * len(items), np.uint8)
    size = speedups.loops.join_rows(
        room, items.buffer, items.offsets, values.buffer, values.offsets, ranks, _packed(dialect, shape)
    )
    if not size:
        raise malformed("value")
    return room[:size].tobytes()


def _join(ranking: Ranking, dialect: Dialect, shape: Shape) -> bytes:
    items, values = ranking.items, ranking.values or Strings.of_lines((NO_CELLS + b"\n") * len(ranking))
    flags = values.data[values.offsets[:-1]]
    flags = np.where((flags >= ROW_FLAGS) & (flags != SEPARATOR[0]), flags, 0)
    if (values.lengths[flags & ROW_NO_CELLS > 0] > 1).any():
        raise malformed("value")
    is_end = values.data == SEPARATOR[0]
    is_end[values.offsets[1:] - 1] = True
    firsts = np.searchsorted(ends := np.flatnonzero(is_end), values.offsets)
    starts = np.append(0, ends[:-1] + 1)
    starts[firsts[:-1]] += flags > 0
    cells = Strings.of_spans(values.buffer, starts, ends)

    has_quotes = np.full(len(items), bool(shape.style & STYLE_QUOTES_ITEMS))
    odd = items.holding(dialect.delimiter + b'"\r\n')
    has_quotes[odd] |= np.fromiter(map(dialect.needs_quotes, items.take(odd)), np.bool_)
    odd = np.flatnonzero(has_quotes != (flags & ROW_FLIPPED > 0))
    items, has_item = items.put(odd, Strings.of(map(quoted, items.take(odd)))), flags & ROW_NO_ITEM == 0
    own = [(shape.item_among_the_rest, items, has_item)]
    if ranking.ranks is not None:
        pattern = (b'"%d"\n' if shape.style & STYLE_QUOTES_RANKS else b"%d\n") * len(items)
        ranks = Strings.of_lines(pattern % tuple(ranking.ranks.tolist()))
        own.append((shape.rank or 0, ranks, np.ones(len(items), np.bool_)))
    # A row with nothing at all keeps its one empty cell, to carry the line end.
    widths = np.diff(firsts) - ((flags & ROW_NO_CELLS > 0) & own[-1][2])
    order = spans(firsts[:-1], widths)
    for index, column, is_present in own:
        at = np.cumsum(widths) - np.maximum(widths - index, 0)
        order = np.insert(order, at[is_present], len(cells) + np.flatnonzero(is_present))
        cells, widths = Strings.joined([cells, column]), widths + is_present
    return _grouped(cells.take(order), widths, dialect.delimiter).buffer


def _grouped(cells: Strings, counts: Ints, joint: bytes) -> Strings:
    """Each run of that many cells, one or more, as a string with the joint between them."""
    buffer, offsets = cells.data.copy(), cells.offsets[np.append(0, np.cumsum(counts))]
    buffer[cells.offsets[1:] - 1], buffer[offsets[1:] - 1] = joint[0], LINE_FEED
    return Strings(buffer.tobytes(), offsets)


def cells_of(value: bytes) -> list[bytes]:
    """A row's cells other than its item and its rank, as they are written."""
    if not value or not ROW_FLAGS <= value[0] < SEPARATOR[0]:
        return value.split(SEPARATOR)
    if value[0] & ROW_NO_CELLS and len(value) > 1:
        raise malformed("value")
    return [] if value[0] & ROW_NO_CELLS else value[1:].split(SEPARATOR)


def _packed(dialect: Dialect, shape: Shape) -> Ints:
    """For the C loops."""
    columns = [shape.item_among_the_rest, -1 if shape.rank is None else shape.rank]
    quotes = [bool(shape.style & each) for each in (STYLE_QUOTES_ITEMS, STYLE_QUOTES_RANKS)]
    return np.array([dialect.delimiter[0], dialect.quoting, shape.skip, *columns, *quotes], np.int64)
