import errno
import fcntl
import os
import stat
import struct
import subprocess
import sys
from contextlib import closing

import pytest

from ranksync.errors import InputError
from ranksync.model.ranking import Ranking
from ranksync.store.location import open_store
from tests.store.files import write

NEW = Ranking([b"new"])


@pytest.fixture
def copy(tmp_path):
    path = tmp_path / "copy.txt"
    path.write_text("old\n")
    return path


def test_the_mode_is_kept_and_a_reader_keeps_the_old_file(copy):
    copy.chmod(0o640)
    with copy.open() as reader:
        write(open_store(copy), NEW)
        assert reader.read() == "old\n"
    assert (copy.read_text(), stat.S_IMODE(copy.stat().st_mode)) == ("new\n", 0o640)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root may give a file away")
def test_the_owner_is_kept(copy):
    os.chown(copy, 1234, 5678)
    write(open_store(copy), NEW)
    assert (copy.stat().st_uid, copy.stat().st_gid) == (1234, 5678)


def test_a_new_file_follows_the_umask_and_may_have_the_longest_name(tmp_path):
    path = tmp_path / ("n" * 255)
    umask = os.umask(0o027)
    try:
        assert open_store(path).read_copy() is None
        write(open_store(path), NEW)
    finally:
        os.umask(umask)
    assert stat.S_IMODE(path.stat().st_mode) == 0o640


def test_a_link_is_written_through(copy):
    link = copy.with_name("link")
    link.symlink_to(copy.name)
    write(open_store(link), NEW)
    assert link.is_symlink() and copy.read_text() == "new\n"


@pytest.mark.parametrize(
    ("call", "code", "message"),
    [
        ("os.fsync", errno.ENOSPC, "No space left"),
        ("pathlib.Path.replace", errno.EBUSY, "mount its directory"),
    ],
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(copy, monkeypatch, call, code, message):
    def fail(*arguments):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(call, fail)
    with pytest.raises(InputError, match=message):
        write(open_store(copy), NEW)
    assert list(copy.parent.iterdir()) == [copy] and copy.read_text() == "old\n"


@pytest.mark.parametrize("is_directory", [False, True])
def test_what_is_read_only_is_left_alone(copy, monkeypatch, is_directory):
    monkeypatch.setattr("os.access", lambda path, mode: path.exists() and path.is_dir() != is_directory)
    store = open_store(copy)
    for attempt in (store.claim, lambda: write(store, NEW)):
        with pytest.raises(InputError, match="directory is read-only" if is_directory else "it is read-only"):
            attempt()
    assert copy.read_text() == "old\n"


@pytest.mark.parametrize("make", [os.mkdir, os.mkfifo, lambda path: path.symlink_to(path)])
def test_what_is_no_regular_file_is_an_error(tmp_path, make):
    make(tmp_path / "odd")
    store = open_store(tmp_path / "odd")
    for attempt in (store.read, store.read_copy, store.claim, lambda: write(store, NEW)):
        with pytest.raises(InputError, match="odd"):
            attempt()


def test_a_missing_directory_is_named_as_the_cause(tmp_path):
    with pytest.raises(InputError, match="its directory does not exist"):
        open_store(tmp_path / "gone" / "copy").claim()


def test_the_leftover_of_a_killed_writer_goes_but_a_live_writers_file_stays(copy):
    script = """
import os, sys
from ranksync.store.location import open_store
store = open_store(sys.argv[1])
os.fsync = lambda descriptor: os.kill(os.getpid(), 9)
store.write(store.read_copy())
"""
    subprocess.run([sys.executable, "-c", script, copy], check=False)
    assert copy.read_text() == "old\n"
    [leftover] = set(copy.parent.iterdir()) - {copy}
    with leftover.open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        with closing(open_store(copy)) as store:
            store.claim()
        assert leftover.exists()
    with closing(open_store(copy)) as store:
        store.claim()
    assert not leftover.exists()


ACL = "system.posix_acl_access"


def acl(*entries):
    """Linux's encoding of (tag, permissions, id) entries."""
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


READ_BY_ONE_USER = acl((1, 6, -1), (2, 4, 12345), (4, 0, -1), (16, 4, -1), (32, 0, -1))


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        pytest.skip(f"this file system cannot hold {name}: {error}")


def test_the_acl_and_extended_attributes_are_kept(copy):
    set_attribute(copy, ACL, READ_BY_ONE_USER)
    set_attribute(copy, "user.origin", b"here")
    write(open_store(copy), NEW)
    assert (os.getxattr(copy, ACL), os.getxattr(copy, "user.origin")) == (READ_BY_ONE_USER, b"here")


def test_a_copy_without_an_acl_does_not_gain_its_directorys_default(copy):
    set_attribute(copy.parent, "system.posix_acl_default", READ_BY_ONE_USER)
    write(open_store(copy), NEW)
    assert ACL not in os.listxattr(copy)


def test_an_acl_that_cannot_be_kept_keeps_the_old_copy(copy, monkeypatch):
    set_attribute(copy, ACL, READ_BY_ONE_USER)
    monkeypatch.setattr(os, "setxattr", lambda *_: os.close(-1))
    with pytest.raises(InputError, match="ACL cannot be kept"):
        write(open_store(copy), NEW)
    assert copy.read_text() == "old\n"


@pytest.mark.skipif(os.getuid() != 0, reason="only root can give a file to any group")
def test_a_group_that_cannot_be_kept_leaves_its_access_to_no_other(copy, monkeypatch, caplog):
    os.chown(copy, -1, 12345)
    copy.chmod(0o664)
    monkeypatch.setattr(os, "fchown", lambda *_: os.close(-1))
    write(open_store(copy), NEW)
    assert copy.stat().st_mode & 0o777 == 0o644
    assert "group cannot be kept" in caplog.text


def test_hard_links_are_warned_of(copy, caplog):
    copy.with_name("twin").hardlink_to(copy)
    write(open_store(copy), NEW)
    assert "hard links" in caplog.text
