"""A ranking kept in a file."""

import errno
import logging
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing
from pathlib import Path

from xxhash import xxh3_128_digest

from ranksync.display import printable
from ranksync.errors import InputError, LimitError, RanksyncError
from ranksync.limits import Limits
from ranksync.model.ranking import Ranking
from ranksync.store.base import Kind
from ranksync.store.change_filter import ChangeFilter
from ranksync.store.file import atomic, encoding, watch
from ranksync.store.formats.conversion import FILE_FORMATS
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Shape, layout_for, mark_damaged

log = logging.getLogger("ranksync.store")


class FileStore:
    """A `Store` for every format but Redis."""

    def __init__(
        self, path: Path, kind: Kind, column: str | None, encoding: str | None, limits: Limits
    ) -> None:
        self.label = printable(str(path))
        self.name = path.stem
        self.kind = kind
        self._path = path
        self._format = FILE_FORMATS[kind]
        self._column = column
        self._encoding = encoding
        self._limits = limits
        self._most_bytes = 2 * limits.ranking_bytes  # the limit holds for items and for values
        self._notes: list[str] = []
        self._swept = False
        self._seen = watch.stamp_of(path)

    def read(self) -> Ranking:
        try:
            return self._parse_source(self._load())
        except OSError as error:
            raise self._failure("read", error) from None

    def read_copy(self, shape: int | None = None) -> Ranking | None:
        self._seen = watch.stamp_of(self._path)
        try:
            data = self._load()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise self._failure("read", error) from None
        options = ParseOptions(self._column, True, None if shape is None else Shape.unpack(shape))
        try:
            return self._parse(data, options)
        except (LimitError, encoding.Malformed):  # such as a run of zeros where the disk lost the text
            return mark_damaged(self._format.parse(b"", options))

    def check_writable(self) -> None:
        try:
            atomic.check_replaceable(self._path)
        except OSError as error:
            raise self._failure("write", error) from None
        self._sweep()

    def write(self, ranking: Ranking) -> None:
        self._sweep()
        try:
            atomic.replace(self._path, encoding.encode(self._render(ranking), self._encoding))
        except (OSError, InputError) as error:
            raise self._failure("write", error) from None

    def size(self, ranking: Ranking) -> int:
        return sum(map(len, self._render(ranking)))

    async def watch(self) -> AsyncGenerator[Ranking | RanksyncError, None]:
        change_filter = ChangeFilter()
        checksum: bytes | None = None

        def examine(content: bytes | OSError) -> Ranking | RanksyncError | None:
            nonlocal checksum
            previous, checksum = checksum, xxh3_128_digest(content) if isinstance(content, bytes) else None
            return (
                None
                if checksum and checksum == previous
                else change_filter.of(lambda: self._parse_source(content))
            )

        async with aclosing(watch.contents(self._path, self._most_bytes, examine)) as results:
            async for result in results:
                yield result

    def touched(self) -> AsyncGenerator[None, None]:
        return watch.touches(self._path, self._seen)

    def close(self) -> None:
        """Nothing stays open between calls."""

    def _load(self) -> bytes:
        with watch.open_regular(self._path) as file:
            return watch.read_all(file, self._most_bytes)

    def _parse_source(self, data: bytes | OSError) -> Ranking:
        if isinstance(data, OSError):
            raise self._failure("read", data)
        options = ParseOptions(self._column)
        try:
            ranking = self._parse(data, options)
        except encoding.Malformed as error:
            raise InputError(f"{self.label}: {error}") from None
        except LimitError as error:
            raise LimitError(f"{self.label}: {error}") from None
        for note in options.notes:
            if note not in self._notes:
                log.warning("%s: %s", self.label, note)
        self._notes = options.notes
        return ranking

    def _parse(self, data: bytes, options: ParseOptions) -> Ranking:
        data, is_sound = encoding.decode(data, self._encoding, salvage=options.is_copy)
        ranking = self._format.parse(data, options)
        ranking.check_limits(self._limits)
        return ranking if is_sound else mark_damaged(ranking)

    def _render(self, ranking: Ranking) -> Iterator[bytes]:
        layout = layout_for(ranking, self.kind)
        # The layout's text is repeated for every row, so a small ranking could ask for a vast file.
        self._limits.check_ranking_bytes((len(layout.template) + len(layout.joint)) * len(ranking))
        return self._format.render(ranking, layout)

    def _sweep(self) -> None:
        if not self._swept:
            self._swept = True
            atomic.remove_leftovers(self._path)

    def _failure(self, verb: str, error: OSError | InputError) -> RanksyncError:
        reason = getattr(error, "strerror", None) or str(error)
        too_large = verb == "read" and getattr(error, "errno", None) == errno.EFBIG
        return (LimitError if too_large else InputError)(f"cannot {verb} {self.label}: {reason}")
