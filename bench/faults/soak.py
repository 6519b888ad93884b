"""A publisher, a cache, mirrors and followers with hooks, under kills and stale indexes, for a set time.

No copy may be torn or go back. Once the faults stop, each must become current and have its hook succeed on
that version. What is never killed must not grow.
"""

import os
import random
import shlex
import shutil
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from bench import data
from bench.processes import LOOPBACK, RANKSYNC, Command, free_port, megabytes

_ROWS = 500
_LOOK = 0.02  # seconds between looks at the copies
_CHANGE_EVERY, _FAULT_EVERY = 0.7, 2.0  # seconds, on average
_HISTORY_BYTES = 100_000  # small, so that the folder is full by half time
_TO_SETTLE = 120.0  # seconds: a follower may be resting from both a failed host and a failed hook
_SLACK = {"MB": 3.0, "descriptors": 8.0, "kB": 100.0}  # a fragmented heap; open requests; one publish
FAILURES = ("Torn copies", "Copies that went back", "Copies or hooks left behind")
_ERROR_PAGE = b"<!DOCTYPE html>\n<html>\n" + b"<p>502 Bad Gateway</p>\n" * _ROWS
# Notes each version that it succeeds on, by its last line. It fails one time in five, by its process number.
_HOOK = 'test $(($$ % 5)) != 0 && tail -n 1 "$RANKSYNC_COPY" >> "$RANKSYNC_COPY.hooked"'

# /edges asks the origin and the mirror in turn. /cache keeps even a 404, and never revalidates.
_NGINX = """daemon off; master_process off; pid {folder}/pid; events {{}}
http {{
    client_body_temp_path {folder}; proxy_temp_path {folder}; fastcgi_temp_path {folder};
    uwsgi_temp_path {folder}; scgi_temp_path {folder}; access_log off;
    proxy_cache_path {folder}/cache keys_zone=edge:1m; proxy_cache_valid 200 404 3s;
    upstream edges {{ server {origin}; server {mirror}; }}
    server {{ listen {origin}; root {folder}/origin; }}
    server {{ listen {mirror}; root {folder}/mirror; }}
    server {{
        listen {front};
        location /edges/ {{ proxy_pass http://edges/; }}
        location /cache/ {{ proxy_pass http://edges/; proxy_cache edge; }}
    }}
}}"""


class _Supervised:
    """A process that is started again whenever it is killed."""

    def __init__(self, command: Command, log: Path) -> None:
        self._command, self._log = list(map(os.fspath, command)), log
        self._start()

    def _start(self) -> None:
        environment = os.environ | {"no_proxy": "*"}
        with self._log.open("ab") as log:
            self.process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=environment
            )

    def kill_and_restart(self) -> None:
        self.stop()
        self._start()

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def check(self) -> None:
        if self.process.poll() is not None:
            last_words = self._log.read_text(errors="replace").splitlines()[-1:]
            raise RuntimeError(f"{self._log.stem} exited with {self.process.returncode}: {last_words}")


