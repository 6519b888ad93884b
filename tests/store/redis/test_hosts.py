"""Hosts that refuse commands in words of their own, and sentinels that disagree."""

import asyncio
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager

import pytest

from ranksync import InputError
from ranksync.model.ranking import Ranking
from ranksync.store.location import open_store
from ranksync.store.redis import reading, writing
from tests.store.files import write
from tests.store.redis.servers import HOST, free_ports, run_redis, wait_until
from tests.support import listening, made_up

OF_A_SOURCE = ["CLIENT", "CLUSTER", "ROLE", "WATCH", "MULTI", "EXEC"]
OF_A_COPY = ["CLIENT", "CLUSTER", "ROLE", "RENAME", "PERSIST", "INFO", "SUBSCRIBE", "UNSUBSCRIBE", "PUBSUB"]
WORDS = ["ERR Command is not available", "UNSUPPORTED by this plan"]
MEMBERS = made_up(300)


@pytest.fixture(autouse=True)
def _scaled_down(monkeypatch):
    monkeypatch.setattr(reading, "PAGE", 100)
    monkeypatch.setattr(writing, "SMALL_CHANGE", 50)


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    with run_redis(tmp_path_factory.mktemp("redis")) as started:
        yield started


@asynccontextmanager
async def refusing(node, errors):
    """The URL of a proxy that gives these errors to these commands. Redis gets an unknown command in the
    place of each, so that the replies stay in order."""

    async def carry(reader, writer):
        replies, requests = await asyncio.open_connection(HOST, node.port)
        due = []

        async def answer():
            while data := await replies.read(1 << 16):
                while due and (at := data.find(b"-ERR unknown command 'refused'")) >= 0:
                    data = data[:at] + f"-{due.pop(0)}".encode() + data[data.index(b"\r\n", at) :]
                writer.write(data)

        answering = asyncio.create_task(answer())
        try:
            while request := await reader.readline():
                words = []
                for _ in range(int(request[1:])):
                    request += (length := await reader.readline())
                    words.append(await reader.readexactly(int(length[1:]) + 2))
                    request += words[-1]
                if error := errors.get(words[0].decode().strip()):
                    due.append(error)
                requests.write(b"refused\r\n" if error else request)
        finally:
            answering.cancel()
            requests.close()

    node.client.flushall()
    async with listening(carry) as address:
        yield f"redis://{address}?key=board"


@pytest.mark.parametrize("words", WORDS)
@pytest.mark.parametrize("commands", [*zip(OF_A_SOURCE), OF_A_SOURCE], ids="+".join)
async def test_a_source_needs_no_optional_command(node, commands, words):
    def read(url):
        with closing(open_store(url)) as store:
            for members in (MEMBERS, MEMBERS[::-1]):
                node.client.zadd("board", {member: -rank for rank, member in enumerate(members)})
                assert list(store.read().items) == members

    async with refusing(node, dict.fromkeys(commands, words)) as url:
        await asyncio.to_thread(read, url)


@pytest.mark.parametrize("words", WORDS)
@pytest.mark.parametrize("commands", [*zip(OF_A_COPY), OF_A_COPY], ids="+".join)
async def test_a_copy_needs_no_optional_command(node, commands, words):
    def copy(url):
        with closing(open_store(url)) as store, closing(open_store(url)) as second:
            store.claim()
            with pytest.raises(InputError, match="one writer"):
                second.claim()
            for members in (MEMBERS, MEMBERS[::-1], MEMBERS[::-1][1:]):
                write(store, Ranking(members))
                assert (node.client.zrevrange("board", 0, -1), node.client.keys()) == (members, [b"board"])

    async with refusing(node, dict.fromkeys(commands, words)) as url:
        await asyncio.to_thread(copy, url)


@pytest.mark.parametrize("words", ["BUSY Redis is busy running a script", "ERR the upstream is gone"])
async def test_an_outage_is_not_remembered_as_a_refusal(node, caplog, words):
    errors = dict.fromkeys(["ROLE", "WATCH", "ZCARD"], words)
    async with refusing(node, errors) as url:
        node.client.zadd("board", {"a": 1})
        with closing(open_store(url)) as store:
            with pytest.raises(InputError, match=words[-10:]):
                await asyncio.to_thread(store.read)
            errors.clear()
            assert list((await asyncio.to_thread(store.read)).items) == [b"a"]
    assert "WATCH" not in caplog.text


async def test_a_lock_that_cannot_be_written_is_not_blamed_on_redis(node, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    async with refusing(node, {"PUBSUB": WORDS[0]}) as url:
        with closing(open_store(url)) as store, pytest.raises(InputError, match="temporary file, to lock"):
            await asyncio.to_thread(store.claim)


@contextmanager
def lone_sentinel(folder, port, *settings):
    """It has no quorum, so it names that primary for good."""
    folder.mkdir()
    lines = [f"sentinel monitor boards {HOST} {port} 9", *settings]
    (folder / "sentinel.conf").write_text("".join(f"{line}\n" for line in lines))
    with run_redis(folder, "--sentinel", settings=folder / "sentinel.conf") as sentinel:
        yield sentinel


@pytest.mark.parametrize("fault", ["flagged", "dead", "demoted", "no rights", "password"])
def test_the_next_sentinel_is_asked(node, tmp_path, fault):
    node.client.flushall()
    node.client.zadd("board", {"new": 1})
    with ExitStack() as stack:
        old = stack.enter_context(run_redis(tmp_path))
        old.client.zadd("board", {"old": 1})
        # With its PING renamed, a sentinel holds the primary to be down, though clients reach it.
        blind = ["sentinel rename-command boards PING x", "sentinel down-after-milliseconds boards 100"]
        first = stack.enter_context(lone_sentinel(tmp_path / "a", old.port, *blind * (fault == "flagged")))
        second = stack.enter_context(lone_sentinel(tmp_path / "b", node.port))
        wait_until(lambda: not second.client.sentinel_master("boards")["is_disconnected"], "the sentinel")
        if fault == "flagged":
            wait_until(lambda: first.client.sentinel_master("boards")["is_sdown"], "the flag")
            with closing(open_store(f"redis+sentinel://{HOST}:{first.port}/boards?key=board")) as alone:
                assert list(alone.read().items) == [b"old"]
        elif fault == "dead":
            old.kill()
        elif fault == "demoted":
            old.client.replicaof(HOST, *free_ports(1))
        else:
            first.client.execute_command("ACL SETUSER default", "-sentinel" if fault == "no rights" else ">x")
        url = f"redis+sentinel://{HOST}:{first.port},{HOST}:{second.port}/boards?key=board"
        with closing(open_store(url)) as store:
            assert list(store.read().items) == [b"new"]
