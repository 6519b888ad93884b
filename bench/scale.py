"""Time and memory of whole processes on long rankings, beside a local rsync."""

import random
import shutil
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from statistics import median

from bench import data
from bench.processes import (
    RANKSYNC,
    Command,
    daemon,
    free_port,
    peak_megabytes,
    pulling,
    run,
    run_for_memory,
    serving,
)

_MOVES = 100
_REPEATS = 5


def rows(lengths: Sequence[int], table_lengths: Sequence[int], folder: Path) -> Iterator[list[str]]:
    yield ["Ranking", "File MB", "pull s", "rsync s", "Ratio", "pull MB", "serve MB", "serve starts in s"]
    for length in lengths:
        yield [f"{length:,} items", *_measure(_written(_bare_list(length), ".txt", folder))]
    for length in table_lengths:
        yield [f"{length:,} rows", *_measure(_written(data.large_table(length), ".csv", folder))]


def _bare_list(length: int) -> tuple[data.Items, data.Items]:
    items = data.identifiers(length, rng := random.Random(length))
    return items, data.moved(items, _MOVES, rng)


def _written(versions: tuple[data.Items, data.Items], suffix: str, folder: Path) -> data.Pair:
    old, new = versions
    return data.Pair("", data.write(folder / f"old{suffix}", old), data.write(folder / f"new{suffix}", new))


def _measure(pair: data.Pair) -> list[str]:
    old, source, copy, port = pair.old, pair.new, pair.new.with_stem("copy"), free_port()

    def seconds(command: Command) -> float:
        shutil.copyfile(old, copy)
        taken = run(command).seconds
        if copy.read_bytes() != source.read_bytes():
            raise RuntimeError(f"{command[0]} left a wrong copy")
        return taken

    began = time.perf_counter()
    with daemon(serving(source, port), port) as server:
        started = time.perf_counter() - began
        local: Command = ["rsync", "-Iz", "--fsync", "--no-whole-file", source, copy]
        times = [(seconds(pulling(port, copy)), seconds(local)) for _ in range(_REPEATS)]
        shutil.copyfile(old, copy)
        memory = run_for_memory(pulling(port, copy)), peak_megabytes(server)
    ours, theirs = map(median, zip(*times, strict=True))
    figures = [f"{ours:.2f}", f"{theirs:.3f}", f"{ours / theirs:.1f}", *(f"{each:,.0f}" for each in memory)]
    return [f"{source.stat().st_size / 1e6:.0f}", *figures, f"{started:.1f}"]


def help_milliseconds() -> float:
    return 1000 * median(run([RANKSYNC, "--help"]).seconds for _ in range(11))
