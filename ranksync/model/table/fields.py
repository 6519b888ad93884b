"""Cutting records into fields.

Each function gives one array for each boundary between fields, with an offset for every record. A record's
offsets never fall, so its fields are always its bytes, in order. A field starts with the delimiter before it,
and one that a record lacks is empty.

A delimited record's fields are known by their place. In JSON and markup a member may be missing, so there
each cut is labelled with a hash of the name that follows it, and the schema lists the label of each field.
"""

from collections.abc import Sequence

import numpy as np

from ranksync import speedups
from ranksync.arrays import Ints, mask_of
from ranksync.model.keys import mix
from ranksync.model.scan.delimited import Quoting, cut_records
from ranksync.model.scan.json import find_outside_strings
from ranksync.model.strings import find_any, found_by
from ranksync.model.table.scanner import Scanner, following
from ranksync.model.table.schema import Cuts, Schema, Split
from ranksync.model.table.wire_constants import LONGEST_LABEL

DELIMITED = {Cuts.DELIMITER: Quoting.NONE, Cuts.QUOTED_DELIMITER: Quoting.PAIRED}

_IS_LETTER = np.array([bytes([byte]).isalpha() or byte > 127 for byte in range(256)])
_LETTER_HASHES = (mix(np.arange(256), 1).astype(np.uint8) | 1) * _IS_LETTER


def delimited_bounds(scanner: Scanner, records: Ints, schema: Schema, fields: int) -> tuple[Ints, Ints]:
    """Where each of that many fields but the first starts, and how many delimiters each record has."""
    return cut_records(scanner.data, records, schema.delimiter, DELIMITED[schema.cuts], fields - 1)


def labelled_bounds(scanner: Scanner, records: Ints, schema: Schema) -> list[Ints]:
    """In JSON or markup, where each field but the first starts."""
    if not schema.labels:
        return []
    return _by_label(*labelled_cuts(scanner, records, schema), schema.labels, records[:-1], records[1:])


def labelled_cuts(scanner: Scanner, records: Ints, schema: Schema) -> tuple[Ints, Ints]:
    """Everywhere that a field of JSON or markup may start, and its label there.

    A label is a one-byte hash of the letters of the name after the cut, or 0 if no name follows.
    """
    is_json = schema.cuts is Cuts.JSON
    cuts = find_outside_strings(scanner.data, b",") if is_json else markup_cuts(scanner)
    if loops := speedups.loops:
        labels = np.empty(len(cuts), np.int64)
        loops.label_cuts(labels, scanner.data, cuts, records, _LETTER_HASHES, LONGEST_LABEL, is_json)
        return cuts, labels
    if is_json:
        stops = find_outside_strings(scanner.data, b":")
    else:
        stops = find_any(scanner.data, b":=>")
        stops = stops[scanner.codes[stops + 1] != ord("/")]  # the scheme of a URL is no name
    limits = np.minimum(following(records, cuts + 1, cuts + LONGEST_LABEL), np.append(cuts[1:], scanner.size))
    ends = following(stops, cuts, limits)
    sums = np.cumsum(_LETTER_HASHES[scanner.codes], dtype=np.uint8)
    return cuts, np.where(ends < limits, sums[ends] - sums[cuts], 0).astype(np.int64)


def markup_cuts(scanner: Scanner) -> Ints:
    """Each line feed, each opening tag straight after another tag, and the last space before each `="`."""
    if loops := speedups.loops:
        return found_by(loops.markup_cuts, scanner.data)
    tags, spaces = scanner.find(b"><") + 1, np.append(0, scanner.find(b" "))
    attributes = spaces[np.searchsorted(spaces, scanner.find(b'="'), side="right") - 1]
    cuts = np.concatenate([scanner.find(b"\n"), tags[scanner.codes[tags + 1] != ord("/")], attributes])
    return np.flatnonzero(mask_of(cuts, scanner.size))


def _by_label(cuts: Ints, labels: Ints, wanted: Sequence[int], starts: Ints, ends: Ints) -> list[Ints]:
    """Each field starts at the first cut with its label that lies past the start of the field before."""
    with_label = {label: cuts[labels == label] for label in set(wanted)}
    bounds, latest = [], starts
    for label in wanted:
        bounds.append(following(with_label[label], latest + 1, ends))
        latest = np.where(bounds[-1] < ends, bounds[-1], latest)
    for index in reversed(range(len(bounds) - 1)):  # a missing field is empty, and stands before the next
        bounds[index] = np.minimum(bounds[index], bounds[index + 1])
    return bounds


def split_bounds(scanner: Scanner, starts: Ints, ends: Ints, splits: Sequence[Split]) -> list[Ints]:
    """The boundaries that the splits make inside one field, ascending."""
    left, right = [], []
    for split in splits:
        at = scanner.find_separator(split.separator)
        if split.from_right:
            places = np.searchsorted(at, ends)
            last = np.where(places > 0, at[places - 1], -1) if len(at) else starts
            right.append(ends := np.where(last > starts, last, ends))
        else:
            left.append(starts := following(at, starts + 1, ends))
    return left + right[::-1]
