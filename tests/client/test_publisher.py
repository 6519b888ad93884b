"""What `publish` refuses, how it watches, and what it tells the readers about time and staleness."""

import asyncio
import json
import os
import time
from contextlib import aclosing, asynccontextmanager, suppress

import pytest

from ranksync import GuardError, InputError, UsageError, follow, publish, pull
from ranksync.server import publish as publishing
from tests.client.sites import version
from tests.support import command, drained, events, lines, made_up, put, until, wait_until

pytestmark = pytest.mark.usefixtures("remembered_codes")

PAGE = b"<!DOCTYPE html>\n<html>\n" + b"<p>502 Bad Gateway</p>\n" * 120
RUBBISH = {"empty": b"", "a page": PAGE, "cut": version(1)[:900], "no rows": b"rank;site;score\r\n"}


def index_of(site):
    with suppress(FileNotFoundError):
        return json.loads((site.folder / "index.json").read_bytes())
    return {}


def files_of(site):
    return {path.name: path.read_bytes() for path in site.folder.iterdir()}


@asynccontextmanager
async def watching(site, source, **options):
    task = asyncio.create_task(publish(source, site.folder, watch=True, **options))
    try:
        await until(lambda: index_of(site) or task.done())
        yield
        assert not task.done()
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


@pytest.mark.parametrize("loss", [None, "missing", "damaged", "undated"])
async def test_the_time_of_publication_rises_whatever_the_clock_does(site, monkeypatch, loss):
    now, times, path = time.time(), [], site.folder / "index.json"
    for number, clock in enumerate([now, now - 86_400, now - 86_400, 5, now + 100]):
        if number == 1 and loss:
            undated = json.dumps({key: value for key, value in index_of(site).items() if key != "published"})
            path.unlink() if loss == "missing" else put(path, undated.encode()[loss == "damaged" :])
        monkeypatch.setattr(time, "time", lambda clock=clock: clock)
        await site.publish(number % 2)
        times.append(index_of(site)["published"])
    assert times == sorted(set(times)) and times[-1] == int(1000 * (now + 100))


async def test_only_new_content_counts_as_a_change(site, tmp_path, monkeypatch):
    now, source = int(time.time()), tmp_path / "top.csv"
    monkeypatch.setattr(time, "time", lambda: now)
    for number, mtime, options, changed in [
        (0, now - 900, {}, now - 900),
        (0, now - 800, {}, now - 900),
        (0, now - 700, {"column": "site"}, now - 900),
        (1, now - 600, {}, now - 600),
        (0, now - 900, {}, now),  # restored with its old mtime
        (1, now + 900, {}, now),
    ]:
        os.utime(put(source, version(number)), (mtime, mtime))
        await publish(source, site.folder, **options)
        assert index_of(site)["changed"] == changed


@pytest.mark.parametrize("kind", RUBBISH)
async def test_the_guard_leaves_the_folder_as_it_is(site, kind):
    await site.publish(0, guard=True)
    before = files_of(site)
    with pytest.raises(GuardError, match="the folder is kept; one publish without --guard"):
        await site.publish(RUBBISH[kind], guard=True)
    assert files_of(site) == before
    assert await site.publish(1, guard=True) and await site.publish(RUBBISH[kind])
    assert not await site.publish(RUBBISH[kind], guard=True)
    assert await site.publish(0, guard=True)


async def test_the_guard_on_a_first_version_and_on_a_list(site, tmp_path):
    for content in (b"", PAGE):
        with pytest.raises(GuardError):
            await site.publish(content, guard=True)
    assert not files_of(site)
    assert await publish(put(tmp_path / "top.html", PAGE), tmp_path / "page", guard=True)
    assert await publish(made_up(40), site.folder, guard=True)
    with pytest.raises(GuardError, match="19 items and the folder 40"):
        await publish(made_up(19), site.folder, guard=True)


@pytest.mark.parametrize("fault", ["missing", "a page"])
async def test_a_watched_source_that_goes_bad_is_stale_for_its_readers(site, tmp_path, caplog, fault):
    source = put(tmp_path / "top.csv", version(0))
    async with (
        watching(site, source, guard=True),
        aclosing(follow(site.url, tmp_path / "followed.csv", interval=0.02)) as reports,
        drained(reports) as seen,
    ):
        await until(lambda: seen)
        changed = index_of(site)["changed"]
        source.unlink() if fault == "missing" else put(source, PAGE)
        await until(lambda: events(caplog, "stale"))
        report = await pull(site.url, site.copy)
        assert (site.copy.read_bytes(), index_of(site)["changed"]) == (version(0), changed)
        assert "the ranking is stale: since 20" in report.stale and str(tmp_path) not in report.stale
        with pytest.raises(GuardError, match="--fail-if-stale"):
            await pull(site.url, site.copy, fail_if_stale=True)
        put(source, version(0))
        await until(lambda: events(caplog, "fresh"))
        assert (await pull(site.url, site.copy, fail_if_stale=True)).stale is None
        assert index_of(site)["changed"] == changed
        put(source, version(1))
        await until(lambda: len(seen) == 2)
    assert (tmp_path / "followed.csv").read_bytes() == version(1)


async def test_a_watcher_outlives_a_folder_that_it_cannot_write(site, tmp_path, caplog, monkeypatch):
    monkeypatch.setattr(publishing, "_RETRY", 0.02)
    async with watching(site, source := put(tmp_path / "top.csv", version(0))):
        await until(lambda: events(caplog, "published"))
        site.folder.rename(tmp_path / "away")
        put(site.folder, b"in the way")
        put(source, version(1))
        await until(lambda: events(caplog, "failed"))
        site.folder.unlink()
        await until(lambda: len(events(caplog, "published")) == 2)
    await pull(site.url, site.copy)
    assert site.copy.read_bytes() == version(1)


async def test_a_watcher_rests_for_its_interval(site, tmp_path, caplog, skipping_clock):
    async with watching(site, source := put(tmp_path / "top.txt", [b"a"]), interval=20):
        for item in (b"b", b"c", b"d"):
            put(source, [item])
            await asyncio.sleep(1)
        await until(lambda: len(events(caplog, "published")) == 2)
    assert (await pull(site.url)).items == [b"d"]


async def test_what_a_watcher_refuses_at_the_start(site, tmp_path):
    source = put(tmp_path / "top.txt", [b"a"])
    for arguments, options, error in [
        ((tmp_path / "none.txt", site.folder), {"watch": True}, InputError),
        ((source, source), {"watch": True}, InputError),
        ((["a"], site.folder), {"watch": True}, UsageError),
        ((source, site.folder), {"interval": 1}, UsageError),
        ((source, site.folder), {"watch": True, "interval": 0}, UsageError),
    ]:
        with pytest.raises(error):
            await publish(*arguments, **options)


def test_the_command(site, tmp_path, daemon):
    source = put(tmp_path / "top.txt", made_up(30))
    watcher = daemon("publish", source, site.folder, "--watch", "--guard")
    watcher.wait_for("published")
    put(source, made_up(31))
    wait_until(lambda: index_of(site)["size"] == len(lines(made_up(31))))
    assert watcher.terminate() == 0
    done = command("publish", put(source, b""), site.folder, "--guard")
    assert (done.returncode, done.stderr.count("\n")) == (6, 1)
