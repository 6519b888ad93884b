"""Text replaces a damaged copy, but never a file that is no text."""

import array
import gzip
import marshal
import pickle
import random
import sys
from contextlib import aclosing
from pathlib import Path

import pytest

from ranksync import InputError, Limits, follow, pull
from tests.client.files import case, serving
from tests.support import drained, events, holds, lines, made_up, next_report, put, until

SITES = made_up(200)
TEXT, NOISE = lines(SITES), random.Random(0).randbytes(3000)
BINARIES = {
    "shop.db": case("shop.db"),
    "shop.csv": case("shop.db"),
    "shop.txt.gz": gzip.compress(case("shop.db"), mtime=0),
    "shop.xz": case("shop.db"),
    "packed.txt": gzip.compress(TEXT, mtime=0),
    "picture.json": b"\x89PNG\r\n\x1a\n" + NOISE,
    "program": Path(sys.executable).read_bytes()[:5000],
    "noise.m3u": NOISE,
    "numbers.jsonl": array.array("q", range(300)).tobytes(),
    "sites.pickle": pickle.dumps(SITES, 4),
    "sites.marshal": marshal.dumps(SITES),
    "titled.dat": b"A format that opens with a line of text\n" + NOISE,
}


@pytest.mark.parametrize("name", BINARIES)
async def test_a_binary_copy_is_left_untouched(tmp_path, name):
    copy = put(tmp_path / name, BINARIES[name])
    async with serving(tmp_path / "top.txt", SITES) as address:
        for limits in (Limits(), Limits(ranking_bytes=600)) if name.endswith(".db") else (Limits(),):
            with pytest.raises(InputError, match=r"is a binary file.*--exact"):
                await pull(address, copy, allow_shrink=True, limits=limits)
        assert copy.read_bytes() == BINARIES[name]
        assert (await pull(address, copy, exact=True)).written


@pytest.mark.parametrize(
    "damaged",
    [
        bytes(len(TEXT)),
        bytes(1024) + TEXT[1024:],
        TEXT[:100] + bytes(4096),
        TEXT[:600] + NOISE[:512] + TEXT[1112:],
        b"\0\xff" + TEXT[2:],
        TEXT.decode().encode("utf-16"),
    ],
    ids=["zeros", "lost start", "lost end", "garbled sector", "two bytes", "utf-16"],
)
async def test_damaged_text_is_mended(tmp_path, damaged):
    async with serving(tmp_path / "top.txt", SITES[1:]) as address:
        await pull(address, copy := put(tmp_path / "copy.db", damaged))
    assert holds(copy, SITES[1:])


async def test_a_follower_undoes_junk_but_spares_a_database(tmp_path, monkeypatch, caplog, quick_retries):
    monkeypatch.setattr("ranksync.store.file.watch.COPY_POLL", 0.01)
    source, copy = tmp_path / "top.txt", tmp_path / "copy"
    async with serving(source, SITES) as address, aclosing(follow(address, copy)) as reports:
        await next_report(reports)
        put(copy, NOISE)
        await until(lambda: holds(copy, SITES))
        put(copy, case("shop.db"))
        put(source, SITES[1:])
        async with drained(reports):
            await until(
                lambda: any("SQLite" in e["reason"] and "server" in e for e in events(caplog, "failed"))
            )
    assert copy.read_bytes() == case("shop.db")
