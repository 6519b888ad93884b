"""cell-format.md, "The schema"."""

from dataclasses import dataclass
from typing import NamedTuple

from .bits import require
from .subsets import subset

ENCODINGS = (None, "utf-16-le", "utf-16-be")
RECORDS = ("lines", "quoted lines", "JSON", "marked", "periodic", "pieces")
CUTS = ("none", "delimiter", "quoted delimiter", "JSON", "markup")
DELIMITERS = (b",", b"\t", b";", b"|", b"\n")
SEPARATORS = (b" ", b"  ", b"\t", *b']( ": ", = , / - : ('.split(), b" - ", b"|", b";", b">")
SIGNS = ("none", "minus", "both")
THOUSANDS = (b"", b",", b".", b" ", b"'")
CLOCKS = (b"", b":", b"::", b"--", b"--T:", b"--T::", b"-- :", b"-- ::")
POINTS = (b".", b",")


class TextStyle(NamedTuple):
    lead: int = 0
    trail: int = 0


class NumberStyle(NamedTuple):
    skip: int = 0
    sign: str = "none"
    pad: int = 0
    digits: int = 1
    thousands: bytes = b""
    clock: bytes = b""
    point: bytes = b"."
    scale: int = 0
    decimals: int = 0


@dataclass
class Schema:
    encoding: str | None
    records: str
    count: int
    marker: bytes
    cuts: str
    delimiter: bytes
    labels: list
    splits: list
    """For each part, its pairs of a separator and whether that is sought from the right."""
    styles: list
    key: list


def read_schema(bits):
    encoding, records = _one_of(bits, ENCODINGS), _one_of(bits, RECORDS)
    count = bits.natural(63) + 1 if records in ("JSON", "periodic") else 0
    marker = bits.raw(bits.choice(24) + 1) if records == "marked" else b""
    cuts = CUTS[bits.choice(5)]
    parts = 1 if cuts == "none" else bits.natural(4095) + 1
    delimiter = _one_of(bits, DELIMITERS) if cuts in ("delimiter", "quoted delimiter") else b""
    labels = [bits.uint(8) for _ in range(parts - 1)] if cuts in ("JSON", "markup") else []
    splits = [[] for _ in range(parts)]
    for part in subset(bits, parts):
        splits[part] = [(SEPARATORS[bits.choice(16)], bits.flag()) for _ in range(bits.natural(14) + 1)]
    fields = parts + sum(map(len, splits))
    require(fields <= 4096, "too many fields")
    styles, recent = [], [NumberStyle(), TextStyle()]
    for _ in range(fields):
        place = bits.natural(len(recent))
        styles.append(recent.pop(place - 1) if place else _read_style(bits))
        recent.insert(0, styles[-1])
    key = subset(bits, fields)
    require(key, "the key is empty")
    return Schema(encoding, records, count, marker, cuts, delimiter, labels, splits, styles, key)


def _one_of(bits, options):
    return options[bits.natural(len(options) - 1)]


def _read_style(bits):
    if bits.flag():
        return TextStyle(bits.natural(120), bits.natural(120))
    skip, sign, pad, digits = bits.natural(63), _one_of(bits, SIGNS), bits.natural(63), bits.natural(16) + 1
    thousands, clock, point = _one_of(bits, THOUSANDS), _one_of(bits, CLOCKS), _one_of(bits, POINTS)
    scale = bits.natural(16 - 2 * len(clock))
    return NumberStyle(skip, sign, pad, digits, thousands, clock, point, scale, scale - bits.natural(scale))
