"""The quasi-birth-death process whose level is the number of jobs in the system."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, diags_array

from wcfs_sim._theory.exact.chain import Chain
from wcfs_sim._theory.exact.markov import closed_classes, limiting_matrix, stationary
from wcfs_sim._theory.exact.search import NotSolvableError, too_large
from wcfs_sim._values import Floats

MOST_PHASES = 2_500
"""States in a level. Time goes as the cube of this."""
MOST_BOUNDARY = 20_000
"""States in all the levels before they repeat. Memory goes as this times the states in a level."""
MOST_DOUBLINGS = 64


class Numbers(NamedTuple):
    """The distribution of the number of jobs: a head, and then a matrix-geometric tail."""

    head: Floats
    first: Floats
    ratio: Floats

    def up_to(self, last: int) -> Floats:
        probabilities = np.zeros(last + 1)
        probabilities[: len(self.head)] = self.head[: last + 1]
        level = self.first
        for number in range(len(self.head), last + 1):
            probabilities[number] = level.sum()
            level = level @ self.ratio
        return probabilities


class Steady(NamedTuple):
    """The stationary distribution."""

    numbers: Numbers
    time: Floats
    """P(state), for each state of the chain."""
    jobs: Floats
    """E[N; state]."""
    in_front: float
    """E[min(N, n)]."""
    in_queue: float
    """E[max(N - n, 0)]."""


class Levels:
    """The blocks of the process, which serve for every load.

    A level holds the settled states that fit in it, and the others of exactly its length. So
    from the longest state on, the levels repeat.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain = chain = _recurrent_part(chain)
        self._lowest, self._top = int(chain.length.min()), int(chain.length.max())
        settled_at, others_at = (
            np.bincount(chain.length[part], minlength=self._top + 1)
            for part in (chain.settled, ~chain.settled)
        )
        sizes = (settled_at.cumsum() + others_at).tolist()
        if max(sizes) > MOST_PHASES:
            raise too_large(f"has {max(sizes):,} states a level, and the limit is {MOST_PHASES:,}")
        if sum(sizes) > MOST_BOUNDARY:
            raise too_large(
                f"has {sum(sizes):,} states before its levels repeat, "
                f"and the limit is {MOST_BOUNDARY:,}"
            )
        self._members = [
            np.flatnonzero(np.where(chain.settled, chain.length <= jobs, chain.length == jobs))
            for jobs in range(self._lowest, self._top + 1)
        ]

        settled = diags_array(chain.settled.astype(float))
        arrivals = csr_array(settled + chain.reads)
        # After a completion the policy reads on. Of the states that it passes, just one belongs
        # to the level below, so each block can be cut from the one sum.
        departures, reading = chain.finishes, csr_array(settled @ chain.finishes)
        while (reading := reading @ chain.reads).nnz:
            departures = departures + reading

        steps = list(pairwise(self._members))
        repeating = self._members[-1]
        self._within = [chain.moves[level][:, level] for level in self._members]
        self._up = [arrivals[lower][:, upper] for lower, upper in steps]
        self._down = [departures[upper][:, lower] for lower, upper in steps]
        self._repeating_down = departures[repeating][:, repeating]
        self._finishing = chain.finishes.sum(axis=1)
        self._limit = limiting_matrix(self._within[-1] + self._repeating_down)

    def steady(self, load: float, front: int) -> Steady:
        """The stationary distribution, at a load that is stable."""
        levels, ratio = self._boundary(load)
        tail, beyond = _tail_sums(levels[-1], ratio, np.eye(len(ratio)) - ratio)
        head = np.array([0.0] * self._lowest + [level.sum() for level in levels[:-1]])
        total = head.sum() + tail.sum()
        time, jobs = self._by_state([*levels[:-1], tail], beyond)
        queued = (beyond @ np.linalg.matrix_power(ratio, front - self._top)).sum()
        in_front = head @ np.arange(self._top) + self._top * tail.sum() + (beyond.sum() - queued)
        numbers = Numbers(head / total, levels[-1] / total, ratio)
        return Steady(numbers, time / total, jobs / total, in_front / total, queued / total)

    def critical(self) -> tuple[Floats, Floats, Floats]:
        """The limits at load 1, for a system that conserves work.

        These are `time` and `jobs` up to a common factor, valid where some capacity is idle,
        and the distribution of the state, which is that of a very long queue.
        """
        levels, ratio = self._boundary(1.0)
        # The sums diverge on the saturated system's closed classes. Adding its limiting matrix
        # leaves the other states' sums alone, and puts the weight of each class in their place.
        tail, beyond = _tail_sums(levels[-1], ratio, np.eye(len(ratio)) - ratio + self._limit)
        state = np.zeros(len(self.chain.length))
        state[self._members[-1]] = tail @ self._limit / tail.sum()
        return *self._by_state([*levels[:-1], tail], beyond), state

    def _boundary(self, load: float) -> tuple[list[Floats], Floats]:
        """The invariant measure up to the first repeating level, and the matrix R from there on."""
        returns = _returns(self._within[-1], self._repeating_down, self._limit, load)
        stay = self._sojourns(-1, returns)
        ratio = load * stay
        # Linear level reduction: fold each level into the one below, then climb back up.
        ratios = []
        for index in reversed(range(len(self._up))):
            ratios.append(load * (self._up[index] @ stay))
            returns = ratios[-1] @ self._down[index]
            if index:
                stay = self._sojourns(index, returns)
        levels, logs = [stationary(csr_array(returns))], [0.0]
        for step in reversed(ratios):
            # With many servers, the levels' probabilities span more than a float can.
            level = levels[-1] @ step
            levels.append(level / level.sum())
            logs.append(logs[-1] + np.log(level.sum()))
        weights = np.exp(np.array(logs) - max(logs))
        return [level * weight for level, weight in zip(levels, weights, strict=True)], ratio

    def _sojourns(self, index: int, returns: Floats) -> Floats:
        """The mean time in each state of a level before dropping below it, from each state."""
        rates = returns + self._within[index].toarray()
        # The diagonal is summed from the rest, since subtracting would lose digits at each level.
        np.fill_diagonal(rates, 0)
        leaving = rates.sum(axis=1) + self._finishing[self._members[index]]
        return np.maximum(np.linalg.inv(np.diag(leaving) - rates), 0)

    def _by_state(self, levels: list[Floats], beyond: Floats) -> tuple[Floats, Floats]:
        time, jobs = np.zeros((2, len(self.chain.length)))
        for index, members in enumerate(self._members):
            time[members] += levels[index]
            jobs[members] += levels[index] * (self._lowest + index)
        jobs[self._members[-1]] += beyond
        return time, jobs


