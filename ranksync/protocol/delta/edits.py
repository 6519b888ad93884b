"""The edits from one ranking to another, in one message.

The writer holds both rankings, so nothing is searched for. The message names the items that left, the places
and text of those that came, and the order of the rest (see `order`). Each further column follows as the
entries that differ from the old column. Any part that would be shorter sent in full is sent in full.
"""

from collections.abc import Iterator

import numpy as np

from ranksync.arrays import MISSING, Ints, mask_of
from ranksync.limits import Limits
from ranksync.model.keys import index_of
from ranksync.model.ranking import Header, Ranking
from ranksync.model.strings import NO_STRINGS, Strings
from ranksync.protocol import whole
from ranksync.protocol.coding.subsets import read_positions, read_subset, write_positions, write_subset
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.protocol.delta.order import read_order, write_order
from ranksync.protocol.parts import ListColumn, Part, alignments, assemble, parts
from ranksync.protocol.wire_constants import PRIMED_FROM
from ranksync.wire.bits import BitReader, BitWriter, shortest

_ALWAYS_WORTH_IT = 256  # bits. Edits so short are sent without taking the time to price the alternative.


def encode(old: Ranking, new: Ranking) -> BitWriter:
    """The cheaper of the edits and the whole of `new`. The reader needs `old`, and the header of `new`."""
    sources = index_of(new).positions_in(index_of(old))
    out = BitWriter.choice(True, 2)
    _write_items(out, old, new, sources)
    if len(out) > _ALWAYS_WORTH_IT and not whole.beats_whole(len(out), new):
        out, sources = BitWriter.choice(False, 2), np.full(len(new), MISSING)
        out.extend(whole.encode_items(new))
    header = Header.of(new)
    for before, after in zip(parts(old, header), parts(new, header), strict=True):
        out.extend(shortest(_column_codes(before, after.column, sources)))
    return out


def decode(message: BitReader, old: Ranking, header: Header, limits: Limits) -> tuple[Ranking, Ints]:
    """The new ranking, and the old position of each of its items."""
    if message.flag():
        items, sources = _read_items(message, old, header.length, limits)
    else:
        items, sources = read_strings(message, header.length, limits), np.full(header.length, MISSING)
    columns = [_read_column(message, part, sources, limits) for part in parts(old, header)]
    return assemble(items, columns, header), sources


def _write_items(out: BitWriter, old: Ranking, new: Ranking, sources: Ints) -> None:
    added, origins = np.flatnonzero(sources == MISSING), sources[sources != MISSING]
    is_kept = mask_of(origins, len(old))
    out.exp_golomb(len(old) - len(origins) - max(len(old) - len(new), 0))
    write_positions(out, np.flatnonzero(~is_kept), len(old))
    write_positions(out, added, len(new))
    write_strings(out, new.items.take(added), old.items if len(added) >= PRIMED_FROM else NO_STRINGS)
    write_order(out, (np.cumsum(is_kept) - 1)[origins], old.items, np.flatnonzero(is_kept))


def _read_items(message: BitReader, old: Ranking, length: int, limits: Limits) -> tuple[Strings, Ints]:
    most = min(len(old), length)
    common = most - message.exp_golomb(most)
    kept = np.flatnonzero(~mask_of(read_positions(message, len(old) - common, len(old)), len(old)))
    added = read_positions(message, length - common, length)
    fresh = read_strings(message, len(added), limits, old.items if len(added) >= PRIMED_FROM else NO_STRINGS)
    sources = np.full(length, MISSING)
    sources[~mask_of(added, length)] = kept[read_order(message, old.items, kept)]
    return old.items.merge(sources, fresh), sources


def _column_codes(before: Part, column: ListColumn, sources: Ints) -> Iterator[BitWriter]:
    """Only the entries that differ from the better alignment of the old column; or all of them."""
    old_keys, keys = np.append(before.column.keys(0), np.uint64(0)), column.keys(0)
    options = [np.flatnonzero((old_keys[at] != keys) | (at == MISSING)) for at in alignments(before, sources)]
    best = min(range(len(options)), key=lambda number: len(options[number]))
    out = BitWriter.choice(best, len(options) + 1)
    write_subset(out, options[best], len(column))
    column.take(options[best]).write(out, before.column if len(options[best]) >= PRIMED_FROM else None)
    yield out
    if len(out) > _ALWAYS_WORTH_IT and len(out) > column.estimate_bits() / 2:
        column.write(out := BitWriter.choice(len(options), len(options) + 1))
        yield out


def _read_column(message: BitReader, before: Part, sources: Ints, limits: Limits) -> ListColumn:
    options, old = alignments(before, sources), before.column
    choice = message.bounded(len(options) + 1)
    if choice == len(options):
        return old.read(message, before.length, limits)
    changed = read_subset(message, before.length)
    entries = old.read(message, len(changed), limits, old if len(changed) >= PRIMED_FROM else None)
    return old.take(options[choice]).put(changed, entries)
