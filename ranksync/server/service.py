"""What all the sessions to one server share."""

import asyncio
from dataclasses import dataclass

from ranksync.limits import Limits
from ranksync.metrics import Metrics
from ranksync.model.strings import Strings
from ranksync.server.credentials import Credentials
from ranksync.server.roster import Roster
from ranksync.server.shelf import Shelf
from ranksync.server.workers import Workers


@dataclass(frozen=True, kw_only=True)
class Service:
    shelf: Shelf
    roster: Roster
    limits: Limits
    workers: Workers
    metrics: Metrics
    catalog: Strings | None
    credentials: Credentials
    loaded: asyncio.Future[None]
    """Over standard streams, the client is there before the sources are."""
