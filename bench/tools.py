"""ranksync and its rivals, each as a way to bring a copy up to date through a port on loopback."""

import json
import os
import shutil
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench.data import Pair
from bench.processes import LOOPBACK, Command, daemon, free_port, pulling, run, serving


@dataclass(frozen=True)
class Service:
    port: int
    fetch: Callable[[int, Path], object]
    """Updates a copy through the given port."""
    prepared: float = 0
    """Seconds that the sender spent beforehand on this one copy."""


@dataclass(frozen=True)
class Tool:
    name: str
    program: str | None
    """What must be installed."""
    offer: Callable[[Pair, Path], AbstractContextManager[Service]]
    is_yardstick: bool = False
    """Whether it is one of the rivals that the headline names."""

    @property
    def is_ours(self) -> bool:
        return self.program is None


@contextmanager
def _ranksync(pair: Pair, folder: Path, history: bool) -> Iterator[Service]:
    source, port = folder / f"source{pair.new.suffix}", free_port()
    shutil.copyfile(pair.old if history else pair.new, source)
    with daemon(serving(source, port), port):
        if history:
            run(pulling(port, probe := folder / f"probe{pair.new.suffix}", exact=True))
            Path(shutil.copyfile(pair.new, folder / "draft")).replace(source)
            deadline = time.monotonic() + 120
            while pair.old.read_bytes() != pair.new.read_bytes() and time.monotonic() < deadline:
                if json.loads(run(pulling(port, probe, exact=True)).output)["written"]:
                    break
        yield Service(port, lambda through, copy: run(pulling(through, copy, exact=True)))


@contextmanager
def rsync_daemon(served: Path, folder: Path) -> Iterator[int]:
    """Serves that directory as the module `ranking`, and gives the port."""
    settings, port = folder / "rsyncd.conf", free_port()
    owner = f"uid = {os.getuid()}\ngid = {os.getgid()}\n" * (os.getuid() == 0)
    settings.write_text(f"use chroot = no\nreverse lookup = no\n{owner}[ranking]\npath = {served}\n")
    options = [f"--config={settings}", f"--address={LOOPBACK}", f"--port={port}"]
    with daemon(["rsync", "--daemon", "--no-detach", *options], port):
        yield port


@contextmanager
def _rsync(pair: Pair, folder: Path) -> Iterator[Service]:
    shutil.copyfile(pair.new, folder / "source.txt")

    def fetch(through: int, copy: Path) -> None:
        run(["rsync", "-Iz", "--fsync", f"rsync://{LOOPBACK}:{through}/ranking/source.txt", copy])

    with rsync_daemon(folder, folder) as port:
        yield Service(port, fetch)


@contextmanager
def _download(
    pair: Pair, folder: Path, pack: Callable[[Path], Command], unpack: Callable[[Path], Command]
) -> Iterator[Service]:
    """A file that is made beforehand, fetched with a one-byte request, and unpacked."""
    packed = run([*pack(pair.old), pair.new])

    def answer(listener: socket.socket) -> None:
        while True:
            try:
                connection, _ = listener.accept()
            except OSError:
                return
            with connection:
                connection.recv(1)
                connection.sendall(packed.output)

    def fetch(through: int, copy: Path) -> None:
        with socket.create_connection((LOOPBACK, through)) as connection:
            connection.sendall(b"?")
            (folder / "packed").write_bytes(connection.makefile("rb").read())
        copy.write_bytes(run([*unpack(copy), folder / "packed"]).output)

    with socket.create_server((LOOPBACK, 0)) as listener:
        threading.Thread(target=answer, args=(listener,), daemon=True).start()
        yield Service(listener.getsockname()[1], fetch, packed.seconds)
        listener.shutdown(socket.SHUT_RDWR)


TOOLS = (
    Tool("ranksync", None, partial(_ranksync, history=False)),
    Tool("ranksync, with history", None, partial(_ranksync, history=True)),
    Tool(
        "zstd --patch-from",
        "zstd",
        partial(
            _download,
            pack=lambda old: ["zstd", "-19", "-qc", f"--patch-from={old}"],
            unpack=lambda old: ["zstd", "-dqc", "--long=31", f"--patch-from={old}"],
        ),
        is_yardstick=True,
    ),
    Tool(
        "xdelta3",
        "xdelta3",
        partial(
            _download,
            pack=lambda old: ["xdelta3", "-e", "-9", "-A", "-c", "-s", old],
            unpack=lambda old: ["xdelta3", "-d", "-c", "-s", old],
        ),
    ),
    Tool("rsync -z", "rsync", _rsync, is_yardstick=True),
    Tool(
        "whole, zstd -19",
        "zstd",
        partial(_download, pack=lambda old: ["zstd", "-19", "-qc"], unpack=lambda old: ["zstd", "-dqc"]),
    ),
)
