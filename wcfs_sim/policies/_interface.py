"""The one interface between a policy and everything that runs it."""

import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from collections.abc import Set as AbstractSet
from reprlib import recursive_repr
from typing import Any, NamedTuple, NoReturn

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._calls import explain_constructor
from wcfs_sim._errors import RuleBrokenError
from wcfs_sim._measures import name_fault
from wcfs_sim._subclasses import built_in_base, overrides_only
from wcfs_sim.policies._names import settings_of, steady_repr

SIGHTS_OF_A_JOB = ("allocation", "ages", "requests", "estimates", "sizes", "time")
SIGHTS = (*SIGHTS_OF_A_JOB, "state", "random", "empty")
WAKING_SIGHTS = ("time", "ages", "state", "empty")
"""Any of these lets a policy ask to be woken."""
MOST_LEVELS = 16
MAY_OVERRIDE = {"order", "sees", "may_idle", "best_effort", "sample"}
"""A subclass of a built-in policy keeps its rule if it changes only these. `Spec.features` then
decides which of the rule's kernels and proofs still apply."""


class UndeclaredError(RuleBrokenError):
    def __init__(self, attribute: str, sight: str) -> None:
        super().__init__(attribute, sight)
        self.attribute, self.sight = attribute, sight

    def __str__(self) -> str:
        return f'it used {self.attribute} without declaring it: add "{self.sight}" to its `sees`'


def _drawn_attribute(name: str) -> Any:
    position = [each.name for each in DRAWN].index(name)
    sight = str(DRAWN[position].sight)

    def read(job: "Job") -> float:
        if sight not in job._sees:
            raise UndeclaredError(f"job.{name}", sight)
        return job._drawn[position]

    return property(read)


class Job:
    """A job, as a policy sees it. It is the same object at every call, so it can be a key."""

    __slots__ = (
        "_allocation",
        "_arrival",
        "_drawn",
        "_index",
        "_passed",
        "_remaining",
        "_sees",
        "_service",
        "_size",
        "_slot",
        "class_index",
        "need",
    )

    class_index: int
    """The position of the job's class among the system's classes."""
    need: int
    """The servers that it needs, or its parallelism threshold; 1 in the other systems."""
    requested_time: float = _drawn_attribute("requested_time")
    """An upper bound on its duration. It needs "requests"."""
    estimated_size: float = _drawn_attribute("estimated_size")
    """Its size times a factor drawn from its class's `estimate_error`. It needs "estimates"."""

    def __init__(
        self,
        sees: frozenset[str],
        index: int,
        class_index: int,
        need: int,
        size: float = math.nan,
        requested: float = math.nan,
        arrival: float = math.nan,
        estimate: float = math.nan,
    ) -> None:
        self._sees = sees
        self._index = index
        self.class_index = class_index
        self.need = need
        self._size = self._remaining = size
        self._drawn: Sequence[float] = requested, estimate
        self._arrival = arrival
        self._service = 0.0
        self._passed: tuple[float, float] | None = None  # its last checkpoint, and what was left
        self._allocation: float | None = None

    @property
    def allocation(self) -> Any:
        """What the last decision gave the job, or None. It needs "allocation" in `sees`."""
        if "allocation" not in self._sees:
            raise UndeclaredError("job.allocation", "allocation")
        return self._allocation

    @property
    def age(self) -> float:
        """The service that it has had, in the units of its size. It needs "ages"."""
        if "ages" not in self._sees:
            raise UndeclaredError("job.age", "ages")
        if self._passed:  # Counted from there, so that it is exact at the checkpoint itself.
            return self._passed[0] + (self._passed[1] - self._remaining)
        return self._size - self._remaining

    @property
    def time_in_service(self) -> float:
        """How long it has been served. It needs "ages"."""
        if "ages" not in self._sees:
            raise UndeclaredError("job.time_in_service", "ages")
        return self._service

    @property
    def size(self) -> float:
        """Its work: the time that it would take at rate 1. It needs "sizes"."""
        if "sizes" not in self._sees:
            raise UndeclaredError("job.size", "sizes")
        return self._size

    @property
    def remaining_size(self) -> float:
        """Its size less its age. It needs "sizes"."""
        if "sizes" not in self._sees:
            raise UndeclaredError("job.remaining_size", "sizes")
        return self._remaining

    @property
    def arrival_time(self) -> float:
        """It needs "time"."""
        if "time" not in self._sees:
            raise UndeclaredError("job.arrival_time", "time")
        return self._arrival

    def __repr__(self) -> str:
        return f"Job(class_index={self.class_index}, need={self.need})"


