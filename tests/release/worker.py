"""A process that runs one version of ranksync, as server or client, on orders that come over a pipe.

Run it as a script, with that version on PYTHONPATH. An order is a pickled method name with its arguments;
the answer is the pickled result. It uses only the names that `ranksync` exports, so it runs any version.
For a release, its argument names the module of `probes/` that knows that release's insides.
"""

import asyncio
import importlib
import logging
import pickle
import secrets
import sys
import traceback
from contextlib import AsyncExitStack, aclosing
from types import SimpleNamespace

import ranksync


class Events(logging.Handler):
    """The log events that nobody has waited for yet."""

    def __init__(self):
        super().__init__()
        self.loop, self.queue = asyncio.get_running_loop(), asyncio.Queue()

    def emit(self, record):
        if hasattr(record, "event"):
            self.loop.call_soon_threadsafe(self.queue.put_nowait, (record.event, record.fields))


class Worker:
    def __init__(self, probes):
        self._probes, self._stack, self._events = probes, AsyncExitStack(), Events()
        logger = logging.getLogger("ranksync")
        logger.addHandler(self._events)
        logger.setLevel(logging.INFO)

    async def origin(self):
        return ranksync.__file__

    async def reset(self):
        """Stop whatever the last test started."""
        await self._stack.aclose()
        await asyncio.sleep(0)  # lets the events of stopping reach the queue that is dropped
        self._events.queue = asyncio.Queue()
        if self._probes:
            self._probes[0].reset()

    async def serve(self, sources, salt=0, **options):
        secrets.randbits = lambda bits: salt % (1 << bits)
        self._server = await self._stack.enter_async_context(
            ranksync.serve(sources, "127.0.0.1:0", **with_objects(options))
        )
        await self.event("listening")
        return self._server.address

    async def update(self, name, items):
        await self._server.update(name, items)

    async def publish(self, source, folder):
        return await ranksync.publish(source, folder)

    async def event(self, *names):
        """Wait for the next log event with one of these names, and return its fields."""
        while True:
            name, fields = await self._events.queue.get()
            if name in names:
                return fields

    async def pull(self, address, copy, **options):
        return plain(await ranksync.pull(address, copy, **with_objects(options)))

    async def follow(self, address, copy, **options):
        """Follow in the background, so that the connection is tended between orders too."""

        async def collect():
            try:
                async with aclosing(ranksync.follow(address, copy, **with_objects(options))) as reports:
                    async for report in reports:
                        self._reports.put_nowait(report)
            except Exception as error:
                self._reports.put_nowait(error)

        self._reports, task = asyncio.Queue(), asyncio.create_task(collect())
        self._stack.push_async_callback(asyncio.wait, [task])
        self._stack.callback(task.cancel)

    async def next_report(self):
        if isinstance(report := await self._reports.get(), Exception):
            raise report
        return plain(report)

    async def probe(self, name, *arguments):
        home = next(module for module in self._probes if hasattr(module, name))
        return await getattr(home, name)(*arguments)


def with_objects(options):
    """Options cross the pipe as plain data, since each version has classes of its own."""
    classes = {"limits": ranksync.Limits, "tls": ranksync.Tls}
    return {name: classes[name](**value) if name in classes else value for name, value in options.items()}


def plain(report):
    fields = {name: getattr(report, name) for name in ("protocol", "fallback", "loss", "written")}
    later = {name: getattr(report, name, None) for name in ("cleaned", "ambiguous", "stale")}
    return SimpleNamespace(items=list(report.items), forward_bytes=report.forward_bytes, **fields, **later)


async def main():
    names = ["recorder", sys.argv[1]] if sys.argv[1:] else []
    worker = Worker([importlib.import_module(f"probes.{name}") for name in names])
    while True:
        try:
            name, arguments, options = await asyncio.to_thread(pickle.load, sys.stdin.buffer)
        except EOFError:
            return await worker.reset()
        try:
            answer = await getattr(worker, name)(*arguments, **options), None
        except Exception as error:
            answer = None, (type(error).__name__, getattr(error, "permanent", None), traceback.format_exc())
        pickle.dump(answer, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    asyncio.run(main())