def _recurrent_part(chain: Chain) -> Chain:
    """The states that recur. Only a policy that may idle can leave the empty system for good."""
    members, *others = closed_classes(chain.moves + chain.finishes + chain.reads)
    if others:
        raise NotSolvableError(
            f"the policy can settle into {len(others) + 1} separate sets of states, "
            "so its long-run means depend on the first few jobs"
        )
    if not chain.serves_oldest[members].any():
        raise NotSolvableError("the policy leaves its oldest job waiting for ever")
    return chain.restricted(members)


def _returns(within: csr_array, finishes: csr_array, limit: Floats, load: float) -> Floats:
    """The rates of going up from a repeating level and first coming back in each state: load x G.

    This is cyclic reduction. G has an eigenvalue of 1 for each closed class of the saturated
    system; shifting those to 0 keeps the convergence quadratic even at the limit of stability.
    """
    leaving = within.sum(axis=1) + finishes.sum(axis=1) + load
    returns = load * limit
    local = within.toarray() - np.diag(leaving) + returns
    down = finishes.toarray() - finishes @ limit
    up = load * np.eye(len(limit))
    for _ in range(MOST_DOUBLINGS):
        falls, rises = np.hsplit(np.linalg.solve(-local, np.hstack([down, up])), 2)
        excursions = up @ falls
        returns += excursions
        if abs(excursions).max() <= np.finfo(float).eps * load:
            return np.maximum(returns, 0)
        local += excursions + down @ rises
        down, up = down @ falls, up @ rises
    raise NotSolvableError(f"cyclic reduction did not converge at load {load}")


def _tail_sums(first: Floats, ratio: Floats, complement: Floats) -> tuple[Floats, Floats]:
    """The sums over j of `first` R^j, and of j times that, where `complement` is I - R."""
    inverse = np.linalg.inv(complement)
    tail = first @ inverse
    return tail, tail @ ratio @ inverse
