"""A directory of many small boards, mirrored by `pull --all` and by rsync; and what its follower holds."""

import shutil
import statistics
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from bench import data
from bench.processes import (
    LOOPBACK,
    RANKSYNC,
    Command,
    daemon,
    free_port,
    peak_megabytes,
    processor_seconds,
    run,
    running,
    serving,
)
from bench.relay import SLOW_LINES, UNTHROTTLED, Relay
from bench.tools import rsync_daemon

_ROWS, _NEW_SCORES = 100, 3  # of a board, and of one that changes
_CHANGED = 0.01  # of the boards
_FOLLOWED = 0.3  # of them, for the follower
_IDLE = 20.0  # seconds
_PATIENCE = 300.0  # seconds


def _versions(number: int) -> list[data.Items]:
    return list(data.long_table(_ROWS, [_NEW_SCORES], seed=number))


def _filled(folder: Path, count: int) -> Path:
    folder.mkdir()
    for number in range(count):
        data.write(folder / f"board-{number}.csv", _versions(number)[0])
    return folder


def _change(folder: Path, number: int) -> Path:
    return data.write(folder / f"board-{number}.csv", _versions(number)[1])


def _contents(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.glob("*.csv")}


def _wait_until(condition: Callable[[], bool]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError("a mirror did not catch up")
        time.sleep(0.005)


def _ours(port: int, copy: Path) -> Command:
    return [RANKSYNC, "pull", f"{LOOPBACK}:{port}", copy, "--all"]


def _rsync(port: int, copy: Path) -> Command:
    return ["rsync", "-rtz", "--fsync", f"rsync://{LOOPBACK}:{port}/ranking/", copy]


def rows(count: int, folder: Path) -> Iterator[list[str]]:
    """The copies have their sources' mtimes, so that rsync need not read the unchanged ones."""
    source, lines = _filled(folder / "boards", count), [UNTHROTTLED, SLOW_LINES["64k"]]
    old, port = Path(shutil.copytree(source, folder / "old-boards")), free_port()

    def measured(
        title: str, pull: Callable[[int, Path], Command], port: int, start: Path | None
    ) -> list[str]:
        figures = []
        for line in lines[: 2 if start else 1]:
            shutil.rmtree(copy := folder / "mirror", ignore_errors=True)
            shutil.copytree(start, copy) if start else copy.mkdir()
            relay = Relay(port, line)
            seconds = run(pull(relay.port, copy)).seconds
            relay.wait()
            if _contents(copy) != _contents(source):
                raise RuntimeError(f"{title}: the mirror is not exact")
            if line is UNTHROTTLED:
                figures += [f"{each:,}" for each in (relay.forward, relay.feedback, relay.round_trips)]
            figures.append(f"{seconds:.2f}")
        return [title, *figures, *[""] * (not start)]

    changed = range(0, count, round(1 / _CHANGED))
    yield [f"{count:,} boards", "Forward B", "Feedback B", "Round trips", "Loopback s", f"{lines[1].name}: s"]
    with daemon(serving(source, port), port), rsync_daemon(source, folder) as rsync_port:
        yield measured("None changed: ranksync", _ours, port, old)
        yield measured("None changed: rsync", _rsync, rsync_port, old)
        for number in changed:
            _change(source, number)
        time.sleep(1)  # for the server to load them
        yield measured(f"{len(changed)} changed: ranksync, with history", _ours, port, old)
    with daemon(serving(source, port), port), rsync_daemon(source, folder) as rsync_port:
        yield measured(f"{len(changed)} changed: ranksync", _ours, port, old)
        yield measured(f"{len(changed)} changed: rsync", _rsync, rsync_port, old)
        yield measured("First copy: ranksync", _ours, port, None)
        yield measured("First copy: rsync", _rsync, rsync_port, None)


def follower_rows(count: int, folder: Path) -> Iterator[list[str]]:
    count, port = max(round(_FOLLOWED * count), 1), free_port()
    source, copy = _filled(folder / "followed", count), folder / "following"
    following = [RANKSYNC, "follow", f"{LOOPBACK}:{port}", copy, "--all"]
    with daemon(serving(source, port), port), running(following) as follower:
        _wait_until(lambda: len(list(copy.glob("*.csv"))) == count)
        time.sleep(_IDLE / 10)
        used = processor_seconds(follower.pid)
        time.sleep(_IDLE)
        share, delays = (processor_seconds(follower.pid) - used) / _IDLE, []
        for number in range(min(count, 10)):
            began, new = time.monotonic(), _change(source, number)
            _wait_until(lambda new=new: (copy / new.name).read_bytes() == new.read_bytes())
            delays.append(time.monotonic() - began)
            time.sleep(0.3)
        held = [str(len(list(Path(f"/proc/{follower.pid}/{each}").iterdir()))) for each in ("task", "fd")]
        yield [
            "Follower of",
            "Threads",
            "Open files",
            "Peak MB",
            "Idle, % of a core",
            "A change, ms: median (most)",
        ]
        delay = f"{1000 * statistics.median(delays):,.0f} ({1000 * max(delays):,.0f})"
        yield [f"{count:,} boards", *held, f"{peak_megabytes(follower.pid):.0f}", f"{100 * share:.1f}", delay]
