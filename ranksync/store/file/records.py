"""Finding the records in a file's bytes: strictly for a source, and leniently for an exact copy."""

import re
from codecs import BOM_UTF8
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from operator import or_

from ranksync.errors import LimitError, RanksyncError, UsageError
from ranksync.limits import DEFAULT_LIMITS, Limits
from ranksync.model.document import EXACT, Document
from ranksync.model.ranking import Ranking
from ranksync.model.scan.json import is_value
from ranksync.model.strings import NO_STRINGS
from ranksync.store.base import Kind
from ranksync.store.file.binary import UNNAMED, binary_name
from ranksync.store.file.declaration import SELF_DECLARING, correct_source
from ranksync.store.file.encoding import Malformed, check_encoding, decode, guess_texts, has_mark
from ranksync.store.formats.cleaning import Cleaned
from ranksync.store.formats.conversion import FILE_FORMATS, file_format
from ranksync.store.formats.interface import ParseOptions
from ranksync.store.formats.layout import Shape
from ranksync.store.version import Version
from ranksync.wire.notices import RecordFormat

_TWO_LINES = re.compile(rb"\s*+([^\r\n]++)\s++([^\r\n]++)")


def json_kind(data: bytes, encoding: str | None) -> Kind:
    """What a file named .json holds. No document, even if cut short, opens with two lines that are values."""
    lines = _TWO_LINES.match(next(guess_texts(data, encoding)))
    return Kind.JSONL if lines and all(is_value(line.strip()) for line in lines.groups()) else Kind.JSON


def read_version(data: bytes, format: RecordFormat, limits: Limits, notes: list[str]) -> Version:
    """A source. Raises Malformed or LimitError if no client may have it. Warnings are added to `notes`."""
    kind = Kind(format.kind)
    cleaned: set[Cleaned] = set()
    options = ParseOptions(format.column, notes=notes, cleaned=cleaned, hints=format.hints, limits=limits)
    obstacle: RanksyncError | None = None
    if name := binary_name(data, format.encoding):
        if name == UNNAMED and kind in (Kind.JSON, Kind.JSONL):
            raise Malformed(f"it is {name}, not JSON")
        ranking, obstacle = Ranking([data]), Malformed(f"it is {name}, not text")
    else:
        try:
            text = decode(data, format.encoding, salvage=False)[0]
        except Malformed as error:
            obstacle = Malformed(str(error))
            ranking = _parse_undecoded(data, format, options)
        else:
            if has_mark(data):
                cleaned.add(Cleaned.MARK)
            if not data.endswith(text) or len(data) - len(text) > len(BOM_UTF8):
                cleaned.add(Cleaned.ENCODING)
            if kind in SELF_DECLARING and (corrected := correct_source(text)) is not text:
                text = corrected
                cleaned.add(Cleaned.DECLARATION)
            ranking = file_format(kind).parse(text, options)
    ranking.check_limits(limits.with_long_items())
    try:
        limits.check_item_bytes(max(ranking.items.longest, (ranking.values or NO_STRINGS).longest))
    except LimitError as error:
        if limits.item_bytes < DEFAULT_LIMITS.item_bytes:  # whoever lowered the limit wants no such source
            raise
        obstacle = obstacle or LimitError(str(error))
    flags = reduce(or_, cleaned, 0), reduce(or_, options.doubts, 0)
    return Version(Document(EXACT, data), ranking, format, obstacle, *flags)


def read_records(data: bytes, format: RecordFormat, limits: Limits, shape: int | None = None) -> Ranking:
    """The records of any bytes, as a server would find them. A binary file is one record."""
    if binary_name(data, format.encoding):
        return Ranking([data])
    options = ParseOptions(format.column, hints=format.hints, limits=limits.for_pieces())
    parse = file_format(Kind(format.kind)).parse
    try:
        if shape is None:
            with suppress(Malformed):
                return _parse_undecoded(data, format, options)
        lenient = replace(options, is_copy=True, shape=None if shape is None else Shape.unpack(shape))
        return parse(next(guess_texts(data, format.encoding)), lenient)
    except LimitError:
        return Ranking([data])


def check_record_format(format: RecordFormat) -> RecordFormat:
    """A peer's format, less any part that this end does not know. It only affects the counts."""
    try:
        encoding = format.encoding and check_encoding(format.encoding)
    except UsageError:
        encoding = None
    return format._replace(kind=format.kind if format.kind in FILE_FORMATS else Kind.LINES, encoding=encoding)


def _parse_undecoded(data: bytes, format: RecordFormat, options: ParseOptions) -> Ranking:
    """Parse it under the first guess at its encoding that makes it well formed."""
    errors = []
    for text in guess_texts(data, format.encoding):
        try:
            return file_format(Kind(format.kind)).parse(text, options)
        except Malformed as error:
            errors.append(str(error))
    raise Malformed(errors[0])
