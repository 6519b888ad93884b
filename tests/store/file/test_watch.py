import asyncio
import itertools
import os
import shutil
import threading
import time
from contextlib import aclosing

import pytest

from ranksync.errors import InputError
from ranksync.store.file import events, lookout, watch
from ranksync.store.location import open_store
from tests.store.files import following, texts
from tests.support import DEADLINE

pytestmark = pytest.mark.usefixtures("skipping_clock", "either_way")

AGE_OF = watch.age_of


@pytest.fixture(params=["events", "polling"])
def either_way(request, monkeypatch):
    if request.param == "events":
        monkeypatch.setattr(lookout, "SAFETY_POLL", 1e6)
    else:
        monkeypatch.setattr(events, "mount_table", dict)


@pytest.fixture
def source(tmp_path):
    path = tmp_path / "v1" / "top.txt"
    path.parent.mkdir()
    path.write_text("a\nb\n")
    return path


@pytest.fixture
async def changes(source):
    async with aclosing(open_store(source).watch()) as changes:
        assert texts(await following(changes)) == ["a", "b"]
        yield changes


def rename_onto(path, text):
    path.with_name("next").write_text(text)
    path.with_name("next").replace(path)


async def test_every_replacement_by_rename_is_seen(source, changes):
    for item in "xyz":
        rename_onto(source, f"{item}\n")
        assert texts(await following(changes)) == [item]


async def test_the_same_size_and_mtime(source, changes):
    before = source.stat()
    source.write_text("b\na\n")
    os.utime(source, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert texts(await following(changes)) == ["b", "a"]


async def test_a_change_that_the_status_hides_is_found_by_reading_again(source, monkeypatch):
    stamp = watch.stamp_of(source)
    monkeypatch.setattr(watch, "stamp_of", lambda file: stamp)
    async with aclosing(open_store(source).watch()) as changes:
        await following(changes)
        source.write_text("b\na\n")
        assert texts(await following(changes)) == ["b", "a"]


@pytest.mark.parametrize("links_parent", [False, True])
async def test_a_swapped_link(tmp_path, source, links_parent):
    (tmp_path / "v2").mkdir()
    (tmp_path / "v2" / source.name).write_text("new\n")
    rest = "" if links_parent else source.name
    (tmp_path / "live").symlink_to(tmp_path / "v1" / rest)
    (tmp_path / "next").symlink_to(tmp_path / "v2" / rest)
    path = tmp_path / "live" / source.name if links_parent else tmp_path / "live"
    async with aclosing(open_store(path).watch()) as changes:
        await following(changes)
        (tmp_path / "next").replace(tmp_path / "live")
        assert texts(await following(changes)) == ["new"]


@pytest.mark.parametrize("recreates", [False, True])
async def test_a_writer_that_pauses_is_not_published_halfway(source, changes, recreates):
    change = asyncio.ensure_future(following(changes))
    if recreates:
        source.unlink()
    with source.open("w") as file:
        print("first", file=file, flush=True)
        await asyncio.sleep(0.3)
        print("second", file=file)
    assert texts(await change) == ["first", "second"]


async def test_constant_renames_do_not_starve_it(source, changes, monkeypatch):
    monkeypatch.setattr(watch._PathState, "came_by_rename", lambda *arguments: False)

    async def churn():
        for number in itertools.count():
            rename_onto(source, f"{number}\nend\n")
            await asyncio.sleep(watch.POLL / 2)

    task = asyncio.create_task(churn())
    try:
        versions = [texts(await following(changes)) for _ in range(3)]
    finally:
        task.cancel()
    assert [end for _, end in versions] == ["end"] * 3
    assert int(versions[0][0]) < int(versions[1][0]) < int(versions[2][0])


async def test_constant_rewriting_in_place_is_a_failure_until_it_stops(source, changes, monkeypatch):
    monkeypatch.setattr(watch, "RESTLESS", 3 * watch.SETTLE)
    change = asyncio.ensure_future(following(changes))
    for number in itertools.takewhile(lambda _: not change.done(), range(10_000)):
        source.write_text("a\nb\n" + "\n" * number)
        await asyncio.sleep(0.01)
    assert "rename it" in str(await change)
    assert texts(await following(changes)) == ["a", "b"]


@pytest.mark.parametrize(
    "meddle", [lambda path: path.chmod(0o640), lambda path: os.chown(path, -1, os.getgid())]
)
async def test_a_change_of_attributes_in_the_middle_of_a_write_is_no_rename(source, changes, meddle):
    source.rename(source.with_name("old"))  # which keeps its inode from being used again
    with source.open("w") as file:
        print("first", file=file, flush=True)
        time.sleep(0.02)  # past a tick of the clock that stamps files
        meddle(source)
        change = asyncio.ensure_future(following(changes))
        await asyncio.sleep(0.3)
        print("second", file=file)
    assert texts(await change) == ["first", "second"]


async def test_a_rename_need_not_settle(source, changes, monkeypatch):
    monkeypatch.setattr(watch, "SETTLE", 1e6)
    source.with_name("next").write_text("x\n")
    time.sleep(0.02)
    source.with_name("next").replace(source)
    assert texts(await following(changes)) == ["x"]


async def test_a_file_that_is_being_written_at_the_start_is_waited_for(source, monkeypatch):
    monkeypatch.setattr(watch, "age_of", AGE_OF)
    async with aclosing(open_store(source).watch()) as changes:
        with source.open("w") as file:
            print("first", file=file, flush=True)
            change = asyncio.ensure_future(following(changes))
            await asyncio.sleep(0.1)
            print("second", file=file)
        assert texts(await change) == ["first", "second"]


async def test_a_file_system_that_hangs_is_a_failure_until_it_answers(source, changes, monkeypatch):
    answers = threading.Event()
    monkeypatch.setattr(watch, "RESTLESS", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(watch._Watcher, "poll", lambda self: answers.wait(DEADLINE) and None)
        assert "does not answer" in str(await following(changes))
    monkeypatch.setattr(watch, "RESTLESS", DEADLINE)
    answers.set()
    assert texts(await following(changes)) == ["a", "b"]


async def test_a_directory_that_goes_and_comes_back(source, changes):
    shutil.rmtree(source.parent)
    assert isinstance(await following(changes), InputError)
    source.parent.mkdir()
    source.write_text("a\nb\n")
    assert texts(await following(changes)) == ["a", "b"]


async def test_any_change_of_bytes_is_a_version_even_if_it_cannot_be_decoded(source, changes):
    source.write_bytes(b"a\r\nb\r\n")
    assert texts(await following(changes)) == ["a", "b"]
    source.write_bytes(b"\xff\n")
    assert "--encoding" in str((await anext(changes)).obstacle)


async def test_an_unchanged_file_is_read_just_once_more(source, monkeypatch):
    reads = []
    read = watch._Watcher.read
    monkeypatch.setattr(watch._Watcher, "read", lambda *arguments: reads.append(1) or read(*arguments))
    async with aclosing(open_store(source).watch()) as changes:
        await following(changes)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(changes), 3 * watch.RECHECK)
    assert len(reads) == 2


async def test_an_edit_or_a_removal_touches_a_copy(source):
    (store := open_store(source)).read_copy()
    async with aclosing(store.touched()) as touches:
        source.write_text("edited\n")
        assert await following(touches) is None
        source.unlink()
        assert await following(touches) is None
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(touches), 10 * watch.COPY_POLL)
