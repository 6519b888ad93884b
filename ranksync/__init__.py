"""Keep a copy of a ranking exact over a thin link.

The names below are the whole public interface. Each is imported on first use, so that a program pays
only for the end that it runs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from ranksync.errors import (
    GuardError,
    HookError,
    InputError,
    LimitError,
    NetworkError,
    ProtocolError,
    RanksyncError,
    RefusedError,
    UsageError,
)

if TYPE_CHECKING:
    from ranksync import blocking
    from ranksync.client.follow import follow
    from ranksync.client.pull import pull
    from ranksync.client.report import Report
    from ranksync.client.simulate import sync
    from ranksync.limits import Limits
    from ranksync.server.daemon import Server, serve
    from ranksync.server.publish import publish
    from ranksync.values import Command, Scores
    from ranksync.values import MemoryDocument as Document
    from ranksync.wire.meter import Meter
    from ranksync.wire.transport.tls import Tls

__all__ = [
    "Command",
    "Document",
    "GuardError",
    "HookError",
    "InputError",
    "LimitError",
    "Limits",
    "Meter",
    "NetworkError",
    "ProtocolError",
    "RanksyncError",
    "RefusedError",
    "Report",
    "Scores",
    "Server",
    "Tls",
    "UsageError",
    "blocking",
    "follow",
    "publish",
    "pull",
    "serve",
    "sync",
]

_HOMES = {
    "Command": "values",
    "Document": "values",
    "Limits": "limits",
    "Meter": "wire.meter",
    "Report": "client.report",
    "Scores": "values",
    "Server": "server.daemon",
    "Tls": "wire.transport.tls",
    "follow": "client.follow",
    "publish": "server.publish",
    "pull": "client.pull",
    "serve": "server.daemon",
    "sync": "client.simulate",
}
_OWN_NAMES = {"Document": "MemoryDocument"}  # inside the package, a Document is what is synced


def __dir__() -> list[str]:
    return __all__


if not TYPE_CHECKING:  # or a type checker would accept any name at all

    def __getattr__(name: str) -> object:
        if name == "blocking":
            return import_module("ranksync.blocking")
        if name not in _HOMES:
            raise AttributeError(f"module 'ranksync' has no attribute '{name}'")
        return getattr(import_module(f"ranksync.{_HOMES[name]}"), _OWN_NAMES.get(name, name))
