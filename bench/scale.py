"""Time and memory of whole processes on long rankings, beside a local rsync in the same run."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import NamedTuple

from bench import data
from bench.processes import (
    LOOPBACK,
    RANKSYNC,
    Command,
    daemon,
    free_port,
    peak_megabytes,
    pulling,
    run,
    run_for_memory,
    running,
    serving,
)

_REPEATS = 5
_PATIENCE = 300.0  # seconds for a follower
_REST = 3.0  # seconds between changes, in which both daemons finish with the last one


class _Measured(NamedTuple):
    seconds: float
    rsync_seconds: float
    megabytes: float
    server_megabytes: float


def rows(lengths: Sequence[int], table_lengths: Sequence[int], folder: Path) -> Iterator[list[str]]:
    yield ["Work", "Seconds", "rsync s", "Ratio", "Client MB", "Server MB"]
    for title, (ours, theirs, *memory) in _measure(lengths, table_lengths, folder):
        yield [title, f"{ours:.2f}", f"{theirs:.3f}", f"{ours / theirs:.1f}", *(f"{m:,.0f}" for m in memory)]


def format_rows(length: int, folder: Path) -> Iterator[list[str]]:
    """The same rows in each layout, with one new score in a thousand, pulled with --exact."""
    yield ["File", "MB", "Seconds", "Times CSV", "rsync s", "Ratio", "Client MB", "Server MB"]
    versions, csv_seconds = list(data.long_table(length, [max(length // 1000, 1)])), None
    for name, layout in data.LAYOUTS.items():
        old, new = (
            data.write(folder / f"{age}-{name}", layout(version))
            for age, version in zip(("old", "new"), versions, strict=True)
        )
        ours, theirs, *memory = _Pulls(old, new).measure(old, exact=True)
        csv_seconds = csv_seconds or ours
        times = f"{ours:.2f}", f"{ours / csv_seconds:.1f}", f"{theirs:.3f}", f"{ours / theirs:.1f}"
        yield [name, f"{new.stat().st_size / 1e6:.1f}", *times, *(f"{m:,.0f}" for m in memory)]


def growth_rows(folder: Path) -> Iterator[list[str]]:
    """Awkward files at two sizes: ten times the file should take at most ten times the time and memory."""
    yield ["Work", "MB", "Seconds", "Client MB", "Server MB"]

    def row(title: str, old: Path | None, new: Path) -> list[str]:
        seconds, *memory = _first_client(old, new)
        return [title, f"{new.stat().st_size / 1e6:.1f}", f"{seconds:.2f}", *(f"{m:,.0f}" for m in memory)]

    for size in (10**6, 10**7):
        old, new = map(data.write, (folder / "old.jsonl", folder / "new.jsonl"), data.varied_keys(size))
        yield row("JSON Lines whose keys vary, three new numbers", old, new)
    for columns in (480, 4800, 48_000):
        header, *lines = table = data.wide_table(columns)
        yield row(f"40 rows of {columns:,} columns, first copy", None, data.write(folder / "wide.csv", table))
        objects = [_as_object(header, line) for line in lines]
        yield row("The same as JSON Lines", None, data.write(folder / "wide.jsonl", objects))


def _as_object(header: bytes, line: bytes) -> bytes:
    name, *numbers = line.decode().split(",")
    return json.dumps(dict(zip(header.decode().split(","), [name, *map(int, numbers)], strict=True))).encode()


def _first_client(old: Path | None, new: Path) -> tuple[float, float, float]:
    """The seconds of one exact pull from a server that has nothing cached, and the megabytes of each end."""
    copy, port = new.with_stem("copy"), free_port()
    copy.unlink(missing_ok=True)
    if old is not None:
        shutil.copyfile(old, copy)
    with daemon(serving(new, port), port) as server:
        began = time.perf_counter()
        megabytes = run_for_memory(pulling(port, copy, exact=True, guarded=True))
        measured = time.perf_counter() - began, megabytes, peak_megabytes(server)
    if copy.read_bytes() != new.read_bytes():
        raise RuntimeError("ranksync left a wrong copy")
    return measured


def _measure(
    lengths: Sequence[int], table_lengths: Sequence[int], folder: Path
) -> Iterator[tuple[str, _Measured]]:
    for length in table_lengths:
        old, new, *later = (
            data.write(folder / f"{number}.csv", version)
            for number, version in enumerate(data.long_table(length, [1000, *[1] * _REPEATS]))
        )
        title, pulls = f"{length:,} rows", _Pulls(old, new)
        yield f"{title}, 1,000 new scores", pulls.measure(old, exact=True)
        yield "The same, without --exact", pulls.measure(old, exact=False)
        yield f"{title}, unchanged", (unchanged := pulls.measure(new, exact=True))
        yield f"{title}, one new score, followed", _followed(new, later, unchanged.rsync_seconds)
    for length in lengths:
        old, new = map(data.write, (folder / "old.txt", folder / "new.txt"), data.long_list(length))
        yield f"{length:,} items, 100 moves", _Pulls(old, new).measure(old, exact=False)


class _Pulls:
    """From a server that has never seen the old version. rsync always starts from that one."""

    def __init__(self, old: Path, new: Path) -> None:
        self._old, self._new, self._copy = old, new, new.with_stem("copy")

    def measure(self, held: Path, exact: bool) -> _Measured:
        rsync: Command = ["rsync", "-Iz", "--fsync", "--no-whole-file", self._new, self._copy]
        pull = pulling(port := free_port(), self._copy, exact, guarded=True)
        with daemon(serving(self._new, port), port) as server:
            times = [(self._seconds(pull, held), self._seconds(rsync, self._old)) for _ in range(_REPEATS)]
            shutil.copyfile(held, self._copy)
            memory = run_for_memory(pull), peak_megabytes(server)
        return _Measured(*map(median, zip(*times, strict=True)), *memory)

    def _seconds(self, command: Command, held: Path) -> float:
        shutil.copyfile(held, self._copy)
        os.sync()  # or the command's own fsync would wait for this copy too
        taken = run(command).seconds
        if self._copy.read_bytes() != self._new.read_bytes():
            raise RuntimeError(f"{command[0]} left a wrong copy")
        return taken


def _followed(first: Path, later: Sequence[Path], rsync_seconds: float) -> _Measured:
    """From the rename of the source to that of the follower's copy."""
    source, copy, draft, port = (
        *(first.with_stem(name) for name in ("source", "copy", "draft")),
        free_port(),
    )
    shutil.copyfile(first, source)
    shutil.copyfile(first, copy)
    follow, times = [RANKSYNC, "follow", f"{LOOPBACK}:{port}", copy, "--exact"], []
    with daemon(serving(source, port), port) as server, running(follow) as follower:
        for version in later:
            shutil.copyfile(version, draft)
            os.sync()
            time.sleep(_REST)
            inode, began = copy.stat().st_ino, time.perf_counter()
            draft.replace(source)
            _wait_until(lambda inode=inode: copy.stat().st_ino != inode)
            times.append(time.perf_counter() - began)
            if copy.read_bytes() != version.read_bytes():
                raise RuntimeError("the follower left a wrong copy")
        return _Measured(median(times), rsync_seconds, peak_megabytes(follower.pid), peak_megabytes(server))


def _wait_until(is_done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not is_done():
        if time.monotonic() > deadline:
            raise RuntimeError("the follower did not get the change")
        time.sleep(0.002)


def help_milliseconds() -> float:
    return 1000 * median(run([RANKSYNC, "--help"]).seconds for _ in range(11))
