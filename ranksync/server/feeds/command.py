"""A shell command's standard output as a source.

The command runs in a session of its own. So it has no terminal to wait on for a password, and all that it
starts is in one process group, which is killed when the run ends. A second, tiny process does the same if
this one dies first: it waits for a pipe to close, which the system does however a process ends.
"""

import os
import selectors
import signal
import subprocess
import threading
import time
from contextlib import ExitStack, suppress

from ranksync.display import printable
from ranksync.errors import InputError, LimitError, RanksyncError, telling_clients
from ranksync.server.feeds.polled import Content, PolledFeed
from ranksync.store.file.disk_file import names_for
from ranksync.store.location import Reading
from ranksync.tasks import in_own_thread
from ranksync.wire.roster import safe_file_name

_INTERVAL = 60.0  # seconds from the end of one run to the next: a query a minute burdens no database
_WATCHDOG = 'read group; read nothing; kill -s KILL -- "-$group"'
_LOOK = 0.02  # seconds between looks at whether it has ended, while it prints nothing
_BLOCK = 1 << 16
_SAID_BYTES = 400  # from the end of its standard error, for the log: a screen's five lines


class CommandFeed(PolledFeed):
    def __init__(
        self, text: str, name: str, reading: Reading, interval: float | None, *, is_guarded: bool
    ) -> None:
        """The text may hold a password, so messages go by the ranking's name."""
        super().__init__(
            f"the command of '{name}'" if name else "the command",
            reading,
            interval or _INTERVAL,
            is_guarded=is_guarded,
        )
        self._text, self._name, self._limits = text, safe_file_name(name), reading.limits
        self.names = (names_for(self._name)[0], name) if "." in name else (name,)

    async def fetch(self) -> Content:
        stop = threading.Event()
        return Content(self._name, await in_own_thread(lambda: self._run(stop), stop.set))

    def _run(self, stop: threading.Event) -> bytes:
        output, said = bytearray(), bytearray()
        try:
            with ExitStack() as stack:
                process = self._start(stack)
                status = self._collect(process, output, said, stop)
        except OSError as error:
            raise self._failure(InputError, f"it cannot be run: {error.strerror}") from None
        if status is None:
            reason = f"it was ended after {self._limits.timeout:g} s (--timeout)"
        elif status:
            reason = f"it exited with {status}" if status > 0 else f"it was ended by signal {-status}"
        else:
            return bytes(output)
        raise self._failure(InputError, reason, printable(" ".join(said.decode(errors="replace").split())))

    def _start(self, stack: ExitStack) -> subprocess.Popen[bytes]:
        null, pipe = subprocess.DEVNULL, subprocess.PIPE
        watchdog = stack.enter_context(
            subprocess.Popen(
                _WATCHDOG, shell=True, stdin=pipe, stdout=null, stderr=null, bufsize=0, start_new_session=True
            )
        )
        stack.callback(watchdog.kill)
        process = stack.enter_context(
            subprocess.Popen(
                self._text, shell=True, stdin=null, stdout=pipe, stderr=pipe, start_new_session=True
            )
        )
        stack.callback(_kill_group, process)
        assert watchdog.stdin is not None
        watchdog.stdin.write(b"%d\n" % process.pid)
        return process

    def _collect(
        self, process: subprocess.Popen[bytes], output: bytearray, said: bytearray, stop: threading.Event
    ) -> int | None:
        """Its exit status, or None if it has taken too long. A job that it left in the background may hold
        the pipes open, so it is the end of the command that ends the output."""
        deadline = time.monotonic() + self._limits.timeout
        with selectors.DefaultSelector() as pipes:
            for pipe, into in ((process.stdout, output), (process.stderr, said)):
                assert pipe is not None
                pipes.register(pipe, selectors.EVENT_READ, into)
            while not stop.is_set() and time.monotonic() < deadline:
                if (status := process.poll()) is not None:
                    _kill_group(process)
                ready = pipes.select(_LOOK if status is None else 0)
                if status is not None and not ready:
                    return status
                for key, _ in ready:
                    key.data.extend(block := os.read(key.fd, _BLOCK))
                    if not block:
                        pipes.unregister(key.fileobj)
                del said[:-_SAID_BYTES]
                if len(output) > (most := self._limits.text_bytes):
                    raise self._failure(LimitError, f"it prints more than the limit of {most:,} bytes")
        return None

    def _failure(self, kind: type[RanksyncError], reason: str, said: str = "") -> RanksyncError:
        """What it said is for the log alone."""
        message = f"cannot read {self.label}: {reason}" + f": {said}" * bool(said)
        return telling_clients(kind(message), reason.replace("it", "its command", 1))


def _kill_group(leader: subprocess.Popen[bytes]) -> None:
    with suppress(ProcessLookupError, PermissionError):  # none is left; or only those that sudo started
        os.killpg(leader.pid, signal.SIGKILL)
