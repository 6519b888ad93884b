"""Starts and stops a server."""

import asyncio
import os
from collections.abc import AsyncIterator, Coroutine, Mapping
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, closing
from pathlib import Path
from typing import Any

from ranksync import logs
from ranksync.durations import Duration, seconds_in
from ranksync.errors import RanksyncError, RefusedError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.metrics import Metrics
from ranksync.server.acceptor import Acceptor
from ranksync.server.credentials import Credentials
from ranksync.server.feeds.opening import FeedOptions, check_hints, own_names
from ranksync.server.keeper import Keeper
from ranksync.server.listener import Listener, raise_file_limit
from ranksync.server.roster import Roster
from ranksync.server.service import Service
from ranksync.server.shelf import Shelf
from ranksync.server.workers import Workers
from ranksync.store.location import Reading
from ranksync.store.memory import read_catalog
from ranksync.values import Location, Origin, Scores
from ranksync.wire.hints import Hints
from ranksync.wire.token import Token
from ranksync.wire.transport.address import DEFAULT_LISTEN, Address, parse_address
from ranksync.wire.transport.connection import Connection
from ranksync.wire.transport.stdio import standard_streams
from ranksync.wire.transport.tls import Tls


class Server:
    """A running server, as `serve` gives it."""

    address: str
    """HOST:PORT, with the port that was bound; or `stdio`."""

    def __init__(self, service: Service, keeper: Keeper, stack: AsyncExitStack) -> None:
        self._service, self._keeper, self._stack = service, keeper, stack
        self._only_client: asyncio.Task[None] | None = None
        self._tasks: list[asyncio.Task[None]] = []

    async def add(self, name: str, source: Origin) -> None:
        """Serve a further source, of any kind. If it cannot be read, that is raised and nothing changes."""
        await self._keeper.add_all({name: source})

    async def update(self, name: str, items: Origin) -> None:
        """Replace a ranking that was given as a list, `Scores`, a `Document` or a `Command`, by any such.

        When it returns, clients get the new version. If it raises, they keep the last.
        """
        await self._keeper.update(name, items)

    async def remove(self, name: str) -> None:
        """Stop serving what was added under this name. Its followers wait for it to come back."""
        await self._keeper.remove(name)

    async def reload(self) -> None:
        """Read the certificate and the token's file again, and begin to read every source again."""
        await self._service.credentials.reload()
        self._keeper.reload()
        logs.info("reloaded")

    async def serve_forever(self) -> None:
        """Wait until cancelled, or until a `stdio` client leaves. Raise what breaks the server."""
        endings: list[asyncio.Future[Any]] = [*self._tasks, self._keeper.fault]
        for ended in (await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED))[0]:
            if fault := ended.result():
                raise fault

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


@asynccontextmanager
async def serve(
    sources: Mapping[str, Origin] | str | os.PathLike[str] | None = None,
    listen: str = DEFAULT_LISTEN,
    *,
    state: str | os.PathLike[str] | None = None,
    stdio: bool = False,
    interval: float | None = None,
    allow_shrink: bool = False,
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
    """Serve rankings while the block runs: those that `sources` names, or one under its own name.

    It listens once every source is loaded, and raises if one cannot be. With no `sources` it starts empty.
    With `stdio` it serves the one client on standard input and output instead.
    """
    address, hints = parse_address(listen), Hints.of(header, delimiter, quotes)
    if stdio and tls:
        raise UsageError("--stdio leaves secrecy to the remote shell, so it cannot go with TLS")
    credentials = await asyncio.to_thread(Credentials, tls, token)
    if isinstance(sources, str | os.PathLike):
        sources = {(await asyncio.to_thread(own_names, os.fspath(sources)))[0]: sources}
    if sources is not None and (not isinstance(sources, Mapping) or isinstance(sources, Scores)):
        raise UsageError("serve takes a path or a URL, or a dict of names and sources")
    if sources is not None and (not sources or "" in sources):
        raise UsageError("a server needs at least one ranking, and each needs a name")
    reading = Reading(format, column, encoding, hints, limits)
    options = FeedOptions(reading=reading, interval=interval, is_guarded=not allow_shrink, token=token)
    raise_file_limit()
    async with AsyncExitStack() as stack:
        shelf, workers = Shelf(), stack.enter_context(closing(Workers()))
        service = Service(
            shelf=shelf,
            roster=Roster(shelf, limits, workers),
            limits=limits,
            workers=workers,
            metrics=Metrics(metrics),
            catalog=await asyncio.to_thread(read_catalog, catalog, limits),
            credentials=credentials,
            loaded=asyncio.get_running_loop().create_future(),
        )
        folder, oldest = None if state is None else Path(state), seconds_in(max_age, "--max-age")
        keeper = await stack.enter_async_context(
            aclosing(Keeper(service, options, folder, oldest, is_stdio=stdio))
        )
        server, acceptor = Server(service, keeper, stack), Acceptor(service)
        if stdio:
            await server._serve_standard_streams(acceptor)
        try:
            await keeper.add_all(sources or {})
            if sources and not keeper.has_groups:
                check_hints(hints, [source.snapshot.version for source in shelf])
        except RanksyncError as error:
            if server._only_client is not None:  # a source may be missing only for a moment
                reason = error._for_clients or str(error)
                service.loaded.set_exception(RefusedError(reason, permanent=isinstance(error, UsageError)))
                await server._only_client
            raise
        service.loaded.set_result(None)
        stack.enter_context(service.metrics)
        if not stdio:
            await server._listen(acceptor, address)
        stack.callback(logs.info, "stopping")
        yield server
