"""The encoding that XML, HTML or M3U declares for itself, kept true when the text is re-encoded."""

import codecs
import re

from ranksync.store.base import Kind

SELF_DECLARING = (Kind.LINES, Kind.M3U)
"""In the other formats, such text is the content of a cell."""

_REACH = 1024  # bytes; HTML has its declaration within these, and the others on their first lines
_NAME = rb"([A-Za-z][\w.:-]*)"
_DECLARATIONS = [
    re.compile(pattern + _NAME, re.IGNORECASE | re.DOTALL)
    for pattern in (
        rb"""\s*+<\?xml\s[^>]*?encoding\s*=\s*["']""",
        rb"""\s*+<.*?<meta\s[^>]*?charset\s*=\s*["']?""",
        rb"(?:.*?[\r\n])?#EXTENC: *",
    )
]
_REGISTERED = (  # from Python's names to those that other programs know
    (r"^cp(125\d)$", r"windows-\1"),
    (r"^iso(8859|2022)", r"iso-\1"),
    (r"-([bl]e)$", r"\1"),
    (r"(?<!shift)_", "-"),
)


def correct_source(text: bytes) -> bytes:
    """UTF-8 text that declares UTF-8, unless what it declares reads it the same, as Latin-1 does ASCII."""
    if not (found := _find(text)) or (declared := _codec(found[1])) == "utf-8":
        return text
    probe = text[:_REACH]
    if text.isascii() and (declared is None or probe.decode(declared, "replace") == probe.decode()):
        return text
    return _declare(text, found, "utf-8")


def declare(text: bytes, encoding: str) -> bytes:
    """The start of a text that is about to be written in this encoding."""
    found = _find(text)
    return _declare(text, found, encoding) if found and _codec(found[1]) != encoding else text


def undeclare(text: bytes, encoding: str) -> bytes:
    """The reverse of `declare`, for a text that declared UTF-8."""
    found = _find(text)
    return _declare(text, found, "utf-8") if found and _codec(found[1]) == encoding else text


def _find(text: bytes) -> re.Match[bytes] | None:
    return next(filter(None, (pattern.match(text[:_REACH]) for pattern in _DECLARATIONS)), None)


def _codec(name: bytes) -> str | None:
    try:
        b"text".decode(name.decode(), "replace")
        return codecs.lookup(name.decode()).name
    except (LookupError, ValueError):
        return None


def _declare(text: bytes, found: re.Match[bytes], encoding: str) -> bytes:
    for pattern, replacement in _REGISTERED:
        encoding = re.sub(pattern, replacement, encoding)
    name = encoding if found[1].islower() else encoding.upper()
    return text[: found.start(1)] + name.encode() + text[found.end(1) :]
