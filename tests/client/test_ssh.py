"""Pulling and following through a real sshd."""

import shlex
from contextlib import aclosing

import pytest

from ranksync import NetworkError, ProtocolError, RefusedError, UsageError, follow, pull
from ranksync.client.shell import Shell
from ranksync.limits import DEFAULT_LIMITS
from ranksync.protocol import names
from tests.hosts import run_sshd
from tests.support import edited, holds, made_up, next_report, put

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
        ({"rsh": "ssh -F none -o BatchMode=yes -o UserKnownHostsFile=/dev/null"}, NetworkError, "Host key"),
        ({"rsh": "no-such-shell"}, UsageError, "--rsh"),
    ],
)
async def test_failures_name_their_cause(ssh, tmp_path, options, error, words):
    with pytest.raises(error, match=words):
        await pull(f"{ssh.url}{tmp_path}/missing.txt", tmp_path / "copy.txt", **ssh.options | options)
    assert list(tmp_path.iterdir()) == []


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
