"""The teaching decoder reads what ranksync publishes, so the format's pages say what the product does."""

import hashlib
import json
import random
import re
from pathlib import Path

import pytest
import zstandard

import ranksync
from tests.specification.decoder import RejectedError, decode
from tests.specification.samples import SAMPLES

HERE = Path(__file__).parent
GOLDEN = HERE.parent / "release" / "golden"


def id_of(data):
    return hashlib.sha256(data).hexdigest()[:16]


def holds_cells(path):
    return path.exists() and path.read_bytes()[0] >> 5 == 7


def start_folder(folder, data):
    """With one version, as docs/publishing.md lays it out. Publishing it would double a test's time."""
    index = {"ranksync": 1, "sha256": hashlib.sha256(data).hexdigest(), "size": len(data)}
    (folder / "index.json").write_text(json.dumps(index | {"records": {"kind": 0}, "deltas": []}))
    (folder / f"{id_of(data)}.zst").write_bytes(zstandard.compress(data))


@pytest.mark.parametrize("name", SAMPLES)
async def test_it_decodes_what_is_published(name, tmp_path):
    old, new = SAMPLES[name](random.Random(1))
    start_folder(tmp_path, old)
    (tmp_path / "source.txt").write_bytes(new)
    await ranksync.publish(tmp_path / "source.txt", tmp_path)
    bases = {tmp_path / f"{id_of(old)}-{id_of(new)}.delta": old, tmp_path / f"0-{id_of(new)}.delta": b""}
    decoded = {decode(path.read_bytes(), base) for path, base in bases.items() if holds_cells(path)}
    assert decoded == {new}


def test_it_decodes_what_a_release_wrote():
    deltas = sorted(filter(holds_cells, GOLDEN.glob("*/*.delta")))
    assert deltas
    for path in deltas:
        old, new = (
            b"" if version == "0" else zstandard.decompress(path.with_name(f"{version}.zst").read_bytes())
            for version in path.stem.split("-")
        )
        assert decode(path.read_bytes(), old) == new, path


class Example:
    """The one that ends the page."""

    text = (HERE.parents[1] / "docs" / "cell-format.md").read_text("utf-8").partition("## An example")[2]
    files, dump = re.findall(r"(?:^    .*\n)+", text, re.MULTILINE)
    old, new = (
        "".join(word + "\n" for word in words).encode() for words in (files.split()[::2], files.split()[1::2])
    )
    delta = bytes.fromhex(dump)


def test_the_example_decodes():
    assert decode(Example.delta, Example.old) == Example.new
    assert f"{id_of(Example.old)}-{id_of(Example.new)}.delta" in Example.text


def test_the_example_explains_every_bit():
    fields = " ".join(re.findall(r"^\| `(.*?)` \|", Example.text, re.MULTILINE))
    bits = re.sub(r"0x(\w+)", lambda found: f"{int(found[1], 16):0{4 * len(found[1])}b}", fields)
    assert bits.replace(" ", "") == "".join(f"{byte:08b}" for byte in Example.delta)


def test_a_message_of_any_other_length_is_rejected():
    for length in range(len(Example.delta)):
        with pytest.raises(RejectedError, match="ends inside a field"):
            decode(Example.delta[:length], Example.old)
    with pytest.raises(RejectedError, match="more than padding"):
        decode(Example.delta + b"\0", Example.old)


def test_another_old_file_is_rejected():
    with pytest.raises(RejectedError, match="digest"):
        decode(Example.delta, Example.old.replace(b"Eve", b"Eva"))


def test_the_decoder_takes_nothing_from_the_product():
    sources = "".join(path.read_text("utf-8") for path in (HERE / "decoder").glob("*.py"))
    imported = set(re.findall(r"^\s*(?:from|import) (\w+)", sources, re.MULTILINE))
    assert "hashlib" in imported and not imported & {"ranksync", "tests"}
