"""cell-format.md, "Cutting". A record, a part or a field is a pair of its start and its end in the text."""

import re
from bisect import bisect_left
from itertools import pairwise

from xxhash import xxh3_64_intdigest

from .bits import require
from .number_styles import find_number, spell
from .schema import SEPARATORS, TextStyle

BLANKS = b" \t\r\n"


def mix(x):
    x = (x + 0x9E3779B97F4A7C15) % 2**64
    x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
    x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
    return x ^ x >> 31


def text_hash(text):
    if len(text) <= 7:
        return mix(int.from_bytes(text, "little") + (len(text) << 59))
    return xxh3_64_intdigest(text)


def cut(old, schema):
    """The text, the fields of each of its records, and how many fields a record has."""
    text = _text(old, schema)
    inner = [start for start in _record_starts(text, schema) if 0 < start < len(text)]
    records = list(pairwise([0, *inner, len(text)])) if text else []
    if schema.cuts == "none":
        starts = [[] for _ in records]
    elif schema.delimiter:
        starts = _starts_by_delimiter(text, records, schema)
    else:
        starts = _starts_by_label(text, records, schema)
    splits = schema.splits + [[]] * (len(starts[0]) + 1 - len(schema.splits) if records else 0)
    width = len(splits) + sum(map(len, splits))
    require(len(records) * width <= 2 * len(text) + 65536, "the old file has too many fields")
    rows = []
    for (start, end), inside in zip(records, starts, strict=True):
        parts = zip(pairwise([start, *inside, end]), splits, strict=True)
        rows.append([field for part, its_splits in parts for field in _fields(text, *part, its_splits)])
    return text, rows, width


def _matches(pattern, text):
    return [found.start() for found in re.finditer(b"(?=%b)" % pattern, text)]


def _between(positions, start, end):
    return positions[bisect_left(positions, start) : bisect_left(positions, end)]


def _skip_blanks(text, start, end):
    stretch = text[start : min(start + 64, end)]
    return start + len(stretch) - len(stretch.lstrip(BLANKS))


def _skip_blanks_backwards(text, start, end):
    stretch = text[max(end - 64, start) : end]
    return end - len(stretch) + len(stretch.rstrip(BLANKS))


def _marks(text):
    """The position, the byte and the depth of each mark of JSON."""
    quotes = depth = 0
    for found in re.finditer(rb'\\[\\"]|["\[\]{},:]', text):
        quotes += found[0] == b'"'
        if quotes % 2 == 0 and found[0] in b"[]{},:":
            depth += found[0] in b"[{"
            yield found.start(), found[0], depth
            depth -= found[0] in b"]}"


def _text(old, schema):
    text = old.decode(schema.encoding, "replace").encode() if schema.encoding else old
    if schema.records != "JSON":
        return text
    marks = [(at, byte) for at, byte, depth in _marks(text) if depth == schema.count]
    joints = (text[at : _skip_blanks(text, at + 1, len(text))] for at, byte in marks if byte == b",")
    places = [_skip_blanks_backwards(text, 0, at) for at, byte in marks if byte in b"]}"]
    return (next(joints, b",") + b"\x08").join(text[a:b] for a, b in pairwise([0, *places, len(text)]))


def _record_starts(text, schema):
    lines = [at + 1 for at in _matches(b"\n", text)]
    match schema.records:
        case "lines":
            return lines
        case "quoted lines":
            quotes = _matches(b'"', text)
            return [at for at in lines if bisect_left(quotes, at) % 2 == 0]
        case "JSON":
            marks = [at for at, byte, depth in _marks(text) if byte in b"[{," and depth <= schema.count]
            return [_skip_blanks(text, at + 1, len(text)) for at in marks]
        case "marked":
            found = _matches(re.escape(schema.marker), text + bytes(len(schema.marker)))
            return [at + schema.marker.startswith(b"\n") for at in found]
        case "periodic":
            return lines[schema.count - 1 :: schema.count]
        case _:
            padded = bytes(8) + text
            hashes = (mix(int.from_bytes(padded[at : at + 8], "little")) for at in range(len(text)))
            candidates = [at for at, each in enumerate(hashes) if each % 256 == 0]
            return [at for before, at in pairwise([0, *candidates]) if at - before > 8]


