"""Telling a binary file from text in an unknown encoding, and naming it."""

import re

from ranksync.store.file.encoding import invalid_at, is_wide

WORKBOOK = "a workbook"
UNNAMED = "a binary file"

_SAMPLE = 1 << 13  # bytes; binary formats show a control byte well within this
_CONTROLS = bytes([*range(8), *range(14, 26), *range(28, 32)])  # text may hold tabs, breaks, ^Z and escapes
_CONTROL_SHARE = 0.02  # random bytes have 9%, and text next to none
_PADDING = bytes(8)  # no text has this many zeros in a row, even in UTF-32
_SIGNATURES = (
    (rb"PK\x03\x04.*(?:xl/|opendocument\.spreadsheet)|\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", WORKBOOK),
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


def binary_name(data: bytes, encoding: str | None) -> str | None:
    """What kind of binary file it is, or None if it may be text."""
    sample = data[:_SAMPLE]
    ends = sample + data[_SAMPLE:][-_SAMPLE:] if data.startswith(b"PK") else sample  # a zip ends in its index
    for signature, name in _SIGNATURES:
        if re.match(signature, ends, re.DOTALL):
            return name if name is WORKBOOK else f"{UNNAMED} ({name})"
    if is_wide(data, encoding):
        return None
    controls = len(sample) - len(sample.translate(None, _CONTROLS))
    is_odd = b"\0" in sample or controls > _CONTROL_SHARE * len(sample)
    return UNNAMED if is_odd and (_PADDING in sample or invalid_at(data) is not None) else None
