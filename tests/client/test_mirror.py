"""pull --all and follow --all."""

import asyncio
import gzip
import json
import random
from contextlib import aclosing
from pathlib import Path

import pytest

from ranksync import (
    Document,
    GuardError,
    HookError,
    InputError,
    LimitError,
    Limits,
    RanksyncError,
    RefusedError,
    Scores,
    UsageError,
    follow,
    pull,
    serve,
)
from ranksync.client.directory import running
from ranksync.protocol import names
from ranksync.server import shelf
from tests.support import (
    ANY_PORT,
    Relay,
    command,
    drained,
    edited,
    events,
    free_port,
    holds,
    lines,
    made_up,
    next_report,
    pull_until,
    put,
    scrape,
    table,
    until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "quick_retries")

ITEMS = made_up(40)
THREE = {"a": ITEMS, "b": ITEMS[::-1], "c": ITEMS[1:]}


@pytest.fixture
def copy(tmp_path, monkeypatch):
    monkeypatch.setattr(running, "_PATROL", 0.05)
    return tmp_path / "mirror"


def visible(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if not path.name.startswith(".")}


def fates(report):
    return {each["name"]: each["status"] for each in report.rankings}


async def failing(error, *arguments, **options):
    with pytest.raises(error) as caught:
        await pull(*arguments, all=True, **options)
    return caught.value.report


async def test_every_kind_of_source_lands_under_its_files_name(tmp_path, copy):
    (tmp_path / "other").mkdir()
    files = {"saved.csv": b"\xef\xbb\xbfa;b\r\n1;2\r\n", "blob.bin": bytes(range(256)), "empty.txt": b""}
    sources = {f"named-{name}": put(tmp_path / name, content) for name, content in files.items()} | {
        "packed": put(tmp_path / "packed.json.gz", gzip.compress(b"[1]")),
        "saved": put(tmp_path / "other" / "saved.csv", b"x,y\n"),
        "../list": ["ann"],
        "scores": Scores({"bob": 2}),
        "document": Document(b"[2]", "json"),
    }
    async with serve(sources, ANY_PORT) as server, Relay(server.address) as link:
        report = await pull(link.address, copy, all=True)
        await link.settled()
        assert (len(link.forward), len(link.feedback), link.connections) == (
            report.forward_bytes,
            report.feedback_bytes,
            1,
        )
        again = await pull(server.address, copy, all=True)
    found = visible(copy)
    assert gzip.decompress(found.pop("packed.json.gz")) == b"[1]"
    assert found == {
        "named-saved.csv-saved.csv": files.pop("saved.csv"),
        "saved.csv": b"x,y\n",
        "_._list.txt": b"ann\n",
        "scores.csv": b"member,score\nbob,2\n",
        "document.json": b"[2]",
        **files,
    }
    assert (set(fates(report).values()), report.changes.added, report.written) == ({"new"}, 8, True)
    assert (set(fates(again).values()), again.protocol, again.round_trips) == (
        {"unchanged"},
        names.UNCHANGED,
        1,
    )


@pytest.mark.parametrize("has_history", [False, True])
async def test_an_unchanged_ranking_costs_under_a_byte(tmp_path, has_history):
    costs = []
    for count in (5, 305):
        boards = {f"board-{number}": made_up(20, number) for number in range(count)}
        (copy := tmp_path / str(count)).mkdir()
        for name, items in boards.items():
            put(copy / f"{name}.txt", items)
        changed = {name: edited(boards[name]) for name in list(boards)[:5]}
        async with serve(boards if has_history else boards | changed, ANY_PORT) as server:
            if has_history:
                assert (await pull(server.address, copy, all=True)).total_bytes < 60
            for name, items in changed.items():
                await server.update(name, items)
            costs.append(await pull(server.address, copy, all=True))
        assert visible(copy) == {f"{name}.txt": lines(items) for name, items in (boards | changed).items()}
    assert costs[1].total_bytes - costs[0].total_bytes < 150


async def test_long_rankings_share_the_connection_with_short_ones(copy):
    blobs = {f"blob-{number}": random.Random(number).randbytes(300_000) for number in range(3)}
    sources = {name: Document(data) for name, data in blobs.items()} | THREE
    async with serve(sources, ANY_PORT, token="s3cret") as server:
        async with Relay(server.address, lambda forward, at, byte: None if at == 500_000 else byte) as link:
            with pytest.raises(RanksyncError, match="cut"):
                await pull(link.address, copy, all=True, token="s3cret")
        resumed = await pull(server.address, copy, all=True, token="s3cret")
    assert [visible(copy)[f"{name}.txt"] for name in blobs] == list(blobs.values())
    assert resumed.forward_bytes < 470_000


