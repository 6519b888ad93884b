"""Cutting a file into records. Headers, footers and blank lines are records like any other.

In JSON each record ends with its comma, which the last member of a container lacks. So that a row keeps its
bytes when it moves to or from the last place, `normalise` adds that comma, and `restore` takes it out.
"""

import re

import numpy as np

from ranksync.arrays import Ints
from ranksync.model.keys import mix
from ranksync.model.scan.delimited import Quoting, find_stops
from ranksync.model.scan.json import WHITE_SPACE, Punctuation
from ranksync.model.strings import line_starts
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import Encoding, Records, Schema
from ranksync.model.table.wire_constants import MOST_BLANKS, PIECE_BYTES

_CODECS = {Encoding.UTF_16_LE: "utf-16-le", Encoding.UTF_16_BE: "utf-16-be"}
_CLOSED = b"\b"  # no valid JSON holds this byte
_ADDED_JOINT = re.compile(rb",[ \t\r\n]*+" + _CLOSED)
_HASHED = 1 << 20  # positions that are hashed at one time, which bounds the memory


def normalise(data: bytes, schema: Schema) -> bytes:
    """The bytes that are cut. `restore` undoes this, for any data that the schema was guessed from."""
    if schema.encoding:
        data = data.decode(_CODECS[schema.encoding], "replace").encode()
    return _with_last_joints(data, schema.count) if schema.records is Records.JSON else data


def restore(data: bytes, schema: Schema) -> bytes:
    if schema.records is Records.JSON:
        data = _ADDED_JOINT.sub(b"", data)
    return data.decode(errors="replace").encode(_CODECS[schema.encoding]) if schema.encoding else data


def record_bounds(scanner: Scanner, schema: Schema) -> Ints:
    """Where each record starts, and then where the last one ends. No record is empty."""
    match schema.records:
        case Records.LINES:
            starts = line_starts(scanner.data)
            return starts if starts[-1] == scanner.size else np.append(starts, scanner.size)
        case Records.QUOTED_LINES:
            starts = find_stops(scanner.data, b"\n", Quoting.PAIRED) + 1
        case Records.PERIODIC:
            starts = scanner.find(b"\n")[schema.count - 1 :: schema.count] + 1
        case Records.MARKED:
            starts = scanner.find(schema.marker) + schema.marker.startswith(b"\n")
        case Records.JSON:
            at, _, steps, levels = Punctuation.of(scanner.data)
            starts = _past_space(scanner, at[(levels <= schema.count) & (steps >= 0)] + 1)
        case Records.PIECES:
            starts = _piece_starts(scanner)
    inner = starts[(starts > 0) & (starts < scanner.size)]
    return np.concatenate([[0], inner, [scanner.size] * bool(scanner.size)]).astype(np.int64)


def _past_space(scanner: Scanner, at: Ints) -> Ints:
    return scanner.skip(at, np.full(len(at), scanner.size), WHITE_SPACE, MOST_BLANKS)


def _with_last_joints(data: bytes, depth: int) -> bytes:
    """Add a comma, and the mark `_CLOSED`, after the last member of each container at that depth."""
    scanner = Scanner(data)
    at, _, steps, levels = Punctuation.of(data)
    commas, closers = at[(levels == depth) & (steps == 0)][:1], at[(levels == depth) & (steps < 0)]
    joint = data[commas[0] : _past_space(scanner, commas + 1)[0]] if len(commas) else b","
    ends = scanner.skip(closers, np.zeros_like(closers), WHITE_SPACE, MOST_BLANKS, backwards=True).tolist()
    return (joint + _CLOSED).join(map(data.__getitem__, map(slice, [0, *ends], [*ends, len(data)])))


def _piece_starts(scanner: Scanner) -> Ints:
    """Content-defined chunking: a piece starts where the eight bytes before it hash to 0, modulo its size."""
    found = [np.empty(0, np.int64)]
    for start in range(0, scanner.size, _HASHED):
        at = np.arange(start, min(start + _HASHED, scanner.size))
        hashes = mix(scanner.windows(at - 8, 8).view("<u8")[:, 0].astype(np.uint64), 1)
        found.append(at[hashes % np.uint64(PIECE_BYTES) == 0])
    starts = np.concatenate(found)
    return starts[np.diff(starts, prepend=0) > 8]  # a run of one byte could otherwise be cut everywhere
