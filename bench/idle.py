"""What a server of many files costs while none changes, and how soon it serves one that does."""

import asyncio
import random
import statistics
import time
from collections.abc import Iterable, Iterator
from contextlib import aclosing
from pathlib import Path

import ranksync
from bench import data
from bench.processes import LOOPBACK, RANKSYNC, daemon, free_port, processor_seconds

_ITEMS = 100  # in each file
_WARM_UP = 5.0  # seconds, in which the server reads each file a second time
_IDLE = 60.0  # seconds: the period in which it reads up to 100 files again
_CHANGES = 10  # of each kind
_PATIENCE = 60.0  # seconds


def rows(counts: Iterable[int], folder: Path) -> Iterator[list[str]]:
    delays = [f"{kind}, ms: median (most)" for kind in ("Renamed", "Written in place")]
    yield ["Files", "Directories", "Idle, % of a core", "Threads", *delays]
    for count in counts:
        for directories in sorted({1, count}):
            root = folder / f"idle-{count}-{directories}"
            paths = [root / str(number % directories) / f"r{number}.txt" for number in range(count)]
            yield [f"{count:,}", f"{directories:,}", *_measure(paths)]


def _measure(paths: list[Path]) -> list[str]:
    rng, port = random.Random(0), free_port()
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        data.write(path, data.identifiers(_ITEMS, rng))
    with daemon([RANKSYNC, "serve", *paths, "--listen", f"{LOOPBACK}:{port}"], port) as server:
        time.sleep(_WARM_UP)
        began, used = time.monotonic(), processor_seconds(server)
        time.sleep(_IDLE)
        share = (processor_seconds(server) - used) / (time.monotonic() - began)
        threads = len(list(Path(f"/proc/{server}/task").iterdir()))
        cells = [f"{100 * share:.1f}", f"{threads:,}"]
        for renames in (True, False):
            delays = [asyncio.run(_delay(port, rng.choice(paths), renames, rng)) for _ in range(_CHANGES)]
            cells.append(f"{1000 * statistics.median(delays):,.0f} ({1000 * max(delays):,.0f})")
    return cells


async def _delay(port: int, path: Path, renames: bool, rng: random.Random) -> float:
    """Seconds from a change of the file until a follower has it."""
    items = data.identifiers(1, rng) + path.read_bytes().splitlines()
    text, draft = b"".join(item + b"\n" for item in items), path.with_suffix(".new")
    draft.write_bytes(text)
    follower = ranksync.follow(f"{LOOPBACK}:{port}/{path.stem}", items[1:])
    async with asyncio.timeout(_PATIENCE), aclosing(follower):
        await anext(follower)
        await asyncio.sleep(rng.uniform(0.1, 0.5))  # so that changes fall anywhere between two polls
        began = time.monotonic()
        if renames:
            draft.replace(path)
        else:
            path.write_bytes(text)
        if (await anext(follower)).items != items:
            raise RuntimeError("a follower is not exact")
        return time.monotonic() - began
