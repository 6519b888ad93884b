"""A server that is started for one connection, by a remote shell such as ssh."""

import asyncio
import os
import re
import shlex
import socket
import subprocess
import tempfile
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from dataclasses import replace
from typing import IO
from urllib.parse import unquote_to_bytes

from ranksync import progress
from ranksync.client.remote import Remote
from ranksync.client.resume import ResumingConnection
from ranksync.display import printable
from ranksync.errors import InputError, NetworkError, ProtocolError, RanksyncError, RefusedError, UsageError
from ranksync.limits import Limits
from ranksync.tasks import to_the_end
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
_NOT_FOUND, _FAILED, _WRONG_USAGE = (126, 127), 1, 2  # exit statuses
_SAID_BYTES = 1 << 14  # from the end of what the shell said: room for what `ssh -vvv` adds after the cause
_LINE_LENGTH = 400  # of it in a message: a screen's five lines
# ssh has one exit status for every failure, so only its words tell that another try is of no use. It never
# translates them. The last two are Dropbear's and PuTTY's.
_LOGIN_REFUSED = re.compile(
    r"Permission denied \(|Too many authentication failures|Host key verification failed|Unable to negotiate"
    r"|Your (account|password) has expired|No auth methods could be used|No supported authentication methods"
)
# A terminal's echo of the hello, whose version shows as ^A; or of a byte in it that stands for a signal, and
# so has discarded the echo before it.
_ECHO = re.compile(rb"\xc1.{1,4}[\x93-\x9f]\^A|\^[CZ\\]", re.DOTALL)
# The signal may end the command before any echo. ssh says this only of a session that had a terminal.
_TERMINAL_CLOSED = re.compile(r"(Shared c|C)onnection to \S+ closed\.")
_HAS_TERMINAL = "the remote shell has a terminal, which alters the bytes; use --rsh 'ssh -T', with no -t"


class _ShellConnection(ResumingConnection):
    opening = b""
    """The first bytes that came, which say what is at the other end if it is no server."""

    def data_received(self, data: bytes) -> None:
        self.opening += data[: _LINE_LENGTH - len(self.opening)]
        super().data_received(data)


class Shell(Remote):
    _process: subprocess.Popen[bytes]
    _said: IO[bytes]

    def __init__(
        self, url: str, rsh: str | None, program: str | None, token: Token | None, limits: Limits
    ) -> None:
        """`rsh` is split into words here. `program` is left to the remote shell; the path is quoted."""
        parts = _URL.fullmatch(url)
        if not parts or "\0" in (path := os.fsdecode(unquote_to_bytes(os.fsencode(parts["path"])))):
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
        connection = _ShellConnection(self.limits)
        ours, theirs = socket.socketpair()
        with ours, progress.hidden_while(lambda: not connection.heard):  # ssh may ask for a passphrase
            with theirs:
                await to_the_end(lambda: self._start(theirs))
            try:
                await asyncio.get_running_loop().create_connection(lambda: connection, sock=ours.dup())
                with closing(connection):
                    yield connection
            except NetworkError as error:
                if _ECHO.match(connection.opening):
                    raise RefusedError(f"{self.label}: {_HAS_TERMINAL}") from None
                if connection.decoder.opened or not connection.heard:
                    raise
                raise await self._not_ranksync(error, connection.opening) from None
            finally:
                ours.close()
                await to_the_end(self._stop)

    def _start(self, stream: socket.socket) -> None:
        try:
            self._said = tempfile.TemporaryFile()  # noqa: SIM115 (closed by _stop)
        except OSError as error:
            raise InputError(f"cannot write a temporary file: {error.strerror}") from None
        try:
            self._process = subprocess.Popen(
                self._command, stdin=stream.fileno(), stdout=stream.fileno(), stderr=self._said
            )
        except OSError as error:
            self._said.close()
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
        def ending() -> tuple[int | None, list[str]]:
            status = self._exit_status()
            self._said.seek(max(self._said.seek(0, 2) - _SAID_BYTES, 0))
            return status, _lines(self._said.read())

        status, lines = await asyncio.to_thread(ending)
        if refusal := next(filter(_LOGIN_REFUSED.search, lines), None):
            return RefusedError(f"cannot log in to {self.label}: {refusal}")
        if any(map(_TERMINAL_CLOSED.fullmatch, lines)):
            return RefusedError(f"{self.label}: {_HAS_TERMINAL}")
        said = lines[-1] if lines else str(error)
        if status in _NOT_FOUND:
            return RefusedError(
                f"{self.label}: {said}; install ranksync there, or name it with --remote-command"
            )
        if status == _WRONG_USAGE and re.search("No such option.*--stdio", said):
            return RefusedError(f"{self.label}: the ranksync there is too old for ssh; upgrade the server")
        if status == _WRONG_USAGE:
            return RefusedError(f"{self.label}: {said}")
        return NetworkError(f"cannot reach {self.label}: {said}")

    async def _not_ranksync(self, error: NetworkError, opening: bytes) -> RanksyncError:
        """An account that may run no command, such as one for sftp alone, says so and fails."""
        status = await asyncio.to_thread(self._exit_status)
        if status == _FAILED and (lines := _lines(opening)):
            return RefusedError(f"{self.label}: the login does not run ranksync: {lines[-1]}")
        return ProtocolError(f"{error}; the remote login may print text of its own")


def _lines(output: bytes) -> list[str]:
    return [printable(line[-_LINE_LENGTH:]) for line in output.decode(errors="replace").strip().splitlines()]
