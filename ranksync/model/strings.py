"""An array of byte strings in one buffer, so that a million of them are two objects and not a million.

Each string is followed by a line feed in the buffer. A file of lines is therefore its own buffer, and the
digest and the text codes, which both work on lines, need no copy. Strings may hold line feeds too: only the
offsets say where they end.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import TypeAlias, overload

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
from ranksync.arrays import MISSING, Flags, Ints, mask_of, spans

Bytes: TypeAlias = NDArray[np.uint8]

LINE_FEED = 10

BATCH = 1 << 14  # strings that become Python objects at one time, which bounds their memory
_GATHERED = 1 << 18  # bytes that are gathered at one time; their indices take eight times as much
_BYTES_A_FIND = 4  # text seldom has its punctuation closer; if it does, it is searched twice
_SLICE_FROM = 48  # mean bytes in a span. From here on, a Python slice for each beats an index for each byte.


class Strings(Sequence[bytes]):
    """Immutable. String i is `buffer[offsets[i] : offsets[i + 1] - 1]`, and the offsets span the buffer."""

    def __init__(self, buffer: bytes, offsets: Ints) -> None:
        self.buffer, self.offsets = buffer, offsets

    @classmethod
    def of(cls, strings: Iterable[bytes]) -> Strings:
        if isinstance(strings, Strings):
            return strings
        remaining, blocks, sizes = iter(strings), list[bytes](), [np.zeros(1, np.int64)]
        while batch := list(islice(remaining, BATCH)):
            sizes.append(np.fromiter(map(len, batch), np.int64, len(batch)) + 1)
            blocks += (b"\n".join(batch), b"\n")
        return cls(b"".join(blocks), np.cumsum(np.concatenate(sizes)))

    @classmethod
    def of_lines(cls, text: bytes) -> Strings:
        """The lines of a text that is empty or ends with a line feed."""
        lines = cls(text, line_starts(text))
        lines.has_line_feeds = False
        return lines

    @classmethod
    def of_spans(cls, data: bytes, starts: Ints, ends: Ints) -> Strings:
        """The strings `data[start:end]`."""
        if loops := speedups.loops:
            offsets, size = np.empty(len(starts) + 1, np.int64), ends.sum() - starts.sum() + len(starts)
            return cls(loops.gather_lines(size, offsets, data, starts, ends), offsets)
        offsets = np.append(0, np.cumsum(ends - starts + 1))
        buffer = np.frombuffer(bytearray(gather(data + b"\n", starts, ends + 1)), np.uint8)
        buffer[offsets[1:] - 1] = LINE_FEED
        return cls(buffer.tobytes(), offsets)

    @classmethod
    def of_stripped(cls, data: bytes, cuts: Ints, blanks: bytes) -> Strings:
        """What lies between each cut and the next, without those two bytes and any blanks at either end."""
        starts, ends = cuts[:-1] + 1, cuts[1:].copy()
        if loops := speedups.loops:
            loops.strip_spans(starts, ends, data, blanks)
            return cls.of_spans(data, starts, ends)
        return cls.of(data[span].strip(blanks) for span in map(slice, map(int, starts), map(int, ends)))

    @classmethod
    def joined(cls, parts: Sequence[Strings]) -> Strings:
        """The strings of each part, one part after another."""
        if len(parts := [part for part in parts if len(part)]) == 1:
            return parts[0]
        offsets, row = np.zeros(sum(map(len, parts)) + 1, np.int64), 0
        for part in parts:
            np.add(part.offsets[1:], offsets[row], out=offsets[row + 1 : row + 1 + len(part)])
            row += len(part)
        return cls(b"".join(part.buffer for part in parts), offsets)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @overload
    def __getitem__(self, index: int) -> bytes: ...
    @overload
    def __getitem__(self, index: slice) -> Strings: ...
    def __getitem__(self, index: int | slice) -> bytes | Strings:
        if not isinstance(index, slice):
            index = range(len(self))[index]
            return self.buffer[self.offsets[index] : self.offsets[index + 1] - 1]
        start, stop, step = index.indices(len(self))
        if step != 1:
            return self.take(np.arange(start, stop, step))
        offsets = self.offsets[start : max(start, stop) + 1]
        return Strings(self.buffer[offsets[0] : offsets[-1]], offsets - offsets[0])

    def __iter__(self) -> Iterator[bytes]:
        return chain.from_iterable(batch._split() for batch in self.batches(BATCH))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Strings):
            return self.buffer == other.buffer and np.array_equal(self.offsets, other.offsets)
        return list(self) == other

    def __repr__(self) -> str:
        return f"Strings({list(self[:8])}{' and more' * (len(self) > 8)})"

    @property
    def data(self) -> Bytes:
        """The buffer, as an array."""
        return np.frombuffer(self.buffer, np.uint8)

    @property
    def lengths(self) -> Ints:
        lengths = np.diff(self.offsets)
        lengths -= 1
        return lengths

    @property
    def size(self) -> int:
        """The bytes in all the strings."""
        return len(self.buffer) - len(self)

    @property
    def longest(self) -> int:
        return int(self.lengths.max(initial=0))

    @cached_property
    def has_line_feeds(self) -> bool:
        """Whether any string holds one."""
        return count_byte(self.buffer) > len(self)

    def holding(self, alphabet: bytes) -> Ints:
        """The positions of the strings that hold any of those bytes."""
        is_found = member_table(alphabet)[self.data]
        is_found[self.offsets[1:] - 1] = False
        rows = np.searchsorted(self.offsets, np.flatnonzero(is_found), side="right") - 1
        return np.flatnonzero(mask_of(rows, len(self)))

    def batches(self, size: int) -> Iterator[Strings]:
        return (self[start : start + size] for start in range(0, len(self), size))

    def take(self, positions: Ints) -> Strings:
        if loops := speedups.loops:
            offsets = np.empty(len(positions) + 1, np.int64)
            size = loops.take_offsets(offsets, self.offsets, positions)
            return Strings(loops.take(size, self.buffer, self.offsets, positions), offsets)
        starts, ends = self.offsets[positions], self.offsets[positions + 1]
        return Strings(gather(self.buffer, starts, ends), np.append(0, np.cumsum(ends - starts)))

    def argsort(self, descending: bool = False) -> Ints:
        """Equal strings keep their order."""
        if loops := speedups.loops:
            loops.sort_strings(order := np.empty(len(self), np.int64), self.buffer, self.offsets, descending)
            return order
        return np.array(sorted(range(len(self)), key=list(self).__getitem__, reverse=descending), np.int64)

    def merge(self, sources: Ints, fresh: Strings) -> Strings:
        """For each source the string there, or the next of the fresh ones where the source is `MISSING`."""
        if not len(fresh):
            return self.take(sources)
        sources = sources.copy()
        sources[sources == MISSING] = len(self) + np.arange(len(fresh))
        return Strings.joined([self, fresh]).take(sources)

    def put(self, positions: Ints, entries: Strings) -> Strings:
        """These strings, with the entries in place of those at the ascending positions."""
        if len(positions) in (0, len(self)):
            return entries if len(positions) else self
        sources = np.arange(len(self))
        sources[positions] = MISSING
        return self.merge(sources, entries)

    def _split(self) -> list[bytes]:
        if not self.has_line_feeds:
            return self.buffer.split(b"\n")[:-1]
        return _slices(self.buffer, self.offsets[:-1], self.offsets[1:] - 1)


NO_STRINGS = Strings.of(())


def count_byte(data: bytes, byte: int = LINE_FEED) -> int:
    """Several times quicker than `bytes.count`."""
    if loops := speedups.loops:
        return int(loops.count_byte(data, byte))
    array = np.frombuffer(data, np.uint8)
    return sum(
        int(np.count_nonzero(array[at : at + _GATHERED] == byte)) for at in range(0, len(data), _GATHERED)
    )


def find_byte(data: bytes, byte: int) -> Ints:
    if loops := speedups.loops:
        loops.find_byte(found := np.empty(count_byte(data, byte), np.int64), data, byte)
        return found
    return np.flatnonzero(np.frombuffer(data, np.uint8) == byte)


def find_any(data: bytes, alphabet: bytes) -> Ints:
    if len(alphabet) == 1:
        return find_byte(data, alphabet[0])
    return np.flatnonzero(np.frombuffer(data.translate(member_table(alphabet).data), np.bool_))


def member_table(alphabet: bytes) -> Flags:
    return mask_of(np.array(list(alphabet), np.int64), 256)


def found_by(loop: Callable[..., int], data: bytes, *arguments: bytes) -> Ints:
    """The offsets from a C loop that counts all it finds, and writes as many as there is room for."""
    room = np.empty(len(data) // _BYTES_A_FIND, np.int64)  # what is never written to takes no memory
    if (count := loop(room, data, *arguments)) > len(room):
        loop(room := np.empty(count, np.int64), data, *arguments)
    return room[:count]


def line_starts(text: bytes) -> Ints:
    """0, and the position after each line feed."""
    if loops := speedups.loops:
        starts = np.empty(count_byte(text) + 1, np.int64)
        loops.find_byte(starts[1:], text, LINE_FEED)
    else:
        starts = np.append(0, find_byte(text, LINE_FEED))
    starts[0] = -1
    starts += 1
    return starts


def _slices(data: bytes, starts: Ints, ends: Ints) -> list[bytes]:
    return list(map(data.__getitem__, map(slice, starts.tolist(), ends.tolist())))


def gather(data: bytes, starts: Ints, ends: Ints) -> bytes:
    """The spans of `data`, one after another."""
    if loops := speedups.loops:
        gathered: bytes = loops.gather(ends.sum() - starts.sum(), data, starts, ends)
        return gathered
    if not len(starts):
        return b""
    breaks = np.flatnonzero(starts[1:] != ends[:-1])  # spans that touch are copied as one
    starts, ends = starts[np.append(0, breaks + 1)], ends[np.append(breaks, -1)]
    totals, array, blocks = np.cumsum(ends - starts), np.frombuffer(data, np.uint8), []
    edges = np.unique(np.searchsorted(totals, np.arange(0, totals[-1], _GATHERED), side="right")).tolist()
    for part in map(slice, edges, [*edges[1:], None]):
        lengths = ends[part] - starts[part]
        if lengths.sum() >= _SLICE_FROM * len(lengths):
            blocks.append(b"".join(_slices(data, starts[part], ends[part])))
        else:
            blocks.append(array[spans(starts[part], lengths)].tobytes())
    return b"".join(blocks)
