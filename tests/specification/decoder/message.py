"""cell-format.md, "The message"."""

import hashlib

from .bits import Bits, require
from .columns import read_sheet
from .cutting import join
from .edits import read_edits
from .schema import read_schema
from .sheets import Sheet, blank_columns

CELLS = 7
DELTA, RECONCILE, WHOLE, DELTA_IN_WINDOW = range(4)


def decode(message, old=b""):
    """The new file, from a `.delta` file and the old one."""
    bits = Bits(message)
    require(bits.uint(3) == CELLS, "the strategy is not that of cells")
    if bits.flag():
        bits.natural(2**64 - 2)
    promised, method = bits.raw(16), bits.choice(4)
    require(method != RECONCILE, "the method needs replies")
    if method == WHOLE:
        new = _whole(bits)
    elif method == DELTA:
        new = _delta(bits, old)
    else:
        new = _delta_in_window(bits, old)
    bits.end()
    require(digest(new) == promised, "the digest differs")
    return new


def _whole(bits):
    schema, rows = read_schema(bits), bits.natural(2**62)
    sheet = Sheet(schema.styles, blank_columns(schema.styles, rows), wanted=range(rows))
    return join(read_sheet(bits, sheet), schema)


def _delta(bits, old):
    schema = read_schema(bits)
    return join(read_edits(bits, schema, old), schema)


def _delta_in_window(bits, old):
    first = bits.choice(64)
    last = first + 1 + bits.choice(64 - first)
    edges = [old.find(b"\n", 4096 + max(len(old) - 4096, 0) * k // 64) + 1 or len(old) for k in range(65)]
    head, start, end = edges[0], edges[first], edges[last]
    part = _delta(bits, old[:head] + old[start:end])
    return part[:head] + old[head:start] + part[head:] + old[end:]


def digest(data):
    items = data.split(b"\n")
    hasher = hashlib.sha256(b"I" + len(items).to_bytes(8))
    for start in range(0, len(items), 16_384):
        hasher.update(b"\0" + b"\n".join(items[start : start + 16_384]) + b"\n")
    hasher.update(bytes.fromhex("4c 00 00 00 00 00 00 00 01 00 0a"))
    return hasher.digest()[:16]
