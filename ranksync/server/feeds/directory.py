"""A directory, in which each file is a ranking. Each is watched as a file of its own would be."""

import asyncio
import os
import re
from collections.abc import AsyncGenerator
from pathlib import Path

from ranksync import logs
from ranksync.display import printable
from ranksync.errors import InputError, RanksyncError
from ranksync.server.feeds.group import FeedGroup
from ranksync.store.base import Feed
from ranksync.store.file.disk_file import DiskFile
from ranksync.store.file.watch import RECHECK, Stamp, age_of, stamp_of
from ranksync.store.location import Reading
from ranksync.wire.roster import is_safe_file_name

_LEFT_OUT = re.compile(
    r"[.#].*|~\$.*|.*~"  # hidden files, which ranksync's own are; and those of editors and office programs
    r"|(.*\.)?(draft|tmp|temp)|.*\.(new|part|partial|download|crdownload|filepart|swp|bak|orig|lock)"
    r"|.*\.(tmp|temp|part)[.-]?[0-9]+|.*\.(db|sqlite3?)-(wal|shm|journal)",
    re.IGNORECASE | re.DOTALL,
)
_LOOK = 0.2  # seconds between looks at the directory's status; with the time to settle, well under one
_RELIST = (
    10.0  # seconds between listings while that stays the same: it may be cached, or a link may be mended
)
# Seconds for which a file must be missing. Some programs remove a file before they write it again. And the
# files of a directory that is being emptied are to go together, so that a mirror's guard sees how many go.
_ABSENCE = 1.0


def is_ranking_name(name: str) -> bool:
    return not _LEFT_OUT.fullmatch(name)


class DirectoryFeeds(FeedGroup):
    def __init__(self, path: Path, reading: Reading) -> None:
        self.label, self._path, self._reading = printable(str(path)), path, reading
        self._odd_names: set[str] = set()

    async def watch(self) -> AsyncGenerator[list[Feed] | RanksyncError, None]:
        clock = asyncio.get_running_loop().time
        members: dict[str, Feed] = {}
        listed: set[str] | None = None
        seen: Stamp | None = None
        listed_at = lost_at = 0.0
        while True:
            stamp = await asyncio.to_thread(stamp_of, self._path)
            is_first = listed is None
            # A coarse timestamp can hide a second change, so a recent one is not trusted.
            if is_first or stamp != seen or age_of(stamp) < RECHECK or clock() > listed_at + _RELIST:
                before, seen, listed_at = listed or set(), stamp, clock()
                try:
                    listed = await asyncio.to_thread(self._list)
                except OSError as error:
                    yield InputError(f"cannot read {self.label}: {error.strerror}")
                    listed = set(members)  # they stay in service, as stale
                lost_at = clock() if before - listed else lost_at
            assert listed is not None
            wanted = listed | (members.keys() if clock() < lost_at + _ABSENCE else set())
            if is_first or wanted != members.keys():
                members = {name: members.get(name) or self._open(name) for name in sorted(wanted)}
                yield list(members.values())
            await asyncio.sleep(_LOOK)

    def _list(self) -> set[str]:
        with os.scandir(self._path) as entries:
            names = {entry.name for entry in entries if is_ranking_name(entry.name) and _is_file(entry)}
        odd = {name for name in names if not name.isprintable() and not is_safe_file_name(name)}
        for name in odd - self._odd_names:
            logs.warning(
                "name-unfit", reason=f"{self.label}/{printable(name)} is left out: its name is not plain text"
            )
        self._odd_names = odd
        return names - odd

    def _open(self, name: str) -> Feed:
        store = self._reading.store_if_it_applies(DiskFile(self._path / name, self._reading.limits))
        store.names = store.names[0], name
        return store


def _is_file(entry: os.DirEntry[str]) -> bool:
    try:
        return entry.is_file()
    except OSError:  # a link that cannot be followed; reading it will say why
        return True
