"""The quasi-birth-death process whose level is the number of jobs in the system."""

import itertools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import accumulate, pairwise, repeat
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from wcfs_sim._theory.exact.chain import Chain
from wcfs_sim._theory.exact.markov import (
    closed_classes,
    joint_rates,
    limiting_matrix,
    only,
    stationary,
)
from wcfs_sim._theory.exact.phases import ROUNDOFF, ArrivalPhases
from wcfs_sim._theory.exact.search import NotSolvableError, several_long_runs, too_large
from wcfs_sim._values import Floats, Ints

MOST_PHASES = 2_500
"""States in a level. Time goes as the cube of this."""
MOST_BOUNDARY = 20_000
"""States in all the levels before they repeat. Memory goes as this times the states in a level."""
MOST_ENTRIES, COST_OF_A_LEVEL = 100_000_000, 2_000
"""With a limited room every level keeps a matrix, and takes as long as so many more entries."""
MOST_DOUBLINGS = 64
STALLED = 1e-7


class NumberOfJobs(NamedTuple):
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


class Stationary(NamedTuple):
    """The stationary distribution."""

    numbers: NumberOfJobs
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

    Of the resting states, a level holds the settled ones that fit in it, and the others of exactly
    its length. So from the longest state on, the levels repeat. Each state is paired with each
    phase of the arrivals.
    """

    def __init__(self, chain: Chain, arrival_phases: int, has_room: bool = False) -> None:
        self._has_room = has_room
        self.chain = chain = _recurrent_part(chain)
        self._lowest, self._top = int(chain.length.min()), int(chain.length.max())
        settled_at, others_at = (
            np.bincount(chain.length[part & chain.resting], minlength=self._top + 1)
            for part in (chain.settled, ~chain.settled)
        )
        sizes = ((settled_at.cumsum() + others_at) * arrival_phases).tolist()
        if max(sizes) > MOST_PHASES:
            raise too_large(f"has {max(sizes):,} states a level, and the limit is {MOST_PHASES:,}")
        if sum(sizes) > MOST_BOUNDARY:
            raise too_large(
                f"has {sum(sizes):,} states before its levels repeat, "
                f"and the limit is {MOST_BOUNDARY:,}"
            )
        self._members = [
            np.flatnonzero(
                chain.resting & np.where(chain.settled, chain.length <= jobs, chain.length == jobs)
            )
            for jobs in range(self._lowest, self._top + 1)
        ]

        unnoticed = chain.resting & chain.settled & (chain.recalls.sum(axis=1) == 0)
        arrivals = _decided(chain, only(unnoticed) + chain.reads + chain.recalls)
        departures = _decided(chain, chain.finishes)

        # The last step is that between any two repeating levels.
        steps = list(pairwise([*self._members, self._members[-1]]))
        self._within = [chain.moves[level][:, level] for level in self._members]
        self._up = [arrivals[lower][:, upper] for lower, upper in steps]
        self._down = [departures[upper][:, lower] for lower, upper in steps]
        self._finishing = chain.finishes.sum(axis=1)
        self._limit: Floats | None = None

    def drains(self, arrivals: ArrivalPhases) -> bool:
        """Whether a long queue tends to shrink, whatever state it starts in."""
        up, _, down, limit = self._long_queue(arrivals)
        return bool(all(limit @ up.sum(axis=1) < limit @ down.sum(axis=1) * (1 - ROUNDOFF)))

    def steady(self, arrivals: ArrivalPhases, front: int) -> Stationary:
        """The stationary distribution, for arrivals that leave it stable."""
        levels, ratio, _ = self._boundary(arrivals)
        tail, beyond = _tail_sums(levels[-1], ratio, np.eye(len(ratio)) - ratio)
        head = np.array([0.0] * self._lowest + [level.sum() for level in levels[:-1]])
        total = head.sum() + tail.sum()
        time, jobs = self._by_state([*levels[:-1], tail], beyond)
        queued = (beyond @ np.linalg.matrix_power(ratio, front - self._top)).sum()
        in_front = head @ np.arange(self._top) + self._top * tail.sum() + (beyond.sum() - queued)
        numbers = NumberOfJobs(head / total, levels[-1] / total, ratio)
        return Stationary(numbers, time / total, jobs / total, in_front / total, queued / total)

    def each_level(
        self, arrivals: ArrivalPhases, room: int | None
    ) -> Iterator[tuple[int, Ints, Floats]]:
        """Its jobs, its states, and the probability of each with each phase of the arrivals."""
        levels: Iterable[Floats]
        if room:
            levels = self._levels_within(arrivals, room)
        else:
            (*head, first), ratio, _ = self._boundary(arrivals)
            tail = _tail_sums(first, ratio, np.eye(len(ratio)) - ratio)[0]
            total = sum(level.sum() for level in head) + tail.sum()
            repeating = accumulate(repeat(ratio), np.matmul, initial=first)
            levels = (level / total for level in itertools.chain(head, repeating))
        for index, level in enumerate(levels):
            yield self._lowest + index, self._level(index), level.reshape(-1, len(arrivals.silent))

    def critical(self) -> tuple[Floats, Floats, Floats]:
        """The limits at load 1, for a system that conserves work.

        These are `time` and `jobs` up to a common factor, valid where some capacity is idle,
        and the distribution of the state, which is that of a very long queue.
        """
        levels, ratio, limit = self._boundary(ArrivalPhases.poisson(1.0))
        # The sums diverge on the saturated system's closed classes. Adding its limiting matrix
        # leaves the other states' sums alone, and puts the weight of each class in their place.
        tail, beyond = _tail_sums(levels[-1], ratio, np.eye(len(ratio)) - ratio + limit)
        state = np.zeros(len(self.chain.length))
        state[self._members[-1]] = tail @ limit / tail.sum()
        return *self._by_state([*levels[:-1], tail], beyond), state

    def within_room(
        self, arrivals: ArrivalPhases, front: int, room: int
    ) -> tuple[Stationary, float, float]:
        """The stationary distribution, and the shares of the arrivals that get in and are lost."""
        levels = self._levels_within(arrivals, room)
        law = np.array([0.0] * self._lowest + [level.sum() for level in levels])
        rates = arrivals.arriving.sum(axis=1)
        *lower, full = (float((level.reshape(-1, len(rates)) @ rates).sum()) for level in levels)
        numbers = np.arange(room + 1)
        steady = Stationary(
            NumberOfJobs(law, np.zeros(1), np.zeros((1, 1))),
            *self._by_state(levels, np.zeros(len(levels[-1]))),
            in_front=float(law @ numbers.clip(max=front)),
            in_queue=float(law @ (numbers - front).clip(min=0)),
        )
        return steady, sum(lower) / (sum(lower) + full), full / (sum(lower) + full)

    def _levels_within(self, arrivals: ArrivalPhases, room: int) -> list[Floats]:
        if (top := room - self._lowest) < 1:
            raise NotSolvableError(
                f"the policy holds back {self._lowest} jobs, which fill the room"
            )
        states = len(self._level(top)) * len(arrivals.silent)
        if top * (states**2 + COST_OF_A_LEVEL) > MOST_ENTRIES:
            raise too_large(f"has {top:,} levels of {states:,} states: give it less room")
        # An arrival that is lost changes only the arrivals' phase.
        losses = np.kron(np.eye(len(self._level(top))), arrivals.arriving).astype(float)
        levels = self._climbed(arrivals, top, losses)
        total = sum(level.sum() for level in levels)
        return [level / total for level in levels]

    def _boundary(self, arrivals: ArrivalPhases) -> tuple[list[Floats], Floats, Floats]:
        """The invariant measure until the levels repeat, R, and a long queue's limiting matrix."""
        up, within, down, limit = self._long_queue(arrivals)
        returns, top = _returns(up, within, down, limit), len(self._up) - 1
        stay = self._sojourns(top, returns, arrivals)
        return self._climbed(arrivals, top, returns, stay), up @ stay, limit

    def _climbed(
        self, arrivals: ArrivalPhases, top: int, returns: Floats, stay: Floats | None = None
    ) -> list[Floats]:
        """The invariant measure up to level `top`, from the rates of leaving that and coming back.

        This is linear level reduction: fold each level into the one below, then climb back up.
        """
        same, ratios = np.eye(len(arrivals.silent)), []
        for index in reversed(range(top)):
            stay = self._sojourns(index + 1, returns, arrivals) if stay is None else stay
            up, down = (each[min(index, len(each) - 1)] for each in (self._up, self._down))
            ratios.append(joint_rates(up, arrivals.arriving) @ stay)
            returns, stay = ratios[-1] @ joint_rates(down, same), None
        levels, logs = [_lowest_level(returns + self._silent(0, arrivals))], [0.0]
        for step in reversed(ratios):
            # With many servers, the levels' probabilities span more than a float can.
            level = levels[-1] @ step
            levels.append(level / level.sum())
            logs.append(logs[-1] + np.log(level.sum()))
        weights = np.exp(np.array(logs) - max(logs))
        return list(map(np.multiply, levels, weights))

    def _level(self, index: int) -> Ints:
        return self._members[min(index, len(self._members) - 1)]

    def _long_queue(self, arrivals: ArrivalPhases) -> tuple[csr_array, Floats, csr_array, Floats]:
        """The rates up from, within and down from a repeating level, and their limiting matrix."""
        up = joint_rates(self._up[-1], arrivals.arriving)
        within = self._silent(-1, arrivals)
        down = joint_rates(self._down[-1], np.eye(len(arrivals.silent)))
        if self.chain.recalls.nnz or len(arrivals.silent) > 1:
            return up, within, down, limiting_matrix(csr_array(within + up + down))
        if self._limit is None:  # Arrivals change nothing but the level, so any load gives this.
            self._limit = limiting_matrix(csr_array(within + down))
        return up, within, down, self._limit

    def _silent(self, index: int, arrivals: ArrivalPhases) -> Floats:
        """The rates within a level, at which a job or the arrivals change phase."""
        moves: Floats = self._within[min(index, len(self._within) - 1)].toarray()
        if len(arrivals.silent) == 1:
            return moves
        rates: Floats = np.kron(moves, np.eye(len(arrivals.silent))).astype(float)
        rates += np.kron(np.eye(len(moves)), arrivals.silent)
        return rates

    def _sojourns(self, index: int, returns: Floats, arrivals: ArrivalPhases) -> Floats:
        """The mean time in each state of a level before dropping below it, from each state."""
        rates = returns + self._silent(index, arrivals)
        # The diagonal is summed from the rest, since subtracting would lose digits at each level.
        np.fill_diagonal(rates, 0)
        finishing = self._finishing[self._level(index)].repeat(len(arrivals.silent))
        # `_recurrent_part` can miss a level that is never left, by memory or for lack of room.
        may_stall = (self.chain.recalls.nnz or self._has_room) and not finishing.all()
        if may_stall and not all(finishing[each].any() for each in closed_classes(_firm(rates))):
            raise NotSolvableError("the policy can come to hold back extra jobs for good")
        leaving = rates.sum(axis=1) + finishing
        return np.maximum(np.linalg.inv(np.diag(leaving) - rates), 0)

    def _by_state(self, levels: list[Floats], beyond: Floats) -> tuple[Floats, Floats]:
        time, jobs = np.zeros((2, len(self.chain.length)))
        for index, weights in enumerate(levels):
            members = self._level(index)
            level = weights.reshape(len(members), -1).sum(axis=1)
            time[members] += level
            jobs[members] += level * (self._lowest + index)
        jobs[members] += beyond.reshape(len(members), -1).sum(axis=1)
        return time, jobs


