"""Lists of byte strings, whose length both ends know, as the shortest text that a few codes can make.

The strings are joined by line feeds, with any of their own escaped. The writer tries general compressors and
the primed model of `text_model`, and names the one that did best. Context mixing nearly always beats them
all, so a caller whose reader has it uses that alone.
"""

from collections.abc import Iterator, Sequence

from ranksync.errors import ProtocolError
from ranksync.limits import Limits
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.protocol.coding import mixing, text_model
from ranksync.protocol.coding.compressors import BZIP, DEFLATE, STORED, XZ, ZSTD, ZSTD_QUICK, RawCompressor
from ranksync.protocol.coding.gaps import expect_mixing
from ranksync.protocol.wire_constants import (
    LONGEST_PRIMER,
    LONGEST_TEXT,
    PRIMER_BASE,
    PRIMER_PER_BYTE,
    PRIMER_PROBES,
)
from ranksync.wire.bits import BitReader, BitWriter, shortest

_COMPRESSORS = (STORED, DEFLATE, ZSTD_QUICK, BZIP, XZ, ZSTD)  # the index goes on the wire
_SAMPLE = 1 << 16  # bytes in each of the samples that stand for a long text
_LONGEST_FOR_BZIP = 8 << 20  # bytes. bzip2 sees 900 kB at a time, so samples flatter it on longer texts.
_UNPRIMED_MODEL_FROM = 2048  # bytes. On less it would save a few bytes, and cost each reader 0.1 s.


def write_strings(
    out: BitWriter, strings: Strings, known: Strings = NO_STRINGS, *, modelled: bool = True
) -> None:
    """`known` holds similar strings that the reader has too. Only `modelled` tries the slow code."""
    if strings:
        out.extend(shortest(_codes(_write_header(out, strings), known, modelled)))


def read_strings(message: BitReader, count: int, limits: Limits, known: Strings = NO_STRINGS) -> Strings:
    if not count:
        return NO_STRINGS
    escaped, size = _read_header(message, count, limits)
    if not message.flag():
        compressor = _COMPRESSORS[message.bounded(len(_COMPRESSORS))]
        packed = message.raw(size if compressor is STORED else message.exp_golomb(size))
        text = compressor.inflate(packed, size)
    elif 0 < size <= LONGEST_TEXT:
        text = text_model.read_modelled(message, size, _primer(known, size))
    else:
        raise ProtocolError("the peer sent modelled text of a length that the model does not take")
    return _split(text, count, escaped, limits)


def write_mixed_strings(out: BitWriter, strings: Strings, known: Strings, room: int) -> None:
    """At least one string, and at most `LONGEST_TEXT` bytes. The model learns `room` bytes of `known`."""
    text = _write_header(out, strings)
    mixing.write_lines(out, text, known.buffer, mixing.lines_budget(len(text), room))


def read_mixed_strings(message: BitReader, count: int, limits: Limits, known: Strings, room: int) -> Strings:
    expect_mixing()
    escaped, size = _read_header(message, count, limits)
    text = mixing.read_lines(message, size, known.buffer, min(size, LONGEST_TEXT << escaped) + room)
    return _split(text, count, escaped, limits)


def _write_header(out: BitWriter, strings: Strings) -> bytes:
    """Returns the text that must follow."""
    if escaped := strings.has_line_feeds:
        strings = Strings.of(string.replace(b"\\", b"\\b").replace(b"\n", b"\\n") for string in strings)
    out.flag(escaped)
    out.exp_golomb(strings.size)
    return strings.buffer[:-1]


def _read_header(message: BitReader, count: int, limits: Limits) -> tuple[bool, int]:
    """Whether the text has escapes, and its length."""
    escaped, content = message.flag(), message.exp_golomb(1 << 62)
    limits.check_ranking_bytes(content >> escaped)
    limits.check_item_bytes((content >> escaped) // count)
    return escaped, content + count - 1


def _split(text: bytes, count: int, escaped: bool, limits: Limits) -> Strings:
    if text.count(b"\n") != count - 1:
        raise ProtocolError("the peer sent more or fewer items than it announced")
    strings = Strings.of_lines(text + b"\n")
    if escaped:
        strings = Strings.of(string.replace(b"\\n", b"\n").replace(b"\\b", b"\\") for string in strings)
    limits.check_item_bytes(strings.longest)
    return strings


def estimate_bits(strings: Strings, sample_length: int = 512) -> float:
    """Roughly what `write_strings` would spend, from four samples of that many consecutive strings."""
    starts = range(0, len(strings), max(len(strings) // 4, sample_length))
    sample = Strings.joined([strings[start : start + sample_length] for start in starts])
    text = sample.buffer[:-1]
    tried = text[: 128 * sample_length]
    ratio = min(len(each.compress(tried)) for each in (BZIP, XZ, ZSTD_QUICK, STORED)) / max(len(tried), 1)
    return 8 * ratio * len(text) * len(strings) / max(len(sample), 1)


def _primer(known: Strings, size: int) -> bytes:
    """An even sample of the known strings. Priming takes time, so a short text gets a shorter one."""
    room = min(LONGEST_PRIMER, PRIMER_BASE + PRIMER_PER_BYTE * size)
    probe = known[:: len(known) // PRIMER_PROBES + 1]
    total = len(probe.buffer) * len(known) // max(len(probe), 1)
    return known[:: total // room + 1].buffer[:room]


def _codes(text: bytes, known: Strings, modelled: bool) -> Iterator[BitWriter]:
    for compressor in _promising(text):
        data = compressor.compress(text)
        if compressor is STORED or len(data) < len(text):
            out = BitWriter.choice(False, 2)
            out.bounded(_COMPRESSORS.index(compressor), len(_COMPRESSORS))
            if compressor is not STORED:
                out.exp_golomb(len(data))
            out.raw(data)
            yield out
    if modelled and (1 if known else _UNPRIMED_MODEL_FROM) <= len(text) <= LONGEST_TEXT:
        out = BitWriter.choice(True, 2)
        text_model.write_modelled(out, text, _primer(known, len(text)))
        yield out


def _promising(text: bytes) -> Sequence[RawCompressor]:
    """All compressors for a short text. For a long one, the quickest that does as well as any on samples."""
    if len(text) <= 8 * _SAMPLE:
        return _COMPRESSORS if len(text) > 256 else (STORED, DEFLATE)
    sample = b"".join(text[start : start + _SAMPLE] for start in range(0, len(text), len(text) // 4 + 1))
    field = (ZSTD_QUICK, BZIP, XZ, ZSTD) if len(text) <= _LONGEST_FOR_BZIP else (ZSTD_QUICK, XZ, ZSTD)
    sizes = [len(compressor.compress(sample)) for compressor in field]
    return STORED, next(each for each, size in zip(field, sizes, strict=True) if size <= 1.015 * min(sizes))
