"""How long to run, and how a run is cut into independent pieces.

Pieces depend on the workload, the load and the goal alone. So every policy sees the same jobs,
and no number depends on the workers.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._estimates.batches import MOST_BATCHES
from wcfs_sim._estimates.estimator import ESTIMATORS, LEAST_PIECE, MOST_PIECES
from wcfs_sim._systems.dispatching import queues_balanced
from wcfs_sim._systems.loads import (
    arrival_burst,
    arrival_dispersion,
    longest_patience,
    mean_patience,
    staying_share,
)
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats, count, positive

DEFAULT_PRECISION = 0.005
MOST_JOBS = 1e13
PIECE_LENGTH = 100
"""In relaxations, so that each piece's warm-up is a small part of it."""
ASSUMED_SCV = 100
"""Stands in for an infinite one, where a length is needed."""
ASSUMED_SPARE = 0.1
"""Likewise for the unused share, at a load above 1 that rates beyond the capacity may carry."""


class Piece(NamedTuple):
    number: int
    jobs: int
    batches: int
    """0 for the bare sums of every cell, warm-up included, which is what a comparison needs."""


def longest_memory(spec: Spec, load: float) -> float:
    """The arrivals during the residual duration of a job of the slowest class, and in a burst."""
    rate, slowest = load / spec.time_unit, spec.discipline and min(spec.speeds)
    return _usable(arrival_burst(spec, load)) + rate * max(
        x.size.mean * (1 + _usable(x.size.scv)) / 2 / (slowest or spec.size_per_duration(x.need))
        for x in spec.demands
    )


def variability(spec: Spec, load: float) -> float:
    """The variance that each arrival adds to the work, in mean sizes. Gaps count as 1 or more."""
    return max(_usable(arrival_dispersion(spec, load)), 1) + _usable(spec.size.scv)


def work_scale(spec: Spec, load: float) -> float:
    """A Brownian queue whose mean work is x times this has a relaxation of x squared."""
    return spec.size.mean * math.sqrt(variability(spec, load)) / 2


def relaxation(spec: Spec, load: float, max_load: float | None = None) -> float:
    """The jobs over which the system forgets its past, by the heavy-traffic approximation.

    `max_load` is the limit of stability. By default it is the best that any policy could have.
    """
    if spec.may_turn_jobs_away and math.isfinite(spec.capacity):
        return _capped_relaxation(spec, load) + longest_memory(spec, load)
    spare = 1 - load / (max_load or spec.packing_limit or 1) if math.isfinite(spec.capacity) else 1
    spare = spare if spare > 0 else ASSUMED_SPARE
    queues = _queues_worth(spec, spare) if spec.discipline else 1
    return queues * variability(spec, load) / spare**2 + longest_memory(spec, load)


def _queues_worth(spec: Spec, spare: float) -> float:
    """Separate queues each see 1/k of the jobs. Balanced ones move as one, once they are filled."""
    others = queues_balanced(spec) - 1
    return 1 + spec.servers * spare / others if others else spec.servers


def slowest_queue(spec: Spec, load: float, by_server: Floats) -> float:
    """The longest relaxation among separate queues, going by the work that arrivals found there.

    A dispatcher may load one slow server heavily, and the totals would hardly show that.
    """
    if not (used := by_server[:, 2] > 0).any():
        return 0.0
    jobs, sizes, squares, found = by_server[used].T
    bursts = variability(spec, load) / (1 + _usable(spec.size.scv))
    # In an M/G/1 this is the residual size over (1 - load), which gives `relaxation` again.
    work = found / jobs + squares / sizes / 2
    times = 4 * work**2 / bursts * sizes / squares / np.array(spec.speeds)[used]
    # A lone queue's is doubled, or a run that is lucky would also seem long enough. Among many
    # that are alike, the longest is the unluckiest.
    luck = 1 / 2 + math.log(np.sum(times >= times.max() / 3)) / 3
    return float(times.max()) / luck * load / spec.time_unit


