"""Reading bytes that have no file of their own: a download, a command's output, or standard input.

Their name, such as it is, says how, as a file's would. Where it says nothing, the content does.
"""

import csv
import re
from contextlib import suppress
from pathlib import PurePosixPath

from ranksync.errors import RanksyncError
from ranksync.model.scan.json import is_value
from ranksync.store.base import EXTENSIONS, Kind, extension_of
from ranksync.store.file.compression import COMPRESSIONS, ZIP, member_name
from ranksync.store.file.disk_file import MemoryFile
from ranksync.store.file.encoding import guess_texts
from ranksync.store.file.records import json_kind
from ranksync.store.location import Reading
from ranksync.store.version import Version
from ranksync.wire.hints import NO_HINTS
from ranksync.wire.notices import RecordFormat

SCRIPTS = ("", ".php", ".asp", ".aspx", ".cgi", ".jsp")
"""The extensions that say nothing of the content."""

_SAMPLE = 1 << 16  # bytes: hundreds of rows
_OPENS_JSON = re.compile(rb'\s*(?:\{\s*"|\[\s*[\[{"])')


class ContentReader:
    def __init__(self, label: str, reading: Reading) -> None:
        self._label, self._reading = label, reading
        self._guessed: Kind | None = None
        self.file_name = self.suffix = ""
        """Of the last content. The suffix is the inner one: `.csv` for `top.csv.gz`."""

    def version(self, name: str, stored: bytes) -> Version:
        """It blocks, and raises as reading a file would."""
        reading, packing = self._reading, _unnamed_compression(name, stored)
        file = MemoryFile(name + packing, self._label, reading.limits)
        if reading.format is None and not (file.is_archive or file.suffix in (*EXTENSIONS, ".txt")):
            kind = self._guess(file, stored) if self._guessed is None else self._guessed
            # Named as JSON, it may still turn out to be JSON Lines.
            file = MemoryFile(
                f"content{extension_of(kind)}{_compression_of(name + packing)}", self._label, reading.limits
            )
        version = reading.store_if_it_applies(file).version_of(stored)
        assert version.format is not None
        inner = PurePosixPath(name.removesuffix(_compression_of(name)))
        self.suffix = inner.suffix.lower()
        is_unnamed = self.suffix in SCRIPTS and not _compression_of(name)
        self.file_name = name + extension_of(Kind(version.format.kind)) * is_unnamed
        return version

    def confirm(self, version: Version) -> None:
        """A good version settles the guess, so that a later error page is not read as another format."""
        if self._guessed is None and version.format is not None and len(version.ranking):
            self._guessed = Kind(version.format.kind)

    def _guess(self, file: MemoryFile, stored: bytes) -> Kind:
        reading = self._reading
        if reading.hints != NO_HINTS:
            return Kind.CSV
        with suppress(RanksyncError):  # reading it will say what is wrong
            content = file.source_content(stored, lambda: RecordFormat(Kind.BYTES), [])
            if (kind := guess_kind(next(guess_texts(content, reading.encoding)))) is not Kind.LINES:
                return kind
        return Kind.LINES if reading.column is None else Kind.CSV


def guess_kind(text: bytes) -> Kind:
    """Lines, unless it plainly is something else. No program puts a space after the commas of its CSV."""
    start = text[:_SAMPLE].lstrip()
    if _OPENS_JSON.match(start) or (start[:1] in (b"[", b"{") and is_value(text.strip())):
        return json_kind(text, None)
    if start.startswith(b"#EXTM3U"):
        return Kind.M3U
    lines = text[:_SAMPLE].decode(errors="replace").splitlines(keepends=True)
    for kind, delimiter in ((Kind.TSV, "\t"), (Kind.CSV, ","), (Kind.CSV, ";")):
        with suppress(csv.Error):
            rows = [row for row in csv.reader(lines, delimiter=delimiter) if "".join(row).strip()]
            rows = rows[:-1] if len(text) > _SAMPLE else rows
            is_prose = all(row[-1].startswith(" ") for row in rows)
            if len({len(row) for row in rows}) == 1 and len(rows[0]) > 1 and not is_prose:
                return kind
    return Kind.LINES


def _compression_of(name: str) -> str:
    return suffix if (suffix := PurePosixPath(name).suffix).lower() in COMPRESSIONS else ""


def _unnamed_compression(name: str, stored: bytes) -> str:
    """The extension that the name lacks. A workbook is a zip archive too, but one of many files."""
    if PurePosixPath(name).suffix.lower() in (*SCRIPTS, *EXTENSIONS, ".txt"):
        for suffix, compression in COMPRESSIONS.items():
            is_signed = stored.startswith(compression.signature)
            if is_signed and (compression is not ZIP or member_name(stored)) and b"\0" in stored:
                return suffix
    return ""
