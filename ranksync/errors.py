"""Every error that ranksync raises on purpose, and the exit status of each.

RanksyncError
├── UsageError          2  the call itself is wrong
├── InputError          3  a source, copy or other local file cannot be read or written
├── NetworkError        4  no connection, a cut connection, a time-out
│   └── ProtocolError   4  the peer sent something that the protocol does not allow
├── RefusedError        5  the peer said no
│   └── LimitError      5  a stated limit was exceeded
├── GuardError          6  the guard, --strict or --fail-if-stale kept the copy as it was
└── HookError           7  the copy was written, but the command of --on-change failed
"""

import copy
from collections.abc import Mapping
from typing import Any, TypeVar

E = TypeVar("E", bound="RanksyncError")


class RanksyncError(Exception):
    """The root of ranksync's errors. The message is one line that names the cause."""

    exit_status = 1
    report: Any = None
    """The `Report` of a pull of all rankings, if only some of them have failed."""
    _for_clients: str | None = None


class UsageError(RanksyncError):
    """The arguments are wrong or contradict each other."""

    exit_status = 2


class InputError(RanksyncError):
    """A source, copy or other local file cannot be read or written."""

    exit_status = 3


class Busy(InputError):
    """Another pull or follower is writing the copy."""


class NetworkError(RanksyncError):
    """The peer cannot be reached, went away or fell silent."""

    exit_status = 4


class ProtocolError(NetworkError):
    """The peer sent something that the protocol does not allow."""


class RefusedError(RanksyncError):
    """The peer refused. `permanent` is false if the same request may succeed later."""

    exit_status = 5

    def __init__(self, message: str, *, permanent: bool = True) -> None:
        super().__init__(message)
        self.permanent = permanent


class LimitError(RefusedError):
    """A stated limit was exceeded."""


class Unfit(RefusedError):
    """The copy's format cannot hold this version of the ranking. It may hold the next."""


class GuardError(RanksyncError):
    """The copy was kept as it was, by the guard, by `strict` or by `fail_if_stale`."""

    exit_status = 6


class HookError(RanksyncError):
    """The copy was written, but the command of `on_change` failed."""

    exit_status = 7


CAUSES: dict[type, str] = {
    UsageError: "usage",
    InputError: "input",
    NetworkError: "network",
    ProtocolError: "protocol",
    RefusedError: "refused",
    LimitError: "limit",
    GuardError: "guard",
    HookError: "hook",
    BaseException: "internal",
}


def cause(error: BaseException) -> str:
    """A word for the kind of failure, shared by logs and metrics."""
    return next(CAUSES[kind] for kind in type(error).__mro__ if kind in CAUSES)


def telling_clients(error: E, reason: str) -> E:
    """The error of a source, with the only words of it that may leave the server."""
    error._for_clients = reason
    return error


def reason_for_clients(error: RanksyncError, label: str) -> str:
    """Why a source cannot be read. Where it is kept is no business of a client."""
    reason = str(error).removeprefix(f"{label}: ").removeprefix(f"cannot read {label}: ")
    return error._for_clients or reason.replace(f" {label}:", " it:")


def reworded(error: E, message: str) -> E:
    """An error of the same kind and exit status."""
    other = copy.copy(error)
    other.args = (message,)
    return other


def first_of(errors: Mapping[str, RanksyncError], total: int) -> RanksyncError:
    """One error for the rankings that failed, out of `total`. It has the status of the first by name."""
    name = min(errors)
    return reworded(errors[name], f"{len(errors):,} of {total:,} rankings failed; {name}: {errors[name]}")


class Mismatch(Exception):
    """The two rankings do not differ as this strategy assumes. The session carries on with another."""