def _capped_relaxation(spec: Spec, load: float) -> float:
    """A queue that room or patience caps forgets sooner, but in overload it must first fill up."""
    variance, room = variability(spec, load), spec.room or math.inf
    drift = max(abs(1 - load) / max(load, 1), 1e-9)
    ways = [variance / drift**2 + (room / drift if load > 1 else 0), variance + room**2]
    if spec.has_patience:
        spare = 1 - load * staying_share(spec)
        patience = max(mean_patience(spec)) if spec.room else longest_patience(spec)
        ways += [
            load / spec.time_unit * patience
            + variance / (spare if spare > 0 else ASSUMED_SPARE) ** 2
        ]
    return min(ways)


def planned_relaxation(spec: Spec, load: float) -> float:
    """For the lengths of pieces. These stay as at a limit of 1 while they are half as long as due.

    A piece of another length could not be resumed from a results folder.
    """
    return max(relaxation(spec, load, 1), relaxation(spec, load) / 2)


def _usable(scv: float) -> float:
    return scv if math.isfinite(scv) else ASSUMED_SCV


@dataclass(frozen=True)
class Goal:
    """When to stop: after `jobs`, or else at the precisions or the cap."""

    jobs: int | None
    precision: float | None
    delta_precision: float | None
    max_jobs: int | None
    estimator: str
    assume_stable: bool
    """Whether to go on however the queue grows."""
    own_precisions: Mapping[str, float] = field(default_factory=dict)
    """Of a user's own measures and levels."""

    @classmethod
    def checked(
        cls,
        jobs: object = None,
        precision: object = None,
        delta_precision: object = None,
        max_jobs: object = None,
        estimator: str = "auto",
        *,
        assume_stable: bool = False,
    ) -> "Goal":
        if estimator not in ESTIMATORS:
            raise unknown("estimator", estimator, ESTIMATORS)
        if assume_stable not in (True, False):
            raise InputError(f"assume_stable must be True or False, not {assume_stable!r}")
        if jobs is not None:
            if (precision, delta_precision, max_jobs) != (None, None, None):
                raise InputError(
                    "give either a number of jobs or a precision, not both; "
                    "max_jobs caps a run to a precision"
                )
            jobs = count("jobs", jobs, most=MOST_JOBS)
            return cls(jobs, None, None, None, estimator, assume_stable)
        own = {}
        if isinstance(precision, Mapping) and precision:
            own = {k: positive(f"the precision of {k}", v) for k, v in precision.items()}
            precision = own.pop("response_time", None)
        return cls(
            None,
            None if precision is None else positive("precision", precision),
            None if delta_precision is None else positive("delta_precision", delta_precision),
            None if max_jobs is None else count("max_jobs", max_jobs, most=MOST_JOBS),
            estimator,
            assume_stable,
            own,
        )

    def half_width_for(self, mean: float) -> float:
        """The widest interval that meets the goal."""
        relative = DEFAULT_PRECISION if self._is_default else self.precision or math.inf
        return min(relative * abs(mean), self.delta_precision or math.inf)

    @property
    def _is_default(self) -> bool:
        return self.jobs is None and not self.has_precision

    @property
    def has_precision(self) -> bool:
        return bool(self.precision or self.delta_precision or self.own_precisions)

    def pieces(self, relaxation: float, default_cap: int, least_default: int) -> Iterator[Piece]:
        shortest = math.ceil(PIECE_LENGTH * relaxation)
        if self.jobs is not None:
            pieces = min(max(self.jobs // max(shortest, LEAST_PIECE), 1), MOST_PIECES)
            batches = math.ceil(MOST_BATCHES / pieces)
            for number in range(pieces):
                yield Piece(number, (self.jobs + number) // pieces, batches)
            return
        if self._is_default:
            # The mean may be precise much sooner, but the other measures gain from a little more.
            shortest = max(shortest, least_default)
        # Lengths double every fourth piece: a quick start, and a last piece that adds little.
        left, number, shortest = self.max_jobs or default_cap, 0, max(shortest, 2**14)
        while left >= shortest or (left and not number):
            jobs = min(shortest << (number // 4), max(shortest, 2**25), left)
            yield Piece(number, jobs, max(MOST_BATCHES // (number + 1), 4 if number < 64 else 1))
            left, number = left - jobs, number + 1
