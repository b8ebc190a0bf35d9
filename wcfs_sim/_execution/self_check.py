"""Holds the fast engine's chosen route to direct calls, on the first jobs of the run itself.

It is a sample. Its length is counted in calls and not in seconds, so that it repeats.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from wcfs_sim._attributes import DRAWN
from wcfs_sim._errors import InputError
from wcfs_sim._execution.engines import start_engine
from wcfs_sim._execution.job_lists import tallies_for
from wcfs_sim._execution.stretches import (
    NEVER,
    RELATIVE_TOLERANCE,
    Runner,
    ends_of,
    first_difference,
    hangs_on_rounding,
    runner,
    smallest_failing,
)
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import BLOCK, Block
from wcfs_sim._workloads.explicit import JobList
from wcfs_sim._workloads.random_jobs import policy_seed

EFFORT = 100_000
"""In jobs shown to the policy: about 30 ms."""
EFFORT_A_JOB = 1e-3
"""For a long run, it is this for each job: under 1% of the time."""
CALL = 12
"""What a call of the policy costs besides."""
MOST_STRETCHES = 4
MOST_TRIES = 400
"""At making the list that shows a fault shorter."""
MOST_SHOWN = 30

_passed: WeakKeyDictionary[Spec, dict[float, int]] = WeakKeyDictionary()
"""By load, the longest run that was checked."""


def check_run(
    spec: Spec, load: float, seed: int, block: Block, jobs: int, cache: RouteCache
) -> None:
    """Once for each system and load, on the first block of a run of about so many jobs."""
    passed = _passed.setdefault(spec, {})
    if jobs <= passed.get(load, 0) or cache.why_direct:
        return
    block = block.split(jobs)[0]
    first = JobList(spec, block.gaps.cumsum(), block, np.arange(len(block.gaps)))
    _check(first, seed, cache, jobs)
    if not cache.mistraced:
        passed[load] = jobs


@contextmanager
def checked_cache(jobs: JobList, engine: str, seed: int) -> Iterator[RouteCache]:
    """The cache with which to run a list of jobs."""
    cache = RouteCache()
    if engine == "fast":
        _ = jobs.spec.features  # Worked out here, each part of the list inherits them.
        _check(jobs, seed, cache, len(jobs.arrivals))
    yield cache
    if cache.mistraced:
        warn_of_a_wrong_route(jobs.spec, cache.why_direct)


def _check(jobs: JobList, seed: int, cache: RouteCache, length: int) -> None:
    """On a difference that rounding does not explain, `cache` sends later runs to direct calls."""
    effort = max(EFFORT, EFFORT_A_JOB * length)
    try:
        fault = cache.traced_if_possible(lambda: _find_fault(jobs, seed, cache, effort))
    except InputError:
        cache.clear()  # The run reports this itself, if it meets it.
        return
    if fault:
        cache.switch_to_direct_calls(fault, mistraced=True)


def warn_of_a_wrong_route(spec: Spec, note: str) -> None:
    warnings.warn(f"{spec.name!r} failed its self-check: {note}", stacklevel=2)


def _by_calls() -> RouteCache:
    """A cache that sends a run to direct calls."""
    return RouteCache(why_direct="this is a check")


def _find_fault(jobs: JobList, seed: int, cache: RouteCache, effort: float) -> str | None:
    runners = runner("fast", seed, cache), runner("fast", seed, _by_calls())
    rest = jobs.part(np.arange(min(len(jobs.arrivals), BLOCK)))
    least = RELATIVE_TOLERANCE * float(rest.durations.mean()) + 4 * rest.tolerance.time
    for _ in range(MOST_STRETCHES):
        pair = _Pair(rest, seed, cache)
        job = pair.run(effort, least)
        if job is None:
            return None
        stretch = rest.part(np.arange(pair.fed))
        if not hangs_on_rounding(stretch, job, runners, least):
            return _described(stretch, pair.route, runners, least)
        # Nothing after that difference can be compared, so start again from an empty system.
        effort -= 3 * pair.effort
        if effort <= 0 or pair.fed == len(rest.arrivals):
            return None
        rest = rest.part(np.arange(pair.fed, len(rest.arrivals)))
    return None


class _Pair:
    """The chosen route and direct calls, fed the same jobs a few at a time."""

    def __init__(self, jobs: JobList, seed: int, cache: RouteCache) -> None:
        self._jobs, self.fed, self.effort = jobs, 0, 0.0
        self._tallies = tallies_for(jobs), tallies_for(jobs)
        rest = jobs.tolerance, policy_seed(seed)
        self._chosen = start_engine("fast", jobs.spec, self._tallies[0], *rest, cache)
        self._direct: Any = start_engine("fast", jobs.spec, self._tallies[1], *rest, _by_calls())
        self.route = self._chosen.route

    def run(self, effort: float, least: float) -> int | None:
        """The first job whose two ends differ, if there is one within this effort."""
        jobs, direct = self._jobs, self._direct
        rest, step = jobs.block, 4
        while self.route != "direct calls" and self.effort < effort and len(rest.gaps):
            part, rest = rest.split(step)
            calls = direct.calls
            for engine in (self._chosen, direct):
                engine.feed(part)
            self.fed += len(part.gaps)
            present = self._tallies[1].unfinished - len(rest.gaps)
            shown = min(present, jobs.spec.front or present)
            spent = (direct.calls - calls + 1) * (CALL + shown)
            self.effort += spent
            if (job := self._first_difference(least)) is not None:
                return job
            affordable = (effort - self.effort) / spent * len(part.gaps)
            step = int(min(self.fed, max(affordable / 2, 8), 512))
        return None

    def _first_difference(self, least: float) -> int | None:
        jobs = self._jobs
        until = jobs.block.gaps[: self.fed].sum() - 2 * least
        if self.fed == len(jobs.arrivals):
            for engine in (self._chosen, self._direct):
                engine.drain()
            until = NEVER
        ours, theirs = (ends_of(jobs, each.records.response)[: self.fed] for each in self._tallies)
        return first_difference(ours, theirs, least, until)


def _described(jobs: JobList, route: str, runners: tuple[Runner, Runner], least: float) -> str:
    def ends(some: JobList) -> tuple[Floats, Floats]:
        return runners[0](some), runners[1](some)

    def fails(some: JobList) -> bool:
        try:
            return first_difference(*ends(some), least) is not None
        except InputError:
            return False

    jobs = smallest_failing(jobs, fails, MOST_TRIES)
    ours, theirs = ends(jobs)
    job = first_difference(ours, theirs, least)
    what = "gave other completion times than direct calls"
    if job is not None:
        times = (each[job] + jobs.spec.start_time for each in (ours, theirs))
        there, here = (f"at {time:.12g}" if time < NEVER else "never" for time in times)
        what = f"ended job {job} {there}, and direct calls ended it {here}"
    return f"its route, {route}, {what}, on {_as_python(jobs)}. Please report this, with the system"


def _as_python(jobs: JobList) -> str:
    block, spec = jobs.block, jobs.spec
    columns: dict[str, Any] = {
        "arrival": jobs.arrivals,
        "class_index": block.classes,
        "size": block.sizes,
    } | {each.name: x for each, x in zip(DRAWN, block.drawn, strict=True) if spec.draws(each)}
    shown = {name: column[:MOST_SHOWN].tolist() for name, column in columns.items()}
    more = len(block.gaps) - MOST_SHOWN
    return f"jobs={shown}" + f" and {more:,} more" * (more > 0)
