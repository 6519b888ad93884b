"""A command of --on-change that hangs, fails, is cut off, asks on the terminal or edits the copy."""

import asyncio
import fcntl
import os
import pty
import select
import shlex
import signal
import subprocess
import termios
from contextlib import suppress
from pathlib import Path

import pytest

from ranksync import GuardError, HookError, Limits, NetworkError, UsageError, follow, pull, serve
from ranksync.client import follow as following
from ranksync.client import job, repair
from tests.support import (
    ANY_PORT,
    DEADLINE,
    RANKSYNC,
    drained,
    edited,
    events,
    free_port,
    holds,
    made_up,
    put,
    scrape,
    until,
    wait_until,
)

pytestmark = pytest.mark.usefixtures("remembered_codes", "in_tmp_path")

OLD = made_up(40)
NEW = edited(OLD)
COPY, LOG, GO = Path("copy.txt"), Path("log"), Path("go")
HANG = f"echo ran >> log; for i in $(seq {20 * DEADLINE}); do test -e go && break; sleep 0.05; done"
FLAKY = "echo $RANKSYNC_ADDED >> log; test -e go"


@pytest.fixture
def in_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    LOG.touch()
    yield
    GO.touch()


def runs():
    return LOG.read_text().split()


def files():
    return sorted(map(str, Path().iterdir()))


def gauges(caplog):
    samples = scrape(events(caplog, "metrics")[-1]["address"])
    return samples[("ranksync_stale",)], samples[("ranksync_hook_failed",)]


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    return False


@pytest.mark.parametrize("option", [{"on_change_retry": True}, {"on_change_timeout": 1}])
async def test_its_options_need_a_command(option):
    with pytest.raises(UsageError, match="need --on-change"):
        await pull(f"127.0.0.1:{free_port()}", COPY, **option)


async def test_a_version_that_waits_for_the_command_makes_the_copy_stale(caplog):
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, COPY, on_change=HANG, metrics=ANY_PORT)) as reports,
    ):
        await until(runs)
        assert gauges(caplog) == (0, 0)
        await server.update("top", NEW)
        await until(lambda: gauges(caplog) == (1, 0))
        GO.touch()
        await until(lambda: len(reports) == 2)
        assert gauges(caplog) == (0, 0) and holds(COPY, NEW)


async def test_a_command_that_outlasts_the_timeout_is_warned_of_and_left_to_finish(caplog):
    async with serve({"top": OLD}, ANY_PORT) as server:
        asked = {"on_change": HANG, "metrics": ANY_PORT, "limits": Limits(timeout=1)}
        async with drained(follow(server.address, COPY, **asked)) as reports:
            (warning,) = await until(lambda: events(caplog, "hook-slow"))
            assert "--on-change-timeout" in warning["reason"] and gauges(caplog) == (1, 0)
            GO.touch()
            await until(lambda: reports and gauges(caplog) == (0, 0))


@pytest.mark.parametrize("child", ["sleep 60", "trap '' TERM; sleep 60", "kill -STOP 0"])
async def test_its_own_timeout_ends_the_command_and_all_that_it_started(monkeypatch, child):
    monkeypatch.setattr(job, "_GRACE", 0.2)
    hook = f'sh -c "echo \\$\\$ >> log; {child}" & wait'
    async with serve({"top": OLD}, ANY_PORT) as server:
        with pytest.raises(HookError, match=r"ended after 0\.5 s"):
            await pull(server.address, COPY, on_change=hook, on_change_timeout=0.5)
    await until(lambda: not is_running(*runs()))
    assert holds(COPY, OLD)


async def test_a_pull_runs_a_failed_command_until_it_has_succeeded_once():
    asked = {"on_change": FLAKY, "on_change_retry": True}
    async with serve({"top": OLD}, ANY_PORT) as server:
        for items in (OLD, OLD, NEW):
            await server.update("top", items)
            with pytest.raises(HookError):
                await pull(server.address, COPY, **asked)
        GO.touch()
        await pull(server.address, COPY, dry_run=True, **asked)
        await pull(server.address, COPY, on_change=FLAKY)
        assert runs() == ["40", "40", "41"]  # the counts add up until a run succeeds
        for _ in range(2):
            assert not (await pull(server.address, COPY, **asked)).written
    assert runs() == ["40", "40", "41", "41"]
    assert files() == ["copy.txt", "go", "log"]


