"""A directory as the source of serve and publish."""

import asyncio
import gc
import gzip
import json
import os

import pytest

from ranksync import InputError, RefusedError, follow, publish, pull, serve
from ranksync.client.status import status
from ranksync.server.feeds import directory
from ranksync.server.source import Source
from tests.support import ANY_PORT, drained, events, pull_until, put, scrape, until

pytestmark = pytest.mark.usefixtures("remembered_codes", "quick_retries")

LEFT_OUT = [
    *(".hidden.txt", ".ranksync-0badcafe.lock", "draft", "a.txt.draft", "a.tmp", "a.txt.part", "a.txt.new"),
    *("a.txt~", "#a.txt#", "~$a.xlsx", "a.txt.tmp.123", "shop.db-wal", "shop.sqlite-journal", "bell\a.txt"),
]


@pytest.fixture
def boards(tmp_path, monkeypatch):
    monkeypatch.setattr(directory, "_LOOK", 0.02)
    monkeypatch.setattr(directory, "_ABSENCE", 0.1)
    (folder := tmp_path / "boards").mkdir()
    put(folder / "a.txt", [b"ann"])
    put(folder / "b.csv.gz", gzip.compress(b"rank,player\n1,bob\n"))
    return folder


async def names(server):
    return [each.name for each in await status(server.address)]


async def test_each_visible_file_is_a_ranking(boards):
    for name in [*LEFT_OUT, "draft-picks.txt", "news.txt"]:
        put(boards / name, [b"x"])
    (boards / "inner").mkdir()
    os.mkfifo(boards / "pipe")
    (boards / "link.txt").symlink_to("a.txt")
    async with serve(boards, ANY_PORT, column="player") as server:
        assert sorted(await names(server)) == ["a", "b", "draft-picks", "link", "news"]
        for name in ("b", "b.csv.gz"):
            assert (await pull(f"{server.address}/{name}")).items == [b"bob"]


async def test_files_come_and_go_and_a_follower_waits(boards, caplog):
    async with (
        serve({"all": boards}, ANY_PORT, metrics="0", state=boards.parent / "state") as server,
        drained(follow(f"{server.address}/a")) as reports,
    ):
        await until(lambda: reports)
        put(boards / "c.txt", [b"cy"])
        (boards / "a.txt").unlink()
        await until(
            lambda: len([each for each in events(caplog, "failed") if "just now" in each["reason"]]) > 4
        )
        assert (await pull_until(bool, f"{server.address}/c")).items == [b"cy"]
        assert sorted(await names(server)) == ["b", "c"]
        assert ("ranksync_items", "a") not in scrape(events(caplog, "metrics")[0]["address"])
        put(boards / "a.txt", [b"amy"])
        await until(lambda: reports[-1].items == [b"amy"])


async def test_a_file_that_has_gone_is_not_kept_in_memory(boards, caplog):
    def sources():
        gc.collect()
        return [each.name for each in gc.get_objects() if isinstance(each, Source) and each.name == "passing"]

    put(boards / "passing.txt", [b"x"])
    async with serve(boards, ANY_PORT, metrics="0", max_age="1h") as server:
        await pull(server.address, boards.parent / "mirror", all=True)
        assert sources()
        (boards / "passing.txt").unlink()
        await until(lambda: events(caplog, "removed"))
        await until(lambda: not sources())


async def test_one_bad_file_does_not_stop_the_rest(boards):
    put(boards / "bad.json", b'{"cut": [')
    async with serve(boards, ANY_PORT) as server:
        assert (await pull(f"{server.address}/a")).items == [b"ann"]
        with pytest.raises(RefusedError, match="'bad' cannot be read") as caught:
            await pull(f"{server.address}/bad")
        assert not caught.value.permanent and str(boards) not in str(caught.value)
        assert [each.name for each in await status(server.address) if not each.readable] == ["bad"]
        put(boards / "bad.json", b'["mended"]')
        assert (await pull_until(bool, f"{server.address}/bad")).items == [b"mended"]


async def test_files_of_one_stem_go_by_their_whole_names(boards, caplog):
    put(boards / "a.json", b'["amy"]')
    async with serve({"all": boards, "b": ["given"], "c.txt": ["given"]}, ANY_PORT) as server:
        assert sorted(await names(server)) == ["a.json", "a.txt", "b", "b.csv.gz", "c.txt"]
        put(boards / "c.txt", [b"late"])
        await until(lambda: events(caplog, "name-taken") or len(events(caplog, "loaded")) > 5)
        assert (await pull(f"{server.address}/c.txt")).items == [b"given"]


async def test_a_directory_that_vanishes_leaves_its_rankings_stale(boards):
    async with serve(boards, ANY_PORT) as server:
        boards.rename(aside := boards.with_name("aside"))
        await pull_until(lambda report: report.stale, f"{server.address}/a")
        assert sorted(await names(server)) == ["a", "b"]
        aside.rename(boards)
        await pull_until(lambda report: not report.stale, f"{server.address}/a")


async def test_an_empty_directory_waits_for_files(tmp_path):
    async with serve(tmp_path, ANY_PORT) as server:
        assert await names(server) == []
        put(tmp_path / "a.txt", [b"ann"])
        assert (await pull_until(bool, server.address)).items == [b"ann"]


async def test_a_second_server_on_one_state_is_refused(boards, tmp_path):
    async with serve(boards, ANY_PORT, state=tmp_path / "state"):
        with pytest.raises(InputError, match="another server"):
            async with serve(boards, ANY_PORT, state=tmp_path / "state"):
                pass


async def test_publish_gives_each_file_a_folder(boards, tmp_path):
    put(boards / "_bad.json", b'{"cut": [')
    with pytest.raises(InputError, match="1 of 3 rankings failed; _bad"):
        await publish(boards, site := tmp_path / "site")
    assert sorted(path.parent.name for path in site.glob("*/index.json")) == ["a", "b"]
    (boards / "_bad.json").unlink()
    assert not await publish(boards, site)


async def test_publish_watches_files_come_and_go(boards, tmp_path):
    def index(name):
        path = tmp_path / "site" / name / "index.json"
        return json.loads(path.read_text()) if path.exists() else {}

    put(boards / "c.json", b"[")
    publishing = asyncio.create_task(publish(boards, tmp_path / "site", watch=True))
    await until(lambda: index("a") and index("b"))
    put(boards / "c.json", b"[1]")
    put(boards / "d.txt", [b"di"])
    (boards / "a.txt").unlink()
    await until(lambda: index("c") and index("d") and "removed" in str(index("a").get("stale")))
    assert publishing.cancel()
    await asyncio.wait([publishing])
