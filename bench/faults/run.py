"""Runs each campaign on all cores, until it has had its number of faults."""

import asyncio
import itertools
import logging
import multiprocessing
import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from bench.faults import exchanges, links, mixed_streams, readers
from bench.faults.damage import Tally
from ranksync.protocol.coding import mixing

_SUBJECTS = {
    "Links": links.SCENARIOS,
    "Parsers": readers.FILES,
    "Decoders": list(exchanges.ROUTES),
    **({"Mixed streams": mixed_streams.KINDS} if mixing.is_available() else {}),
}
# Of the faults. A decoder's trial takes the longest.
_SHARES = {"Links": 1, "Parsers": 0.5, "Decoders": 0.1, "Mixed streams": 0.5}


def _run(job: tuple[str, int, int, int]) -> Tally:
    title, index, most, seed = job
    subject = _SUBJECTS[title][index]
    logging.basicConfig(handlers=[logging.NullHandler()])
    with tempfile.TemporaryDirectory() as folder:
        if title == "Links":
            return asyncio.run(links.campaign(subject, Path(folder), most, seed))
        if title == "Parsers":
            return readers.parsers(subject, Path(folder), most, seed)
    return (exchanges if title == "Decoders" else mixed_streams).campaign(subject, most, seed)


def rows(faults: int) -> Iterator[list[str]]:
    """Raises RuntimeError at the end if any trial went wrong."""
    yield ["Campaign", "Subjects", "Faults", "Right", "Refused", "Wrong"]
    wrong = 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its threads spin on the other worker's core
    with multiprocessing.get_context("spawn").Pool(os.cpu_count()) as pool:
        for title, subjects in _SUBJECTS.items():
            total, wanted = Tally(), round(faults * _SHARES[title])
            for seed in itertools.count():  # a short exchange runs out of faults, so another round follows
                if (left := wanted - total.outcomes.total()) <= 0:
                    break
                jobs = [(title, index, -(-left // len(subjects)), seed) for index in range(len(subjects))]
                for tally in pool.imap_unordered(_run, jobs):
                    total.add(tally)
                    print(*tally.findings[:3], sep="\n", end="", file=sys.stderr, flush=True)
            counts = [total.outcomes[each] for each in ("right", "refused", "wrong")]
            wrong += counts[-1]
            yield [title, *(f"{each:,}" for each in (len(subjects), sum(counts), *counts))]
    if wrong:
        raise RuntimeError(f"{wrong:,} trials went wrong")
