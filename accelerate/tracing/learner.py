"""Grows a tree, one path at a time, and holds it to what the policy does with plain numbers."""

import math
from abc import ABC, abstractmethod
from typing import Any, NoReturn

from wcfs_sim._systems.faults import KEY_PARTS
from wcfs_sim._systems.features import Feature
from wcfs_sim._systems.policy_caller import IMPURE, PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import UntraceableError
from wcfs_sim.accelerate.cores.traced import COLUMNS
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    is_whole,
    operand_of,
    settled,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.purity import Review
from wcfs_sim.accelerate.tracing.state import TracedState
from wcfs_sim.accelerate.tracing.tape import NOTHING, Stop, Tape, operand, register
from wcfs_sim.accelerate.tracing.tree import Code, Register, Tree
from wcfs_sim.accelerate.tracing.views import (
    GRANT_TYPES,
    LARGEST_GRANT,
    TracedJob,
    TracedJobs,
    TracedView,
    delay_of,
    position_of,
    reader,
)
from wcfs_sim.policies._interface import counts_from

FREE_EFFORT = 200_000
"""Steps that may be traced while every walk misses: about a second's worth."""
MOST_CODES = 20_000

Entry = tuple[int, Any, Any, int]
"""(out, a, b, outcome) of an entry of a leaf, with numbers for operands."""


