"""Bytes, round trips and time of each tool on each pair."""

import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from statistics import geometric_mean, median

from bench.data import Pair
from bench.relay import UNTHROTTLED, Line, Relay
from bench.tools import TOOLS, Service, Tool

_PATIENCE = 90.0  # seconds. A transfer whose bytes alone would take longer on a line is not run on it.


@dataclass(frozen=True)
class Transfer:
    forward: int
    feedback: int
    round_trips: int
    seconds: float

    @property
    def total(self) -> int:
        return self.forward + self.feedback


@dataclass(frozen=True)
class Result:
    pair: str
    tool: str
    transfer: Transfer
    """On loopback."""
    prepared: float
    slow: dict[str, float | None] = field(default_factory=dict)
    """Seconds on each slow line; None if that would take too long."""


def installed_tools(*, quick: bool) -> list[Tool]:
    wanted = [tool for tool in TOOLS if not quick or tool.is_ours or tool.is_yardstick]
    tools = [tool for tool in wanted if tool.program is None or shutil.which(tool.program)]
    for tool in wanted:
        if tool not in tools:
            print(f"left out: {tool.name}, since {tool.program} is not installed", file=sys.stderr)
    return tools


def measure(pair: Pair, tool: Tool, lines: Sequence[Line]) -> Result:
    """Raises RuntimeError if the tool fails, or leaves a wrong copy."""
    with tempfile.TemporaryDirectory() as name, tool.offer(pair, folder := Path(name)) as service:
        result = Result(pair.name, tool.name, _transfer(service, pair, folder, UNTHROTTLED), service.prepared)
        for line in lines:
            is_bearable = line.seconds_for(result.transfer.total) < _PATIENCE
            result.slow[line.name] = _transfer(service, pair, folder, line).seconds if is_bearable else None
    return result


def _transfer(service: Service, pair: Pair, folder: Path, line: Line) -> Transfer:
    copy = Path(shutil.copyfile(pair.old, folder / f"copy{pair.new.suffix}"))
    relay = Relay(service.port, line)
    began = time.perf_counter()
    service.fetch(relay.port, copy)
    seconds = time.perf_counter() - began
    relay.wait()
    if copy.read_bytes() != pair.new.read_bytes():
        raise RuntimeError(f"the copy of {pair.name} came out wrong")
    return Transfer(relay.forward, relay.feedback, relay.round_trips, seconds)


def rows(results: Sequence[Result]) -> Iterator[list[str]]:
    lines = list(results[0].slow)
    yield ["Pair", "Tool", "Forward B", "Feedback B", "Round trips", "Packing s", "Loopback s", *lines]
    for result in results:
        transfer = result.transfer
        counts = [f"{count:,}" for count in (transfer.forward, transfer.feedback, transfer.round_trips)]
        times = [f"{result.prepared:.2f}" if result.prepared else "", f"{transfer.seconds:.2f}"]
        slow = [f"over {_PATIENCE:.0f}" if each is None else f"{each:.1f}" for each in result.slow.values()]
        yield [result.pair, result.tool, *counts, *times, *slow]


def totals(results: Sequence[Result]) -> Iterator[list[str]]:
    """A row for each pair, with each tool's bytes."""
    transfers = _by_tool(results)
    yield ["Pair", "Round trips", *transfers]
    for pair, ours in transfers[results[0].tool].items():
        yield [pair, str(ours.round_trips), *(f"{each[pair].total:,}" for each in transfers.values())]


def summary(results: Sequence[Result]) -> Iterator[list[str]]:
    """ranksync's bytes as a multiple of each rival's. It names no pair."""
    transfers = _by_tool(results)
    ours = [tool.name for tool in TOOLS if tool.is_ours and tool.name in transfers]
    yield ["Bytes of", "As a multiple of", "Pairs", "Geometric mean", "Median", "Worst"]
    for tool, rival in product(ours, [name for name in transfers if name not in ours]):
        ratios = [each.total / transfers[rival][pair].total for pair, each in transfers[tool].items()]
        figures = (f"{figure(ratios):.2f}" for figure in (geometric_mean, median, max))
        yield [tool, rival, str(len(ratios)), *figures]


def _by_tool(results: Sequence[Result]) -> dict[str, dict[str, Transfer]]:
    transfers: dict[str, dict[str, Transfer]] = {}
    for result in results:
        transfers.setdefault(result.tool, {})[result.pair] = result.transfer
    return transfers
