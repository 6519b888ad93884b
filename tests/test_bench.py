"""The benchmarks' plumbing. What they measure is not judged here."""

import json
import lzma
import re

import pytest
from click.testing import CliRunner

from bench import data, idle, rivals
from bench.__main__ import main
from bench.processes import daemon, free_port, pulling, run, serving
from bench.relay import UNTHROTTLED, Relay


@pytest.mark.parametrize("kind", ["tracks", "table.csv"])
def test_the_relay_counts_what_a_pull_reports(tmp_path, kind):
    pair, port = data.generate(kind, tmp_path), free_port()
    with daemon(serving(pair.new, port), port):
        relay = Relay(port, UNTHROTTLED)
        report = json.loads(run(pulling(relay.port, pair.old)).output)
        relay.wait()
    assert pair.old.read_bytes() == pair.new.read_bytes()
    counted = {
        "forward_bytes": relay.forward,
        "feedback_bytes": relay.feedback,
        "round_trips": relay.round_trips,
    }
    assert counted.items() <= report.items()


def test_an_idle_server_gives_a_row_of_figures(tmp_path, monkeypatch):
    for name, value in (("_WARM_UP", 0), ("_IDLE", 0.01), ("_CHANGES", 1)):
        monkeypatch.setattr(idle, name, value)
    titles, row = idle.rows([1], tmp_path)
    assert len(row) == len(titles) and all(cell[0].isdigit() for cell in row)


def test_every_layout_has_the_same_rows():
    table = next(data.long_table(5, [0]))
    cells = [cell for line in table[1:] for cell in line.split(b",")]
    for layout in data.LAYOUTS.values():
        words = re.findall(rb"\w+", b"\n".join(layout(table)))
        assert [word for word in words if word in cells] == cells


def test_a_line_that_was_not_run_says_so():
    result = rivals.Result(
        "pair", "tool", rivals.Transfer(1200, 30, 2, 0.5), 0, {"slow": None, "quick": 1.25}
    )
    assert list(rivals.rows([result]))[1] == [
        "pair",
        "tool",
        "1,200",
        "30",
        "2",
        "",
        "0.50",
        "over 90",
        "1.2",
    ]


def test_a_folder_gives_its_pairs_unpacked(tmp_path):
    (source := tmp_path / "pairs").mkdir()
    for version in ("old", "new"):
        (source / f"chart.{version}.json.xz").write_bytes(lzma.compress(version.encode()))
        (source / f"a.b.{version}").write_text(version)
    (source / "README.md").write_text("not a pair")
    pairs = data.pairs_in(source, tmp_path)
    assert [(pair.name, pair.old.read_text(), pair.new.read_text()) for pair in pairs] == [
        ("a.b", "old", "new"),
        ("chart", "old", "new"),
    ]
    assert pairs[1].new.suffix == ".json"
    (source / "a.b.new").unlink()
    with pytest.raises(RuntimeError, match=r"no a\.b\.new beside it"):
        data.pairs_in(source, tmp_path)


def test_the_summary_gives_the_mean_the_median_and_the_worst():
    sizes = {"ranksync": (10, 10, 80), "ranksync, with history": (5, 5, 5), "other": (20, 40, 10)}
    results = [
        rivals.Result(pair, tool, rivals.Transfer(size, 0, 1, 0), 0)
        for tool, each in sizes.items()
        for pair, size in zip("abc", each, strict=True)
    ]
    assert list(rivals.summary(results))[1:] == [
        ["ranksync", "other", "3", "1.00", "0.50", "8.00"],
        ["ranksync, with history", "other", "3", "0.25", "0.25", "0.50"],
    ]
    assert list(rivals.totals(results))[-1] == ["c", "1", "80", "5", "10"]


def test_the_summary_alone_names_only_a_pair_that_failed(tmp_path, monkeypatch):
    def measure(pair, tool, lines):
        assert not lines
        if pair.name == "broken" and tool.name != "ranksync":
            raise RuntimeError("it did not start")
        return rivals.Result(pair.name, tool.name, rivals.Transfer(777 * (2 - tool.is_ours), 0, 1, 0), 0)

    monkeypatch.setattr(rivals, "measure", measure)
    monkeypatch.setattr("shutil.which", str)
    for name in ("broken.old", "broken.new", "unseen.old", "unseen.new"):
        (tmp_path / name).touch()
    run = CliRunner().invoke(main, ["rivals", "--pairs", str(tmp_path), "--quick", "--summary-only"])
    assert run.output.count("| 1 | 0.50 | 0.50 | 0.50 |") == 4
    assert "unseen" not in run.output and "777" not in run.output
    assert str(run.exception) == "1 of 2 pairs failed, and are left out\nbroken: it did not start"


def test_the_awkward_files_have_the_size_that_was_asked_for():
    old, new = data.varied_keys(100_000)
    assert 95_000 < len(b"\n".join(new)) < 105_000
    assert len(set(new) - set(old)) == 3
    assert [line.count(b",") for line in data.wide_table(7)] == [6] * 41
