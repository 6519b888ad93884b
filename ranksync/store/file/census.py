"""Finding that a long file exceeds a limit without parsing it, and without holding it in memory.

The content passes in blocks, and all that is counted is a lower bound. What gets through is checked exactly
once it is parsed. Most files cost only a count of their line ends or commas: the rows are counted, in a pass
of their own, only when there are enough of those to exceed a limit.
"""

import codecs
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np

from ranksync.errors import LimitError
from ranksync.limits import Limits
from ranksync.model.scan.delimited import Quoting, quoted_cells
from ranksync.model.scan.json import Punctuation
from ranksync.model.strings import Strings, count_byte, line_starts
from ranksync.store.base import TABLES, Kind
from ranksync.store.file.binary import binary_name
from ranksync.store.file.encoding import is_wide, likely_encoding
from ranksync.store.file.records import json_kind
from ranksync.store.formats.cleaning import SPACES, Cleaned, line_cleaning
from ranksync.wire.notices import RecordFormat

BLOCK = 1 << 20
"""Bytes. A file of one block is parsed in less time and memory than the program takes to start."""

Content = Callable[[], Iterator[bytes]]
"""Gives a file's content in blocks, from its start each time."""

_ABOVE_THE_DATA = 32  # lines that may be no items: a header, up to 20 of title, a byte-order mark
_STOPS = b",;\t|\r\n"  # what may end a cell, whatever the delimiter is
_FIRST_ROW = 1 << 12  # bytes in which a row of JSON is expected to name its members


def check_content(data: bytes, format: RecordFormat, limits: Limits) -> None:
    """For content that is in memory already."""
    check_file(
        lambda: (data[at : at + BLOCK] for at in range(0, len(data), BLOCK)), len(data), format, limits
    )


def check_file(content: Content, size: int, format: RecordFormat, limits: Limits) -> None:
    """For content whose size is known."""
    if size <= BLOCK:
        return
    if size > limits.ranking_bytes:
        head = next(content(), b"")
        has_long_lines = size - len(b"\r\n") * limits.items > limits.ranking_bytes + BLOCK
        is_lines = format.kind == Kind.LINES and not is_wide(head, format.encoding)
        is_lines &= not line_cleaning(head, b"") & Cleaned.BLANK_LINES  # the size would say little
        if format.kind == Kind.BYTES or _is_binary(head, format) or (is_lines and has_long_lines):
            raise _too_many(limits.ranking_bytes, "bytes")
    # An item takes a byte, and another to end it.
    if format.kind != Kind.BYTES and size > min(2 * limits.items, limits.ranking_bytes):
        for _ in checked(content, format, limits):
            pass


def checked(content: Content, format: RecordFormat, limits: Limits) -> Iterator[bytes]:
    """The content's blocks, until it is known to exceed a limit."""
    blocks, size, ends = content(), 0, 0
    for block in blocks if format.kind != Kind.BYTES else ():
        yield block
        size += len(block)
        ends += sum(count_byte(block, byte) for byte in (b"\r\n," if format.kind == Kind.JSON else b"\r\n"))
        if size > BLOCK and (ends >= limits.items or size > limits.ranking_bytes):
            _count(content, format, limits)
            break
    yield from blocks


def _count(content: Content, format: RecordFormat, limits: Limits) -> None:
    head, kind = next(_joined(content())), Kind(format.kind)
    if _is_binary(head, format):
        return
    encoding = likely_encoding(head, format.encoding)

    def text() -> Iterator[bytes]:
        blocks = _joined(content())
        return (
            blocks if encoding == "utf-8" else map(str.encode, codecs.iterdecode(blocks, encoding, "replace"))
        )

    if kind is Kind.JSON and json_kind(head, format.encoding) is Kind.JSON:
        _count_members(text, format.column, limits)
    else:
        _count_lines(text(), kind, limits)


