"""Each compressed format against its own tool: the same content, or a refusal."""

import os
import shutil
import subprocess
from functools import cache

import pytest

from ranksync import InputError, Limits
from ranksync.store.file.disk_file import DiskFile
from ranksync.store.formats.layout import is_damaged
from ranksync.store.location import open_store
from tests.client.files import case, zipped
from tests.support import lines, made_up

FIRST, SECOND = lines(made_up(3)), lines(made_up(2, seed=1))
TOOLS = {"gz": "gzip", "bz2": "bzip2", "xz": "xz", "zst": "zstd"}
SKIPPABLE = b"\x50\x2a\x4d\x18\x03\0\0\0abc"  # a frame of Zstandard that holds no content
FILLERS = [b"", *map(bytes, (1, 3, 4, 6, 512)), b"\n", b"junk", b"\0\0\0\0junk", SKIPPABLE]
every_tool = pytest.mark.parametrize("suffix", TOOLS)


def run(tool, *arguments, data=b""):
    if not shutil.which(tool) and not os.environ.get("CI"):
        pytest.skip(f"{tool} is not installed")
    return subprocess.run([tool, *arguments], input=data, capture_output=True)


@cache
def packed(suffix, content):
    return run(TOOLS[suffix], "-c", data=content).stdout


def theirs(suffix, stored):
    done = run(TOOLS[suffix], "-dc", data=stored)
    return None if done.returncode else done.stdout


def ours(directory, suffix, stored):
    (path := directory / f"top.{suffix}").write_bytes(stored)
    try:
        return open_store(path).read().items.buffer
    except InputError:
        return None


def flips(stored):
    """One bit of each byte."""
    for at, byte in enumerate(stored):
        yield stored[:at] + bytes([byte ^ 1 << at % 8]) + stored[at + 1 :]


@every_tool
@pytest.mark.parametrize("filler", FILLERS, ids=lambda filler: repr(filler[:8]))
def test_streams_with_padding_or_junk_around_them(tmp_path, suffix, filler):
    first, second, empty = (packed(suffix, each) for each in (FIRST, SECOND, b""))
    for stored in (first + filler, first + empty + second + filler, filler + first):
        assert ours(tmp_path, suffix, stored) == theirs(suffix, stored)
    expected = theirs(suffix, stored := first + filler + second)
    assert ours(tmp_path, suffix, stored) == (None if expected == FIRST else expected)


@every_tool
def test_two_streams_cut_anywhere(tmp_path, suffix):
    stored = packed(suffix, FIRST) + packed(suffix, SECOND)
    for length in range(len(stored) + 1):
        assert ours(tmp_path, suffix, stored[:length]) == theirs(suffix, stored[:length]), length


@every_tool
def test_two_streams_with_a_flipped_bit(tmp_path, suffix):
    """bzip2 takes a stream with a damaged signature for trailing junk. That would lose rows."""
    for at, stored in enumerate(flips(packed(suffix, FIRST) + packed(suffix, SECOND))):
        expected = theirs(suffix, stored)
        assert ours(tmp_path, suffix, stored) == (None if expected == FIRST else expected), at


def test_junk_after_bzip2_is_named(tmp_path, caplog):
    assert ours(tmp_path, "bz2", packed("bz2", FIRST) + b"junk") == FIRST
    assert "4 bytes after" in caplog.text


def test_cases(tmp_path):
    assert ours(tmp_path, "xz", case("padded.csv.xz")).count(b"\n") == 1 + 5
    assert ours(tmp_path, "xz", case("damaged.csv.xz")) is None


def test_a_zip_archive_gives_its_whole_file_or_nothing(tmp_path):
    """unzip also refuses damage to the fields that an archive repeats, where the file is still sound."""
    one, two = zipped({"a": FIRST}), zipped({"a": FIRST, "b": SECOND})
    for stored in (one, one + bytes(4), one + b"junk", *flips(one), *(one[:at] for at in range(len(one)))):
        found = ours(tmp_path, "zip", stored)
        assert found == FIRST or (found is None and not _unzips_alike(tmp_path / "top.zip", stored, one))
    for stored in (one + zipped({"b": SECOND}), *flips(two)):
        assert ours(tmp_path, "zip", stored) is None


def _unzips_alike(path, stored, sound):
    """Whether unzip gives the file, from an archive whose headers are intact."""
    return stored.startswith(sound) and run("unzip", "-p", path).stdout == FIRST


@every_tool
def test_a_copy_with_a_flipped_bit_is_in_sync_only_if_the_tool_reads_it(tmp_path, suffix):
    for stored in flips(packed(suffix, FIRST)):
        (path := tmp_path / f"copy.{suffix}").write_bytes(stored)
        found = open_store(path).read_copy().ranking
        assert is_damaged(found) or found.items.buffer == theirs(suffix, stored) == FIRST


@every_tool
@pytest.mark.parametrize("content", [b"", FIRST * 5000], ids=["empty", "long"])
def test_the_tool_reads_a_copy(tmp_path, suffix, content):
    DiskFile(path := tmp_path / f"copy.{suffix}", Limits()).write([content])
    assert theirs(suffix, path.read_bytes()) == ours(tmp_path, suffix, path.read_bytes()) == content
