"""History that outlives the server."""

import asyncio
import random
import shutil
from threading import Event

import numpy as np
import pytest

from ranksync import InputError, Limits, pull, serve
from ranksync.model.ranking import Ranking
from ranksync.protocol import names
from ranksync.server import state as state_files
from ranksync.server.state import StateFolder
from tests.support import ANY_PORT, edited, events, made_up, put, until, wait_until

pytestmark = pytest.mark.usefixtures("remembered_codes", "remembered_searches")

VERSIONS = [made_up(500)]
for seed in range(1, 8):
    VERSIONS.append(edited(VERSIONS[-1], seed))


def files(state):
    return sorted(state.glob("*/*.v1"))


async def test_kill_9_keeps_each_kind_of_copy_on_deltas(tmp_path, daemon):
    def table(items):
        return b"rank,site\r\n" + b"".join(b"%d,%b\r\n" % row for row in enumerate(items, 1))

    source, state = put(tmp_path / "top.csv", table(VERSIONS[0])), tmp_path / "state"
    server = daemon("serve", source, "--listen", ANY_PORT, "--state", state)
    await pull(server.address, tmp_path / "copy.json")
    wait_until(lambda: len(files(state)) == 3)
    server.kill()
    async with serve({"top": put(source, table(VERSIONS[1]))}, ANY_PORT, state=state) as server:
        reports = [
            await pull(server.address, tmp_path / "copy.json"),
            await pull(server.address, put(tmp_path / "copy.csv", table(VERSIONS[0]))),
            await pull(server.address, put(tmp_path / "exact.csv", table(VERSIONS[0])), exact=True),
        ]
    assert [(each.protocol, each.items) for each in reports] == [(names.DELTA, VERSIONS[1])] * 3


@pytest.mark.parametrize("budget", [0, 1, 15_000, 10**6])
async def test_it_stays_within_its_budget_and_keeps_the_last_version(tmp_path, budget):
    options = {"state": tmp_path, "limits": Limits(history_bytes=budget)}
    async with serve({"../top": []}, ANY_PORT, **options) as server:
        for items in VERSIONS[:-1]:
            await server.update("../top", items)
            await pull(server.address, items)
    sizes = [path.stat().st_size for path in files(tmp_path)]
    assert sum(sizes) <= budget or len(sizes) == bool(budget)
    async with serve({"../top": VERSIONS[-1]}, ANY_PORT, **options) as server:
        has_delta = [(await pull(server.address, VERSIONS[n])).protocol == names.DELTA for n in (0, -2)]
    assert has_delta == [budget == 10**6, budget > 0]


def test_a_file_keeps_every_part_of_a_ranking():
    ranking = Ranking([b"a\n", b""], np.array([-1, 1 << 59]), [b"", b"\xff"], b"layout")
    assert state_files._unpack(state_files._pack(ranking)).digest == ranking.digest


async def test_a_damaged_file_costs_only_bytes(tmp_path, caplog):
    rng = random.Random(0)
    async with serve({"top": VERSIONS[0]}, ANY_PORT, state=tmp_path / "sound"):
        (sound,) = files(tmp_path / "sound")
    data = sound.read_bytes()
    flips = [
        data[:at] + bytes([data[at] ^ 64]) + data[at + 1 :]
        for at in (0, 4, 6, rng.randrange(len(data)), len(data) - 1)
    ]
    for number, damaged in enumerate([b"", data[:-2], data[:100], bytes(len(data)), *flips], 1):
        shutil.copytree(tmp_path / "sound", state := tmp_path / f"state-{number}")
        put(files(state)[0], damaged)
        async with serve({"top": VERSIONS[1]}, ANY_PORT, state=state) as server:
            assert (await pull(server.address, VERSIONS[0])).items == VERSIONS[1]
        assert len(events(caplog, "state-damaged")) == number


async def test_a_directory_that_goes_or_cannot_be_used(tmp_path, caplog):
    async with serve({"top": VERSIONS[0]}, ANY_PORT, state=(state := tmp_path / "state")) as server:
        shutil.rmtree(state)
        await server.update("top", VERSIONS[1])
        await until(lambda: files(state))
        shutil.rmtree(state)
        put(state, b"a file")
        await server.update("top", VERSIONS[2])
        await until(lambda: events(caplog, "state-unwritable"))
        assert (await pull(server.address, VERSIONS[1])).protocol == names.DELTA
    with pytest.raises(InputError, match="cannot keep state"):
        async with serve({"top": []}, ANY_PORT, state=state):
            pass


async def test_stopping_waits_for_the_file_that_is_being_written(tmp_path, monkeypatch):
    folder, begun, may_end, saved = StateFolder(tmp_path, "top", 1000), Event(), Event(), []
    monkeypatch.setattr(folder, "_save", lambda *given: (begun.set(), may_end.wait(10), saved.append(given)))
    writer = asyncio.create_task(folder.keep_writing())
    folder.begin_version([Ranking([b"a"])])
    await asyncio.to_thread(begun.wait, 10)
    writer.cancel()
    await asyncio.wait([writer])
    asyncio.get_running_loop().call_soon(may_end.set)
    await folder.flush()
    assert len(saved) == 1
