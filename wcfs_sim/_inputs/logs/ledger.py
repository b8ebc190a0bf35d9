"""Where each line of a log went that did not become a job, and what is in doubt."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

JOINED = "part of a job's text"
LISTED = 10  # how many lines of each kind are given by number
_FEW = 5  # More joined lines than this get a warning.


@dataclass
class Ledger:
    """One serves for all of a log's files."""

    skipped: Counter[str] = field(default_factory=Counter)
    """Rows, by reason."""
    work: defaultdict[str, float] = field(default_factory=lambda: defaultdict(float))
    """The work that skipped rows state, by reason."""
    other: Counter[str] = field(default_factory=Counter)
    """Lines that are not rows: headers, comments, blanks, and the rest of a job's text."""
    lines: int = 0
    """All those of the files that have been read."""
    _places: dict[str, list[tuple[str, int]]] = field(default_factory=dict)
    _doubts: dict[str, tuple[str, int]] = field(default_factory=dict)

    @property
    def counted(self) -> int:
        return self.skipped.total() + self.other.total()

    @property
    def warnings(self) -> list[str]:
        """They wait here, so that a log that is refused gives one message."""
        found = [
            f"{first} (and {count - 1:,} more like it)." if count > 1 else f"{first}."
            for first, count in self._doubts.values()
        ]
        if self.other[JOINED] > _FEW:
            found.append(
                f"{self.places(JOINED)}: joined to the row above, as part of its text. "
                "Check that they are not jobs."
            )
        return found

    def skip(self, reason: str, rows: int = 1, work: float = 0) -> None:
        if rows:
            self.skipped[reason] += rows
            self.work[reason] += work

    def locate(self, kind: str, where: str, numbers: Iterable[int]) -> None:
        """Keep the numbers of the first lines of a kind. `where` is such as "a.csv, line"."""
        places = self._places.setdefault(kind, [])
        places += ((where, number) for number in islice(numbers, LISTED - len(places)))

    def places(self, kind: str) -> str:
        """Such as "a.csv, lines 3, 4; b.csv, line 7 and 20 more". Empty if none was located."""
        files: dict[str, list[str]] = {}
        for where, number in self._places.get(kind, ()):
            files.setdefault(where, []).append(str(number))
        text = "; ".join(f"{at}{'s' * (len(n) > 1)} {', '.join(n)}" for at, n in files.items())
        more = (self.skipped + self.other)[kind] - LISTED
        return f"{text} and {more:,} more" if text and more > 0 else text

    def doubt(self, kind: str, message: str, count: int = 1) -> None:
        """One warning for each kind, which gives the first case."""
        first, before = self._doubts.get(kind, (message, 0))
        self._doubts[kind] = first, before + count

    def warn(self, message: str) -> None:
        self.doubt(message, message.removesuffix("."), 0)
