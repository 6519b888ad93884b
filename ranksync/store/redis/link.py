"""Commands on one key, and whether anyone else has changed it.

WATCH and a later empty transaction tell that for a few bytes, whatever the size of the set, and need no write
access. The transaction ends the watch, so two connections take turns, and the next begins before that.
"""

import threading
import time
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

from redis import exceptions

from ranksync.errors import InputError, NetworkError, RanksyncError
from ranksync.store.redis.route import MOMENTARY, UNREACHABLE, Route, is_denial
from ranksync.store.redis.url import RedisUrl

T = TypeVar("T")
Command: TypeAlias = Sequence[object]

_REDIRECTS = 5  # in a row; a migration takes two
_AUDIT = 5.0  # seconds between checks that the server is still the right one


class RedisLink:
    def __init__(self, url: RedisUrl) -> None:
        self.key, self._url, self.route = url.key, url, Route(url)
        self.can_watch = True
        """False while the host refuses it."""
        self._connections: list[Any] = []  # the first runs the commands, and holds the watch
        self._is_armed = self._is_queuing = self._is_closed = False
        self._unread: list[bool] = []  # for each reply that is due, whether the caller wants it
        self._audit_at = 0.0
        self._lock = threading.Lock()

    def attempt(self, verb: str, work: Callable[[], T]) -> T:
        """Do the work, from its start again if the key has moved, and turn failures into ours.

        Every other method but `close` is for use inside the work.
        """
        with self._lock:
            try:
                return self._follow_the_key(work)
            except (exceptions.RedisError, *UNREACHABLE) as error:
                raise self._failure(verb, error) from None
            finally:
                if self._is_closed:
                    self._hang_up()

    def close(self) -> None:
        """Work under way fails at its next command."""
        self._is_closed = True
        if self._lock.acquire(blocking=False):
            self._hang_up()
            self._lock.release()

    def call(self, *command: object) -> Any:
        return self.run(command)[0]

    def run(self, *commands: Command) -> list[Any]:
        self.send(*commands)
        return self.receive(len(commands))

    def send(self, *commands: Command) -> None:
        """In one write. The replies are left to `receive`."""
        if self._is_closed:
            raise exceptions.ConnectionError("it was closed")
        if not self._connections:
            self._connections.append(self.route.connect())
        batch: list[Command] = []
        for command in commands:
            if self.route.is_asking and not self._is_queuing:
                batch.append(["ASKING"])
                self._unread.append(False)
            batch.append(command)
            self._unread.append(True)
            self._is_queuing = command[0] == "MULTI" or (self._is_queuing and command[0] != "EXEC")
        connection = self._connections[0]
        connection.send_packed_command([b"".join(connection.pack_commands(batch))])

    def receive(self, count: int) -> list[Any]:
        """The next replies. The first that is an error is raised, once all have been read."""
        replies: list[Any] = []
        while len(replies) < count:
            try:
                reply = self._connections[0].read_response()
            except exceptions.ResponseError as error:
                reply = error
            if self._unread.pop(0) or isinstance(reply, Exception):
                replies.append(reply)
        for reply in replies:
            if isinstance(reply, Exception):
                raise reply
        return replies

    def has_changed(self) -> bool:
        """Whether the key may have changed since the last call, or this link's last transaction."""
        if not self.can_watch:
            return True
        was_armed = self._is_armed
        try:
            while len(self._connections) < 2:
                self._connections.append(self.route.connect())
            self._connections.reverse()
            self.call("WATCH", self.key)
            self._connections.reverse()
            is_intact = self.run(["MULTI"], ["EXEC"])[1] is not None
            self._connections.reverse()
        except exceptions.ResponseError as error:
            if not is_denial(error):
                raise
            self._hang_up()
            self.can_watch = False
            return True
        self._is_armed = True
        return not (was_armed and is_intact)

    def transact(self, commands: Sequence[Command]) -> bool:
        """Run them as one, unless the key has changed since `has_changed`. Returns whether they ran."""
        if not self._is_armed:
            self.call("WATCH", self.key)
        self.run(["MULTI"], *commands)
        # Redis runs the commands of one packet back to back, so no other write falls between these two.
        results, _ = self.run(["EXEC"], ["WATCH", self.key])
        self._is_armed = True
        for result in results or ():
            if isinstance(result, Exception):
                raise result
        return results is not None

    def audit(self) -> None:
        """Now and then, make sure that the server is still one whose content is current."""
        if time.monotonic() < self._audit_at:
            return
        if self._connections and self.route.is_outdated():
            self._hang_up()
            self.route.forget()
        role = self.if_allowed("ROLE")
        if role and role[0] == b"slave" and role[3] != b"connected":
            raise exceptions.ConnectionError("it is a replica that has lost its primary")
        self._audit_at = float("inf") if role is None and not self._url.service else time.monotonic() + _AUDIT

    def if_allowed(self, *command: object) -> Any:
        """The reply, or None if the host refuses the command."""
        try:
            return self.call(*command)
        except exceptions.ResponseError as error:
            if is_denial(error):
                return None
            raise

    def _follow_the_key(self, work: Callable[[], T]) -> T:
        may_be_outdated, redirects = bool(self._connections), 0
        while True:
            try:
                return work()
            except BaseException as error:
                self._hang_up()  # replies may be left unread, or a transaction open
                if isinstance(error, exceptions.AskError) and (redirects := redirects + 1) <= _REDIRECTS:
                    self.route.redirect(error)
                    continue
                # The name in the URL may now lead to another server, as after a failover. And what passed for
                # the refusal of a command may have been a proxy's word for this failure.
                self.route.forget()
                self.can_watch, self._audit_at = True, 0.0
                if not (may_be_outdated and isinstance(error, (exceptions.ReadOnlyError, *UNREACHABLE))):
                    raise
                may_be_outdated = False

    def _hang_up(self) -> None:
        while self._connections:
            self._connections.pop().disconnect()
        self._is_armed = self._is_queuing = False
        self._unread.clear()

    def _failure(self, verb: str, error: Exception) -> RanksyncError:
        label, reason = self._url.label, self._url.scrub(str(error))[:200]
        if isinstance(error, exceptions.AuthenticationError):
            return InputError(f"{label}: Redis wants another user name or password")
        if isinstance(error, UNREACHABLE):
            return NetworkError(f"{label}: no connection to Redis: {reason}")
        if isinstance(error, MOMENTARY):
            return NetworkError(f"{label}: Redis cannot serve the key just now: {reason}")
        if "WRONGTYPE" in reason:
            return InputError(f"{label}: the key holds another type, not a sorted set")
        return InputError(f"cannot {verb} {label}: Redis says: {reason}")
