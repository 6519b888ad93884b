"""The probes of fd1f1bd."""

import sys
from functools import partial

import numpy as np

from ranksync.model.table.schema import NumberStyle, Split
from ranksync.protocol import session, tables
from ranksync.protocol.coding import numbers, permutations, subsets, text
from ranksync.protocol.coding.cells import (
    contexts,
    literals,
    number_columns,
    predictors,
    residuals,
    schemas,
    text_columns,
)
from ranksync.protocol.delta import edits, order, sorted_order
from ranksync.protocol.delta import tables as table_deltas
from ranksync.protocol.reconcile.cells import requests, summaries
from ranksync.protocol.reconcile.membership import bins, gauge, passes
from ranksync.protocol.reconcile.membership.clumps import exchange
from ranksync.protocol.reconcile.membership.gauge import announce
from ranksync.protocol.reconcile.order import adjacency, choice, far, near, profile, survey
from ranksync.protocol.reconcile.sketch import Sketcher
from ranksync.protocol.reconcile.syndromes import buckets
from ranksync.wire import control
from ranksync.wire.bits import BitReader, BitWriter
from ranksync.wire.frames import ABANDON
from ranksync.wire.transport.connection import Connection

from . import labels
from .recorder import label, labels_of, on_call, on_read, on_write, replace, seen, steer, undo

CHOICES = {
    session.Strategy: ("way", session.receiver),
    tables._Method: ("cells", tables.receiver),
    sorted_order._Ties: ("ties", sorted_order.SortedRows.read),
    number_columns._Mode: ("number column", number_columns.read_number_column),
    predictors.Kind: ("term", predictors.Term.read),
    residuals._Mode: ("residuals", residuals.Stream.read),
    contexts.Kind: ("context", contexts.Context.read),
    text_columns._Base: ("text column", text_columns.read_text_column),
    literals._Case: ("quote", literals.LiteralReader._read_quote),
    passes.Command: ("membership", passes.receiver),
    survey.Command: ("survey", survey.answer),
    choice.OrderCode: ("order", choice.receiver),
}
"""Enumerations that go on the wire, each with its title and the function that reads it.

A member gives a label such as "cells: delta in window".
"""

READERS = {reader.__code__: choices for choices, (_, reader) in CHOICES.items()}


async def use_splits(separator):
    """Make the release split each line at the first and the last separator."""
    splits = Split(separator), Split(separator, from_right=True)
    await steer("model.table.guess.schemas", "guess_records", lambda *_: schemas.Schema())
    await steer("model.table.guess.schemas", "guess_splits", lambda cells: splits)


async def use_precision(bits):
    """Make the release keep that many leading bits of a residual in its symbol."""
    await steer("protocol.coding.cells.residuals", "_bits_at", lambda *given: 0 if given[-1] == bits else 1)


async def use_gauge(reading, grade):
    """Make the release announce that reading of the gauge, and send sketches of that grade."""
    await steer(
        "protocol.reconcile.membership.gauge", "announce", lambda context, _: announce(context, reading)
    )
    undo.append((Sketcher, "grade_for", Sketcher.grade_for))
    Sketcher.grade_for = lambda self, bits: grade


async def use_cut_tags(bits):
    await steer("protocol.reconcile.membership.clumps.zoom", "_later_bits", lambda level: bits)


