"""Rankings that are Python values: lists, `Scores` and files in memory."""

import math
import os
from collections.abc import AsyncGenerator, Iterable
from contextlib import closing, suppress
from typing import Any

import numpy as np

from ranksync.errors import UsageError
from ranksync.limits import Limits
from ranksync.model.document import Document
from ranksync.model.ranking import Ranking
from ranksync.model.strings import Strings
from ranksync.store.base import Kind, Store
from ranksync.store.documents import document_of
from ranksync.store.file.disk_file import MemoryFile
from ranksync.store.file.file_store import ExactStore
from ranksync.store.file.sidecar import Sidecar
from ranksync.store.formats.scores import as_copy, scored, stable_order
from ranksync.store.location import Reading, open_store
from ranksync.values import Location, MemoryDocument, Scores, utf8

MEMORY = "memory"
"""The label of a copy that is a value."""


def list_document(items: object, limits: Limits) -> Document:
    if isinstance(items, str | bytes):
        raise UsageError("a ranking is a list of items, not one string")
    if not isinstance(items, Iterable):
        raise UsageError(f"a ranking is a list of items, not {type(items).__name__}")
    ranking = Ranking(item if type(item) is bytes else _encode(item) for item in items)
    ranking.check_limits(limits)
    return document_of(ranking, None, limits)


def read_catalog(catalog: Location | None, limits: Limits) -> Strings | None:
    if isinstance(catalog, str | os.PathLike):
        with closing(open_store(catalog, limits=limits)) as store:
            return store.read().items
    return None if catalog is None else list_document(catalog, limits).ranking.items


def scores_document(scores: Scores, limits: Limits) -> Document:
    members = list_document(scores, limits).ranking.items
    if len(set(members)) < len(members):
        raise UsageError("Scores holds an item twice: as text, and as its bytes")
    numbers = np.fromiter((_double(*each) for each in scores.items()), np.float64, len(scores))
    order = stable_order(numbers, scores.order == "asc")
    return document_of(scored(members.take(order), numbers[order]), Kind.REDIS, limits)


def memory_copy(value: Scores | MemoryDocument, reading: Reading, *, is_exact: bool) -> Store:
    """A store that starts with the value's content. Writing it leaves the value as it is."""
    if reading.format or reading.encoding or (reading.column and isinstance(value, Scores)):
        raise UsageError("a copy in memory takes no format or encoding, and Scores no column")
    if isinstance(value, Scores):
        if is_exact:
            raise UsageError("an exact copy is a file or a Document, not Scores")
        return _ScoresCopy(scores_document(value, reading.limits), value.order == "asc", reading.limits)
    file = MemoryFile(f"copy.{value.format}", MEMORY, reading.limits, value.data or None)
    return ExactStore(file, reading.limits) if is_exact else reading.store_of(file)


class _ScoresCopy:
    """A `Store` that stands for a sorted set, so that a server gives it the scores."""

    kind, label, suffix, unread = Kind.REDIS, MEMORY, "", 0

    def __init__(self, document: Document, is_ascending: bool, limits: Limits) -> None:
        self._document, self.is_ascending, self._limits = document, is_ascending, limits

    def read_copy(self, shape: int | None = None) -> Document:
        if (ranking := self._document.ranking).values is not None:
            scores = np.fromiter(map(float, ranking.values), np.float64, len(ranking))
            ranking = as_copy(ranking.items, scores, shape, self.is_ascending)
        return document_of(ranking, self.kind, self._limits)

    def write(self, document: Document) -> None:
        self._document = document

    def size(self, document: Document) -> int:
        return len(document.data)

    def sidecar(self, suffix: str) -> Sidecar:
        return Sidecar(None)

    def claim(self) -> None:
        """It is this call's alone."""

    def close(self) -> None:
        """It holds nothing open."""

    async def touched(self) -> AsyncGenerator[None, None]:
        """Nothing else can edit it."""
        return
        yield


def _encode(item: object) -> bytes:
    if isinstance(item, bytes):
        return bytes(item)
    if not isinstance(item, str):
        raise UsageError(f"an item is str or bytes, not {type(item).__name__}")
    return utf8(item)


def _double(item: object, score: Any) -> float:
    """Scores travel as doubles, as in Redis. A whole number that none of those equals would change."""
    number = math.nan
    with suppress(TypeError, ValueError, OverflowError):
        number = math.nan if isinstance(score, str | bytes) else float(score)
    if math.isnan(number):
        raise UsageError(f"the score of {item!r:.40} is {score!r:.40}, which is no number")
    if hasattr(score, "__index__") and int(number) != int(score):
        raise UsageError(f"the score of {item!r:.40}, {score}, has more digits than a double holds")
    return number
