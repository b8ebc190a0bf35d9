"""Two ways of running one short list of jobs, compared job for job.

Some policies are chaotic, so that a rounding error grows within a busy period, and others compare
numbers that can tie. So two right answers can differ, and only the first difference says anything.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeAlias

import numpy as np

from wcfs_sim._execution.job_lists import run_job_list
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._values import Floats
from wcfs_sim._workloads.explicit import JobList

RELATIVE_TOLERANCE = 1e-8
"""Of the mean duration of a job."""
NEVER = float(np.finfo(float).max)
SHAKES = 32

Runner: TypeAlias = Callable[[JobList], Floats]
"""It gives the time at which each job ends."""


def runner(engine: str, seed: int, cache: RouteCache) -> Runner:
    return lambda jobs: ends_of(jobs, run_job_list(jobs, engine, seed, cache)[0].records.response)


def ends_of(jobs: JobList, response_times: Floats) -> Floats:
    """From the first arrival, so that a late start costs no digits."""
    ends: Floats = jobs.block.gaps.cumsum() + response_times
    return np.nan_to_num(ends, nan=NEVER)


def first_difference(
    ours: Floats, theirs: Floats, least: float, until: float = NEVER
) -> int | None:
    """Of the jobs that end by `until` in either run, the first whose two ends differ."""
    earlier = np.minimum(ours, theirs)
    differs = (np.abs(ours - theirs) > least + 1e-13 * earlier) & (earlier <= until)
    return int(np.where(differs, earlier, np.inf).argmin()) if differs.any() else None


def hangs_on_rounding(jobs: JobList, job: int, runners: Sequence[Runner], least: float) -> bool:
    """Whether one runner alone changes its answer for this job when the last digits are shaken."""
    before = {run: run(jobs)[job] for run in runners}
    earlier, later = min(before.values()), max(before.values())
    enough = min(least + 1e-13 * earlier, (later - earlier) / 4)
    for other in _shaken(jobs, earlier):
        for run in runners:
            if abs(run(other)[job] - before[run]) > enough:
                return True
    return False


def _shaken(jobs: JobList, clock: float) -> Iterator[JobList]:
    """With other last digits, or with another length of an instant."""
    rng, block = np.random.default_rng(0), jobs.block
    # The clock's own rounding would absorb less, and much more would part an instant's events.
    clock_rounding = (
        np.spacing(min(max(clock, *np.abs(jobs.arrivals)), 1e300)) / jobs.durations.mean()
    )
    spread = min(max(4 * clock_rounding, 1e-14), 2e-11)

    def shaken(column: Floats) -> Floats:
        # Equal values stay equal, since a tie that is in the list itself has one right answer.
        values, places = np.unique(column, return_inverse=True)
        return (values * rng.normal(1, spread, len(values)))[places]

    for _ in range(SHAKES):
        yield jobs._replace(
            block=block._replace(gaps=shaken(block.gaps), sizes=shaken(block.sizes))
        )
    yield from (jobs._replace(widening=factor) for factor in (0.25, 0.5, 2, 4))


def smallest_failing(jobs: JobList, fails: Callable[[JobList], bool], tries: int) -> JobList:
    """Drop ever shorter runs of jobs, as long as it still fails and the tries last."""
    size = len(jobs.arrivals) // 2
    while size and tries:
        count = len(jobs.arrivals)
        for start in range(0, count, size)[::-1]:
            rest = np.delete(np.arange(len(jobs.arrivals)), np.s_[start : start + size])
            if tries and len(rest) and fails(fewer := jobs.part(rest)):
                jobs = fewer
            tries = max(tries - 1, 0)
        has_shrunk = len(jobs.arrivals) < count
        size = min(size // 2, len(jobs.arrivals) // 2) or int(has_shrunk)
    return jobs
