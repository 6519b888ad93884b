"""A command's output as the source of serve and publish; and standard input for publish."""

import gzip
import json
import signal
import sqlite3
from contextlib import closing

import pytest
import zstandard

from ranksync import Command, Document, InputError, LimitError, Limits, UsageError, publish, pull, serve
from ranksync.server.feeds.content import guess_kind
from ranksync.store.base import Kind
from tests.hosts import program
from tests.support import (
    ANY_PORT,
    command,
    edited,
    events,
    is_running,
    made_up,
    pull_until,
    put,
    table,
    until,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes")

ITEMS = made_up(50)
OLD, NEW = table(ITEMS), table(edited(ITEMS))


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    put(tmp_path / "data", OLD)


def served(server, condition=bool):
    return pull_until(condition, server.address, Document(format="csv"))


def published(folder):
    index = json.loads((folder / "index.json").read_text())
    return index["records"]["kind"], zstandard.decompress(
        (folder / f"{index['sha256'][:16]}.zst").read_bytes()
    )


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("head -40 data; echo password=s3cret is wrong >&2; exit 2", "its command exited with 2"),
        ("head -40 data; kill -9 $$", "its command was ended by signal 9"),
        ("head -40 data; sleep 100", "its command was ended after 1 s"),
        ("yes", "its command prints more than the limit"),
        ("head -3 data", "has 2 items"),
        ("no-such-program", "its command exited with 127"),
    ],
)
async def test_output_counts_only_from_a_run_that_succeeds(tmp_path, caplog, script, reason):
    put(tmp_path / "script", b"cat data")
    limits = Limits(timeout=1, ranking_bytes=100_000)
    async with serve({"top": Command("exec sh script")}, ANY_PORT, interval=0.02, limits=limits) as server:
        put(tmp_path / "script", script.encode())
        report = await served(server, lambda report: report.stale)
        assert (report.data, reason in report.stale, "s3cret" in report.stale) == (OLD, True, False)
        assert ("s3cret" in script) == ("s3cret is wrong" in events(caplog, "source-unreadable")[0]["reason"])
        put(tmp_path / "data", NEW)
        put(tmp_path / "script", b"cat data")
        assert (await served(server, lambda report: not report.stale)).data == NEW


async def test_runs_never_overlap_even_across_reloads_and_updates(tmp_path):
    text = "flock -n lock sh -c 'echo >> runs; sleep 0.1' || touch overlapped; cat data"
    async with serve({"top": Command(text)}, ANY_PORT, interval=0.001) as server:
        for count in range(2, 6):
            await until(lambda count=count: (tmp_path / "runs").stat().st_size >= count)
            await (server.reload() if count % 2 else server.update("top", Command(text)))
    assert not (tmp_path / "overlapped").exists()


async def test_a_background_job_neither_holds_up_its_run_nor_outlives_it(tmp_path):
    async with serve({"top": Command("sleep 1000 & echo $! > pid; cat data")}, ANY_PORT) as server:
        assert (await served(server)).data == OLD
        await until(lambda: not is_running(int((tmp_path / "pid").read_text())))


@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGKILL])
def test_no_child_outlives_the_server(daemon, tmp_path, ending):
    stubborn = "trap '' TERM; sleep 1000 & echo $$ $! > draft; mv draft pids; wait"
    text = f"if [ -e ran ]; then {stubborn}; fi; touch ran; cat data"
    server = daemon("serve", "--exec", f"top={text}", "--interval", "0.01", "--listen", ANY_PORT)
    wait_until((tmp_path / "pids").exists)
    pids = (tmp_path / "pids").read_text().split()
    assert all(map(is_running, pids))
    server.process.send_signal(ending)
    wait_until(lambda: not any(map(is_running, pids)))


async def test_a_failure_at_the_start_is_an_error_that_does_not_repeat_the_command():
    with pytest.raises(InputError) as caught:
        await publish(Command("PASSWORD=s3cret; echo no such table >&2; exit 1"), "site")
    assert str(caught.value) == "cannot read the command: it exited with 1: no such table"
    with pytest.raises(LimitError, match="50 items"):
        await publish(Command("cat data"), "site", limits=Limits(items=10))


