"""A table's schema, in a few bytes. Wide tables repeat their styles, so a style is spelt out only once."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ranksync.arrays import MISSING, inverse, mask_of
from ranksync.errors import ProtocolError
from ranksync.model.table.grid import Quotes, Rewrite
from ranksync.model.table.schema import (
    LONGEST_AFFIX,
    LONGEST_MARKER,
    MOST_FIELDS,
    MOST_SPLITS,
    Cuts,
    Encoding,
    NumberStyle,
    Records,
    Schema,
    Sign,
    Split,
    Style,
    TextStyle,
)
from ranksync.model.table.wire_constants import CLOCKS, DELIMITERS, MOST_DIGITS, POINTS, SEPARATORS, THOUSANDS
from ranksync.protocol.coding.permutations import read_permutation, write_permutation
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.wire.bits import BitReader, BitWriter

T = TypeVar("T")

_MOST = 63  # of any small number in a schema
_LABEL_BITS = 8


def write_schema(out: BitWriter, schema: Schema) -> None:
    out.exp_golomb(schema.encoding)
    out.exp_golomb(schema.records)
    if schema.records in (Records.JSON, Records.PERIODIC):
        out.exp_golomb(schema.count - 1)
    elif schema.records is Records.MARKED:
        out.bounded(len(schema.marker) - 1, LONGEST_MARKER)
        out.raw(schema.marker)
    out.bounded(schema.cuts, len(Cuts))
    if schema.cuts is not Cuts.NONE:
        out.exp_golomb(len(schema.splits) - 1)
    if schema.cuts in (Cuts.DELIMITER, Cuts.QUOTED_DELIMITER):
        out.exp_golomb(DELIMITERS.index(schema.delimiter))
    out.uints(np.array(schema.labels, np.int64), _LABEL_BITS)
    write_subset(out, np.flatnonzero([len(splits) for splits in schema.splits]), len(schema.splits))
    for splits in filter(None, schema.splits):
        out.exp_golomb(len(splits) - 1)
        for split in splits:
            out.bounded(SEPARATORS.index(split.separator), len(SEPARATORS))
            out.flag(split.from_right)
    recent: list[Style] = [NumberStyle(), TextStyle()]
    for style in schema.styles:
        out.exp_golomb(recent.index(style) + 1 if style in recent else 0)
        if style not in recent:
            _write_style(out, style)
        recent = [style, *(each for each in recent if each != style)]
    write_subset(out, np.array(schema.key), len(schema.styles))


def read_schema(message: BitReader) -> Schema:
    encoding, records = _read_one_of(message, list(Encoding)), _read_one_of(message, list(Records))
    count = message.exp_golomb(_MOST) + 1 if records in (Records.JSON, Records.PERIODIC) else 0
    marker = message.raw(message.bounded(LONGEST_MARKER) + 1) if records is Records.MARKED else b""
    cuts = Cuts(message.bounded(len(Cuts)))
    splits: list[tuple[Split, ...]] = [()] * (1 + (message.exp_golomb(MOST_FIELDS - 1) if cuts else 0))
    delimiter = _read_one_of(message, DELIMITERS) if cuts in (Cuts.DELIMITER, Cuts.QUOTED_DELIMITER) else b""
    labels = message.uints(len(splits) - 1 if cuts in (Cuts.JSON, Cuts.MARKUP) else 0, _LABEL_BITS).tolist()
    for field in read_subset(message, len(splits)).tolist():
        splits[field] = tuple(
            Split(SEPARATORS[message.bounded(len(SEPARATORS))], message.flag())
            for _ in range(message.exp_golomb(MOST_SPLITS - 1) + 1)
        )
    if (fields := len(splits) + sum(map(len, splits))) > MOST_FIELDS:
        raise ProtocolError(f"the peer cuts a record into more than {MOST_FIELDS:,} fields")
    styles: list[Style] = []
    recent: list[Style] = [NumberStyle(), TextStyle()]
    for _ in range(fields):
        place = message.exp_golomb(len(recent))
        styles.append(recent.pop(place - 1) if place else _read_style(message))
        recent.insert(0, styles[-1])
    if not (key := read_subset(message, fields).tolist()):
        raise ProtocolError("the peer names no key for its rows")
    cutting = Schema(encoding, records, count, marker, cuts, delimiter, tuple(labels), tuple(splits))
    return replace(cutting, styles=tuple(styles), key=tuple(key))


def _read_one_of(message: BitReader, choices: Sequence[T]) -> T:
    return choices[message.exp_golomb(len(choices) - 1)]


def _write_style(out: BitWriter, style: Style) -> None:
    out.flag(isinstance(style, TextStyle))
    if isinstance(style, TextStyle):
        numbers = [style.lead, style.trail]
    else:
        numbers = [style.skip, style.sign, style.width, style.digits - 1, THOUSANDS.index(style.thousands)]
        numbers += [CLOCKS.index(style.clock), POINTS.index(style.point)]
        numbers += [style.scale, style.scale - style.decimals]
    for number in numbers:
        out.exp_golomb(number)


def _read_style(message: BitReader) -> Style:
    if message.flag():
        return TextStyle(message.exp_golomb(LONGEST_AFFIX), message.exp_golomb(LONGEST_AFFIX))
    skip, sign = message.exp_golomb(_MOST), _read_one_of(message, list(Sign))
    width, digits = message.exp_golomb(_MOST), message.exp_golomb(MOST_DIGITS - 1) + 1
    thousands, clock, point = (_read_one_of(message, choices) for choices in (THOUSANDS, CLOCKS, POINTS))
    scale = message.exp_golomb(MOST_DIGITS - 1 - 2 * len(clock))
    decimals = scale - message.exp_golomb(scale)
    return NumberStyle(skip, sign, width, digits, thousands, clock, point, scale, decimals)


def write_rewrite(out: BitWriter, rewrite: Rewrite, schema: Schema) -> None:
    """For a schema that has a grid."""
    out.flag(rewrite.delimiter != schema.delimiter)
    if rewrite.delimiter != schema.delimiter:
        out.exp_golomb(DELIMITERS.index(rewrite.delimiter))
        out.exp_golomb(rewrite.quotes)
    out.flag(rewrite.places is not None)
    if (places := rewrite.places) is not None:
        found = places[places != MISSING]
        out.exp_golomb(len(places) - 1)
        write_subset(out, np.flatnonzero(places == MISSING), len(places))
        out.exp_golomb(dropped := int(found.max()) + 1 - len(found))
        write_positions(out, np.setdiff1d(np.arange(found.max()), found), len(found) + dropped)
        write_permutation(out, inverse(np.argsort(found)))


def read_rewrite(message: BitReader, schema: Schema) -> Rewrite:
    delimiter, quotes = schema.delimiter, Quotes.NEEDED
    if message.flag():
        if schema.cuts is Cuts.JSON:
            raise ProtocolError("the peer changes the delimiter of JSON")
        delimiter, quotes = _read_one_of(message, DELIMITERS[:-1]), _read_one_of(message, list(Quotes))
    if not message.flag():
        return Rewrite(delimiter, quotes)
    places = np.full(count := message.exp_golomb(MOST_FIELDS - 1) + 1, MISSING)
    found = np.flatnonzero(~mask_of(read_subset(message, count, count - 1), count))
    width = len(found) + (dropped := message.exp_golomb(MOST_FIELDS))
    kept = np.flatnonzero(~mask_of(read_positions(message, dropped, width), width))
    places[found] = kept[read_permutation(message, len(found))]
    return Rewrite(delimiter, quotes, places)
