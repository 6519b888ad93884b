"""The command line, as real processes."""

import asyncio
import json
import os
import pty
import re
import signal
import subprocess
from pathlib import Path

import pytest

import ranksync
from ranksync.cli.commands import ranksync as commands
from ranksync.store.base import FORMATS
from tests.support import (
    ANY_PORT,
    DEADLINE,
    RANKSYNC,
    Daemon,
    Relay,
    accepts_connections,
    command,
    free_port,
    holds,
    made_up,
    put,
    scrape,
    wait_until,
)

DOCS = Path(__file__).parents[2] / "docs"
NEW = made_up(300)
OLD = [b"gone", *NEW[2:], NEW[1]]


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    sources = [put(folder / "top.txt", NEW), f"short={put(folder / 'other.txt', NEW[:10])}"]
    running = Daemon(folder / "log", "serve", *sources, "--listen", ANY_PORT, "--metrics", "0")
    yield running
    running.kill()


@pytest.fixture
def copy(tmp_path):
    return put(tmp_path / "copy.txt", OLD)


def imported_by(*arguments):
    done = command(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.returncode == 0
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_pull_prints_a_summary(server, copy):
    done = command("pull", f"{server.address}/top", copy)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.fullmatch(
        r"300 items: 1 added, 1 removed, 1 moved \(\w+\)\n"
        r"[\d,]+ B forward, \d+ B feedback, \d+ round trips?, [\d.]+ s\n"
        r"[\d.]+% saved on the [\d,]+ B of the copy\n",
        done.stdout,
    )
    assert holds(copy, NEW)


def test_json_report_with_options_from_the_environment(server, copy):
    done = command(
        "pull", f"{server.address}/top", copy, env={"RANKSYNC_JSON": "1", "RANKSYNC_DRY_RUN": "true"}
    )
    report = json.loads(done.stdout)
    assert " ".join(report) == (
        "protocol items forward_bytes feedback_bytes forward_bits feedback_bits round_trips seconds "
        "added removed moved revalued written fallback loss cleaned ambiguous stale"
    )
    assert (report["items"], report["added"], report["written"]) == (300, 1, False)
    assert holds(copy, OLD)
    assert scrape(server.wait_for("metrics")["address"])["ranksync_items", "top"] == 300


@pytest.mark.parametrize("encoding", ["latin-1", "cp1251", "utf-8"])
def test_what_the_output_cannot_encode_is_escaped(tmp_path, daemon, encoding):
    def shown(*arguments):
        done = command(*arguments, env={"PYTHONIOENCODING": encoding}, encoding=encoding, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        return done.stdout

    name = "東\u3000京"
    address = daemon("serve", put(tmp_path / f"{name}.txt", ["é東".encode()]), "--listen", ANY_PORT).address
    item = "é東".encode(encoding, "backslashreplace").decode(encoding)
    assert f"+ 1 {item}\n" in shown("pull", f"{address}/{name}", "a.txt", "--diff")
    assert json.loads(shown("pull", address, "b.txt", "--diff", "--json"))["diff"][0]["item"] == "é東"
    assert item[-1] + "\\u3000" in shown("status", address)
    assert shown("publish", "a.txt", "\udcff") == "published to \\udcff\n"


def test_fallback_is_said(server, copy):
    done = command("pull", f"{server.address}/top", copy, "--protocol", "translocation")
    assert done.returncode == 0
    assert done.stderr.startswith("ranksync: translocation did not do")
    assert holds(copy, NEW)


def test_status(server):
    rows = [line.split() for line in command("status", server.address).stdout.splitlines()]
    assert [(row[0], row[1], row[-1]) for row in rows[1:]] == [("top", "300", "ok"), ("short", "10", "ok")]
    (listed,) = json.loads(command("status", f"{server.address}/short", "--json").stdout)["rankings"]
    assert list(listed) == [
        "name",
        "items",
        "age_seconds",
        "readable",
        "followers",
        "source_changed",
        "stale",
    ]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ("pull nowhere:x {copy}", 2, "not an address"),
        ("pull {server}/top {copy}/below", 3, "cannot write"),
        ("serve {copy}.missing", 3, "cannot read"),
        ("pull 127.0.0.1:{closed} {copy}", 4, "connection refused"),
        ("serve {copy} --listen {server}", 4, "already in use"),
        ("pull {server}/other {copy}", 5, "no ranking named 'other'"),
        ("follow {server}/other {copy}", 5, "no ranking named 'other'"),
        ("pull {server}/top {copy} --max-items 299", 5, "the limit is 299"),
        ("pull {server}/short {copy}", 6, "--allow-shrink"),
        ("pull {server}/top {copy} --protocol transposition --strict", 6, "transposition"),
    ],
)
def test_failure_is_one_line_and_a_status(server, copy, arguments, status, words):
    done = command(*arguments.format(server=server.address, copy=copy, closed=free_port()).split())
    said = [line for line in done.stderr.splitlines() if " info " not in line]
    assert (done.returncode, done.stdout, len(said)) == (status, "", 1)
    assert said[0].startswith("ranksync: ")
    assert words in said[0]
    assert holds(copy, OLD)


