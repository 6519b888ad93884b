"""The whole ranking, compressed: for an empty copy, for one that is no help, and as the last resort."""

from ranksync.limits import Limits
from ranksync.protocol.coding.text import read_strings, write_strings
from ranksync.protocol.columns import assemble, parts
from ranksync.protocol.ranking import Outline, Ranking, once
from ranksync.wire.bits import BitReader, BitWriter


@once
def encode_items(ranking: Ranking) -> BitWriter:
    out = BitWriter()
    write_strings(out, ranking.items)
    return out


@once
def encode_columns(ranking: Ranking) -> BitWriter:
    out = BitWriter()
    for part in parts(ranking, Outline.of(ranking)):
        part.column.write(out)
    return out


def write(out: BitWriter, ranking: Ranking) -> None:
    out.extend(encode_items(ranking))
    out.extend(encode_columns(ranking))


def read(message: BitReader, outline: Outline, limits: Limits) -> Ranking:
    items = read_strings(message, outline.length, limits)
    columns = [part.column.read(message, part.length, limits) for part in parts(Ranking([]), outline)]
    return assemble(items, columns, outline)