def _decided(chain: Chain, events: csr_array) -> csr_array:
    """The resting states that these events lead to, once the policy has read on and answered.

    Of the states that it passes, just one belongs to any level, so each block is cut from the sum.
    """
    passed, reading = only(chain.resting) @ events, only(chain.resting & chain.settled) @ events
    while (reading := reading @ chain.reads).nnz:
        passed = passed + reading
    return csr_array(passed @ (only(chain.resting) + chain.answers))


def _firm(rates: Floats) -> csr_array:
    """Without the transitions that only rounding has made."""
    return csr_array(rates * (rates > ROUNDOFF * rates.sum(axis=1, keepdims=True)))


def _lowest_level(rates: Floats) -> Floats:
    """Its distribution. It may hold states that the policy's memory rules out at this level."""
    if len(rates) == 1:
        return np.ones(1)
    members, *others = closed_classes(firm := _firm(rates))
    if others:
        raise several_long_runs(len(others) + 1)
    level = np.zeros(len(rates))
    level[members] = stationary(firm[members][:, members])
    return level


def _recurrent_part(chain: Chain) -> Chain:
    """The states that recur. A policy that idles or remembers may leave the first for good."""
    members, *others = closed_classes(
        chain.moves + chain.finishes + chain.reads + chain.recalls + chain.answers
    )
    if others:
        raise several_long_runs(len(others) + 1)
    if not (chain.serves_oldest & chain.resting)[members].any():
        raise NotSolvableError("the policy leaves its oldest job waiting for ever")
    return chain.restricted(members)


