"""Pulls between an ARM end and an x86-64 end. `.ci/arm64` runs these tests.

Two ends that disagree fall back, and still give an exact copy. So each pull is also made between two x86-64
ends, and must put the same bytes on the wire.
"""

import asyncio
import os
import random
import sys
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from ranksync.demo.damage import CASES
from tests import boards, unlike
from tests.release.later_messages import rearranged, wordy
from tests.release.peers import TODAY, Peer
from tests.support import Relay, edited, lines, made_up, put

ROWS, ITEMS = boards.board(1000), made_up(20_000)
LATER_ROWS = boards.new_leader(boards.played(ROWS, 200, gain=30_000))


def ratios(version):
    """Columns that follow from others and from their past, to which the coder fits predictors in floats."""
    rng = random.Random(0)
    rows = [(row.name, row.score * (1 + version * rng.gauss(0.03, 0.001)), row.games + 1) for row in ROWS]
    return "".join(f"{name},{a:.2f},{b},{a / b:.3f},{-0.37 * a + b:.1f}\n" for name, a, b in rows).encode()


FILES = {
    "list.txt": (lines(ITEMS), lines(edited(ITEMS, moves=300))),
    "high-bytes.txt": [lines(each).replace(b"a", "ä\u3042".encode()) for each in (ITEMS, edited(ITEMS))],
    **{f"{make.__name__}.csv": (make(0), make(1)) for make in (wordy, rearranged, ratios)},
    **{
        layout: (boards.written(layout, ROWS), boards.written(layout, LATER_ROWS))
        for layout in ("plain.csv", "quoted.csv", "laps.csv", "fixed.txt", "list.xml", "objects.json")
    },
    **{
        f"{make.__name__}.dat": unlike.pair(make)
        for make in (unlike.hosts, unlike.projects, unlike.feed, unlike.thread, unlike.pages)
    },
}
WITHOUT_LOOPS = ["list.txt", "wordy.csv", "ratios.csv", "projects.dat"]
PATIENT = {"timeout": 600.0, "hello_seconds": 600.0}  # or a slow end would add keep-alives to the bytes


@pytest.fixture(scope="module")
def ends(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("RANKSYNC_NO_SPEEDUPS", "1" if request.param == "numpy" else "")
        x86 = Peer(TODAY)
        patch.setattr(sys, "executable", os.environ["ARM_PYTHON"])
        arm = Peer(Path(os.environ["ARM_TREE"]))
    with closing(x86), closing(arm):
        yield x86, arm


async def pulled(client, address, copy, **options):
    """The strategy, and the length and checksum of the bytes each way."""
    async with Relay(address) as relay:
        report = await asyncio.to_thread(client, "pull", relay.address, copy, limits=PATIENT, **options)
        await relay.settled()
    return report.protocol, *((len(each), zlib.crc32(each)) for each in (relay.forward, relay.feedback))


async def assert_alike(ends, exchanges):
    x86, arm = ends
    expected = await exchanges(x86, x86)
    assert await exchanges(arm, x86) == expected
    assert await exchanges(x86, arm) == expected


@pytest.mark.parametrize(
    ("ends", "name"),
    [*(("loops", name) for name in FILES), *(("numpy", name) for name in WITHOUT_LOOPS)],
    indirect=["ends"],
)
async def test_a_file(ends, tmp_path, name):
    (old, new), copy = FILES[name], tmp_path / f"copy-{name}"

    async def exchanges(server, client):
        server("reset")
        address = server("serve", {"top": (source := put(tmp_path / name, old))}, limits=PATIENT)
        put(source, new)
        server("event", "loaded")
        found = []
        for held, options in ((b"", {}), (old, {}), (old[1:], {}), (old[1:], {"low_feedback": True})):
            found.append(await pulled(client, address, put(copy, held), exact=True, **options))
            assert copy.read_bytes() == new
        return found

    await assert_alike(ends, exchanges)


@pytest.mark.parametrize("ends", ["loops"], indirect=True)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case.title)
async def test_a_protocol_of_the_paper(ends, case):
    (new, old), catalog = case.make(2000, 40, np.random.default_rng(0)), case.catalog(2000)

    async def exchanges(server, client):
        server("reset")
        address = server("serve", {"top": new}, catalog=catalog, limits=PATIENT)
        return await pulled(client, address, old, protocol=case.protocol, strict=True, catalog=catalog)

    await assert_alike(ends, exchanges)
