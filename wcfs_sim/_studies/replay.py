"""What each policy would have done on a log."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError, unknown
from wcfs_sim._estimates.own_measures import GivenBins, GivenMeasures, OwnMeasures
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.periods import run_in_periods
from wcfs_sim._execution.self_check import checked_cache
from wcfs_sim._inputs.logs.log import JobLog, stated_servers
from wcfs_sim._inputs.logs.reading import LogSource, checked_size, read_log
from wcfs_sim._inputs.logs.wording import column_option, option, readable_time, seconds_in, some
from wcfs_sim._studies import log_measures, outcomes
from wcfs_sim._studies.outcomes import FinishedPoint
from wcfs_sim._systems.base import Order, PolicyLike, spec_of
from wcfs_sim._systems.catalogue import MultiserverJobs
from wcfs_sim._systems.spec import Spec
from wcfs_sim._systems.validation import with_needs
from wcfs_sim._tallies.records import JobTable
from wcfs_sim._tallies.tallies import KEYS_CROSSED, TOTALS
from wcfs_sim._values import Ints, count, listed, positive
from wcfs_sim._workloads.explicit import job_list
from wcfs_sim.policies import DivisorFilling, ServerFilling
from wcfs_sim.policies._interface import Policy

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WAYS_ON = ("refuse", "best-effort", "round-up")


def caveat(table: pd.DataFrame) -> str:
    free = "Preemption is modelled as free. " * ("overhead" not in table)
    return f"{free}A log is one sample path, so no interval or bound applies to these figures."


@dataclass(frozen=True, eq=False)
class Replay:
    """What `replay` found. In its frames, times are in seconds from the first submission.

    Where the log has start times, printing or plotting it shows what really happened too, as
    `recorded`. Where several machines were tried, `by_need`, `records` and `by` have a column
    `machine`.

    Attributes:
        table: A row for each machine and policy. It has the measures of `by_need`, with `servers`
            the machine's size, and `skipped`, `work`, `load`, `utilisation`, `makespan`, `waste`,
            `unfinished` and `notes`. Utilisation is the log's work over the machine's size times
            the makespan, so it leaves out `waste`: the server time held but not needed, as a share
            of the work. With a resume cost or restarts there is `overhead` too: the share of the
            machine, over the makespan, that they took. Each of `measures=` adds `mean_NAME`, here
            and in `by_need`, and its values to `records`.
        by_need: A row for each policy and need: `policy`, `servers`, `jobs`, `mean_response_time`,
            its percentiles `p50`, `p95`, `p99` and `p999`, `mean_waiting_time`,
            `mean_bounded_slowdown` and `preemptions_per_job`.
        records: A row for each policy and job: `policy`, `id`, `submit`, `servers`, `duration`,
            `completion`, `response_time`, `waiting_time`, `preemptions`, `bounded_slowdown`, which
            is max(1, response time / max(duration, 10 s)), and any columns that the log kept.
    """

    table: pd.DataFrame
    by_need: pd.DataFrame = field(repr=False)
    records: pd.DataFrame = field(repr=False)
    _listed: Sequence[FinishedPoint] = field(default=(), repr=False)
    _shown: Sequence[FinishedPoint] = field(default=(), repr=False)

    @property
    def measures(self) -> pd.DataFrame:
        """A row for each policy and each of `measures=`, with `mean`, `p50`, `p95` and `p99`."""
        return log_measures.measures_frame(self._listed)

    @property
    def groups(self) -> pd.DataFrame:
        """A row for each policy and each bin of `by=`, with the mean of each measure."""
        return log_measures.groups_frame(self._listed)

    def by(self, column: str) -> pd.DataFrame:
        """The measures of `by_need`, for each value of a column that `read_log` was told to keep.

        Example:
            `replay(read_log("jobs.txt", servers=64, keep="User")).by("User")`
        """
        return outcomes.by_column(self._listed, column)

    def plot(self, path: str | PathLike[str] | None = None) -> Figure:
        """Draw the policies side by side, and save the figure if there is a path.

        The panels are the tail of the response time, its mean by need, and the jobs waiting and
        servers busy over time.
        """
        return outcomes.plot(self._shown or outcomes.in_frames(self.table, self.records), path)

    def __str__(self) -> str:
        table = self._readable()
        notes = table[table["notes"] != ""]
        remarks = notes["policy"] + ": " + notes["notes"]
        columns = table.drop(columns="notes").set_index("policy").T
        return "\n".join([columns.to_string(), *dict.fromkeys(remarks), caveat(table)])

    def _repr_html_(self) -> str:
        return f"{self._readable().to_html(index=False)}<p>{caveat(self.table)}</p>"

    def _readable(self) -> pd.DataFrame:
        table = outcomes.table(self._shown) if self._shown else self.table
        return table.assign(**{name: table[name].map(readable_time) for name in outcomes.TIMES})


class _Replayed(NamedTuple):
    name: str
    spec: Spec
    needs: Ints
    notes: str = ""


@explained
def replay(
    log: JobLog | LogSource | Sequence[LogSource],
    policies: PolicyLike | Iterable[PolicyLike] = ("fcfs", "easy"),
    *,
    servers: int | Iterable[int] | None = None,
    load: float | None = None,
    unpackable: str = "refuse",
    recorded: bool = False,
    bins: bool = False,
    resume_cost: object = None,
    restart: bool = False,
    order: Order = None,
    measures: GivenMeasures = None,
    by: GivenBins = None,
    seed: int = 0,
    engine: str = "fast",
) -> Replay:
    """Run a log's jobs under each policy.

    Args:
        log: A `JobLog`, or what `read_log` takes. For its other options, call that first.
        policies: Names such as "easy", or `Policy` objects.
        servers: The size of the machine, or several sizes to try. By default, the log's.
        load: Squeeze or stretch the arrivals, to give this load on the first machine.
        unpackable: What to do where ServerFilling cannot pack the needs: "refuse", "best-effort"
            (serve the jobs that fit), or "round-up" (to divisors of the machine, under
            DivisorFilling).
        recorded: Put what really happened first in the frames, as the policy "recorded".
        bins: In `by_need`, join the needs into doubling ranges, each from `least_servers` to
            `servers`.
        resume_cost: How long a preempted job holds its servers before it goes on: seconds, text
            such as "5min", or a distribution of seconds. By default preemption is free.
        restart: Whether a preempted job loses its progress, as when it is killed and requeued.
        order: In place of each policy's own order: a name such as "requested-time", or a function
            that gives a job's key. Under an order, "fcfs" preempts, and "nonpreemptive" does not.
        measures: Your own, as in `simulate`. They may also use the columns of `Replay.records`.
        by: Bins, as in `simulate`, for `Replay.groups`.
        seed: For policies that draw random numbers, and for random costs.
        engine: "fast", or the reference "simpy".

    Raises:
        InputError: The machine's size is unknown or too small, or a policy cannot run these jobs.
    """
    own = OwnMeasures.read(measures, by, log_measures.columns_for(log))
    shown = run_policies(
        log, policies, servers, load, unpackable, seed, engine, resume_cost, restart, order, own
    )
    rows = listed_outcomes(shown, recorded)
    frames = outcomes.table(rows), outcomes.by_need(rows, bins), outcomes.records(rows)
    return Replay(*frames, rows, shown)


def run_policies(
    log: JobLog | LogSource | Sequence[LogSource],
    policies: PolicyLike | Iterable[PolicyLike],
    servers: int | Iterable[int] | None = None,
    load: float | None = None,
    unpackable: str = "refuse",
    seed: int = 0,
    engine: str = "fast",
    resume_cost: object = None,
    restart: bool = False,
    order: Order = None,
    own: OwnMeasures | None = None,
) -> list[FinishedPoint]:
    """What really happened, if that is known and comparable, and each policy on each machine."""
    seed, engine = count("seed", seed, least=0), check_engine(engine)
    if unpackable not in WAYS_ON:
        raise unknown("value for unpackable", unpackable, WAYS_ON)
    sizes = machine_sizes(servers)
    cost = seconds_in("resume_cost", resume_cost) if isinstance(resume_cost, str) else resume_cost
    settings = {"resume_cost": cost, "restart": restart, "order": order}
    if not isinstance(log, JobLog):
        log = read_log(log, servers=min(sizes, default=None))
    if not sizes and log.servers is None:
        raise InputError(
            f"the log does not say how large the machine is. Give {option('servers')}, "
            f"at least the {log.jobs['servers'].max()} of the widest job"
        )
    sizes = sizes or machine_sizes(log.servers)
    jobs = log.jobs.assign(submit=log.jobs["submit"] - log.jobs["submit"].min())
    if not jobs["submit"].is_monotonic_increasing:
        jobs = jobs.sort_values("submit", kind="stable")
    own_load = replace(log, jobs=jobs, servers=sizes[0]).load
    if load is not None:
        if own_load is None:
            raise InputError("all the jobs arrive at once, so there is no load to rescale")
        jobs["submit"] *= own_load / positive("load", load)

    one = policies is None or isinstance(policies, str | Policy | type)
    given, needs = listed("policies", [policies] if one else policies), jobs["servers"].to_numpy()
    entrants = [
        _enter(policy, size, needs, unpackable, settings) for size in sizes for policy in given
    ]
    if len({each.name for each in entrants}) < len(given):
        raise InputError("the same policy is given twice: give each once")
    _doubt_backfilling(entrants, jobs)

    own = log_measures.ready_for(own or OwnMeasures(), jobs, sizes[0])

    found = []
    for entrant in entrants:
        size, first_load = entrant.spec.servers, load or own_load
        its_load = first_load and first_load * (sizes[0] / size)
        found.append(_run(entrant, replace(log, jobs=jobs, servers=size), its_load, engine, seed))
    if load is None and "recorded_wait" in jobs and jobs["recorded_wait"].notna().any():
        real = replace(log, jobs=jobs, servers=stated_servers(log))
        found.insert(0, outcomes.what_happened(real, found))
    return [log_measures.measured(each, own, jobs, sizes[0]) for each in found]


def machine_sizes(servers: object) -> list[int]:
    several = isinstance(servers, Iterable) and not isinstance(servers, str)
    given = listed("servers", servers) if several else [] if servers is None else [servers]
    sizes = [checked_size(size) for size in given]
    if len(set(sizes)) < len(sizes):
        raise InputError("the same number of servers is given twice: give each once")
    return sizes


def listed_outcomes(shown: Sequence[FinishedPoint], recorded: bool) -> list[FinishedPoint]:
    """Those that go into frames and files."""
    if recorded and not shown[0].real:
        raise InputError(
            f"{option('recorded', True)} needs a log with start times, such as "
            f"{column_option('start')} names, and arrivals that {option('load')} has not rescaled"
        )
    return [each for each in shown if recorded or not each.real]


def _doubt_backfilling(entrants: Sequence[_Replayed], jobs: pd.DataFrame) -> None:
    planners = dict.fromkeys(each.name for each in entrants if _plans(each.spec))
    if planners and jobs["requested_time"].isna().all():
        warnings.warn(
            f"no job has a requested time, so {' and '.join(planners)} will know every duration "
            "exactly, as no real scheduler does. If the log has requests, name them with "
            f"{column_option('requested_time')}.",
            stacklevel=5,
        )


def _plans(spec: Spec) -> bool:
    return "requests" in spec.sees or spec.policy.order == "requested-time"


def _enter(
    policy: PolicyLike, servers: int, needs: Ints, unpackable: str, settings: dict[str, Any]
) -> _Replayed:
    machine = partial(MultiserverJobs, servers=servers, **settings)
    spec = spec_of(machine(policy=policy))
    name, distinct = spec.policy_name, np.unique(needs)
    if distinct[-1] > servers:
        raise InputError(
            f"a job needs {distinct[-1]} servers, but there are only {servers}. To leave out such "
            f"jobs, read the log with {option('servers', servers)} and {option('skip_wider', True)}"
        )
    try:
        return _Replayed(name, with_needs(spec, distinct.tolist()), needs)
    except InputError:
        if spec.packer not in (ServerFilling, DivisorFilling):
            raise

    def instead(other: Policy) -> Spec:
        return spec_of(machine(policy=other, order=spec.policy.order))

    if unpackable == "round-up":
        divisors = 1 + np.flatnonzero(servers % np.arange(1, servers + 1) == 0)
        rounded = divisors[np.searchsorted(divisors, needs)]
        notes = f"DivisorFilling, with {(rounded > needs).sum():,} needs rounded up to divisors"
        return _Replayed(name, instead(DivisorFilling()), rounded, notes)
    can_try = spec.packer is ServerFilling
    if unpackable == "best-effort" and can_try:
        notes = "best effort: servers may idle while jobs wait"
        return _Replayed(name, instead(ServerFilling(best_effort=True)), needs, notes)
    raise InputError(
        f"{name} cannot always fill {servers} servers with this log's needs ({some(distinct, 8)}). "
        + f"Give {option('unpackable', 'best-effort')} to pack as well as it can. Or else: "
        * can_try
        + f"{option('unpackable', 'round-up')} rounds each need up to a divisor of the machine "
        "and uses DivisorFilling, which wastes servers and can be several times slower"
    )


def _run(
    entrant: _Replayed, log: JobLog, load: float | None, engine: str, seed: int
) -> FinishedPoint:
    jobs = log.jobs
    columns = {
        "arrival": jobs["submit"],
        "servers": entrant.needs,
        "duration": jobs["duration"],
        "requested_time": jobs["requested_time"],
    }
    queue = job_list(entrant.spec, columns)
    edges = outcomes.periods(jobs["submit"], jobs["duration"])
    with checked_cache(queue, engine, seed) as cache:
        run = partial(run_in_periods, queue, edges, engine, seed, cache)
        tallies, served = cache.traced_if_possible(run)
    found = JobTable(queue.spec, queue.arrivals, queue.block, tallies.records, queue.tolerance)
    kept = {
        key: found[key] for key in ("completion", "response_time", "waiting_time", "preemptions")
    }
    # The engine's durations went by way of sizes, so their last bits may not be the log's.
    times = kept["response_time"]
    kept["response_time"] = np.where(times == found["duration"], jobs["duration"], times)
    waste = float((entrant.needs - jobs["servers"]) @ jobs["duration"]) / log.work
    notes = "; ".join(
        filter(None, [entrant.notes, KEYS_CROSSED * tallies.keys_crossed, cache.advice])
    )
    facts = {"policy": entrant.name, "load": load, "waste": waste, "notes": notes}
    if entrant.spec.has_overhead:
        facts["paid"] = tallies.totals[0, TOTALS.index("overhead")]
    duration = tallies.totals[0, TOTALS.index("duration")]
    levels = {name: float(area / duration) for name, area in tallies.levels[0].items()}
    starts = found["start"]
    return outcomes.outcome(log, jobs, kept, facts, served)._replace(starts=starts, levels=levels)
