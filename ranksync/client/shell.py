"""A server that is started for one connection, by a remote shell such as ssh."""

import asyncio
import re
import shlex
import socket
import subprocess
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from typing import IO
from urllib.parse import unquote

from ranksync.client.remote import Remote
from ranksync.client.resume import ResumingConnection
from ranksync.client.threads import to_the_end
from ranksync.display import printable
from ranksync.errors import NetworkError, ProtocolError, RanksyncError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.wire.token import Token
from ranksync.wire.transport.address import DEFAULT_LISTEN

# Neither name may start with a dash, or ssh would take it for an option; nor hold a shell's special
# characters, since ssh may put them into a ProxyCommand.
_URL = re.compile(
    r"(?i:ssh)://(?:(?P<user>\w[\w.@+-]*)@)?(?:(?P<host>\w[\w.-]*)|\[(?P<v6>[0-9a-fA-F:.]+(?:%\w+)?)\])"
    r"(?::(?P<port>[0-9]{1,5}))?(?P<path>/.+)",
    re.DOTALL,
)
_EXIT_SECONDS = 1.0  # for the shell to end by itself
_NOT_FOUND, _WRONG_USAGE = (126, 127), 2  # exit statuses
_SAID_BYTES = 400  # from the end of what the shell said


class Shell(Remote):
    _process: subprocess.Popen[bytes]
    _said: IO[bytes]

    def __init__(
        self, url: str, rsh: str | None, program: str | None, token: Token | None, limits: Limits
    ) -> None:
        """`rsh` is split into words here. `program` is left to the remote shell; the path is quoted."""
        parts = _URL.fullmatch(url)
        if not parts or "\0" in (path := unquote(parts["path"], errors="surrogateescape")):
            raise UsageError(f"'{url[:200]}' is not of the form ssh://[USER@]HOST[:PORT]/PATH")
        try:
            words = shlex.split(rsh or "ssh") or ["ssh"]
        except ValueError as error:
            raise UsageError(f"--rsh cannot be split into words: {str(error).lower()}") from None
        # Logging in may take a person's time, to type a password.
        patient = replace(limits, hello_seconds=max(limits.hello_seconds, limits.timeout))
        super().__init__(DEFAULT_LISTEN, None, token, patient)
        self.label, host = printable(url), parts["host"] or parts["v6"]
        source = shlex.quote(f".{path[2:]}" if path.startswith("/~/") else path)  # a login starts at home
        self._command = [
            *words,
            *(["-p", parts["port"]] if parts["port"] else []),
            f"{parts['user']}@{host}" if parts["user"] else host,
            f"{program or 'ranksync'} serve --stdio --log-level warning {source}",
        ]

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[ResumingConnection]:
        ours, theirs = socket.socketpair()
        with ours:
            with theirs:
                await to_the_end(lambda: self._start(theirs))
            connection = ResumingConnection(self.limits)
            try:
                await asyncio.get_running_loop().create_connection(lambda: connection, sock=ours.dup())
                with closing(connection):
                    yield connection
            except ProtocolError as error:
                if connection.decoder.opened:
                    raise
                raise ProtocolError(f"{error}; the remote login may print text of its own") from None
            finally:
                ours.close()
                await to_the_end(self._stop)

    def _start(self, stream: socket.socket) -> None:
        try:
            self._said = tempfile.TemporaryFile()  # noqa: SIM115 (closed by _stop)
            self._process = subprocess.Popen(
                self._command, stdin=stream.fileno(), stdout=stream.fileno(), stderr=self._said
            )
        except OSError as error:
            raise UsageError(
                f"cannot run {self._command[0]}: {error.strerror}; --rsh names the remote shell"
            ) from None

    def _stop(self) -> None:
        for end in (self._process.terminate, self._process.kill):
            if self._exit_status() is None:
                end()
        self._process.wait()
        self._said.close()

    def _exit_status(self) -> int | None:
        with suppress(subprocess.TimeoutExpired):
            return self._process.wait(_EXIT_SECONDS)
        return None

    async def _unanswered(self, error: NetworkError) -> RanksyncError:
        def ending() -> tuple[int | None, str]:
            status = self._exit_status()
            self._said.seek(max(self._said.seek(0, 2) - _SAID_BYTES, 0))
            lines = self._said.read().decode(errors="replace").strip().splitlines()
            return status, printable(lines[-1]) if lines else str(error)

        status, said = await asyncio.to_thread(ending)
        if status in _NOT_FOUND:
            return RefusedError(
                f"{self.label}: {said}; install ranksync there, or name it with --remote-command"
            )
        if status == _WRONG_USAGE and "--stdio" in said:
            return RefusedError(f"{self.label}: the ranksync there is too old for ssh; upgrade the server")
        return NetworkError(f"cannot reach {self.label}: {said}")