async def test_a_pull_that_fails_still_runs_what_is_owed(caplog):
    asked = {"on_change": FLAKY, "on_change_retry": True}
    async with serve({"top": OLD}, ANY_PORT) as server:
        with pytest.raises(HookError):
            await pull(server.address, COPY, **asked)
        await server.update("top", [])
        with pytest.raises(GuardError):
            await pull(server.address, COPY, **asked)
    GO.touch()
    for _ in range(2):
        with pytest.raises(NetworkError):
            await pull(f"127.0.0.1:{free_port()}", COPY, **asked)
    assert len(runs()) == 3 and [each["cause"] for each in events(caplog, "failed")] == ["hook"]


async def test_without_the_option_a_failed_command_is_not_run_again():
    async with serve({"top": OLD}, ANY_PORT) as server:
        with pytest.raises(HookError):
            await pull(server.address, COPY, on_change=FLAKY)
        await pull(server.address, COPY, on_change=FLAKY)
    assert (runs(), files()) == (["40"], ["copy.txt", "log"])


async def test_a_follower_retries_by_itself_and_shows_the_failure(caplog, monkeypatch):
    monkeypatch.setattr(following, "_HOOK_LOOK", 0.01)
    monkeypatch.setattr(following, "hook_retry_delay", lambda failures: 0.01)
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, COPY, on_change=FLAKY, on_change_retry=True, metrics=ANY_PORT)),
    ):
        await until(lambda: len(runs()) >= 3)
        assert gauges(caplog) == (0, 1)
        GO.touch()
        await until(lambda: gauges(caplog) == (0, 0))
        count = len(runs())
        await server.update("top", NEW)
        await until(lambda: runs()[count:] == ["1"])


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_command_that_was_cut_off_runs_after_the_restart_with_no_server(daemon, number):
    server = daemon("serve", put(Path("top.txt"), OLD), "--listen", ANY_PORT)
    arguments = "follow", server.address, COPY, "--on-change", HANG, "--on-change-retry"
    first = daemon(*arguments)
    wait_until(runs)
    first.process.send_signal(number)
    first.process.wait(DEADLINE)
    assert len(first.events("hook-cut-off")) == (number == signal.SIGTERM)
    server.kill()
    GO.touch()
    daemon(*arguments)
    wait_until(lambda: len(runs()) == 2 and not list(Path().glob(".ranksync-*.hook")))


@pytest.mark.parametrize("edit", ["echo $$ >> copy.txt", "(sleep 0.1; rm copy.txt) &"])
async def test_a_command_that_edits_the_copy_is_not_run_for_ever(caplog, monkeypatch, edit):
    monkeypatch.setattr(repair, "_PAUSE", 0.01)
    async with (
        serve({"top": OLD}, ANY_PORT) as server,
        drained(follow(server.address, COPY, on_change=f"echo ran >> log; {edit}")),
    ):
        await until(lambda: len(events(caplog, "repaired")) == 3)
        assert "not run for this repair" in events(caplog, "repaired")[-1]["reason"]
        assert holds(COPY, OLD) and len(runs()) == 3
        await server.update("top", NEW)
        await until(lambda: len(events(caplog, "repaired")) == 4)
        assert holds(COPY, NEW) and len(runs()) == 4


def on_a_terminal(script, answer):
    """What a shell with job control writes on its terminal, where `answer` is typed at the first `?`."""
    ours, theirs = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    take = {"start_new_session": True, "preexec_fn": lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0)}
    with (
        subprocess.Popen(["sh", "-mc", script], **streams, **take) as shell,
        os.fdopen(ours, "r+b", 0) as terminal,
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):  # Linux's end of a terminal
            while select.select([terminal], [], [], DEADLINE)[0]:
                if b"?" in (shown := shown + terminal.read(1000)) and answer:
                    answer = answer[terminal.write(answer) :]
        shell.kill()
    return shown.decode()


@pytest.mark.parametrize(
    ("place", "answer", "more", "status", "said"),
    [
        ("", b"yes\n", [], 0, "got yes"),
        ("", b"", ["--on-change-timeout", "1"], 7, "was ended after 1 s"),
        ("", b"\x03", [], 7, "was ended by signal 2"),
        ("& wait $!", b"", [], 7, "it asks on the terminal"),
    ],
    ids=["answered", "unanswered", "interrupted", "background"],
)
async def test_a_command_may_ask_on_the_terminal(place, answer, more, status, said):
    hook = "exec </dev/tty; stty -echo; printf 'password?'; read word; echo got $word"
    async with serve({"top": OLD}, ANY_PORT) as server:
        pulling = shlex.join([*RANKSYNC, "pull", server.address, str(COPY), "--on-change", hook, *more])
        shown = await asyncio.to_thread(on_a_terminal, f"{pulling} {place}\necho status $?; stty -a", answer)
    assert said in shown and f"status {status}" in shown
    assert "echo" in shown.split()
