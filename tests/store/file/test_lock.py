"""What other users leave behind, and places that may not be written. Root plays the other user."""

import os
import shutil
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from ranksync import InputError, publish, serve
from ranksync.store.file import atomic
from ranksync.store.location import open_store
from tests.support import ANY_PORT

pytestmark = pytest.mark.skipif(os.getuid() != 0, reason="only root can act as two users")

USER = 12345


@contextmanager
def as_user():
    """What runs inside must have been imported, since this user may be unable to read Python itself."""
    os.setresuid(USER, USER, 0)
    try:
        yield
    finally:
        os.setresuid(0, 0, 0)


@pytest.fixture
def folder():
    """Only root may enter pytest's own."""
    (path := Path(tempfile.mkdtemp())).chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.mark.parametrize("mode", [0o600, 0o644])
@pytest.mark.parametrize(("owner", "folder_mode"), [(USER, 0o755), (USER, 0o1777), (0, 0o1777)])
def test_another_users_lock_stops_a_writer_only_while_it_is_held(folder, owner, folder_mode, mode):
    os.chown(folder, owner, -1)
    folder.chmod(folder_mode)
    lock = atomic.beside(copy := folder / "copy.txt", "lock")
    with closing(open_store(copy)) as theirs:
        theirs.claim()
        lock.chmod(mode)
        with as_user(), pytest.raises(InputError, match="another pull or follow"):
            open_store(copy).claim()
    lock.touch(mode)
    with as_user(), closing(open_store(copy)) as ours:
        ours.claim()
        with pytest.raises(InputError, match="another pull or follow"):
            open_store(copy).claim()
    assert list(folder.iterdir()) == [lock] * (owner != USER)


def test_any_user_can_read_a_lock_whatever_the_umask(folder):
    umask = os.umask(0o077)
    with closing(open_store(folder / "copy.txt")) as store:
        try:
            store.claim()
        finally:
            os.umask(umask)
        assert atomic.beside(folder / "copy.txt", "lock").stat().st_mode & 0o777 == 0o644


def test_a_lock_that_is_no_file_is_named(folder):
    atomic.beside(folder / "copy.txt", "lock").mkdir()
    with pytest.raises(InputError, match=r"its lock, \.ranksync-\w+\.lock, .* Is a directory"):
        open_store(folder / "copy.txt").claim()


@pytest.mark.parametrize(
    ("place", "words"),
    [
        (".", r"\w: Permission denied"),
        ("new/site", "site: Permission denied"),
        ("file", "file: Not a directory"),
        ("open", "index.json: it is read-only"),
    ],
)
async def test_publish_names_why_it_cannot_write(folder, place, words):
    (folder / "file").touch()
    await publish(["a"], folder / "open")
    await publish(["a", "b"], folder / "open")
    (folder / "open").chmod(0o777)
    with as_user(), pytest.raises(InputError, match=words):
        await publish(["a"], folder / place)


async def test_another_users_leftovers_do_not_stop_publish(folder):
    await publish(["a"], folder / "first")
    folder.chmod(0o1777)
    for name in (".ranksync-00000000-000000000000", atomic.beside(folder / "index.json", "lock").name):
        (folder / name).touch(0o600)
    with as_user():
        assert await publish(["a"], folder)


async def test_a_state_of_another_user_is_named(folder):
    async with serve({"top": ["a"]}, ANY_PORT, state=folder):
        pass
    with as_user(), pytest.raises(InputError, match=r"cannot keep state in .*/top-\w+: Permission denied"):
        async with serve({"top": ["a"]}, ANY_PORT, state=folder):
            pass
