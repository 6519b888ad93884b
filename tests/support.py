"""Rankings, waiting, a counting relay, and ranksync as a real process."""

import asyncio
import json
import os
import random
import shutil
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

import ranksync
from ranksync.wire.wire_constants import MAGIC

DEADLINE = 60  # seconds; only a failing test waits this long
ANY_PORT = "127.0.0.1:0"
RANKSYNC = [sys.executable, "-m", "ranksync"]

_SETPRIV = shutil.which("setpriv")


def dying_with_us(program):
    """The command line, changed so that Linux kills its process when the thread that started it ends.

    A test run that is itself killed runs no teardown, and would leave its daemons behind.
    """
    return [_SETPRIV, "--pdeathsig", "KILL", *program] if _SETPRIV else program


def made_up(n, seed=0):
    return [b"%x.example" % value for value in random.Random(seed).sample(range(1 << 40), n)]


def edited(items, seed=1, moves=3):
    """A few moves, one item fewer and one new one."""
    rng, items = random.Random(seed), list(items)
    for _ in range(moves):
        items.insert(rng.randrange(len(items)), items.pop(rng.randrange(len(items))))
    del items[rng.randrange(len(items))]
    items.insert(rng.randrange(len(items)), b"new-%d.example" % seed)
    return items


def lines(items):
    return b"".join(item + b"\n" for item in items)


def put(path, content):
    """Replace a file by rename with bytes, or with items as lines."""
    draft = path.with_name(path.name + ".draft")
    draft.write_bytes(content if isinstance(content, bytes) else lines(content))
    draft.replace(path)
    return path


def holds(path, items):
    return path.exists() and path.read_bytes() == lines(items)


def free_port():
    """A port that nothing listens on, and that Linux gives to no other test for the next minute.

    A connection is left on it in TIME_WAIT. That keeps the port from whoever asks for any free one, but
    not from a server that names it and sets SO_REUSEADDR, as ranksync and Redis do.
    """
    with socket.create_server(("127.0.0.1", 0)) as probe, socket.create_connection(probe.getsockname()):
        probe.accept()[0].close()
        return probe.getsockname()[1]


def port_of(address):
    return int(address.rpartition(":")[2])


def accepts_connections(address):
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port_of(address)), DEADLINE):
        return True
    return False


async def until(condition):
    async with asyncio.timeout(DEADLINE):
        while not (result := condition()):
            await asyncio.sleep(0.02)
    return result


def wait_until(condition):
    deadline = time.monotonic() + DEADLINE
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


async def next_report(reports):
    async with asyncio.timeout(DEADLINE):
        return await anext(reports)


@asynccontextmanager
async def drained(reports):
    """Consume a follower in the background; gives the list of its reports so far."""
    seen = []

    async def consume():
        async for report in reports:
            seen.append(report)

    task = asyncio.create_task(consume())
    try:
        yield seen
    finally:
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task


def events(caplog, name):
    return [record.fields for record in caplog.records if getattr(record, "event", None) == name]


def scrape(address):
    """Every sample, as {(name, label values in the order of their names...): value}."""
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        f"http://{address}/metrics"
    ) as reply:
        families = text_string_to_metric_families(reply.read().decode())
    return {
        (sample.name, *(value for _, value in sorted(sample.labels.items()))): sample.value
        for family in families
        for sample in family.samples
    }


