"""The one place that opens a user's file and turns its bytes into text."""

import codecs
import gzip
import os
import re
import stat
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from wcfs_sim._errors import InputError

MAX_BYTES = 2 * 2**30
STANDARD_INPUT = "standard input"
BLOCK = 2**18

# UTF-32 comes first, because its little-endian mark begins with UTF-16's.
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_SAMPLE = 4096
_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a spreadsheet",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Office file",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive",
}
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NOT_UTF8 = re.compile("[\udc80-\udcff]+")


class NotTextError(InputError):
    """An archive or other binary data, where text was expected."""


def read_text(path: Path, *, encoding: str | None = None, limit: int = MAX_BYTES) -> str:
    """The text of a file, gzipped or not, with no byte-order mark and with "\\n" line ends."""
    with open_bytes(path, limit=limit) as file:
        return "".join(text_blocks(file, str(path), encoding))


@contextmanager
def open_bytes(path: Path | None, *, limit: int = MAX_BYTES) -> Iterator[IO[bytes]]:
    """A file, or for None standard input, in a form that can be read more than once.

    A pipe or a gzipped file is copied out to a temporary one. Either may hold `limit` bytes.
    """
    name = STANDARD_INPUT if path is None else str(path)
    with ExitStack() as stack:
        try:
            file = sys.stdin.buffer if path is None else stack.enter_context(path.open("rb"))
            if path is None or not stat.S_ISREG(os.fstat(file.fileno()).st_mode):
                file = _copy(file, stack, name, limit)
            if file.seek(0, os.SEEK_END) > limit:
                raise _too_large(name, limit)
            if first_bytes(file, 2) == b"\x1f\x8b":
                file = _copy(gzip.GzipFile(fileobj=file, mode="rb"), stack, name, limit)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{name}: the gzip data is damaged ({error}). Copy it again."
            ) from None
        except OSError as error:
            cause = "it is a directory, not a file" if os.path.isdir(name) else error.strerror
            raise InputError(f"{name}: cannot be read: {cause}. Check the path.") from None
        yield file


def first_bytes(file: IO[bytes], count: int) -> bytes:
    file.seek(0)
    data = file.read(count)
    file.seek(0)
    return data


def byte_blocks(file: IO[bytes]) -> Iterator[bytes]:
    """Each reader keeps its own place, so that one can look ahead of another."""
    place = 0
    while file.seek(place) == place and (block := file.read(BLOCK)):
        place += len(block)
        yield block


def text_blocks(
    file: IO[bytes], name: str, encoding: str | None, warn: Callable[[str], None] = warnings.warn
) -> Iterator[str]:
    """The text, in blocks that end with a line unless it is longer than they are."""
    lines, warned, rest = 0, False, ""
    for block in _decoded(file, name, encoding):
        # Files joined with `cat` have marks in the middle too.
        text = rest + block.replace("\ufeff", "")
        # The last CRs of a block may belong to the next one's LF.
        end = len(text) - (2 if text.endswith("\r\r") else text.endswith("\r")) * bool(block)
        text, rest = text[:end], text[end:]
        if "\r" in text:
            # Windows doubles the CR when a program writes CRLF in text mode.
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        if block and (end := text.rfind("\n") + 1):
            text, rest = text[:end], text[end:] + rest
        if not text.isascii() and (first := _NOT_UTF8.search(text)):
            if not warned:
                line = lines + text.count("\n", 0, first.start()) + 1
                warn(
                    f"{name}, line {line}: not UTF-8, so read as Windows-1252. "
                    "If names come out wrong, save the file as UTF-8."
                )
            text, warned = _NOT_UTF8.sub(_as_windows, text), True
        lines += text.count("\n")
        yield text


def _decoded(file: IO[bytes], name: str, encoding: str | None) -> Iterator[str]:
    """Decode by the byte-order mark, else by `encoding`, else by the content. Ends with ""."""
    start = first_bytes(file, _SAMPLE)
    for magic, kind in _ARCHIVES.items():
        if start.startswith(magic):
            raise NotTextError(f"{name}: this is {kind}. Unpack it, or save it as plain text.")
    encoding = _marked(start) or encoding or _unmarked_wide(start)
    try:
        sample = start.decode(encoding or "utf-8", "replace")
        if len(_CONTROL.findall(sample)) > 2 + len(sample) // 20:
            raise NotTextError(
                f"{name}: this is binary data, not text. Check that it is the right file."
            )
        errors = "strict" if encoding else "surrogateescape"
        decoder = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
        yield from filter(None, map(decoder.decode, byte_blocks(file)))
        yield decoder.decode(b"", final=True)
        yield ""
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}. Try one such as cp1252.") from None
    except UnicodeError as error:
        raise InputError(f"{name}: not valid {encoding} ({error}). Save it as UTF-8.") from None


def _copy(stream: Any, stack: ExitStack, name: str, limit: int) -> Any:
    copy = stack.enter_context(SpooledTemporaryFile(16 * BLOCK))  # noqa: SIM115
    while block := stream.read(BLOCK):
        if copy.tell() + len(block) > limit:
            raise _too_large(name, limit)
        try:
            copy.write(block)
        except OSError as error:
            raise InputError(
                f"{name}: cannot be copied to a temporary file: {error.strerror}. "
                "Set TMPDIR to a folder with room."
            ) from None
    return copy


def _too_large(name: str, limit: int) -> InputError:
    return InputError(f"{name}: holds more than the limit of {limit:,} bytes. Use a part of it.")


def _marked(data: bytes) -> str | None:
    return next((e for e in ("utf-8", *_WIDE) if data.startswith("\ufeff".encode(e))), None)


def _unmarked_wide(data: bytes) -> str | None:
    """Our files are mostly ASCII, and only the right wide encoding shows them to be."""
    for encoding in _WIDE:
        sample = data[:_SAMPLE].decode(encoding, "replace")
        if sum("\t" <= character <= "~" for character in sample) > len(sample) / 2:
            return encoding
    return None


def _as_windows(run: re.Match[str]) -> str:
    return run[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")