@pytest.mark.parametrize(
    "text", ["touch x", "$(touch x)", "touch x |", "|touch x", "!touch x", "exec:touch x"]
)
async def test_no_path_or_name_is_taken_for_a_command(tmp_path, text):
    with pytest.raises(InputError, match="No such file"):
        await publish(text, "site")
    async with serve({text: Command("cat data")}, ANY_PORT) as server:
        await pull(server.address, tmp_path / "mirror", all=True)
    assert not (tmp_path / "x").exists()


@pytest.mark.parametrize(
    "arguments", [["--exec", "cat data"], ["--exec", "a= "], ["data", "--exec", "data=true"], []]
)
def test_wrong_usage(arguments):
    assert command("serve", *arguments, "--listen", ANY_PORT).returncode == 2


def test_a_command_is_text():
    with pytest.raises(UsageError):
        Command(["cat", "data"])


async def test_a_query_of_sqlite(tmp_path):
    with closing(sqlite3.connect("game.db")) as database, database:
        database.execute("create table board (player, score)")
        database.executemany("insert into board values (?, ?)", [("ann, jr", 30), ("bo b", 20)])
    query = f"{program('sqlite3')} -csv -header game.db 'select * from board order by score desc'"
    async with serve({"board": Command(query)}, ANY_PORT) as server:
        assert (await pull(server.address)).items == [b"ann, jr", b"bo b"]


async def test_the_names_extension_gives_the_format():
    async with serve({"top.txt": Command("cat data")}, ANY_PORT) as server:
        assert (await pull(f"{server.address}/top")).items == OLD.splitlines()


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (b"a,1\nb,2\n", Kind.CSV),
        (b'name,note\n"a, b","two\nlines"\n', Kind.CSV),
        (b"a, b\t1\nc, d\t2\n", Kind.TSV),
        (b"a;1,5\n  \nb;2\n", Kind.CSV),
        (b"[1, 2]", Kind.JSON),
        (b'{"cut": [', Kind.JSON),
        (b'{"a": 1}\n{"a": 2}\n', Kind.JSONL),
        (b"#EXTM3U\n#EXTINF:1,a\nb\n", Kind.M3U),
        (b"Abba, Waterloo\nQueen, Innuendo\n", Kind.LINES),
        (b"a,b\nc\n", Kind.LINES),
        (b"[Adblock Plus]\nx\n", Kind.LINES),
        (b"", Kind.LINES),
        (b"a,b\n" * 20_000 + b"x" * 9, Kind.CSV),
    ],
    ids=lambda each: each.name if isinstance(each, Kind) else str(len(each)),
)
def test_the_guess_at_a_format(text, kind):
    assert guess_kind(text) is kind


@pytest.mark.parametrize("named", ["", "top="])
def test_publish_takes_a_command(tmp_path, named):
    assert command("publish", "--exec", f"{named}cat data", "site").returncode == 0
    assert published(tmp_path / "site") == (Kind.CSV, OLD)


@pytest.mark.parametrize(
    ("content", "options", "kind"),
    [(OLD, [], Kind.CSV), (gzip.compress(OLD), [], Kind.CSV), (OLD, ["--format", "lines"], Kind.LINES)],
    ids=["plain", "gzip", "named"],
)
def test_publish_takes_standard_input(tmp_path, content, options, kind):
    with put(tmp_path / "piped", content).open("rb") as stdin:
        assert command("publish", "-", "site", *options, stdin=stdin).returncode == 0
    assert published(tmp_path / "site") == (kind, OLD)


@pytest.mark.parametrize(
    ("options", "text", "status"),
    [
        (["--watch"], "a\n", 2),
        (["--guard"], "", 6),
        ([], '{"a": ', 3),
        (["--max-ranking-bytes", "5"], "a\n" * 9, 5),
    ],
)
def test_bad_standard_input_gets_one_line(tmp_path, options, text, status):
    done = command("publish", "-", "site", *options, input=text)
    assert (done.returncode, done.stderr.count("\n")) == (status, 1)
    assert not (tmp_path / "site" / "index.json").exists()
