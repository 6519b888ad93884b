"""Starts and stops a server."""

import asyncio
import os
import re
from collections import Counter
from collections.abc import AsyncIterator, Coroutine, Iterable, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from typing import Any

from ranksync import logs, progress
from ranksync.errors import RanksyncError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.metrics import Metrics
from ranksync.server.acceptor import Acceptor
from ranksync.server.listener import Listener, raise_file_limit
from ranksync.server.session import Service
from ranksync.server.source import Source
from ranksync.server.workers import Workers
from ranksync.store import Version, open_store
from ranksync.store.base import Store
from ranksync.store.lists import Items, Location, ranking_of, read_catalog
from ranksync.wire.hello import check_name
from ranksync.wire.token import token_key
from ranksync.wire.transport.address import DEFAULT_LISTEN, parse_address
from ranksync.wire.transport.tls import Tls, server_context

_NAMED = re.compile(r"([\w.-]+)=(.+)", re.DOTALL)


class Server:
    """A running server, as `serve` gives it."""

    address: str
    """HOST:PORT, with the port that was bound."""

    def __init__(self, limits: Limits) -> None:
        self._limits = limits
        self._lists: dict[str, Source] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def update(self, name: str, items: Items) -> None:
        """Replace a ranking that was given as a list. When it returns, clients get the new version."""
        if name not in self._lists:
            raise UsageError(f"no ranking named '{name}' was given as a list")
        await self._lists[name].publish(Version(ranking_of(items, self._limits)))

    async def serve_forever(self) -> None:
        """Wait until cancelled. If the server breaks down, raise the cause."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_EXCEPTION)
        await asyncio.gather(*done)

    def _start(self, work: Coroutine[Any, Any, None], stack: AsyncExitStack) -> None:
        task = asyncio.create_task(work)
        self._tasks.append(task)
        stack.push_async_callback(asyncio.wait, [task])
        stack.callback(task.cancel)


@asynccontextmanager
async def serve(
    sources: Mapping[str, Location],
    listen: str = DEFAULT_LISTEN,
    *,
    catalog: Location | None = None,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    tls: Tls | None = None,
    token: str | None = None,
    limits: Limits = DEFAULT_LIMITS,
    metrics: str | None = None,
) -> AsyncIterator[Server]:
    """Serve rankings by name while the block runs. Files and Redis URLs are watched; lists are updated.

    It listens once every source is loaded, and raises InputError if one cannot be.
    """
    address, key = parse_address(listen), token_key(token)
    context = server_context(tls) if tls else None
    if not sources or "" in sources:
        raise UsageError("a server needs at least one ranking, and each needs a name")
    server = Server(limits)
    async with AsyncExitStack() as stack:
        service = Service(
            sources={},
            aliases={},
            limits=limits,
            workers=stack.enter_context(closing(Workers())),
            metrics=Metrics(metrics),
            catalog=await asyncio.to_thread(read_catalog, catalog, limits),
            token_key=key,
            needs_tls=tls is not None,
            needs_certificate=tls is not None and tls.ca is not None,
        )
        for name, origin in sources.items():
            check_name(name)
            if isinstance(origin, str | os.PathLike):
                store = open_store(origin, format=format, column=column, encoding=encoding, limits=limits)
                await _add_store(name, stack.enter_context(closing(store)), service, server, stack)
            else:
                server._lists[name] = _add_source(name, "list", service)
                await server._lists[name].load(Version(ranking_of(origin, limits)))

        raise_file_limit()
        acceptor = Acceptor(service, context)
        stack.enter_context(service.metrics)
        listener = stack.enter_context(closing(Listener(address)))
        server.address = str(listener.address)
        server._start(acceptor.keep(listener), stack)
        if not (listener.is_loopback or tls or key):
            logs.warning(
                "unprotected", address=server.address, reason="anyone who can connect can read every ranking"
            )
        logs.info("listening", address=server.address, tls=bool(tls), token=bool(key))
        stack.callback(logs.info, "stopping")
        yield server


def named_sources(arguments: Iterable[str]) -> dict[str, str]:
    """Each [NAME=]SOURCE by its name. One without a name is named after its file or key."""
    choices: list[tuple[tuple[str, ...], str]] = []
    for argument in arguments:
        if named := _NAMED.fullmatch(argument):
            choices.append(((named[1],), named[2]))
        else:
            with closing(open_store(argument)) as store:
                choices.append((store.names, argument))
    wanted = Counter(names[0] for names, _ in choices)
    sources: dict[str, str] = {}
    for names, location in choices:
        name = names[0] if wanted[names[0]] == 1 else names[-1]
        if name in sources:
            raise UsageError(f"two sources are named '{name}': name them with NAME=SOURCE")
        sources[name] = location
    return sources


def _add_source(name: str, label: str, service: Service) -> Source:
    source = service.sources[name] = Source(name, label, service.limits, service.workers, service.metrics)
    return source


async def _add_store(
    name: str, store: Store, service: Service, server: Server, stack: AsyncExitStack
) -> None:
    source = _add_source(name, store.label, service)
    if name in store.names:
        service.aliases.update(dict.fromkeys(store.names, source))
    changes = await stack.enter_async_context(aclosing(store.watch()))
    with progress.stage(f"loading {store.label}"):
        first = await anext(changes)
        if isinstance(first, RanksyncError):
            raise first
        await source.load(first)
    server._start(source.track(changes), stack)
