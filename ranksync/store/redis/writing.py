"""Writing a set so that readers see the old one or the new one, whole.

A small change is one transaction. A large one is built aside, as a draft, and renamed.
"""

import itertools
import re
import secrets
from collections.abc import Iterable, Iterator
from contextlib import suppress

import numpy as np
from redis import exceptions
from redis.crc import key_slot

from ranksync.arrays import MISSING, mask_of
from ranksync.model.keys import Index
from ranksync.model.strings import Strings
from ranksync.store.formats.scores import Floats, score_texts
from ranksync.store.redis.link import Command, RedisLink
from ranksync.store.redis.reading import SetContent
from ranksync.store.redis.route import is_denial

SMALL_CHANGE = 3000
"""Members that one transaction may add, rescore or remove. In a set of a million that takes about 20 ms."""
_SMALL_BYTES = 1 << 19  # of those members; a queued transaction counts against maxmemory
_MOST_AT_ONCE = 20_000  # members; an empty set takes this many in about 50 ms
DRAFT_NEEDS = "RENAME and PERSIST, on keys that start with this one, in a slot that is not migrating"
_BATCH = 1000  # members in one command
_DRAFT_MILLISECONDS = 60_000  # after which Redis removes the draft of a writer that was killed
_MARGIN_BYTES = 1 << 20  # below maxmemory, for the next batch and others' replies
_MARGIN_A_MEMBER = 32  # bytes; a hash table that doubles takes up to this much at once


def is_small(*parts: Strings) -> bool:
    return sum(map(len, parts)) <= SMALL_CHANGE and sum(part.size for part in parts) <= _SMALL_BYTES


def edits(key: bytes, old: SetContent, new: SetContent) -> list[Command] | None:
    """The commands that turn one into the other, or None if they are too many for one transaction."""
    before, after = len(old.members), len(new.members)
    if not before or not after or abs(before - after) > SMALL_CHANGE:
        return None
    sources = Index.of(new.members).positions_in(Index.of(old.members))
    kept = np.flatnonzero(sources != MISSING)
    if new.members.take(kept) != old.members.take(sources[kept]):  # two members share a hash
        return None
    is_rescored = new.scores[kept].view(np.int64) != old.scores[sources[kept]].view(np.int64)
    changed = np.flatnonzero(~mask_of(kept[~is_rescored], len(sources)))
    added = new.members.take(changed)
    gone = old.members.take(np.flatnonzero(~mask_of(sources[kept], before)))
    if not is_small(added, gone):
        return None
    # To ZADD, 0 and -0 are the same score, and it would leave the old one.
    resigned = new.members.take(kept[is_rescored & (new.scores[kept] == old.scores[sources[kept]])])
    # Removals come last, since a set that is empty for a moment loses its time to live.
    commands = [
        *_removals(key, resigned),
        *_additions(key, added, new.scores[changed]),
        *_removals(key, gone),
    ]
    return _with_filler(key, commands) if len(resigned) or _has_minus_zero(new.scores[changed]) else commands


def replace_at_once(link: RedisLink, new: SetContent) -> bool:
    """In one transaction. Returns False if another writer came in between."""
    return link.transact([["UNLINK", link.key], *_filling(link.key, new), *_kept_lifetime(link)])


def may_draft(link: RedisLink, members: int) -> bool:
    """Whether the host allows a draft. While the slot migrates, no node can rename one key to another: a set
    of modest size is then written at once, and a larger one has to wait."""
    draft = _draft_key(link.key)
    try:
        link.run(["PERSIST", draft], ["RENAME", draft, link.key])  # the draft does not exist
    except (exceptions.AskError, exceptions.TryAgainError) as error:
        if isinstance(error, exceptions.MovedError):
            raise
        if members > _MOST_AT_ONCE:
            raise exceptions.TryAgainError("its slot is migrating") from None
    except exceptions.ResponseError as error:
        if "no such key" in str(error):
            return True
        if not is_denial(error):
            raise
    return False


def replace_by_draft(link: RedisLink, new: SetContent, may_evict: bool) -> bool:
    """Returns False if another writer came in between."""
    draft = _draft_key(link.key)
    try:
        for number, command in enumerate(_filling(draft, new)):
            may_evict = may_evict or not _check_room(link, number * _BATCH)
            link.run(command, ["PEXPIRE", draft, _DRAFT_MILLISECONDS])
        link.has_changed()
        # A draft that expired or was evicted would fail to be renamed after the old set had gone.
        if link.run(["WATCH", draft], ["ZCARD", draft])[1] != len(new.members):
            raise exceptions.ResponseError("the draft of the new set was evicted")
        # UNLINK frees the old set in the background, where RENAME would do so at once.
        swap: list[Command] = [["UNLINK", link.key], ["RENAME", draft, link.key], ["PERSIST", link.key]]
        if link.transact([*swap, *_kept_lifetime(link)]):
            return True
    except exceptions.ResponseError:
        with suppress(exceptions.RedisError):
            link.call("UNLINK", draft)
        raise
    link.call("UNLINK", draft)
    return False


def _check_room(link: RedisLink, members: int) -> bool:
    """Raise if the draft is about to push Redis over maxmemory. Returns False if no limit can be seen."""
    figures = dict(re.findall(rb"(\w+):(\d+)\r", link.if_allowed("INFO", "memory") or b""))
    if not (most := int(figures.get(b"maxmemory", 0))):
        return False
    used = int(figures[b"used_memory"]) - int(figures.get(b"mem_not_counted_for_evict", 0))
    if used + _MARGIN_BYTES + _MARGIN_A_MEMBER * members > most:
        raise exceptions.ResponseError(
            "the new set does not fit under maxmemory beside what is there; &evict=yes writes it all the same"
        )
    return True


def _draft_key(key: bytes) -> bytes:
    """One that starts with the key, as an ACL's pattern may demand, and is in the same slot of a cluster."""
    stem, slot = b"%b:ranksync:%b" % (key, secrets.token_hex(4).encode()), key_slot(key)
    return next(draft for n in itertools.count() if key_slot(draft := b"%b{%d}" % (stem, n)) == slot)


def _kept_lifetime(link: RedisLink) -> list[Command]:
    lifetime = link.call("PTTL", link.key)
    return [["PEXPIRE", link.key, lifetime]] if lifetime > 0 else []


def _filling(key: bytes, content: SetContent) -> Iterable[Command]:
    commands = _additions(key, content.members, content.scores)
    return _with_filler(key, commands) if _has_minus_zero(content.scores) else commands


def _additions(key: bytes, members: Strings, scores: Floats) -> Iterator[Command]:
    size = _batch_size(members)
    for start in range(0, len(members), size):
        pairs = zip(score_texts(scores[start : start + size]), members[start : start + size], strict=True)
        yield ["ZADD", key, *itertools.chain.from_iterable(pairs)]


def _removals(key: bytes, members: Strings) -> Iterator[Command]:
    return (["ZREM", key, *batch] for batch in members.batches(_batch_size(members)))


def _batch_size(members: Strings) -> int:
    return max(1, min(_BATCH, _SMALL_BYTES * len(members) // (4 * members.size + 1)))


def _has_minus_zero(scores: Floats) -> bool:
    return bool(np.signbit(scores[scores == 0]).any())


def _with_filler(key: bytes, commands: Iterable[Command]) -> list[Command]:
    """Redis's compact encoding turns -0 into 0. One long member makes it use the other for good."""
    filler = secrets.token_bytes(4096)
    return [["ZADD", key, 0, filler], *commands, ["ZREM", key, filler]]
