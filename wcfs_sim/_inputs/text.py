"""The one place that opens a user's file and turns its bytes into text."""

import gzip
import os
import re
import warnings
import zlib
from io import BufferedIOBase
from pathlib import Path

from wcfs_sim._errors import InputError

MAX_BYTES = 2 * 2**30

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SAMPLE = 4096
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


def read_text(path: Path, *, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """The text of a file, gzipped or not, with no byte-order mark and with "\\n" line ends."""
    return decode(read_bytes(path, limit=limit), str(path), encoding=encoding)


def read_bytes(path: Path, *, limit: int = MAX_BYTES) -> bytes:
    """At most `limit` bytes, before and after gunzipping. Reads once, so a pipe will do."""
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > limit:
                raise _too_large(path, limit)
            gzipped = file.peek(2).startswith(b"\x1f\x8b")
            return _drain(gzip.GzipFile(fileobj=file) if gzipped else file, path, limit)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged ({error}). Copy it again.") from None
    except OSError as error:
        cause = "it is a directory, not a file" if os.path.isdir(path) else error.strerror
        raise InputError(f"{path}: cannot be read: {cause}. Check the path.") from None


def decode(data: bytes, name: str, *, encoding: str | None = None) -> str:
    """Decode by the byte-order mark, else by `encoding`, else by the content."""
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{name}: this is {kind}. Unpack it, or save it as plain text.")
    encoding = _marked(data) or encoding or _unmarked_wide(data)
    try:
        text = data.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try one such as cp1252.") from None
    except UnicodeError as error:
        raise InputError(f"{name}: not valid {encoding} ({error}). Save it as UTF-8.") from None
    sample = text[:_SAMPLE]
    if len(_CONTROL.findall(sample)) > 2 + len(sample) // 20:
        raise InputError(f"{name}: this is binary data, not text. Check that it is the right file.")
    # Files joined with `cat` have marks in the middle too.
    text = text.replace("\ufeff", "")
    if "\r" in text:
        # Windows doubles the CR when a program writes CRLF in text mode.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text if text.isascii() else _assume_windows(text, name)


def _drain(stream: BufferedIOBase, path: Path, limit: int) -> bytes:
    blocks, size = [], 0
    while block := stream.read(2**22):
        size += len(block)
        if size > limit:
            raise _too_large(path, limit)
        blocks.append(block)
    return b"".join(blocks)


def _too_large(path: Path, limit: int) -> InputError:
    return InputError(f"{path}: holds more than the limit of {limit:,} bytes. Use a part of it.")


def _marked(data: bytes) -> str | None:
    return next((e for e in ("utf-8", *_WIDE) if data.startswith("\ufeff".encode(e))), None)


def _unmarked_wide(data: bytes) -> str | None:
    """Our files are mostly ASCII, and only the right wide encoding shows them to be."""
    for encoding in _WIDE:
        sample = data[:_SAMPLE].decode(encoding, "replace")
        if sum("\t" <= character <= "~" for character in sample) > len(sample) / 2:
            return encoding
    return None


def _assume_windows(text: str, name: str) -> str:
    """Read the bytes that were not UTF-8 as Windows-1252, and say so."""
    first = _NOT_UTF8.search(text)
    if first is None:
        return text
    line = text.count("\n", 0, first.start()) + 1
    warnings.warn(
        f"{name}, line {line}: not UTF-8, so read as Windows-1252. "
        "If names come out wrong, save the file as UTF-8.",
        stacklevel=2,
    )
    return _NOT_UTF8.sub(
        lambda run: run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), text
    )
