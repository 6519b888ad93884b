"""--max-age, and the gauge that says when a copy is behind."""

import asyncio
import json
import math
import os
import time
from datetime import timedelta

import pytest

from ranksync import GuardError, RefusedError, UsageError, follow, publish, pull, serve
from ranksync.client.status import as_json, status
from ranksync.durations import seconds_in, spelt
from tests.client.sites import version
from tests.support import (
    ANY_PORT,
    command,
    drained,
    edited,
    events,
    holds,
    made_up,
    next_report,
    put,
    scrape,
    until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "short_lanes")

OLD = made_up(40)
NEW = edited(OLD)
HOUR = 3600


def dated(path, items, age):
    os.utime(put(path, items), (0, time.time() - age))
    return path


def stale_gauge(caplog, *labels):
    return scrape(events(caplog, "metrics")[-1]["address"])[("ranksync_stale", *labels)]


@pytest.mark.parametrize(
    ("given", "seconds", "words"),
    [
        ("90s", 90, "90s"),
        ("30m", 1800, "30m"),
        ("1.5h", 5400, "90m"),
        ("7d", 604_800, "7d"),
        ("60", 60, "1m"),
        (0.25, 0.25, "0.25s"),
        (timedelta(hours=12), 43_200, "12h"),
    ],
)
def test_durations(given, seconds, words):
    assert (seconds_in(given, "--max-age"), spelt(seconds)) == (seconds, words)


@pytest.mark.parametrize(
    "given", ["", "0s", "-1h", "1w", "1h30m", "h", "nan", "9" * 400, 0, math.nan, math.inf]
)
def test_what_is_no_duration_is_refused(given):
    with pytest.raises(UsageError, match="--max-age takes a time above 0"):
        seconds_in(given, "--max-age")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("judge", ["server", "client"])
async def test_an_old_source_is_stale_until_its_content_changes(tmp_path, caplog, judge, exact):
    source, copy = dated(tmp_path / "top.txt", OLD, 3 * HOUR), tmp_path / "copy.txt"
    asked = {"exact": exact, "max_age": "2h" if judge == "client" else None}
    async with serve({"top": source}, ANY_PORT, max_age="2h" if judge == "server" else None) as server:
        with pytest.raises(GuardError, match="not changed for over 2h, since 20"):
            await pull(server.address, copy, fail_if_stale=True, **asked)
        assert not copy.exists()
        assert "not changed" in (await pull(server.address, copy, **asked)).stale and holds(copy, OLD)
        put(source, OLD)  # as when a stalled upstream is downloaded again
        await server.reload()
        assert (await pull(server.address, copy, **asked)).stale
        dated(source, NEW, 3 * HOUR)  # a tool may keep the upstream's mtime
        await until(lambda: len(events(caplog, "loaded")) == 2)
        assert (await pull(server.address, copy, fail_if_stale=True, **asked)).stale is None


async def test_a_server_shows_it_in_its_log_its_metrics_and_its_status(tmp_path, caplog):
    sources = {"old": dated(tmp_path / "old", OLD, 2 * HOUR), "future": dated(tmp_path / "new", OLD, -HOUR)}
    async with serve(sources, ANY_PORT, max_age="1h", metrics=ANY_PORT) as server:
        old, future = map(as_json, await status(server.address))
        assert [stale_gauge(caplog, name) for name in sources] == [1, 0]
    assert old["readable"] and "not changed for over 1h" in old["stale"] and future["stale"] is None
    assert [each["ranking"] for each in events(caplog, "stale")] == ["old"]


async def test_the_commands_take_it(tmp_path, daemon):
    server = daemon(
        "serve", dated(tmp_path / "top.txt", OLD, 2 * HOUR), "--listen", ANY_PORT, "--max-age", "1d"
    )
    young, old, strict, wrong = [
        await asyncio.to_thread(command, "pull", server.address, tmp_path / "copy.txt", "--json", *more)
        for more in (["--max-age=3h"], ["--max-age=1h"], ["--max-age=1h", "--fail-if-stale"], ["--max-age=x"])
    ]
    assert [each.returncode for each in (young, old, strict, wrong)] == [0, 0, 6, 2]
    assert json.loads(young.stdout)["stale"] is None and json.loads(old.stdout)["stale"] in old.stderr


