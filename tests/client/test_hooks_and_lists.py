"""--on-change, --top and --diff."""

import asyncio
import json

import pytest

from bench.faults import samples
from ranksync import GuardError, HookError, RefusedError, UsageError, follow, pull, serve
from ranksync.protocol import names
from ranksync.server import snapshot
from tests.client.files import case, serving
from tests.support import ANY_PORT, command, drained, edited, events, holds, made_up, put, until

pytestmark = pytest.mark.usefixtures("remembered_codes")

OLD = made_up(100)
NEW = edited(OLD)
COUNTS = "$RANKSYNC_ITEMS $RANKSYNC_ADDED $RANKSYNC_REMOVED $RANKSYNC_MOVED $RANKSYNC_REVALUED"


async def test_the_hook_runs_after_a_write_and_only_then(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy = put(tmp_path / "a $(touch gotcha) 'b'.txt", OLD)
    hook = f'echo {COUNTS} >> log; cp "$RANKSYNC_COPY" seen'
    async with serve({"top": NEW, "short": NEW[:3]}, ANY_PORT) as server:
        for options in ({"dry_run": True}, {}, {}):
            await pull(f"{server.address}/top", copy, on_change=hook, **options)
        with pytest.raises(GuardError):
            await pull(f"{server.address}/short", copy, on_change=hook)
    assert (tmp_path / "log").read_text() == "100 1 1 3 0\n"
    assert holds(tmp_path / "seen", NEW) and not (tmp_path / "gotcha").exists()


async def test_a_hook_that_fails_has_its_own_status_and_leaves_the_report_clean(tmp_path):
    async with serve({"top": NEW}, ANY_PORT) as server:
        with pytest.raises(HookError, match="ended by signal 9"):
            await pull(server.address, tmp_path / "a.txt", on_change="kill -9 $$")
        runs = [
            await asyncio.to_thread(
                command, "pull", server.address, tmp_path / name, "--json", "--on-change", hook
            )
            for name, hook in (("b.txt", "exit 3"), ("c.txt", "echo said"))
        ]
    assert (runs[0].returncode, "exited with 3" in runs[0].stderr, holds(tmp_path / "b.txt", NEW)) == (
        7,
        True,
        True,
    )
    assert (json.loads(runs[1].stdout)["written"], runs[1].stderr) == (True, "said\n")


async def test_a_followers_runs_do_not_overlap_and_outlive_a_failure(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    copy, log = tmp_path / "copy.txt", put(tmp_path / "log", b"")
    hook = "echo begin >> log; sleep 0.2; echo end >> log; false"
    async with serve({"top": OLD}, ANY_PORT) as server, drained(follow(server.address, copy, on_change=hook)):
        await until(log.read_text)
        await server.update("top", NEW)
        await until(lambda: log.read_text().count("begin") == 2)
        put(copy, OLD)  # a repair is a write too
        await until(lambda: len(events(caplog, "failed")) == 3)
    assert log.read_text().split() == ["begin", "end"] * 3
    assert holds(copy, NEW) and {each["cause"] for each in events(caplog, "failed")} == {"hook"}


@pytest.mark.parametrize("name", [each for each in samples.FILES if each != "top.xml"])
@pytest.mark.parametrize("top", [1, 7])
@pytest.mark.usefixtures("short_lanes")
async def test_top_gives_the_file_that_has_only_those_records(tmp_path, name, top):
    rows = samples.versions(30, 0)[0]
    async with serving(tmp_path / name, samples.written(rows, name)) as address:
        everything = (await pull(address, copy := tmp_path / f"copy-{name}")).items
        whole = copy.read_bytes()
        report = await pull(address, copy, top=top)
        assert not (await pull(address, copy, top=top)).written
        assert (await pull(address, top=99)).items == everything
    assert report.items == everything[:top]
    if name not in ("saved.csv", "keyed.json", "lines.json"):  # those are cleaned or converted too
        assert copy.read_bytes().strip() == samples.written(rows[:top], name).strip()
    assert len(copy.read_bytes()) < len(whole) / 2


@pytest.mark.usefixtures("short_lanes")
async def test_top_costs_those_records_alone_and_keeps_its_guard(tmp_path):
    many = made_up(5000)
    async with serve({"top": many}, ANY_PORT) as server, drained(follow(server.address, top=30)) as reports:
        first = await pull(server.address, copy := tmp_path / "copy.txt", top=30)
        await until(lambda: reports)
        for items in (many[:30] + many[:29:-1], [many[-1], *many[:-1]]):
            await server.update("top", items)
        await until(lambda: len(reports) == 2)
        await server.update("top", many[:10])
        with pytest.raises(GuardError):
            await pull(server.address, copy, top=30)
    assert first.total_bytes < 400
    assert (reports[1].protocol, reports[1].items) == (names.DELTA, [many[-1], *many[:29]])


async def test_a_server_keeps_only_so_many_views(monkeypatch):
    monkeypatch.setattr(snapshot, "_SPARE_ROWS", 10_000)
    async with serve({"top": OLD}, ANY_PORT) as server:
        for top in range(1, 20):
            assert (await pull(server.address, OLD[:top], top=top)).items == OLD[:top]
        assert len(server._service.shelf.sources["top"].snapshot._views) < 8


async def test_top_is_refused_where_it_would_spoil_the_file(tmp_path):
    async with serving(tmp_path / "top.xml", case("utf-16.xml")) as address:
        with pytest.raises(RefusedError, match="XML read as lines"):
            await pull(address, top=2)
        for options in ({"top": 0}, {"top": 1, "exact": True}):
            with pytest.raises(UsageError, match="--top"):
                await pull(address, tmp_path / "copy", **options)


@pytest.mark.parametrize("exact", [[], ["--exact"]])
async def test_diff_lists_names_and_ranks_before_anything_is_written(tmp_path, exact):
    old = b"rank,name,score\n1,ann,9\n2,bo,8\n2,cy,8\n4,di,5\n5,ed,4\n"
    new = b"rank,name,score\n1,di,5\n2,ann,9\n3,bo,7\n4,cy,8\n5,\x1b[2J,3\n"
    copy = put(tmp_path / "copy.csv", old)
    async with serving(tmp_path / "top.csv", new) as address:
        text, report = [
            (
                await asyncio.to_thread(command, "pull", address, copy, "--diff", "--dry-run", *exact, *more)
            ).stdout
            for more in ([], ["--json"])
        ]
    assert text.splitlines()[:4] == ["+ 5 \\x1b[2J", "- 5 ed", "~ 4 -> 1 di", "= 3 bo"]
    assert json.loads(report)["diff"][2] == {"change": "moved", "item": "di", "old_rank": 4, "new_rank": 1}
    assert copy.read_bytes() == old


async def test_a_followers_diff_is_from_the_copy_and_not_from_a_version_that_was_kept_out(caplog):
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, OLD, diff=True)) as reports,
    ):
        await until(lambda: reports)
        await server.update("top", [])
        await until(lambda: events(caplog, "guarded"))
        await server.update("top", [*OLD, b"last"])
        await until(lambda: len(reports) == 2)
    assert [each.diff for each in reports] == [[], [("added", b"last", None, 101)]]
