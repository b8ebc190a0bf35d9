"""Standard output and error that cannot cost a command its other outputs."""

import io
import os
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TextIO


class QuietStream:
    """A stream that notes a failure, such as a closed pipe or a full disk, and then discards."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream or io.StringIO()  # None if it was closed before we started.
        self.failure: OSError | None = None
        if isinstance(stream, io.TextIOWrapper):
            # A terminal that cannot show some character must not lose the results of a long run.
            stream.reconfigure(errors="backslashreplace")

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except OSError as error:
            self.failure = self.failure or error
            # Python would try what is left in the buffer again, as it exits.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
