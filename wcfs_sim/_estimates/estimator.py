"""The two estimators of E[T], the choice between them, and whether a run can be trusted.

The plain mean's variance grows as (1 - load)^-4. The work estimator turns the paper's proof into
an identity whose terms stay quiet in heavy traffic:

    delta = mean of (T - work found on arrival) + integral of W (1 - B) / integral of (1 - B)
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from wcfs_sim._estimates.batches import (
    MOST_BATCHES,
    BatchTally,
    coalesce,
    coalesced_columns,
    columns,
)
from wcfs_sim._estimates.courses import Course, memory_seen, typical_length
from wcfs_sim._estimates.intervals import Estimate, effective_count, relaxation_seen
from wcfs_sim._values import Floats

ESTIMATORS = ("auto", "plain", "work")

# Lengths, in relaxations. The coverage benchmark tests them.
BATCH_LENGTH = 32
SHORTEST_RUN = 10
SHORTEST_PLAIN_INTERVAL = 64
SHORTEST_PLAIN_RUN = 500
SHORTEST_SETTLED_PIECE = 20

NARROW_FRONT = 4
MOST_PIECES, LEAST_PIECE = 256, 2**21
"""How a run of a fixed length is cut up."""

SHORTEST_PIECE = 100
"""In lengths of a queue that the load and the sizes do not explain."""
FEWEST_SPELLS = 300
FEWEST_IDLE_BATCHES = 5


class Setting(NamedTuple):
    """What the estimators need to know about the system and its load."""

    capacity: float
    mg1_queueing_time: float
    relaxation: float
    """In jobs, as theory predicts it."""
    front: int | None
    """Its length, if the system is proved to be WCFS."""
    no_identity: str | None
    """Why the work estimator does not apply, if it does not."""
    fewest_work_jobs: float
    """For the work estimator to have met enough large jobs."""
    least_duration: float
    work_scale: float | None
    """Where the limit of stability is unknown: a mean work of this times x suggests a relaxation
    of x squared, as it would for a Brownian queue."""
    may_be_unstable: bool
    variability: float | None = None
    """What each arrival adds to the variance of the work, if jobs may leave unserved."""

    @property
    def slow_share(self) -> float:
        """How much of the queue's memory the work estimator's terms have, from 0 to 1.

        They follow the jobs in the front, so they are quiet only if the queue dwarfs that.
        """
        width = max((self.front or math.inf) / NARROW_FRONT, 1)
        return min(SHORTEST_RUN / SHORTEST_PLAIN_RUN * width**2, 1)


class Sample:
    """The batches of a run, after warm-up."""

    def __init__(
        self,
        batches: Sequence[BatchTally],
        setting: Setting,
        estimator: str,
        pieces: Sequence[int],
        courses: Sequence[Course] = (),
    ) -> None:
        self.batches = batches
        self.setting = setting
        self.sums = columns(batches)
        self.jobs = float(self.sums["arrivals"].sum())
        self._wanted = estimator
        self._pieces, self._typical_piece = len(pieces), typical_length(pieces)
        self._courses = courses

    @cached_property
    def unexplained_queue(self) -> float:
        """The mean number waiting, beyond the relaxation by which the pieces were planned.

        A policy that holds jobs back, as for a long set-up, makes slow cycles. Every piece starts
        empty, and so cuts them alike: a bias that the spread of the batches cannot show.
        """
        waiting = Estimate.ratio(self.sums["waiting"], self.sums["duration"]).value
        return waiting - self.setting.relaxation if waiting > self.setting.relaxation else 0.0

    def allowing_for_cuts(self, estimate: Estimate) -> Estimate:
        """The two ends of each piece may misplace about one such queue of jobs."""
        share = self._pieces * self.unexplained_queue / self.jobs
        mean = float(self.sums["response"].sum() / self.sums["jobs"].sum())
        return replace(estimate, floor=max(estimate.floor, share * mean))

    @cached_property
    def relaxation(self) -> float:
        # Halved, so that mere noise does not decide which runs are called long enough.
        seen = relaxation_seen(self.sums["response"], self.sums["arrivals"]) / 2
        if scale := self.setting.work_scale:
            # A long queue is evidence too, and a run that is lucky in its noise cannot hide it.
            work = Estimate.ratio(self.sums["work"], self.sums["duration"]).value
            seen = max(seen, min(4 * seen, (work / scale) ** 2))
        mean = plain_mean(self.sums)
        is_only_rounding = abs(errors := mean.errors).sum() <= 1e-9 * mean.value
        if len(errors) >= MOST_BATCHES // 2 and not is_only_rounding:
            # Neighbours this alike, as in a slow swell, are three standard errors from independent.
            alike = float(errors[1:] @ errors[:-1] / (errors @ errors))
            if alike > 3 / math.sqrt(len(errors)):
                seen = max(seen, self.jobs / len(errors) * alike / (1 - alike))
        return max(self.setting.relaxation, seen, filling_seen(self.sums, self.setting.variability))

    @cached_property
    def long_count(self) -> int:
        """How many batches can outlast the queue's memory, for all that follows its length."""
        return self._count_outlasting(self.relaxation)

    @cached_property
    def work_count(self) -> int:
        """Likewise for the work estimator."""
        front, share = self.setting.front, self.setting.slow_share
        if front and front <= NARROW_FRONT:
            return MOST_BATCHES
        memory = self.relaxation if share == 1 else share * self.setting.relaxation
        return self._count_outlasting(memory)

    def _count_outlasting(self, memory: float) -> int:
        if self.jobs < SHORTEST_PLAIN_INTERVAL * memory:
            return 1
        count = int(self.jobs / (BATCH_LENGTH * memory))
        return min(max(count, 4), MOST_BATCHES, len(self.batches))

    @cached_property
    def long_batches(self) -> list[BatchTally]:
        return coalesce(self.batches, self.long_count)

    @cached_property
    def long_sums(self) -> dict[str, Floats]:
        return coalesced_columns(self.batches, self.long_count)

    @cached_property
    def plain(self) -> Estimate:
        return self.allowing_for_cuts(plain_mean(self.long_sums))

    @cached_property
    def work(self) -> Estimate | None:
        if self.setting.no_identity:
            return None
        estimate = work_mean(coalesced_columns(self.batches, self.work_count), self.setting)
        return None if math.isnan(estimate.value) else self.allowing_for_cuts(estimate)

    @cached_property
    def against_work(self) -> str | None:
        """What contradicts the work estimate, if anything does."""
        work, plain = self.work, self.plain
        if work is None:
            return None
        margin = min(work.half_width(), abs(work.value) / 10)
        if work.value + margin < self.setting.least_duration * (1 - 1e-9):
            return "the work estimate is below the mean time in service"
        if abs(work.value - plain.value) > work.half_width(0.9999) + plain.half_width(0.9999):
            return "the work estimate is far from it"
        return None

    @cached_property
    def estimator(self) -> str:
        if self.work is None or self._wanted == "plain" or self.against_work:
            return "plain"
        is_possible = self.work.value >= self.setting.least_duration * (1 - 1e-9)
        quieter = is_possible and self.work.half_width() < self.plain.half_width()
        only_plain_is_sound = self.doubt("work") and not self.doubt("plain")
        return (
            "work" if (quieter and not only_plain_is_sound) or self._wanted == "work" else "plain"
        )

    @property
    def headline(self) -> Estimate:
        return self.work if self.work and self.estimator == "work" else self.plain

    def doubt(self, estimator: str) -> str | None:
        """Why this estimator's interval cannot be trusted, if it cannot."""
        needed, piece = SHORTEST_PLAIN_RUN * self.relaxation, self._shortest_piece
        if estimator == "work" and (share := self.setting.slow_share) < 1:
            needed, piece = SHORTEST_PLAIN_RUN * share * self.setting.relaxation, 0
        if self._pieces > 1 and self._typical_piece < piece:
            enough = max(needed, MOST_PIECES * piece if piece > LEAST_PIECE else piece)
            return (
                "the mean still depends on the length of its pieces, which had "
                f"{_about(self._typical_piece)} jobs and need {_about(piece)} or more: run at "
                f"least {_about(enough)} `jobs`, or see if it is stable with `stability`"
            )
        if self.jobs < needed:
            return f"too short for its load: it needs at least {_about(needed)} jobs after warm-up"
        if self.jobs < self._pieces * (piece := SHORTEST_PIECE * self.unexplained_queue):
            return (
                f"too short for its queue: each piece needs at least {_about(piece)} jobs after "
                f"warm-up, and had {_about(self.jobs / self._pieces)}"
            )
        # Several pieces would not all have the luck to look settled, but one can.
        if self.setting.may_be_unstable and len(self._courses) == 1:
            assert self.setting.work_scale
            if not self._courses[0].stays_short(self.setting.work_scale):
                return "too short to show that the queue is stable: run ten times the jobs"
        if estimator == "work" and not self._has_enough_idle_spells():
            return "too few separate spells with idle capacity: run more jobs"
        if estimator == "work" and self.jobs < (needed := self.setting.fewest_work_jobs):
            return f"too short for its sizes: it needs at least {_about(needed)} jobs after warm-up"
        return None

    @cached_property
    def _shortest_piece(self) -> float:
        return SHORTEST_SETTLED_PIECE * max(self.relaxation, memory_seen(self._courses))

    def _has_enough_idle_spells(self) -> bool:
        sums = self.sums
        # A system that is seldom saturated has few spells, but long ones.
        seldom_saturated = sums["unsaturated"].sum() > sums["duration"].sum() / 2
        enough = seldom_saturated or sums["spells"].sum() >= FEWEST_SPELLS
        return bool(enough and effective_count(sums["idle"]) >= FEWEST_IDLE_BATCHES)


