"""Asks a policy for decisions and holds it to the rules, for engines and theory alike."""

import math
from collections.abc import Collection, Container, Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._errors import PolicyError, RuleBrokenError
from wcfs_sim._systems.copies import copy_of
from wcfs_sim._systems.faults import MOST_FRUITLESS, counts_shown, fault, key_of
from wcfs_sim._systems.lazy_jobs import LazyJobs
from wcfs_sim._systems.own_rates import CONTRACT
from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import (
    Job,
    KeyView,
    Policy,
    SystemView,
    built_in_rule,
    checked_counts,
    counts_from,
)

AUDIT_EVERY = 64
"""The first so many calls, and then one in so many, are repeated to catch an impure policy."""


class Probe(NamedTuple):
    """What a classes-only policy does with a sequence of classes."""

    rates: tuple[float, ...]
    """The service rate of each job."""
    read: int
    """The length of the prefix that the policy looked at."""
    wants_more: bool
    """Whether another job at the end could change the decision."""


class PolicyCaller:
    """One run's copy of the policy, with the rules around it."""

    def __init__(
        self, spec: Spec, tolerance: float = 0.0, seed: np.random.SeedSequence | None = None
    ) -> None:
        self.spec = spec
        self.sees = spec.sees
        self.policy = copy_of(spec.policy)
        self.key_policy = self.policy
        """Whose `order` gives the keys. Unless they may go by its state, it never runs."""
        if spec.by_key and not spec.by_time:
            self.key_policy = spec.policy_for_keys()
        self.key_sees = spec.key_sees
        self.key_view = KeyView(spec.servers, spec.speeds, spec.needs, spec.key_sees, tolerance)
        self.changes: tuple[list[Job], list[Job]] | None = ([], []) if spec.tells_changes else None
        """The arrivals and departures since the last call, if the policy may ask for them."""
        self.view = SystemView(
            spec.servers, spec.speeds, spec.needs, self.sees, tolerance, seed, self.changes
        )
        self.grants: Mapping[Job, float] = {}
        """What the last call granted."""
        self.delay = math.inf
        """When the last `decide` asked to be woken."""
        self._front = spec.front or math.inf
        self.audited = not built_in_rule(self.policy) and "state" not in self.sees
        """Whether it is a user's, and has promised to keep no state."""
        self._attributes = _attributes_of(self.policy) if self.audited else ""
        self.most_fruitless = MOST_FRUITLESS + (spec.front or 0)
        self._allocated: Mapping[Job, float] = {}
        self._calls = self._audits = self._fruitless = 0
        self._alarm = math.inf

    def job(
        self,
        index: int,
        class_index: int,
        size: float = math.nan,
        drawn: Sequence[float] = (math.nan,) * len(DRAWN),
        arrival: float = math.nan,
    ) -> Job:
        job = Job(self.sees, index, class_index, self.view.needs[class_index], size)
        job._drawn, job._arrival = drawn, arrival
        return job

    def arrives(self, job: Job) -> None:
        if self.changes:
            self.changes[0].append(job)

    def departs(self, job: Job) -> None:
        if not self.changes:
            return
        if job in self.changes[0]:  # It was cancelled before the policy could hear of it.
            self.changes[0].remove(job)
        else:
            self.changes[1].append(job)

    def forget_changes(self) -> None:
        for changed in self.changes or ():
            changed.clear()

    def key(self, job: Job, policy: Policy | None = None) -> tuple[float, ...]:
        """Where the order puts the job, at the time that `key_view` shows."""
        job._sees = self.key_sees
        try:
            return key_of(policy or self.key_policy, job, *[self.key_view] * self.spec.by_time)
        finally:
            job._sees = self.sees

    def keys(self, jobs: Collection[Job], now: float) -> dict[Job, tuple[float, ...]]:
        """Of jobs in arrival order. One that came in this instant has waited exactly 0."""
        self.key_view._tolerance, latest = self.view._tolerance, [*jobs][-1]._arrival
        self.key_view._now = latest if now - latest <= self.view.tolerance else now
        return {job: self.key(job) for job in jobs}

    def decide(self, jobs: tuple[Job, ...], now: float, running: bool = True) -> dict[Job, float]:
        """The service rates from `now` on, for a running system with these jobs in its front."""
        view = self.view
        view._now, view._delay = now, math.inf
        rates = self.ask(jobs)
        self.delay = float(view._delay)
        self.forget_changes()
        serves = bool(rates or not jobs)
        if serves and self.delay == math.inf:
            self._fruitless = 0
        elif running:
            # An arrival during a wait that has an end, such as a set-up, is no sign of a stall.
            self._fruitless -= not serves and now + view.tolerance < self._alarm < math.inf
            self._watch_for_standstill(jobs, serves)
        self._alarm = now + self.delay
        if "allocation" in self.spec.all_sees:
            for job in self._allocated:
                job._allocation = None
            self._allocated = self.allocations(rates)
            for job, grant in self._allocated.items():
                job._allocation = grant
        return rates

    def allocations(self, served: Container[Job]) -> dict[Job, Any]:
        """The last call's grants that jobs now hold."""
        grants = self.grants.items()
        return {job: grant for job, grant in grants if job in served or self.is_held_idle(grant)}

    def is_held_idle(self, grant: Any) -> bool:
        """Whether a job holds this grant though it gives no service. A grant of 0 is none."""
        is_nothing = grant is None or (isinstance(grant, Real | np.bool_) and not grant)
        return not (is_nothing or self.spec.by_counts)

    def probe(self, classes: Sequence[int], *, running: bool = False) -> Probe:
        """Ask about jobs of these classes. In a `running` system, a standstill is an error."""
        jobs = tuple(self.job(index, class_index) for index, class_index in enumerate(classes))
        if not jobs:
            return Probe((), 0, True)
        watched = _Watched(jobs)
        rates = self.ask(jobs, watched)
        wants_more = watched.reach > len(jobs) and len(jobs) < self._front
        if running and not rates:
            self.refuse_standstill(jobs, settled=not wants_more)
        return Probe(
            tuple(rates.get(job, 0.0) for job in jobs), min(watched.reach, len(jobs)), wants_more
        )

    def confirm(self, classes: Sequence[int], remembered: Sequence[float]) -> None:
        """Ask again about a front whose rates an engine has remembered."""
        if self.audited and self.probe(classes).rates != tuple(remembered):
            raise self.fault([self.job(*each) for each in enumerate(classes)], IMPURE)

    def ask(self, jobs: tuple[Job, ...], shown: Sequence[Job] | None = None) -> dict[Job, float]:
        """One call of the policy, as legal service rates."""
        try:
            self.grants = self.policy.allocate(shown or jobs, self.view)
            rates = self.judge(jobs, self.grants)
            self._calls += 1
            if self._calls < AUDIT_EVERY or not self._calls % AUDIT_EVERY:
                self.audit(jobs, self.grants)
        except Exception as error:
            raise self.fault(jobs, error)  # noqa: B904
        return rates

    def judge(self, jobs: Sequence[Job], grants: Any) -> dict[Job, float]:
        """The rates that an answer gives. Raises RuleBrokenError."""
        if type(grants) is not dict and not isinstance(grants, Mapping):
            raise RuleBrokenError(
                f"it returned {type(grants).__name__}, not a dict from each job to what it gets"
            )
        if not grants.keys() <= set(jobs):
            raise RuleBrokenError("it served something that is not one of the jobs it was shown")
        return self.spec.rates(grants)

    def serve(self, present: Any, running: Any) -> Any:
        return counts_from(self.policy, present, running, self.view)

    def judge_counts(self, present: Sequence[int], answer: Any) -> tuple[list[int], list[float]]:
        """What `serve` returned, and the rate of a job of each class. Raises RuleBrokenError."""
        counts = checked_counts(answer, present)
        jobs = [self.job(0, index) for index, count in enumerate(counts) for _ in range(count)]
        given, rates = self.spec.rates({job: job.need for job in jobs}), [0.0] * len(counts)
        for job in jobs:
            rates[job.class_index] = given.get(job, 0.0)
        if any(rates[job.class_index] != given.get(job, 0.0) for job in jobs):
            raise RuleBrokenError("a CountPolicy needs a system that serves a class's jobs alike")
        return [count * (rate > 0) for count, rate in zip(counts, rates, strict=True)], rates

    @cached_property
    def full_rates(self) -> list[float]:
        """By class, the rate of a job that has its need."""
        return [self.spec.size_per_duration(need) for need in self.spec.needs]

    def audit(self, jobs: Sequence[Job], grants: Mapping[Job, Any]) -> None:
        """Look for an undeclared use of state or chance, just after a call."""
        rates = self.spec.rates(grants)
        if self.spec.has_own_rates and self.spec.rates(grants) != rates:
            raise RuleBrokenError(
                f"{type(self.spec.system).__name__}.rates gave two answers for the same grants, "
                f"but {CONTRACT}"
            )
        has_own_key = jobs and self.key_policy is not self.policy and callable(self.policy.order)
        if has_own_key and self.key(jobs[0], self.policy) != self.key(jobs[0]):
            raise RuleBrokenError(
                "its `order` goes by its state, but may go only by the job: "
                "write it as order(self, job, system)"
            )
        if (
            self.may_ask_again()
            and self.judge(jobs, self.policy.allocate(jobs, self.view)) != rates
        ):
            raise RuleBrokenError(IMPURE)

    def audit_counts(self, present: Any, running: Any, answer: Any) -> None:
        if self.may_ask_again() and [*self.serve(present, running)] != [*answer]:
            raise RuleBrokenError(IMPURE)

    def may_ask_again(self) -> bool:
        self._audits += 1
        # Ever more rarely, since a large table is slow to write out.
        is_due = self._audits < AUDIT_EVERY or self._audits.bit_count() == 1
        if self.audited and is_due and _attributes_of(self.policy) != self._attributes:
            raise RuleBrokenError('it changed its own attributes: add "state" to its `sees`')
        return self.audited and "random" not in self.sees

    def fault(self, shown: Sequence[Job] | str, cause: str | Exception) -> PolicyError:
        if self.spec.by_counts and not isinstance(shown, str):
            present, running = ([0] * len(self.spec.needs) for _ in range(2))
            for job in shown:
                present[job.class_index] += 1
                running[job.class_index] += job._allocation is not None
            shown = counts_shown(present, running)
        return fault(self.policy, shown, cause)

    def _watch_for_standstill(self, jobs: tuple[Job, ...], serving: bool) -> None:
        if not serving:
            self.refuse_standstill(jobs, settled=len(jobs) == self._front and not self.sees)
        if serving and self.delay > self.view.tolerance:
            self._fruitless = 0
            return
        self.delay = max(self.delay, 2 * self.view.tolerance)
        self._fruitless += 1
        if self._fruitless > self.most_fruitless:
            raise self.stuck(jobs, serving)

    def stuck(self, shown: Sequence[Job] | str, serving: bool) -> PolicyError:
        how = "asked to be woken at once" if serving else "served nobody"
        return self.fault(shown, f"it {how} {self.most_fruitless + 1:,} times in a row")

    def refuse_standstill(self, shown: Sequence[Job] | str, settled: bool) -> None:
        if not self.policy.may_idle:
            raise self.fault(shown, "it served nobody. If it means to wait, set may_idle = True")
        if settled and self.spec.by_arrival and not self.spec.has_patience:
            raise self.fault(shown, "it served nobody, and no later job can change that")


def _attributes_of(policy: Policy) -> str:
    """An array's own `repr` is slow, and leaves out digits."""
    values = vars(policy).items()
    return repr([(k, hash(v.tobytes()) if type(v) is np.ndarray else v) for k, v in values])


IMPURE = (
    "it gave two different answers for the same jobs. "
    'Declare "state", or declare "random" and draw from system.rng'
)


class _Watched(LazyJobs):
    """Jobs that note how far they were read. Finding the end counts as reading past it."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self._jobs = jobs
        self.reach = 1

    def _at(self, position: int) -> Job | None:
        self.reach = max(self.reach, position + 1)
        return self._jobs[position] if position < len(self._jobs) else None

    def __len__(self) -> int:
        self.reach = len(self._jobs) + 1
        return len(self._jobs)
