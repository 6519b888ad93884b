"""The edges of the process: its standard streams, and how it ends. Nothing heavy is imported here."""

import io
import os
import signal
import sys
from typing import NoReturn

import click

from ranksync import progress
from ranksync.errors import InputError


def stop_signals(*, is_daemon: bool) -> list[signal.Signals]:
    """A daemon outlives SIGHUP, and so does a command that was started with nohup."""
    heeds_hangup = not is_daemon and signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN
    return [signal.SIGTERM, signal.SIGINT, *[signal.SIGHUP] * heeds_hangup]


def fill_closed_streams() -> None:
    """Point closed standard streams at the null device, or a socket or a copy would take their numbers."""
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        if descriptor == 2:
            sys.stderr = os.fdopen(descriptor, "w")
    os.close(descriptor)


def escape_what_cannot_be_encoded() -> None:
    """An item or a path may have characters that the locale lacks."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def signal_status(number: int, *, is_daemon: bool) -> int:
    """A signal is a daemon's clean end. Any other command gives the shell's usual status."""
    return 0 if is_daemon else 128 + number


def end_on_signals(*, is_daemon: bool) -> None:
    """Until the event loop takes the signals over, there is nothing to clean up."""
    if is_daemon:
        signal.signal(signal.SIGHUP, lambda *_: None)  # children would inherit SIG_IGN
    for number in stop_signals(is_daemon=is_daemon):
        signal.signal(number, lambda number, _: os._exit(signal_status(number, is_daemon=is_daemon)))


def finish(result: str, *, to_stderr: bool = False) -> NoReturn:
    """Print a command's result and end."""
    show(result, to_stderr=to_stderr)
    leave(0)


def show(result: str, *, to_stderr: bool = False) -> None:
    try:
        with progress.cleared():
            click.echo(result, err=to_stderr)
    except OSError as error:
        raise InputError(f"cannot write to standard output: {error.strerror}") from error


def leave(status: int, complaint: str | None = None) -> NoReturn:
    """End now. A normal exit would free a million items one by one, and wait for every thread."""
    try:
        with progress.cleared():
            if complaint is not None:
                click.echo(complaint, err=True)
    finally:
        os._exit(status)
