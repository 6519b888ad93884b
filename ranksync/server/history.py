"""Past documents of one ranking, by digest. It is a cache: losing one costs bytes, nothing else."""

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ranksync.model.document import Document, DocumentFormat
from ranksync.model.ranking import Ranking

_OVERHEAD = 512  # bytes of Python objects a document, so that tiny rankings are bounded too


class PastDocument(NamedTuple):
    """A document without its views and the work on them.

    The exact and the cleaned copy of a version have two digests, but share one `data`: the source's bytes.
    """

    data: bytes
    length: int
    read: Callable[[bytes], Ranking]
    """Gives its ranking from `data`."""
    format: DocumentFormat | None = None
    """The format in which `data` is the document as it stands, if there is one."""
    shape: int = 0

    @classmethod
    def of(cls, document: Document) -> "PastDocument":
        format, shape = document.format, document.shape
        return cls(document.data, document.length, partial(format.parse, shape=shape), format, shape)

    def revived(self, format: DocumentFormat) -> Document:
        if format == self.format:
            return Document(format, self.data, self.shape)
        return Document(format, ranking=self.read(self.data))


class History:
    def __init__(self, budget: int) -> None:
        self.budget, self.size = budget, 0
        self._documents: dict[bytes, PastDocument] = {}  # oldest first
        self._sharers = Counter[int]()  # how many documents hold each `data`, by its id

    def get(self, digest: bytes) -> PastDocument | None:
        return self._documents.get(digest)

    def add(self, version: dict[bytes, PastDocument]) -> None:
        """Keep a version's documents, whatever their size, and drop the oldest others to meet the budget."""
        for digest, past in version.items():
            self._drop(digest)
            self._documents[digest] = past
            self.size += _OVERHEAD + len(past.data) * (not self._sharers[id(past.data)])
            self._sharers[id(past.data)] += 1
        while self.size > self.budget and len(self._documents) > len(version):
            self._drop(next(iter(self._documents)))

    def _drop(self, digest: bytes) -> None:
        if past := self._documents.pop(digest, None):
            self.size -= _OVERHEAD
            self._sharers[id(past.data)] -= 1
            if not self._sharers[id(past.data)]:
                self.size -= len(past.data)
                del self._sharers[id(past.data)]
