"""Shows that changing any one wire constant fails tests/release: `python -m bench.wire_mutations`.

It finds the constants in every `wire_constants.py`, and changes one at a time in a copy of the package,
by as little as can matter. The tests run until the first failure, likeliest first, and that test must then
pass without the change. A change that passes them all is a survivor, and makes the exit status 1.
"""

import argparse
import ast
import json
import os
import re
import runpy
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
TESTS = "tests/release"
NOTES = ROOT / ".pytest_cache" / "wire_mutations.json"
"""The last killer of each mutant, and the time of each test. It only orders the tests, and may be deleted."""

UPPER_BOUNDS = {"LONGEST_PROFILE", "WIDEST", "WIDEST_CUT_TAG", "reconcile.MOST_STRETCHES"}
"""Constants that only limit what a reader accepts. Raising one a little is harmless, so it is lowered.

Where two packages have a constant of one name, the package's name tells which is meant.
"""

GUARDS = {
    *("DEEPEST", "FINEST", "LONGEST_COPY", "LONGEST_SUMMARY", "MOST_BINS_AN_ITEM", "MOST_MEMBERSHIP_PASSES"),
    *("MOST_PASSES", "MOST_SURVEY_COMMANDS", "MOST_TOP_UPS", "SPARE_BINS", "THINNEST"),
}
"""Bounds on what a faulty peer can ask for. No released peer comes near them, so no exchange can pin them."""

HINTS = {"PRICES_AN_OCTAVE", "SUMMARY_UNIT"}
"""Units of a price or a wish. Ends that disagree on one choose worse, but stay in step."""

LARGE = 1 << 20
"""A power of two from here up is halved, because one more would be lost in rounding."""

DEADLINE = 20
"""Seconds for one answer in a test. A mutant may leave both ends waiting."""


@dataclass(frozen=True)
class Mutant:
    module: Path
    """Relative to the root."""
    name: str
    change: str
    source: str
    """The module's text with the change."""

    def __str__(self) -> str:
        return f"{self.module.parent} {self.name}{self.change}"


def changes(value: object, step: int) -> Iterator[tuple[str, object]]:
    """Other values for a constant, each with its description. A tuple or dict has some per entry."""
    match value:
        case tuple():
            for index, entry in enumerate(value):
                for change, other in changes(entry, step):
                    yield f"[{index}]{change}", (*value[:index], other, *value[index + 1 :])
            return
        case dict():
            for key, entry in value.items():
                for change, other in changes(entry, step):
                    yield f"[{key!r}]{change}", value | {key: other}
            return
        case bool():
            other = not value
        case int():
            other = value // 2 if value >= LARGE and value.bit_count() == 1 else value + step
        case float():
            other = round(0.99 * value, 12) if value else 0.01
        case bytes():
            other = value[:-1] + bytes([value[-1] ^ 1]) if value else b"?"
        case str() if value:
            other = value[:-1] + chr(ord(value[-1]) ^ 1)
        case _:
            raise SystemExit(f"there is no rule for changing a constant such as {value!r}")
    yield f": {value!r} -> {other!r}", other


def released_names(module: Path) -> set[str]:
    """The constants that the last release has there. No release speaks a newer one, so none can pin it."""
    releases = runpy.run_path(str(ROOT / TESTS / "peers.py"))["RELEASES"]  # an import would come too early
    command = ["git", "-C", str(ROOT), "show", f"{[*releases.values()][-1]}:{module.as_posix()}"]
    return _assigned(ast.parse(subprocess.run(command, capture_output=True, check=False).stdout))


def _assigned(node: ast.AST) -> set[str]:
    return {
        each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)
    }


def mutants(tree: Path) -> Iterator[Mutant]:
    for path in sorted((tree / "ranksync").rglob("wire_constants.py")):
        module, values = ast.parse(path.read_text()), runpy.run_path(str(path))
        released = released_names(path.relative_to(tree))
        for statement in module.body:
            match statement:
                case ast.Assign() | ast.AnnAssign() if released.isdisjoint(_assigned(statement)):
                    pass
                case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
                    if name in GUARDS | HINTS:
                        continue
                    original, is_bound = statement.value, {name, f"{path.parent.name}.{name}"} & UPPER_BOUNDS
                    for change, other in changes(values[name], -1 if is_bound else 1):
                        statement.value = ast.Constant(other)
                        yield Mutant(path.relative_to(tree), name, change, ast.unparse(module))
                    statement.value = original
                case ast.Expr() | ast.Import() | ast.ImportFrom():
                    pass
                case _:
                    raise SystemExit(f"{path.relative_to(tree)}:{statement.lineno} is not NAME = value")


