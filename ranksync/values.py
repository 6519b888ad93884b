"""Sources and copies that are Python values. Each only says what the user has; `store/memory.py` reads it."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from ranksync.errors import UsageError


class Scores(dict[Any, float]):
    """A dict of items and their scores, as a source or a copy. Ties keep their order in the dict."""

    def __init__(
        self, mapping: Mapping[Any, float] | Iterable[tuple[Any, float]] = (), order: str = "desc"
    ) -> None:
        """With `order="asc"` the lowest score is the best."""
        if order not in ("desc", "asc"):
            raise UsageError(f"the order of scores is 'desc' or 'asc', not {order!r}")
        try:
            super().__init__(mapping)
        except (TypeError, ValueError):
            raise UsageError("Scores takes a mapping of items to their scores, or pairs of those") from None
        self.order = order

    def __repr__(self) -> str:
        return f"Scores({super().__repr__()}, order={self.order!r})"


class MemoryDocument:
    """A file in memory, as a source or a copy. It is public as `ranksync.Document`."""

    def __init__(self, data: bytes | bytearray | memoryview | str = b"", format: str = "lines") -> None:
        """Text stands for its UTF-8. `format` is one of those of --format."""
        from ranksync.store.base import kind_named

        if not isinstance(data, bytes | bytearray | memoryview | str):
            raise UsageError(f"a Document holds bytes or text, not {type(data).__name__}")
        self.data = utf8(data) if isinstance(data, str) else bytes(data)
        self.format = kind_named(format).name.lower()

    def __repr__(self) -> str:
        return f"Document(<{len(self.data):,} bytes>, {self.format!r})"


@dataclass(frozen=True)
class Command:
    """A source that is the standard output of a shell command. No string is ever taken for one."""

    text: str

    def __post_init__(self) -> None:
        if not isinstance(self.text, str) or not self.text.strip() or "\0" in self.text:
            raise UsageError("a command is a line of text for the shell, and cannot be empty")


Items: TypeAlias = Iterable[str] | Iterable[bytes]
"""Best first. Text stands for its UTF-8 bytes."""

Location: TypeAlias = str | os.PathLike[str] | Items | Scores | MemoryDocument
"""A copy or a source: a path, a URL, or the ranking itself."""

Origin: TypeAlias = Location | Command
"""A source."""


def utf8(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError as error:
        raise UsageError(
            f"{text[max(error.start - 20, 0) : error.end + 20]!r} is not valid Unicode"
        ) from None
