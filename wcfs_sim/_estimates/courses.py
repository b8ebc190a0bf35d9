"""How the queue went within each piece of a run, with the evidence pooled over all the pieces.

Every piece starts empty. So a slow drift, or a queue that is still filling, makes them all wrong
alike, and the spread of their means cannot show it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from wcfs_sim._estimates.batches import MOST_BATCHES, BatchTally, coalesced_columns
from wcfs_sim._values import Floats

FAR_FROM_EMPTY = 3
"""In typical steps. Nearer than that, a queue rises on average only because it cannot fall."""
LOW_MEAN, LOW_SPREAD = 0.08, 0.04
"""Of the cells' mean work, in standard deviations of a walk as long as the piece. A walk that is
reflected at 0 stays below either about once in 1e5 tries."""


class Course(NamedTuple):
    """The means in each of a piece's equal cells, warm-up included."""

    jobs: int
    response: list[float]
    work: list[float]
    waiting: list[float]
    """The number of jobs."""

    @classmethod
    def of(cls, jobs: int, cells: Sequence[BatchTally]) -> Self:
        sums = coalesced_columns(cells, MOST_BATCHES)
        pairs = ("response", "jobs"), ("work", "duration"), ("waiting", "duration")
        means = (sums[total] / np.where(sums[over], sums[over], np.inf) for total, over in pairs)
        return cls(jobs, *(each.tolist() for each in means))

    @property
    def cell_jobs(self) -> float:
        return self.jobs / len(self.work)

    def stays_short(self, work_scale: float) -> bool:
        """Whether the work stayed too low or too steady for a random walk that has no drift."""
        work = np.array(self.work[len(self.work) // 8 :]) / (2 * work_scale * math.sqrt(self.jobs))
        return bool(work.mean() < LOW_MEAN or work.std() < LOW_SPREAD)


def typical_length(lengths: Sequence[int]) -> float:
    """Of the piece that a job chosen at random is in."""
    return sum(length * length for length in lengths) / sum(lengths)


def memory_seen(courses: Sequence[Course]) -> float:
    """The jobs over which neighbouring cells stay alike, or 0 if chance could explain that.

    The first quarter of each piece is left out, as it may be warm-up.
    """
    courses = [course for course in courses if len(course.work) == MOST_BATCHES]
    if not courses:
        return 0.0
    lengths = [course.jobs for course in courses]
    weights = np.array(lengths) / sum(lengths)
    memory = 0.0
    for means in ([x.response for x in courses], [x.work for x in courses]):
        later = np.array(means)[:, MOST_BATCHES // 4 :]
        off = later - weights @ later.mean(axis=1)
        spread = weights @ (off[:, 1:] ** 2 + off[:, :-1] ** 2).sum(axis=1) / 2
        if spread > 1e-18 * later.mean() ** 2:  # Or it is only rounding.
            alike = min(weights @ (off[:, 1:] * off[:, :-1]).sum(axis=1) / spread, 0.999)
            if alike > 3 * math.sqrt(weights @ weights / later.shape[1]):
                memory = max(memory, alike / (1 - alike) * typical_length(lengths) / MOST_BATCHES)
    return memory


class Growth(NamedTuple):
    standard_errors: float
    """By which the work rose, while there was already much of it."""
    jobs: float
    """How many more were waiting at the ends of the pieces than at their starts."""


def growth(courses: Sequence[Course], earliest: float) -> Growth:
    """A stable queue falls on average whenever it is long. A piece counts from job `earliest`."""
    steps: list[Floats] = []
    gained = 0.0
    for course in courses:
        first = math.ceil(earliest / course.cell_jobs)
        work = np.array(course.work[first:])
        if len(work) > 3:
            rises = np.diff(work)
            # Chosen by the cell before, so that the choice knows nothing of the step.
            steps.append(rises[1:][work[:-2] > FAR_FROM_EMPTY * math.sqrt(np.mean(rises**2))])
            gained += course.waiting[-1] - course.waiting[first]
    counts = np.array([len(each) for each in steps])
    if counts.sum() < MOST_BATCHES // 2:
        return Growth(0.0, gained)
    totals, pooled = np.array([each.sum() for each in steps]), np.concatenate(steps)
    # The steps between means of cells overlap, which adds half to the variance of their sum.
    within = 1.5 * len(pooled) * pooled.var(ddof=1)
    between = np.sum((totals - counts * pooled.mean()) ** 2)  # One long job can sway a whole piece.
    error = math.sqrt(max(within, between)) + 1e-9 * np.abs(pooled).sum()
    return Growth(float(totals.sum() / error) if error else 0.0, gained)
