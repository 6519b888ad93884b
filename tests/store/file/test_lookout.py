"""What wakes a watch, and what the watches share. No file is read again unless something wakes its watch."""

import asyncio
import errno
import mmap
import os
import sqlite3
import sys
import threading
from contextlib import AsyncExitStack, aclosing, closing, suppress
from pathlib import Path

import pytest
import uvloop

from ranksync.store.file import events, lookout, mounts, watch
from tests.support import DEADLINE, until
from tests.support import events as logged

inotify_simple = pytest.importorskip("inotify_simple")


@pytest.fixture(autouse=True)
def _only_when_woken(monkeypatch):
    monkeypatch.setattr(lookout, "SAFETY_POLL", 1e6)
    monkeypatch.setattr(watch, "RECHECK", 1e6)
    monkeypatch.setattr(watch, "_REREAD", 1e6)


@pytest.fixture
def polls(monkeypatch):
    """The path of each full look."""
    paths, poll = [], watch._Watcher.poll
    monkeypatch.setattr(watch._Watcher, "poll", lambda self: paths.append(self._path) or poll(self))
    return paths


@pytest.fixture
async def watching(skipping_clock):
    """Starts watches, and once they rest gives for each path the list of what is found from then on."""
    async with AsyncExitStack() as stack:

        async def start(*paths):
            found = [[] for _ in paths]
            for path, each in zip(paths, found, strict=True):
                task = asyncio.create_task(collect(path, each))
                stack.push_async_callback(asyncio.wait, [task])
                stack.callback(task.cancel)
            await until(lambda: all(found))
            await asyncio.sleep(1)
            for each in found:
                each.clear()
            return found

        yield start


def contents(path):
    return watch.contents(path, lambda file: (file.read(), False), lambda content, modified: content or None)


async def collect(path, found):
    async with aclosing(contents(path)) as changes:
        async for change in changes:
            found.append(change.strerror if isinstance(change, OSError) else change.decode("latin-1"))