class Soak:
    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack, self._rng = folder, stack, random.Random(0)
        self._source, self._origin, self._mirror = folder / "top.csv", folder / "origin", folder / "mirror"
        self._scores = {name: self._rng.randrange(10**6) for name in data.identifiers(_ROWS, self._rng)}
        self._numbers: dict[bytes, int] = {}  # of each version, by its content
        self._seen: dict[Path, int] = {}  # the number of each copy's version
        self._indexes: list[bytes] = []  # that the mirror has had
        self._everyone: list[_Supervised] = []
        self.counts = Counter(dict.fromkeys(FAILURES, 0))
        self.change_source()
        hosts = {name: f"{LOOPBACK}:{free_port()}" for name in ("origin", "mirror", "front")}
        (settings := folder / "nginx.conf").write_text(_NGINX.format(folder=folder, **hosts))
        nginx = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin") or "nginx"
        self._nginx = self._run("nginx", [nginx, "-e", "stderr", "-c", settings])
        watching = ["--watch", "--guard", "--history-bytes", str(_HISTORY_BYTES)]
        self._publisher = self._run("publisher", [RANKSYNC, "publish", self._source, self._origin, *watching])
        routes = {
            "edges": "http://{front}/edges",
            "cache": "http://{front}/cache",
            "mirrors": "http://{mirror} --mirror http://{front}/cache --mirror http://{origin}",
        }
        self._spared, self._victims = (
            [self._follow(f"{kind}-{name}", route.format(**hosts)) for name, route in routes.items()]
            for kind in ("spared", "victim")
        )

    def _run(self, name: str, command: Command) -> _Supervised:
        self._everyone.append(each := _Supervised(command, self._folder / f"{name}.log"))
        self._stack.callback(each.stop)
        return each

    def _follow(self, name: str, route: str) -> _Supervised:
        (copy := self._folder / "copies" / name / "top.csv").parent.mkdir(parents=True)
        self._seen[copy] = 0
        options = ["--interval", "0.2", "--on-change", _HOOK, "--on-change-retry"]
        return self._run(name, [RANKSYNC, "follow", *shlex.split(route), copy, *options])

    def change_source(self) -> None:
        for name in self._rng.sample(list(self._scores), 5):
            self._scores[name] += self._rng.randrange(10**4)
        rows = sorted(self._scores.items(), key=lambda row: -row[1])
        self.counts["Versions"] += 1
        self._last_line = b"version %d,0\n" % self.counts["Versions"]
        content = b"player,score\n" + b"".join(b"%b,%d\n" % row for row in rows) + self._last_line
        self._numbers[content] = self.counts["Versions"]
        _replace(self._source, content)

    def upload(self) -> None:
        """As the recipe does: the index last, and deletions after that."""
        with suppress(FileNotFoundError):  # the publisher has pruned a file meanwhile, or not yet begun
            index = (self._origin / "index.json").read_bytes()
            files = {path.name: path.read_bytes() for path in self._origin.glob("[0-9a-f]*")}
            self._mirror.mkdir(exist_ok=True)
            for name, content in (files | {"index.json": index}).items():
                _replace(self._mirror / name, content)
            for path in self._mirror.glob("[0-9a-f]*"):
                if path.name not in files:
                    path.unlink()
            self._indexes = [*self._indexes[-9:], index]

    def strike(self, *, spares_publisher: bool) -> None:
        faults: dict[str, Callable[[], None]] = {
            "Followers killed": self._rng.choice(self._victims).kill_and_restart,
            "Web hosts killed": self._nginx.kill_and_restart,
            "Old indexes put back": self._put_back_an_index,
            "Mirrors damaged": self._damage_mirror,
            "Error pages as the source": lambda: _replace(self._source, _ERROR_PAGE),
        }
        if not spares_publisher:
            faults["Publishers killed"] = self._kill_publisher
        name = self._rng.choice([*faults, "Followers killed", "Old indexes put back"])
        faults[name]()
        self.counts[name] += 1

    def _kill_publisher(self) -> None:
        self.change_source()
        time.sleep(self._rng.uniform(0, 0.3))  # so that the kill may fall within a publish
        self._publisher.kill_and_restart()

    def _put_back_an_index(self) -> None:
        if self._indexes:
            _replace(self._mirror / "index.json", self._rng.choice(self._indexes))

    def _damage_mirror(self) -> None:
        for path in self._mirror.glob("[0-9a-f]*"):
            content = bytearray(path.read_bytes())
            content[self._rng.randrange(len(content))] ^= 1
            _replace(path, bytes(content))

    def look(self) -> None:
        for each in self._everyone:
            each.check()
        for copy, before in self._seen.items():
            if not before and not copy.exists():
                continue
            number = self._seen[copy] = self._numbers.get(copy.read_bytes(), -1)
            if number != before:
                self.counts["Writes seen"] += 1
                self.counts["Torn copies"] += number < 0
                self.counts["Copies that went back"] += 0 < number < before

    def laggards(self) -> int:
        """Copies that are not current, or whose hook has yet to succeed on the current version."""
        return sum(
            number != self.counts["Versions"] or not _hooked(copy).endswith(self._last_line)
            for copy, number in self._seen.items()
        )

    def sizes(self) -> dict[tuple[str, str], float]:
        """The least of each over a second, since a publish or a request under way holds more."""
        samples = []
        for _ in range(5):
            samples.append(self._sample())
            time.sleep(0.2)
        return {name: min(sample[name] for sample in samples) for name in samples[0]}

    def _sample(self) -> dict[tuple[str, str], float]:
        sizes = {}
        for title, group in (("Publisher", [self._publisher]), ("Largest follower", self._spared)):
            pids = [each.process.pid for each in group]
            sizes[title, "MB"] = max(map(megabytes, pids))
            sizes[title, "descriptors"] = max(len(list(Path(f"/proc/{pid}/fd").iterdir())) for pid in pids)
        for title, root in (("Published folder", self._origin), ("Six copies", self._folder / "copies")):
            sizes[title, "kB"] = 0
            for path in root.rglob("*"):
                with suppress(FileNotFoundError):
                    sizes[title, "kB"] += path.stat().st_size * (path.suffix != ".hooked") / 1000
        return sizes

    def run(self, seconds: float, *, spares_publisher: bool) -> None:
        now = time.monotonic()
        end, change, upload, fault = now + seconds, now, now, now + _FAULT_EVERY
        while (now := time.monotonic()) < end:
            if now >= change:
                self.change_source()
                change = now + self._rng.uniform(0, 2 * _CHANGE_EVERY)
            if now >= upload:
                self.upload()
                upload = now + self._rng.uniform(0, 2 * _FAULT_EVERY)
            if now >= fault:
                self.strike(spares_publisher=spares_publisher)
                fault = now + self._rng.uniform(0, 2 * _FAULT_EVERY)
            self.look()
            time.sleep(_LOOK)

    def settle(self) -> None:
        self.change_source()
        began = time.monotonic()
        while self.laggards() and time.monotonic() < began + _TO_SETTLE:
            self.upload()
            self.look()
            time.sleep(10 * _LOOK)
        self.counts["Hooks that succeeded"] = sum(_hooked(copy).count(b"\n") for copy in self._seen)
        self.counts["Copies or hooks left behind"] = self.laggards()
        self.counts["Seconds to settle"] = round(time.monotonic() - began)


