"""The working tree and the releases, each in a process of its own (`worker.py`), and a sync between two."""

import io
import os
import pickle
import select
import subprocess
import sys
import zipfile
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import pytest

RELEASES = {"first": "388bbe3", "second": "fd1f1bd"}
"""The commit of each release, by the name of its probes. `.ci/run` reads the commits from this line."""

with_second_release = pytest.mark.parametrize("release", ["second"])
with_each_release = pytest.mark.parametrize("release", RELEASES)
"""A test with neither mark runs against the first release."""

REPOSITORY = Path(__file__).resolve().parents[2]
TODAY = Path(os.environ.get("RANKSYNC_TEST_TREE", REPOSITORY)).resolve()
"""The folder that holds the package under test. The mutation check points it at a changed copy."""

DEADLINE = float(os.environ.get("RANKSYNC_TEST_DEADLINE", "120"))
"""Seconds for one answer. Two ends that disagree about a message may both wait."""

SALTS = range(0xBEEF, 0xBEEF + 8 * 12, 8)


def extract(release: str, tree: Path) -> Path:
    """Take that release's package from git history. It comes without its C loops."""
    command = ["git", "-C", str(REPOSITORY), "archive", "--format=zip", RELEASES[release], "ranksync"]
    archive = subprocess.run(command, capture_output=True, check=True).stdout
    zipfile.ZipFile(io.BytesIO(archive)).extractall(tree)
    return tree.resolve()


class PeerError(Exception):
    """An exception in a worker. `kind` is the name of its class."""

    def __init__(self, kind: str, permanent: bool | None, traceback: str) -> None:
        super().__init__(traceback)
        self.kind, self.permanent = kind, permanent


class Peer:
    """One version of ranksync. Calling it runs the method of that name in its `Worker`."""

    def __init__(self, tree: Path, probes: str | None = None) -> None:
        self.tree = tree
        self._command = [sys.executable, str(Path(__file__).with_name("worker.py")), *filter(None, [probes])]
        self._environment = {**os.environ, "PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
        self._environment["no_proxy"] = "127.0.0.1"
        self._environment.pop("RANKSYNC_TOKEN", None)
        self._start()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            self._command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self._environment
        )
        self._owes_answer = False

    def __call__(self, name: str, /, *arguments: object, **options: object) -> Any:
        self.ask(name, *arguments, **options)
        return self.answer()

    def ask(self, name: str, /, *arguments: object, **options: object) -> None:
        self._owes_answer = True
        pickle.dump((name, arguments, options), self._process.stdin)
        self._process.stdin.flush()

    def fileno(self) -> int:
        """For `select`: readable once there is an answer."""
        return self._process.stdout.fileno()

    def answer(self) -> Any:
        if not select.select([self], [], [], DEADLINE)[0]:
            raise TimeoutError(f"the ranksync in {self.tree} gave no answer within {DEADLINE:g} s")
        result, error = pickle.load(self._process.stdout)
        self._owes_answer = False
        if error:
            raise PeerError(*error)
        return result

    def command(self, *arguments: object) -> str:
        """Run this version's command line, and return what it prints."""
        done = subprocess.run(
            [sys.executable, "-m", "ranksync", *map(str, arguments)],
            cwd=self.tree,
            env=self._environment,
            capture_output=True,
            text=True,
            timeout=DEADLINE,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def reset(self) -> None:
        """Make ready for the next test. A worker that hung or died is replaced."""
        try:
            if not self._owes_answer:
                self("reset")
        finally:
            if self._owes_answer:
                self.restart()

    def restart(self) -> None:
        self.close()
        self._start()

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()


@dataclass
class Pair:
    """A server of one version and a client of the other."""

    server: Peer
    client: Peer
    released: Peer
    address: str = ""

    def serve(self, source: object, **options: object) -> None:
        self.address = self.server("serve", {"top": source}, **options)

    def if_released(self, end: Peer, *paths: str) -> list[str]:
        """Paths which that end chooses. A release always will, but the working tree is free not to."""
        return list(paths) if end is self.released else []

    def replace_source(self, source: Path, content: bytes) -> None:
        """Write a new version of a file that is served, and wait until the server has it."""
        (new := source.with_suffix(".new")).write_bytes(content)
        new.replace(source)
        self.server("event", "loaded")

    def pull(
        self, copy: object, strategy: str, paths: Iterable[str] = (), *, abandons: int = 0, **options: object
    ) -> SimpleNamespace:
        """Sync the copy, and check how that went (see `check`)."""
        report = self.client("pull", self.address, copy, allow_shrink=True, **options)
        return self.check(report, strategy, paths, abandons)

    def check(
        self, report: SimpleNamespace, strategy: str, paths: Iterable[str] = (), abandons: int = 0
    ) -> SimpleNamespace:
        """Both ends name the strategy, the release took the paths, and only so many abandon frames passed.

        A path is a label of `probes/`; with "no " in front, it must not have been taken. The last check
        matters most: when the ends disagree about a message they fall back, and the copy is still exact.
        """
        logged = self.server("event", "sync", "failed", "refused")
        report.paths = seen = Counter(self.released("probe", "paths"))
        assert seen["abandon"] == abandons, f"abandon frames, among {seen}"
        assert (report.protocol, logged.get("protocol", logged)) == (strategy, strategy), seen
        assert not (wrong := missed(paths, seen)), f"expected {wrong}, but the release saw {seen}"
        return report


def try_salts(sync: Callable[[int], SimpleNamespace], paths: Sequence[str]) -> None:
    """Sync with one salt after another, until one exchange takes all the paths.

    The paths hang on estimates, and so on the salt. Having several keeps a case alive when those are tuned.
    """
    seen = []
    for salt in SALTS:
        seen.append(sync(salt).paths)
        if not missed(paths, seen[-1]):
            return
    pytest.fail(f"no salt led to all of {paths}: {seen}")


def missed(paths: Iterable[str], seen: Counter[str]) -> list[str]:
    return [path for path in paths if bool(seen[path.removeprefix("no ")]) == path.startswith("no ")]
