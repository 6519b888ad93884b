"""The same faults in the files that our parsers read."""

import gzip
from contextlib import closing, suppress
from pathlib import Path

from bench.faults import samples
from bench.faults.damage import Tally, chosen, faults_of
from ranksync import RefusedError
from ranksync.limits import DEFAULT_LIMITS as LIMITS
from ranksync.model.document import Document
from ranksync.model.table.guess import guess_table
from ranksync.store.base import Kind
from ranksync.store.documents import document_of
from ranksync.store.formats.conversion import convert
from ranksync.store.formats.nature import nature_of
from ranksync.store.location import open_store

FILES = [*samples.FILES, "top.csv.gz"]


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
