"""One server and a crowd of followers: how long until the last is exact?

The followers keep their copies in memory, and are spread over a process for each core.
"""

import asyncio
import gc
import logging
import multiprocessing
import os
import random
import resource
import time
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import uvloop

import ranksync
from bench import data
from bench.processes import LOOPBACK, daemon, free_port, peak_megabytes, processor_seconds, serving

_CHANGES = 3
_PATIENCE = 600.0  # seconds
_MOST_RECONCILED = 1000  # followers; more would keep this machine's cores busy for many minutes
_CROWD_ITEMS = 20_000_000  # in all the copies together, which share this machine's memory


def versions(items: int) -> list[data.Items]:
    """The first; those of the changes; and two that are made while the server is down. Each has 10 moves and
    one new item."""
    rng = random.Random(items)
    made = [data.identifiers(items, rng)]
    while len(made) < _CHANGES + 3:
        made.append(data.identifiers(1, rng) + data.moved(made[-1], 10, rng))
    return made


def crowd(ports: list[int], items: int, pipe: Connection) -> None:
    """Sends a message each time that all its followers have synced once more, and are exact."""
    logging.disable()
    gc.disable()  # it would walk every follower's list, which followers on their own machines never do
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    made = versions(items)

    async def follow() -> None:
        limits = ranksync.Limits(
            hello_seconds=60.0
        )  # a follower's turn may be long in coming, in this process
        followers = [ranksync.follow(f"{LOOPBACK}:{port}", made[0], limits=limits) for port in ports]
        for _ in range(len(made) + 1):
            reports = await asyncio.gather(*map(anext, followers))
            done = time.monotonic()
            pipe.send((done, all(report.items == made[len(report.items) - items] for report in reports)))
            del reports
            pipe.recv()

    uvloop.run(follow())


def until_exact(pipes: list[Connection]) -> float:
    """When the last follower of those crowds had synced once more, on the monotonic clock."""
    if not all(pipe.poll(_PATIENCE) for pipe in pipes):
        raise RuntimeError("the followers did not converge")
    times, exact = zip(*(pipe.recv() for pipe in pipes), strict=True)
    if not all(exact):
        raise RuntimeError("a follower is not exact")
    return max(times)


def rows(count: int, folder: Path) -> Iterator[list[str]]:
    items, port, cores = min(20_000, _CROWD_ITEMS // count), free_port(), os.cpu_count() or 1
    made, context = versions(items), multiprocessing.get_context("spawn")
    source, state = data.write(folder / "ranking.txt", made[0]), ["--state", folder / f"state-{count}"]
    pipes = [context.Pipe() for _ in range(cores)]
    crowds = [
        context.Process(
            target=crowd, args=([port] * len(range(number, count, cores)), items, end), daemon=True
        )
        for number, (_, end) in enumerate(pipes)
    ]

    def figures(server: int, is_first: bool = False) -> list[str]:
        began, used = time.monotonic(), processor_seconds(server)
        for pipe, _ in () if is_first else pipes:
            pipe.send(None)
        ended = until_exact([pipe for pipe, _ in pipes])
        used = processor_seconds(server) - used
        return [f"{ended - began:.1f}", f"{used:.2f}", f"{peak_megabytes(server):.0f}"]

    yield [f"{count:,} followers of {items:,} items", "Seconds", "serve's processor s", "serve MB"]
    try:
        with daemon([*serving(source, port), *state], port) as server:
            for process in crowds:
                process.start()
            figures(server, is_first=True)
            for number in range(1, _CHANGES + 1):
                data.write(source, made[number])
                yield [f"Change {number}", *figures(server)]
        for title, version, options in (
            ("Restart", made[-3], state),
            ("Restart on a changed ranking, with --state", made[-2], state),
            ("The same, without", made[-1], []),
        )[: 3 if count <= _MOST_RECONCILED else 2]:
            data.write(source, version)
            with daemon([*serving(source, port), *options], port) as server:
                yield [title, *figures(server)]
    finally:
        for process in crowds:
            if process.is_alive():
                process.terminate()
