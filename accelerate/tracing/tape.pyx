"""The steps of one traced call."""

cimport cython

from .tree cimport APPLY, REGISTERS, SCRATCH, SWITCH

import sys
from pathlib import Path

cdef enum:
    MOST_STEPS = 16_000

_NOT_THEIRS = (
    "numpy.",
    "wcfs_sim.accelerate.",
    "wcfs_sim._systems.",
    "wcfs_sim.policies._interface",
)


class Stop(BaseException):
    """Ends a traced call. The tape says why, since a policy may catch even this."""


def operand(int row, int column):
    return row * <int>REGISTERS + column


def register(int number):
    return number - <int>REGISTERS


NOTHING = register(0)  # For an operand that a step does not use.


def place(file, line):
    return f"{Path(file).name}, line {line}"


@cython.final
cdef class Tape:
    def __init__(self, Tree tree):
        self.tree, self.scratch = tree, SCRATCH
        self.steps, self.kept_sums = [], []
        self.ranges, self.values, self.known = {}, {}, {}

    cpdef add(self, code, out, a, b=NOTHING, outcome=0):
        if len(self.steps) >= MOST_STEPS:
            self.cut()
        self.steps.append((code, out, a, b, outcome))

    cpdef fresh(self, code, a, b=NOTHING):
        """The operand that holds the result of this step."""
        self.add(code, self.scratch, a, b)
        self.scratch += 1
        return self.scratch - 1 - <int>REGISTERS

    cpdef compute(self, code, a, b=NOTHING):
        """As `fresh`, but nothing is computed twice."""
        key = code, a, b
        result = self.known.get(key)
        if result is None:
            result = self.known[key] = self.fresh(code, a, b)
        return result

    def apply(self, number, a=NOTHING, b=NOTHING):
        """As `compute`, for one of the tree's functions."""
        key = <int>APPLY, a, b, number
        if key not in self.known:
            self.known[key] = self.fresh(<int>APPLY, a, b)
            self.steps[-1] = (*self.steps[-1][:4], number)
        return self.known[key]

    def know(self, code, a, b, result):
        """Say that the core keeps the result of this step in an operand of its own."""
        self.known[code, a, b] = result

    cdef test(self, code, a, b, bint outcome):
        key = code, a, b
        if key not in self.known:
            self.known[key] = outcome
            self.add(code, outcome, a, b)

    cpdef pin(self, source, value):
        """Branch on a whole number, which is then known for the rest of the path."""
        if self.ranges.get(source) != (value, value):
            if abs(value) >= <int>REGISTERS:
                self.cut()
            self.ranges[source] = value, value
            self.add(<int>SWITCH, 0, source, NOTHING, value)

    def cut(self):
        self.cut_at = len(self.steps) if self.cut_at is None else self.cut_at
        raise Stop

    def abandon(self):
        """A function has no answer for these inputs. The same steps may suit others."""
        self.is_abandoned = True
        raise Stop

    def refuse(self, why):
        frame = sys._getframe()
        while frame and (home := frame.f_globals.get("__name__", "")).startswith(_NOT_THEIRS):
            frame = None if home.endswith(".learner") else frame.f_back
        where = place(frame.f_code.co_filename, frame.f_lineno) if frame else "the policy"
        self.refusal = self.refusal or f"{where} {why}"
        raise Stop
