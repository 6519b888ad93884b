"""The probes of 388bbe3."""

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
from ranksync.wire import control

from .labels import (
    COMPRESSORS,
    SORT_RULES,
    delta_items_code,
    delta_order_code,
    frame_labels,
    number_code,
    permutation_code,
    subset_code,
    syndromes,
    text_code,
)
from .recorder import label, on_call, on_read, on_write, replace, steer

PAPER_MODULES = (
    *("identical", "limited_feedback", "block", "insertion_set", "insertion_anchors", "insertion_block"),
    *("translocation", "translocation_swapped", "transposition"),
)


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


def sort_rule(message, *_):
    yield "outright"
    yield f"sort rule: {SORT_RULES[message.below(len(SORT_RULES))]}"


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


def start_server_link(link, *_, **__):
    vars(link)["is_server"] = True
    return ()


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
