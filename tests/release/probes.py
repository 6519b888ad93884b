"""Records which code paths the released code takes. It is loaded only into the release's own process.

The release is frozen, so its private names are safe to use here. Each path gets a label such as
"text: xz", which is the same whether the release wrote the message or read it.

A writer often builds several codes and sends the shortest. So a label sticks to the `BitWriter` that holds
the code, passes to any writer that takes it in, and is recorded only when it leaves in a frame.
"""

import asyncio
import copy
import importlib
import sys
from collections import Counter
from functools import partial

from ranksync.wire.connection import Connection

from ranksync.protocol import paper, session
from ranksync.protocol.coding import numbers, outright, permutations, subsets, text
from ranksync.protocol.delta import edits
from ranksync.protocol.delta import order as delta_order
from ranksync.protocol.reconcile import (
    adjacency,
    anchors,
    bins,
    buckets,
    columns,
    far,
    membership,
    near,
    survey,
)
from ranksync.wire import control, notices
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.frames import ABANDON
from ranksync.wire.link import Link

COMPRESSORS = ("stored", "deflate", "quick zstd", "bzip2", "xz", "zstd")
SORT_KEYS = ("bytes", "lower case", "length")
SORT_RULES = (*SORT_KEYS, *(f"{key}, descending" for key in SORT_KEYS), "none")
PAPER_MODULES = (
    *("identical", "limited_feedback", "block", "insertion_set", "insertion_anchors", "insertion_block"),
    *("translocation", "translocation_swapped", "transposition"),
)

seen = Counter()
undo = []


def reset():
    seen.clear()
    while undo:
        setattr(*undo.pop())


async def paths():
    """How often each label was recorded since the last call."""
    taken = seen.copy()
    seen.clear()
    return taken


async def until(*labels):
    """Wait for all of these labels. The caller's deadline bounds the wait."""
    while not all(seen[label] for label in labels):
        await asyncio.sleep(0.01)


async def steer(module, name, value):
    """Override one of the release's own choices until the next reset. Its peer is never told of those."""
    module = importlib.import_module(f"ranksync.{module}")
    undo.append((module, name, getattr(module, name)))
    setattr(module, name, value)


async def use_compressor(name):
    """Make the release write all text with that compressor."""
    await steer("protocol.coding.text", "_promising", lambda _: [text._COMPRESSORS[COMPRESSORS.index(name)]])
    await steer("protocol.coding.text", "_UNPRIMED_MODEL_FROM", 1 << 62)


async def use_the_model():
    """Make the release write text with the model, by leaving it no compressor."""
    await steer("protocol.coding.text", "_promising", lambda _: [])


async def use_field(bits):
    """Make the release search for broken adjacencies in one bucket, with syndromes of that width."""
    await steer("protocol.reconcile.adjacency", "shapes", lambda *_: [adjacency.Plan(bits, 1)])


async def send_malformed_hello():
    await steer("client.dialogue", "encode_hello", lambda hello: control.pack(1, "no length"))


def replace(owner, name, make):
    """Put `make(original)` in place of a method or function, also in the modules that imported it."""
    original = getattr(owner, name)
    wrapper = make(original)
    modules = [module for key, module in sys.modules.items() if key.startswith("ranksync.")]
    for home in modules:
        if vars(home).get(name) is original:
            setattr(home, name, wrapper)
    setattr(owner, name, wrapper)


def on_call(owner, name, describe):
    """Record a label on each call: `describe` itself, or the labels that it gives for the arguments."""

    def make(original):
        def wrapper(*arguments, **options):
            seen.update([describe] if isinstance(describe, str) else describe(*arguments, **options))
            return original(*arguments, **options)

        return wrapper

    replace(owner, name, make)


def labels_of(writer):
    return vars(writer).setdefault("labels", [])


def label(writer, describe, *arguments):
    labels_of(writer).extend(describe(BitReader(writer.to_bytes()), *arguments))
    return writer


def on_write(owner, name, describe, position=0):
    """`describe` gets a reader of what the call wrote into its argument at `position`, then the others."""

    def make(original):
        def wrapper(*arguments):
            before, out, after = arguments[:position], arguments[position], arguments[position + 1 :]
            original(*before, written := BitWriter(), *after)
            out.extend(label(written, describe, *after))

        return wrapper

    replace(owner, name, make)


