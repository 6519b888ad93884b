"""Each of the paper's kinds of damage, repaired by a real server and client on loopback."""

from statistics import fmean

import numpy as np

from ranksync import progress
from ranksync.client.pull import pull
from ranksync.client.report import Report
from ranksync.demo.damage import CASES, Case
from ranksync.display import table
from ranksync.server.daemon import serve

_LENGTH = 2000
_DAMAGED = 10
_TRIALS = 6  # the paper bounds the mean, not each run; `make bench` takes enough runs to test that

_HEADINGS = [
    ("", "genie", "forward", "paper's", "feedback", "paper's", "round", "bytes", "bytes"),
    ("damage and protocol", "bits", "bits", "bound", "bits", "bound", "trips", "in all", "by auto"),
]
_LEGEND = """\
genie: the least that a server which knew the copy would have to send.
forward, feedback: the protocol's own bits, server to client and back. The paper's bounds are on the mean,
before fields are rounded up to whole bits, so a sample may exceed them. A dash means that it gives none.
bytes in all: every TCP payload byte both ways, with the hello and the digest.
bytes by auto: the first copy, repaired by the default, which is not told the damage."""


async def demonstrate_paper() -> str:
    """Run every case and return the table."""
    rng = np.random.default_rng(0)
    rows = []
    for case in CASES:
        with progress.stage(case.title):
            rows.append(await _measure(case, rng))
    title = (
        "Su and Milenkovic's protocols each repair one kind of damage to a bare list.\n"
        f"{_LENGTH:,} items, with {_DAMAGED} deleted or inserted, or one move or swap. "
        f"Means of {_TRIALS} runs."
    )
    return "\n\n".join([title, table([*_HEADINGS, *rows]), _LEGEND])


async def _measure(case: Case, rng: np.random.Generator) -> list[str]:
    pairs = {f"run-{trial}": case.make(_LENGTH, _DAMAGED, rng) for trial in range(_TRIALS)}
    catalog = case.catalog(_LENGTH)
    paper: list[Report] = []
    sources = {name: true for name, (true, _) in pairs.items()}
    async with serve(sources, "127.0.0.1:0", catalog=catalog) as server:
        for name, (_, copy) in pairs.items():
            location = f"{server.address}/{name}"
            paper.append(await pull(location, copy, protocol=case.protocol, strict=True, catalog=catalog))
        auto = await pull(f"{server.address}/run-0", pairs["run-0"][1])
    bounds = case.bounds(_LENGTH, _DAMAGED)
    figures = [
        bounds.genie,
        fmean(report.forward_bits for report in paper),
        bounds.forward,
        fmean(report.feedback_bits for report in paper),
        bounds.feedback,
        fmean(report.round_trips for report in paper),
        fmean(report.total_bytes for report in paper),
        auto.total_bytes,
    ]
    return [case.title, *("-" if figure is None else f"{figure:,.1f}" for figure in figures)]
