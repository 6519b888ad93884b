"""The benchmarks' plumbing. What they measure is not judged here."""

import json

import pytest

from bench import data, rivals
from bench.processes import daemon, free_port, pulling, run, serving
from bench.relay import UNTHROTTLED, Relay


@pytest.mark.parametrize("kind", ["playlist", "table.csv"])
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
