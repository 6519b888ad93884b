"""The same faults in one message of an exchange, which still comes as a whole frame: no socket is in between.

Each route leads to one decoder, whichever the server would have chosen for so small a file.
"""

from collections.abc import Callable
from typing import NamedTuple
from unittest.mock import patch

from bench.faults import samples
from bench.faults.damage import Fault, Tally, chosen, faults_of
from ranksync.model.document import EXACT, Document
from ranksync.protocol.session import offer_for, own_peer, receiver, transmitter
from ranksync.protocol.strategies import STRATEGIES
from ranksync.protocol.strategies.base import Request, Side, best_reply
from ranksync.protocol.survey import surveyor
from ranksync.protocol.survey.views import Prospect, Way
from ranksync.wire import memory
from ranksync.wire.frames import Frame
from ranksync.wire.peer import SHORT_STRATEGIES, Peer

_RELEASED, _NO_MIXING = Peer(SHORT_STRATEGIES), Peer(own_peer().strategies)
_ALLOWED_BITS = 8 * 500  # over a first copy; with the usual few, a view that is forced would give up at once
_Forecast = Callable[..., float]


def favouring(way: Way | None, *, other_key: bool = False) -> _Forecast:
    """A forecast by which only that view beats a first copy."""

    def forecast(prospect: Prospect, lacking: float, new_rows: float = 0) -> float:
        return prospect.whole_bits * (0.2 if (prospect.way, bool(prospect.key)) == (way, other_key) else 2)

    return forecast


class Route(NamedTuple):
    name: str
    """Of a sample file."""
    start: str
    """The copy is a version that is `unknown` to the server, is `remembered`, or is `missing`."""
    peer: Peer = own_peer()
    strategy: int | None = None
    """The one that is to propose the message."""
    forecast: _Forecast | None = None
    is_rearranged: bool = False
    """Whether the copy has its columns in another order, and another delimiter."""
    has_crlf: bool = False
    """Whether the copy has, where the source has LF."""


_VIEWS = {
    "cells": favouring(Way.CELLS),
    "another key": favouring(Way.CELLS, other_key=True),
    "pieces": favouring(Way.PIECES),
    "skeleton": favouring(Way.SKELETON),
    "first copy": favouring(None),
}
_PEERS = {"without mixing": _NO_MIXING} | ({"with mixing": own_peer()} if own_peer().can_mix else {})

ROUTES = {
    **{
        f"released, {name}, {start}": Route(name, start, _RELEASED)
        for name in ("top.txt", "top.csv", "top.m3u")
        for start in ("unknown", "remembered", "missing")
    },
    "moved columns, remembered": Route("top.csv", "remembered", strategy=10, is_rearranged=True),
    "moved columns, unknown": Route("top.csv", "unknown", forecast=_VIEWS["cells"], is_rearranged=True),
    **{f"line ends, {name}": Route(name, "unknown", has_crlf=True) for name in ("top.txt", "top.csv")},
    "patch": Route("top.xml", "remembered", strategy=8),
    **{
        f"mixed delta, {start}": Route("top.xml", start, strategy=9)
        for start in ("remembered", "missing")
        if own_peer().can_mix
    },
    **{
        f"further cells {codes}, {start}": Route("top.m3u", start, peer, strategy=10)
        for codes, peer in _PEERS.items()
        for start in ("remembered", "missing")
    },
    **{
        f"survey {codes}, {view}": Route("top.m3u", "unknown", peer, forecast=forecast)
        for codes, peer in _PEERS.items()
        for view, forecast in _VIEWS.items()
    },
}


def campaign(title: str, most: int, seed: int) -> Tally:
    """Every fault of that route's exchange, or `most` of them."""
    route, tally = ROUTES[title], Tally()
    with (
        patch.object(Prospect, "forecast", route.forecast or Prospect.forecast),
        patch.object(surveyor, "_ALLOWED_BITS", _ALLOWED_BITS),
    ):
        exchange = _exchange(route, seed)
        trials = [
            (number, fault) for number, size in enumerate(exchange(-1, None)) for fault in faults_of(size)
        ]
        for number, fault in chosen(trials, most, seed):
            with tally.trial((title, seed, number, fault)):
                exchange(number, fault)
    return tally


def _exchange(route: Route, seed: int) -> Callable[[int, Fault | None], list[int]]:
    """A function that runs it with a fault in the frame of that number, and returns the frames' sizes."""
    length = 20 if route.start == "missing" else 300
    old, new = (Document(EXACT, samples.written(rows, route.name)) for rows in samples.versions(length, seed))
    old = Document.missing(EXACT) if route.start == "missing" else old
    if route.is_rearranged:
        old = Document(EXACT, b"".join(b";".join(row.split(b",")[::-1]) + b"\n" for row in old.data.split()))
    if route.has_crlf:
        old = Document(EXACT, old.data.replace(b"\n", b"\r\n"))
    request = Request(old.length, old.digest, peer=route.peer, has_crlf=route.has_crlf)
    if route.strategy is None:
        reply = offer_for(new, None if route.start == "unknown" else old, route.peer).reply
    else:
        reply = best_reply(
            [each for each in STRATEGIES if each.number == route.strategy], new, old, route.peer
        )
        assert reply is not None

    def run(target: int, fault: Fault | None) -> list[int]:
        sizes: list[int] = []

        def tap(is_forward: bool, frame: Frame) -> Frame:
            is_hit = len(sizes) == target
            sizes.append(len(frame.payload))
            return Frame(fault.apply(frame.payload), frame.control) if fault and is_hit else frame

        outcome, _ = memory.run(
            lambda link: transmitter(link, Side(new, request, salt=seed), reply),
            lambda link: receiver(link, Side(old, request)),
            tap,
        )
        assert outcome.document.data == new.data
        return sizes

    return run
