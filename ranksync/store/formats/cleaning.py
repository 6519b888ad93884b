"""What reading a source leaves out or changes, so that a client can say how its copy differs."""

import re
from enum import IntFlag

from ranksync.store.base import Kind


class Cleaned(IntFlag):
    """The number travels to the client, so new flags go at the end. The first seven take one byte."""

    NONE = 0
    MARK = 1
    ENCODING = 2
    LINE_ENDS = 4
    LAST_LINE_END = 8
    BLANK_LINES = 16
    DELIMITER = 32
    ESCAPES = 64
    SPACING = 128
    TITLE = 256
    COMMENTS = 512
    DECLARATION = 1024
    SEP_LINE = 2048


SPACES = b" \t"
"""Within a line, in every format. `bytes.strip` and a pattern's class of spaces also take VT and FF."""

CONTENT = Cleaned.TITLE | Cleaned.COMMENTS
"""What a copy in another format lacks too. The rest is spelling, which converting replaces anyway."""

_WORDS = {
    Cleaned.MARK: "byte-order mark removed",
    Cleaned.ENCODING: "encoding changed to UTF-8",
    Cleaned.DECLARATION: "declared encoding corrected",
    Cleaned.LINE_ENDS: "line ends changed to LF",
    Cleaned.LAST_LINE_END: "last line end added",
    Cleaned.BLANK_LINES: "blank lines removed",
    Cleaned.SEP_LINE: "sep= line removed",
    Cleaned.DELIMITER: "delimiter changed",
    Cleaned.TITLE: "title removed",
    Cleaned.COMMENTS: "comments removed",
    Cleaned.ESCAPES: "JSON escapes rewritten",
    Cleaned.SPACING: "JSON spacing evened out",
}


def describe_cleaning(cleaned: int) -> str:
    return ", ".join(words for flag, words in _WORDS.items() if flag & cleaned) or "text tidied"


def cleaning_for(cleaned: Cleaned, source: Kind, copy: Kind | None) -> Cleaned:
    """The part of a source's cleaning that matters to a copy of this kind."""
    return cleaned if copy is source else Cleaned.NONE if copy is None else cleaned & CONTENT


def line_cleaning(text: bytes, blank: bytes) -> Cleaned:
    """What it takes to end each line with LF, and to drop those that have only the bytes in `blank`."""
    found = Cleaned.NONE
    if b"\r" in text:
        found, text = Cleaned.LINE_ENDS, re.sub(rb"\r++\n?", b"\n", text) if b"\n" in text else text
        text = text.replace(b"\r", b"\n")
    if text[text.rfind(b"\n") + 1 :].strip(blank):
        found |= Cleaned.LAST_LINE_END
    empty = rb"(?:[%b]++(?:\n|\Z)|\n)" % re.escape(blank) if blank else b"\n"
    if re.match(empty, text) or re.search(b"\n" + empty, text):
        found |= Cleaned.BLANK_LINES
    return found
