"""The best preemptive policy for rigid jobs with exponential sizes, by policy iteration."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csr_array

from wcfs_sim._errors import RuleBrokenError
from wcfs_sim._systems.features import ANY_POLICY, ANY_SIZES, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.cut import (
    Cut,
    CutSolution,
    mean_sizes,
    preconditioner,
    widen_until_converged,
    width,
)
from wcfs_sim._theory.exact.markov import relative_costs, stationary
from wcfs_sim._theory.exact.search import MOST_STATES, Jobs, NotSolvableError, too_large
from wcfs_sim._values import Floats, Ints
from wcfs_sim.policies._interface import CountPolicy, SystemView

MOST_CLASSES = 3
MOST_PACKINGS = 10_000
MOST_EFFORT = 105_000_000
"""In packings tried in one state, over all the iterations: about four seconds."""
SOLVING = 100
"""What solving for a state costs. A wide chain costs more."""
OPTIMAL_HANDLES = {*ANY_SIZES, *ANY_POLICY, Feature.HIDDEN_STATE}
"""The system's own policy plays no part."""


@dataclass(repr=False, eq=False)
class Optimal(CountPolicy):
    """Looks up its packing in a table. Beyond that it is MaxWeight, which is stable if any is."""

    load: float
    servers: int
    needs: Jobs
    usual_counts: Jobs
    """Each class has no more for all but a thousandth of the time."""
    _packings: tuple[Jobs, ...]
    _speeds: tuple[float, ...]
    _table: Any

    def __repr__(self) -> str:
        return f"optimal(load={self.load:g})"

    def serve(self, present: Jobs, running: Jobs, system: SystemView) -> Sequence[int]:
        if system.servers != self.servers or system.needs != self.needs:
            raise RuleBrokenError(f"it was made for needs {self.needs} on {self.servers} servers")
        entry = self._table
        for jobs in present:
            if jobs >= len(entry):
                return self._heaviest(present)
            entry = entry[jobs]
        return list(map(min, self._packings[entry], present))

    def _heaviest(self, present: Jobs) -> list[int]:
        best, heaviest = [], 0.0
        for packing in self._packings:
            served, weight = list(map(min, packing, present)), 0.0
            for count, jobs, speed in zip(served, present, self._speeds, strict=True):
                weight += count * jobs * speed
            if weight > heaviest:
                best, heaviest = served, weight
        return best or [0] * len(present)


