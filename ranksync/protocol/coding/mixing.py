"""Bytes coded by context mixing, given bytes that both ends hold. docs/mixing.md has the streams' layout.

There is one job underneath: to code the gaps of a text whose other parts both ends know. A delta is the gaps
between its copies, with the old version standing before them. A list of lines is one gap after its primer.
This module lays that text out and says which spans to index, to prime and to code. The model is in C alone.

Work is counted in bytes that are mixed or primed, and is the same at both ends.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ranksync import speedups
from ranksync.arrays import Flags, Ints
from ranksync.errors import ProtocolError
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.protocol.coding.wire_constants import (
    MIXING_BLOCK,
    MIXING_GAP_WORK,
    MIXING_INDEXED_PER_PRIMED,
    MIXING_LONGEST_TEXT,
    MIXING_MARGIN,
    MIXING_PRIMERS,
    MIXING_VERSION,
)
from ranksync.wire.bits import BitReader, BitWriter

_INDEX, _PRIME, _CODE = range(3)  # the actions of mixing.c
_NONE: Ints = np.zeros(0, np.int64)
_UNLOCKING_SIZE = 1 << 16  # a loop lets other threads run only if it is given an array of this size

# The model takes fewer bytes than a copy over all but long matches, so shorter copies only serve the budget.
_SHORTEST_COPIES = (1024, 256, 64, 24)
# A primer's worth falls off with its length, so a small change is not given all the time that there is.
_PRIMER_BASE, _PRIMER_PER_BYTE = 16_384, 256
_LEAST_LINES_PRIMER, _LINES_PRIMER_PER_BYTE = 2048, 96  # one new name then costs a follower milliseconds

_TOO_MUCH_WORK = "the peer sent mixed bytes that would take too long to decode"

_Buffer = NDArray[np.uint8]


def is_available() -> bool:
    """Whether this installation has the coder. Nothing else here may be called without it."""
    return hasattr(speedups.loops, "mixing_text")


class _ModelText(NamedTuple):
    """The model's text: a reference, then the known parts with a gap between each two."""

    reference: bytes
    parts: list[memoryview]
    gaps: Ints
    """The length of each gap."""
    focus: Ints | None = None
    """Rows of a start and an end: the spans to prime around. By default the reference and the gaps."""
    sources: Ints | None = None
    """For each gap, where its old self starts in the reference."""
    line_sources: Ints = _NONE
    """For each line in the gaps, the same, or -1."""

    @property
    def known(self) -> int:
        return len(self.reference) + sum(map(len, self.parts))

    @property
    def primable(self) -> int:
        """Bytes that could be primed. The copies of a delta are not, since its reference has them."""
        return self.known if self.focus is None else len(self.reference)

    @property
    def primers(self) -> list[int]:
        """The lengths of primer that a stream may ask for, the longest first."""
        primable = self.primable
        return [primable, *(size for size in reversed(MIXING_PRIMERS) if size < primable)]

    def work(self, primer: int) -> int:
        return _gap_work(self.gaps) + primer


def _gap_work(gaps: Ints) -> int:
    return int(gaps.sum()) + MIXING_GAP_WORK * (len(gaps) - 1)


class DeltaPlan(NamedTuple):
    """What of `new` is copied from `old`, and so what is left to mix."""

    old: bytes
    new: bytes
    copies: Ints
    """Rows of a start in `new`, a source in `old` and a length."""
    budget: int

    @property
    def mixed(self) -> int:
        return len(self.new) - int(self.copies[:, 2].sum())

    @property
    def gaps(self) -> Ints:
        """The bytes before each copy, and after the last."""
        starts, _, lengths = self.copies.T
        gaps: Ints = np.append(starts, len(self.new)) - np.append(0, starts + lengths)
        return gaps

    @property
    def work(self) -> int:
        """What each end will spend, priming included."""
        layout = _delta_layout(self.old, self.gaps, self.copies[:, 1], self.copies[:, 2])
        return layout.work(_choose_primer(layout, self.budget))