def _returns(arrivals: csr_array, within: Floats, finishes: csr_array, limit: Floats) -> Floats:
    """The rates of going up from a repeating level and first coming back in each state: up x G.

    This is cyclic reduction. G has an eigenvalue of 1 for each closed class of the saturated
    system; shifting those to 0 keeps the convergence quadratic even at the limit of stability.
    A state that alternates with the level, as a toggle does, adds an eigenvalue of -1. At the
    limit each step then only halves the error, until rounding stalls it near 1e-8.
    """
    leaving = within.sum(axis=1) + finishes.sum(axis=1) + arrivals.sum(axis=1)
    returns: Floats = arrivals @ limit
    local = within - np.diag(leaving) + returns
    down = finishes.toarray() - finishes @ limit
    up = arrivals.toarray()
    negligible = np.finfo(float).eps * up.max()
    closest, least, change = None, STALLED * up.max(), np.inf
    with np.errstate(over="raise"), suppress(FloatingPointError, np.linalg.LinAlgError):
        for _ in range(MOST_DOUBLINGS):
            falls, rises = np.hsplit(np.linalg.solve(-local, np.hstack([down, up])), 2)
            excursions = up @ falls
            returns += excursions
            before, change = change, abs(excursions).max()
            if change <= negligible:
                return np.maximum(returns, 0)
            if change < least and 0.4 * before < change < 0.6 * before:
                closest, least = np.maximum(returns, 0), change
            local += excursions + down @ rises
            down, up = down @ falls, up @ rises
    if closest is None:
        raise NotSolvableError("cyclic reduction did not converge")
    return closest


def _tail_sums(first: Floats, ratio: Floats, complement: Floats) -> tuple[Floats, Floats]:
    """The sums over j of `first` R^j, and of j times that, where `complement` is I - R."""
    inverse = np.linalg.inv(complement)
    tail = first @ inverse
    return tail, tail @ ratio @ inverse
