"""Asks a server what it serves."""

from contextlib import closing

from ranksync.client.remote import Remote
from ranksync.display import printable, table
from ranksync.errors import RefusedError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hello import STATUS_QUERY
from ranksync.wire.notices import Listed, Tag
from ranksync.wire.transport.tls import Tls


async def status(
    server: str, *, tls: Tls | None = None, token: str | None = None, limits: Limits = DEFAULT_LIMITS
) -> list[Listed]:
    """The rankings at HOST:PORT, or the one at HOST:PORT/NAME."""
    remote = Remote(server, tls, token, limits)
    with closing(await remote.connect()) as connection:
        connection.send(STATUS_QUERY)
        answer = await remote.answer(connection, STATUS_QUERY)
    if isinstance(answer, Frame) or answer[0] != Tag.LISTING:
        raise control.malformed()
    rankings = [each for each in answer[1] if remote.name in ("", each.name)]
    if remote.name and not rankings:
        raise RefusedError(f"the server has no ranking named '{remote.name}'")
    return rankings


def listing(rankings: list[Listed]) -> str:
    rows = [
        (
            printable(each.name),
            f"{each.items:,}",
            f"{each.age_seconds:,} s",
            f"{each.followers:,}",
            "ok" if each.readable else "unreadable",
        )
        for each in rankings
    ]
    return table([("ranking", "items", "age", "followers", "source"), *rows])
