"""A shell command as a job: a process group of its own, so that it can be ended with all that it started.

Only the terminal's foreground group may read from it, and the system stops any other that tries. So a job
that is stopped for that reason is lent the terminal, as a shell does with `fg`.
"""

import asyncio
import os
import signal
import subprocess
import termios
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ranksync.tasks import to_the_end

_STANDARD_ERROR = 2  # its output goes there, since standard output is the report's
_GRACE = 5.0  # seconds between SIGTERM and SIGKILL
_FIRST_LOOK, _LONGEST_LOOK = 0.001, 0.05  # seconds between looks at it; no child watcher tells of a stop


class NoTerminal(Exception):
    """The job wants the terminal, and this process is in the background itself."""


async def run_job(command: str, environment: Mapping[str, str]) -> int:
    """Its exit status, or minus the signal that ended it. A cancellation ends it."""
    started: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        started.append(
            subprocess.Popen(
                command,
                shell=True,
                stdin=subprocess.DEVNULL,
                stdout=_STANDARD_ERROR,
                env=environment,
                process_group=0,
            )
        )

    with ExitStack() as loan:
        try:
            await to_the_end(start)
            return await _wait(started[0], loan)
        finally:
            if started and started[0].returncode is None:
                await to_the_end(lambda: _end(started[0]))


async def _wait(leader: subprocess.Popen[bytes], loan: ExitStack) -> int:
    pause, has_terminal = _FIRST_LOOK, False
    while True:
        await asyncio.sleep(pause)
        pause = min(2 * pause, _LONGEST_LOOK)
        has_news, status = os.waitpid(leader.pid, os.WNOHANG | os.WUNTRACED)
        if has_news and not os.WIFSTOPPED(status):
            leader.returncode = os.waitstatus_to_exitcode(status)
            return leader.returncode
        if has_news and os.WSTOPSIG(status) in (signal.SIGTTIN, signal.SIGTTOU) and not has_terminal:
            loan.enter_context(_terminal_lent_to(leader.pid))
            has_terminal = True
        if has_terminal:  # not just once: sudo catches the signal, and stops itself a moment after the shell
            os.killpg(leader.pid, signal.SIGCONT)


@contextmanager
def _terminal_lent_to(group: int) -> Iterator[None]:
    with Path("/dev/tty").open("rb", buffering=0) as terminal:
        if os.tcgetpgrp(terminal.fileno()) != os.getpgrp():
            raise NoTerminal
        modes = termios.tcgetattr(terminal)  # a job that is ended at a password prompt leaves the echo off
        os.tcsetpgrp(terminal.fileno(), group)
        try:
            yield
        finally:
            # Taking the terminal back from the background would stop this process.
            mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTTOU])
            with suppress(OSError, termios.error):  # it has hung up
                os.tcsetpgrp(terminal.fileno(), os.getpgrp())
                termios.tcsetattr(terminal, termios.TCSANOW, modes)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _end(leader: subprocess.Popen[bytes]) -> None:
    """The whole group, since the shell may die of SIGTERM while a child of its own does not."""
    deadline = time.monotonic() + _GRACE
    with suppress(ProcessLookupError, PermissionError):  # none is left; or only those that sudo started
        os.killpg(leader.pid, signal.SIGTERM)
        while time.monotonic() < deadline:
            leader.poll()
            os.killpg(leader.pid, signal.SIGCONT)  # a stopped process heeds no SIGTERM
            time.sleep(_LONGEST_LOOK)
        os.killpg(leader.pid, signal.SIGKILL)
    with suppress(subprocess.TimeoutExpired):
        leader.wait(_GRACE)
