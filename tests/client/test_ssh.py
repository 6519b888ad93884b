"""Pulling and following through a real sshd."""

import os
import pty
import re
import select
import shlex
import signal
from contextlib import aclosing

import pytest
import redis

from ranksync import NetworkError, ProtocolError, RefusedError, UsageError, follow, pull
from ranksync.client.shell import Shell
from ranksync.limits import DEFAULT_LIMITS
from ranksync.protocol import names
from tests.hosts import run_sshd
from tests.store.redis.servers import HOST
from tests.support import DEADLINE, RANKSYNC, edited, free_port, holds, made_up, next_report, put

OLD = made_up(500)
NEW = edited(OLD)


@pytest.fixture(scope="module")
def ssh(tmp_path_factory):
    with run_sshd(tmp_path_factory.mktemp("sshd")) as host:
        yield host


async def test_a_pull_reconciles_and_the_path_stays_text(ssh, tmp_path):
    source = put(tmp_path / "-a b='c'; touch x $(touch y) `z` *?#.txt", NEW)
    report = await pull(f"{ssh.url}{source}", copy := put(tmp_path / "copy.txt", OLD), **ssh.options)
    assert (report.protocol, holds(copy, NEW)) == (names.RECONCILE, True)


@pytest.mark.parametrize("name", ["a\u3000b\xa0c\u200cd\xad\ue000.txt", "a\tb\nc\udcff.txt"], ids=ascii)
async def test_a_path_may_hold_any_character(ssh, tmp_path, name):
    assert (await pull(f"{ssh.url}{put(tmp_path / name, NEW)}", **ssh.options)).items == NEW