class SystemView:
    """The system, as a policy sees it."""

    servers: int
    """The number of servers, or the limit of limited processor sharing."""
    speeds: tuple[float, ...]
    """The system's `speeds`, or an empty tuple."""
    needs: tuple[int, ...]
    """The need of each class."""

    def __init__(
        self,
        servers: int,
        speeds: tuple[float, ...],
        needs: tuple[int, ...],
        sees: frozenset[str] = frozenset(),
        tolerance: float = 0.0,
        seed: np.random.SeedSequence | None = None,
        changes: tuple[list[Job], list[Job]] | None = None,
    ) -> None:
        self.servers = servers
        self.speeds = speeds
        self.needs = needs
        self._sees = sees
        self._tolerance = tolerance
        self._rng = np.random.default_rng(seed or 0)
        self._now = 0.0
        self._delay = math.inf
        self._changes = changes
        self._reports: dict[str, float] = {}  # until an engine takes them
        self._levels: set[str] = set()

    @property
    def now(self) -> float:
        """The time. It needs "time" in `sees`."""
        if "time" not in self._sees:
            raise UndeclaredError("system.now", "time")
        return self._now

    @property
    def tolerance(self) -> float:
        """Times that differ by no more than this are one instant."""
        return max(self._tolerance, 8 * math.ulp(self._now))

    @property
    def rng(self) -> np.random.Generator:
        """The policy's own random stream, which the run's seed fixes. It needs "random"."""
        if "random" not in self._sees:
            raise UndeclaredError("system.rng", "random")
        return self._rng

    @property
    def arrived(self) -> tuple[Job, ...]:
        """The jobs that came since the last call, oldest first. It needs "state", and no front."""
        return tuple((self._changes or self._refuse_changes("arrived"))[0])

    @property
    def departed(self) -> tuple[Job, ...]:
        """The jobs that left since the last call, oldest first. It needs "state", and no front.

        They all left at one instant, and each still has its `allocation`.
        """
        departed = (self._changes or self._refuse_changes("departed"))[1]
        if len(departed) > 1:
            departed.sort(key=operator.attrgetter("_index"))
        return tuple(departed)

    def _refuse_changes(self, what: str) -> NoReturn:
        if "state" not in self._sees:
            raise UndeclaredError(f"system.{what}", "state")
        raise RuleBrokenError(
            f"it used system.{what}, which only a policy that is shown every job may: "
            "declare no front, and write `allocate`"
        )

    def wake_after(self, delay: float) -> None:
        """Be asked again after `delay`, unless something else happens first."""
        if self._sees.isdisjoint(WAKING_SIGHTS):
            raise UndeclaredError("system.wake_after", "time")
        if not delay > 0:
            raise RuleBrokenError(f"it asked to be woken after {delay!r}: a delay must be positive")
        self._delay = min(self._delay, delay)

    def report(self, name: str, level: float) -> None:
        """Set a level, such as the servers that are on. Its time average is a row of `measures`.

        It starts at 0, and holds until it is next reported. To change it when the last job leaves,
        the policy must see "empty".
        """
        if name not in self._levels:
            too_many = len(self._levels) == MOST_LEVELS and f"there may be only {MOST_LEVELS}"
            if why := name_fault(name) or too_many:
                raise RuleBrokenError(f"it reported a level named {name!r}, but {why}")
            self._levels.add(name)
        if not -math.inf < level < math.inf:
            raise RuleBrokenError(f"it reported {level!r} for {name!r}: a level must be finite")
        self._reports[name] = level


class KeyView(SystemView):
    """The system, as an `order` sees it. Engines work keys out when they like, so none may act."""

    def _refuse(self, *_: object) -> NoReturn:
        raise RuleBrokenError(
            "its `order` may only read the system: leave rng, wake_after, report, arrived and "
            "departed to `allocate`"
        )

    rng = arrived = departed = property(_refuse)
    wake_after = report = _refuse  # type: ignore[assignment]


class Guarantee(NamedTuple):
    """What is proved of a WCFS policy, with service rates as shares of the capacity."""

    b_inf: float
    crowding: float | None
    """The largest ratio of the jobs in the front to the service rate, where it is known."""


