"""The exact distributions of the response time and the wait, by following one tagged job.

A state is that of the chain, with the unread jobs: `ahead` is 0 once the tagged job has been read,
and until then 1 more than those before it; `behind` counts those after it. Later jobs matter, since
they may pass it. Their count is cut off, and the cut grows until the mean is the one that is known.
"""

import math
from collections.abc import Callable
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, diags_array, eye_array, kron
from scipy.sparse.linalg import splu
from scipy.special import gammaln, xlogy

from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.chain import Chain, build_chain
from wcfs_sim._theory.exact.levels import Levels
from wcfs_sim._theory.exact.markov import only
from wcfs_sim._theory.exact.phases import ArrivalPhases, arrival_phases
from wcfs_sim._theory.exact.search import MOST_STATES, TooLargeError
from wcfs_sim._values import Floats

NEGLIGIBLE = 1e-10
"""A probability at which the number of jobs, and the time, are cut off."""
AGREEMENT = 1e-6
"""Between the mean of the distribution and the solver's."""
LIFETIMES = 20
"""About how many means it takes for all but a negligible share of jobs to leave."""


class Budget(NamedTuple):
    chain: int
    states: float
    effort: float
    """States times steps."""


QUICK, FULL = Budget(2_000, 3e5, 4e7), Budget(MOST_STATES, 2e7, 1e10)
"""About a fifth of a second, and half a minute."""


class StepTime(NamedTuple):
    """A time that is a number of exponential steps, all at one rate."""

    rate: float
    beyond: Floats
    """The probability of more than 0 steps, 1, 2 and so on."""

    def survival(self, time: float) -> float:
        if time < 0 or time == math.inf:
            return float(time < 0)
        steps, mean = np.arange(len(self.beyond)), self.rate * time
        return min(float(np.exp(xlogy(steps, mean) - mean - gammaln(steps + 1)) @ self.beyond), 1)

    def quantile(self, level: float) -> float:
        from scipy.optimize import brentq

        if self.beyond[0] <= 1 - level:
            return 0.0
        latest = (2 * len(self.beyond) + 50) / self.rate
        return float(
            brentq(lambda t: self.survival(t) - (1 - level), 0, latest, xtol=1e-12 * latest)
        )


class ExactTails(NamedTuple):
    response: StepTime
    wait: StepTime


def tails_at(spec: Spec, load: float, mean: float, budget: Budget) -> ExactTails:
    """`mean` is E[T]. Raises NotSolvableError."""
    chain, levels = _tagged(spec, budget.chain)
    arrivals, found, left = arrival_phases(spec, load), [], 1.0
    # Each step takes in at most one arrival, and there are about as many departures.
    steps = LIFETIMES * mean / spec.time_unit * (load + 1)
    for jobs, members, chances in levels.each_level(arrivals, spec.room):
        if left < NEGLIGIBLE or jobs == spec.room:
            break
        found.append((jobs, levels.chain.numbers[members], chances @ arrivals.arriving))
        left -= chances.sum()
        _require(budget, 0, len(found) * chances.size * 8 * steps)
    behind = spec.room or 8
    while True:
        life = _Life(chain, arrivals, found, behind, spec.room, budget, steps)
        response = life.response_time(spec.time_unit)
        if math.isclose(response.beyond.sum() / response.rate, mean, rel_tol=AGREEMENT):
            return ExactTails(response, life.wait(spec.time_unit))
        behind *= 2


@lru_cache(maxsize=8)
def _tagged(spec: Spec, most: int) -> tuple[Chain, Levels]:
    chain = build_chain(spec, most, with_tag=True)
    others = chain.restricted(np.flatnonzero(~chain.has_tag))
    return chain, Levels(others, len(arrival_phases(spec, 1.0).silent), bool(spec.room))


def _require(budget: Budget, states: float, effort: float) -> None:
    if states > budget.states or effort > budget.effort:
        raise TooLargeError(
            "the chain that follows one job is too large for its tail. A lower load, or fewer "
            "servers, classes or phases, would shrink it"
        )