@pytest.mark.usefixtures("skipping_clock")
@pytest.mark.parametrize("is_forward", [True, False])
async def test_a_damaged_link_never_gives_a_wrong_file(tmp_path, is_forward):
    sources, limits = {name: items[:3] for name, items in THREE.items()}, Limits(timeout=2, work_seconds=3)
    right = {f"{name}.txt": lines(items) for name, items in sources.items()}
    async with serve(sources, ANY_PORT, limits=limits) as server:
        whole, failures = await pull(server.address, tmp_path / "whole", all=True, limits=limits), 0
        for at in range(0, whole.forward_bytes if is_forward else whole.feedback_bytes, 3):

            def flip(forward, offset, byte, at=at):
                return byte ^ 1 << at % 8 if (forward, offset) == (is_forward, at) else byte

            async with Relay(server.address, flip) as link:
                try:
                    await pull(link.address, copy := tmp_path / str(at), all=True, limits=limits)
                    assert visible(copy) == right
                except RanksyncError:
                    failures += 1
                    assert visible(copy).items() <= right.items()
    assert failures > 30


@pytest.mark.parametrize(
    "name",
    [
        "../escaped",
        "/tmp/escaped",
        "a/../../escaped",
        "..",
        ".",
        "",
        ".ranksync-all.written",
        "a\0b",
        "a\nb",
        "x" * 256,
    ],
)
async def test_no_name_from_the_server_reaches_outside(tmp_path, copy, monkeypatch, name):
    name = name.replace("/tmp", str(tmp_path))
    monkeypatch.setattr(
        shelf.Shelf, "by_file", lambda self: {name: self.sources["a"], "b.txt": self.sources["b"]}
    )
    async with serve(THREE, ANY_PORT) as server:
        report = await failing(RefusedError, server.address, copy, delete=True)
    assert fates(report) == {name: "failed", "b.txt": "new"}
    assert sorted(path.name for path in tmp_path.rglob("*")) == [".ranksync-all.written", "b.txt", "mirror"]


async def test_one_failure_does_not_stop_the_others(tmp_path, copy):
    (copy / "a.txt").mkdir(parents=True)
    (copy / "b.txt").symlink_to(outside := put(tmp_path / "outside.txt", b"mine\n"))
    put(copy / "guarded.txt", ITEMS)
    sources = THREE | {"guarded": ["x"], "long": made_up(100), "unfit": ["two\nlines"]}
    async with serve(sources, ANY_PORT) as server:
        report = await failing(InputError, server.address, copy, limits=Limits(items=50))
    statuses = {each["name"]: each["exit_status"] for each in report.rankings}
    assert statuses == {"a.txt": 3, "b.txt": 3, "c.txt": 0, "guarded.txt": 6, "long.txt": 5, "unfit.txt": 5}
    assert (
        holds(copy / "c.txt", THREE["c"]) and holds(copy / "guarded.txt", ITEMS) and holds(outside, [b"mine"])
    )


async def test_the_limit_on_items_is_not_one_on_rankings(copy):
    async with serve({str(number): ["x"] for number in range(5)}, ANY_PORT, limits=Limits(items=2)) as server:
        assert len((await pull(server.address, copy, all=True, limits=Limits(items=2))).items) == 5
        await server.update("0", ["x", "y"])
        await failing(LimitError, server.address, copy, limits=Limits(items=1))


async def test_only_what_ranksync_wrote_is_deleted_and_only_when_asked(copy):
    copy.mkdir()
    put(copy / "notes.txt", b"mine")
    put(copy / "c.txt", THREE["c"])  # it is in sync, and so never written
    async with serve(THREE | {"stays": ["x"]}, ANY_PORT) as server:
        await pull(server.address, copy, all=True)
        put(copy / "b.txt", b"edited")
        for name in THREE:
            await server.remove(name)
        before = visible(copy)
        assert fates(await pull(server.address, copy, all=True))["a.txt"] == "gone"
        assert (
            fates(await pull(server.address, copy, all=True, delete=True, dry_run=True))["a.txt"] == "deleted"
        )
        assert visible(copy) == before
        report = await pull(server.address, copy, all=True, delete=True)
    assert (fates(report), report.changes.removed) == ({"a.txt": "deleted", "stays.txt": "unchanged"}, 1)
    assert sorted(visible(copy)) == ["b.txt", "c.txt", "notes.txt", "stays.txt"]


@pytest.mark.parametrize(("count", "left"), [(2, 0), (20, 9)])
async def test_the_guard_keeps_a_mirror_from_being_emptied(copy, count, left):
    async with serve({str(number): ["x"] for number in range(count)}, ANY_PORT) as server:
        await pull(server.address, copy, all=True)
        for number in range(left, count):
            await server.remove(str(number))
        await failing(GuardError, server.address, copy, delete=True)
        assert len(visible(copy)) == count
        await pull(server.address, copy, all=True, delete=True, allow_shrink=True)
        assert len(visible(copy)) == left


