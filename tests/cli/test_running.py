"""How a daemon's process is run."""

import asyncio
import gc
import weakref

from ranksync.cli import running


async def test_a_daemon_frees_a_cycle_however_few_objects_it_makes(skipping_clock):
    class Cycle:
        pass

    async def work():
        cycle = Cycle()
        cycle.itself, left = cycle, weakref.ref(cycle)
        del cycle
        assert left() is not None
        await asyncio.sleep(2 * running._COLLECT_EVERY)
        assert left() is None

    gc.disable()
    try:
        await running._collecting(work())
    finally:
        gc.enable()
