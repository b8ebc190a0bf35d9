"""Cuts off a chain on the counts of jobs, and grows the cut until the answer stands still."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.markov import Preconditioner, factored, swept
from wcfs_sim._theory.exact.search import NotSolvableError, TooHeavyError, TooLargeError
from wcfs_sim._values import Floats, Ints

GOAL = 2e-6
"""The relative error at which the cut stops growing."""
WORST = 1e-3
"""The most that is accepted if the chain can grow no further."""
LEAST_GROWTH = 1.15
WIDEST_FACTORED = 700


class Cut(NamedTuple):
    """Limits on the jobs of each class, and on their work. An arrival that passes one is lost."""

    weights: Floats
    """A row for each class, and a column for each limit."""
    limits: Floats

    def passed(self, counts: Ints) -> NDArray[np.bool_]:
        return counts @ self.weights > self.limits

    def blocks(self, counts: Ints) -> NDArray[np.bool_]:
        """For each state and limit, whether it turns some class away."""
        largest: Floats = self.weights.max(axis=0)
        return counts @ self.weights + largest > self.limits

    def tails(self, answer: "CutSolution") -> Floats:
        """Losing one job in a million at a count of 100 lowers the mean by about 100 millionths."""
        return answer.law @ self.blocks(answer.counts) * self.limits


class CutSolution(NamedTuple):
    """The stationary distribution of a cut chain."""

    counts: Ints
    """A row for each state, and a column for each class."""
    law: Floats

    @property
    def means(self) -> Floats:
        return self.law @ self.counts


def mean_sizes(spec: Spec) -> Floats:
    """By class, over the mean of all. Only an exponential size lets a job's past be forgotten."""
    mean = spec.size.mean
    for index, demand in enumerate(spec.demands):
        many = len(demand.branches() or ()) > 1
        if many or (phases := demand.phases()) is None or len(phases.initial) > 1:
            raise NotSolvableError(
                f"the sizes of class {index} are not exponential, as they must be for `optimal`, "
                "and for a policy that is not finite-skip"
            )
    return np.array([demand.size.mean / mean for demand in spec.demands])


def width(counts: Ints) -> int:
    """How many states it takes to split the chain in two."""
    return int(min(np.bincount(column).max() for column in counts.T))


def preconditioner(counts: Ints) -> Preconditioner:
    return factored if width(counts) <= WIDEST_FACTORED else swept


def widen_until_converged(
    sizes: Floats, load: float, solved_within: Callable[[Cut], CutSolution]
) -> tuple[CutSolution, float]:
    """The last cut's answer, and an estimate of its relative error that errs on the high side."""
    weights = np.column_stack([np.eye(len(sizes)), sizes / sizes.max()])
    cut, most_growth = Cut(weights, np.full(len(sizes) + 1, 4.5)), 4 ** (1 / max(len(sizes), 2))
    answer, error = solved_within(cut), np.inf
    tails = cut.tails(answer)
    while error > GOAL:
        # Tails fall about geometrically. A limit that lies behind the others keeps up with them.
        wanted = np.log(GOAL / 4) / np.log(tails.clip(1e-300, 0.5))
        growth = wanted.clip(LEAST_GROWTH, max(most_growth, LEAST_GROWTH))
        is_enough = cut.blocks(answer.counts).any(axis=0) & (tails < max(GOAL, tails.max()) / 100)
        cut = Cut(weights, cut.limits * np.where(is_enough & ~is_enough.all(), 1, growth))
        try:
            before, answer = answer, solved_within(cut)
        except TooLargeError:
            if error <= WORST:
                break
            raise _too_heavy(load, answer) from None
        earlier, tails = tails.sum(), cut.tails(answer)
        # The means should have as much of their last change to go as the tails have.
        change = abs(answer.means - before.means) / answer.means.clip(1e-300)
        left = tails.sum() / earlier if tails.sum() < earlier else 1
        error = 2 * max(change.max() * left, tails.sum())
    return answer, float(error)


def _too_heavy(load: float, last: CutSolution) -> TooHeavyError:
    most = ", ".join(f"{jobs:,}" for jobs in last.counts.max(axis=0))
    return TooHeavyError(
        f"at load {load:g} the mean had not settled in the largest chain that fits, with up to "
        f"({most}) jobs by class. The load is near or past the limit of stability, or there are "
        "too many classes or servers"
    )
