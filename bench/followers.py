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
from bench.processes import LOOPBACK, daemon, free_port, peak_megabytes, serving

_ITEMS = 20_000
_VERSIONS = 5  # the first; three changes; and one made while the server is down
_PATIENCE = 600.0  # seconds


def _versions() -> list[data.Items]:
    """Each has 10 moves and one new item."""
    rng = random.Random(_ITEMS)
    versions = [data.identifiers(_ITEMS, rng)]
    while len(versions) < _VERSIONS:
        versions.append(data.identifiers(1, rng) + data.moved(versions[-1], 10, rng))
    return versions


def _crowd(port: int, count: int, pipe: Connection) -> None:
    """Sends a message each time that all its followers have synced once more, and are exact."""
    logging.disable()
    gc.disable()  # it would walk every follower's list, which followers on their own machines never do
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    versions = _versions()

    async def crowd() -> None:
        followers = [ranksync.follow(f"{LOOPBACK}:{port}", versions[0]) for _ in range(count)]
        for _ in range(_VERSIONS + 1):
            reports = await asyncio.gather(*map(anext, followers))
            done = time.monotonic()
            pipe.send((done, all(report.items == versions[len(report.items) - _ITEMS] for report in reports)))
            del reports

    uvloop.run(crowd())


def rows(count: int, folder: Path) -> Iterator[list[str]]:
    versions, port, cores = _versions(), free_port(), os.cpu_count() or 1
    source, context = data.write(folder / "ranking.txt", versions[0]), multiprocessing.get_context("spawn")
    pipes = [context.Pipe(duplex=False) for _ in range(cores)]
    crowds = [
        context.Process(target=_crowd, args=(port, len(range(number, count, cores)), sender), daemon=True)
        for number, (_, sender) in enumerate(pipes)
    ]

    def until_exact(began: float) -> str:
        if not all(receiver.poll(_PATIENCE) for receiver, _ in pipes):
            raise RuntimeError("the followers did not converge")
        times, exact = zip(*(receiver.recv() for receiver, _ in pipes), strict=True)
        if not all(exact):
            raise RuntimeError("a follower is not exact")
        return f"{max(times) - began:.2f}"

    yield [f"{count:,} followers of {_ITEMS:,} items", "Seconds", "serve MB"]
    try:
        with daemon(serving(source, port), port) as server:
            for crowd in crowds:
                crowd.start()
            until_exact(0)
            for number, version in enumerate(versions[1:-1], 1):
                time.sleep(1)
                data.write(source, version)
                yield [f"Change {number}", until_exact(time.monotonic()), f"{peak_megabytes(server):.0f}"]
        for title, version in (("Restart", versions[-2]), ("Restart on a changed ranking", versions[-1])):
            data.write(source, version)
            with daemon(serving(source, port), port) as server:
                yield [title, until_exact(time.monotonic()), f"{peak_megabytes(server):.0f}"]
    finally:
        for crowd in crowds:
            if crowd.is_alive():
                crowd.terminate()