class Policy(ABC):
    """A scheduling rule. Subclass it, write `allocate`, and declare what differs from below.

    Every run works on its own deep copy, so a policy that declares "state" may change `self`.

    Example:
        ```python
        class LeastRemainingInFront(wcfs.Policy):
            front = 4
            sees = ("sizes",)

            def allocate(self, jobs, system):
                return {min(jobs, key=lambda job: job.remaining_size): 1}
        ```
    """

    order: Any = "arrival"
    """The order in which it is shown the jobs: a name such as "arrival" or "remaining-size", or
    class indices, most urgent first. Or a method that gives a job's key: a number, or a tuple of
    up to four. Smaller keys go first, and ties go to the older job. `order(self, job, system)` is
    worked out afresh at every decision, so it may go by the time."""
    sees: Collection[str] = ()
    """What it uses beyond classes: "allocation", "ages", "requests", "estimates", "sizes",
    "time", "state", "random"; and "empty", to be called when the last job leaves."""
    may_idle: bool = False
    """Whether it may serve nobody while jobs are present."""

    def front(self, system: SystemView) -> int | None:
        """How many jobs `allocate` is shown, or None for all. `front = 4` works too."""
        return None

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        explain_constructor(cls)

    @abstractmethod
    def allocate(self, jobs: Sequence[Job], system: SystemView) -> Mapping[Job, float]:
        """What each job in service gets: servers, a share, or the index of a server.

        It is called once after all the arrivals and completions of an instant, if any job is
        present. A job that is left out waits, and keeps its progress.

        Args:
            jobs: The jobs present, in the policy's order and cut to its front.
            system: The servers, and whatever else the policy has declared.
        """

    def _check_needs(self, system: SystemView) -> None:  # noqa: B027
        """Refuse classes that this policy is not defined for."""

    def _guarantee(self, system: SystemView) -> Guarantee | None:
        """The proved constants, if the policy is WCFS here in arrival order."""
        return None

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(type(self))

    @recursive_repr("self")
    def __repr__(self) -> str:
        settings = (f"{key}={steady_repr(value)}" for key, value in settings_of(self).items())
        return f"{type(self).__name__}({', '.join(settings)})"


class CountPolicy(Policy):
    """A policy that goes by how many jobs each class has. Subclass it, and write `serve`.

    Within a class the oldest jobs run, each with its need. Declare "state", "time" or "random" in
    `sees` as for any policy. It takes no `front` or `order`, and does not suit systems that grant
    shares or particular servers.
    """

    @abstractmethod
    def serve(
        self, present: tuple[int, ...], running: tuple[int, ...], system: SystemView
    ) -> Sequence[int]:
        """How many jobs of each class to serve. Returning at least `running` never preempts.

        Args:
            present: The jobs of each class, running or not. This instant's completions are gone.
            running: How many of those are in service.
            system: The servers, and the `needs` of the classes.
        """

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        """Counts the jobs, asks `serve`, and picks the oldest."""
        lines: list[list[Job]] = [[] for _ in system.needs]
        for job in jobs:
            lines[job.class_index].append(job)
        present = tuple(map(len, lines))
        running = tuple(sum(job._allocation is not None for job in line) for line in lines)
        counts = checked_counts(counts_from(self, present, running, system), present)
        return {job: job.need for line, n in zip(lines, counts, strict=True) for job in line[:n]}


def counts_from(policy: Any, present: Any, running: Any, system: SystemView) -> Any:
    """What `serve` returns, in a form that can be read twice."""
    answer = policy.serve(present, running, system)
    return list(answer) if isinstance(answer, Iterator) else answer


def checked_counts(answer: Any, present: Sequence[int]) -> list[int]:
    try:
        counts = [operator.index(count) for count in answer]
    except TypeError:
        counts = []
    if len(counts) != len(present) or isinstance(answer, Mapping | AbstractSet):
        raise RuleBrokenError(
            f"`serve` returned {answer!r}, not a list of {len(present)} whole numbers, one a class"
        )
    for index, (count, most) in enumerate(zip(counts, present, strict=True)):
        if not 0 <= count <= most:
            raise RuleBrokenError(f"it served {count} jobs of class {index}, which has {most}")
    return counts


def built_in_rule(policy: Policy) -> type[Policy] | None:
    """The built-in class whose rule this policy follows, or None if the rule was overridden.

    Kernels and proofs go by this, so a subclass never inherits either for a rule of its own.
    """
    base = built_in_base(policy)
    is_a_rule = base not in (Policy, CountPolicy) and overrides_only(policy, MAY_OVERRIDE)
    return rule_of(base) if is_a_rule else None


def rule_of(built_in: type[Policy]) -> type[Policy]:
    """The class itself, or the one that it only reorders."""
    return next(x for x in built_in.__mro__ if not vars(x).keys().isdisjoint(("allocate", "serve")))
