"""Telling a binary file from text in an unknown encoding, and naming it."""

import re

from ranksync.store.file.encoding import invalid_at, is_wide

UNNAMED = "a binary file"
SAMPLE = 1 << 13  # bytes; binary formats show a control byte well within this

_WORKBOOK = "a workbook"
_JUDGED = 1 << 20  # bytes of a copy, which bounds the time
_FEW = 3  # control bytes; fewer may be a slip in a short text
_MAGIC = 16  # bytes at the start of a file, where a binary format has its signature, version and sizes
_STRETCH = 1 << 9  # bytes that are judged together: a sector, the least that a disk garbles
_CONTROLS = bytes([*range(8), *range(14, 26), *range(28, 32)])  # text may hold tabs, breaks, ^Z and escapes
_CONTROL_SHARE = 0.02  # random bytes have 9%, and text next to none
_PADDING = bytes(8)  # no text has this many zeros in a row, even in UTF-32
_SIGNATURES = (
    (rb"PK\x03\x04.*(?:xl/|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", _WORKBOOK),
    (rb"PK\x03\x04", "a zip archive without the extension .zip"),
    (rb"\x1f\x8b\x08", "gzip data without the extension .gz"),
    (rb"BZh[1-9]1AY&SY", "bzip2 data without the extension .bz2"),
    (rb"\xfd7zXZ\x00", "xz data without the extension .xz"),
    (rb"\x28\xb5\x2f\xfd", "Zstandard data without the extension .zst"),
    (rb".{257}ustar(?:\x00|  \x00)", "a tar archive"),
    (rb"SQLite format 3\x00", "an SQLite database"),
    (rb"PAR1\x15", "a Parquet file"),
    (rb"%PDF-[12]\.[0-9]", "a PDF document"),
    (rb"\x89PNG\r\n|\xff\xd8\xff[\xdb\xe0-\xef]", "an image"),
)


def signed_name(data: bytes) -> str | None:
    """What kind of binary file it is, if its signature is a known one."""
    sample = data[:SAMPLE]
    ends = sample + data[SAMPLE:][-SAMPLE:] if data.startswith(b"PK") else sample  # a zip ends in its index
    for signature, name in _SIGNATURES:
        if re.match(signature, ends, re.DOTALL):
            return name if name is _WORKBOOK else f"{UNNAMED} ({name})"
    return None


def binary_name(data: bytes, encoding: str | None) -> str | None:
    """What kind of binary file it is, or None if it may be text."""
    if (name := signed_name(data)) or is_wide(data, encoding):
        return name
    sample = data[:SAMPLE]
    is_odd = b"\0" in sample or _has_controls(sample)
    return UNNAMED if is_odd and (_PADDING in sample or invalid_at(data) is not None) else None


def is_damaged_text(data: bytes) -> bool:
    """Whether what looks binary both begins as text and is mostly text.

    A run of zeros counts as one odd byte, since a crash leaves those where the text was.
    """
    sample = re.sub(rb"\0+", b"\0", data[:_JUDGED])
    stretches = [sample[at : at + _STRETCH] for at in range(0, len(sample), _STRETCH)]
    odd = sum(_has_controls(each) and _controls(each) > _FEW for each in stretches)
    return _controls(sample[:_MAGIC]) < _FEW and 2 * odd <= len(stretches)


def _controls(data: bytes) -> int:
    return len(data) - len(data.translate(None, _CONTROLS))


def _has_controls(data: bytes) -> bool:
    return _controls(data) > _CONTROL_SHARE * len(data)
