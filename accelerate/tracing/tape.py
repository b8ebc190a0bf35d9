"""The steps of one traced call."""

import sys
from pathlib import Path
from types import FrameType
from typing import NoReturn

from wcfs_sim.accelerate.tracing.tree import Code, Register, Tree

MOST_STEPS = 16_000
COLUMNS = int(Register.REGISTERS)
_NOT_THEIRS = (
    "numpy.",
    "wcfs_sim.accelerate.",
    "wcfs_sim._systems.",
    "wcfs_sim.policies._interface",
)


class Stop(BaseException):
    """Ends a traced call. The tape says why, since a policy may catch even this."""


def operand(row: int, column: int) -> int:
    return row * COLUMNS + column


def register(number: int) -> int:
    return operand(-1, number)


NOTHING = register(0)
"""For an operand that a step does not use."""


def place(file: str, line: int | None) -> str:
    return f"{Path(file).name}, line {line}"


class Tape:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.steps: list[tuple[int, int, int, int, int]] = []
        """(code, out, a, b, outcome)"""
        self.ranges: dict[int, tuple[int, int]] = {}
        """What the path so far implies of each operand that is a whole number."""
        self.values: dict[int, int] = {}
        """What each of those is in this call."""
        self.kept_sums: list[tuple[dict[int, int], dict[int, int]]] = []
        """Sums that the core keeps up to date, each with the short way to write it."""
        self.refusal: str | None = None
        """Why the policy cannot be traced, if it cannot."""
        self.cut_at: int | None = None
        """The step from which this path is left to Python, if it is."""
        self._known: dict[tuple[int, int, int], int] = {}
        self._scratch = int(Register.SCRATCH)

    def add(self, code: int, out: int, a: int, b: int = NOTHING, outcome: int = 0) -> None:
        if len(self.steps) >= MOST_STEPS:
            self.cut()
        self.steps.append((code, out, a, b, outcome))

    def fresh(self, code: int, a: int, b: int = NOTHING) -> int:
        """The operand that holds the result of this step."""
        self.add(code, self._scratch, a, b)
        self._scratch += 1
        return register(self._scratch - 1)

    def compute(self, code: int, a: int, b: int = NOTHING) -> int:
        """As `fresh`, but nothing is computed twice."""
        if (code, a, b) not in self._known:
            self._known[code, a, b] = self.fresh(code, a, b)
        return self._known[code, a, b]

    def know(self, code: int, a: int, b: int, result: int) -> None:
        """Say that the core keeps the result of this step in an operand of its own."""
        self._known[code, a, b] = result

    def test(self, code: int, a: int, b: int, outcome: bool) -> None:
        if (code, a, b) not in self._known:
            self._known[code, a, b] = outcome
            self.add(code, outcome, a, b)

    def pin(self, source: int, value: int) -> None:
        """Branch on a whole number, which is then known for the rest of the path."""
        if self.ranges.get(source) != (value, value):
            if abs(value) >= COLUMNS:
                self.cut()
            self.ranges[source] = value, value
            self.add(Code.SWITCH, 0, source, NOTHING, value)

    def cut(self) -> NoReturn:
        self.cut_at = len(self.steps) if self.cut_at is None else self.cut_at
        raise Stop

    def refuse(self, why: str) -> NoReturn:
        frame: FrameType | None = sys._getframe()
        while frame and (home := frame.f_globals.get("__name__", "")).startswith(_NOT_THEIRS):
            frame = None if home.endswith(".learner") else frame.f_back
        where = place(frame.f_code.co_filename, frame.f_lineno) if frame else "the policy"
        self.refusal = self.refusal or f"{where} {why}"
        raise Stop
