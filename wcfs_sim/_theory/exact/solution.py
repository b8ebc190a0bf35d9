"""The exact solver's public face: from a system and a load to its means."""

import math
import pickle
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._measures import ANY_WAIT, LEVELS, WAIT_COLUMNS, WAIT_LEVELS
from wcfs_sim._record import Record, finite
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.loads import (
    has_a_bounded_queue,
    load_from,
    mg1_queueing_time,
    overload,
    traffic,
)
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.dispatch import dispatch_limit
from wcfs_sim._theory.exact.chain import build_chain
from wcfs_sim._theory.exact.counts import goes_by_counts, solve_counts
from wcfs_sim._theory.exact.cut import CutSolution
from wcfs_sim._theory.exact.levels import Levels, NumberOfJobs
from wcfs_sim._theory.exact.phases import ROUNDOFF, arrival_phases
from wcfs_sim._theory.exact.saturated import Saturation, saturate
from wcfs_sim._theory.exact.search import MOST_STATES, NotSolvableError
from wcfs_sim._theory.exact.tails import FULL, QUICK, Budget, ExactTails, tails_at
from wcfs_sim._values import Floats, count
from wcfs_sim.policies._interface import CountPolicy

CHEAP_STATES = 1_500
MOST_NUMBERS = 10_000_000


def _of_the_tails(name: str) -> Any:
    return property(lambda self: _tail_columns(self._tails, FULL)[name])