async def test_a_follower_gets_deltas(ssh, tmp_path):
    source, copy = put(tmp_path / "top.txt", OLD), tmp_path / "copy.txt"
    async with aclosing(follow(f"{ssh.url}{source}", copy, exact=True, **ssh.options)) as reports:
        await next_report(reports)
        put(source, NEW)
        assert (await next_report(reports)).protocol == names.DELTA
    assert holds(copy, NEW)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, RefusedError, "missing.txt: No such file"),
        ({"remote_command": "no-such-program"}, RefusedError, "not found; install ranksync there"),
        ({"remote_command": "echo 'Error: No such option: --stdio' >&2; exit 2;"}, RefusedError, "upgrade"),
        ({"remote_command": "echo Welcome; cat; :"}, ProtocolError, "login may print text"),
        ({"rsh": "ssh -F none -o BatchMode=yes -o UserKnownHostsFile=/dev/null"}, RefusedError, "Host key"),
        ({"remote_command": "/usr/sbin/nologin"}, RefusedError, "account is currently not available"),
        ({"remote_command": f"RANKSYNC_TIMEOUT=x {shlex.join(RANKSYNC)}"}, RefusedError, "--timeout"),
        ({"rsh": "sh -c 'echo Connection to here closed. >&2'"}, RefusedError, "has a terminal"),
        ({"rsh": "no-such-shell"}, UsageError, "--rsh"),
    ],
)
async def test_failures_name_their_cause(ssh, tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        await pull(f"{ssh.url}{tmp_path}/missing.txt", tmp_path / "copy.txt", **ssh.options | options)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("way", ["direct", "verbose", "by a jump host"])
@pytest.mark.usefixtures("quick_retries")
async def test_a_follower_whose_key_is_refused_logs_in_once(ssh, tmp_path, way):
    rsh = ssh.with_key(tmp_path.name, None)["rsh"]
    jump = f"{ssh.options['rsh']} -o 'ProxyCommand={rsh} -W %h:%p -p %p %r@%h'"
    rsh = {"direct": rsh, "verbose": f"{rsh} -vvv", "by a jump host": jump}[way]
    with pytest.raises(RefusedError, match=r"cannot log in .*Permission denied \(publickey"):
        await next_report(follow(f"{ssh.url}/top.txt", tmp_path / "copy.txt", rsh=rsh))


async def test_a_host_that_is_down_is_no_refusal(ssh):
    with pytest.raises(NetworkError, match="Connection refused"):
        await pull(f"ssh://127.0.0.1:{free_port()}/top.txt", **ssh.options)


# The hello holds the copy's length. To a terminal, these are Ctrl-C, Ctrl-D, Ctrl-S, Ctrl-U and a letter.
@pytest.mark.parametrize("length", [3, 4, 19, 21, 65])
async def test_a_forced_terminal_is_named(ssh, tmp_path, length):
    options = ssh.options | {"rsh": f"{ssh.options['rsh']} -tt"}
    with pytest.raises(RefusedError, match="has a terminal"):
        await pull(f"{ssh.url}{put(tmp_path / 'top.txt', NEW)}", OLD[:length], **options)


def test_the_progress_line_leaves_a_prompt_alone(ssh, tmp_path):
    options, source = ssh.with_key("locked", "", "s3cret"), put(tmp_path / "top.txt", NEW)
    arguments = ["--rsh", options["rsh"], "--remote-command", options["remote_command"]]
    command = [*RANKSYNC, "pull", f"{ssh.url}{source}", str(copy := tmp_path / "copy.txt"), *arguments]
    process, terminal = pty.fork()
    if not process:
        os.execve(command[0], command, {"TERM": "xterm", "PYTHONPATH": os.environ.get("PYTHONPATH", "")})

    def read_until(text):
        shown = b""
        while not re.search(text, shown):
            assert select.select([terminal], [], [], DEADLINE)[0]
            shown += os.read(terminal, 1 << 16)
        return shown

    try:
        assert b"syncing" not in read_until(rb"passphrase.*: ")
        assert not select.select([terminal], [], [], 1.5)[0]  # the line is due after a second
        os.write(terminal, b"s3cret\n")
        read_until(b"500 items")
    finally:
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
        os.close(terminal)
    assert holds(copy, NEW)


@pytest.mark.parametrize("path", ["{}/other.txt", "{}/top", "/top.txt", "/top", "/~/top.txt", "{}/top.txt'"])
async def test_a_forced_command_serves_no_other_path(ssh, tmp_path, path):
    options = ssh.forced(tmp_path.name, put(tmp_path / "top.txt", NEW))
    put(tmp_path / "other.txt", OLD)
    with pytest.raises(RefusedError, match="does not serve") as caught:
        await pull(ssh.url + path.format(tmp_path), copy := put(tmp_path / "copy.txt", OLD), **options)
    assert (caught.value.permanent, holds(copy, OLD)) == (True, True)


async def test_a_forced_command_serves_each_source_by_its_path_or_name(ssh, tmp_path, redis_port):
    (tmp_path / "link").symlink_to(ssh.home)
    first, second = put(tmp_path / "my top.txt", OLD), put(ssh.home / "my top.txt", NEW)
    with redis.Redis(HOST, redis_port, protocol=2) as client:
        client.zadd("forced", {"a": 1})
    named, sorted_set = f"few={put(tmp_path / 'x.txt', OLD[:3])}", f"redis://{HOST}:{redis_port}?key=forced"
    options = ssh.forced("several", tmp_path / "missing.txt", first, second, named, sorted_set)
    served = {first: OLD, "/~/my%20top.txt": NEW, f"{tmp_path}/link/./my top.txt": NEW}
    for path, items in (served | {"/few": OLD[:3], "/forced": [b"a"]}).items():
        assert (await pull(f"{ssh.url}{path}", **options)).items == items


@pytest.mark.parametrize(
    "url",
    ["ssh://-oProxyCommand=x/top", "ssh://-l@host/top", "ssh://a@-host/top", "ssh://$(x)/top", "ssh://host"],
)
async def test_no_part_of_an_address_is_an_option(url):
    with pytest.raises(UsageError, match="not of the form"):
        await pull(url, rsh="false")


def test_the_command_line():
    shell = Shell("ssh://ann@[::1]:2222/~/my%20top.csv", "ssh -i 'a key'", None, None, DEFAULT_LIMITS)
    *words, remote = shell._command
    assert words == ["ssh", "-i", "a key", "-p", "2222", "ann@::1"]
    assert shlex.split(remote)[:3] + shlex.split(remote)[-1:] == [
        "ranksync",
        "serve",
        "--stdio",
        "./my top.csv",
    ]


async def test_a_directory_is_mirrored_and_a_forced_one_serves_no_more(ssh, tmp_path):
    ((boards := tmp_path / "boards") / "inner").mkdir(parents=True)
    for path in ("a.txt", "b.txt", ".hidden", "inner/c.txt", "../beside.txt"):
        put(boards / path, NEW)
    forced = ssh.forced("mirror", boards, "--exec", "query=echo row")
    for number, options in enumerate((ssh.options, forced)):
        report = await pull(f"{ssh.url}{boards}", copy := tmp_path / str(number), all=True, **options)
        assert (report.items, holds(copy / "b.txt", NEW)) == ([b"a.txt", b"b.txt"], True)
    assert (await pull(f"{ssh.url}{boards}/a.txt", **forced)).items == NEW
    assert (await pull(f"{ssh.url}/query", **forced)).items == [b"row"]
    for path in (".hidden", "inner", "inner/c.txt", "../beside.txt", ".."):
        with pytest.raises(RefusedError, match="does not serve"):
            await pull(f"{ssh.url}{boards}/{path}", **forced)
