"""Keeps a folder's trail (`store/trail.py`): which hops there are, and when each is made longer.

Every tenth version is a milestone. A version's hop follows the current version up to the next milestone,
and then stays. These hops are the deltas that the index lists anyway. A milestone's hop goes on from
milestone to milestone, until it spans four. So only every tenth publish codes more deltas, three at most,
and six hops (to a milestone, four long ones, and from the last milestone) reach back 170 versions.

A delta is coded from the old version, for which the budget may have had no room. The hop is then a chain of
the deltas that lead there already, which takes more bytes but no more requests.
"""

from contextlib import suppress

from ranksync.errors import ProtocolError
from ranksync.server.folder.deltas import MOST_DELTAS, DirectDeltas
from ranksync.server.folder.files import FolderFiles
from ranksync.store import published
from ranksync.store.published import EDITIONS, NOTHING, FolderIndex, editions_for
from ranksync.store.trail import Hop, Trail, deltas_in, pack_chain

_STRIDE = MOST_DELTAS  # versions between milestones
_LONGEST_HOP = 4 * _STRIDE
_LISTED_BYTES = 16  # what a hop adds to the packed trail, which its reader fetches first


def previous_trail(files: FolderFiles, previous: FolderIndex) -> Trail:
    """If there is none, the index's deltas are the hops, and its version is a milestone."""
    if previous.trail is not None:
        with suppress(ProtocolError):
            return Trail.decode(files.read(published.trail_name(previous.trail)), previous)
    olds = [old for old in previous.bases if old != NOTHING]
    hops = [
        Hop(old, previous.id, serial, False, {key: 0 for key in EDITIONS if old in previous.deltas[key]})
        for old, serial in zip(olds, reversed(range(_STRIDE)), strict=False)
    ]
    return Trail(previous.id, _STRIDE, {}, {hop.old: hop for hop in hops})


def next_trail(files: FolderFiles, deltas: DirectDeltas, before: Trail, wholes: dict[str, int]) -> Trail:
    """Write the hops to the current version, and keep those that pay, within half of the budget."""
    is_new, current, reserve = before.current != deltas.current, deltas.current, files.room // 2
    trail = Trail(current, before.serial + is_new, wholes, {})
    for hop in [Hop(before.current, current, before.serial, False, {}), *before.hops.values()]:
        if hop.old == current or files.room <= reserve:
            continue
        sizes = {edition: size for edition in hop.sizes if (size := files.size(hop.name(edition)))}
        trail.hops[hop.old] = hop = hop._replace(sizes=sizes)
        if is_new and _is_extended(hop.serial, trail.serial):
            trail.hops[hop.old] = hop = _extended(files, deltas, trail, hop)
        saving = max(trail.saving(hop.old, editions_for(reader)) for reader in EDITIONS.values())
        if saving > _LISTED_BYTES * len(trail.hops) and files.room - files.cost(hop.names) >= reserve:
            files.keep(hop.names)
        else:
            del trail.hops[hop.old]
    return trail


def keep_milestones(files: FolderFiles, trail: Trail) -> None:
    """Keep the versions from which a longer hop is still to be coded, as far as there is room."""
    for hop in trail.hops.values():
        name = published.whole_name(hop.old)
        is_open = not hop.serial % _STRIDE and trail.serial - hop.serial < _LONGEST_HOP
        if is_open and files.cost([name]) <= files.room:
            files.keep({name})


def _is_extended(old: int, new: int) -> bool:
    """Whether the version with the serial number `old` gets a hop to that with `new`."""
    last_milestone = (new - 1) // _STRIDE * _STRIDE
    return old >= last_milestone or (not old % _STRIDE and not new % _STRIDE and new - old <= _LONGEST_HOP)


def _extended(files: FolderFiles, deltas: DirectDeltas, trail: Trail, hop: Hop) -> Hop:
    """The hop to the current version, or else the old one."""
    if sizes := deltas.write(hop.old):
        return Hop(hop.old, trail.current, hop.serial, False, sizes)
    chain, least = Hop(hop.old, trail.current, hop.serial, True, {}), max(trail.wholes.values())
    for edition, reader in EDITIONS.items():
        name, route = chain.name(edition), trail.route(hop.old, editions_for(reader)) or {}
        if not files.size(name) and len(route) > 1 and sum(route.values()) < least:
            with suppress(ProtocolError):
                parts = [delta for each in route for delta in deltas_in(each, files.read(each))]
                files.write(name, pack_chain(parts))
        if 0 < files.size(name) < least:
            least = chain.sizes[edition] = files.size(name)
    return chain if chain.sizes else hop
