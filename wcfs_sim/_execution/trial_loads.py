"""Runs that ask only whether one load is stable, or how fast a saturated system serves."""

import math
from dataclasses import replace
from typing import Literal

import numpy as np

from wcfs_sim._estimates.batches import columns
from wcfs_sim._estimates.courses import LOW_MEAN, growth
from wcfs_sim._estimates.intervals import Estimate
from wcfs_sim._execution.pieces import Outcome
from wcfs_sim._execution.plans import Goal, Piece, longest_memory, variability, work_scale
from wcfs_sim._execution.runs import Run
from wcfs_sim._systems.dispatching import queues_balanced
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.facts import Facts

FIRST_PIECE, SHORTEST_STABLE, GROWTH = 2**13, 2**15, 3
LONGEST = 40
"""In relaxations at a quarter of the precision from the limit, which it can then just tell."""
SECONDS = 8
"""At a precision of 0.01, no piece is begun that is expected to take longer."""
STANDARD_ERRORS = 6
STARVED = 0.2
"""Just past a limit, nearly all of each class is served. Less than this suggests a long cycle."""
KEEPING_UP = 0.95
"""A rare class can fall behind and yet add too little work to show."""

Finding = Literal["stable", "growing", "starving", "unclear"]


class TrialLoad(Run):
    """Ever longer pieces at one load, until the queue clearly stays short or clearly grows."""

    def __init__(self, spec: Spec, load: float, precision: float, seed: int) -> None:
        self._precision = precision
        super().__init__(spec, load, Facts(), Goal.checked(max_jobs=1), seed, "fast")

    def _start(self) -> None:
        super()._start()
        spec, load = self.point.spec, self.point.load
        self.finding: Finding = "unclear"
        self._memory = longest_memory(spec, load)
        self._scale = work_scale(spec, load)
        longest = LONGEST * variability(spec, load) * (4 * load / self._precision) ** 2
        if spec.discipline:  # The slowest server sees only its share of the jobs.
            longest *= max(spec.capacity / min(spec.speeds) / queues_balanced(spec), 1)
        lengths = [max(longest, 4 * SHORTEST_STABLE, 1000 * self._memory)]
        while lengths[0] / GROWTH >= max(FIRST_PIECE, 100 * self._memory):
            lengths.insert(0, lengths[0] / GROWTH)
        self.pieces = [Piece(number, round(jobs), 1) for number, jobs in enumerate(lengths)]
        self._last_seconds = math.inf

    def _weigh(self, outcome: Outcome) -> None:
        self.expected_jobs = self.jobs + GROWTH * outcome.jobs
        self.finding = self._judged(outcome)
        # A policy that walks its queue slows down as the pieces grow.
        slowing = min(max(outcome.seconds / self._last_seconds, GROWTH), GROWTH**2)
        is_too_slow = outcome.seconds * slowing > SECONDS * max((0.01 / self._precision) ** 2, 1)
        self._last_seconds = outcome.seconds
        if self.finding in ("stable", "growing") or outcome.unstable or is_too_slow:
            self.pieces = self.pieces[: self.taken]

    def _judged(self, outcome: Outcome) -> Finding:
        if outcome.least_served < STARVED:
            return "starving"
        if outcome.unstable:
            return "growing"
        assert outcome.course
        if growth([outcome.course], 10 * self._memory).standard_errors > STANDARD_ERRORS:
            return "growing"
        keeps_up = outcome.least_served > KEEPING_UP and not outcome.unfinished
        is_long = outcome.jobs >= max(SHORTEST_STABLE, outcome.slowest_queue / (2 * LOW_MEAN) ** 2)
        return (
            "stable"
            if keeps_up and is_long and outcome.course.stays_short(self._scale)
            else "unclear"
        )


class Saturated(Run):
    """More jobs arrive than can be served, so the front is always full."""

    OVERLOAD, CONFIDENCE, MOST_PIECES = 1.25, 0.999, 40

    def __init__(self, spec: Spec, precision: float, seed: int) -> None:
        self._precision = precision
        # Bursts would change nothing, but could let the queue run out.
        spec, goal = replace(spec, arrivals=None), Goal.checked(max_jobs=1, assume_stable=True)
        super().__init__(
            spec, self.OVERLOAD * (spec.packing_limit or 1), Facts(), goal, seed, "fast"
        )

    def _start(self) -> None:
        super()._start()
        spec, load = self.point.spec, self.point.load
        slowest = variability(spec, load) + longest_memory(spec, load) + (spec.front or 0)
        jobs = max(2**16, round(1000 * slowest))
        self.unstable = None
        self.pieces = [Piece(number, jobs, 16) for number in range(self.MOST_PIECES)]
        self.served = Estimate(math.nan, np.zeros(0), 0)
        """The share of the capacity that makes progress."""

    def _weigh(self, outcome: Outcome) -> None:
        self.expected_jobs = 2 * self.jobs
        self._batches += [batch.bare() for batch in outcome.batches[1:]]
        sums = columns(self._batches)
        self.served = Estimate.ratio(sums["duration"] - sums["idle"], sums["duration"])
        self.precise = self.taken > 1 and self.half_width <= self._precision / 2

    @property
    def half_width(self) -> float:
        """No narrower than the time that a few jobs take, for what was too rare to be seen."""
        return max(self.served.half_width(self.CONFIDENCE), 10 / max(self.jobs, 1))