class Learner(ABC):
    """One method of one policy. It outlives a run, so that the next finds the tree grown."""

    method: str

    def __init__(self, spec: Spec) -> None:
        self.spec, self.tree = spec, Tree()
        self.gave_up_paths = False
        """Whether some paths are being left to Python because the tree is too large."""
        self._state = TracedState(spec.policy, self.tree) if self._sees("state") else None
        self._sees_progress = not spec.sees.isdisjoint(("ages", "sizes"))
        self._effort = self._misses = self._walks = self._earlier_walks = 0

    def _sees(self, sight: str) -> bool:
        return sight in self.spec.sees

    def start(self, caller: PolicyCaller) -> None:
        """Begin a run. Raises UntraceableError."""
        self.caller, self._earlier_walks = caller, self._walks
        # A policy that sees only classes has promised to be a function of them.
        self._review = None
        if self.spec.sees or Feature.HIDDEN_STATE in self.spec.features:
            self._review = Review(
                self.policy, self.method, self._state.names if self._state else None
            )
            if self._state:
                self._state.start(self.policy, self._review)
        if self._sees("random"):
            self.tree.chance.use(caller.view.rng)

    @property
    def policy(self) -> Any:
        return self.caller.policy

    def consult(self, core: Any, walks: int) -> Any:
        """Decide by a plain call. If the tree has an answer, or can learn one, it must agree."""
        self._walks = self._earlier_walks + walks
        before = self._state and self._state.saved()
        code, walked = self._walk_from(core, before)
        self._misses += code != Code.ANSWER
        if code != Code.ANSWER and self._is_worth_learning() and code == Code.MISS:
            self._go_back(before)
            self._learn(core)
            code, walked = self._walk_from(core, before)
            if code == Code.MISS:
                self._disagree()
        expected = None
        # Nothing is known of what Python reads where the tree has no answer.
        self.tree.reads_progress |= code != Code.ANSWER and self._sees_progress
        if code == Code.ANSWER:
            expected = walked, self.tree[Register.DELAY], self._aftermath(from_tree=True)

        self._go_back(before)
        if self._state:
            self._state.store()
        try:
            answer, delay = self._ask(core)
        finally:
            if self._review:
                self._review.undo_changes()
        found = answer, delay, self._aftermath(from_tree=False)
        if expected and expected != found:
            self._disagree()
        return answer

    def refuse(self, why: str) -> NoReturn:
        raise UntraceableError(why)

    def _walk_from(self, core: Any, before: Any) -> Any:
        self._go_back(before)
        self.tree[Register.DELAY] = math.inf
        return self._walk(core)

    def _go_back(self, before: Any) -> None:
        if self._state:
            self._state.restore(before)
        if self._sees("random"):
            self.tree.chance.take_back()

    def _aftermath(self, from_tree: bool) -> Any:
        """The state and the generator, as a walk or a call has left them."""
        if self._state and from_tree:
            self._state.store()
        if self._sees("random") and not from_tree:
            self.tree.chance.save()
        return (
            self._state and self._state.load(),
            self._sees("random") and self.caller.view.rng.bit_generator.state,
        )

    def _is_worth_learning(self) -> bool:
        """While misses are rare, or have already cost more than the tracing has."""
        missed = self._misses / self._walks
        is_thrifty = self._effort * missed < FREE_EFFORT or self._effort < 3 * self._misses
        if missed > 1 / 3 and (self._misses > FREE_EFFORT / 20 or not is_thrifty):
            self.refuse(
                f"`{self.method}` takes too many different paths: declare a short `front`, stop "
                "reading jobs once you have decided, sort with an `order`, or write a CountPolicy; "
                "failing those, keep your own queues from system.arrived"
            )
        self.gave_up_paths |= self.tree.is_full
        return is_thrifty and not self.tree.is_full

    def _learn(self, core: Any) -> None:
        tape = Tape(self.tree)
        try:
            self._record(core, tape)
        except Stop:
            pass
        except UntraceableError as error:
            tape.refusal = tape.refusal or str(error)
        except Exception as error:  # If plain numbers make it raise too, direct calls will say so.
            if tape.cut_at is None:
                tape.refusal = tape.refusal or f"`{self.method}` raised {type(error).__name__}"
        finally:
            if self._review:
                self._review.undo_changes()
        if tape.refusal:
            self.refuse(tape.refusal)
        if tape.cut_at is not None:
            tape.steps[tape.cut_at :] = [(Code.ASK, 0, NOTHING, NOTHING, 0)]
        self._effort += len(tape.steps) + 50
        if self.tree.graft(tape.steps):
            return
        if self.spec.sees:
            self._disagree()
        # Its answers may still be a function of the classes, as with a cache of its own.
        self.refuse(f"`{self.method}` reads the same jobs in different ways: take out any cache")

    def _record(self, core: Any, tape: Tape) -> None:
        view = TracedView(self.caller.view, tape)
        if self._state:
            self._state.store(tape)
        entries: list[tuple[int, int, int, int, int]] = [
            (Code.ENTRY, out, _lasting(tape, a, out), _lasting(tape, b, out), outcome)
            for out, a, b, outcome in self._trace(core, tape, view)
        ]
        if (delay := delay_of(view)) is not math.inf:
            tape.add(Code.COPY, Register.DELAY, operand_of(tape, delay))
        if self._state:
            self._state.record(tape)
        tape.add(Code.ANSWER, len(entries), NOTHING)
        tape.steps += entries

    def _disagree(self) -> NoReturn:
        if not self.spec.sees:
            raise self.caller.fault("jobs that it had seen before", IMPURE)
        raise UntraceableError(
            f"`{self.method}` gave another answer with plain numbers than its traced path did, "
            "as it may if it goes by the order of a set of jobs: use a list or a dict",
            earlier_work_is_suspect=True,
        )

    @abstractmethod
    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        """Call the policy on numbers of this tape."""

    def _walk(self, core: Any) -> Any:
        return core.walk_decision()

    def _ask(self, core: Any) -> Any:
        return core.ask_decision()


def _lasting(tape: Tape, number: Any, position: int) -> int:
    """An operand that keeps its value while the new state, and other jobs' grants, are written."""
    source = operand_of(tape, number)
    is_state = register(Register.STATE) <= source < register(Register.SCRATCH)
    row, column = divmod(source, Register.REGISTERS)
    is_anothers_grant = column == COLUMNS["grant"] and row not in (-1, position)
    return tape.compute(Code.COPY, source) if is_state or is_anothers_grant else source


