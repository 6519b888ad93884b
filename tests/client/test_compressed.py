"""Sources and copies that are compressed."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
import zstandard

from ranksync import InputError, LimitError, Limits, pull, serve
from ranksync.server.arguments import named_sources
from ranksync.store.file import compression
from ranksync.store.location import open_store
from tests.client.files import case, serving, zipped
from tests.store.files import write
from tests.support import ANY_PORT, made_up, put

SITES = made_up(80)
TABLE = b"rank,site\n" + b"".join(b"%d,%b\n" % row for row in enumerate(SITES, 1))


def unzip(data):
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        (name,) = archive.namelist()
        return archive.read(name)


TOOLS = {
    "gz": (gzip.compress, gzip.decompress),
    "bz2": (bz2.compress, bz2.decompress),
    "xz": (lzma.compress, lzma.decompress),
    "zst": (zstandard.compress, lambda data: zstandard.decompress(data, 1 << 20)),
    "zip": (lambda data: zipped({"top.csv": data}), unzip),
}
every_tool = pytest.mark.parametrize("suffix", TOOLS)


@every_tool
@pytest.mark.parametrize("exact", [False, True])
async def test_the_content_is_synced_and_a_damaged_copy_is_mended(tmp_path, suffix, exact):
    compress, decompress = TOOLS[suffix]
    stored, copy = compress(TABLE), tmp_path / f"copy.csv.{suffix}"
    async with serving(tmp_path / f"top.csv.{suffix}", stored) as address:
        for before in (None, stored[:-3], stored[:60] + b"junk" + stored[64:], TABLE, b""):
            if before is not None:
                put(copy, before)
            report = await pull(address, copy, exact=exact)
            assert (report.written, report.items, decompress(copy.read_bytes())) == (True, SITES, TABLE)
        assert not (await pull(address, put(copy, stored), exact=exact)).written
        await pull(address, tmp_path / "plain.csv", exact=exact)
    assert (tmp_path / "plain.csv").read_bytes() == TABLE


@every_tool
def test_a_source_that_is_cut_anywhere_is_an_error(tmp_path, suffix):
    stored = TOOLS[suffix][0](TABLE[:40])
    for length in range(len(stored)):
        with pytest.raises(InputError, match="cut short"):
            open_store(put(tmp_path / f"top.csv.{suffix}", stored[:length])).read()


@every_tool
def test_decompression_is_capped(tmp_path, suffix):
    source = put(tmp_path / f"top.{suffix}", TOOLS[suffix][0](b"a\n" * 100_000))
    with pytest.raises(LimitError, match="limit of 10,000 bytes"):
        open_store(source, limits=Limits(ranking_bytes=10_000)).read()


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zst"])
def test_streams_in_a_row_are_one_content_even_if_it_is_measured_first(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(compression, "_KEPT_UNSEEN", 100)
    stored = b"".join(map(TOOLS[suffix][0], (TABLE[:50], TABLE[50:])))
    assert open_store(put(tmp_path / f"top.csv.{suffix}", stored)).read().items == SITES


def test_an_archives_member_gives_the_format_and_keeps_its_name(tmp_path):
    members = {"data/": b"", "data/top-1m.csv": TABLE, "__MACOSX/data/._top-1m.csv": b"\0"}
    store = open_store(path := put(tmp_path / "top.zip", zipped(members)))
    write(store, ranking := store.read())
    assert ranking.items == SITES
    assert zipfile.ZipFile(io.BytesIO(path.read_bytes())).namelist() == ["data/top-1m.csv"]


@pytest.mark.parametrize("method", ["read", "read_copy"])
def test_an_archive_of_several_files_is_neither_source_nor_copy(tmp_path, method):
    store = open_store(put(tmp_path / "top.zip", zipped({"a": b"a", "b": b"b"})))
    with pytest.raises(InputError, match="holds 2 files"):
        getattr(store, method)()


def test_a_source_that_was_decompressed_on_its_way_is_read_as_it_stands(tmp_path, caplog):
    assert open_store(put(tmp_path / "top.csv.gz", TABLE)).read().items == SITES
    assert "not gzip" in caplog.text


async def test_the_name_drops_both_extensions_and_the_longer_one_works_too(tmp_path):
    assert list(named_sources(["top.csv", "top.csv.gz", "a.zip"])) == ["top", "top.csv", "a"]
    sources = named_sources([str(put(tmp_path / "top.csv.gz", case("top.csv.gz")))])
    async with serve(sources, ANY_PORT) as server:
        for name in ("top", "top.csv"):
            assert (await pull(f"{server.address}/{name}")).items == [b"a.example", b"b.example"]
