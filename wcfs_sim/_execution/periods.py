"""Runs a list of jobs a period at a time, to learn how busy the servers were in each."""

import numpy as np

from wcfs_sim._execution.engines import start_engine
from wcfs_sim._execution.job_lists import tallies_for
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._values import Floats
from wcfs_sim._workloads.explicit import JobList
from wcfs_sim._workloads.random_jobs import policy_seed


def run_in_periods(
    jobs: JobList, edges: Floats, engine_name: str, seed: int, cache: RouteCache
) -> tuple[Tallies, Floats]:
    """The records, and the server time held by each edge. The last edge is past every arrival.

    An engine stops only at an arrival, so the server time between two is spread evenly.
    """
    tallies, rest, totals = tallies_for(jobs), jobs.block, []
    engine = start_engine(engine_name, jobs.spec, tallies, jobs.tolerance, policy_seed(seed), cache)
    for arrivals in np.diff(np.searchsorted(jobs.arrivals, edges[1:], "right"), prepend=0):
        if arrivals:
            part, rest = rest.split(arrivals)
            engine.feed(part)
            totals.append(engine.collect())
    engine.drain()
    totals.append(engine.collect())
    for each in totals:
        tallies.add_totals(0, each)
    spans = ((each["duration"], each["idle"] - each["overhead"]) for each in totals)
    times, idle = np.cumsum([(0, 0), *spans], axis=0).T
    return tallies, np.interp(edges, times, (times - idle) * jobs.spec.servers)
