"""Reading a set without holding Redis up: in pages, which count only if no write fell among them."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ranksync.limits import Limits
from ranksync.model.strings import Strings
from ranksync.store.formats.scores import Floats
from ranksync.store.redis.link import RedisLink

PAGE = 4000
"""Members in a page at most. Redis takes about 5 ms over one."""
_FIRST_PAGE = 100  # members, which show how long members are
_PAGE_BYTES = 1 << 17  # a reply counts against maxmemory until it is sent, and two are under way at a time
_ENTRY_BYTES = 30  # of a reply, beside the member: the score and the framing
_CHECK_EVERY = 8  # pages; a read that a write has spoilt is given up early
_FEW_PAGES = 4  # so many may be read as one, which is still far from 50 ms
_LULL = 0.1  # seconds without a write, before another try
PATIENCE = 1e-5
"""Seconds for each member to wait for a lull: ten times what one command for them all holds Redis."""
LEAST_PATIENCE = 2.0


@dataclass(frozen=True)
class SetContent:
    """A set at one instant, highest score first."""

    members: Strings
    scores: Floats
    has_blocked: bool = False
    """Whether it took a command that held Redis for long."""


def read_set(link: RedisLink, limits: Limits) -> SetContent:
    """Afterwards `link.has_changed` tells of any write since that instant."""
    began = time.monotonic()
    link.has_changed()
    while True:
        limits.check_items(count := link.call("ZCARD", link.key))
        size = _page_size(link) if count > _FIRST_PAGE else _FIRST_PAGE
        is_small = count <= _FEW_PAGES * size
        if count <= size or not link.can_watch:
            break
        if (pages := _read_pages(link, count, size)) is not None:
            return _joined(pages)
        if is_small or not _wait_for_lull(link, began + max(PATIENCE * count, LEAST_PATIENCE)):
            break
    return _joined([_parsed(link.call("ZREVRANGE", link.key, 0, -1, "WITHSCORES"))], has_blocked=not is_small)


def _page_size(link: RedisLink) -> int:
    sample = link.call("ZREVRANGE", link.key, 0, _FIRST_PAGE - 1)
    mean = sum(map(len, sample)) // max(len(sample), 1)
    return max(1, min(_PAGE_BYTES // (mean + _ENTRY_BYTES), PAGE))


def _read_pages(link: RedisLink, count: int, size: int) -> list[tuple[Strings, Floats]] | None:
    """None if the set has changed meanwhile. Redis builds each page while the one before is parsed."""
    commands = [
        ("ZREVRANGE", link.key, start, start + size - 1, "WITHSCORES") for start in range(0, count, size)
    ]
    pages = []
    for first in range(0, len(commands), _CHECK_EVERY):
        link.send(commands[first])
        for following in commands[first + 1 : first + _CHECK_EVERY]:
            link.send(following)
            pages.append(_parsed(*link.receive(1)))
        pages.append(_parsed(*link.receive(1)))
        if link.has_changed():
            return None
    return pages


def _wait_for_lull(link: RedisLink, deadline: float) -> bool:
    while time.monotonic() < deadline:
        time.sleep(_LULL)
        if not link.has_changed():
            return True
    return False


def _parsed(reply: Any) -> tuple[Strings, Floats]:
    return Strings.of(reply[::2]), np.fromiter(map(float, reply[1::2]), np.float64, len(reply) // 2)


def _joined(pages: list[tuple[Strings, Floats]], has_blocked: bool = False) -> SetContent:
    members, scores = zip(*pages, strict=True)
    return SetContent(Strings.joined(members), np.concatenate(scores), has_blocked)
