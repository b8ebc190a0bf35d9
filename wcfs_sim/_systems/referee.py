"""Asks a policy for decisions and holds it to the rules, for engines and theory alike."""

import copy
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._errors import PolicyError, RuleBrokenError
from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import Job, SystemView, built_in_rule

AUDIT_EVERY = 64
"""The first so many calls, and then one in so many, are repeated to catch an impure policy."""
MOST_FRUITLESS = 10_000
"""Decisions in a row that serve nobody, or last no time, before the policy is called stuck."""


class Probe(NamedTuple):
    """What a classes-only policy does with a sequence of classes."""

    rates: tuple[float, ...]
    """The service rate of each job."""
    read: int
    """The length of the prefix that the policy looked at."""
    wants_more: bool
    """Whether another job at the end could change the decision."""


class Referee:
    """One run's copy of the policy, with the rules around it."""

    def __init__(
        self, spec: Spec, tolerance: float = 0.0, seed: np.random.SeedSequence | None = None
    ) -> None:
        self.spec = spec
        self.sees = spec.sees
        self.policy = copy.deepcopy(spec.policy)
        self.view = SystemView(spec.servers, spec.speeds, spec.needs, self.sees, tolerance, seed)
        self.grants: Mapping[Job, float] = {}
        """What the last call granted."""
        self.delay = math.inf
        """When the last `decide` asked to be woken."""
        self._front = spec.front or math.inf
        self._audited = not built_in_rule(self.policy) and "state" not in self.sees
        self._attributes = repr(vars(self.policy))
        self._allocated: Mapping[Job, float] = {}
        self._calls = self._fruitless = 0

    def job(self, index: int, class_index: int, *size_requested_arrival: float) -> Job:
        need = self.view.needs[class_index]
        return Job(self.sees, index, class_index, need, *size_requested_arrival)

    def decide(self, jobs: tuple[Job, ...], now: float, running: bool = True) -> dict[Job, float]:
        """The service rates from `now` on, for a running system with these jobs in its front."""
        view = self.view
        view._now, view._delay = now, math.inf
        rates = self.ask(jobs)
        self.delay = view._delay
        if rates and self.delay == math.inf:
            self._fruitless = 0
        elif running:
            self._watch_for_standstill(jobs, bool(rates))
        if "allocation" in self.sees:
            for job in self._allocated:
                job._allocation = None
            for job in rates:
                job._allocation = self.grants[job]
            self._allocated = rates
        return rates

    def probe(self, classes: Sequence[int], *, running: bool = False) -> Probe:
        """Ask about jobs of these classes. In a `running` system, a standstill is an error."""
        jobs = tuple(self.job(index, class_index) for index, class_index in enumerate(classes))
        if not jobs:
            return Probe((), 0, True)
        watched = _Watched(jobs)
        rates = self.ask(jobs, watched)
        wants_more = watched.reach > len(jobs) and len(jobs) < self._front
        if running and not rates:
            self._refuse_standstill(jobs, settled=not wants_more)
        return Probe(
            tuple(rates.get(job, 0.0) for job in jobs), min(watched.reach, len(jobs)), wants_more
        )

    def confirm(self, classes: Sequence[int], remembered: Sequence[float]) -> None:
        """Ask again about a front whose rates an engine has remembered."""
        if self._audited and self.probe(classes).rates != tuple(remembered):
            raise self.fault([self.job(*each) for each in enumerate(classes)], _IMPURE)

    def ask(self, jobs: tuple[Job, ...], shown: Sequence[Job] | None = None) -> dict[Job, float]:
        """One call of the policy, as legal service rates."""
        try:
            self.grants = grants = self.policy.allocate(shown or jobs, self.view)
            if type(grants) is not dict and not isinstance(grants, Mapping):
                raise RuleBrokenError(
                    f"it returned {type(grants).__name__}, not a dict from each job to what it gets"
                )
            if not grants.keys() <= set(jobs):
                raise RuleBrokenError(
                    "it served something that is not one of the jobs it was shown"
                )
            rates = self.spec.rates(grants)
            self._calls += 1
            if self._audited and (self._calls < AUDIT_EVERY or not self._calls % AUDIT_EVERY):
                self._audit(jobs, rates)
        except RuleBrokenError as broken:
            raise self.fault(jobs, str(broken)) from None
        except Exception as error:
            raise self.fault(jobs, f"it raised {error!r}{_where(error)}") from error
        return rates

    def fault(self, jobs: Sequence[Job], rule: str) -> PolicyError:
        shown = ", ".join(map(repr, jobs[:12])) + (f" and {len(jobs) - 12} more" * (len(jobs) > 12))
        return PolicyError(f"policy {type(self.policy).__name__}, shown [{shown}]: {rule}")

    def _audit(self, jobs: tuple[Job, ...], rates: dict[Job, float]) -> None:
        if repr(vars(self.policy)) != self._attributes:
            raise RuleBrokenError('it changed its own attributes: add "state" to its `sees`')
        repeatable = "random" not in self.sees
        if repeatable and self.spec.rates(self.policy.allocate(jobs, self.view)) != rates:
            raise RuleBrokenError(_IMPURE)

    def _watch_for_standstill(self, jobs: tuple[Job, ...], serving: bool) -> None:
        if not serving:
            self._refuse_standstill(jobs, settled=len(jobs) == self._front and not self.sees)
        if serving and self.delay > self.view.tolerance:
            self._fruitless = 0
            return
        self.delay = max(self.delay, 2 * self.view.tolerance)
        self._fruitless += 1
        if self._fruitless > MOST_FRUITLESS + (self.spec.front or 0):
            how = "asked to be woken at once" if serving else "served nobody"
            raise self.fault(jobs, f"it {how} {self._fruitless:,} times in a row")

    def _refuse_standstill(self, jobs: tuple[Job, ...], settled: bool) -> None:
        if not self.policy.may_idle:
            raise self.fault(jobs, "it served nobody. If it means to wait, set may_idle = True")
        if settled and self.spec.by_arrival:
            raise self.fault(jobs, "it served nobody, and no later job can change that")


_IMPURE = (
    "it gave two different answers for the same jobs. "
    'Declare "state", or declare "random" and draw from system.rng'
)


def _where(error: Exception) -> str:
    """The line of the policy that raised, since the command line shows no traceback."""
    frame = error.__traceback__ and error.__traceback__.tb_next
    if frame is None:
        return ""
    return f" at {frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno}"


class _Watched(Sequence[Job]):
    """Jobs that note how far they were read. Finding the end counts as reading past it."""

    def __init__(self, jobs: tuple[Job, ...]) -> None:
        self._jobs = jobs
        self.reach = 1

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        self.reach = len(self._jobs) + 1
        return len(self._jobs)

    def __iter__(self) -> Iterator[Job]:
        for reach, job in enumerate(self._jobs, start=1):
            self.reach = max(self.reach, reach)
            yield job
        len(self)

    def __add__(self, other: tuple[Job, ...]) -> tuple[Job, ...]:
        return tuple(self) + other

    def __radd__(self, other: tuple[Job, ...]) -> tuple[Job, ...]:
        return other + tuple(self)

    def __getitem__(self, where: Any) -> Any:
        if not isinstance(where, slice):
            reach = where + 1
        elif where.stop is not None and (where.start or 0) >= 0 and (where.step or 1) > 0:
            reach = where.stop
        else:
            reach = 0
        # Counting from the end depends on where the end is.
        self.reach = max(self.reach, reach if reach > 0 else len(self._jobs) + 1)
        return self._jobs[where]