@pytest.mark.parametrize("judge", ["server", "client"])
async def test_an_idle_follower_sees_the_source_age_and_change_outside_its_top(caplog, judge):
    def heard(event):
        return len([each for each in events(caplog, event) if "server" in each])

    async with serve({"top": OLD}, ANY_PORT, max_age=0.3 if judge == "server" else None) as server:
        asked = {"max_age": 0.3 if judge == "client" else None, "top": 5, "metrics": ANY_PORT}
        async with drained(follow(server.address, **asked)) as reports:
            await until(lambda: heard("stale"))
            assert stale_gauge(caplog) == 1
            await server.update("top", [*OLD, b"last"])
            await until(lambda: heard("fresh") == 1 and heard("stale") == 2)
    assert len(reports) == 1


async def test_a_copy_ages_while_its_server_is_gone(caplog):
    async with serve({"top": OLD}, ANY_PORT) as server:
        reports = follow(server.address, max_age=1.5, fail_if_stale=True)
        await next_report(reports)
    with pytest.raises(GuardError, match=r"not changed for over 1\.5s"):
        await next_report(reports)


async def test_a_copy_that_the_guard_holds_back_is_behind(tmp_path, caplog):
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, tmp_path / "copy.txt", metrics=ANY_PORT)) as reports,
    ):
        await until(lambda: reports)
        assert stale_gauge(caplog) == 0
        await server.update("top", OLD[:3])
        await until(lambda: events(caplog, "guarded"))
        assert stale_gauge(caplog) == 1
        await server.update("top", OLD)
        await until(lambda: len(reports) == 2)
        assert stale_gauge(caplog) == 0


@pytest.mark.usefixtures("quick_retries")
async def test_a_copy_that_cannot_be_written_is_behind(tmp_path, caplog):
    copy = tmp_path / "copy.txt"
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, copy, metrics=ANY_PORT)) as reports,
    ):
        await until(lambda: reports)
        copy.unlink()
        copy.mkdir()
        await server.update("top", NEW)
        await until(lambda: [each for each in events(caplog, "failed") if "retry_in" in each][2:])
        assert stale_gauge(caplog) == 1
        copy.rmdir()
        await until(lambda: holds(copy, NEW) and stale_gauge(caplog) == 0)


async def test_a_published_source_ages_until_its_content_changes(site, tmp_path):
    source = dated(tmp_path / "top.csv", version(0), 3 * HOUR)
    await publish(source, site.folder)
    assert (await pull(site.url, site.copy, max_age="4h")).stale is None
    await site.publish(0)
    assert "not changed for over 2h" in (await pull(site.url, site.copy, max_age="2h")).stale
    with pytest.raises(GuardError, match="--fail-if-stale"):
        await pull(site.url, site.copy, max_age="2h", fail_if_stale=True)
    await site.publish(1)
    assert (await pull(site.url, site.copy, max_age="2h", fail_if_stale=True)).written


async def test_an_undated_index_cannot_tell_its_age(site):
    await site.publish(0)
    index = json.loads((path := site.folder / "index.json").read_bytes())
    released = {key: index[key] for key in ("ranksync", "sha256", "size", "records", "deltas")}
    put(path, json.dumps(released).encode())
    with pytest.raises(RefusedError, match="too old for --max-age"):
        await pull(site.url, site.copy, max_age="1h")
    assert not site.copy.exists()


@pytest.mark.usefixtures("quick_retries")
async def test_a_copy_is_behind_while_the_index_names_a_version_that_is_not_served(site, caplog):
    await site.publish(0)
    edge = site.edge("edge")
    async with drained(follow(edge.url, site.copy, interval=0.02, metrics=ANY_PORT)) as reports:
        await until(lambda: reports)
        assert stale_gauge(caplog) == 0
        await site.publish(1)
        put(edge.folder / "index.json", (site.folder / "index.json").read_bytes())
        await until(lambda: events(caplog, "failed"))
        assert stale_gauge(caplog) == 1
        for path in site.folder.iterdir():
            put(edge.folder / path.name, path.read_bytes())
        await until(lambda: len(reports) == 2)
        assert stale_gauge(caplog) == 0
