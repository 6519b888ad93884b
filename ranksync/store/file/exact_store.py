"""A copy that holds its source's bytes."""

from ranksync.limits import Limits
from ranksync.model.document import EXACT, Document
from ranksync.model.strings import count_byte
from ranksync.store.base import Kind
from ranksync.store.file.disk_file import DiskFile
from ranksync.store.file.file_store import FileStore
from ranksync.store.formats.layout import mark_damaged


class ExactStore(FileStore):
    def __init__(self, file: DiskFile, limits: Limits) -> None:
        super().__init__(file, Kind.BYTES, None, None, limits)

    @property
    def likely_kind(self) -> Kind:
        """The source's format, as far as the copy's name tells it."""
        return self._file.kind

    @property
    def suffix(self) -> str:
        return self._file.suffix

    def _as_copy(self, data: bytes, is_whole: bool, shape: int | None) -> Document:
        document = Document(EXACT, data)
        if len(data) > self._limits.ranking_bytes or document.length > self._limits.items:
            self.unread, document, is_whole = max(count_byte(data), 1), Document(EXACT, b""), False
        return (
            document if is_whole else Document(EXACT, document.data, ranking=mark_damaged(document.ranking))
        )

    def write(self, document: Document) -> None:
        self._file.write([document.data])