def _starts_by_delimiter(text, records, schema):
    """For each record, where each part but the first starts."""
    delimiters = _matches(re.escape(schema.delimiter), text)
    quotes = _matches(b'"', text) if schema.cuts == "quoted delimiter" else []
    cuts = [
        [at for at in _between(delimiters, start, end) if len(_between(quotes, start, at)) % 2 == 0]
        for start, end in records
    ]
    median = sorted(map(len, cuts))[len(cuts) // 2] if cuts else 0
    parts = max(len(schema.splits), min(median + 1, 4096))
    return [(found + [end] * parts)[: parts - 1] for found, (_, end) in zip(cuts, records, strict=True)]


def _starts_by_label(text, records, schema):
    cuts, stops = _cuts_and_stops(text, schema)
    next_cut, rows = dict(pairwise([*cuts, len(text)])), []
    for start, end in records:
        labels = {at: _label(text, at, stops, min(next_cut[at], end)) for at in _between(cuts, start, end)}
        starts, latest = [], start
        for wanted in schema.labels:
            found = next((at for at, label in labels.items() if at > latest and label == wanted), None)
            starts.append(found)
            latest = found or latest
        for part in reversed(range(len(starts))):
            end = starts[part] = starts[part] or end
        rows.append(starts)
    return rows


def _cuts_and_stops(text, schema):
    if schema.cuts == "JSON":
        return ([at for at, byte, _ in _marks(text) if byte == wanted] for wanted in (b",", b":"))
    spaces = {text.rfind(b" ", 0, at) for at in _matches(b'="', text)} - {-1}
    return sorted({*_matches(b"\n|(?<=>)<(?!/)", text), *spaces}), _matches(b"[:=>](?!/)", text)


def _label(text, at, stops, limit):
    near = _between(stops, at, min(at + 48, limit))
    name = text[at + 1 : near[0]] if near else b""
    return sum(mix(byte) % 256 | 1 for byte in name if byte > 127 or bytes([byte]).isalpha()) % 256


def _fields(text, start, end, splits):
    left, right = [], []
    for separator, from_right in splits:
        matches = [at for at in range(start + 1, end) if text.startswith(separator, at)]
        if separator in SEPARATORS[:3]:
            matches = [at for at in matches if text[at - 1] != separator[0]]
        if from_right:
            at = max(matches, default=end)
            right, end = [(at, end), *right], at
        else:
            at = min(matches, default=end)
            left, start = [*left, (start, at)], at
    return [*left, (start, end), *right]


def form_and_payload(text, start, end, style):
    if isinstance(style, TextStyle):
        last = _skip_blanks_backwards(text, start, end)
        first = min(_skip_blanks(text, start, last) + style.lead, last)
        last = max(last - style.trail, first)
        payload = text[first:last]
    elif found := find_number(text, start, end, style):
        payload, first, last = found
    else:
        return text[start:end] + b"\0", 0
    return text[start:first] + text[last:end] + bytes([end - last + 1]), payload


def has_payload(form):
    return form[-1:] not in (b"", b"\0")


def join(columns, schema):
    pieces = []
    for row in zip(*columns, strict=True):
        for form, payload, style in zip(row[::2], row[1::2], schema.styles, strict=True):
            if has_payload(form):
                at = max(len(form) - form[-1], 0)
                pieces += form[:at], payload if isinstance(style, TextStyle) else spell(payload, style)
                pieces.append(form[at:-1])
            else:
                pieces.append(form[:-1])
    text = b"".join(pieces)
    if schema.records == "JSON":
        text = re.sub(b",[%b]*\x08" % BLANKS, b"", text)
    return text.decode(errors="replace").encode(schema.encoding) if schema.encoding else text
