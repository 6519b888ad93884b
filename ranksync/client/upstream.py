"""Where a copy comes from, as pull and follow see it: a server, a remote shell, or a published folder."""

from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, aclosing, asynccontextmanager
from typing import Protocol

from ranksync.client.copy import Copy
from ranksync.client.remote import Remote
from ranksync.client.report import Report
from ranksync.client.session import ServerUpstream
from ranksync.client.sync_options import SyncOptions
from ranksync.errors import UsageError
from ranksync.limits import Limits
from ranksync.store.location import scheme_of
from ranksync.values import Location
from ranksync.wire.meter import Meter
from ranksync.wire.token import Token
from ranksync.wire.transport.tls import Tls


class Session(Protocol):
    async def exchange(self) -> Report | None:
        """Bring `copy.held` up to date. Nothing is written. A follower gets None for no new version."""

    async def idle(self) -> object:
        """Wait until there may be a new version."""

    @property
    def has_news(self) -> bool:
        """Whether the upstream has sent something that no exchange has taken up yet."""

    def take_meter(self) -> Meter:
        """The bytes that no report has counted."""


class Upstream(Protocol):
    label: str
    """For messages. It holds no password."""
    name: str
    """The ranking's, if the address has one."""

    def adapt(self, options: SyncOptions, copy: Location | None) -> SyncOptions:
        """The options as they apply here. Raises UsageError for one that cannot."""

    async def load_credentials(self) -> None:
        """Needed before `connect`. A follower repeats it, and so picks up a renewed certificate or token."""

    def rest(self) -> float:
        """The least seconds that a follower is to wait after a failure."""

    def connect(self, copy: Copy, options: SyncOptions) -> AbstractAsyncContextManager[Session]: ...


def upstream_at(
    server: str,
    *,
    tls: Tls | None,
    token: Token | None,
    rsh: str | None,
    remote_command: str | None,
    mirror: str | Iterable[str] = (),
    interval: float | None = None,
    limits: Limits,
) -> Upstream:
    scheme = scheme_of(server)
    if scheme != "ssh" and (rsh is not None or remote_command is not None):
        raise UsageError("--rsh and --remote-command apply only to an ssh:// address")
    mirrors = [mirror] if isinstance(mirror, str) else list(mirror)
    if scheme in ("http", "https"):
        from ranksync.client.website import Website

        return Website([server, *mirrors], tls, interval, limits)
    if mirrors:
        raise UsageError("--mirror applies only to an http(s):// address")
    if interval is not None:
        raise UsageError("--interval applies only to an http(s):// address; a server pushes its changes")
    if scheme == "ssh":
        from ranksync.client.shell import Shell

        if tls is not None:
            raise UsageError("ssh encrypts the connection, so an ssh:// address cannot go with TLS")
        return ServerUpstream(Shell(server, rsh, remote_command, token, limits))
    if scheme == "ranksync":  # as a relay names its source
        server = server.partition("://")[2]
    elif scheme is not None:
        raise UsageError(
            f"{scheme}:// is not supported; give HOST:PORT, or an ssh://, http:// or https:// URL"
        )
    return ServerUpstream(Remote(server, tls, token, limits))


@asynccontextmanager
async def opened(
    upstream: Upstream, location: Location | None, options: SyncOptions, limits: Limits
) -> AsyncIterator[tuple[Copy, SyncOptions]]:
    """The copy, claimed and read, and the options that apply to it."""
    options = upstream.adapt(options, location)
    await upstream.load_credentials()
    async with aclosing(Copy(location, options, limits)) as copy:
        if not options.dry_run:
            await copy.claim(may_only_look=not options.follow)
        await copy.load()
        yield copy, options
