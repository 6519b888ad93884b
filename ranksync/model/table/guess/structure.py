"""Guessing what a file's records are, and where their fields start.

JSON is known by its first bytes and its balanced brackets. For other text, a sample of lines is tried for
each pattern in turn, the most telling first: a start that recurs, a delimiter, blank lines, a period. Bytes
with no lines to speak of are cut by content.
"""

import codecs
import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ranksync.arrays import Ints
from ranksync.errors import Mismatch
from ranksync.model.scan.json import Punctuation
from ranksync.model.strings import count_byte
from ranksync.model.table.fields import DELIMITED, delimited_bounds, labelled_cuts
from ranksync.model.table.records import normalise, record_bounds
from ranksync.model.table.scanner import Scanner
from ranksync.model.table.schema import LONGEST_MARKER, MOST_FIELDS, Cuts, Encoding, Records, Schema

_WINDOWS, _WINDOW_BYTES = 4, 1 << 15  # the parts of a long file whose lines are sampled
_LONG_LINE = 1 << 14  # mean bytes; a record of this length is dearer to resend than to cut by content
_USUAL = 0.8  # of the records must follow a pattern; the others may be titles, footers and blank lines
_TABLE_SHARE = 0.25  # of the lines that a table among prose must have
_RARE = 0.02  # of the records; a field that fewer have is left in the field before it
_SPARSEST = 4  # fields for each that the mean record fills; an empty cell takes as much memory as a full one
_FEW_RECORDS = 3  # fewer records than this show no pattern
_LIST_LENGTH = 8  # members; an array or object with fewer is more likely a record than a ranking
_DEEPEST = 32  # levels of JSON that are searched for the ranking
_LONGEST_PERIOD = 6  # lines in a record that has no marker
_LENGTHS, _COVERED = 4, 0.6  # records of so many lengths must hold that share of the lines, or it is prose
# A field takes 1 to 3 ms to guess, plan, write and read, however few its rows. So any file may have a second
# or two's worth of fields, and a longer one as many for each megabyte.
_FREE_FIELDS, _BYTES_A_FIELD = 640, 1024
_DELIMITERS = b"\t|;,"  # where two fit, the rarer in prose and numbers is the likelier

_JSON_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*+(?:\{\s*+["}]|\[\s*+(?:[\[{"\]\d-]|true|false|null))')
# What a line of a record starts with: a directive, a tag, a list item's dash, or a name and its = or :.
_LINE_START = re.compile(rb"[ \t]*+(?:#[A-Za-z-]++|</?[\w:]++|- |[A-Za-z_][A-Za-z_ ]*+(?=\d*+(?:=|:(?!/))))")
_TAG = re.compile(rb"<[A-Za-z][\w:]*+[ >]")
_QUOTED = re.compile(rb'"[^"]*+"')
_STRAY_QUOTE = re.compile(rb'[^,;\t|"\r\n ]"[^,;\t|"\r\n]')