class AllocateLearner(Learner):
    method = "allocate"

    def grant_type(self, grant: Any) -> int:
        if type(grant) not in GRANT_TYPES:
            self.refuse(f"the policy grants a {type(grant).__name__}: grant an int or a float")
        if not isinstance(grant, float) and abs(int(grant)) > LARGEST_GRANT:
            self.refuse(
                f"the policy grants a whole number above {LARGEST_GRANT:.1e}: grant a float"
            )
        return GRANT_TYPES.index(type(grant))

    def refuse_idle_grant(self) -> NoReturn:
        self.refuse("a job holds a grant that gives it no service: leave such a job out instead")

    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        jobs = TracedJobs(self.spec, tape, reader(tape, COLUMNS, core.job_value))
        grants = self.policy.allocate(jobs, view)
        rates: dict[Any, Any] = self.spec.rates(grants)
        if not all(type(job) is TracedJob for job in grants):
            raise TypeError
        if not self._sees("allocation"):
            return [(position_of(job), rate, 0, 0) for job, rate in rates.items()]
        if any(
            job not in rates and grant is not None and grant != 0 for job, grant in grants.items()
        ):
            self.refuse_idle_grant()
        return [
            self._entry(tape, position_of(job), rate, grants[job]) for job, rate in rates.items()
        ]

    def _entry(self, tape: Tape, position: int, rate: Any, grant: Any) -> Entry:
        kind = self.grant_type(value_of(grant))
        if is_whole(grant) and not -LARGEST_GRANT <= grant <= LARGEST_GRANT:
            tape.cut()  # The test is on the path, for the walks in which the grant is larger.
        return position, rate, grant, kind


class OrderLearner(Learner):
    method = "order"

    def _sees(self, sight: str) -> bool:
        return False  # It is not given the system, and is asked of a policy that has never run.

    @property
    def policy(self) -> Any:
        return self.caller.unused_policy

    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        job = TracedJob(self.spec, tape, 0, reader(tape, COLUMNS, core.keyed_job_value))
        key = self.policy.order(job)
        parts = key if issubclass(type(key), tuple | list) else (key,)
        if len(parts) > KEY_PARTS or not all(type(value_of(part)) in PLAIN for part in parts):
            tape.refuse("has an `order` whose keys are not plain numbers")
        return [(0, part, 0, 0) for part in parts]

    def _walk(self, core: Any) -> Any:
        return core.walk_key()

    def _ask(self, core: Any) -> Any:
        return core.ask_key()


class ServeLearner(Learner):
    method = "serve"

    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        if len(spec.needs) > 4096:
            self.refuse("there are too many classes to trace")
        self._most_running = [spec.servers // need for need in spec.needs]
        self.digits: list[int] = []
        """If the running counts take few values, each path branches once on a code for them all."""
        if spec.only_servers_limit and math.prod(n + 1 for n in self._most_running) <= MOST_CODES:
            self.digits = [
                math.prod(n + 1 for n in self._most_running[:index])
                for index in range(len(spec.needs))
            ]

    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        def count(column: int, most: int) -> Any:
            return whole(tape, operand(0, column), int(core.count_value(column)), 0, most)

        classes = range(len(self.spec.needs))
        limited = self.spec.only_servers_limit
        running = tuple(
            count(len(classes) + index, self._most_running[index] if limited else 2**31)
            for index in classes
        )
        if self.digits:
            tape.pin(register(Register.SHOWN), int(self.tree[Register.SHOWN]))
            running = tuple(map(value_of, running))
        elif limited:
            used = count(2 * len(classes), self.spec.servers).terms
            each = {operand(0, len(classes) + index): self.spec.needs[index] for index in classes}
            tape.kept_sums = [
                ({x: sign * n for x, n in each.items()}, dict.fromkeys(used, sign))
                for sign in (1, -1)
            ]
        present = tuple(count(index, 2**31) + running[index] for index in classes)
        counts = counts_from(self.policy, present, running, view)
        if not issubclass(type(counts), list | tuple) or not all(map(is_whole, counts)):
            counts = self.caller.judge_counts(present, counts)[0]
        if len(counts) != len(classes) or not limited:
            plain = [settled(each, "rates") for each in counts]
            counts, rates = self.caller.judge_counts(present, plain)
            return [(index, counts[index], rates[index], 0) for index in classes]
        return [
            (index, counts[index], self.caller.full_rates[index], 0)
            for index in classes
            if counts[index] is not running[index]
        ]
