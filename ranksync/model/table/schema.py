"""How a file is cut into cells: every guess that the server makes of it."""

from dataclasses import dataclass
from enum import IntEnum

MOST_FIELDS = 4096
"""In a record. The rest of a wider one stays in its last field."""

MOST_SPLITS = 15
"""Of one field."""

LONGEST_AFFIX = 120
"""Bytes that a `TextStyle` may put into the form at each end. With the blanks, a suffix stays below 255."""

LONGEST_MARKER = 24


class Encoding(IntEnum):
    """The cuts look for ASCII, so UTF-16 is turned into UTF-8 first. Other encodings are cut as they are."""

    AS_IS = 0
    UTF_16_LE = 1
    UTF_16_BE = 2


class Records(IntEnum):
    LINES = 0
    QUOTED_LINES = 1
    """Lines, except that a line feed between double quotes ends none."""
    JSON = 2
    """The members of all arrays and objects down to the depth `Schema.count`."""
    MARKED = 3
    """Each starts with `Schema.marker`, such as a line's first word or a tag."""
    PERIODIC = 4
    """Each has `Schema.count` lines."""
    PIECES = 5
    """Cut by content, for bytes with no structure that we know."""


class Cuts(IntEnum):
    """How a record falls into fields."""

    NONE = 0
    DELIMITER = 1
    """At each `Schema.delimiter`."""
    QUOTED_DELIMITER = 2
    """The same, but not between double quotes."""
    JSON = 3
    """At commas outside strings. A field is known by its member's name."""
    MARKUP = 4
    """At lines, tags and attributes. A field is known by the name that it starts with."""


class Sign(IntEnum):
    NONE = 0
    """A hyphen before the digits is part of the form, as in `player-12`."""
    MINUS = 1
    BOTH = 2
    """Positive numbers have a plus."""


@dataclass(frozen=True)
class NumberStyle:
    """How a column spells its numbers. A cell that it does not spell has no number, and is all form."""

    skip: int = 0
    """Runs of digits that come before the number, as in a member named `top10`."""
    sign: Sign = Sign.NONE
    width: int = 0
    """It is padded with spaces until its sign and whole part are this wide."""
    digits: int = 1
    """The whole part is padded with zeros to this many digits."""
    thousands: bytes = b""
    clock: bytes = b""
    """One of `CLOCKS`. A date or a time is one number, in a mixed radix."""
    point: bytes = b"."
    scale: int = 0
    """The most decimals. The number is held as an integer: times 10**scale."""
    decimals: int = 0
    """The fewest decimals. Zeros at the end beyond these are left out."""


@dataclass(frozen=True)
class TextStyle:
    """How many bytes at each end of a field, apart from white space, are its form."""

    lead: int = 0
    trail: int = 0


Style = NumberStyle | TextStyle


@dataclass(frozen=True)
class Split:
    """One more cut in what is left of a field: before the first separator, or before the last."""

    separator: bytes
    from_right: bool = False


@dataclass(frozen=True)
class Schema:
    encoding: Encoding = Encoding.AS_IS
    records: Records = Records.LINES
    count: int = 0
    marker: bytes = b""
    cuts: Cuts = Cuts.NONE
    delimiter: bytes = b""
    labels: tuple[int, ...] = ()
    """With `Cuts.JSON` and `Cuts.MARKUP`, a byte's hash of the name of each field but the first."""
    splits: tuple[tuple[Split, ...], ...] = ((),)
    """For each field that the cuts make."""
    styles: tuple[Style, ...] = (TextStyle(),)
    """For each field that there is after the splits."""
    key: tuple[int, ...] = (0,)
    """The fields whose payloads say which row is which, ascending."""
