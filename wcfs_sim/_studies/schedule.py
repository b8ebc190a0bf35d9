"""A short schedule, for debugging a policy by eye."""

from __future__ import annotations

from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._execution.job_lists import play, tallies_for
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.explicit import JobList, job_list
from wcfs_sim._workloads.random_jobs import policy_seed
from wcfs_sim.models.engine import ReferenceEngine

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_JOBS = 200
EQUAL_SERVERS = ("mgk", "threshold", "multiserver-jobs", "red-blue", "batch")
"""The systems in which a job's rate tells how many servers it holds."""


def stretches_of_service(
    jobs: JobList, seed: int = 0, tallies: Tallies | None = None
) -> pd.DataFrame:
    """Each span from `start` to `end` in which a `job`, numbered as given, had one `rate`."""
    if len(jobs.arrivals) > MOST_JOBS:
        raise InputError(f"a schedule can show at most {MOST_JOBS} jobs: give fewer")
    engine = ReferenceEngine(
        jobs.spec, tallies or tallies_for(jobs), jobs.tolerance, policy_seed(seed)
    )
    engine.monitor.trace = []
    play(jobs, engine)
    zero = jobs.arrivals[0]
    stretches = [
        (int(jobs.positions[index]), zero + start, zero + end, rate)
        for index, start, end, rate in engine.monitor.trace
        if end - start > jobs.tolerance.time
    ]
    return pd.DataFrame(sorted(stretches), columns=["job", "start", "end", "rate"])


@explained
def plot_schedule(
    system: System, jobs: Any, path: str | PathLike[str] | None = None, *, seed: int = 0
) -> Figure:
    """Draw which job held what, and when.

    Above is each job's share of the capacity over time. Below is when it waited and when it ran.

    Args:
        system: Any system.
        jobs: A list of up to 200 jobs, in any form that `simulate` takes.
        path: A file to save the figure in. Its suffix gives the format.
        seed: Fixes `system.rng`, for a policy that draws from it.

    Returns:
        The Matplotlib figure.
    """
    from wcfs_sim._report.schedule_plot import draw_schedule

    listed = job_list(spec_of(system), jobs, seed)
    spec, tallies = listed.spec, tallies_for(listed)
    stretches = stretches_of_service(listed, seed, tallies)
    on_servers = spec.model in EQUAL_SERVERS and not spec.has_own_rates
    if on_servers:
        stretches["rate"] *= spec.servers
    needs = np.array(spec.needs)[listed.block.classes]
    lives = pd.DataFrame({"job": listed.positions, "arrival": listed.arrivals, "need": needs})
    lives = lives.assign(
        left=listed.arrivals + tallies.records.response, outcome=tallies.records.outcomes
    )
    unit = "Servers" if on_servers else "Service rate"
    return draw_schedule(stretches, lives, spec.name, unit, path)
