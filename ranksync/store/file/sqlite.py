"""An SQLite database is more than its file while a log stands beside it.

`NAME-wal` holds commits that the file lacks, and `NAME-journal` what undoes a transaction that the file has
in part. So such a source is read through SQLite. And SQLite would apply the log to any file of that name, so
such a copy is not replaced.
"""

import errno
import fcntl
import os
from contextlib import closing, suppress
from pathlib import Path

_SIGNATURE = b"SQLite format 3\0"
_LOG_SIGNATURES = (b"\x37\x7f\x06", b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7")  # of a WAL file, and of a journal
_HEADER = 28  # bytes that are zeros in a journal that is kept between transactions
_WRITE_VERSION = 18  # the byte of a database that is 2 in WAL mode
_IN_USE = 128  # the byte of NAME-shm on which every connection holds a shared lock
_PATIENCE = (
    1.0  # seconds to wait for a writer's lock; a commit takes less, and the source is read again anyway
)


def live_log(path: Path) -> Path | None:
    """The log beside a database, if it holds anything."""
    for log in (_beside(path, "-wal"), _beside(path, "-journal")):
        if any(head := _head(log)) and (
            head.startswith(_LOG_SIGNATURES) or _head(path).startswith(_SIGNATURE)
        ):
            return log
    return None


def wal_files(path: Path) -> list[Path]:
    """The WAL file, if there is one or may come to be. A commit changes it alone, unlike a journal."""
    head, wal = _head(path), _beside(path, "-wal")
    is_wal_mode = head.startswith(_SIGNATURE) and head[_WRITE_VERSION:].startswith(b"\2")
    return [wal] if is_wal_mode or os.access(wal, os.F_OK) else []


def snapshot(path: Path, most: int) -> bytes:
    """The database as its last commit left it, as one file of `most` bytes at most. Raises OSError."""
    import sqlite3

    if not path.stat().st_size:  # SQLite would delete the log
        raise OSError(errno.EBUSY, "it is empty, beside the log of an SQLite database")
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", _PATIENCE, uri=True)) as database:
            database.execute("BEGIN")
            pages, size = (
                database.execute(f"PRAGMA page_{each}").fetchone()[0] for each in ("count", "size")
            )
            if pages * size > most:
                raise OSError(errno.EFBIG, f"it is larger than the limit of {most:,} bytes")
            return database.serialize()
    except sqlite3.Error as error:
        is_hot = error.sqlite_errorname == "SQLITE_READONLY_ROLLBACK"
        reason = "a transaction was cut short; opening it with sqlite3 rolls that back" if is_hot else error
        raise OSError(errno.EBUSY, f"SQLite gives no snapshot of it: {reason}") from None


def check_unlogged(path: Path) -> None:
    """Raise OSError if SQLite would read something else than the file's bytes."""
    if log := live_log(path):
        raise _in_use(log)


def check_closed(path: Path) -> None:
    """Raise OSError too if a program has it open in WAL mode, and would go on to log the old file's pages."""
    check_unlogged(path)
    if os.access(log := _beside(path, "-wal"), os.F_OK):  # an empty one may be the leftover of a reader
        try:
            with _beside(path, "-shm").open("r+b") as index:
                fcntl.lockf(index, fcntl.LOCK_EX | fcntl.LOCK_NB, 1, _IN_USE)
        except OSError:
            raise _in_use(log) from None


def _in_use(log: Path) -> OSError:
    return OSError(
        errno.EBUSY,
        f"SQLite's {log.name!r} is beside it; close the programs that have the database open, "
        "or if none has, read it once with sqlite3",
    )


def _beside(path: Path, ending: str) -> Path:
    return Path(os.path.realpath(path) + ending)  # SQLite follows links too


def _head(path: Path) -> bytes:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(_HEADER)
    return b""
