"""Prints the tapes that the fast engine records for a policy, and the tree that they make.

docs/background/tracing.md uses it. It reads the engine's private modules, which may change in any
release, and it names only the steps that a simple `allocate` takes.
"""

from unittest import mock

import wcfs_sim as wcfs
from wcfs_sim.accelerate.cores.traced import COLUMNS
from wcfs_sim.accelerate.tracing import learner
from wcfs_sim.accelerate.tracing.tape import Tape
from wcfs_sim.accelerate.tracing.tree import Code, Register

TESTS = {Code.LESS: "<", Code.AT_MOST: "<=", Code.EQUAL: "=="}
ARITHMETIC = {Code.ADD: "+", Code.SUBTRACT: "-", Code.MULTIPLY: "*", Code.DIVIDE: "/"}
FIELDS = {column: name.lstrip("_") for name, column in COLUMNS.items()}


def record_tapes(system, *arguments, **keywords):
    """Call `wcfs.simulate`, and return its tapes. Each is a list of (step, outcome or None)."""
    tapes = []

    def kept_tape(tree):
        tapes.append(Tape(tree))
        return tapes[-1]

    with mock.patch.object(learner, "Tape", kept_tape):
        wcfs.simulate(system, *arguments, **keywords)
    # The self-check comes first, and may have grown a tree of its own.
    own = [tape for tape in tapes if tape.tree is tapes[-1].tree]
    return [[in_words(tape.tree, *step) for step in tape.steps] for tape in own]


def in_words(tree, code, out, a, b, outcome):
    a, b = name_of(tree, a), name_of(tree, b)
    if code == Code.SWITCH:
        return f"{a}?", outcome
    if code in TESTS:
        return f"{a} {TESTS[code]} {b}?", bool(out)
    if code in ARITHMETIC:
        return f"r{out - Register.SCRATCH} = {a} {ARITHMETIC[code]} {b}", None
    if code == Code.ANSWER:
        return f"answer, with {out} in service:", None
    if code == Code.ENTRY:
        return f"serve jobs[{out}] at rate {a}", None
    return Code(code).name.lower(), None


def name_of(tree, operand):
    """An operand is a field of a job, or one of the tree's registers, which are row -1."""
    row, column = divmod(operand, Register.REGISTERS)
    if row >= 0:
        return f"jobs[{row}].{FIELDS[column]}"
    if column == Register.SHOWN:
        return "len(jobs)"
    if column < Register.SCRATCH:
        return f"register {column}"
    is_constant = column >= Register.REGISTERS // 2
    return f"{tree[column]:g}" if is_constant else f"r{column - Register.SCRATCH}"


def print_tape(tape):
    for step, outcome in tape:
        print(f"    {step}" if outcome is None else f"    {step} {outcome}")


def print_tree(tapes, indent=""):
    """Merge the tapes as `Tree.graft` does: they share their steps until an outcome differs."""
    if not tapes[0]:
        return
    step, outcome = tapes[0][0]
    print(indent + step)
    if outcome is None:
        print_tree([tape[1:] for tape in tapes], indent)
        return
    for outcome in sorted({tape[0][1] for tape in tapes}):
        print(f"{indent}  {outcome}:")
        print_tree([tape[1:] for tape in tapes if tape[0][1] == outcome], indent + "    ")
