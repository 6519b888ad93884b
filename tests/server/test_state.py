"""History that outlives the server."""

import asyncio
import os
import random
import shlex
import shutil
from contextlib import closing
from threading import Event

import numpy as np
import pytest

from ranksync import InputError, Limits, pull, serve
from ranksync.model.ranking import Ranking
from ranksync.protocol import names
from ranksync.server import state as state_files
from ranksync.server.history import History
from ranksync.server.state import StateFolder
from tests.support import ANY_PORT, RANKSYNC, edited, events, made_up, put, until, wait_until

pytestmark = pytest.mark.usefixtures("remembered_codes", "remembered_searches")

VERSIONS = [made_up(500)]
for seed in range(1, 8):
    VERSIONS.append(edited(VERSIONS[-1], seed))


def files(state):
    return sorted(state.glob("*/*.v1"))


def on_disk(state):
    return sum(512 * path.stat().st_blocks for path in state.rglob("*"))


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


@pytest.mark.parametrize("budget", [0, 1, 30_000, 10**6])
async def test_it_stays_within_its_budget_and_keeps_the_last_version(tmp_path, budget):
    options = {"state": tmp_path, "limits": Limits(history_bytes=budget)}
    async with serve({"../top": []}, ANY_PORT, **options) as server:
        for items in VERSIONS[:-1]:
            await server.update("../top", items)
            await pull(server.address, items)
    assert on_disk(tmp_path) <= budget or len(files(tmp_path)) == bool(budget)
    async with serve({"../top": VERSIONS[-1]}, ANY_PORT, **options) as server:
        has_delta = [(await pull(server.address, VERSIONS[n])).protocol == names.DELTA for n in (0, -2)]
    assert has_delta == [budget == 10**6, budget > 0]


async def test_a_small_busy_ranking_is_counted_in_blocks_and_never_listed_again(tmp_path, monkeypatch):
    folder = StateFolder(tmp_path, "top", 50_000)
    folder.restore(History(50_000))
    with monkeypatch.context() as patch, closing(folder):
        for name in ("listdir", "scandir"):
            patch.delattr(os, name)
        for number in range(100):
            folder.begin_version([Ranking([b"%d" % number])])
            await folder.flush()
    assert 25_000 < on_disk(tmp_path) <= 50_000
    assert Ranking([b"99"]).digest.hex() in files(tmp_path)[-1].name


async def test_a_second_server_is_refused_unless_its_rankings_have_other_names(tmp_path):
    async with serve({"top": VERSIONS[0]}, ANY_PORT, state=tmp_path):
        kept, no_room = files(tmp_path), Limits(history_bytes=1)
        with pytest.raises(InputError, match="another server keeps 'top' there"):
            async with serve({"top": VERSIONS[1]}, ANY_PORT, state=tmp_path, limits=no_room):
                pass
        async with serve({"other": VERSIONS[1]}, ANY_PORT, state=tmp_path):
            assert set(files(tmp_path)) > set(kept)


async def test_a_server_for_one_client_reads_the_folder_of_another(tmp_path):
    source, state = put(tmp_path / "top.txt", VERSIONS[1]), tmp_path / "state"
    program = f"RANKSYNC_STATE={state} RANKSYNC_HISTORY_BYTES=100000 {shlex.join(RANKSYNC)}"
    shell = {"rsh": "sh -c 'eval \"$1\"'", "remote_command": program}
    async with serve({"top": VERSIONS[0]}, ANY_PORT, state=state):
        kept = files(state)
        assert (await pull(f"ssh://here{source}", VERSIONS[0], **shell)).protocol == names.DELTA
        assert files(state) == kept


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
