"""Standard input and output as a socket, whether they are pipes, a socket or files."""

import os
import socket
import termios
import threading
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ranksync.errors import RefusedError, UsageError
from ranksync.wire.notices import encode_refusal
from ranksync.wire.wire_constants import MAGIC

_BLOCK = 1 << 16


def standard_streams() -> socket.socket:
    """Two threads carry the bytes. The end of the input, or a failure to write, ends the socket's input."""
    _check_no_terminal()
    ours, theirs = socket.socketpair()

    def write(data: bytes) -> None:
        while data:
            data = data[os.write(1, data) :]

    def carry(read: Callable[[int], bytes], deliver: Callable[[bytes], None]) -> None:
        with suppress(OSError):
            while data := read(_BLOCK):
                deliver(data)
        with suppress(OSError):
            theirs.shutdown(socket.SHUT_WR)

    for ends in ((lambda size: os.read(0, size), theirs.sendall), (theirs.recv, write)):
        threading.Thread(target=carry, args=ends, daemon=True).start()
    ours.setblocking(False)
    return ours


@contextmanager
def telling_the_client() -> Iterator[None]:
    """Send a refusal that comes before there is a connection to the client on standard output."""
    try:
        yield
    except RefusedError as error:
        frame = encode_refusal(error)
        with suppress(OSError):
            os.write(1, MAGIC + frame.header() + frame.payload)
        raise


def _check_no_terminal() -> None:
    """A raw one, such as a serial line, will do."""
    if os.isatty(0) and (modes := termios.tcgetattr(0))[tty.LFLAG] & termios.ICANON:
        # A byte of the hello may have stopped the output, as Ctrl-S does. Turning that off restarts it.
        for input_modes in (modes[tty.IFLAG] & ~termios.IXON, modes[tty.IFLAG]):
            termios.tcsetattr(0, termios.TCSANOW, [input_modes, *modes[1:]])
        raise UsageError("--stdio cannot use a terminal, which alters the bytes; give ssh -T, and no -t")
