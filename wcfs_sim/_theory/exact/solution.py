"""The exact solver's public face: from a system and a load to its means."""

from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Literal

from wcfs_sim._errors import InputError
from wcfs_sim._record import Record
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.chain import ROUNDOFF, build_chain
from wcfs_sim._theory.exact.levels import Levels, Numbers
from wcfs_sim._theory.exact.saturated import saturate
from wcfs_sim._theory.exact.search import MOST_STATES, NotSolvableError
from wcfs_sim._values import Floats, count

CHEAP_STATES = 1_500
MOST_NUMBERS = 10_000_000


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    """The exact steady state of a system at one load. If it is unstable, each mean is None.

    Attributes:
        system: The system's name.
        load: The load.
        status: "ok", or "unstable" at or above `max_stable_load`.
        mean_response_time: E[T].
        delta: E[T] less the M/G/1's mean queueing time.
        mean_queueing_time: The time until a job is one of the n oldest.
        mean_front_time: The time after that.
        mean_number: The mean number of jobs in the system.
        class_response_times: E[T] for each class.
        delta_limit: The limit of delta as the load goes to 1, if a long queue keeps the system
            at capacity.
        max_stable_load: The service rate under an endless queue, as a share of the capacity.
        states: The states in each repeating level of the chain.
    """

    system: str
    load: float
    status: Literal["ok", "unstable"]
    mean_response_time: float | None = None
    delta: float | None = None
    mean_queueing_time: float | None = None
    mean_front_time: float | None = None
    mean_number: float | None = None
    class_response_times: tuple[float | None, ...]
    delta_limit: float | None = None
    max_stable_load: float
    states: int
    _numbers: Numbers | None = field(default=None, repr=False, compare=False)

    def number_distribution(self, up_to: int) -> Floats:
        """P(N = 0), ..., P(N = `up_to`), where N is the number of jobs in the system."""
        last = count("up_to", up_to, 0, MOST_NUMBERS)
        if self._numbers is None:
            raise InputError(
                f"{self.system!r} has no steady state at load {self.load}: "
                f"use a load below {self.max_stable_load:.6g}"
            )
        return self._numbers.up_to(last)

    def to_dict(self) -> dict[str, str | float | None]:
        """A flat record, with a `class_0_mean_response_time` and so on for the classes."""
        record = super().to_dict()
        for index, mean in enumerate(record.pop("class_response_times")):
            record[f"class_{index}_mean_response_time"] = mean
        return record


def solve(system: System, load: float) -> Solution:
    """The exact means of a system with Poisson arrivals at this load.

    Args:
        system: Its sizes must be phase-type, and its policy must decide from the classes in a
            finite front, in arrival order.
        load: Below 1.

    Returns:
        A `Solution`, whose status is "unstable" if the system cannot carry the load.

    Raises:
        NotSolvableError: The system is of another kind, or has too many states.
    """
    solver = _solver(spec_of(system))
    return solver.solve(solver.spec.check_load(load))


def max_stable_load(system: System) -> float:
    """The load below which the system is stable: its service rate under an endless queue.

    It takes the same systems as `solve`, and larger ones.
    """
    return _solver(spec_of(system)).saturation.max_stable_load


def cheap_max_stable_load(spec: Spec) -> float | None:
    """`max_stable_load` if the chain is small enough to take no noticeable time, or else None."""
    if spec.resume_cost:
        return None
    try:
        return saturate(build_chain(spec, CHEAP_STATES)).max_stable_load
    except NotSolvableError:
        return None


class _Solver:
    """What all the loads of one system share."""

    def __init__(self, spec: Spec) -> None:
        if spec.resume_cost or spec.arrivals:
            raise NotSolvableError("it needs Poisson arrivals, and no resume cost")
        self.spec = spec
        self.chain = build_chain(spec, MOST_STATES)
        self.saturation = saturate(self.chain)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.chain)

    @cached_property
    def delta_limit(self) -> float | None:
        if not self.saturation.conserves_work:
            return None
        return self._delta_from_work(1.0, *self.levels.critical())

    def solve(self, load: float) -> Solution:
        spec, (limit, conserves_work) = self.spec, self.saturation
        states = int(self.chain.settled.sum())
        if load >= limit * (1 - ROUNDOFF):
            if conserves_work:
                raise InputError(f"load {load} is within rounding of 1: use `delta_limit` instead")
            return Solution(
                system=spec.name,
                load=load,
                status="unstable",
                class_response_times=(None,) * len(spec.demands),
                max_stable_load=limit,
                states=states,
            )

        assert spec.skip is not None
        chain, steady = self.levels.chain, self.levels.steady(load, spec.skip)
        gap = spec.time_unit / load
        baseline = spec.mg1_queueing_time(load)
        front_time = float(steady.in_front * gap)
        # Near load 1 delta is a small difference of large numbers, which the work lemma avoids.
        if conserves_work and load > 0.99:
            delta = self._delta_from_work(load, steady.time, steady.jobs, steady.time)
            queueing_time = max(baseline + delta - front_time, 0.0)
        else:
            queueing_time = float(steady.in_queue * gap)
            delta = queueing_time + front_time - baseline
        response_time = queueing_time + front_time
        # Until the policy reads a job, its class makes no difference.
        read_times = steady.time @ chain.class_counts * gap
        unread_time = response_time - read_times.sum()
        return Solution(
            system=spec.name,
            load=load,
            status="ok",
            mean_response_time=response_time,
            delta=delta,
            mean_queueing_time=queueing_time,
            mean_front_time=front_time,
            mean_number=response_time / gap,
            class_response_times=tuple(
                float(unread_time + read_time / demand.probability)
                for read_time, demand in zip(read_times, spec.demands, strict=True)
            ),
            delta_limit=self.delta_limit,
            max_stable_load=limit,
            states=states,
            _numbers=steady.numbers,
        )

    def _delta_from_work(self, load: float, time: Floats, jobs: Floats, state: Floats) -> float:
        """Delta, by the paper's lemma: E[W] is the M/G/1's plus E[W (1 - B)] / E[1 - B].

        In mean sizes W is N plus the state's surplus, and Little's law turns E[N] into E[T].
        """
        chain = self.levels.chain
        extra_work = (jobs + time * chain.surplus) @ chain.idle / (time @ chain.idle)
        excess = (1 + self.spec.size.scv) / 2
        return float(excess + (extra_work - state @ chain.surplus) / load) * self.spec.time_unit


_solver = lru_cache(maxsize=8)(_Solver)
