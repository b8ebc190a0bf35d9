"""Grows a tree, one path at a time, and holds it to what the policy does with plain numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, NoReturn

from wcfs_sim._systems.faults import KEY_PARTS, raised
from wcfs_sim._systems.features import Feature
from wcfs_sim._systems.policy_caller import IMPURE, PolicyCaller
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import UntraceableError
from wcfs_sim.accelerate.cores.traced import COLUMNS
from wcfs_sim.accelerate.tracing.advice import fewer_paths
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    is_whole,
    operand_of,
    settled,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.purity import Review
from wcfs_sim.accelerate.tracing.stand_ins import StandIns
from wcfs_sim.accelerate.tracing.state import TracedState
from wcfs_sim.accelerate.tracing.tape import NOTHING, Stop, Tape, operand, register
from wcfs_sim.accelerate.tracing.tree import Code, Register, Tree
from wcfs_sim.accelerate.tracing.views import (
    GRANT_TYPES,
    LARGEST_GRANT,
    Allowed,
    JobReader,
    TracedJob,
    TracedJobs,
    TracedKeyView,
    TracedView,
    delay_of,
    position_of,
    reports_of,
)
from wcfs_sim.policies._interface import counts_from

# What things cost, in about the time of a direct call. They are counted, so that a run repeats.
MISS = 2
"""On top of the call that follows it."""
PATH, STEP = 20, 0.5
"""Of learning."""
FREE_EFFORT = 25_000
"""What learning may cost before it has paid: under a tenth of a second."""
EFFORT_A_MISS = 10
"""What it may cost after that, for each decision that the tree could not make."""
MOST_LOSS = 60_000
"""What tracing may lose against direct calls, before it is given up."""
MOST_CODES = 20_000

Entry = tuple[Any, Any, Any, int]
"""(out, a, b, outcome) of an entry of a leaf, with numbers for operands."""


class Learner(ABC):
    """One method of one policy. It outlives a run, so that the next finds the tree grown."""

    method: str

    def __init__(self, spec: Spec) -> None:
        self.spec, self.tree = spec, Tree()
        self.gave_up_paths = False
        """Whether some paths are being left to Python because the tree is too large."""
        self._state = TracedState(spec.policy, self.tree) if self._sees("state") else None
        self._effort = 0.0
        self._misses = self._walks = self._earlier_walks = 0
        self._tries_stand_ins, self._first_refusal = True, ""

    def _sees(self, sight: str) -> bool:
        return sight in self.spec.sees

    def start(self, caller: PolicyCaller) -> None:
        """Begin a run. Raises UntraceableError."""
        self.caller, self._earlier_walks = caller, self._walks
        self._review: Review | None = None
        self._stand_ins: StandIns | None = None
        try:
            if self._tries_stand_ins or not self._is_taken_at_its_word:
                changing = self._state.names if self._state else None
                self._review = Review(self.policy, self.method, changing)
        except UntraceableError as error:
            if not self._is_taken_at_its_word:
                raise
            self._do_without_stand_ins(str(error))
        if self._review and self._state:
            self._state.start(self.policy, self._review)
        if self._review and self._tries_stand_ins:
            self._stand_ins = StandIns(self.policy, self._review, bool(self._state))
        if self._sees("random"):
            self.tree.chance.use(caller.view.rng)

    @property
    def policy(self) -> Any:
        return self.caller.policy

    @property
    def _is_taken_at_its_word(self) -> bool:
        """A policy that sees only classes has promised to be a function of them."""
        return not (self.spec.sees or Feature.HIDDEN_STATE in self.spec.features)

    def consult(self, core: Any, walks: int) -> None:
        """Decide by a plain call. If the tree has an answer, or can learn one, it must agree."""
        self._walks = self._earlier_walks + walks
        before = self._state and self._state.saved(), self.tree.levels
        code, walked = self._walk_from(core, before)
        self._misses += code != Code.ANSWER
        if code != Code.ANSWER and self._is_worth_learning() and code == Code.MISS:
            self._go_back(before)
            if self._learn(core, before):
                code, walked = self._walk_from(core, before)
                if code == Code.MISS:
                    self._disagree()
        expected = None
        if code == Code.ANSWER:
            expected = walked, self.tree[Register.DELAY], self._aftermath(from_tree=True)

        self._go_back(before)
        if self._state:
            self._state.store()
        try:
            answer, delay = core.ask_decision()
        finally:
            self._undo_changes()
        found = answer, delay, self._aftermath(from_tree=False)
        if expected and expected != found:
            self._disagree()

    def refuse(self, why: str) -> NoReturn:
        raise UntraceableError(why)

    def _undo_changes(self) -> None:
        try:
            if self._review:
                self._review.undo_changes()
        except UntraceableError as error:
            if not self._is_taken_at_its_word:
                raise
            self._do_without_stand_ins(str(error))

    def _do_without_stand_ins(self, why: str) -> None:
        """The code as it stands may yet be traced, though with more paths."""
        self._tries_stand_ins, self._stand_ins, self._first_refusal = False, None, why
        self._review = None if self._is_taken_at_its_word else self._review
        self.tree.forget_paths()

    def _walk_from(self, core: Any, before: Any) -> Any:
        self._go_back(before)
        self.tree[Register.DELAY] = math.inf
        return core.walk_decision()

    def _go_back(self, before: Any) -> None:
        self.tree.levels = before[1]
        if self._state:
            self._state.restore(before[0])
        if self._sees("random"):
            self.tree.chance.take_back()

    def _aftermath(self, from_tree: bool) -> Any:
        """The levels, the state and the generator, as a walk or a call has left them."""
        if self._state and from_tree:
            self._state.store()
        if self._sees("random") and not from_tree:
            self.tree.chance.save()
        return (
            self.tree.levels,
            self._state and self._state.load(),
            self._sees("random") and self.caller.view.rng.bit_generator.state,
        )

    def _is_worth_learning(self) -> bool:
        """Learning is held to a share of the misses, so that rare paths are seldom learnt.

        It may also spend no more than half of what the tree has saved.
        """
        saved = self._walks - self._misses
        if self._effort + MISS * self._misses - saved > MOST_LOSS:
            wakes = bool(self._review and "wake_after" in self._review.names)
            cure = fewer_paths(self.spec, self.method, wakes)
            self.refuse(f"`{self.method}` takes too many different paths: {cure}")
        self.gave_up_paths |= self.tree.is_full
        budget = FREE_EFFORT + min(EFFORT_A_MISS * self._misses, saved / 2)
        return self._effort < budget and not self.tree.is_full

    def _learn(self, core: Any, before: Any) -> bool:
        """False if this call's path could not be learnt, though others may be."""
        tape, had_stand_ins = self._tape_of(core), self._stand_ins
        self._undo_changes()
        self._effort += PATH + STEP * len(tape.steps)
        if tape.refusal and had_stand_ins:
            self._do_without_stand_ins(tape.refusal)
        if had_stand_ins is not self._stand_ins:
            self._go_back(before)
            return self._learn(core, before)
        if tape.refusal:
            self.refuse(self._first_refusal or tape.refusal)
        if tape.is_abandoned:
            return False
        if tape.cut_at is not None:
            tape.steps[tape.cut_at :] = [(Code.ASK, 0, NOTHING, NOTHING, 0)]
        if not self.tree.graft(tape.steps):
            if not self._is_taken_at_its_word:
                self._disagree()
            # Its answers may still be a function of the classes, as with a cache of its own.
            self.refuse(f"`{self.method}` reads the same jobs in two ways: take out any cache")
        return True

    def _tape_of(self, core: Any) -> Tape:
        tape = Tape(self.tree)
        try:
            self._record(core, tape)
        except Stop:
            pass
        except UntraceableError as error:
            tape.refusal = tape.refusal or str(error)
        except Exception as error:  # If plain numbers make it raise too, direct calls will say so.
            if tape.cut_at is None and not tape.is_abandoned:
                tape.refusal = tape.refusal or f"`{self.method}` {raised(error)} when it was traced"
        return tape

    def _record(self, core: Any, tape: Tape) -> None:
        view = self._view(tape)
        if self._state:
            self._state.store(tape)
        with self._stand_ins.in_place() if self._stand_ins else nullcontext():
            found = self._trace(core, tape, view)
        entries = [
            (Code.ENTRY, _place(tape, out), _lasting(tape, a, out), _lasting(tape, b, out), outcome)
            for out, a, b, outcome in found
        ]
        if (delay := delay_of(view)) is not math.inf:
            tape.add(Code.COPY, Register.DELAY, operand_of(tape, delay))
        for name, level in reports_of(view).items():
            tape.add(Code.COPY, self.tree.level(name), operand_of(tape, level))
        if self._state:
            self._state.record(tape)
        tape.add(Code.ANSWER, len(entries), NOTHING)
        tape.steps += entries

    def _disagree(self) -> NoReturn:
        if self._is_taken_at_its_word and not self._stand_ins:
            raise self.caller.fault("jobs that it had seen before", IMPURE)
        raise UntraceableError(
            f"`{self.method}` gave another answer with plain numbers than its traced path did, "
            "as it may if it goes by the order of a set of jobs: use a list or a dict",
            earlier_work_is_suspect=True,
        )

    def _view(self, tape: Tape) -> TracedView:
        return TracedView(self.caller.view, tape)

    def _reader(self, core: Any, tape: Tape, sees: frozenset[str]) -> JobReader:
        allowed = self._stand_ins.allowed if self._stand_ins else Allowed()
        return JobReader(self.spec, tape, COLUMNS, core.job_value, sees, allowed)

    @abstractmethod
    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        """Call the policy on numbers of this tape."""


