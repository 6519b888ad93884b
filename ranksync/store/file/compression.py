"""Files in .gz, .bz2, .xz, .zst and .zip. The extension chooses, and what is synced is the content."""

import bz2
import gzip
import io
import lzma
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import zstandard

from ranksync.errors import LimitError
from ranksync.store.file.encoding import Malformed

_BLOCK = 1 << 16  # bytes inflated at a time, and so the most that is lost ahead of any damage
_ZSTD_SLICE = 1 << 10  # bytes fed at a time. Its decoder takes no cap, and these give 32 MiB at most.
_KEPT_UNSEEN = 1 << 28  # bytes. Longer content is measured before it is kept, so a bomb takes no more memory.
_DAMAGE = (
    EOFError,
    OSError,
    ValueError,
    NotImplementedError,
    lzma.LZMAError,
    zipfile.BadZipFile,
    zlib.error,
    zstandard.ZstdError,
)


class Unsupported(Malformed):
    """A sound archive that is not one readable file. As a copy it is never overwritten."""


@dataclass(frozen=True)
class Compression:
    title: str
    signature: bytes
    inflate: Callable[[bytes], Iterator[bytes]]
    deflate: Callable[[Iterable[bytes], str], Iterator[bytes]]
    """Takes the content, and its name in case this is an archive."""

    def decompress(self, data: bytes, most: int) -> tuple[bytes, bool]:
        """As much of the content as can be read, and whether that is all of it."""
        content, size, is_whole = self._read(data, most, _KEPT_UNSEEN)
        return (content if size == len(content) else self._read(data, most, most)[0]), is_whole

    def _read(self, data: bytes, most: int, kept: int) -> tuple[bytes, int, bool]:
        content, size = io.BytesIO(), 0
        try:
            for block in self.inflate(data):
                size += len(block)
                if size > most:
                    raise LimitError(f"it decompresses to more than the limit of {most:,} bytes")
                if size <= kept:
                    content.write(block)
        except _DAMAGE:
            return content.getvalue(), size, False
        return content.getvalue(), size, bool(data)


class _Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self) -> bytes: ...


def _reader(open_file: Callable[[io.BytesIO], io.BufferedIOBase]) -> Callable[[bytes], Iterator[bytes]]:
    def inflate(data: bytes) -> Iterator[bytes]:
        with open_file(io.BytesIO(data)) as file:
            while block := file.read1(_BLOCK):
                yield block

    return inflate


def _writer(start: Callable[[], _Compressor]) -> Callable[[Iterable[bytes], str], Iterator[bytes]]:
    def deflate(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
        compressor = start()
        yield from map(compressor.compress, blocks)
        yield compressor.flush()

    return deflate


def _inflate_zstd(data: bytes) -> Iterator[bytes]:
    """Frame by frame, because the library's stream reader takes a cut frame for a whole one."""
    at, decompressor = 0, zstandard.ZstdDecompressor(max_window_size=1 << zstandard.WINDOWLOG_MAX)
    while at < len(data):
        frame = decompressor.decompressobj()
        while not frame.eof:
            if not (piece := data[at : at + _ZSTD_SLICE]):
                raise EOFError
            yield frame.decompress(piece)
            at += len(piece) - len(frame.unused_data)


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
    return files[0]


def member_name(data: bytes) -> str | None:
    """The name of a zip archive's one file, if it can be read."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _member(archive).filename
    except _DAMAGE:
        return None


def _inflate_zip(data: bytes) -> Iterator[bytes]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open(_member(archive)) as file:
        while block := file.read(_BLOCK):
            yield block


def _deflate_zip(blocks: Iterable[bytes], name: str) -> Iterator[bytes]:
    out, entry = io.BytesIO(), zipfile.ZipInfo(name.encode(errors="replace").decode(), time.localtime()[:6])
    entry.compress_type, entry.external_attr = zipfile.ZIP_DEFLATED, 0o100644 << 16
    with zipfile.ZipFile(out, "w") as archive:
        archive.writestr(entry, b"".join(blocks))
    yield out.getvalue()


ZIP = Compression("zip", b"PK", _inflate_zip, _deflate_zip)

COMPRESSIONS = {
    ".gz": Compression(
        "gzip",
        b"\x1f\x8b",
        _reader(lambda file: gzip.GzipFile(fileobj=file)),
        _writer(lambda: zlib.compressobj(wbits=16 + zlib.MAX_WBITS)),
    ),
    ".bz2": Compression("bzip2", b"BZh", _reader(bz2.BZ2File), _writer(bz2.BZ2Compressor)),
    ".xz": Compression("xz", b"\xfd7zXZ\0", _reader(lzma.LZMAFile), _writer(lzma.LZMACompressor)),
    ".zst": Compression(
        "Zstandard",
        b"\x28\xb5\x2f\xfd",
        _inflate_zstd,
        _writer(lambda: zstandard.ZstdCompressor(write_checksum=True).compressobj()),
    ),
    ".zip": ZIP,
}
"""By extension. Copies are written at each tool's default level."""