def sample_rows(rows: int, count: int) -> Ints:
    """Evenly spread, without the first and the last few, where titles and footers stand."""
    margin = min(rows // 8, 4)
    return np.unique(np.linspace(margin, rows - 1 - margin, min(count, rows)).astype(np.int64))


def most_fields(data: bytes) -> int:
    """In a record of that file. One with more is synced as bytes, so that time keeps in step with size."""
    return min(max(_FREE_FIELDS, len(data) // _BYTES_A_FIELD), MOST_FIELDS)


def guess_encoding(data: bytes) -> Encoding:
    marks = {codecs.BOM_UTF16_LE: Encoding.UTF_16_LE, codecs.BOM_UTF16_BE: Encoding.UTF_16_BE}
    return marks.get(data[:2], Encoding.AS_IS)


def guess_records(data: bytes, encoding: Encoding) -> Schema:
    """A schema that says what the records are and what cuts them, but has only one field so far."""
    schema = Schema(encoding)
    text = normalise(data, schema)
    if _JSON_START.match(text) and (found := _as_json(text, schema)):
        return found
    step = max(len(text) // _WINDOWS, _WINDOW_BYTES)
    windows = [text[start : start + _WINDOW_BYTES] for start in range(0, len(text), step)]
    if len(text) > _LONG_LINE * (count_byte(text) + 1) or b"\0" in text[:_WINDOW_BYTES]:
        return _by_tag(b"".join(windows), schema) or replace(schema, records=Records.PIECES)
    # A window starts and ends in the middle of a line, but for the first.
    lines = [line for n, each in enumerate(windows) for line in each.split(b"\n")[bool(n) : -1]] or [
        windows[0]
    ]
    if len(lines) <= 2 * _FEW_RECORDS and (found := _by_tag(text, schema)):
        return found
    return (
        _by_line_start(lines, schema)
        or _by_delimiter(text, lines, schema)
        or _by_blank_line(lines, schema)
        or _by_period(lines, schema)
        or schema
    )


def _as_json(text: bytes, schema: Schema) -> Schema | None:
    """The records are the members at the deepest level that has a long list, unless those are bare values."""
    _, _, steps, depths = Punctuation.of(text)
    is_opener, is_comma = steps > 0, steps == 0
    if not len(steps) or depths.min() < 1 or steps.sum():
        return None
    if (is_opener & (depths == 1)).sum() > 1:
        return replace(schema, cuts=Cuts.JSON)  # a document a line
    longest = []
    for depth in range(1, min(int(depths.max()), _DEEPEST) + 1):
        here = depths == depth
        longest.append(1 + int(np.bincount(np.cumsum(is_opener[here])[is_comma[here]], minlength=1).max()))
    levels = [depth for depth, length in enumerate(longest, 1) if 2 * length >= max(longest)]
    if levels[-1] == depths.max():
        levels = [depth for depth, length in enumerate(longest[:-1], 1) if length >= _LIST_LENGTH] or levels
        levels = [max(levels, key=lambda depth: longest[depth - 1])]
    return replace(schema, records=Records.JSON, count=levels[-1], cuts=Cuts.JSON)


def _by_tag(text: bytes, schema: Schema) -> Schema | None:
    """For XML on one line: each record starts with the first of the common tags."""
    marker = _first_common(_TAG.findall(text))
    return replace(schema, records=Records.MARKED, marker=marker, cuts=Cuts.MARKUP) if marker else None


def _first_common(starts: list[bytes]) -> bytes | None:
    """Of the tags or line starts in a file, the earliest that comes about once for each record."""
    counts = Counter(start for start in starts if len(start) < LONGEST_MARKER)
    common = [start for start, count in counts.items() if count >= _FEW_RECORDS]
    if not common:
        return None
    # A record may repeat a line, as for several artists, so the commonest start need not be a record's.
    typical = sorted(counts[start] for start in starts if counts[start] >= _FEW_RECORDS)
    return next(start for start in common if 2 * counts[start] >= typical[len(typical) // 2])


def _by_line_start(lines: list[bytes], schema: Schema) -> Schema | None:
    """Records whose first line starts with a name, a directive or a tag."""
    starts = [found[0] for found in map(_LINE_START.match, lines) if found]
    if 3 * len(starts) < len(lines) or (marker := _first_common(starts)) is None:
        return None
    if starts.count(marker) >= _USUAL * len(lines):
        return replace(schema, cuts=Cuts.MARKUP) if b"<" in marker else None
    return _if_regular([line.startswith(marker) for line in lines], marker, schema)


def _by_blank_line(lines: list[bytes], schema: Schema) -> Schema | None:
    blank = b"\r" if b"\r" in lines else b""
    return _if_regular([line == blank for line in lines], blank + b"\n", schema)


def _if_regular(is_head: list[bool], marker: bytes, schema: Schema) -> Schema | None:
    """Records that start at the marked lines, if most lines are in records of a few usual lengths."""
    lengths = Counter(np.diff(np.flatnonzero(is_head)).tolist()).most_common(_LENGTHS)
    covered = sum(length * count for length, count in lengths if count > 1)
    if covered < _COVERED * len(is_head) or lengths[0][0] < 2:
        return None
    return replace(schema, records=Records.MARKED, marker=b"\n" + marker, cuts=Cuts.MARKUP)


def _by_delimiter(text: bytes, lines: list[bytes], schema: Schema) -> Schema | None:
    sample = b"\n".join(line for line in lines if line.strip())
    quotes = sample.count(b'"')
    is_quoted = quotes > 0 and len(_STRAY_QUOTE.findall(sample)) <= _RARE * quotes
    odd = sum(line.count(b'"') % 2 for line in lines)
    spans_lines = is_quoted and odd > 0 and text.count(b'"') % 2 == 0 and not _STRAY_QUOTE.search(text)
    if spans_lines:  # only from the start can a quote that opens be told from one that closes
        sample = _QUOTED.sub(b"", text[: _WINDOWS * _WINDOW_BYTES])
    elif is_quoted:
        sample = re.sub(rb'"[^"\n]*+"', b"", sample)
    rows = sample.split(b"\n")
    for delimiter in (bytes([byte]) for byte in _DELIMITERS if byte in sample):
        counts = [row.count(delimiter) for row in rows]
        usual = max((count for width, count in Counter(counts).items() if width), default=0)
        # Either nearly every line has it, or a table with a steady number of them stands among other text.
        is_everywhere = sum(map(bool, counts)) >= _USUAL * len(rows) - _FEW_RECORDS / 2 > 0
        if is_everywhere or usual >= max(_TABLE_SHARE * len(rows), _FEW_RECORDS):
            if delimiter == b"," and _commas_in_numbers(sample) >= _USUAL * sum(counts):
                return None
            records = Records.QUOTED_LINES if spans_lines else Records.LINES
            cuts = Cuts.QUOTED_DELIMITER if is_quoted or not quotes else Cuts.DELIMITER
            return replace(schema, records=records, cuts=cuts, delimiter=delimiter)
    return None


def _commas_in_numbers(sample: bytes) -> int:
    """Those that part the thousands of a number after a space or a bracket, where no cell starts."""
    return b"".join(re.findall(rb"(?<=[ (\[$])\d{1,3}(?:,\d{3})++(?![\d,])", sample)).count(b",")


def _by_period(lines: list[bytes], schema: Schema) -> Schema | None:
    """Records of a few lines with no names, where numbers and texts take turns."""
    is_number = np.array(
        [line.strip(b" \r.#").replace(b",", b"").replace(b".", b"").isdigit() for line in lines]
    )
    if not 1 / (_LONGEST_PERIOD + 1) < is_number.mean() < 1 - 1 / (_LONGEST_PERIOD + 1):
        return None
    for period in range(2, min(_LONGEST_PERIOD, len(lines) // _FEW_RECORDS) + 1):
        if (is_number[period:] != is_number[:-period]).mean() <= _RARE + period / len(lines):
            return replace(
                schema, records=Records.PERIODIC, count=period, cuts=Cuts.DELIMITER, delimiter=b"\n"
            )
    return None


def guess_fields(data: bytes, schema: Schema) -> Schema:
    """The schema, with as many fields as its records usually have.

    Raises:
        Mismatch: they have more than `most_fields`.
    """
    if schema.cuts is Cuts.NONE:
        return schema
    scanner = Scanner(normalise(data, schema))
    records = record_bounds(scanner, schema)
    rows, most = sample_rows(len(records) - 1, 256), most_fields(data)
    if schema.cuts in DELIMITED:
        widths = np.sort(delimited_bounds(scanner, records, schema, 1)[1][rows]) + 1
        widest = min(widths[int(len(widths) * (1 - _RARE))], _SPARSEST * widths.mean())
        width = schema.count or int(widest)
        _check_width(np.median(widths), most)
        return replace(schema, splits=((),) * min(width, most))
    cuts, labels = labelled_cuts(scanner, records, schema)
    _check_width(np.median(np.diff(np.searchsorted(cuts, records))), most)
    sequences: Counter[tuple[int, ...]] = Counter()
    for row in rows.tolist():
        # A record's last cut only has its line end or its comma after it.
        end = records[row] + len(scanner.data[records[row] : records[row + 1]].rstrip(b", \t\r\n"))
        first, last = np.searchsorted(cuts, [records[row] + 1, end])
        sequences[tuple(labels[first:last][: most - 1].tolist())] += 1
    merged = _merge(sequences)[: most - 1]
    return replace(schema, labels=tuple(merged), splits=((),) * (len(merged) + 1))


def _check_width(fields: float, most: int) -> None:
    if fields > most:
        raise Mismatch("the records have too many fields")


def _merge(sequences: Counter[tuple[int, ...]]) -> list[int]:
    """The labels that are not rare, in one order that agrees with the commonest records' own."""
    named = {sequence: _numbered(sequence) for sequence in sequences}
    counts: Counter[tuple[int, int]] = Counter()
    for sequence, count in sequences.items():
        counts.update(dict.fromkeys(named[sequence], count))
    least = _RARE * sequences.total()
    filled = [count for count in counts.values() if count > least]
    if len(filled) * sequences.total() > _SPARSEST * (sum(filled) + sequences.total()):
        least = sequences.total() / _SPARSEST
    after: dict[tuple[int, int] | None, tuple[int, int] | None] = {None: None}  # a linked list, from None on
    for sequence, _ in sequences.most_common():
        common = [each for each in named[sequence] if counts[each] > least]
        for before, each in itertools.pairwise([None, *common]):
            if each not in after:
                after[each], after[before] = after[before], each
    merged, each = [], after[None]
    while each:
        merged.append(each[0])
        each = after[each]
    return merged


def _numbered(labels: tuple[int, ...]) -> list[tuple[int, int]]:
    """Each label with its count so far, which tells the repeats of one label in a record apart."""
    counters = defaultdict[int, Iterator[int]](itertools.count)
    return [(label, next(counters[label])) for label in labels]
