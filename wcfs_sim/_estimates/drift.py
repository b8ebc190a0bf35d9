"""Finds an unstable queue while it is still small."""

from collections.abc import Sequence

import numpy as np

from wcfs_sim._estimates.courses import Course, growth

SAMPLES = 32
STANDARD_ERRORS = 8
"""A random walk with no drift at all passes this by chance under once in 1e8 tries."""


class DriftWatch:
    """Samples the backlog at even steps, and tests whether its increments have a positive mean.

    A stable queue passes that test too while one long job blocks it, or while wide jobs starve
    until the machine empties. So growth counts only once it has gone on for long enough.
    """

    def __init__(self, earliest: float, smallest: float, largest: float) -> None:
        """No verdict before job `earliest` or below backlog `smallest`; no doubt past `largest`."""
        self.growing = False
        self._earliest, self._smallest, self._largest = earliest, smallest, largest
        self._stride = 256
        self._backlogs = [0.0]

    @property
    def next_sample(self) -> int:
        return len(self._backlogs) * self._stride

    def verdict(self, jobs: int, backlog: float) -> str | None:
        """Why the queue is unstable, if it is. Call at `next_sample`, and at will in between."""
        if backlog > self._largest:
            return f"more than {self._largest:,.0f} jobs were waiting"
        if jobs < self.next_sample:
            return None
        self._backlogs.append(backlog)
        if len(self._backlogs) > 2 * SAMPLES:
            self._backlogs, self._stride = self._backlogs[::2], 2 * self._stride
        self.growing = len(self._backlogs) > SAMPLES and backlog > 100 and self._has_drift()
        if self.growing and jobs >= self._earliest and backlog >= self._smallest:
            return f"the queue grew steadily, to {backlog:,.0f} jobs after {jobs:,} arrivals"
        return None

    def pooled_verdict(self, courses: Sequence[Course]) -> str | None:
        """Likewise for pieces that each grew too slowly to tell."""
        found = growth(courses, self._earliest)
        if found.standard_errors > STANDARD_ERRORS and found.jobs >= self._smallest:
            jobs = sum(course.jobs for course in courses)
            return f"the queue grew steadily, by {found.jobs:,.0f} jobs in {jobs:,} arrivals"
        return None

    def _has_drift(self) -> bool:
        steps = np.diff(self._backlogs)
        return bool(steps.mean() * np.sqrt(len(steps)) > STANDARD_ERRORS * steps.std(ddof=1))