def on_read(owner, name, describe):
    """`describe` gets a copy of the reader, which is the first argument, and then the others."""
    on_call(owner, name, lambda message, *rest: describe(copy.copy(message), *rest))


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
            yield f"numbers: memory {message.below(len(numbers._MEMORIES))}"


def subset_code(message, count, n):
    if 0 < count < n:
        yield f"subset: {'few' if count <= subsets._FEW else ('gaps', 'clumps')[message.below(2)]}"


def permutation_code(message, *_):
    yield "permutation: runs" if message.flag() else "permutation: stretches"


def sort_rule(message, *_):
    yield "outright"
    yield f"sort rule: {SORT_RULES[message.below(len(SORT_RULES))]}"


def delta_order_code(message, *_):
    yield f"delta order: {('moves', 'runs', 'outright')[message.below(3)]}"


def delta_items_code(message, *_):
    yield "delta items: edits" if message.flag() else "delta items: whole"


def delta_column_code(message, part, *_):
    codes = ("by position", "by item", "whole") if part.follows_items else ("by position", "whole")
    yield f"delta {column_name(part)}: {codes[message.below(len(codes))]}"


def column_name(part):
    if not part.follows_items:
        return "layout"
    return "values" if isinstance(part.column.entries, list) else "ranks"


def membership_pass(is_seeker, this, keys):
    is_server = vars(this.context.link).get("is_server", False)
    yield "membership: server seeks" if is_seeker == is_server else "membership: client seeks"
    if this.thinning:
        yield "membership: sample"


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


def carry_labels(out, other):
    labels_of(out).extend(labels_of(other))
    return ()


def start_server_link(link, *_, **__):
    vars(link)["is_server"] = True
    return ()


on_call(BitWriter, "extend", carry_labels)
on_call(Link, "_flush", lambda link: () if link._outbox is None else labels_of(link._outbox))
on_call(Connection, "queue", partial(frame_labels, "sent"))
on_call(Connection, "_take", partial(frame_labels, "heard"))
on_call(Connection, "connection_made", "connection")
on_call(session, "transmitter", start_server_link)
on_call(session, "_name", lambda way, request: [f"way: {way.name.lower()}"])

on_write(text, "write_strings", lambda message, strings, known=(): text_code(message, len(strings), known))
on_read(text, "read_strings", lambda message, count, limits, known=(): text_code(message, count, known))
on_write(numbers, "write_numbers", lambda message, values: number_code(message, len(values)))
on_read(numbers, "read_numbers", lambda message, count, limit: number_code(message, count))
on_write(subsets, "write_positions", lambda message, positions, n: subset_code(message, len(positions), n))
on_read(subsets, "read_positions", subset_code)
on_write(permutations, "write_permutation", permutation_code)
on_read(permutations, "read_permutation", permutation_code)
on_write(outright.Outright, "write", sort_rule, position=1)
on_read(outright, "read_outright", sort_rule)

on_write(delta_order, "write_order", delta_order_code)
on_read(delta_order, "read_order", delta_order_code)
replace(edits, "encode", lambda encode: lambda old, new: label(encode(old, new), delta_items_code))
on_read(edits, "decode", delta_items_code)
replace(
    edits,
    "_column_codes",
    lambda codes: lambda part, *rest: (label(out, delta_column_code, part) for out in codes(part, *rest)),
)
on_read(edits, "_read_column", delta_column_code)

on_call(bins.Pass, "seek", partial(membership_pass, True))
on_call(bins.Pass, "hold", partial(membership_pass, False))
on_call(membership, "_neighbour_keys", "membership: survey")
on_call(buckets.Buckets, "advance", syndromes)
on_call(survey, "ask_closely", "order: survey")
on_call(survey.Summary, "write", lambda context, order, bits=None: ["order: survey"] * (bits is not None))
on_call(anchors, "write_offer", "anchors")
on_call(anchors, "read_offer", "anchors")
on_call(columns, "_hold", "column: searched")
on_call(columns, "_seek", "column: searched")
on_call(columns._Compared, "others", "column: guessed")
for module in (adjacency, far, near, *(getattr(paper, name) for name in PAPER_MODULES)):
    for role in ("transmitter", "receiver"):
        on_call(module, role, module.__name__.rpartition(".")[2])
on_call(paper.alphabet, "_by_catalog", "catalog")
