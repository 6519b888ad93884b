"""Asks a server what it serves."""

from ranksync.client.freshness import describe_stale
from ranksync.client.remote import Remote
from ranksync.display import printable, table, timestamp
from ranksync.errors import RefusedError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.wire import control
from ranksync.wire.frames import Frame
from ranksync.wire.hello import STATUS_QUERY
from ranksync.wire.notices import Listed, Stale, Tag
from ranksync.wire.seal import Seal
from ranksync.wire.token import Token
from ranksync.wire.transport.tls import Tls


async def status(
    server: str, *, tls: Tls | None = None, token: Token | None = None, limits: Limits = DEFAULT_LIMITS
) -> list[Listed]:
    """The rankings at HOST:PORT, or the one at HOST:PORT/NAME."""
    remote = Remote(server, tls, token, limits)
    await remote.load_credentials()
    rankings = [each for each in await listed_at(remote) if remote.name in ("", each.name)]
    if remote.name and not rankings:
        raise RefusedError(f"the server has no ranking named '{remote.name}'")
    return rankings


async def listed_at(remote: Remote) -> list[Listed]:
    async with remote.connected() as connection:
        connection.send(STATUS_QUERY)
        answer = await remote.answer(connection, STATUS_QUERY, Seal(STATUS_QUERY))
    if isinstance(answer, Frame) or answer[0] != Tag.LISTING:
        raise control.malformed()
    return list(answer[1])


def listing(rankings: list[Listed]) -> str:
    rows = [
        (
            printable(each.name),
            f"{each.items:,}",
            f"{each.age_seconds:,} s",
            f"{each.followers:,}",
            timestamp(each.changed_at) if each.changed_at else "unknown",
            "ok" if each.readable else "unreadable",
        )
        for each in rankings
    ]
    notes = [printable(f"{each.name}: {stale}") for each in rankings if (stale := _stale(each))]
    heading = ("ranking", "items", "age", "followers", "source changed", "source")
    return "\n".join([table([heading, *rows]), *notes])


def as_json(ranking: Listed) -> dict[str, object]:
    return {
        "name": ranking.name,
        "items": ranking.items,
        "age_seconds": ranking.age_seconds,
        "readable": ranking.readable,
        "followers": ranking.followers,
        "source_changed": timestamp(ranking.changed_at) if ranking.changed_at else None,
        "stale": _stale(ranking),
    }


def _stale(ranking: Listed) -> str | None:
    return describe_stale(Stale(ranking.stale_reason, ranking.stale_since, is_aged=ranking.readable))