def plan_delta(old: bytes, new: bytes, budget: int) -> DeltaPlan | None:
    """A delta that takes at most `budget` of work, or None. This mixes nothing, and is quick."""
    if len(old) + len(new) > MIXING_LONGEST_TEXT:
        return None
    best = None
    for shortest in _SHORTEST_COPIES:
        copies = np.empty((len(new) // shortest, 3), np.int64)
        count = speedups.loops.mixing_copies(copies, old, new, shortest, min(budget, len(new)))
        plan = DeltaPlan(old, new, copies[:count].copy(), budget)
        if (work := _gap_work(plan.gaps)) <= budget:
            best = plan
            if work + min(work, len(old)) // 2 <= budget:  # else shorter copies may leave room for a primer
                break
    return best


def write_delta(out: BitWriter, plan: DeltaPlan) -> None:
    gaps, (_, sources, lengths) = plan.gaps, plan.copies.T
    out.exp_golomb(MIXING_VERSION)
    if plan.old:
        out.exp_golomb(len(sources))
    if len(sources):
        jumps = sources - np.append(0, sources + lengths)[:-1] - gaps[:-1]
        rests = np.where(sources + lengths == len(plan.old), 0, lengths)
        numbers = np.column_stack([gaps[:-1], jumps << 1 ^ jumps >> 63, rests]).ravel()
        _write_numbers(out, numbers, 3)
    _write_size(out, int(gaps[-1]))
    ends = np.append(plan.copies[:, 0], len(plan.new))
    content = b"".join(plan.new[start:end] for start, end in np.column_stack([ends - gaps, ends]).tolist())
    _write_content(out, _delta_layout(plan.old, gaps, sources, lengths), content, plan.budget)


def read_delta(message: BitReader, old: bytes, most_bytes: int, most_work: int) -> bytes:
    _read_version(message)
    most_bytes = min(most_bytes, MIXING_LONGEST_TEXT - len(old))
    count = message.exp_golomb(min(most_bytes, most_work // MIXING_GAP_WORK)) if old else 0
    gaps, jumps, lengths = _read_numbers(message, 3 * count, 3).reshape(-1, 3).T
    sources, end = np.zeros(count, np.int64), 0
    for n, step in enumerate((gaps + (jumps >> 1 ^ -(jumps & 1))).tolist()):
        start = end + step
        end = start + int(lengths[n]) if lengths[n] else len(old)
        if not 0 <= start < end <= len(old):
            raise ProtocolError("the peer sent a copy from outside the old version")
        sources[n], lengths[n] = start, end - start
    gaps = np.append(gaps, _read_size(message))
    if gaps.sum() + lengths.sum() > most_bytes:
        raise ProtocolError("the peer sent a delta that makes too many bytes")
    layout = _delta_layout(old, gaps, sources, lengths)
    fills = _split(_read_content(message, layout, most_work), gaps)
    return b"".join(each for pair in zip(layout.parts, [*fills, b""], strict=True) for each in pair)


def _delta_layout(old: bytes, gaps: Ints, sources: Ints, lengths: Ints) -> _ModelText:
    """The focus is on what no copy takes from `old`, and on the places where copies break off."""
    view, ends = memoryview(old), sources + lengths
    copied = [view[start:end] for start, end in zip(sources.tolist(), ends.tolist(), strict=True)]
    order = np.argsort(sources, kind="stable")
    unused = np.column_stack(
        [np.maximum.accumulate(np.append(0, ends[order])), np.append(sources[order], len(old))]
    )
    breaks = np.append(0, ends)
    focus = np.concatenate([unused[unused[:, 0] < unused[:, 1]], np.column_stack([breaks, breaks])[gaps > 0]])
    return _ModelText(old, [view[:0], *copied, view[:0]], gaps, focus, breaks if old else None)


def write_gaps(
    out: BitWriter, parts: list[bytes], fills: list[bytes], budget: int, reference: bytes = b""
) -> None:
    """Code `fills`, of which one lies between each two of the `parts` that the reader has. Any may be empty.

    The fills are mixed even if they exceed `budget`, so the caller checks `gaps_work` first.
    """
    gaps = np.array([len(fill) for fill in fills], np.int64)
    out.exp_golomb(MIXING_VERSION)
    _write_numbers(out, gaps, 1)
    _write_content(out, _gaps_layout(parts, gaps, reference), b"".join(fills), budget)


def read_gaps(
    message: BitReader, parts: list[bytes], most_bytes: int, most_work: int, reference: bytes = b""
) -> list[bytes]:
    """The fills, which may have `most_bytes` together."""
    _read_version(message)
    gaps = _read_numbers(message, len(parts) - 1, 1)
    if gaps.sum() > most_bytes:
        raise ProtocolError("the peer sent gaps that hold too many bytes")
    return _split(_read_content(message, _gaps_layout(parts, gaps, reference), most_work), gaps)


def gaps_work(fills: list[bytes]) -> int:
    """The least work for these fills: with no primer."""
    return _gap_work(np.array([len(fill) for fill in fills], np.int64))


def _gaps_layout(parts: list[bytes], gaps: Ints, reference: bytes) -> _ModelText:
    if len(parts) != len(gaps) + 1:
        raise ValueError("there must be one part more than there are gaps")
    return _ModelText(reference, [memoryview(part) for part in parts], gaps)


def lines_budget(size: int, room: int) -> int:
    """The work that lines of that size are worth, if their reader allows `room` bytes of primer."""
    return size + min(room, max(_LEAST_LINES_PRIMER, _LINES_PRIMER_PER_BYTE * size))


def write_lines(out: BitWriter, text: bytes, primer: bytes, budget: int, olds: Strings = NO_STRINGS) -> None:
    """Code `text`, whose length the reader knows. `olds` has each line's old self, or an empty string."""
    out.exp_golomb(MIXING_VERSION)
    _write_content(out, _lines_layout(len(text), primer, olds), text, budget)


def read_lines(
    message: BitReader, size: int, primer: bytes, most_work: int, olds: Strings = NO_STRINGS
) -> bytes:
    _read_version(message)
    if size > most_work:
        raise ProtocolError(_TOO_MUCH_WORK)
    return _read_content(message, _lines_layout(size, primer, olds), most_work)


def _lines_layout(size: int, primer: bytes, olds: Strings) -> _ModelText:
    reference, nothing = primer + olds.buffer, memoryview(b"")
    starts = np.where(np.diff(olds.offsets) > 1, len(primer) + olds.offsets[:-1], -1)
    focus = np.array([[len(primer), len(reference)]])
    return _ModelText(reference, [nothing, nothing], np.array([size]), focus, line_sources=starts)


def _choose_primer(layout: _ModelText, budget: int) -> int:
    """The longest primer within the budget that is worth its time."""
    mixed = int(layout.gaps.sum())
    worth, spare = _PRIMER_BASE + _PRIMER_PER_BYTE * mixed, budget - _gap_work(layout.gaps)
    return max((size for size in layout.primers if size <= min(worth, spare)), default=0) if mixed else 0


def _write_content(out: BitWriter, layout: _ModelText, content: bytes, budget: int) -> None:
    if not content:
        return
    primer, stream = _choose_primer(layout, budget), _stream(len(content))
    bits = 8 * len(content)
    if layout.known + len(content) <= MIXING_LONGEST_TEXT:
        bits = _mix(layout, primer, stream, len(content), False, bytearray(content))
    out.flag(is_mixed := bits < 8 * len(content))
    if not is_mixed:
        out.raw(content)
        return
    if layout.primable:
        out.exp_golomb(layout.primers.index(primer))
    _put(out, stream, bits)


def _read_content(message: BitReader, layout: _ModelText, most_work: int) -> bytes:
    size = int(layout.gaps.sum())
    if not size or not message.flag():
        return message.raw(size)
    primers = layout.primers
    primer = primers[message.exp_golomb(len(primers) - 1)] if layout.primable else 0
    if layout.work(primer) > most_work or layout.known + size > MIXING_LONGEST_TEXT:
        raise ProtocolError(_TOO_MUCH_WORK)
    content, (stream, room) = bytearray(size), _peek(message, 8 * size)
    _skip(message, _mix(layout, primer, stream, room, True, content), 8 * room)
    return bytes(content)


def _mix(
    layout: _ModelText, primer: int, stream: _Buffer, room: int, is_reading: bool, content: bytearray
) -> int:
    """Run the model over the layout. Returns the stream's length in bits."""
    gaps, reference = layout.gaps, len(layout.reference)
    ends = reference + np.cumsum(np.array([len(part) for part in layout.parts[:-1]], np.int64) + gaps)
    holes = np.column_stack([ends - gaps, ends])
    zeros = [bytes(size) for size in [*gaps.tolist(), MIXING_MARGIN]]
    pieces = (each for pair in zip(layout.parts, zeros, strict=True) for each in pair)
    text = bytearray().join([bytes(MIXING_MARGIN), layout.reference, *pieces])

    size, focus = reference, layout.focus
    if focus is None:
        size, focus = len(text) - 2 * MIXING_MARGIN, np.vstack([[0, reference], holes[gaps > 0]])
    indexed, primed = _surroundings(focus, holes, size, primer)
    sources = np.full(len(gaps), -1) if layout.sources is None else layout.sources
    steps = [_steps(_INDEX, indexed, -1), _steps(_PRIME, primed, -1), _steps(_CODE, holes, sources)[gaps > 0]]
    line_sources = _placed(layout.line_sources)
    return int(
        speedups.loops.mixing_text(stream, room, is_reading, text, content, np.vstack(steps), line_sources)
    )


def _placed(sources: Ints | int) -> Ints:
    return np.where(np.less(sources, 0), 0, np.add(sources, MIXING_MARGIN))


def _steps(action: int, spans: Ints, sources: Ints | int) -> Ints:
    steps = np.full((len(spans), 4), action, np.int64)
    steps[:, 1:3], steps[:, 3] = spans + MIXING_MARGIN, _placed(sources)
    return steps


def _surroundings(focus: Ints, holes: Ints, size: int, primer: int) -> tuple[Ints, Ints]:
    """The spans to index and the spans to prime: the known bytes before `size` that are nearest the focus."""
    holes = holes[(holes[:, 0] < holes[:, 1]) & (holes[:, 0] < size)]
    edges = np.sort(np.concatenate([np.arange(0, size, MIXING_BLOCK), holes.ravel(), [size]]))
    blocks = np.column_stack([edges[:-1], edges[1:]])
    is_known = np.searchsorted(holes.ravel(), blocks[:, 0], "right") % 2 == 0
    blocks = blocks[is_known & (blocks[:, 0] < blocks[:, 1])]

    focus = focus[np.argsort(focus[:, 0], kind="stable")]
    before = np.searchsorted(focus[:, 0], blocks[:, 0], "right")  # spans that start by each block's start
    behind = blocks[:, 0] - np.maximum.accumulate(np.append(-size, focus[:, 1]))[before]
    ahead = np.append(focus[:, 0], 2 * size)[before] - blocks[:, 1]
    order = np.argsort(np.maximum(np.minimum(behind, ahead), 0), kind="stable")
    spent = np.empty(len(blocks), np.int64)
    spent[order] = np.cumsum((blocks[:, 1] - blocks[:, 0])[order])
    is_primed: Flags = spent <= primer
    return _merged(blocks[~is_primed & (spent <= MIXING_INDEXED_PER_PRIMED * primer)]), _merged(
        blocks[is_primed]
    )


def _merged(spans: Ints) -> Ints:
    """Spans in order, with those that touch made one."""
    edges, joints = spans.ravel(), np.flatnonzero(spans[:-1, 1] == spans[1:, 0])
    return np.delete(edges, np.append(2 * joints + 1, 2 * joints + 2)).reshape(-1, 2)


def _split(content: bytes, gaps: Ints) -> list[bytes]:
    ends = np.cumsum(gaps)
    return [content[start:end] for start, end in np.column_stack([ends - gaps, ends]).tolist()]


def _read_version(message: BitReader) -> None:
    if message.exp_golomb(1 << 16) != MIXING_VERSION:
        raise ProtocolError("the peer mixed its bytes with a newer model; upgrade ranksync")


def _write_size(out: BitWriter, size: int) -> None:
    """An Elias delta code."""
    out.exp_golomb(size.bit_length())
    if size:
        bits = size.bit_length() - 1
        out.uint(size - (1 << bits), bits)


def _read_size(message: BitReader) -> int:
    bits = message.exp_golomb(32)
    return 1 << bits - 1 | message.uint(bits - 1) if bits else 0


def _write_numbers(out: BitWriter, numbers: Ints, columns: int) -> None:
    if len(numbers):
        stream = _stream(_most_number_bytes(len(numbers)))
        _put(out, stream, speedups.loops.mixing_numbers(stream, len(stream), False, numbers, columns))


def _read_numbers(message: BitReader, count: int, columns: int) -> Ints:
    numbers = np.zeros(count, np.int64)
    if count:
        stream, room = _peek(message, 8 * _most_number_bytes(count))
        _skip(message, speedups.loops.mixing_numbers(stream, room, True, numbers, columns), 8 * room)
    return numbers


def _most_number_bytes(count: int) -> int:
    """A number is 10 learnt decisions of at most 11 bits each, and 27 plain bits."""
    return 18 * count + 2


def _stream(size: int) -> _Buffer:
    return np.zeros(max(size, _UNLOCKING_SIZE), np.uint8)


def _put(out: BitWriter, stream: _Buffer, bits: int) -> None:
    out.raw(stream[: bits // 8].tobytes())
    if bits % 8:
        out.uint(int(stream[bits // 8]) >> -bits % 8, bits % 8)


def _peek(message: BitReader, most_bits: int) -> tuple[_Buffer, int]:
    """The bits that a stream may lie in, and their length in bytes. The message does not move on."""
    start, bits = message.position, min(most_bits, message.remaining)
    data = message.raw(bits // 8) + bytes([message.uint(bits % 8) << -bits % 8])
    message.position = start
    stream = _stream(len(data))
    stream[: len(data)] = np.frombuffer(data, np.uint8)
    return stream, -(-bits // 8)


def _skip(message: BitReader, bits: int, most_bits: int) -> None:
    if bits > min(most_bits, message.remaining):
        raise ProtocolError("a message from the peer ends too soon")
    message.position += bits