async def test_a_file_that_the_server_cannot_read_is_not_deleted(tmp_path, copy):
    (boards := tmp_path / "boards").mkdir()
    put(boards / "a.json", b"[1]")
    async with serve(boards, ANY_PORT) as server:
        await pull(server.address, copy, all=True)
    put(boards / "a.json", b"[1")
    async with serve(boards, ANY_PORT) as server:
        report = await failing(RefusedError, server.address, copy, delete=True, allow_shrink=True)
    assert "cannot be read" in report.rankings[0]["error"] and visible(copy) == {"a.json": b"[1]"}


async def test_staleness_is_told_for_each_ranking(tmp_path, copy):
    source = put(tmp_path / "file.txt", ITEMS)
    async with serve(THREE | {"file": source}, ANY_PORT) as server:
        await pull(server.address, copy, all=True)
        source.unlink()
        report = await pull_until(lambda report: report.stale, server.address, copy, all=True)
        assert report.stale.startswith("file.txt: the ranking is stale")
        failed = await failing(GuardError, server.address, copy, fail_if_stale=True)
        assert [name for name, fate in fates(failed).items() if fate == "failed"] == ["file.txt"]
        aged = await pull(server.address, copy, all=True, max_age=0.001)
        assert all(each["stale"] for each in aged.rankings)


async def test_options_that_convert_apply_to_each_ranking(copy):
    async with (
        serve({"a": Document(table(ITEMS), "csv"), "b": ITEMS}, ANY_PORT) as server,
        drained(follow(server.address, copy, all=True, top=2)),
    ):
        await until(
            lambda: copy.exists() and visible(copy) == {"a.csv": table(ITEMS[:2]), "b.txt": lines(ITEMS[:2])}
        )
        await server.update("b", ITEMS[1:])
        await until(lambda: holds(copy / "b.txt", ITEMS[1:3]))


async def test_a_dry_run_writes_nothing(copy):
    async with serve(THREE, ANY_PORT) as server:
        report = await pull(server.address, copy, all=True, dry_run=True)
    assert (set(fates(report).values()), report.written, copy.exists()) == ({"new"}, False, False)


@pytest.mark.parametrize(
    ("server", "place", "options"),
    [
        ("127.0.0.1:1/top", "mirror", {"all": True}),
        ("http://127.0.0.1:1/top", "mirror", {"all": True}),
        ("127.0.0.1:1", "-", {"all": True}),
        ("127.0.0.1:1", "redis://127.0.0.1:1?key=a", {"all": True}),
        ("127.0.0.1:1", None, {"all": True}),
        ("127.0.0.1:1", "mirror", {"all": True, "format": "csv"}),
        ("127.0.0.1:1", "mirror", {"delete": True}),
    ],
)
async def test_wrong_usage(server, place, options):
    with pytest.raises(UsageError):
        await pull(server, place, **options)


async def test_a_mirror_has_one_writer_and_is_a_directory(tmp_path, copy):
    async with serve(THREE, ANY_PORT) as server, aclosing(follow(server.address, copy, all=True)) as reports:
        await next_report(reports)
        for place, reason in ((copy, "another pull or follow"), (copy / "a.txt", "not a directory")):
            with pytest.raises(InputError, match=reason):
                await pull(server.address, place, all=True)


async def test_a_follower_takes_changes_arrivals_and_departures(copy):
    async with (
        serve(THREE, ANY_PORT) as server,
        Relay(server.address) as link,
        aclosing(follow(link.address, copy, all=True, delete=True)) as reports,
    ):
        assert (await next_report(reports)).items == [b"a.txt", b"b.txt", b"c.txt"]
        await server.update("a", edited(ITEMS))
        assert [(each["name"], each["protocol"]) for each in (await next_report(reports)).rankings] == [
            ("a.txt", "delta")
        ]
        await server.add("d", ["x"])
        assert fates(await next_report(reports)) == {"d.txt": "new"}
        await server.remove("b")
        assert fates(await next_report(reports)) == {"b.txt": "deleted"}
        assert (sorted(visible(copy)), link.connections) == (["a.txt", "c.txt", "d.txt"], 1)