def filling_seen(sums: dict[str, Floats], variability: float | None) -> float:
    """The arrivals that it takes to build the queue that was seen, where room or patience caps it.

    In overload it grows by the share that is later turned away. At worst it gets there by chance.
    """
    waiting = Estimate.ratio(sums["waiting"], sums["duration"]).value
    if not (variability and waiting > 0):
        return 0.0
    unserved = Estimate.ratio(sums["arrivals"] - sums["jobs"], sums["arrivals"]).value
    return min(waiting / unserved if unserved > 0 else math.inf, 2 * waiting**2 / variability)


def _about(jobs: float) -> str:
    return f"{float(f'{jobs:.2g}'):,.0f}"


def plain_mean(sums: dict[str, Floats]) -> Estimate:
    return Estimate.ratio(sums["response"], sums["jobs"]).floored(sums["response"], sums["jobs"])


def work_mean(sums: dict[str, Floats], setting: Setting) -> Estimate:
    excess = Estimate.ratio(sums["response"] - sums["work_found"] / setting.capacity, sums["jobs"])
    work_while_idle = Estimate.ratio(sums["work_while_idle"] / setting.capacity, sums["idle"])
    mean = (excess + work_while_idle).shifted(setting.mg1_queueing_time)
    return mean.floored(sums["response"], sums["jobs"])
