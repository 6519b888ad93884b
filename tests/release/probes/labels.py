"""The labels of the codes and frames that every release has. They read with the first one's names."""

from ranksync.protocol.coding import numbers
from ranksync.wire import control, notices
from ranksync.wire.frames import ABANDON

COMPRESSORS = ("stored", "deflate", "quick zstd", "bzip2", "xz", "zstd")
SORT_KEYS = ("bytes", "lower case", "length")
SORT_RULES = (*SORT_KEYS, *(f"{key}, descending" for key in SORT_KEYS), "none")


def text_code(message, count, known):
    if count:
        if message.flag():
            yield "text: escaped"
        message.count(1 << 62)
        if message.flag():
            yield "text: primed model" if known else "text: unprimed model"
        else:
            yield f"text: {COMPRESSORS[message.below(len(COMPRESSORS))]}"


def number_code(message, count):
    if count:
        code = ("rice", "exp-golomb", "adaptive")[message.below(3)]
        yield f"numbers: {code}"
        if code == "adaptive":
            message.below(2 * numbers._MOST_BITS - 1)
            yield f"numbers: memory {message.below(4)}"


def subset_code(message, count, n):
    if 0 < count < n:
        yield f"subset: {'few' if count <= 3 else ('gaps', 'clumps')[message.below(2)]}"


def permutation_code(message, *_):
    yield "permutation: runs" if message.flag() else "permutation: stretches"


def delta_order_code(message, *_):
    yield f"delta order: {('moves', 'runs', 'outright')[message.below(3)]}"


def delta_items_code(message, *_):
    yield "delta items: edits" if message.flag() else "delta items: whole"


def syndromes(own, rows, depth):
    yield f"field: {own.field.bits} bits"
    if own.sent.any():
        yield "top-up: all buckets" if len(rows) == len(own.sent) else "top-up: some buckets"
        yield "top-up"
    elif own._erasures.any():
        yield "erasures"


def frame_labels(direction, connection, frame):
    if frame == ABANDON:
        yield "abandon"
    elif frame == control.KEEP_ALIVE:
        yield f"keep-alive {direction}"
    elif frame.control and connection.is_server == (direction == "sent"):
        tag, body, *rest = control.unpack(frame)
        yield (name := notices.Tag(tag).name.lower())
        if name in ("loss", "timeout"):
            yield f"{name}: {body}"
        elif name == "challenge":
            yield f"challenge: {len(body)} bytes"
        elif name == "refusal":
            yield f"refusal: cause {rest[0]}"
