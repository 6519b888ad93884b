"""Starts and stops a server."""

import asyncio
import os
import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from functools import partial
from pathlib import Path
from typing import Any

from ranksync import logs, progress
from ranksync.durations import Duration, seconds_in
from ranksync.errors import RanksyncError, RefusedError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.metrics import Metrics
from ranksync.server.acceptor import Acceptor
from ranksync.server.credentials import Credentials
from ranksync.server.listener import Listener, raise_file_limit
from ranksync.server.session import Service
from ranksync.server.source import Source
from ranksync.server.state import StateFolder
from ranksync.server.workers import Workers
from ranksync.store.base import TABLES, Store
from ranksync.store.lists import Items, Location, list_document, read_catalog
from ranksync.store.location import open_store
from ranksync.store.version import Version
from ranksync.wire.hello import check_name
from ranksync.wire.hints import NO_HINTS, Hints
from ranksync.wire.token import Token
from ranksync.wire.transport.address import DEFAULT_LISTEN, Address, parse_address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.stdio import standard_streams
from ranksync.wire.transport.tls import Tls


class Server:
    """A running server, as `serve` gives it."""

    address: str
    """HOST:PORT, with the port that was bound; or `stdio`."""

    def __init__(
        self, service: Service, stack: AsyncExitStack, state: Path | None, max_age: float | None
    ) -> None:
        self._service, self._stack, self._state, self._max_age = service, stack, state, max_age
        self._only_client: asyncio.Task[None] | None = None
        self._lists: dict[str, Source] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._watches: set[asyncio.Timeout] = set()

    async def update(self, name: str, items: Items) -> None:
        """Replace a ranking that was given as a list. When it returns, clients get the new version."""
        if name not in self._lists:
            raise UsageError(f"no ranking named '{name}' was given as a list")
        await self._lists[name].publish(Version.of(list_document(items, self._service.limits)))

    async def reload(self) -> None:
        """Read the certificate and the token's file again, and begin to read every source again."""
        await self._service.credentials.reload()
        while self._watches:
            self._watches.pop().reschedule(0)
        logs.info("reloaded")

    async def serve_forever(self) -> None:
        """Wait until cancelled, or until a `stdio` client leaves. Raise what breaks the server."""
        done, _ = await asyncio.wait(self._tasks, return_when=asyncio.FIRST_COMPLETED)
        await asyncio.gather(*done)

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.append(task)
        self._stack.push_async_callback(asyncio.wait, [task])
        self._stack.callback(task.cancel)
        return task

    async def _serve_standard_streams(self, acceptor: Acceptor) -> None:
        """It starts before the sources are loaded, so that the client hears keep-alives meanwhile."""
        connection = Connection(self._service.limits, is_server=True)
        await asyncio.get_running_loop().connect_accepted_socket(lambda: connection, standard_streams())
        self.address, self._only_client = "stdio", self._start(acceptor.serve(connection, "stdio"))

    async def _listen(self, acceptor: Acceptor, address: Address) -> None:
        credentials = self._service.credentials
        raise_file_limit()
        listener = self._stack.enter_context(closing(await asyncio.to_thread(Listener, address)))
        self.address = str(listener.address)
        self._start(acceptor.keep(listener))
        has_tls, has_token = credentials.tls is not None, credentials.token_key is not None
        if has_tls:
            self._start(credentials.pick_up_renewals())
        if not (listener.is_loopback or has_tls or has_token):
            logs.warning(
                "unprotected", address=self.address, reason="anyone who can connect can read every ranking"
            )
        logs.info("listening", address=self.address, tls=has_tls, token=has_token)

    async def _add_all(
        self, sources: Mapping[str, Location], open_: Callable[[str | os.PathLike[str]], Store]
    ) -> list[Store]:
        stores = []
        for name, origin in sources.items():
            check_name(name)
            if isinstance(origin, str | os.PathLike):
                stores.append(store := open_(origin))
                self._stack.push_async_callback(asyncio.to_thread, store.close)
                await self._add_store(name, store)
            else:
                source = self._lists[name] = self._add_source(name, "list")
                await source.load(Version.of(list_document(origin, self._service.limits), time.time()))
        if self._max_age is not None:
            for source in self._service.sources.values():
                self._start(source.keep_judging_age(self._max_age))
        return stores

    def _add_source(self, name: str, label: str) -> Source:
        service = self._service
        source = Source(name, label, service.limits, service.workers, service.metrics, self._max_age)
        service.sources[name] = source
        if self._state is not None:
            # Over ssh each client has a server of its own, and none may keep another from starting.
            is_stdio = self._only_client is not None
            state = source.state = StateFolder(self._state, name, service.limits.history_bytes, is_stdio)
            self._stack.callback(state.close)
            self._stack.push_async_callback(state.flush)
            self._start(state.keep_writing())
        return source

    async def _add_store(self, name: str, store: Store) -> None:
        source = self._add_source(name, store.label)
        if name in store.names:
            self._service.aliases.update(dict.fromkeys(store.names, source))
        changes = await self._stack.enter_async_context(aclosing(store.watch()))
        with progress.stage(f"loading {store.label}"):
            first = await anext(changes)
            if isinstance(first, RanksyncError):
                raise first
            await source.load(first, prepare=self._only_client is None)
        self._start(self._track(source, store, changes))

    async def _track(
        self, source: Source, store: Store, changes: AsyncGenerator[Version | RanksyncError, None]
    ) -> None:
        """A reload ends the watch. A new one knows nothing of the source, and so reads it afresh."""
        while True:
            try:
                async with asyncio.timeout(None) as watch, aclosing(changes):
                    self._watches.add(watch)
                    await source.track(changes)
            except TimeoutError:
                changes = store.watch()
            finally:
                self._watches.discard(watch)


