"""One system, at one load or on one list of jobs."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._estimates.own_measures import GivenBins, GivenMeasures, OwnMeasures
from wcfs_sim._estimates.result import Result
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.job_lists import simulate_job_list
from wcfs_sim._execution.measuring import ready_for
from wcfs_sim._execution.memory import free_memory
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.self_check import checked_cache
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.loads import load_from
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count
from wcfs_sim._workloads.explicit import job_list

MOST_RECORDS = 10**8
BYTES_A_RECORD = 300
"""At the peak, while the pieces are joined."""


@explained
def simulate(
    system: System,
    load: float | None = None,
    *,
    arrival_rate: float | None = None,
    jobs: Any = None,
    precision: float | Mapping[str, float] | None = None,
    delta_precision: float | None = None,
    max_jobs: float | None = None,
    seed: int = 0,
    engine: str = "fast",
    estimator: str = "auto",
    records: bool = False,
    workers: int = 1,
    assume_stable: bool = False,
    measures: GivenMeasures = None,
    by: GivenBins = None,
) -> Result:
    """Estimate the steady state under Poisson arrivals at `load`, or run a list of `jobs`.

    Args:
        system: What to simulate.
        load: The arrival rate times the mean size, over the capacity.
        arrival_rate: In place of the load. One that overloads the system is "unstable".
        jobs: Run this many jobs, warm-up included, in place of a precision. Or the jobs
            themselves, as described below.
        precision: Run until the 95% half-width is this share of E[T]. By default, 0.005. Or
            of each measure that is named, as in {"slowdown": 0.01, "response_time": 0.01}.
        delta_precision: Run until it is this absolute amount. Given both, the run meets both.
        max_jobs: Give up on a precision here. By default 1e9, but 1e7 if the policy runs on
            direct calls, and 1e6 on SimPy.
        seed: One seed gives the same jobs to every policy and engine.
        engine: "fast" or "simpy".
        estimator: Of E[T]: "plain", "work", or "auto" for the one with the narrower interval.
        records: Keep a row for each job. It needs `jobs` or `max_jobs`, of at most 1e8, and
            300 bytes of free memory for each.
        workers: Processes to share the run.
        assume_stable: Never stop because the queue grows. This is for a system that you know to
            be stable, and whose queue builds up for long, as in a set-up time. A load above a
            proved limit is still "unstable".
        measures: Your own, by name. Each is a formula in the columns of `records`, such as
            "response_time / duration", or a function of a frame of completed jobs. It gives a
            value for each job, and NaN for one that does not count.
        by: A column such as "size", to cut into bins of about equal counts; or {"size": edges}.

    Returns:
        A `Result`. Read its `status` and `notes` before its numbers.

    Raises:
        InputError: An argument is bad. A faulty policy raises its subclass `PolicyError`.

    A list of jobs is a list, a 2-D array, or a dict or frame of columns. It takes no load, and the
    system needs no sizes or classes. The result has no intervals or bounds, and always has
    `records`, in the order of the list. A job is:

    - in `MultiserverJobs`, (arrival, servers, duration), and optionally requested_time;
    - in `Threshold`, (arrival, threshold, size);
    - in `RedBlue`, and any other with several classes, (arrival, class_index, size);
    - in `MGInfinity`, (arrival, duration);
    - in the others, (arrival, size).

    Columns may give `size` or `duration` for any system, and `class_index` in place of a need. If
    a job's need is not that of one of the system's classes, the classes become the distinct
    needs, in rising order. A column `estimated_size` takes the place of any `estimate_error`.
    """
    spec = spec_of(system)
    check_engine(engine)
    seed = count("seed", seed, least=0)
    own = OwnMeasures.read(measures, by)
    if jobs is not None and not isinstance(jobs, Real | str):
        unwanted = load, arrival_rate, precision, delta_precision, max_jobs
        if any(each is not None for each in unwanted) or estimator == "work":
            raise InputError("a list of jobs is run as it is: give no load, precision or estimator")
        listed = job_list(spec, jobs, seed)
        with checked_cache(listed, engine, seed) as cache:
            return simulate_job_list(listed, engine, seed, cache, own)

    if load is None and arrival_rate is None:
        raise InputError("give a load, an arrival_rate, or a list of jobs")
    load = load_from(spec, load, arrival_rate)
    goal = Goal.checked(
        jobs, precision, delta_precision, max_jobs, estimator, assume_stable=assume_stable
    )
    if records:
        _check_room_for_records(goal.jobs or goal.max_jobs or 0)
    pieces: list[dict[str, Any]] = []
    keep = (lambda _, piece: pieces.append(piece)) if records else None
    run = Run(spec, load, Facts.about(spec), goal, seed, engine, ready_for(spec, own, engine), keep)
    with open_workers(workers) as pool:
        complete([run], pool)
    if run.error:
        raise run.error
    result = run.result()
    if not pieces or result.mean_response_time is None:
        return result
    from wcfs_sim._tallies.record_frame import RecordFrame

    columns = {name: np.concatenate([each.pop(name) for each in pieces]) for name in [*pieces[0]]}
    return replace(result, records=RecordFrame(columns, copy=False))


def _check_room_for_records(jobs: int) -> None:
    if not 0 < jobs <= MOST_RECORDS:
        raise InputError(f"records take memory: set jobs or max_jobs, to at most {MOST_RECORDS:,}")
    needed, free = BYTES_A_RECORD * jobs, free_memory()
    if needed > free:
        raise InputError(
            f"those records would take {needed / 1e9:.1f} GB, and {free / 1e9:.1f} GB is "
            f"free: keep at most {free / BYTES_A_RECORD:.1e} jobs"
        )
