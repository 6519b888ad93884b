"""Rankings given as Python lists."""

import os
from collections.abc import Iterable
from contextlib import closing
from typing import TypeAlias

from ranksync.errors import UsageError
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.documents import document_of
from ranksync.store.location import open_store

Items: TypeAlias = Iterable[str] | Iterable[bytes]
"""Best first. Text stands for its UTF-8 bytes."""

Location: TypeAlias = str | os.PathLike[str] | Items
"""A path or a Redis URL, or else the items themselves."""


def list_document(items: Items, limits: Limits) -> Document:
    if isinstance(items, str | bytes):
        raise UsageError("a ranking is a list of items, not one string")
    ranking = Ranking(item if type(item) is bytes else _encode(item) for item in items)
    ranking.check_limits(limits)
    return document_of(ranking, None, limits)


def read_catalog(catalog: Location | None, limits: Limits) -> Strings | None:
    if isinstance(catalog, str | os.PathLike):
        with closing(open_store(catalog, limits=limits)) as store:
            return store.read().items
    return None if catalog is None else list_document(catalog, limits).ranking.items


def _encode(item: object) -> bytes:
    if isinstance(item, bytes):
        return bytes(item)
    if not isinstance(item, str):
        raise UsageError(f"an item is str or bytes, not {type(item).__name__}")
    try:
        return item.encode(errors="surrogateescape")
    except UnicodeEncodeError as error:
        raise UsageError(f"the item {item[:40]!r} is not valid Unicode") from error