@asynccontextmanager
async def serve(
    sources: Mapping[str, Location],
    listen: str = DEFAULT_LISTEN,
    *,
    state: str | os.PathLike[str] | None = None,
    stdio: bool = False,
    max_age: Duration | None = None,
    catalog: Location | None = None,
    format: str | None = None,
    column: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    quotes: bool | None = None,
    tls: Tls | None = None,
    token: Token | None = None,
    limits: Limits = DEFAULT_LIMITS,
    metrics: str | None = None,
) -> AsyncIterator[Server]:
    """Serve rankings by name while the block runs. Files and Redis URLs are watched; lists are updated.

    It listens once every source is loaded, and raises InputError if one cannot be.
    With `stdio` it serves the one client on standard input and output instead.
    """
    address, hints = parse_address(listen), Hints.of(header, delimiter, quotes)
    if stdio and tls:
        raise UsageError("--stdio leaves secrecy to the remote shell, so it cannot go with TLS")
    credentials = await asyncio.to_thread(Credentials, tls, token)
    if not sources or "" in sources:
        raise UsageError("a server needs at least one ranking, and each needs a name")
    async with AsyncExitStack() as stack:
        service = Service(
            sources={},
            aliases={},
            limits=limits,
            workers=stack.enter_context(closing(Workers())),
            metrics=Metrics(metrics),
            catalog=await asyncio.to_thread(read_catalog, catalog, limits),
            credentials=credentials,
            loaded=asyncio.get_running_loop().create_future(),
        )
        server = Server(
            service, stack, None if state is None else Path(state), seconds_in(max_age, "--max-age")
        )
        acceptor = Acceptor(service)
        if stdio:
            await server._serve_standard_streams(acceptor)
        opener = partial(
            open_store, format=format, column=column, encoding=encoding, hints=hints, limits=limits
        )
        try:
            check_hints(hints, await server._add_all(sources, opener))
        except RanksyncError as error:
            if server._only_client is not None:  # a source may be missing only for a moment
                refusal = RefusedError(str(error), permanent=isinstance(error, UsageError))
                service.loaded.set_exception(refusal)
                await server._only_client
            raise
        service.loaded.set_result(None)
        stack.enter_context(service.metrics)
        if not stdio:
            await server._listen(acceptor, address)
        stack.callback(logs.info, "stopping")
        yield server


def check_hints(hints: Hints, stores: list[Store]) -> None:
    if hints != NO_HINTS and not any(store.kind in TABLES for store in stores):
        raise UsageError("--header, --delimiter and --quotes apply to CSV and TSV; --format names the format")