class Campaign:
    """A pytest plugin that tries each mutant in place of the usual run through the tests.

    It all takes one session, so the releases start once, and a mutant costs only a new process for the copy.
    """

    def __init__(self, tree: Path, mutants: list[Mutant]) -> None:
        self._tree, self._mutants = tree, mutants
        notes = json.loads(NOTES.read_text()) if NOTES.exists() else {}
        self._killers: dict[str, str] = notes.get("killers", {})
        self._seconds: dict[str, float] = notes.get("seconds", {})
        self._failure, self._today, self._sound = "", None, set[str]()
        self.verdicts: dict[Mutant, str | None] = {}
        """The test that killed each mutant, or None for a survivor."""

    def pytest_runtestloop(self, session: pytest.Session) -> bool:
        tests = {test.nodeid: test for test in session.items}
        for mutant in self._mutants if tests and not session.testsfailed else ():
            with self._changed(mutant):
                likely = self._likeliest_first(mutant, tests)
                killer = next((name for name in likely if self._fails(tests[name])), None)
            if killer and killer not in self._sound:
                if self._fails(tests[killer]):
                    print(f"{killer} fails with no constant changed:\n{self._failure}")
                    break
                self._sound.add(killer)
            self.verdicts[mutant] = killer
            self._killers |= {str(mutant): killer} if killer else {}
            NOTES.write_text(json.dumps({"killers": self._killers, "seconds": self._seconds}, indent=1))
            print(f"{mutant}\n    {killer.removeprefix(f'{TESTS}/') if killer else 'SURVIVED'}", flush=True)
        return True

    def pytest_runtest_call(self, item: pytest.Function) -> None:
        self._today = item.funcargs.get("today_process", self._today)

    def pytest_runtest_logreport(self, report: pytest.TestReport) -> None:
        if report.failed:
            self._failure = report.longreprtext
        elif report.when == "call":
            self._seconds[report.nodeid] = report.duration

    def pytest_collectreport(self, report: pytest.CollectReport) -> None:
        if report.failed:
            print(report.longreprtext)

    def _fails(self, test: pytest.Item) -> bool:
        self._failure = ""
        # With the session as the next item, only the fixtures of the session stay up.
        test.ihook.pytest_runtest_protocol(item=test, nextitem=test.session)
        return bool(self._failure)

    def _likeliest_first(self, mutant: Mutant, tests: Iterable[str]) -> list[str]:
        """Its last killer; then tests named like it, those that killed its neighbours, and the quickest."""
        stems = {word[:5] for word in re.findall("[a-z]{4,}", mutant.name.lower())}
        package = f"{mutant.module.parent} "
        neighbours = {test for other, test in self._killers.items() if other.startswith(package)}

        def priority(test: str) -> tuple[bool, float]:
            odds = 1 + 30 * (test in neighbours) + 30 * sum(stem in test for stem in stems)
            return test != self._killers.get(str(mutant)), (self._seconds.get(test, 1) + 0.05) / odds

        return sorted(tests, key=priority)

    @contextmanager
    def _changed(self, mutant: Mutant) -> Iterator[None]:
        path = self._tree / mutant.module
        original = path.read_text()
        self._install(path, mutant.source)
        yield
        self._install(path, original)

    def _install(self, path: Path, source: str) -> None:
        rewrite(path, source)
        if self._today:
            self._today.restart()


def rewrite(path: Path, source: str) -> None:
    """Python would take the old bytecode for current if the size and the second of writing were the same."""
    path.write_text(source)
    for bytecode in path.parent.glob(f"__pycache__/{path.stem}.*"):
        bytecode.unlink()


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench.wire_mutations", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the constants to change; by default, all")
    parser.add_argument("-k", default="", metavar="EXPRESSION", help="try only these tests, as with pytest")
    arguments = parser.parse_args()
    names = set(arguments.names)
    NOTES.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder)
        shutil.copytree(ROOT / "ranksync", tree / "ranksync")
        chosen = [mutant for mutant in mutants(tree) if not names or mutant.name in names]
        if not chosen or names - {mutant.name for mutant in chosen}:
            parser.error("no such wire constant, or no release in git history can pin it")
        os.environ |= {
            "CI": "true",  # a skipped test must not pass for one that ran
            "PYTHONDONTWRITEBYTECODE": "",  # compile the copy once, not for each mutant
            "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
            "RANKSYNC_NO_SPEEDUPS": "1",  # the C loops have their own copies of a few constants
            "RANKSYNC_TEST_TREE": str(tree),
            "RANKSYNC_TEST_DEADLINE": str(DEADLINE),
        }
        options = [
            "-p",
            "no:terminal",
            "-p",
            "no:cacheprovider",
            "-o",
            "addopts=",
            "--capture=no",
            "-k",
            arguments.k,
        ]
        options += [f"--confcutdir={ROOT / TESTS}", f"--basetemp={tree / 'tmp'}", str(ROOT / TESTS)]
        pytest.main(options, [campaign := Campaign(tree, chosen)])
    killed = sum(map(bool, campaign.verdicts.values()))
    print(f"{killed} of {len(chosen)} mutants were killed")
    for mutant, killer in campaign.verdicts.items():
        if not killer:
            print(f"survivor: {mutant}")
    return int(killed < len(chosen))


if __name__ == "__main__":
    sys.exit(main())
