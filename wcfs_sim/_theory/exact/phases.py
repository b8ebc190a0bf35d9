"""The phases of a job's life, and of the arrivals. Time is in mean gaps at load 1."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wcfs_sim._systems.features import Feature
from wcfs_sim._systems.loads import arrival_matrices
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.search import (
    JOBS_PER_STATE,
    LEAST_EFFORT,
    NotSolvableError,
    too_large,
    too_long,
)
from wcfs_sim._values import Floats

ROUNDOFF = 1e-12
"""A relative difference this small comes from floating point, not from the system."""
MOST_BRANCHES = 2_500
"""Of one hyperexponential, whose generator is a dense matrix."""
USE_PHASE_TYPE = (
    "not phase-type, or have too many phases. Use an exponential, hyperexponential, Erlang or "
    "phase-type distribution, and no subclass with its own `sample`; `two_moment` fits one"
)


class Phase(NamedTuple):
    class_index: int
    start: float
    """The probability that a new job is of this class and starts here."""
    finish: float
    moves: list[tuple[int, float]]
    work: float
    if_served: list[tuple[int, float]]
    """The phases that a decision to serve the job leads to, with their probabilities."""
    if_waiting: int
    paying: bool = False

    def shifted(self, by: int) -> "Phase":
        """The same, in a copy of all the phases that is numbered from `by`."""
        moves, served = ([(q + by, x) for q, x in each] for each in (self.moves, self.if_served))
        return self._replace(moves=moves, if_served=served, if_waiting=self.if_waiting + by)


class ArrivalPhases(NamedTuple):
    """The rates of going from each phase to each, without an arrival and with one."""

    silent: Floats
    arriving: Floats

    @staticmethod
    def poisson(load: float) -> "ArrivalPhases":
        return ArrivalPhases(np.zeros((1, 1)), np.full((1, 1), load))


def arrival_phases(spec: Spec, load: float) -> ArrivalPhases:
    if spec.arrival_batch:
        raise NotSolvableError(f"in {spec.name!r}, {Feature.BATCHES.value}")
    if not spec.arrivals:
        return ArrivalPhases.poisson(load)
    if (found := arrival_matrices(spec, load)) is None:
        raise NotSolvableError(f"the gaps between arrivals are {USE_PHASE_TYPE}")
    silent, arriving = (rates * spec.time_unit for rates in found)
    return ArrivalPhases(silent - np.diag(silent.diagonal()), arriving)


def job_phases(spec: Spec, most: int) -> list[Phase]:
    """The phases of all the classes, in one numbering."""
    _require_few_phases(spec, most)
    mean, total = spec.size.mean, sum(demand.probability for demand in spec.demands)
    phases: list[Phase] = []
    for class_index, demand in enumerate(spec.demands):
        found = demand.phases()
        assert found is not None
        first, generator = len(phases), found.generator * mean
        starts = found.initial / found.initial.sum() * demand.probability / total
        work = np.linalg.solve(-generator, np.ones(len(generator)))
        for p, (finish, moves) in enumerate(_exits(generator)):
            here, moves = first + p, [(first + q, rate) for q, rate in moves]
            phases.append(Phase(class_index, starts[p], finish, moves, work[p], [(here, 1)], here))
    return _with_costs(spec, phases, most) if spec.resume_cost else phases


def _with_costs(spec: Spec, phases: list[Phase], most: int) -> list[Phase]:
    """Each phase becomes several: in progress, not yet begun, preempted, and those of the cost."""
    if (cost := spec.resume_phases()) is None:
        raise NotSolvableError(f"the resume costs are {USE_PHASE_TYPE}")
    stages = 3 + len(cost.initial)
    if len(phases) * (stages + np.count_nonzero(cost.generator > 0)) > most:
        raise too_large(f"has more than {most:,} states")
    starts = [(r, chance / cost.initial.sum()) for r, chance in enumerate(cost.initial) if chance]
    exits = list(_exits(cost.generator * spec.time_unit))
    staged = []
    for p, phase in enumerate(phases):
        going, new, owing, paying = range(p * stages, p * stages + 4)
        still = Phase(phase.class_index, 0.0, 0.0, [], phase.work, [(going, 1.0)], owing)
        staged += [
            still._replace(finish=phase.finish, moves=[(q * stages, x) for q, x in phase.moves]),
            still._replace(start=phase.start, if_waiting=new),
            still._replace(if_served=[(paying + r, chance) for r, chance in starts]),
        ]
        for r, (paid, moves) in enumerate(exits):
            onward = [(paying + q, rate) for q, rate in moves] + [(going, paid)] * (paid > 0)
            staged.append(still._replace(moves=onward, if_served=[(paying + r, 1.0)], paying=True))
    return staged


def _exits(generator: Floats) -> Iterator[tuple[float, list[tuple[int, float]]]]:
    """For each phase, the rate of ending, and the rates of moving to the others."""
    for p, row in enumerate(generator):
        end = -float(row.sum()) if row.sum() < ROUNDOFF * row[p] else 0.0
        yield end, [(int(q), row[q]) for q in np.flatnonzero(row > 0)]


def _require_few_phases(spec: Spec, most: int) -> None:
    """Each phase is a state and each move a transition, so count them before listing any."""
    phases = moves = 0
    for class_index, demand in enumerate(spec.demands):
        if len(demand.branches() or ()) > min(most, MOST_BRANCHES):
            raise too_large(f"has a class with more than {min(most, MOST_BRANCHES):,} phases")
        found = demand.phases()
        if found is None:
            raise NotSolvableError(f"the sizes of class {class_index} are {USE_PHASE_TYPE}")
        phases += len(found.initial)
        moves += int(np.count_nonzero(found.generator > 0))
        if phases >= most:
            raise too_large(f"has more than {most:,} states")
        if moves * LEAST_EFFORT > most * JOBS_PER_STATE:
            raise too_long(most)