def write(path, text="old"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def link(path, target):
    path.with_name("next").symlink_to(target)
    path.with_name("next").replace(path)


def mount(monkeypatch, tmp_path, point, kind):
    """Make the mount table show another file system there."""
    table = tmp_path / "mountinfo"
    escaped = str(point).replace(" ", r"\040")
    table.write_text(f"{mounts._TABLE.read_text()}99 1 0:999 / {escaped} rw shared:1 - {kind} host:/ rw\n")
    monkeypatch.setattr(mounts, "_TABLE", table)


def watch_threads():
    return {
        each for each in threading.enumerate() if each.name.startswith(("ranksync-watch", "ranksync-events"))
    }


def kernel_watches():
    """For each inotify instance of this process, how many watches it has."""
    counts = []
    for descriptor in Path("/proc/self/fd").iterdir():
        with suppress(FileNotFoundError):
            if "inotify" in descriptor.readlink().name:
                counts.append(Path("/proc/self/fdinfo", descriptor.name).read_text().count("inotify wd"))
    return counts


async def test_each_link_of_a_chain_is_followed_after_each_swap(tmp_path, watching):
    for name in "abc":
        write(tmp_path / "volume" / name / "top", name)
    write(tmp_path / "other" / "top", "other")
    link(tmp_path / "volume" / "..data", "a")
    link(tmp_path / "volume" / "top", "..data/top")
    link(tmp_path / "live", tmp_path / "volume")
    [found] = await watching(tmp_path / "live" / "top")
    for change, text in (
        (lambda: link(tmp_path / "volume" / "..data", "b"), "b"),
        (lambda: write(tmp_path / "volume" / "b" / "top", "edited"), "edited"),
        (lambda: link(tmp_path / "volume" / "top", "../volume/./c/top"), "c"),
        (lambda: link(tmp_path / "live", "live"), os.strerror(errno.ELOOP)),
        (lambda: link(tmp_path / "live", "other"), "other"),
    ):
        change()
        await until(lambda text=text: found[-1:] == [text])
        await asyncio.sleep(1)


async def test_a_link_swapped_for_another_way_to_the_same_file(tmp_path, watching):
    write(tmp_path / "one"), write(tmp_path / "two", "new")
    link(tmp_path / "live", "one")
    link(tmp_path / "middle", "one")
    [found] = await watching(tmp_path / "live")
    link(tmp_path / "live", "middle")
    await asyncio.sleep(1)
    link(tmp_path / "middle", "two")
    await until(lambda: found == ["new"])


@pytest.mark.parametrize("replaced", ["a", "a/b", "a/b/c"])
async def test_an_ancestor_that_is_replaced(tmp_path, watching, monkeypatch, replaced):
    monkeypatch.chdir(tmp_path)
    [found] = await watching(path := write(Path("a/b/c/top")))
    Path(replaced).rename("aside")
    for text in ("new", "newer"):
        write(path, text)
        await until(lambda text=text: found[-1:] == [text])
        await asyncio.sleep(1)


async def test_a_file_that_does_not_exist_yet(tmp_path, watching):
    [found] = await watching(path := tmp_path / "a" / "b" / "top")
    write(path, "new")
    await until(lambda: found == ["new"])


async def test_a_write_through_another_name(tmp_path, watching):
    (tmp_path / "elsewhere").hardlink_to(path := write(tmp_path / "a" / "top"))
    found = await watching(path, path)
    write(tmp_path / "elsewhere", "new")
    await until(lambda: found == [["new"], ["new"]])


async def test_a_file_that_is_replaced_while_a_reader_has_it_open(tmp_path, watching):
    [found] = await watching(path := write(tmp_path / "top"))
    with path.open():
        write(tmp_path / "next", "new").replace(path)
        await until(lambda: found == ["new"])


async def test_a_change_after_a_long_rest_is_not_taken_for_restless(tmp_path, watching, monkeypatch):
    monkeypatch.setattr(watch, "RESTLESS", 2.0)
    [found] = await watching(path := write(tmp_path / "top"))
    await asyncio.sleep(3)
    write(path, "new")
    await until(lambda: found)
    assert found == ["new"]


async def test_a_write_that_gives_no_event_is_found_by_the_safety_poll(tmp_path, watching, monkeypatch):
    monkeypatch.setattr(lookout, "SAFETY_POLL", 0.5)
    with write(tmp_path / "top").open("r+b") as file, mmap.mmap(file.fileno(), 0) as memory:
        [found] = await watching(tmp_path / "top")
        memory[:] = b"new"
        await until(lambda: found == ["new"])


async def test_commits_to_a_wal_file_that_comes_later(tmp_path, watching):
    with closing(sqlite3.connect(path := tmp_path / "top.db")) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE top (item)")
    [found] = await watching(path)
    with closing(sqlite3.connect(path)) as database:
        for count in (1, 2):
            database.executescript("INSERT INTO top VALUES (1)")
            await until(lambda count=count: len(found) == count)
            await asyncio.sleep(1)


async def test_a_change_of_the_wal_files_ctime_alone_is_no_commit(tmp_path, watching):
    with closing(sqlite3.connect(path := tmp_path / "top.db")) as database:
        database.executescript("PRAGMA journal_mode = WAL; CREATE TABLE top (item)")
        [found] = await watching(path)
        os.chown(f"{path}-wal", -1, os.getgid())
        await asyncio.sleep(1)
        assert found == []


async def test_other_files_in_the_directories_cause_no_events(tmp_path, watching, monkeypatch, polls):
    await watching(write(tmp_path / "a" / "top"))
    reads = []
    monkeypatch.setattr(events.FileEvents, "read", lambda self: reads.append(1) or set())
    polls.clear()
    for directory in (tmp_path, tmp_path / "a"):
        write(directory / "busy").chmod(0o600)
        (directory / "busy").rename(directory / "moved").unlink()
    await asyncio.sleep(3)
    assert (reads, polls) == ([], [])


@pytest.mark.parametrize("kind", ["nfs4", "fuse.sshfs"])
async def test_a_file_system_that_other_machines_write_is_polled(tmp_path, watching, monkeypatch, kind):
    mount(monkeypatch, tmp_path, tmp_path / "far away", kind)
    link(tmp_path / "live", path := write(tmp_path / "far away" / "top"))
    monkeypatch.setattr(events.FileEvents, "read", lambda self: set())
    [found] = await watching(tmp_path / "live")
    write(path, "new")
    await until(lambda: found == ["new"])


async def test_a_file_system_that_hangs_holds_up_only_its_own_files(tmp_path, monkeypatch):
    mount(monkeypatch, tmp_path, tmp_path / "far", "nfs4")
    paths = [write(tmp_path / "near"), *(write(tmp_path / "far" / str(number)) for number in range(30))]
    answers, stamp_of, before = threading.Event(), watch.stamp_of, watch_threads()

    def hanging(file):
        if isinstance(file, Path) and file.parent.name == "far":
            answers.wait(DEADLINE)
        return stamp_of(file)

    near, *far = found = [[] for _ in paths]
    tasks = [asyncio.create_task(collect(*each)) for each in zip(paths, found, strict=True)]
    try:
        await until(lambda: all(found))
        await asyncio.sleep(4 * lookout.POLL)
        monkeypatch.setattr(lookout, "_STUCK", 0.1)
        monkeypatch.setattr(watch, "RESTLESS", 0.5)
        monkeypatch.setattr(watch, "stamp_of", hanging)
        await until(lambda: all("does not answer" in each[-1] for each in far))
        monkeypatch.setattr(watch, "RESTLESS", DEADLINE)
        write(paths[0], "new")
        await until(lambda: near[-1] == "new")
        assert len(watch_threads() - before) < len(far)
        answers.set()
        await until(lambda: all(each[-1] == "old" for each in far))
    finally:
        answers.set()
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


@pytest.mark.parametrize("lack", ["library", "max_user_instances", "max_user_watches"])
async def test_without_events_files_are_polled_and_that_is_said_once(
    tmp_path, watching, monkeypatch, caplog, lack
):
    def refuse(*arguments):
        raise OSError(errno.ENOSPC if lack == "max_user_watches" else errno.EMFILE, "refused")

    if lack == "library":
        monkeypatch.setitem(sys.modules, "inotify_simple", None)
    else:
        monkeypatch.setattr(inotify_simple.INotify, "add_watch" if "watches" in lack else "__init__", refuse)
    found = await watching(*(paths := [write(tmp_path / name) for name in "ab"]))
    for path in paths:
        write(path, "new")
    await until(lambda: found == [["new"], ["new"]])
    [warning] = logged(caplog, "polling")
    assert lack.replace("library", "inotify_simple") in warning["reason"]


async def test_after_an_overflow_every_file_is_looked_at(tmp_path, watching, monkeypatch, caplog):
    [found] = await watching(path := write(tmp_path / "top"))
    read, overflow = (
        inotify_simple.INotify.read,
        inotify_simple.Event(-1, inotify_simple.flags.Q_OVERFLOW, 0, ""),
    )
    monkeypatch.setattr(inotify_simple.INotify, "read", lambda self, timeout: read(self, 0) and [overflow])
    for text in ("new", "newer"):
        write(path, text)
        await until(lambda text=text: found[-1:] == [text])
    assert len(logged(caplog, "polling")) == 1


async def test_many_files_share_a_few_threads_and_one_instance(tmp_path, watching):
    await until(lambda: not kernel_watches())
    before, paths = (
        watch_threads(),
        [write(tmp_path / str(number % 50) / f"top{number}") for number in range(100)],
    )
    found = await watching(*paths)
    [watches] = kernel_watches()
    for path in paths:
        path.rename(path.with_suffix(".old"))
        write(path, "new")
    await until(lambda: all(each[-1:] == ["new"] for each in found))
    assert len(watch_threads() - before) <= 1 + 3 * lookout._THREADS
    assert kernel_watches() == [watches]


async def test_loops_share_nothing_and_leave_nothing(tmp_path):
    async def see_a_change(path):
        async with asyncio.timeout(DEADLINE), aclosing(contents(write(path))) as changes:
            assert await anext(changes) == b"old"
            async with aclosing(contents(path)) as other:
                await anext(other)
            change = asyncio.ensure_future(anext(changes))
            await asyncio.sleep(4 * lookout.POLL)
            write(path, "new")
            assert await change == b"new"

    before = watch_threads()
    await asyncio.gather(
        see_a_change(tmp_path / "a"), asyncio.to_thread(uvloop.run, see_a_change(tmp_path / "b"))
    )
    await until(lambda: watch_threads() <= before and len(asyncio.all_tasks()) == 1)
    assert (kernel_watches(), lookout._lookouts) == ([], {})
