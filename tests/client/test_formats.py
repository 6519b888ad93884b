"""Tables, JSON and playlists, from a server's file to a client's."""

import asyncio
import json
from contextlib import aclosing

import pytest

from ranksync import RefusedError, follow, pull, serve
from ranksync.protocol import names
from ranksync.store.location import open_store
from tests.support import ANY_PORT, command, events, made_up, next_report, put, until

pytestmark = pytest.mark.usefixtures("remembered_codes")

SITES = [item.decode() for item in made_up(200)]


def table(sites, separator=","):
    rows = [
        ("rank", "site", "score"),
        *((str(i // 2 * 2 + 1), site, site[:2] + ".50") for i, site in enumerate(sites)),
    ]
    return "".join(separator.join(row) + "\n" for row in rows)


def objects(sites):
    return [{"rank": rank, "site": site, "code": "007"} for rank, site in enumerate(sites, 1)]


WRITERS = {
    "txt": lambda sites: "".join(f"{site}\n" for site in sites),
    "csv": table,
    "tsv": lambda sites: table(sites, "\t"),
    "json": lambda sites: json.dumps({"updated": "today", "rows": objects(sites)}, indent=2) + "\n",
    "jsonl": lambda sites: "".join(json.dumps(row) + "\n" for row in objects(sites)),
    "m3u": lambda sites: "#EXTM3U\n" + "".join(f"#EXTINF:-1,{site[:4]}\n{site}\n" for site in sites),
}


def write(folder, name, sites):
    return put(folder / name, WRITERS[name.rpartition(".")[2]](sites).encode())


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.usefixtures("short_lanes")
async def test_copy_of_the_same_format_is_the_same_text(tmp_path, extension):
    source, copy = write(tmp_path, f"top.{extension}", SITES), tmp_path / f"copy.{extension}"
    text, stale = source.read_bytes(), WRITERS[extension](SITES[3:] + SITES[:2]).encode()
    async with serve({"top": source}, ANY_PORT) as server:
        for before in (None, stale, text[:-40], b"\xff\x00 not a ranking"):
            if before is not None:
                put(copy, before)
            report = await pull(server.address, copy)
            assert (copy.read_bytes(), report.loss) == (text, None)
        assert (await pull(server.address, copy)).protocol == names.UNCHANGED


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.usefixtures("skipping_clock")
async def test_every_format_follows_a_table_by_deltas(tmp_path, extension):
    source, copy = write(tmp_path, "top.csv", SITES), tmp_path / f"copy.{extension}"
    async with serve({"top": source}, ANY_PORT) as server, aclosing(follow(server.address, copy)) as reports:
        await next_report(reports)
        write(tmp_path, "top.csv", ["new.example", *SITES])
        report = await next_report(reports)
        assert report.protocol == names.DELTA
        assert not (await pull(server.address, copy)).written
    assert "new.example" in copy.read_text()
    assert len(open_store(copy).read()) == len(SITES) + 1


async def test_conversion_says_what_is_lost(tmp_path):
    async with serve({"top": write(tmp_path, "top.csv", SITES)}, ANY_PORT) as server:
        done = await asyncio.to_thread(command, "pull", server.address, tmp_path / "copy.txt")
        assert (await pull(server.address)).items == [site.encode() for site in SITES]
    assert done.returncode == 0
    assert done.stderr.startswith("ranksync: a file of lines cannot hold the ranks")
    assert (tmp_path / "copy.txt").read_text().split() == SITES


async def test_items_that_the_format_cannot_hold_are_refused(tmp_path):
    async with serve({"top": ["two\nlines"]}, ANY_PORT) as server:
        with pytest.raises(RefusedError, match="line break"):
            await pull(server.address, tmp_path / "copy.txt")
        await pull(server.address, tmp_path / "copy", format="json")
    assert json.loads((tmp_path / "copy").read_text()) == ["two\nlines"]


@pytest.mark.usefixtures("skipping_clock")
async def test_order_only_leaves_out_the_values_and_their_changes(tmp_path, caplog):
    source, whole, bare = write(tmp_path, "top.csv", SITES), tmp_path / "whole.csv", tmp_path / "bare.csv"
    async with (
        serve({"top": source}, ANY_PORT) as server,
        aclosing(follow(server.address, whole)) as everything,
        aclosing(follow(server.address, bare, order_only=True)) as order,
    ):
        await next_report(everything)
        await next_report(order)
        assert ".50" not in bare.read_text()

        put(source, source.read_bytes().replace(b".50", b".75", 1))
        assert (await next_report(everything)).changes.revalued == 1
        assert whole.read_bytes() == source.read_bytes()

        write(tmp_path, "top.csv", SITES[::-1])
        await until(lambda: len(events(caplog, "loaded")) == 3)
        assert (await next_report(order)).items == [site.encode() for site in SITES[::-1]]


async def test_client_splits_its_rows_as_the_server_does(tmp_path, caplog):
    rows = [b"site,alias", *map(b",".join, zip(made_up(2000), made_up(2000, seed=1), strict=True))]
    source, copy = put(tmp_path / "top.csv", rows), put(tmp_path / "copy.csv", rows[:5] + rows[6:])
    async with serve({"top": source}, ANY_PORT, column="alias") as server:
        report = await pull(server.address, copy)
        assert not (await pull(server.address, copy)).written
    assert "alias" in events(caplog, "loaded")[0]["layout"]
    assert (report.protocol, report.changes.added, report.changes.removed) == (names.RECONCILE, 1, 0)
    assert copy.read_bytes() == source.read_bytes()


async def test_each_end_has_its_own_encoding(tmp_path):
    source, copy = put(tmp_path / "top.txt", "Señorita\n".encode("cp1252")), tmp_path / "copy.txt"
    async with serve({"top": source}, ANY_PORT, encoding="cp1252") as server:
        await pull(server.address, copy)
    assert copy.read_bytes() == "Señorita\n".encode()


@pytest.mark.parametrize("history", [False, True])
@pytest.mark.usefixtures("skipping_clock")
async def test_new_row_at_the_top_of_a_long_table_costs_at_most_300_bytes(tmp_path, caplog, history):
    def ranked(sites):
        return [b"rank,domain", *(b"%d,%s" % row for row in enumerate(sites, 1))]

    old, new = ranked(made_up(20_000)), ranked([b"newcomer.example", *made_up(20_000)])
    source, copy = put(tmp_path / "top.csv", old if history else new), put(tmp_path / "copy.csv", old)
    async with serve({"top": source}, ANY_PORT) as server:
        put(source, new)
        await until(lambda: len(events(caplog, "loaded")) == 1 + history)
        report = await pull(server.address, copy)
    assert copy.read_bytes() == source.read_bytes()
    assert report.protocol == (names.DELTA if history else names.RECONCILE)
    assert report.total_bytes <= 300


@pytest.mark.usefixtures("skipping_clock")
async def test_a_new_guess_at_the_item_column_does_not_resend_the_table(tmp_path):
    def publish(repeats):
        """The guess prefers the column with fewer repeats, and else the first."""
        left = [SITES[0]] * repeats + SITES[repeats:100]
        rows = (f"{first},{second}\n" for first, second in zip(left, SITES[100:], strict=True))
        (tmp_path / "draft").write_text("".join(rows))
        return (tmp_path / "draft").replace(tmp_path / "source.csv")

    source, copy = publish(5), tmp_path / "copy.csv"
    async with serve({"top": source}, ANY_PORT) as server, asyncio.timeout(30):
        first = await pull(server.address, copy)
        publish(7)
        while not (second := await pull(server.address, copy)).written:
            await asyncio.sleep(0.05)
    assert copy.read_text() == source.read_text()
    assert (first.items[0].decode(), second.items[0].decode()) == (SITES[0], SITES[100])
    assert second.total_bytes < first.total_bytes / 4
