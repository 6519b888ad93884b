"""A tree of relays with a crowd of followers at its leaves: what each level costs, and adds to the delay."""

import multiprocessing
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from bench import data, followers
from bench.processes import LOOPBACK, daemon, free_port, peak_megabytes, processor_seconds, serving

_ITEMS = 2000
_FAN_OUT = 3  # relays under the origin, and under each relay above the leaves
_CHANGES = 3


def rows(count: int, folder: Path) -> Iterator[list[str]]:
    titles = [
        "Relays",
        "Followers",
        "Seconds",
        "Origin's processor ms",
        "A leaf's processor ms",
        "A leaf's MB",
    ]
    yield ["Levels of relays", *titles]
    for crowd in (1, count):
        for levels in range(3):
            yield [str(levels), *_measure(levels, crowd, folder)]


def _measure(levels: int, count: int, folder: Path) -> list[str]:
    """Means over some changes. A lone follower has a chain of relays, to show the delay alone."""
    versions, context = followers.versions(_ITEMS), multiprocessing.get_context("spawn")
    source, fan_out = data.write(folder / "ranking.txt", versions[0]), _FAN_OUT if count > 1 else 1
    with ExitStack() as stack:

        def start(upstream: Path | str) -> tuple[int, int]:
            return (port := free_port()), stack.enter_context(daemon(serving(upstream, port), port))

        leaves, relays = [origin := start(source)], 0
        for _ in range(levels):
            leaves = [start(f"ranksync://{LOOPBACK}:{port}/ranking") for port, _ in leaves * fan_out]
            relays += len(leaves)
        ports, cores = [leaves[at % len(leaves)][0] for at in range(count)], min(os.cpu_count() or 1, count)
        pipes = [context.Pipe() for _ in range(cores)]
        for number, (_, end) in enumerate(pipes):
            crowd = context.Process(
                target=followers.crowd, args=(ports[number::cores], _ITEMS, end), daemon=True
            )
            crowd.start()
            stack.callback(crowd.terminate)
        followers.until_exact([pipe for pipe, _ in pipes])
        seconds, used = 0.0, [processor_seconds(pid) for _, pid in (origin, leaves[0])]
        for version in versions[1 : 1 + _CHANGES]:
            time.sleep(0.5)
            for pipe, _ in pipes:
                pipe.send(None)
            began = time.monotonic()
            data.write(source, version)
            seconds += followers.until_exact([pipe for pipe, _ in pipes]) - began
        used = [
            processor_seconds(pid) - before
            for (_, pid), before in zip((origin, leaves[0]), used, strict=True)
        ]
        times = [f"{seconds / _CHANGES:.2f}", *(f"{1000 * each / _CHANGES:,.0f}" for each in used)]
        return [str(relays), f"{count:,}", *times, f"{peak_megabytes(leaves[0][1]):.0f}"]
