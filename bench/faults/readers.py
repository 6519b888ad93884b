"""The same faults in what our parsers and decoders read, with no socket in between."""

import gzip
from contextlib import closing, suppress
from pathlib import Path

from bench.faults import samples
from bench.faults.damage import Fault, Tally, chosen, faults_of
from ranksync import RefusedError
from ranksync.limits import DEFAULT_LIMITS as LIMITS
from ranksync.model.document import EXACT, Document
from ranksync.model.table.guess import guess_table
from ranksync.protocol.session import offer_for, own_peer, receiver, transmitter
from ranksync.protocol.strategies.base import Request, Side
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.nature import nature_of
from ranksync.store.location import open_store
from ranksync.wire import memory
from ranksync.wire.frames import Frame

FILES = [*samples.FILES, "top.csv.gz"]
MESSAGES = [
    (name, start)
    for name in ("top.txt", "top.csv", "top.m3u")
    for start in ("unknown", "remembered", "missing")
]


def parsers(name: str, folder: Path, most: int, seed: int) -> Tally:
    """A damaged file is always read as a copy, and cut into cells without loss. As a source it is refused, or
    converts to each format in a way that reads back the same."""
    sound = samples.written(samples.versions(5, seed)[1], name.removesuffix(".gz"))
    sound, tally = gzip.compress(sound, mtime=0) if name.endswith(".gz") else sound, Tally()
    for fault in chosen(list(faults_of(len(sound))), most, seed):
        (path := folder / name).write_bytes(data := fault.apply(sound))
        with tally.trial((name, seed, fault)), closing(open_store(path)) as store:
            try:
                assert (copy := store.read_copy()) is not None and nature_of(copy.ranking)
                assert guess_table(data).join(LIMITS) == data
            except Exception as error:
                raise AssertionError("a copy may hold anything") from error
            ranking = store.read()
            for kind in set(Kind) - {Kind.BYTES}:
                with suppress(RefusedError):
                    view = document_of(convert(ranking, kind, False)[0], kind, LIMITS)
                    assert Document(view.format, view.data, view.shape).digest == view.digest, kind
    return tally


def decoders(name: str, start: str, most: int, seed: int) -> Tally:
    """One message of an exchange is damaged, and still comes as a whole frame."""
    length = 20 if start == "missing" else 300
    old, new = (Document(EXACT, samples.written(rows, name)) for rows in samples.versions(length, seed))
    old = Document.missing(EXACT) if start == "missing" else old
    request = Request(old.length, old.digest, peer=own_peer())
    reply = offer_for(new, None if start == "unknown" else old, request.peer).reply

    def run(target: int = -1, fault: Fault | None = None) -> list[int]:
        sizes: list[int] = []

        def tap(is_forward: bool, frame: Frame) -> Frame:
            sizes.append(len(frame.payload))
            return (
                Frame(fault.apply(frame.payload), frame.control)
                if fault and len(sizes) - 1 == target
                else frame
            )

        outcome, _ = memory.run(
            lambda link: transmitter(link, Side(new, request, salt=seed), reply),
            lambda link: receiver(link, Side(old, request)),
            tap,
        )
        assert outcome.document.data == new.data
        return sizes

    tally, trials = (
        Tally(),
        [(number, fault) for number, size in enumerate(run()) for fault in faults_of(size)],
    )
    for number, fault in chosen(trials, most, seed):
        with tally.trial((name, start, seed, number, fault)):
            run(number, fault)
    return tally
