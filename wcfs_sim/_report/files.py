"""Writes files so that a reader sees all of one or none of it."""

import errno
import os
import stat
import sys
import uuid
from contextlib import suppress
from pathlib import Path

from wcfs_sim._errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    """Change only the content: a link stays a link, a pipe a pipe, and a file keeps its mode."""
    data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
    try:
        _write(path, data)
    except OSError as error:
        raise InputError(
            f"cannot write {path}: {error.strerror}. "
            "What was saved is kept: mend this, and run the same command again"
        ) from error


def _write(path: Path, data: bytes) -> None:
    try:
        old = path.stat()
    except FileNotFoundError:
        _replace(path, data, None)
        return
    if _is_standard_output(old):
        sys.stdout.flush()
        with open(1, "wb", closefd=False) as output:
            output.write(data)
    elif stat.S_ISREG(old.st_mode) and os.access(path, os.W_OK):
        try:
            _replace(path, data, old)
        except OSError as error:
            # The file is ours to write, but its folder is not, or it is a mount.
            if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY):
                raise
            path.write_bytes(data)
    else:
        path.write_bytes(data)  # To a pipe or a device. Anything else refuses, and says why.


def _is_standard_output(file: os.stat_result) -> bool:
    with suppress(OSError):
        return os.path.samestat(file, os.fstat(1))
    return False


def _replace(path: Path, data: bytes, old: os.stat_result | None) -> None:
    path = Path(os.path.realpath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            if old:
                _copy_permissions(old, draft)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_permissions(old: os.stat_result, draft: Path) -> None:
    if hasattr(os, "chown"):
        # Only root may give a file away, but anyone may keep a group of their own.
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(draft, owner, group)
    draft.chmod(stat.S_IMODE(old.st_mode))
