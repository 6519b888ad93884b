"""Text for people, made from what may have come from a peer or a file."""

import time
from collections.abc import Sequence
from itertools import accumulate
from unicodedata import east_asian_width


def printable(text: str) -> str:
    """One line with no terminal escapes: every character that does not print is spelt out."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def clipped(text: str, columns: int, encoding: str) -> str:
    """As much as fits on a terminal, where an escape or a wide character takes more than one column."""
    text = text.encode(encoding, "backslashreplace").decode(encoding)
    ends = accumulate(1 + (east_asian_width(each) in "WF") for each in text)
    return text[: sum(end <= columns for end in ends)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """The first column is aligned left and the others right."""
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ("  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows)
    return "\n".join(line.rstrip() for line in lines)


def timestamp(unix_time: float) -> str:
    """ISO 8601 in UTC, to the second. A peer's number may lie beyond the year 9999."""
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(min(unix_time, 253_402_300_799)))