async def ask_about_the_most_runs():
    """Make the release ask about as many runs as its list has room for. They are all empty."""

    class Runs(exchange._Runs):
        def __init__(self, link, keys, *rest):
            super().__init__(link, keys, *rest)
            self._starts = self._lengths = np.zeros(len(keys) // exchange.VERIFIED_RUN, np.int64)

    await steer("protocol.reconcile.membership.clumps.exchange", "_Runs", Runs)


async def use_profile(tags):
    await steer("protocol.reconcile.order.profile", "tags_wanted", lambda *_: tags)


async def use_stretches(bounds):
    await steer("protocol.reconcile.order.profile", "dense_bounds", lambda *_: np.array(bounds))


def named(title, member):
    return f"{title}: {member.name.lower().replace('_', ' ')}"


def writing_choices(bounded):
    def wrapper(out, value, choices):
        if type(value) in CHOICES:
            labels_of(out).append(named(CHOICES[type(value)][0], value))
        bounded(out, value, choices)

    return wrapper


def reading_choices(bounded):
    def wrapper(message, count):
        value, caller = bounded(message, count), sys._getframe(1).f_code
        if choices := READERS.get(caller):
            seen[named(CHOICES[choices][0], choices(value))] += 1
        return value

    return wrapper


def on_result(owner, name, describe):
    """Record the labels that `describe` gives for what each call returns."""

    def make(original):
        def wrapper(*arguments):
            seen.update(describe(result := original(*arguments)))
            return result

        return wrapper

    replace(owner, name, make)


def schema_labels(schema):
    yield from (named(title, getattr(schema, title)) for title in ("encoding", "records", "cuts"))
    yield f"delimiter: {schema.delimiter.decode()!r}"
    yield f"key fields: {len(schema.key)}"
    yield from (f"split: {split.separator.decode()!r}" for splits in schema.splits for split in splits)
    for style in schema.styles:
        if isinstance(style, NumberStyle):
            yield named("sign", style.sign)
            for part in ("thousands", "clock", "point"):
                yield f"{part}: {getattr(style, part).decode()!r}"
            for part in ("skip", "width", "digits", "scale", "decimals"):
                yield f"{part}: {getattr(style, part)}"


def request_labels(request):
    yield f"request: {type(request).__name__.lower()}"
    if isinstance(request, requests.Search):
        yield from {"search: moduli" for moduli in request.moduli.values() if any(moduli)}
        yield from {"search: leading bits" for _ in request.precisions}
        yield from {"search: hashes" for column in request.columns if column not in request.moduli}
        yield from {"search: numbers" for moduli in request.moduli.values() if not any(moduli)}


def summary_labels(found):
    for summary in found.columns.values():
        for part in ("check", "sketch", "samples"):
            if getattr(summary, part) is not None:
                yield f"summary: {part}"
        if summary.probes is not None:
            yield f"summary: {len(summary.probes)} probes"


def written_summaries(write):
    def wrapper(out, columns, bits, salt, *rest):
        compared = write(written := BitWriter(), columns, bits, salt, *rest)
        are_text = {number: not isinstance(column, np.ndarray) for number, column in columns.items()}
        rows = len(next(iter(columns.values())))
        summaries.read_summaries(BitReader(written.to_bytes()), are_text, rows, salt)  # records the labels
        out.extend(written)
        return compared

    return wrapper


def frame_labels(direction, connection, frame):
    is_notice = frame.control and frame.payload and connection.is_server == (direction == "sent")
    if is_notice and (fields := control.unpack(frame)):
        if fields[0] >= 1 << 15:
            return ["seal"]
        if len(fields) == 1:
            return ["resume"]
    return labels.frame_labels(direction, connection, frame)


BitReader.below, BitReader.count = BitReader.bounded, BitReader.exp_golomb  # for `labels`
replace(BitWriter, "bounded", writing_choices)
replace(BitReader, "bounded", reading_choices)
on_call(Connection, "queue", partial(frame_labels, "sent"))
on_call(
    Connection,
    "send",
    lambda connection, frame: () if frame == ABANDON else frame_labels("sent", connection, frame),
)
on_call(Connection, "_take", partial(frame_labels, "heard"))
on_call(Connection, "connection_made", "connection")
on_call(
    Connection, "send_parts", lambda connection, *parts: ["abandon"] * (b"".join(parts) == ABANDON.header())
)

on_write(
    text, "write_strings", lambda message, strings, known=(): labels.text_code(message, len(strings), known)
)
on_read(text, "read_strings", lambda message, count, _, known=(): labels.text_code(message, count, known))
on_write(numbers, "write_numbers", lambda message, values: labels.number_code(message, len(values)))
on_read(numbers, "read_numbers", lambda message, count, limit: labels.number_code(message, count))
on_write(subsets, "write_positions", lambda message, at, n: labels.subset_code(message, len(at), n))
on_read(subsets, "read_positions", labels.subset_code)
on_write(permutations, "write_permutation", labels.permutation_code)
on_read(permutations, "read_permutation", labels.permutation_code)
on_write(order, "write_order", labels.delta_order_code)
on_read(order, "read_order", labels.delta_order_code)
replace(edits, "encode", lambda encode: lambda old, new: label(encode(old, new), labels.delta_items_code))
on_read(edits, "decode", labels.delta_items_code)

on_write(schemas, "write_schema", lambda message, schema: schema_labels(schema))
on_result(schemas, "read_schema", schema_labels)
on_write(table_deltas, "_write_shifts", lambda message, shifts: ["shifted fields"] * bool(shifts.any()))
on_result(table_deltas, "_read_shifts", lambda shifts: ["shifted fields"] * bool(shifts.any()))
on_write(text_columns, "_write_replacement", lambda *_: ["replacement"])
on_call(text_columns, "_read_replacement", "replacement")
on_write(
    predictors,
    "write_terms",
    lambda _, terms, column: {"scaled term" for each in terms if abs(each.coefficient) != 1},
)

on_result(summaries, "read_summaries", summary_labels)
replace(summaries, "write_summaries", written_summaries)
for kind in requests._KINDS:
    on_call(kind, "answer", lambda request, *_, **__: request_labels(request))
on_call(
    requests,
    "write_requests",
    lambda out, cells, asked, check: [each for one in asked for each in request_labels(one)],
)

on_call(gauge, "write", "gauge")
on_call(gauge, "read", "gauge")
on_call(bins.Pass, "encode", "membership pass")
on_call(bins.Pass, "decode", "membership pass")
on_call(passes.opening, "_has_neighbours", lambda context: [f"gauge: {context.change}"])
on_call(profile, "_chunk_keys", "chunks")
on_call(buckets.Buckets, "advance", labels.syndromes)
for module in (adjacency, far, near):
    for role in ("transmitter", "receiver"):
        on_call(module, role, module.__name__.rpartition(".")[2])
