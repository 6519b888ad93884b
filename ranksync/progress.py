"""A line on the terminal that says what is going on, once work has lasted a second.

The work names its stages with `stage`. Nothing is drawn except inside `shown`, and then only on a terminal.
"""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from ranksync.display import clipped, printable

_DELAY = 1.0  # seconds of work before the line appears
_REDRAW = 0.1
_SPINNER = "|/-\\"


class _Line:
    def __init__(self) -> None:
        self.stages: dict[object, str | Callable[[], str]] = {}
        self.vetoes: list[Callable[[], bool]] = []
        self.lock = threading.RLock()
        self.drawn = False
        self.began = self.ended = 0.0

    def draw(self) -> None:
        with self.lock:
            now = time.monotonic()
            if not self.stages or now - self.began < _DELAY or any(veto() for veto in self.vetoes):
                return
            label = next(reversed(self.stages.values()))
            text = printable(label if isinstance(label, str) else label())
            line = f"{_SPINNER[int(now / _REDRAW) % len(_SPINNER)]} {now - self.began:.0f} s  {text}"
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            line = clipped(line, columns - 1, sys.stderr.encoding)
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
            self.drawn = True

    def erase(self) -> None:
        if self.drawn:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self.drawn = False


_line = _Line()


@contextmanager
def stage(label: str | Callable[[], str]) -> Iterator[None]:
    """Name the work inside. Stages that follow one another count as one piece of work."""
    key = object()
    with _line.lock:
        if not _line.stages and time.monotonic() - _line.ended > _REDRAW:
            _line.began = time.monotonic()
        _line.stages[key] = label
    try:
        yield
    finally:
        with _line.lock:
            del _line.stages[key]
            _line.ended = time.monotonic()
            if not _line.stages:
                _line.erase()


@contextmanager
def hidden_while(condition: Callable[[], bool]) -> Iterator[None]:
    """Leave the terminal to another program, which may prompt there."""
    with cleared():
        _line.vetoes.append(condition)
    try:
        yield
    finally:
        with _line.lock:
            _line.vetoes.remove(condition)


@contextmanager
def cleared() -> Iterator[None]:
    """Keep the line out of the way of other output."""
    with _line.lock:
        _line.erase()
        yield


def write_line(text: str) -> None:
    """To standard error, in the place of the progress line. A log that cannot be written ends nothing."""
    with _line.lock, suppress(OSError, ValueError):
        _line.erase()
        sys.stderr.write(f"{text}\n")
        sys.stderr.flush()


@contextmanager
def shown() -> Iterator[None]:
    stop = threading.Event()

    def redraw() -> None:
        while not stop.wait(_REDRAW):
            _line.draw()

    if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
        threading.Thread(target=redraw, daemon=True).start()
    try:
        yield
    finally:
        with cleared():
            stop.set()
