"""A source of many rankings, which come and go: a directory, or all that another server has."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import AsyncGenerator, Callable

from ranksync import logs
from ranksync.errors import RanksyncError
from ranksync.store.base import Feed


class FeedGroup(ABC):
    label: str

    @abstractmethod
    def watch(self) -> AsyncGenerator[list[Feed] | RanksyncError, None]:
        """Yield the members, and again when they change. Each stays the same object while it is a member."""


def member_names(feeds: list[Feed], is_free: Callable[[str], bool]) -> dict[Feed, str | None]:
    """Each newcomer's best name if it alone wants that, or else its last. None if that is taken too."""
    wanted = Counter(name for feed in feeds for name in {feed.names[0], feed.names[-1]})
    chosen: dict[Feed, str | None] = {}
    taken: set[str] = set()
    for feed in feeds:
        best, last = feed.names[0], feed.names[-1]
        name = best if wanted[best] == 1 and is_free(best) else last
        chosen[feed] = name if is_free(name) and name not in taken else None
        taken.add(name)
        if chosen[feed] is None:
            logs.warning(
                "name-taken", reason=f"{feed.label} is left out, since another source is named '{name}'"
            )
    return chosen
