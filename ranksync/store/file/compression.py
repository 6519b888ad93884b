"""Files in .gz, .bz2, .xz, .zst and .zip. The extension chooses, and what is synced is the content.

All but zip may hold several streams in a row. The libraries' file readers each differ from the format's own
tool in what they let stand between and after those, and some stop early without a word. So the streams are
read one by one here, and each format says what may follow a stream.
"""

import bz2
import io
import lzma
import re
import sys
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

from ranksync.display import counted
from ranksync.errors import LimitError
from ranksync.limits import Limits
from ranksync.store.file import census
from ranksync.store.file.encoding import Malformed
from ranksync.wire.notices import RecordFormat

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_BLOCK = 1 << 16  # bytes inflated at a time, and so the most that is lost ahead of any damage
_KEPT_UNSEEN = 1 << 28  # bytes. Longer content is measured before it is kept, so a bomb takes no more memory.
_DAMAGE = (
    EOFError,
    OSError,
    ValueError,
    NotImplementedError,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
    zstd.ZstdError,
)
_ZIP_METHODS = {9: "Deflate64", 95: "xz", 98: "PPMd"}  # that archivers offer and Python cannot read
_WINDOW = zstd.DecompressionParameter.window_log_max
_ANY_WINDOW: dict[int, int] = {_WINDOW: _WINDOW.bounds()[1]}  # so that what `zstd --long` wrote can be read


class Unsupported(Malformed):
    """A sound archive that is not one readable file. As a copy it is never overwritten."""


@dataclass(frozen=True)
class Compression:
    title: str
    signature: bytes
    inflate: Callable[[bytes, list[str]], Iterator[bytes]]
    """Takes the file, and a list for warnings."""
    deflate: Callable[[Iterable[bytes], str], Iterator[bytes]]
    """Takes the content, and its name in case this is an archive."""

    def decompress(
        self, data: bytes, format: RecordFormat, limits: Limits, notes: list[str]
    ) -> tuple[bytes, bool]:
        """As much of the content as can be read, and whether that is all of it. Warnings go to `notes`."""
        blocks, most = census.checked(lambda: self.inflate(data, notes), format, limits), limits.ranking_bytes
        content, size, is_whole = self._read(blocks, most, _KEPT_UNSEEN)
        return (
            content if size == len(content) else self._read(self.inflate(data, []), most, most)[0]
        ), is_whole

    def _read(self, blocks: Iterator[bytes], most: int, kept: int) -> tuple[bytes, int, bool]:
        content, size = io.BytesIO(), 0
        try:
            for block in blocks:
                size += len(block)
                if size > most:
                    raise LimitError(f"it decompresses to more than the limit of {most:,} bytes")
                if size <= kept:
                    content.write(block)
        except _DAMAGE:
            return content.getvalue(), size, False
        return content.getvalue(), size, True


class _Decompressor(Protocol):
    """For one stream."""

    @property
    def eof(self) -> bool: ...
    @property
    def needs_input(self) -> bool: ...
    @property
    def unused_data(self) -> bytes: ...
    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class _GzipDecompressor:
    """zlib's, with the interface of the others."""

    eof, needs_input, unused_data = False, True, b""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)

    def decompress(self, data: bytes, max_length: int) -> bytes:
        block = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(block) < max_length
        return block


class _Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self) -> bytes: ...


def _reader(
    start: Callable[[], _Decompressor], padding: bytes = b"", junk: bytes = b"(?!)"
) -> Callable[[bytes, list[str]], Iterator[bytes]]:
    """`padding` and `junk` are patterns for what may follow a stream: in silence, and with a warning."""

    def inflate(data: bytes, notes: list[str]) -> Iterator[bytes]:
        at = 0
        while True:
            stream = start()
            while not stream.eof:
                piece = data[at : at + _BLOCK] if stream.needs_input else b""
                if stream.needs_input and not piece:
                    raise EOFError
                yield stream.decompress(piece, _BLOCK)
                at += len(piece)
            at -= len(stream.unused_data)
            if padded := re.compile(padding).match(data, at):
                at = padded.end()
            if at == len(data):
                return
            if re.compile(junk, re.DOTALL).match(data, at):
                notes.append(
                    f"it has {counted(len(data) - at, 'byte')} after its last stream, which is ignored"
                )
                return

    return inflate


def _writer(start: Callable[[], _Compressor]) -> Callable[[Iterable[bytes], str], Iterator[bytes]]:
    def deflate(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
        compressor = start()
        yield from map(compressor.compress, blocks)
        yield compressor.flush()

    return deflate


def _member(archive: zipfile.ZipFile) -> zipfile.ZipInfo:
    """The one file. Directories, and the attributes that macOS adds, do not count."""
    files = [each for each in archive.infolist() if not each.filename.endswith("/")]
    files = [each for each in files if not each.filename.startswith("__MACOSX/")]
    if len(files) > 1:
        raise Unsupported(f"the zip archive holds {len(files):,} files, and only one can be synced")
    if not files:
        raise EOFError
    if files[0].flag_bits & 1:
        raise Unsupported("the zip archive is encrypted")
    if method := _ZIP_METHODS.get(files[0].compress_type):
        raise Unsupported(f"the zip archive is compressed with {method}, which cannot be read")
    return files[0]


def member_name(data: bytes) -> str | None:
    """The name of a zip archive's one file, if it can be read."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _member(archive).filename
    except _DAMAGE:
        return None


def _inflate_zip(data: bytes, notes: list[str]) -> Iterator[bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(_member(archive)) as file:
        # zipfile reads only the last of several archives in a row, and passes over entries that damage hides.
        entries, end = archive.infolist(), data.rfind(b"PK\5\6")
        is_first = not data.startswith(b"PK") or min(each.header_offset for each in entries) <= len(b"PK00")
        if not is_first or int.from_bytes(data[end + 10 : end + 12], "little") not in (len(entries), 0xFFFF):
            raise zipfile.BadZipFile
        while block := file.read(_BLOCK):
            yield block


def _deflate_zip(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    out, entry = io.BytesIO(), zipfile.ZipInfo(name.encode(errors="replace").decode(), time.localtime()[:6])
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o100644 << 16
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr(entry, b"".join(blocks))
    yield out.getvalue()


ZIP = Compression("zip", b"PK\3\4", _inflate_zip, _deflate_zip)

COMPRESSIONS = {
    ".gz": Compression(
        "gzip",
        b"\x1f\x8b\x08",
        _reader(_GzipDecompressor, padding=rb"\0*+\Z"),
        _writer(lambda: zlib.compressobj(wbits=16 + zlib.MAX_WBITS)),
    ),
    ".bz2": Compression(
        "bzip2",
        b"BZh",
        # Unlike bzip2, take nothing for junk that has a block's signature in it: that would lose a stream.
        _reader(bz2.BZ2Decompressor, junk=rb"(?!BZh[1-9]|(?:B|BZ|BZh)\Z|.*?1AY&SY)"),
        _writer(bz2.BZ2Compressor),
    ),
    ".xz": Compression(
        "xz",
        b"\xfd7zXZ\0",
        _reader(lzma.LZMADecompressor, padding=rb"(?:\0{4})*+"),
        _writer(lzma.LZMACompressor),
    ),
    ".zst": Compression(
        "Zstandard",
        b"\x28\xb5\x2f\xfd",
        _reader(lambda: zstd.ZstdDecompressor(options=_ANY_WINDOW)),
        _writer(lambda: zstd.ZstdCompressor(options={zstd.CompressionParameter.checksum_flag: 1})),
    ),
    ".zip": ZIP,
}
"""By extension. Copies are written at each tool's default level."""