def _count_lines(blocks: Iterator[bytes], kind: Kind, limits: Limits) -> None:
    """Count the lines that are rows; and their bytes, if a row is all item."""
    is_table, is_bare = kind in TABLES, kind in (Kind.LINES, Kind.M3U, *TABLES)
    blank = b"\r" if kind is Kind.LINES else SPACES + _STOPS * is_table
    closed = quoted_cells(_STOPS, Quoting.ANY)
    left_open = re.compile(rb'"(?<![^%b]")(?:[^"]++|"")*+\Z' % _STOPS)
    rows, size, rest, has_line_feeds = -_ABOVE_THE_DATA, -BLOCK, b"", False
    for block in chain(blocks, [b"\n"]):
        has_line_feeds |= b"\n" in block
        if not (kind is Kind.LINES and has_line_feeds):
            block = block.replace(b"\r", b"\n")
        text, _, rest = (rest + block).rpartition(b"\n")
        if is_table:
            is_bare &= not any(sign in block for sign in b'",;\t|')
            if opening := left_open.search(text := closed.sub(b"x", text)):
                text, rest = text[: text.rfind(b"\n", 0, opening.start()) + 1], b'"\n' + rest
        lines = Strings.of_stripped(text, np.append(line_starts(text) - 1, len(text)), blank)
        lengths = lines.lengths
        if kind is Kind.M3U:
            lengths[lines.data[lines.offsets[:-1]] == ord("#")] = 0
        rows, size = rows + int(np.count_nonzero(lengths)), size + int(lengths.sum())
        if len(rest) > BLOCK:  # of an endless line only the start is needed
            size, rest = size + (len(rest) - 1) * (kind is Kind.LINES), rest[:1]
        if rows > limits.items:
            raise _too_many(limits.items, "items")
        if is_bare and size > limits.ranking_bytes:
            raise _too_many(limits.ranking_bytes, "bytes")


@dataclass
class _OpenContainer:
    """An array or object of JSON that is still open at the end of a block."""

    start: int
    opening: bytes
    commas: int


def _count_members(text: Content, column: str | None, limits: Limits) -> None:
    """Count the members of the containers that are longer than a block.

    Such a container is part of no record (see `formats/json/choice.py`). So an array that is too long is the
    ranking, unless a longer one is or the named column is not in it. An object is, if it is most of the
    document and no array is named as the rows.
    """
    from ranksync.store.formats.json.profile import NAMED_ROWS

    name = b"" if column is None or column.isdigit() else b'"%b"' % column.encode(errors="replace")
    stack, rest, passed, largest = list[_OpenContainer](), b"", 0, 0
    for block in text():
        block = rest + block
        # A last comma shows whether the block ends inside a string. The next block then begins inside one.
        escape = b"\\" * ((len(block) - len(block.rstrip(b"\\"))) % 2)
        at, _, steps, _ = Punctuation.of(block + b" ,")
        is_outside = len(at) and at[-1] > len(block)
        rest, at, steps = (b"", at[:-1], steps[:-1]) if is_outside else (b'"' + escape, at, steps)
        depths = len(stack) + np.cumsum(steps, dtype=np.int32)
        if not len(at):
            passed += len(block)
            continue
        if depths.min() < 0:  # it is malformed
            return
        limits.check_nesting(int(depths.max()))
        # A comma belongs to an earlier block's container if no sign before it has gone further out.
        floors = np.minimum(np.minimum.accumulate(depths), len(stack))
        commas = np.bincount(depths[(steps == 0) & (depths == floors)], minlength=len(stack) + 1)
        for level, each in enumerate(stack, 1):
            each.commas += int(commas[level])
            if each.commas >= limits.items and (name in each.opening or level == 1):
                size = passed + int(at[floors >= level].max(initial=0)) - each.start
                if size > BLOCK and each.opening.startswith(b"["):
                    raise _too_many(limits.items, "items")
                largest = max(largest, size)
        del stack[floors[-1] :]
        # A sign belongs to a container that stays open if no sign after it goes further out.
        stays = (depths == np.minimum.accumulate(depths[::-1])[::-1]) & (depths > len(stack))
        commas = np.bincount(depths[stays & (steps == 0)], minlength=depths[-1] + 1)
        for start in at[stays & (steps > 0)].tolist():
            opening = block[start : start + _FIRST_ROW]
            stack.append(_OpenContainer(passed + start, opening, int(commas[len(stack) + 1])))
        passed += len(block)
    seams = (before[-_FIRST_ROW:] + block for before, block in pairwise(chain([b""], text())))
    if largest > max(BLOCK, passed // 2) and not any(map(NAMED_ROWS.search, seams)):
        raise _too_many(limits.items, "items")


def _is_binary(head: bytes, format: RecordFormat) -> bool:
    return binary_name(head[: head.rfind(b"\n") + 1 or None], format.encoding) is not None  # whole characters


def _joined(blocks: Iterator[bytes]) -> Iterator[bytes]:
    """A decompressor's blocks are short, and the first may be empty."""
    joined = bytearray()
    for block in blocks:
        joined += block
        if len(joined) >= BLOCK:
            yield bytes(joined)
            joined.clear()
    yield bytes(joined)


def _too_many(most: int, what: str) -> LimitError:
    return LimitError(f"the ranking has over {most:,} {what}; the limit is {most:,}")
