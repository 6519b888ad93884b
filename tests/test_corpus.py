import subprocess
from hashlib import sha256

import pytest
from click.testing import CliRunner

from bench.corpus import HASH_DIGITS, CorpusPair, main, read_pairs, split

OLD, NEW = b"ann,2\r\nbob,1\r\n", b"bob,3\r\nann,2\r\n\xff"


def test_the_split_is_in_halves_whatever_the_order_of_the_list():
    pairs = read_pairs()
    halves = split(pairs)
    assert len(halves["design"]) == len(halves["held-out"]) == 30
    assert sorted(halves["design"] + halves["held-out"]) == sorted(pairs)
    assert split(reversed(pairs)) == halves


def test_no_pair_has_changed_halves():
    names = "\n".join(pair.name for pair in split(read_pairs())["design"])
    assert sha256(names.encode()).hexdigest()[:16] == "a7834091af5a2294"


def test_pairs_have_their_own_names_and_two_different_versions():
    pairs = read_pairs()
    assert len({pair.short for pair in pairs}) == len({pair.name for pair in pairs}) == len(pairs)
    assert all(pair.old_sha256 != pair.new_sha256 for pair in pairs)


@pytest.fixture
def pair(tmp_path):
    clone = tmp_path / "clones" / "owner+name"
    clone.mkdir(parents=True)

    def git(*arguments):
        settings = ["-c", "user.name=Test", "-c", "user.email=test@example.com", "-c", "core.autocrlf=false"]
        return subprocess.check_output(["git", *settings, *arguments], cwd=clone, text=True).strip()

    def commit(content):
        (clone / "top.csv").write_bytes(content)
        git("add", "top.csv")
        git("commit", "--no-gpg-sign", "-m", "Update")
        return git("rev-parse", "HEAD"), "top.csv"

    git("init", "--quiet")
    hashes = (sha256(content).hexdigest()[:HASH_DIGITS] for content in (OLD, NEW))
    return CorpusPair("top", "owner/name", *commit(OLD), *commit(NEW), *hashes)


def run(root, *pairs):
    listing = root / "listing.tsv"
    listing.write_text("".join("\t".join(row) + "\n" for row in (CorpusPair._fields, *pairs)))
    result = CliRunner().invoke(main, [str(root / "clones"), str(root / "out"), "--listing", str(listing)])
    return result, {f"{path.parent.name}/{path.name}": path.read_bytes() for path in root.glob("out/*/*")}


def test_both_versions_are_written_exactly(tmp_path, pair):
    result, files = run(tmp_path, pair)
    assert result.exit_code == 0
    assert files == {"held-out/top.old.csv": OLD, "held-out/top.new.csv": NEW}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"new_sha256": "0" * HASH_DIGITS}, "SHA-256"),
        ({"new_commit": "1" * 40}, "cannot read"),
        ({"repository": "owner/other"}, "git clone --bare https://github.com/owner/other "),
    ],
)
def test_a_pair_that_cannot_be_had_is_reported_and_not_written(tmp_path, pair, change, message):
    result, files = run(tmp_path, pair._replace(**change))
    assert result.exit_code == 1
    assert message in result.output
    assert files == {}
