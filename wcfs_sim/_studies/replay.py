"""What each policy would have done on a log."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._estimates.measures import LEVELS
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.job_lists import run_job_list
from wcfs_sim._inputs.logs.log import JobLog
from wcfs_sim._inputs.logs.reading import read_log
from wcfs_sim._systems.base import PolicyLike, spec_of
from wcfs_sim._systems.catalogue import MultiserverJobs
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Ints, count, listed, positive
from wcfs_sim._workloads.explicit import job_list
from wcfs_sim.policies import DivisorFilling, ServerFilling
from wcfs_sim.policies._interface import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WAYS_ON = ("refuse", "round-up", "best-effort")
SLOWDOWN_FLOOR = 10
"""Seconds. In a bounded slowdown, a shorter job counts as this long."""
CAVEAT = (
    "Preemption is modelled as free. "
    "A log is one sample path, so no interval or bound applies to these figures."
)


@dataclass(frozen=True, eq=False)
class Replay:
    """Times are in seconds."""

    table: pd.DataFrame
    """One row for each policy."""
    by_need: pd.DataFrame = field(repr=False)
    """One row for each policy and need."""
    records: pd.DataFrame = field(repr=False)
    """One row for each policy and job."""

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """The policies side by side: the tail of the response time, and its mean by need."""
        from wcfs_sim._report.log_plots import plot_replay

        return plot_replay(self.records, self.table["notes"].tolist(), path)

    def __str__(self) -> str:
        return f"{self.table.set_index('policy').T.to_string()}\n{CAVEAT}"

    def _repr_html_(self) -> str:
        return f"{self.table.to_html(index=False)}<p>{CAVEAT}</p>"


class _Entrant(NamedTuple):
    name: str
    spec: Spec
    needs: Ints
    notes: str = ""


def replay(
    log: JobLog | str | PathLike[str] | pd.DataFrame,
    policies: PolicyLike | Iterable[PolicyLike] = ("fcfs", "easy"),
    *,
    servers: int | None = None,
    load: float | None = None,
    unpackable: str = "refuse",
    seed: int = 0,
    engine: str = "fast",
) -> Replay:
    """Run the log's jobs under each policy. Preemption is modelled as free.

    `load` rescales the arrivals. Where a filling policy cannot pack the needs, `unpackable` can be
    "round-up" (to divisors of the machine, under DivisorFilling) or "best-effort".
    """
    seed, engine = count("seed", seed, least=0), check_engine(engine)
    if unpackable not in WAYS_ON:
        raise unknown("value for unpackable", unpackable, WAYS_ON)
    if not isinstance(log, JobLog):
        log = read_log(log, servers=servers)
    elif servers is not None:
        log = JobLog(log.jobs, count("servers", servers), log.skipped, log.format)
    if log.servers is None:
        raise InputError(
            "the log does not say how large the machine is. Give --servers (servers= in Python), "
            f"at least the {log.jobs['servers'].max()} of the widest job"
        )
    jobs = log.jobs.assign(submit=log.jobs["submit"] - log.jobs["submit"].min())
    if load is not None:
        if log.load is None:
            raise InputError("all the jobs arrive at once, so there is no load to rescale")
        jobs["submit"] *= log.load / positive("load", load)

    one = policies is None or isinstance(policies, str | Policy | type)
    given = listed("policies", [policies] if one else policies)
    entrants = [_enter(each, log.servers, jobs["servers"].to_numpy(), unpackable) for each in given]
    if len({each.name for each in entrants}) < len(entrants):
        raise InputError("the same policy is given twice: give each once")

    rows, by_need, records = [], [], []
    for entrant in entrants:
        done = _run(entrant, jobs, engine, seed)
        finished = done.dropna(subset="completion")
        makespan = done["completion"].max()
        held = float(entrant.needs @ jobs["duration"])
        rows.append(
            {
                "policy": entrant.name,
                "jobs": len(done),
                "skipped": sum(log.skipped.values()),
                "work": log.work,
                "servers": log.servers,
                "load": load or log.load,
                **_measures(done.assign(servers=0)).iloc[0].drop(["servers", "jobs"]).to_dict(),
                "utilisation": (finished["servers"] @ finished["duration"])
                / log.servers
                / makespan,
                "makespan": makespan,
                "waste": (held - log.work) / log.work
                if (entrant.needs > done["servers"]).any()
                else 0.0,
                "unfinished": len(done) - len(finished),
                "notes": entrant.notes,
            }
        )
        by_need.append(_measures(done))
        records.append(done)
    names = [each.name for each in entrants]
    return Replay(pd.DataFrame(rows), _stack(by_need, names), _stack(records, names))


def _enter(policy: PolicyLike, servers: int, needs: Ints, unpackable: str) -> _Entrant:
    spec = spec_of(MultiserverJobs(servers=servers, policy=policy))
    name, distinct = spec.policy_name, np.unique(needs)
    if distinct[-1] > servers:
        raise InputError(f"a job needs {distinct[-1]} servers, but there are only {servers}")
    try:
        return _Entrant(name, spec.with_needs(distinct.tolist()), needs)
    except InputError:
        if spec.rule not in (ServerFilling, DivisorFilling):
            raise

    def instead(other: Policy) -> Spec:
        return spec_of(MultiserverJobs(servers=servers, policy=other, order=spec.policy.order))

    if unpackable == "round-up":
        divisors = 1 + np.flatnonzero(servers % np.arange(1, servers + 1) == 0)
        rounded = divisors[np.searchsorted(divisors, needs)]
        notes = f"DivisorFilling, with {(rounded > needs).sum():,} needs rounded up to divisors"
        return _Entrant(name, instead(DivisorFilling()), rounded, notes)
    can_try = spec.rule is ServerFilling
    if unpackable == "best-effort" and can_try:
        notes = "best effort: servers may idle while jobs wait"
        return _Entrant(name, instead(ServerFilling(best_effort=True)), needs, notes)
    shown = ", ".join(map(str, distinct[:8])) + ", ..." * (len(distinct) > 8)
    raise InputError(
        f"{name} cannot always fill {servers} servers with this log's needs ({shown}). "
        "Give --unpackable (unpackable= in Python) as round-up, to round each need up to a divisor "
        "of the machine and use DivisorFilling"
        + ", or as best-effort, to pack as well as it can with no guarantee"
        * can_try
    )


def _run(entrant: _Entrant, jobs: pd.DataFrame, engine: str, seed: int) -> pd.DataFrame:
    columns = {
        "arrival": jobs["submit"],
        "servers": entrant.needs,
        "duration": jobs["duration"],
        "requested_time": jobs["requested_time"],
    }
    listed_jobs = job_list(entrant.spec, columns)
    found = run_job_list(listed_jobs, engine, seed)[0].records.table(
        listed_jobs.arrivals, listed_jobs.block.classes, listed_jobs.block.sizes
    )
    kept = ("completion", "response_time", "waiting_time", "preemptions")
    done = jobs[["id", "submit", "servers", "duration"]].assign(**{key: found[key] for key in kept})
    slowdown = done["response_time"] / done["duration"].clip(lower=SLOWDOWN_FLOOR)
    return done.assign(bounded_slowdown=slowdown.clip(lower=1))


def _measures(done: pd.DataFrame) -> pd.DataFrame:
    groups = done.groupby("servers")
    tails: Any = groups["response_time"].quantile(np.array([*LEVELS.values()])).unstack()
    return pd.DataFrame(
        {
            "jobs": groups.size(),
            "mean_response_time": groups["response_time"].mean(),
            **{name: tails[level] for name, level in LEVELS.items()},
            "mean_waiting_time": groups["waiting_time"].mean(),
            "mean_bounded_slowdown": groups["bounded_slowdown"].mean(),
            "preemptions_per_job": groups["preemptions"].mean(),
        }
    ).reset_index()


def _stack(frames: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    stacked = pd.concat(frames, keys=names, names=["policy"])
    return stacked.reset_index("policy").reset_index(drop=True)