class _Life:
    """The tagged job's stay, as a Markov chain that ends when it leaves."""

    def __init__(
        self,
        chain: Chain,
        arrivals: ArrivalPhases,
        found: list[tuple[int, Any, Floats]],
        most_behind: int,
        room: int | None,
        budget: Budget,
        steps: float,
    ) -> None:
        """`found` has each level that an arrival may find, with its states and their weights."""
        shape, phases = (found[-1][0] + 2, most_behind + 1, len(chain.length)), len(arrivals.silent)
        _require(budget, math.prod(shape) * phases, 0)
        ahead, behind, state = (each.ravel() for each in np.indices(shape))
        self._budget, self._shape = budget, shape
        grows, has_unread = (chain.reads.sum(axis=1) > 0)[state], ahead + behind > 0
        is_possible = chain.has_tag[state] == (ahead == 0)
        if room:
            is_possible &= ahead + behind + chain.length[state] <= room
        rests = chain.resting[state] & ~(grows & has_unread) & is_possible
        kept = np.flatnonzero(rests)
        _require(budget, 0, len(kept) * phases * steps)

        def step(mask: Any, of_chain: csr_array, move: tuple[int, int] = (0, 0)) -> csr_array:
            return self._step(np.flatnonzero(mask & is_possible), of_chain, move)

        # Once the count behind is at its cut, it is taken to be endless.
        is_endless = (behind == most_behind) & (not room)
        passing = reduce(
            csr_array.__add__,
            [
                step(ahead > 1, chain.reads, (-1, 0)),
                step(ahead == 1, chain.reads_tag, (-1, 0)),
                step((ahead == 0) & has_unread & ~is_endless, chain.reads, (0, -1)),
                step((ahead == 0) & is_endless, chain.reads),
                step(~(grows & has_unread), chain.answers),
            ],
        )

        def settled(events: csr_array) -> csr_array:
            """Where these lead, once the policy has read on and answered."""
            total = events[:, kept]
            while (events := events @ passing).nnz:
                total = total + events[:, kept]
            return csr_array(total)

        noticed = csr_array(only(chain.recalls.sum(axis=1) == 0) + chain.recalls)
        is_full = ahead + behind + chain.length[state] == (room or -1)
        comes = step(rests & ~is_full & ~is_endless, noticed, (0, 1))
        comes += step(rests & is_endless, noticed) + only(rests & is_full)
        service = settled(step(rests, csr_array(chain.moves + chain.finishes))[kept])
        rates = csr_array(
            kron(service, eye_array(phases))
            + kron(settled(comes[kept]), csr_array(arrivals.arriving))
            + kron(eye_array(len(kept)), csr_array(arrivals.silent))
        )
        ends = chain.ends_tag.sum(axis=1)[state[kept]].repeat(phases)
        self._generator = csr_array(rates - diags_array(rates.sum(axis=1) + ends))
        self._progresses = chain.tag_progresses[state[kept]].repeat(phases)

        places = np.concatenate(
            [
                np.ravel_multi_index((jobs - chain.length[states] + 1, 0, states), shape)
                for jobs, states, _ in found
            ]
        )
        weights = np.concatenate([each for _, _, each in found])
        start = settled(self._step(places, noticed, (0, 0))[places]).T @ weights
        self._start: Floats = start.ravel() / start.sum()

    def _step(self, sources: Any, of_chain: csr_array, move: tuple[int, int]) -> csr_array:
        """From these states the chain takes a step, and `ahead` and `behind` change by `move`."""
        _, behinds, states = self._shape
        steps, size = of_chain[sources % states].tocoo(), math.prod(self._shape)
        rows = sources[steps.row]
        columns = (rows // states + move[0] * behinds + move[1]) * states + steps.col
        return csr_array((steps.data, (rows, columns)), shape=(size, size))

    def response_time(self, time_unit: float) -> StepTime:
        return self._tail(self._generator, self._start, lambda _: 0, time_unit)

    def wait(self, time_unit: float) -> StepTime:
        """The clock stops while the job makes progress, so those states are passed in no time."""
        served, waiting = np.flatnonzero(self._progresses), np.flatnonzero(~self._progresses)
        generator = self._generator
        stays = splu(csc_array(-generator[served][:, served].T))
        starts, stops = generator[waiting][:, served].T, generator[served][:, waiting].T
        start = self._start[waiting] + stops @ stays.solve(self._start[served])
        within = generator[waiting][:, waiting]
        return self._tail(within, start, lambda x: stops @ stays.solve(starts @ x), time_unit)

    def _tail(
        self, generator: csr_array, start: Floats, detour: Callable[[Floats], Any], unit: float
    ) -> StepTime:
        """By uniformisation. `detour` gives the rates of return by states that take no time."""
        rate = float(-generator.diagonal().min(initial=-1e-9))
        step = csr_array((eye_array(len(start)) + generator / rate).T) if len(start) else generator
        beyond, chances = [float(start.sum())], start
        while beyond[-1] > NEGLIGIBLE:
            chances = step @ chances + detour(chances) / rate
            beyond.append(float(chances.sum()))
            _require(self._budget, 0, len(beyond) * (len(start) + 3000) / 2)
        return StepTime(rate / unit, np.array(beyond))
