"""Sources and copies in a temporary directory."""

import asyncio
from pathlib import Path

from ranksync.limits import DEFAULT_LIMITS
from ranksync.model.ranking import Ranking
from ranksync.store.documents import document_of
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.layout import shape_of
from ranksync.store.location import open_store
from ranksync.store.version import Version
from tests.support import DEADLINE


def read(directory: Path, format: str, text: str | bytes, **options) -> Ranking:
    path = directory / "source"
    path.write_bytes(text.encode() if isinstance(text, str) else text)
    return open_store(path, format=format, **options).read()


def read_copy(directory: Path, format: str, text: bytes, shape: int | None = None) -> Ranking:
    path = directory / "copy"
    path.write_bytes(text)
    return open_store(path, format=format).read_copy(shape).ranking


def write(store, ranking: Ranking) -> None:
    store.write(document_of(ranking, store.kind, DEFAULT_LIMITS))


def pulled(directory: Path, format: str, ranking: Ranking, order_only: bool = False) -> str:
    """The text of a copy, once it is known that a second pull would find it in sync."""
    store = open_store(directory / "copy", format=format)
    converted, _ = convert(ranking, store.kind, order_only)
    write(store, converted)
    assert store.read_copy(shape_of(converted)).digest == converted.digest
    return (directory / "copy").read_bytes().decode()


def texts(ranking: Ranking) -> list[str]:
    return [item.decode() for item in ranking.items]


def ranks(ranking: Ranking) -> list[int] | None:
    return None if ranking.ranks is None else ranking.ranks.tolist()


async def following(watch):
    """The next thing that a watcher yields; of a version, its ranking."""
    found = await asyncio.wait_for(anext(watch), DEADLINE)
    return found.ranking if isinstance(found, Version) else found
