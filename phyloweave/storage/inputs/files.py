"""Read files and the members of archives, decompressing in memory and within the limits."""

import bz2
import gzip
import io
import lzma
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import IO, Any

from phyloweave.core.errors import InputError, OutsideError, blame
from phyloweave.storage import limits
from phyloweave.storage.connection import is_url
from phyloweave.storage.formats.text import decode, is_binary
from phyloweave.storage.inputs.remote import fetch

Warn = Callable[[str], None]
STDIN = "-"
GUESSED = "not UTF-8, so its encoding was guessed"
_SPREADSHEETS = (b"PK\3\4", b"\xd0\xcf\x11\xe0")  # how today's start, and how older ones do
_DECOMPRESSORS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, tarfile.TarError, zipfile.BadZipFile)
_HEAD = 1 << 16  # bytes from which a file's format is told
_PACKED_HEAD = 1 << 20  # bzip2 gives nothing until it has a whole block
_MEMORY_PER_BYTE = 6  # bytes, text, lines and rows exist side by side while a file is parsed


class Document:
    """A file or a member, of which only the start has been read."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._size = stream, size
        with _reading():
            self._start = stream.read(min(size or _PACKED_HEAD, _PACKED_HEAD))
            self._open = _decompressor(self._start)
            start = io.BytesIO(self._start)
            self.head: bytes = (self._open(start) if self._open else start).read(_HEAD)
        self.is_small = len(self._start) < _PACKED_HEAD

    def read(self) -> bytes:
        """The whole content, decompressed."""
        _require_room(self._size)
        with _reading():
            pieces, size = [self._start], len(self._start)
            while piece := self._stream.read(_HEAD):
                pieces.append(piece)
                _require_room(size := size + len(piece))
            return self._inflate(b"".join(pieces)) if self._open else b"".join(pieces)

    def _inflate(self, packed: bytes) -> bytes:
        """Large content is measured first, and only then kept."""
        stream = _Metered(self._open(io.BytesIO(packed)), len(packed), limits.MOST_FILE_BYTES)
        pieces = []
        while piece := stream.read(1 << 20):
            if stream.count <= limits.SMALL_BYTES:
                pieces.append(piece)
        if stream.count <= limits.SMALL_BYTES:
            return b"".join(pieces)
        _require_room(stream.count)
        return self._open(io.BytesIO(packed)).read()


def documents(path: str) -> Iterator[tuple[str, Document | InputError]]:
    """A file as ("", document), or each member of an archive under its name.

    A document must be read before the next is asked for. A member that cannot be opened comes as
    the error, so that the others are still read.
    """
    with _reading(), _open(path) as stream:
        size = 0
        if stream.seekable():
            size = stream.seek(0, io.SEEK_END)
            stream.seek(0)
        document = Document(stream, size)
        if stream.seekable() and document.head[257:262] == b"ustar":
            yield from _tar_members(stream, size)
        elif stream.seekable() and document.head.startswith(b"PK\3\4") and not _is_office(stream):
            yield from _zip_members(stream, size)
        else:
            yield "", document


def read_text(path: str, member: str = "", warn: Warn = lambda _: None) -> str:
    """The text of one file, or of one member of an archive."""
    for name, document in documents(path):
        if name == member and isinstance(document, Document):
            if document.head.startswith(_SPREADSHEETS):
                raise InputError("is a spreadsheet or a document; save it as CSV or as plain text")
            text, guessed = decode(document.read())
            if is_binary(text):
                raise InputError("is not a text file")
            if guessed:
                warn(f"{member or path}: {GUESSED}; if names come out garbled, save it as UTF-8")
            return text
    raise InputError("is an archive, where a single file is needed")


def _open(path: str) -> AbstractContextManager[IO[bytes]]:
    if path == STDIN:
        return nullcontext(sys.stdin.buffer)
    return io.BytesIO(fetch(path)) if is_url(path) else Path(path).open("rb")


def _tar_members(stream: IO[bytes], size: int) -> Iterator[tuple[str, Document | InputError]]:
    stream.seek(0)
    unpack = _decompressor(stream.read(8))
    stream.seek(0)
    source: Any = _Metered(unpack(stream) if unpack else stream, size, limits.MOST_ARCHIVE_BYTES)
    with tarfile.open(fileobj=source, mode="r|", errors="replace") as archive:
        for count, member in enumerate(archive):
            limits.require_count(count, "members", limits.MOST_FILES)
            content = archive.extractfile(member) if member.isfile() else None
            if content:
                with blame(member.name):  # Even skipping a member takes time in a tar.
                    limits.require_size(member.size, size)
                yield member.name, _member(content, member.size)
            elif member.issym() or member.islnk():
                yield (
                    member.name,
                    InputError("is a link; pack the archive with tar -h --hard-dereference"),
                )
        while source.read(_HEAD):  # The checksum comes last.
            pass
        if source.count < archive.offset + tarfile.BLOCKSIZE:
            raise InputError("is damaged: the archive ends too early")


def _zip_members(stream: IO[bytes], size: int) -> Iterator[tuple[str, Document | InputError]]:
    with _unzipping(), zipfile.ZipFile(stream) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
        limits.require_count(len(members), "members", limits.MOST_FILES)
        total = sum(member.file_size for member in members)
        limits.require_size(total, size, limits.MOST_ARCHIVE_BYTES)
        for member in members:
            with archive.open(member) as content:
                yield member.filename, _member(content, member.file_size)


def _is_office(stream: IO[bytes]) -> bool:
    """Spreadsheets and text documents are zip files too."""
    with _unzipping(), zipfile.ZipFile(stream) as archive:
        return bool({"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()))


def _member(stream: IO[bytes], size: int) -> Document | InputError:
    try:
        return Document(stream, size)
    except InputError as error:
        return error


def _decompressor(start: bytes) -> Any:
    return next((use for magic, use in _DECOMPRESSORS.items() if start.startswith(magic)), None)


def _require_room(size: int) -> None:
    limits.require_size(size)
    limits.require_memory(_MEMORY_PER_BYTE * size, "reading it")


class _Metered:
    """A decompressing stream that stops at the limits."""

    def __init__(self, stream: IO[bytes], packed: int, most: int) -> None:
        self._stream, self._packed, self._most = stream, packed, most
        self.count = 0

    def read(self, size: int) -> bytes:
        data = self._stream.read(size)
        self.count += len(data)
        limits.require_size(self.count, self._packed, self._most)
        return data


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except OutsideError:  # No fault of the file's, so --skip-bad must not drop it.
        raise
    except _DAMAGE as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot be read: {error.strerror.lower()}") from None
        raise InputError(f"is damaged: {error}") from None


@contextmanager
def _unzipping() -> Iterator[None]:
    """zipfile reports encryption, unknown methods and bad offsets through these general errors."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, ValueError, OverflowError) as error:
        raise InputError(f"cannot be unzipped: {error}") from None