@dataclass(frozen=True, kw_only=True)
class Solution(Record):
    """The exact steady state of a system at one load. If it is unstable, each mean is None.

    Attributes:
        system: The system's name.
        load: The load.
        status: "ok", or "unstable" at or above `max_stable_load`.
        mean_response_time: E[T].
        delta: E[T] less the M/G/1's mean queueing time, if arrivals are Poisson.
        mean_queueing_time: The time until a job is one of the n oldest, if those are the front.
        mean_front_time: The time after that.
        mean_number: The mean number of jobs in the system.
        class_response_times: E[T] for each class.
        delta_limit: The limit of delta as the load goes to 1, if a long queue keeps the system
            at capacity.
        max_stable_load: The service rate under an endless queue, as a share of the capacity. None
            where the solver does not find it.
        states: The states in each repeating level of the chain, or in the whole of a cut chain.
        truncation_error: If the chain was cut off, an estimate of the error that this leaves in
            E[T]. It errs on the high side.
        arrival_rate: The jobs that arrive in a unit of time.
        lost: The share of the arrivals that find no `room`. The times are of the others.
        policy: From `optimal`, the policy that attains these means.
        mean_waiting_time: The time present without progress.

    With a finite front, it also has `survival`, and `p50` to `p999`, `wait_p50` to `wait_p99` and
    `probability_of_waiting` as a `Result` does. They are worked out on first use, which in heavy
    traffic can take half a minute, and are None where `survival` is refused. A printed or flat row
    has them only where that takes a fraction of a second.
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
    max_stable_load: float | None
    states: int
    truncation_error: float | None = None
    arrival_rate: float | None = None
    lost: float | None = None
    policy: CountPolicy | None = field(default=None, repr=False, compare=False)
    mean_waiting_time: float | None = None
    _numbers: NumberOfJobs | None = field(default=None, repr=False, compare=False)
    _tails: "_LazyTails | None" = field(default=None, repr=False, compare=False)

    p50, p95, p99, p999 = map(_of_the_tails, LEVELS)
    probability_of_waiting, wait_p50, wait_p95, wait_p99 = map(_of_the_tails, WAIT_COLUMNS)

    def survival(self, t: ArrayLike) -> Any:
        """The exact P(T > t), for a number or for each of an array, to about 1e-6.

        Raises:
            NotSolvableError: The policy has no finite front, or the chain is too large.
        """
        times = np.asarray(t)
        if times.dtype.kind not in "iuf" or np.isnan(times).any():
            raise InputError(f"t must be a time, or an array of times, not {t!r}")
        self.number_distribution(0)  # It refuses an unstable system.
        if self._tails is None:
            raise NotSolvableError(f"tails need a finite front, and {self.system!r} has none")
        found = np.vectorize(self._tails.within(FULL).response.survival, otypes=[float])(times)
        return found if found.ndim else float(found)

    def number_distribution(self, up_to: int) -> Floats:
        """P(N = 0), ..., P(N = `up_to`), where N is the number of jobs in the system."""
        last = count("up_to", up_to, 0, MOST_NUMBERS)
        if self._numbers is None:
            below = f"a load below {self.max_stable_load:.6g}" if self.max_stable_load else "less"
            raise InputError(
                f"{self.system!r} has no steady state at load {self.load}: use {below}"
            )
        return self._numbers.up_to(last)

    def to_dict(self) -> dict[str, str | float | None]:
        """A flat record, with a `class_0_mean_response_time` and so on for the classes."""
        record = super().to_dict()
        for index, mean in enumerate(record.pop("class_response_times")):
            record[f"class_{index}_mean_response_time"] = mean
        for name in ("truncation_error", "arrival_rate", "lost", "mean_waiting_time"):
            record[name] = record.pop(name)  # So that older columns stay put.
        return record | _tail_columns(self._tails, QUICK)


class _LazyTails:
    def __init__(self, spec: Spec | None, load: float, mean: float) -> None:
        self._point, self._found = (spec, load, mean), dict[Budget, ExactTails | NotSolvableError]()

    def __reduce__(self) -> tuple[Any, ...]:
        """A solution can be pickled even if its policy cannot."""
        try:
            pickle.dumps(self._point)
        except Exception:
            return _LazyTails, (None, *self._point[1:]), {"_found": self._found}
        return _LazyTails, self._point, {"_found": self._found}

    def within(self, budget: Budget) -> ExactTails:
        spec, load, mean = self._point
        if isinstance(quick := self._found.get(QUICK), ExactTails):
            return quick
        if budget not in self._found:
            try:
                if spec is None:
                    raise NotSolvableError("this copy has lost its policy", "Solve it again")
                self._found[budget] = tails_at(spec, load, mean, budget)
            except NotSolvableError as error:
                self._found[budget] = type(error)(*error.args)
        if isinstance(found := self._found[budget], NotSolvableError):
            raise type(found)(*found.args)
        return found


def _tail_columns(tails: _LazyTails | None, budget: Budget) -> dict[str, float | None]:
    with suppress(NotSolvableError):
        if tails:
            response, wait = tails.within(budget)
            return {
                **{name: response.quantile(level) for name, level in LEVELS.items()},
                ANY_WAIT.name: wait.survival(0),
                **{name: wait.quantile(level) for name, level in WAIT_LEVELS.items()},
            }
    return dict.fromkeys([*LEVELS, *WAIT_COLUMNS])


@explained
def solve(
    system: System, load: float | None = None, *, arrival_rate: float | None = None
) -> Solution:
    """The exact means of a system at one load, from a Markov chain built by asking its policy.

    Two kinds of policy qualify. Either may see "allocation", and have a finite "state" with no
    timers. One has a finite front in arrival order, and takes phase-type sizes, resume costs
    and a `room`. The other goes by the count of each class, and takes exponential sizes: a
    `CountPolicy`, an `order` by class, or MaxWeight. Its chain is cut off, and `truncation_error`
    says what that leaves. Arrivals may be Poisson, Markov-modulated, or have phase-type gaps.

    Args:
        system: The system to solve.
        load: Below 1, unless there is a `room`.
        arrival_rate: In place of the load.

    Returns:
        A `Solution`, whose status is "unstable" if a finite front cannot carry the load.

    Raises:
        NotSolvableError: The system is of another kind, or has too many states. A cut chain has
            too many near or past its limit of stability.
    """
    spec = spec_of(system)
    return solution_at(spec, load_from(spec, load, arrival_rate))


def solution_at(spec: Spec, load: float) -> Solution:
    if not goes_by_counts(spec):
        return _solver(spec).solve(load)
    if overload(spec, load):
        return _unstable(spec, load, None, 0)
    return _from_counts(spec, load, *solve_counts(spec, load))


@explained
def optimal(
    system: System, load: float | None = None, *, arrival_rate: float | None = None
) -> Solution:
    """The least mean response time of any preemptive policy that cannot see sizes.

    Args:
        system: A `MultiserverJobs` or `MGk` with up to three classes, exponential sizes, Poisson
            arrivals and no resume cost. Its own policy plays no part.
        load: Below 1.
        arrival_rate: In place of the load.

    Returns:
        A `Solution`. Its `policy` is the `CountPolicy` that attains it, which any system with the
        same servers and needs can run. The status is "unstable" if no policy can carry the load.

    Raises:
        NotSolvableError: The system is of another kind, or has too many states, as it does near
            its limit of stability.
    """
    spec = spec_of(system)
    return optimum_at(spec, load_from(spec, load, arrival_rate))


def optimum_at(spec: Spec, load: float) -> Solution:
    try:
        return _optimum(spec, load)
    except NotSolvableError as error:
        advice = "Simulation cannot find the best policy, but `compare` can rank those you give it"
        raise type(error)(error.args[0], advice) from None


def _optimum(spec: Spec, load: float) -> Solution:
    from wcfs_sim._theory.exact.best import Search

    search = Search(spec, load)
    name, limit = f"optimal for {spec.name}", search.max_stable_load
    if load >= limit:
        return replace(_unstable(spec, load, limit, 0), system=name)
    answer, error, policy = search.run()
    solution = _from_counts(spec, load, answer, error)
    return replace(solution, system=name, max_stable_load=limit, policy=policy)


@explained
def max_stable_load(system: System) -> float:
    """The load below which the system is stable: its service rate under an endless queue.

    It takes the systems with a finite front that `solve` does, and larger ones, with any arrivals.
    Time spent on resume costs does not count as service.
    """
    return exact_limit(spec_of(system))


def exact_limit(spec: Spec) -> float:
    if has_a_bounded_queue(spec):
        return math.inf
    if spec.discipline and (limit := dispatch_limit(spec)) is not None:
        return limit
    if goes_by_counts(spec):
        raise NotSolvableError(
            f"the policy of {spec.name!r} is not finite-skip, so no finite chain gives its limit "
            "of stability. `solve` may still give its means",
            "To bracket the limit by simulation, use `stability`",
        )
    if (limit := _solver(spec).saturation.max_stable_load) is None:
        raise NotSolvableError(
            f"the policy of {spec.name!r} may change its mind at any arrival, so its service rate "
            "depends on the load. `solve` says whether each load is stable"
        )
    return limit


def cheap_max_stable_load(spec: Spec) -> float | None:
    """`max_stable_load` if the chain is small enough to take no noticeable time, or else None."""
    try:
        return saturate(build_chain(spec, CHEAP_STATES)).max_stable_load
    except NotSolvableError:
        return None


def _unstable(spec: Spec, load: float, limit: float | None, states: int) -> Solution:
    return Solution(
        system=spec.name,
        load=load,
        **traffic(spec, load),
        status="unstable",
        class_response_times=(None,) * len(spec.demands),
        max_stable_load=limit,
        states=states,
    )


def _from_counts(spec: Spec, load: float, answer: CutSolution, error: float) -> Solution:
    gap, number = spec.time_unit / load, float(answer.means.sum())
    shares = [demand.probability for demand in spec.demands]
    law = np.bincount(answer.counts.sum(axis=1), answer.law).astype(float)
    return Solution(
        system=spec.name,
        load=load,
        **traffic(spec, load),
        status="ok",
        mean_response_time=number * gap,
        delta=finite(number * gap - mg1_queueing_time(spec, load)),
        mean_number=number,
        lost=0.0,
        mean_waiting_time=max(number * gap - spec.mean_duration, 0.0) if spec.is_rigid else None,
        class_response_times=tuple((answer.means * gap / shares).tolist()),
        max_stable_load=None,
        states=len(answer.law),
        truncation_error=error * number * gap,
        _numbers=NumberOfJobs(law, np.zeros(1), np.zeros((1, 1))),
    )


class _Solver:
    """What all the loads of a system with a finite front share."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.chain = build_chain(spec, MOST_STATES)
        self.saturation = Saturation(math.inf, False) if spec.room else saturate(self.chain)

    @cached_property
    def levels(self) -> Levels:
        return Levels(self.chain, len(arrival_phases(self.spec, 1.0).silent), bool(self.spec.room))

    @property
    def _has_work_lemma(self) -> bool:
        return self.saturation.conserves_work and math.isfinite(mg1_queueing_time(self.spec, 0.5))

    @cached_property
    def delta_limit(self) -> float | None:
        if not self._has_work_lemma:
            return None
        return self._delta_from_work(1.0, *self.levels.critical())

    def solve(self, load: float) -> Solution:
        spec, (limit, conserves_work) = self.spec, self.saturation
        arrivals = arrival_phases(spec, load)
        states = int((self.chain.settled & self.chain.resting).sum()) * len(arrivals.silent)
        if conserves_work and 1 - ROUNDOFF <= load < 1:
            raise InputError(f"load {load} is within rounding of 1: use `delta_limit` instead")
        if not (self.levels.drains(arrivals) if limit is None else load < limit * (1 - ROUNDOFF)):
            return _unstable(spec, load, limit, states)

        assert spec.front is not None
        if spec.room:
            steady, admitted, lost = self.levels.within_room(arrivals, spec.front, spec.room)
        else:
            steady, admitted, lost = self.levels.steady(arrivals, spec.front), 1.0, 0.0
        chain, gap = self.levels.chain, spec.time_unit / load / admitted
        baseline = mg1_queueing_time(spec, load)
        front_time = float(steady.in_front * gap)
        # Near load 1 delta is a small difference of large numbers, which the work lemma avoids.
        if self._has_work_lemma and load > 0.99:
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
            **traffic(spec, load),
            status="ok",
            mean_response_time=response_time,
            delta=finite(delta),
            mean_queueing_time=queueing_time if spec.skip else None,
            mean_front_time=front_time if spec.skip else None,
            mean_number=response_time / gap,
            lost=lost,
            class_response_times=tuple(
                float(unread_time + read_time / demand.probability)
                for read_time, demand in zip(read_times, spec.demands, strict=True)
            ),
            delta_limit=self.delta_limit,
            max_stable_load=limit,
            states=states,
            mean_waiting_time=max(
                response_time - float(steady.time @ chain.progressing * gap), 0.0
            ),
            _numbers=steady.numbers,
            _tails=_LazyTails(spec, load, response_time),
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