@asynccontextmanager
async def listening(handler):
    """A TCP server on loopback that runs `handler(reader, writer)`; gives its address."""
    tasks = []

    def accept(reader, writer):
        tasks.append(asyncio.create_task(handler(reader, writer)))
        tasks[-1].add_done_callback(lambda _: writer.close())

    server = await asyncio.start_server(accept, "127.0.0.1")
    try:
        yield f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
    finally:
        server.close()
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Relay:
    """Carries connections to `target` and records them. `tamper(forward, offset, byte)` returns the byte to
    deliver, or None to cut the link; with `pace`, each byte takes that many seconds."""

    def __init__(self, target, tamper=None, pace=0):
        self.target, self.tamper, self.pace = target, tamper, pace
        self.forward, self.feedback = bytearray(), bytearray()
        self.connections = self.bursts = self.open = 0
        self.frozen = False
        self._forward_last = False

    async def __aenter__(self):
        self._listening = listening(self._carry)
        self.address = await self._listening.__aenter__()
        return self

    async def __aexit__(self, *exception):
        await self._listening.__aexit__(None, None, None)

    async def settled(self):
        await until(lambda: not self.open)

    async def _carry(self, client_reader, client_writer):
        self.connections += 1
        reader, writer = await asyncio.open_connection("127.0.0.1", port_of(self.target))
        self.open += 1
        pumps = [
            asyncio.create_task(self._pump(reader, client_writer, True)),
            asyncio.create_task(self._pump(client_reader, writer, False)),
        ]
        try:
            await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for pump in pumps:
                pump.cancel()
            await asyncio.gather(*pumps, return_exceptions=True)
            writer.close()
            self.open -= 1

    async def _pump(self, reader, writer, forward):
        record = self.forward if forward else self.feedback
        while data := await reader.read(16 if self.pace else 1 << 16):
            if self.frozen:
                continue
            await asyncio.sleep(self.pace * len(data))
            self.bursts += forward and not self._forward_last
            self._forward_last = forward
            start = len(record)
            record += data
            if self.tamper:
                passed = [self.tamper(forward, start + index, byte) for index, byte in enumerate(data)]
                if None in passed:
                    writer.write(bytes(passed[: passed.index(None)]))
                    return
                data = bytes(passed)
            writer.write(data)


def command(*arguments, env=None, prelude=None, stdout=subprocess.PIPE, **settings):
    """Run ranksync to its end. `prelude` is Python code that its process runs first."""
    program = [sys.executable, "-c", f"{prelude}\nimport ranksync.__main__"] if prelude else RANKSYNC
    return subprocess.run(
        [*program, *map(str, arguments)],
        stdout=stdout,
        stderr=subprocess.PIPE,
        text=True,
        timeout=DEADLINE,
        env={**os.environ, **(env or {})},
        **settings,
    )


class Daemon:
    """`ranksync serve` or `ranksync follow` in a process of its own, with its JSON log in a file."""

    def __init__(self, log, *arguments, **settings):
        self.log = log
        with log.open("wb") as file:
            self.process = subprocess.Popen(
                dying_with_us([*RANKSYNC, *map(str, arguments), "--log-format", "json"]),
                stdout=file,
                stderr=file,
                **settings,
            )

    def events(self, name):
        records = [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]
        return [record for record in records if record["event"] == name]

    def wait_for(self, name, count=1):
        """The event's record, once it has been logged `count` times."""
        wait_until(lambda: len(self.events(name)) >= count or self.process.poll() is not None)
        assert len(self.events(name)) >= count, self.log.read_text()
        return self.events(name)[count - 1]

    @property
    def address(self):
        return self.wait_for("listening")["address"]

    def terminate(self):
        self.process.terminate()
        return self.process.wait(DEADLINE)

    def kill(self):
        self.process.kill()
        self.process.wait()


def spoken(*frames):
    """The bytes of a connection that carries these frames."""
    return MAGIC + b"".join(frame.header() + frame.payload for frame in frames)


def table(items, top=1000):
    """A CSV of rank, player and score."""
    rows = (b"%d,%b,%d\n" % (rank, item, top - rank) for rank, item in enumerate(items, 1))
    return b"rank,player,score\n" + b"".join(rows)


async def pull_until(condition, *arguments, **options):
    """The first report for which it holds. A refusal counts as not yet."""
    async with asyncio.timeout(DEADLINE):
        while True:
            with suppress(ranksync.RefusedError):
                if condition(report := await ranksync.pull(*arguments, **options)):
                    return report
            await asyncio.sleep(0.02)


def is_running(pid):
    with suppress(FileNotFoundError, ProcessLookupError):
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    return False