def _replace(path: Path, content: bytes) -> None:
    (draft := path.with_name(".draft")).write_bytes(content)
    draft.replace(path)


def _hooked(copy: Path) -> bytes:
    path = copy.with_name(copy.name + ".hooked")
    return path.read_bytes() if path.exists() else b""


def rows(seconds: float, folder: Path) -> Iterator[list[str]]:
    """Raises RuntimeError at the end if anything went wrong."""
    (folder := folder / "soak").mkdir()
    with ExitStack() as stack:
        soak = Soak(folder, stack)
        soak.run(seconds / 3, spares_publisher=False)  # from then on it is spared, to show whether it grows
        soak.run(seconds / 6, spares_publisher=True)
        halfway = soak.sizes()
        soak.run(seconds / 2, spares_publisher=True)
        at_the_end = soak.sizes()
        soak.settle()
    yield [f"Soak of {seconds:g} s", "Count, or halfway and at the end"]
    yield from ([name, f"{count:,}"] for name, count in soak.counts.items())
    wrong = [name for name in FAILURES if soak.counts[name]]
    for (title, unit), size in at_the_end.items():
        yield [f"{title}, {unit}", f"{halfway[title, unit]:,.0f}, {size:,.0f}"]
        if size > halfway[title, unit] + _SLACK[unit]:
            wrong.append(f"{title} grew in {unit}")
    if wrong:
        raise RuntimeError(f"the soak went wrong: {'; '.join(wrong)}")
