"""The two engines against each other.

Some policies are chaotic: a rounding error grows exponentially within a busy period, so two
correct engines drift apart. They are therefore compared job for job only over short stretches
from a shared state, and statistically over long runs.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from wcfs_sim._calls import explained
from wcfs_sim._estimates.estimator import Sample
from wcfs_sim._execution.engines import ENGINES
from wcfs_sim._execution.job_lists import run_job_list
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.stretches import RELATIVE_TOLERANCE, ends_of, hangs_on_rounding, runner
from wcfs_sim._execution.workers import Workers
from wcfs_sim._record import Record, finite
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.loads import load_from, traffic
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count
from wcfs_sim._workloads.explicit import JobList
from wcfs_sim._workloads.random_jobs import random_blocks

STRETCH = 40
"""The completions compared in one stretch."""
CONFIDENCE = 0.999
"""Of the intervals that must meet. At 95% one correct system in twenty would fail."""
A_TIE = (
    "two keys tie up to rounding there, since one engine alone also changes its answer when the "
    "jobs' last digits change: round the keys, as in round(job.age, 9), or allow for "
    "system.tolerance"
)


@dataclass(frozen=True, kw_only=True)
class Validation(Record):
    """Whether the two engines agree. `agree` is its truth value, and `to_dict()` gives one row.

    Attributes:
        system: The system's name.
        load: The load.
        agree: Whether every job compared ended at the same time, and `means_agree` is not False.
        route: How the fast engine ran the policy.
        jobs_compared: The completions compared, over all the stretches.
        largest_difference: Between the two completion times of one job.
        means_agree: None if the system is unstable, or the runs were too short to tell.
        fast_response_time: The fast engine's plain mean, which leans on no theory.
        fast_response_time_half_width: Of its 95% interval.
        simpy_response_time: SimPy's plain mean.
        simpy_response_time_half_width: Of its 95% interval.
        notes: The first job that differs, or why the means say nothing.
        arrival_rate: The jobs that arrive in a unit of time.
    """

    system: str
    load: float
    agree: bool
    route: str
    jobs_compared: int
    largest_difference: float
    means_agree: bool | None
    fast_response_time: float | None
    fast_response_time_half_width: float | None
    simpy_response_time: float | None
    simpy_response_time_half_width: float | None
    notes: str
    arrival_rate: float | None = None

    def __bool__(self) -> bool:
        return self.agree


@explained
def cross_validate(
    system: System,
    load: float | None = None,
    *,
    arrival_rate: float | None = None,
    jobs: float = 50_000,
    stretches: int = 100,
    seed: int = 0,
    assume_stable: bool = False,
) -> Validation:
    """Compare completion times on the same jobs, and E[T] on independent ones.

    In each stretch both engines get the same jobs, some of them present at the start, and the
    first 40 completions must match to 1e-8 of the mean duration. Stretches are short because some
    policies are chaotic: under Slowest Server First, or ServerFilling on 8 or more servers, a
    rounding error grows exponentially within a busy period. Then the 99.9% intervals of the two
    engines' plain means must meet, and so must those of their work estimates.

    Args:
        system: What to run.
        load: At what load.
        arrival_rate: In place of the load.
        jobs: SimPy runs so many for its mean, and the fast engine ten times as many.
        stretches: How many to compare job for job.
        seed: It fixes all the jobs.
        assume_stable: Never stop a run because its queue grows, as in `simulate`.

    Returns:
        A `Validation`, which is true if the engines agree.
    """
    spec = spec_of(system)
    load = load_from(spec, load, arrival_rate)
    return validate_at(spec, load, jobs, stretches, seed, assume_stable)


def validate_at(
    spec: Spec, load: float, jobs: float, stretches: int, seed: int, assume_stable: bool
) -> Validation:
    seed, jobs = count("seed", seed, least=0), count("jobs", jobs)
    compared, largest, route, notes = 0, 0.0, "", []
    cache = RouteCache()  # Shared, so that later stretches test what earlier ones taught.
    least = RELATIVE_TOLERANCE * spec.mean_duration
    for number, stretch in enumerate(_stretches(spec, load, seed, count("stretches", stretches))):
        tallies, route = run_job_list(stretch, "fast", number, cache)
        runners = [runner(engine, number, cache) for engine in ENGINES]
        ends = np.array([ends_of(stretch, tallies.records.response), runners[1](stretch)])
        earliest = np.argsort(ends.min(axis=0), kind="stable")[:STRETCH]
        differences = np.abs(ends[0] - ends[1])[earliest]
        compared, largest = compared + len(earliest), max(largest, float(differences.max()))
        if (wrong := earliest[differences > least]).size:
            notes.append(_first_difference(number, stretch, int(wrong[0]), ends))
            if hangs_on_rounding(stretch, int(wrong[0]), runners, least):
                notes.append(A_TIE)
            break
    same_jobs = not notes

    facts = Facts.about(spec)
    runs = [
        Run(
            spec,
            load,
            facts,
            Goal.checked(10 * jobs, assume_stable=assume_stable),
            seed + 1,
            "fast",
        ),
        Run(spec, load, facts, Goal.checked(jobs, assume_stable=assume_stable), seed + 2, "simpy"),
    ]
    complete(runs, Workers())
    for run in runs:
        if run.error:
            raise run.error
    fast_sample, simpy_sample = (run.sample for run in runs)
    means_agree = _means_agree(fast_sample, simpy_sample) if fast_sample and simpy_sample else None
    if means_agree is None:
        unstable = [each.notes for each in map(Run.result, runs) if each.status == "unstable"]
        why = "the system is unstable" if unstable else "the runs are too short"
        notes += [f"the means were not compared: {why} at this load", *unstable[:1]]
    elif not means_agree:
        notes.append(f"the {CONFIDENCE:.1%} intervals for E[T] do not meet")
    return Validation(
        system=spec.name,
        load=load,
        agree=same_jobs and means_agree is not False,
        route=route,
        jobs_compared=compared,
        largest_difference=largest,
        means_agree=means_agree,
        fast_response_time=fast_sample.plain.value if fast_sample else None,
        fast_response_time_half_width=finite(fast_sample.plain.half_width())
        if fast_sample
        else None,
        simpy_response_time=simpy_sample.plain.value if simpy_sample else None,
        simpy_response_time_half_width=finite(simpy_sample.plain.half_width())
        if simpy_sample
        else None,
        notes="; ".join(notes),
        **traffic(spec, load),
    )


def _stretches(spec: Spec, load: float, seed: int, stretches: int) -> Iterator[JobList]:
    """Half start empty. The others start with jobs present, a few with a long queue."""
    in_service = math.ceil(spec.mean_duration / spec.time_unit)
    for number in range(stretches):
        present = [0, in_service // 2, 0, in_service + 4][number % 4]
        present = min(2 * in_service + 200 if number % 20 == 1 else present, 2000)
        block = next(random_blocks(spec, load, seed, number)).split(present + STRETCH)[0]
        block.gaps[: present + 1] = 0
        yield JobList(spec, np.cumsum(block.gaps), block, np.arange(len(block.gaps)))


def _first_difference(number: int, stretch: JobList, job: int, ends: np.ndarray) -> str:
    fast, simpy = (f"at {end:.12g}" if end < 1e308 else "never" for end in ends[:, job])
    return (
        f"stretch {number}, job {job} (class {stretch.block.classes[job]}, "
        f"arrival {stretch.arrivals[job]:.12g}, size {stretch.block.sizes[job]:.12g}) "
        f"ends {fast} on the fast engine and {simpy} on SimPy"
    )


def _means_agree(fast: Sample, simpy: Sample) -> bool | None:
    """The plain means must agree. So must the work estimates, which are far sharper."""
    pairs = [(fast.plain, simpy.plain)]
    if fast.work and simpy.work and not (fast.doubt("work") or simpy.doubt("work")):
        pairs.append((fast.work, simpy.work))
    margins = [
        ours.half_width(CONFIDENCE) + theirs.half_width(CONFIDENCE) for ours, theirs in pairs
    ]
    if margins[0] == math.inf:
        return None
    return all(
        abs(ours.value - theirs.value) <= margin + 1e-9 * ours.value
        for (ours, theirs), margin in zip(pairs, margins, strict=True)
    )
