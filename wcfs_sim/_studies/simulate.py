"""One system, at one load or on one list of jobs."""

from numbers import Real
from typing import Any

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.result import Result
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.job_lists import simulate_job_list
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Facts, Run
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._values import count
from wcfs_sim._workloads.explicit import job_list

MOST_RECORDS = 10**8


def simulate(
    system: System,
    load: float | None = None,
    *,
    jobs: Any = None,
    precision: float | None = None,
    delta_precision: float | None = None,
    max_jobs: float | None = None,
    seed: int = 0,
    engine: str = "fast",
    estimator: str = "auto",
    records: bool = False,
    workers: int = 1,
) -> Result:
    """Estimate the steady state under Poisson arrivals at `load`, or run a list of `jobs`.

    The run lasts for a number of `jobs`. Or it lasts until the 95% half-width is within
    `precision` times E[T] (0.005 by default) and within `delta_precision`, or until `max_jobs`.
    `records` keeps a row for each job, which a list of jobs always gets.
    """
    spec = spec_of(system)
    check_engine(engine)
    seed = count("seed", seed, least=0)
    if jobs is not None and not isinstance(jobs, Real | str):
        if (load, precision, delta_precision, max_jobs) != (None,) * 4 or estimator == "work":
            raise InputError("a list of jobs is run as it is: give no load, precision or estimator")
        return simulate_job_list(job_list(spec, jobs), engine, seed)

    if load is None:
        raise InputError("give a load, or a list of jobs")
    load = spec.check_load(load)
    goal = Goal.checked(jobs, precision, delta_precision, max_jobs, estimator)
    if records and not 0 < (goal.jobs or goal.max_jobs or 0) <= MOST_RECORDS:
        raise InputError(f"records take memory: set jobs or max_jobs, to at most {MOST_RECORDS:,}")
    run = Run(spec, load, Facts.about(spec), goal, seed, engine, records)
    with open_workers(workers) as pool:
        complete([run], pool)
    if run.error:
        raise run.error
    return run.result()