class Search:
    """For one system at one load. Time is in mean gaps at load 1."""

    def __init__(self, spec: Spec, load: float) -> None:
        self._spec, self._load = spec, load
        self._sizes = _require_plain(spec)
        self._needs = np.array(spec.needs)
        self._speeds = self._needs / spec.servers / self._sizes
        """The rate at which one running job of each class finishes."""
        shares = np.array([demand.probability for demand in spec.demands])
        self._arriving = load * shares
        self._packings = _full_packings(spec)
        # The least time, shared among the packings, that serves one mean arrival.
        finishing = (self._packings * self._speeds / shares).T
        time = linprog(np.ones(len(self._packings)), -finishing, -np.ones(len(shares))).fun
        assert time is not None
        self.max_stable_load = min(round(1 / time, 12), 1.0)
        self._effort = 0.0
        self._counts = np.zeros((0, len(shares)), int)
        self._choices = np.zeros(0, int)

    def run(self) -> tuple[CutSolution, float, Optimal]:
        """The distribution under the best policy, the relative error, and that policy."""
        answer, error = widen_until_converged(self._sizes, self._load, self._solved_within)
        laws = (np.bincount(column, answer.law).cumsum() for column in answer.counts.T)
        policy = Optimal(
            self._load,
            self._spec.servers,
            self._spec.needs,
            tuple(int(law.searchsorted(0.999)) for law in laws),
            tuple(map(tuple, self._packings.tolist())),
            tuple(self._speeds.tolist()),
            _nested(self._counts, self._choices),
        )
        return answer, error, policy

    def _solved_within(self, cut: Cut) -> CutSolution:
        counts = _points_within(cut)
        size, steps = len(counts), np.eye(len(self._sizes), dtype=int)
        shape = counts.max(axis=0) + 2

        def places(points: Ints) -> Ints:
            codes = (np.ravel_multi_index(tuple(each.T), shape) for each in (counts, points))
            return np.searchsorted(*codes)  # type: ignore[no-any-return]

        lost = np.column_stack([cut.passed(counts + step).any(axis=1) for step in steps])
        above = np.column_stack([places(counts + step) for step in steps])
        above = np.where(lost, np.arange(size)[:, None], above)
        below = np.column_stack([places((counts - step).clip(0)) for step in steps])
        ends = np.arange(size).repeat(2 * len(steps)), np.hstack([above, below]).ravel()
        costs = counts.sum(axis=1) + (lost * self._fines(counts)) @ self._arriving
        precondition, mean = preconditioner(counts), np.inf

        choices = self._greedy(counts, counts * self._speeds)
        choices[places(self._counts)] = self._choices
        while True:
            self._effort += size * (len(self._packings) + SOLVING + 1.5 * width(counts))
            if self._effort > MOST_EFFORT:
                raise too_large(f"has {size:,} states, with {len(self._packings):,} packings")
            leaving = np.minimum(self._packings[choices], counts) * self._speeds
            flows = np.hstack([np.broadcast_to(self._arriving, leaving.shape), leaving])
            rates = csr_array((flows.ravel(), ends), (size, size))
            rates.eliminate_zeros()
            values = relative_costs(rates, costs, precondition)
            if values[0] > mean * (1 - 1e-8):
                break
            mean = values[0]
            choices = self._greedy(counts, (values[:, None] - values[below]) * self._speeds)
        law = stationary(rates, precondition)
        self._counts, self._choices = counts, choices
        return CutSolution(counts, law)

    def _fines(self, counts: Ints) -> Floats:
        """For losing a job of each class. It is more than keeping it would cost, so never a gain.

        The job could wait until the rest are done, or delay each by its size. Later arrivals
        stretch either by the reciprocal of the slack.
        """
        work, jobs = (counts @ self._sizes)[:, None], counts.sum(axis=1, keepdims=True)
        delay: Floats = 1 / self._speeds + work + jobs * self._sizes
        return delay / (self.max_stable_load - self._load)

    def _greedy(self, counts: Ints, gains: Floats) -> Ints:
        """The packing that gains most in each state, of those in which no waiting job would fit."""
        best, choices = np.full(len(counts), -np.inf), np.zeros(len(counts), int)
        present, gains, needs = counts.T.copy(), gains.T.copy(), self._needs[:, None]
        for number, packing in enumerate(self._packings):
            served = np.minimum(packing[:, None], present)
            free = self._spec.servers - (served * needs).sum(axis=0)
            gain = (served * gains).sum(axis=0)
            better = (gain > best) & ~((served < present) & (needs <= free)).any(axis=0)
            best[better], choices[better] = gain[better], number
        return choices


def _require_plain(spec: Spec) -> Floats:
    if not spec.is_rigid:
        raise NotSolvableError("`optimal` takes rigid jobs: a MultiserverJobs, or an MGk")
    if feature := spec.beyond(OPTIMAL_HANDLES):
        raise NotSolvableError(
            f"{feature.value}, and `optimal` takes Poisson arrivals, no resume cost and no loss"
        )
    if len(spec.demands) > MOST_CLASSES:
        raise NotSolvableError(
            f"`optimal` takes up to {MOST_CLASSES} classes, and {spec.name!r} has {len(spec.needs)}"
        )
    return mean_sizes(spec)


def _full_packings(spec: Spec) -> Ints:
    """The counts to which no job can be added: any of the wider classes, then the narrowest."""
    narrowest, found = spec.needs.index(min(spec.needs)), []
    choices = [range(spec.servers // need + 1) for need in spec.needs]
    choices[narrowest] = range(1)
    for tried, packing in enumerate(map(list, product(*choices))):
        if tried > MOST_PACKINGS:
            raise too_large(f"has more than {MOST_PACKINGS:,} packings to try")
        if (free := spec.servers - int(np.dot(packing, spec.needs))) >= 0:
            packing[narrowest] = free // spec.needs[narrowest]
            found.append(packing)
    return np.array(found)


def _points_within(cut: Cut) -> Ints:
    """In lexicographic order."""
    points = np.zeros((1, len(cut.weights)), int)
    for index, weights in enumerate(cut.weights):
        room = (cut.limits - points @ cut.weights)[:, weights > 0] / weights[weights > 0]
        lengths = room.min(axis=1).astype(int) + 2
        if lengths.sum() > MOST_STATES + len(points):
            raise too_large(f"has more than {MOST_STATES:,} states")
        points = points.repeat(lengths, axis=0)
        points[:, index] = np.arange(len(points)) - (lengths.cumsum() - lengths).repeat(lengths)
        points = points[~cut.passed(points).any(axis=1)]
    return points


def _nested(counts: Ints, choices: Ints) -> Any:
    """Tuples within tuples, indexed by each class's count in turn."""
    if counts.shape[1] == 1:
        return tuple(choices.tolist())
    starts = np.flatnonzero(np.diff(counts[:, 0])) + 1
    return tuple(map(_nested, np.split(counts[:, 1:], starts), np.split(choices, starts)))
