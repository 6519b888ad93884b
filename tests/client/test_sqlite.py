"""SQLite databases, whose content is partly in the logs beside them."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import aclosing, closing, contextmanager

import pytest

from ranksync import InputError, follow, publish, pull, serve
from tests.client.files import case, serving
from tests.support import ANY_PORT, drained, events, next_report, put, until

_SHELL = """
import sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None, uri=True)
for line in sys.stdin:
    print(database.execute(line).fetchall(), flush=True)
database.close()
"""
SPILL = "INSERT INTO scores VALUES (zeroblob(500000))"  # more than the cache holds, so it reaches the file


@contextmanager
def program(path, *statements):
    """Another process that has the database open, since locks do not hold within one. Gives its prompt."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SHELL, path], **pipes) as process:

        def execute(*statements):
            for statement in statements:
                print(statement, file=process.stdin, flush=True)
                assert process.stdout.readline()

        execute(*statements)
        yield execute


def started(mode):
    return f"PRAGMA journal_mode={mode}", "PRAGMA cache_size=1", "CREATE TABLE scores (n)", insert(1)


def insert(number):
    return f"INSERT INTO scores VALUES ({number})"


def scores(path):
    with closing(sqlite3.connect(f"file:{path}?immutable=1", uri=True)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
        return [number for (number,) in database.execute("SELECT n FROM scores")]


async def test_commits_that_touch_only_the_log_are_served(tmp_path):
    source, link, copy = tmp_path / "a b?.db", tmp_path / "link", tmp_path / "copy.db"
    link.symlink_to(source)
    with program(source, *started("WAL")) as execute:
        stored = source.read_bytes()
        async with (
            serve({"top": link}, ANY_PORT) as server,
            aclosing(follow(server.address, copy, exact=True)) as reports,
        ):
            await next_report(reports)
            assert scores(copy) == [1]
            execute(insert(2), "BEGIN", SPILL)
            await next_report(reports)
            assert (scores(copy), source.read_bytes()) == ([1, 2], stored)


async def test_a_database_that_never_stands_still_is_served(tmp_path):
    source, copy = tmp_path / "top.db", tmp_path / "copy.db"
    with program(source, *started("WAL"), "PRAGMA wal_autocheckpoint=2") as execute:
        async with (
            serve({"top": source}, ANY_PORT) as server,
            aclosing(follow(server.address, copy, exact=True)) as reports,
            drained(reports) as seen,
        ):
            await until(lambda: execute(insert(1)) or len(seen) > 2)
    assert len(scores(copy)) > 2


async def test_half_a_transaction_is_not_served(tmp_path, caplog):
    source, copy, crashed = tmp_path / "top.db", tmp_path / "copy.db", tmp_path / "crashed.db"
    with program(source, *started("DELETE")) as execute:
        async with serve({"top": source}, ANY_PORT) as server:
            execute("BEGIN", SPILL)
            await until(lambda: events(caplog, "source-unreadable"))
            assert "locked" in (await pull(server.address, copy, exact=True)).stale
        for ending in ("", "-journal"):
            shutil.copy(f"{source}{ending}", f"{crashed}{ending}")
    assert scores(copy) == [1]
    with pytest.raises(InputError, match="cut short"):
        await publish(crashed, tmp_path / "site")


@pytest.mark.parametrize(
    ("mode", "statements"),
    [
        ("WAL", []),
        ("WAL", ["PRAGMA wal_checkpoint(TRUNCATE)"]),
        ("DELETE", ["BEGIN", insert(2)]),
        ("PERSIST", ["BEGIN", SPILL]),
    ],
    ids=["commits", "empty log", "transaction", "spilt transaction"],
)
async def test_a_copy_is_replaced_only_once_its_log_is_done_with(tmp_path, mode, statements):
    copy = tmp_path / "copy.db"
    async with serving(tmp_path / "top.db", case("shop.db")) as address:
        with (
            program(copy, *started(mode), *statements),
            pytest.raises(InputError, match=r"copy\.db-.* beside"),
        ):
            await pull(address, copy, exact=True)
        assert scores(copy) == [1]
        await pull(address, copy, exact=True)
    assert copy.read_bytes() == case("shop.db")


async def test_what_a_reader_leaves_stops_nobody_but_a_writers_log_does(tmp_path):
    copy, log = tmp_path / "copy.db", tmp_path / "copy.db-wal"
    with program(copy, *started("WAL")):
        commits = log.read_bytes()
    with program(f"file:{copy}?mode=ro", "SELECT * FROM scores"):
        assert log.exists()
    async with serving(tmp_path / "top.db", case("shop.db")) as address:
        assert log.exists() and (await pull(address, copy, exact=True)).written
        put(log, commits)
        for _ in ("in sync", "missing"):
            with pytest.raises(InputError, match="beside"):
                await pull(address, copy, exact=True)
            copy.unlink(missing_ok=True)