async def test_a_follower_reconnects_repairs_and_shows_what_is_behind(copy, caplog):
    address = f"127.0.0.1:{free_port()}"
    async with drained(follow(address, copy, all=True, metrics=ANY_PORT)):
        async with serve(THREE, address):
            await until(lambda: events(caplog, "mirrored"))
        gauges = lambda: scrape(events(caplog, "metrics")[0]["address"])  # noqa: E731
        async with serve(THREE | {"a": ["shrunk"], "b": ITEMS}, address) as server:
            await until(lambda: holds(copy / "b.txt", ITEMS) and events(caplog, "guarded"))
            assert (gauges()["ranksync_stale",], holds(copy / "a.txt", ITEMS)) == (1, True)
            put(copy / "c.txt", made_up(500))
            (copy / "b.txt").unlink()
            await until(lambda: holds(copy / "c.txt", THREE["c"]) and holds(copy / "b.txt", ITEMS))
            await server.update("a", ITEMS)
            await until(lambda: gauges()["ranksync_stale",] == 0)
    assert (len(events(caplog, "guarded")), len(events(caplog, "repaired"))) == (1, 2)


@pytest.mark.usefixtures("skipping_clock")
async def test_an_idle_follower_keeps_its_connection(copy, caplog):
    limits = Limits(timeout=1, work_seconds=2)
    async with (
        serve(THREE, ANY_PORT, limits=limits) as server,
        drained(follow(server.address, copy, all=True)) as seen,
    ):
        await until(lambda: seen)
        await asyncio.sleep(6)
        assert (len(seen), events(caplog, "failed"), events(caplog, "follower-left")) == (1, [], [])


async def test_the_hook_runs_for_each_file_in_turn_and_is_retried(tmp_path, copy):
    log, lock = tmp_path / "log", tmp_path / "lock"
    hook = f'mkdir {lock} && sleep 0.05 && basename "$RANKSYNC_COPY" >> {log} && rmdir {lock}'
    hook += f" && test -e {tmp_path}/ok"
    options = {"on_change": hook, "on_change_retry": True}
    async with serve(THREE, ANY_PORT) as server:
        report = await failing(HookError, server.address, copy, **options)
        assert (set(fates(report).values()), sorted(log.read_text().split())) == (
            {"new"},
            sorted(visible(copy)),
        )
        (tmp_path / "ok").touch()
        for _ in range(2):
            await pull(server.address, copy, all=True, **options)
            assert len(log.read_text().split()) == 6


async def test_a_hook_that_edits_its_file_comes_to_rest(tmp_path, copy, caplog):
    hook = f'echo >> {tmp_path}/runs; echo junk >> "$RANKSYNC_COPY"'
    async with (
        serve({"a": ITEMS}, ANY_PORT) as server,
        drained(follow(server.address, copy, all=True, on_change=hook)),
    ):
        await until(lambda: len(events(caplog, "repaired")) == 3)
    assert ((tmp_path / "runs").stat().st_size, holds(copy / "a.txt", ITEMS)) == (3, True)


def test_the_command_prints_a_line_for_each_ranking(tmp_path, copy, daemon):
    (boards := tmp_path / "boards").mkdir()
    copy.mkdir()
    for name, items in THREE.items():
        put(boards / f"{name}.txt", items)
        put(copy / f"{name}.txt", ITEMS if name != "b" else made_up(500))
    address = daemon("serve", boards, "--listen", ANY_PORT).address
    done = command("pull", address, copy, "--all", "--diff")
    assert done.stdout.splitlines()[:5] == [
        "a.txt: already in sync",
        "b.txt: failed: the ranking has 40 items and the copy 500, so the copy is kept; "
        "--allow-shrink replaces it",
        f"c.txt: - 1 {ITEMS[0].decode()}",
        "c.txt: 39 items: 0 added, 1 removed, 0 moved (reconcile)",
        "3 rankings: 1 unchanged, 1 changed, 1 failed",
    ]
    assert (done.returncode, done.stderr.startswith("ranksync: 1 of 3 rankings failed; b.txt: ")) == (6, True)
    report = json.loads(command("pull", address, f"{copy}/", "--all", "--json", "--allow-shrink").stdout)
    assert (report["items"], [each["written"] for each in report["rankings"]]) == (3, [False, True, False])


def test_a_follower_of_300_rankings_has_under_30_threads(tmp_path, copy, daemon):
    (boards := tmp_path / "boards").mkdir()
    for number in range(300):
        put(boards / f"{number}.txt", [b"%d" % number])
    follower = daemon("follow", daemon("serve", boards, "--listen", ANY_PORT).address, copy, "--all")
    follower.wait_for("mirrored")
    assert visible(copy) == visible(boards)
    assert all(
        len(list(Path(f"/proc/{follower.process.pid}/{each}").iterdir())) < 30 for each in ("task", "fd")
    )
    assert follower.terminate() == 0
    assert [path.name for path in copy.glob(".*")] == [".ranksync-all.written"]
