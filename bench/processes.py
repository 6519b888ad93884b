"""Running the tools under test, and measuring their time and memory."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

RANKSYNC = str(Path(sys.executable).with_name("ranksync"))
LOOPBACK = "127.0.0.1"

Command = Sequence[str | Path]

_STARTS_WITHIN = 300.0  # seconds


@dataclass(frozen=True)
class Run:
    seconds: float
    output: bytes


def run(command: Command) -> Run:
    began = time.perf_counter()
    done = subprocess.run(command, capture_output=True, timeout=900, check=False)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr.decode(errors='replace').strip()}")
    return Run(time.perf_counter() - began, done.stdout)


def megabytes(pid: int, field: str = "VmRSS") -> float:
    """Of a running process, on Linux."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e6


def peak_megabytes(pid: int) -> float:
    return megabytes(pid, "VmHWM")


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def run_for_memory(command: Command) -> float:
    """Its peak in megabytes. A small parent starts it, as a child's peak includes its parent's size."""
    script = (
        "import os, subprocess, sys; child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL); "
        "_, status, usage = os.wait4(child.pid, 0); print(usage.ru_maxrss); sys.exit(bool(status))"
    )
    return int(run([sys.executable, "-c", script, *command]).output) * 1024 / 1e6


def free_port() -> int:
    with socket.create_server((LOOPBACK, 0)) as probe:
        return int(probe.getsockname()[1])


@contextmanager
def running(command: Command, log: Path = Path(os.devnull)) -> Iterator[subprocess.Popen[bytes]]:
    with log.open("wb") as file:
        process = subprocess.Popen(
            list(map(os.fspath, command)), stdin=subprocess.DEVNULL, stdout=file, stderr=file
        )
    try:
        yield process
    finally:
        process.terminate()
        process.wait()


@contextmanager
def daemon(command: Command, port: int) -> Iterator[int]:
    """Gives its process id, once it listens on the port."""
    with running(command) as process:
        deadline = time.monotonic() + _STARTS_WITHIN
        while not _listens(port):
            if process.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"{command[0]} did not start")
            time.sleep(0.05)
        yield process.pid


def serving(source: Path | str, port: int) -> Command:
    return [RANKSYNC, "serve", source, "--listen", f"{LOOPBACK}:{port}"]


def pulling(port: int, copy: Path, exact: bool = False, guarded: bool = False) -> Command:
    flags = ["--json", *["--exact"] * exact, *["--allow-shrink"] * (not guarded)]
    return [RANKSYNC, "pull", f"{LOOPBACK}:{port}", copy, *flags]


def _listens(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0