def _place(tape: Tape, position: Any) -> int:
    if type(position) is int:
        return position
    source = operand_of(tape, position)
    if not register(Register.SCRATCH) <= source < register(Register.REGISTERS // 2):
        source = tape.compute(Code.COPY, source)
    return Register.CHOSEN + source - register(0)


def _lasting(tape: Tape, number: Any, position: Any) -> int:
    """An operand that keeps its value while the new state, and other jobs' grants, are written."""
    source = operand_of(tape, number)
    is_state = register(Register.STATE) <= source < register(Register.SCRATCH)
    row, column = divmod(source, Register.REGISTERS)
    is_own = type(position) is int and row == position
    is_anothers_grant = column == COLUMNS["grant"] and row >= 0 and not is_own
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
        jobs = TracedJobs(self._reader(core, tape, self.spec.sees))
        grants = self.policy.allocate(jobs or (), view)
        rates: dict[Any, Any] = self.spec.rates(grants)
        if not all(type(job) is TracedJob for job in grants):
            raise TypeError
        if "allocation" not in self.spec.all_sees:
            return [(position_of(job), rate, 0, 0) for job, rate in rates.items()]
        if any(
            job not in rates and grant is not None and grant != 0 for job, grant in grants.items()
        ):
            self.refuse_idle_grant()
        return [
            self._entry(tape, position_of(job), rate, grants[job]) for job, rate in rates.items()
        ]

    def _entry(self, tape: Tape, position: Any, rate: Any, grant: Any) -> Entry:
        kind = self.grant_type(value_of(grant))
        if is_whole(grant) and not -LARGEST_GRANT <= grant <= LARGEST_GRANT:
            tape.cut()  # The test is on the path, for the walks in which the grant is larger.
        return position, rate, grant, kind


class OrderLearner(Learner):
    """A key that cannot be traced is called instead, and the run goes on."""

    method = "order"
    refusal = ""
    on_refusal: Callable[[str], None]

    def _sees(self, sight: str) -> bool:
        return False  # It may neither keep state nor draw.

    @property
    def policy(self) -> Any:
        return self.caller.key_policy

    @property
    def _is_taken_at_its_word(self) -> bool:
        return False

    def start(self, caller: PolicyCaller) -> None:
        with self._refusals_noted():
            if not self.refusal:
                super().start(caller)

    def consult(self, core: Any, walks: int) -> None:
        with self._refusals_noted():
            super().consult(core, walks)

    @contextmanager
    def _refusals_noted(self) -> Iterator[None]:
        try:
            yield
        except UntraceableError as error:
            if error.earlier_work_is_suspect:
                raise
            self.refusal = str(error)
            self.on_refusal(self.refusal)

    def _view(self, tape: Tape) -> TracedView:
        return TracedKeyView(self.caller.key_view, tape)

    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        reader = self._reader(core, tape, self.spec.key_sees)
        reader.pins_classes = True  # There is one job, so its classes make few paths.
        key = self.policy.order(TracedJob(reader, 0), *[view] * self.spec.by_time)
        return key_entries(key, tape, "an `order` whose keys")


def key_entries(key: Any, tape: Tape, what: str) -> list[Entry]:
    parts = key if issubclass(type(key), tuple | list) else (key,)
    if len(parts) > KEY_PARTS or not all(type(value_of(part)) in PLAIN for part in parts):
        tape.refuse(f"has {what} are not plain numbers")
    return [(0, part, 0, 0) for part in parts]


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