def test_failure_that_ends_a_daemon_is_an_event_in_a_json_log(server, copy):
    done = command("follow", f"{server.address}/other", copy, "--log-format", "json")
    record = json.loads(done.stderr)
    assert (record["level"], record["event"], record["cause"]) == ("error", "failed", "refused")
    assert done.returncode == record["exit_status"] == 5


def close_standard_streams():
    os.closerange(0, 3)


def test_closed_standard_streams_stop_neither_end(tmp_path, daemon, copy):
    address = f"127.0.0.1:{free_port()}"
    source = put(tmp_path / "top.txt", NEW)
    running = daemon("serve", source, "--listen", address, preexec_fn=close_standard_streams)
    wait_until(lambda: accepts_connections(address))
    assert command("pull", address, copy, preexec_fn=close_standard_streams).returncode == 0
    assert holds(copy, NEW)
    assert running.terminate() == 0


@pytest.mark.parametrize("arguments", ["pull {server}/top {copy}", "status {server}"])
def test_result_that_nobody_reads_is_a_failure_to_write(server, copy, arguments):
    reader, writer = os.pipe()
    os.close(reader)
    words = arguments.format(server=server.address, copy=copy).split()
    done = command(*words, stdout=writer, env={"PYTHONUNBUFFERED": ""})
    os.close(writer)
    assert (done.returncode, done.stderr) == (3, "ranksync: cannot write to standard output: Broken pipe\n")


@pytest.mark.parametrize(
    ("verb", "number", "status"),
    [("follow", signal.SIGTERM, 0), ("follow", signal.SIGINT, 0), ("pull", signal.SIGINT, 130)],
)
def test_signal_while_the_program_is_still_loading(server, copy, verb, number, status):
    hook = f"lambda event, about: event == 'import' and about[0] == 'asyncio' and raise_signal({number:d})"
    prelude = f"import sys; from signal import raise_signal; sys.addaudithook({hook})"
    done = command(verb, f"{server.address}/top", copy, prelude=prelude)
    assert (done.returncode, done.stderr) == (status, "")
    assert holds(copy, OLD)


def test_help_and_pull_import_only_what_they_use(server, copy):
    assert not imported_by("pull", "--help") & {"numpy", "asyncio", "msgpack", "bitstring"}
    pulling = imported_by("pull", f"{server.address}/top", copy)
    assert "numpy" in pulling
    assert not pulling & {"prometheus_client", "watchfiles", "redis", "uvloop", "ranksync.server"}


async def test_slow_work_shows_progress_on_a_terminal_and_none_in_a_pipe(server, tmp_path):
    screen, terminal = pty.openpty()
    async with Relay(server.address, pace=0.001) as relay:
        pulls = [
            await asyncio.create_subprocess_exec(
                *(*RANKSYNC, "pull", f"{relay.address}/top", tmp_path / name),
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                env={**os.environ, "TERM": "xterm"},
            )
            for name, stderr in (("a", terminal), ("b", subprocess.PIPE))
        ]
        _, (_, piped) = await asyncio.wait_for(
            asyncio.gather(*(each.communicate() for each in pulls)), DEADLINE
        )
    os.close(terminal)
    shown = os.read(screen, 1 << 16)
    os.close(screen)
    assert b"syncing with" in shown
    assert piped == b""


def test_manual_covers_the_public_surface():
    manual, api = (DOCS / "commands.md").read_text(), (DOCS / "api.md").read_text()
    options = [each for verb in commands.commands.values() for each in verb.params if each.opts[0][0] == "-"]
    assert [each.opts[0] for each in options if not re.search(f"`{each.opts[0]}[ `]", manual)] == []
    assert [name for name in ranksync.__all__ if not re.search(rf"`(await )?{name}\b", api)] == []
    assert all(hasattr(ranksync, name) for name in ranksync.__all__)
    assert all(name in next(each.help for each in options if each.name == "format") for name in FORMATS)
