"""Pairs of real rankings from GitHub, in two halves: `python -m bench.corpus CLONES FOLDER`.

corpus.tsv lists the pairs. Each was picked by a rule, before anything was measured: the newest two commits
that changed a path on its branch (first parents only), or the newest two files of a dated series.

The design half may be studied. The held-out half only gives totals, so that they say what to expect of a
file that we have never seen. A hash of the names makes the split, so nobody chose it. Adding or removing
a pair can move another across the middle: keep the list as it is.
"""

import csv
import subprocess
from collections.abc import Iterable
from hashlib import sha256
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import click

LISTING = Path(__file__).with_suffix(".tsv")
HASH_DIGITS = 16  # enough to catch a wrong file; the commit's own hash is what pins the content


class CorpusPair(NamedTuple):
    """A row of corpus.tsv."""

    short: str
    repository: str
    old_commit: str
    old_path: str
    new_commit: str
    new_path: str
    old_sha256: str
    new_sha256: str

    @property
    def name(self) -> str:
        return f"{self.repository}:{self.new_path}"

    def clone(self, clones: Path) -> Path:
        return clones / self.repository.replace("/", "+")


def read_pairs(listing: Path = LISTING) -> list[CorpusPair]:
    with listing.open(encoding="utf-8", newline="") as file:
        return [CorpusPair(**row) for row in csv.DictReader(file, delimiter="\t")]


def split(pairs: Iterable[CorpusPair]) -> dict[str, list[CorpusPair]]:
    """The two halves, in order of the SHA-256 of each pair's name."""
    ordered = sorted(pairs, key=lambda pair: sha256(pair.name.encode()).digest())
    middle = len(ordered) // 2
    return {"design": ordered[:middle], "held-out": ordered[middle:]}


def extract(pair: CorpusPair, clones: Path, folder: Path) -> None:
    """Writes SHORT.old.EXT and SHORT.new.EXT, or neither if one is missing or wrong."""
    old = _read_checked(pair.clone(clones), pair.old_commit, pair.old_path, pair.old_sha256)
    new = _read_checked(pair.clone(clones), pair.new_commit, pair.new_path, pair.new_sha256)
    extension = PurePosixPath(pair.new_path).suffix
    folder.mkdir(parents=True, exist_ok=True)
    (folder / f"{pair.short}.old{extension}").write_bytes(old)
    (folder / f"{pair.short}.new{extension}").write_bytes(new)


def _read_checked(clone: Path, commit: str, path: str, expected: str) -> bytes:
    blob = f"{commit}:{path}"
    git = subprocess.run(["git", "-C", clone, "cat-file", "blob", blob], capture_output=True, check=False)
    if git.returncode:
        raise LookupError(f"{clone}: cannot read {blob}: {git.stderr.decode(errors='replace').strip()}")
    found = sha256(git.stdout).hexdigest()[:HASH_DIGITS]
    if found != expected:
        raise LookupError(f"{clone}: the SHA-256 of {blob} begins {found}, not {expected}")
    return git.stdout


@click.command()
@click.argument("clones", type=click.Path(file_okay=False, path_type=Path))
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--listing", type=click.Path(exists=True, dir_okay=False, path_type=Path), default=LISTING)
def main(clones: Path, folder: Path, listing: Path) -> None:
    """Write FOLDER/design and FOLDER/held-out from the git clones at CLONES/owner+name."""
    problems = set()
    for half, pairs in split(read_pairs(listing)).items():
        for pair in pairs:
            if not pair.clone(clones).is_dir():
                problems.add(f"git clone --bare https://github.com/{pair.repository} {pair.clone(clones)}")
                continue
            try:
                extract(pair, clones, folder / half)
            except LookupError as error:
                problems.add(str(error))
    if problems:
        raise click.ClickException("\n".join(["some pairs were not written:", *sorted(problems)]))


if __name__ == "__main__":
    main()
