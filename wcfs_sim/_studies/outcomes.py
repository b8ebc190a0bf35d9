"""What became of a log's jobs, under a policy or in fact, and the tables made from that."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._estimates.own_estimates import OwnResults
from wcfs_sim._inputs.logs.log import COLUMNS, JobLog
from wcfs_sim._inputs.logs.wording import option, readable_time
from wcfs_sim._measures import LEVELS
from wcfs_sim._values import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from wcfs_sim._report.figures import OptionalPath

RECORDED = "recorded"
TIMES = ("mean_response_time", *LEVELS, "mean_waiting_time", "makespan")
SLOWDOWN_FLOOR = 10
"""Seconds. In a bounded slowdown, a shorter job counts as this long."""
_PERIODS = 100
_LARGE_GAP = 1.25


class FinishedPoint(NamedTuple):
    row: dict[str, Any]
    """Its row of the table."""
    jobs: pd.DataFrame
    timeline: pd.DataFrame
    """The mean number of jobs `waiting` and of servers `busy`, from each `start` to its `end`."""
    real: bool = False
    starts: Floats | None = None
    """Of each job's first service, if it may have been preempted."""
    levels: Mapping[str, float] = {}
    own: OwnResults = OwnResults({})


def periods(submit: pd.Series[float], durations: pd.Series[float]) -> Floats:
    """The edges of a timeline, which ends when the last job would if none had to wait."""
    return np.linspace(0, (submit + durations).max(), _PERIODS + 1)


def outcome(
    log: JobLog,
    jobs: pd.DataFrame,
    found: dict[str, Any],
    facts: dict[str, Any],
    served: Floats | None = None,
) -> FinishedPoint:
    """From each job's completion, response and waiting times and preemptions.

    `served` is the work done by each of the `periods`, which preempted jobs' times do not show.
    """
    labels = [str(name) for name in jobs if name not in COLUMNS]
    if taken := [
        name for name in labels if name in (*found, "bounded_slowdown", "policy", "machine")
    ]:
        raise InputError(f"the column {taken[0]!r} has the name of a result: give its number.")
    done = jobs[["id", "submit", "servers", "duration"]].assign(**found)
    slowdown = done["response_time"] / done["duration"].clip(lower=SLOWDOWN_FLOOR)
    done = done.assign(bounded_slowdown=slowdown.clip(lower=1), **{n: jobs[n] for n in labels})
    finished, makespan = done["completion"].notna(), done["completion"].max()
    work = float((done["servers"] * done["duration"])[finished].sum())
    row = {
        "policy": facts["policy"],
        "jobs": len(done),
        "skipped": sum(log.skipped.values()),
        "work": log.work,
        "servers": log.servers,
        "load": facts["load"],
        **_measures(done),
        "utilisation": work / (log.servers or np.nan) / makespan,
        "makespan": makespan,
        "waste": facts.get("waste", 0.0),
        "unfinished": len(done) - int(finished.sum()),
        "notes": facts["notes"],
    }
    if "paid" in facts:
        row["overhead"] = facts["paid"] / makespan
    return FinishedPoint(
        row, done, _timeline(done, periods(log.jobs["submit"], log.jobs["duration"]), served)
    )


def in_frames(table: pd.DataFrame, records: pd.DataFrame) -> list[FinishedPoint]:
    """For a Replay that a user has built from its frames."""
    rows: Any = table.to_dict("records")
    edges = periods(records["submit"], records["duration"])
    jobs = (
        each for _, each in records.groupby([*records.filter(["machine", "policy"])], sort=False)
    )
    return [
        FinishedPoint(row, done, _timeline(done, edges, None))
        for row, done in zip(rows, jobs, strict=True)
    ]


def what_happened(log: JobLog, replays: Sequence[FinishedPoint]) -> FinishedPoint:
    """The schedule that the log recorded, on a machine whose size may be unknown."""
    known = log.jobs["recorded_wait"].notna()
    jobs = log.jobs if known.all() else log.jobs[known]
    waits = jobs["recorded_wait"]
    response = waits + jobs["duration"]
    found = {
        "completion": jobs["submit"] + response,
        "response_time": response,
        "waiting_time": waits,
        "preemptions": np.nan,
    }
    notes = "what really happened"
    if not known.all():
        notes += f" to the {len(jobs):,} jobs whose start is known"
    alike = [each for each in replays if each.row["servers"] == log.servers] or replays
    notes += _gap(float(waits.mean()), alike)
    facts = {"policy": RECORDED, "load": log.load, "notes": notes}
    return outcome(log, jobs, found, facts)._replace(real=True)


def _gap(wait: float, replays: Sequence[FinishedPoint]) -> str:
    """Measured against backfilling if that was run, since it is what most machines use."""
    waits = {each.row["policy"]: each.row["mean_waiting_time"] for each in replays[::-1]}
    name = "easy" if "easy" in waits else min(waits, key=lambda name: abs(waits[name] - wait))
    less, more = sorted([wait, waits[name]])
    if not more > _LARGE_GAP * less + 1:
        return ""
    return (
        f". The mean wait was {readable_time(wait)}, against {readable_time(waits[name])} under "
        f"{name}. A replay knows nothing of priorities, limits or downtime, so compare the "
        "policies with each other, not with this row"
    )


def table(outcomes: Sequence[FinishedPoint]) -> pd.DataFrame:
    frame = pd.DataFrame([each.row for each in outcomes])
    return frame.astype({"servers": "Int64"}) if frame["servers"].hasnans else frame


def records(outcomes: Sequence[FinishedPoint]) -> pd.DataFrame:
    return stack([each.jobs for each in outcomes], outcomes)


def by_need(outcomes: Sequence[FinishedPoint], bins: bool = False) -> pd.DataFrame:
    if not bins:
        return by_column(outcomes, "servers")
    frames = []
    for each in outcomes:
        ranges = doubling_ranges(each.jobs["servers"])
        measures = _grouped(each, ranges).drop(columns="servers")
        frames.append(_ends(each.jobs["servers"]).join(measures))
    return stack(frames, outcomes)


def by_column(outcomes: Sequence[FinishedPoint], column: str) -> pd.DataFrame:
    if column not in outcomes[0].jobs:
        raise InputError(
            f"the jobs have no column {column!r}. Read the log with {option('keep', column)}."
        )
    if column in ("jobs", *_measures(outcomes[0].jobs[:1])):
        raise InputError(f"the column {column!r} has the name of a result: give its number.")
    return stack([_grouped(each, each.jobs[column]) for each in outcomes], outcomes)


def binned_needs(log: JobLog) -> pd.DataFrame:
    """`JobLog.needs`, in doubling ranges."""
    needs = log.needs()
    sums = needs.drop(columns="servers").groupby(doubling_ranges(needs["servers"])).sum()
    return _ends(needs["servers"]).join(sums.reset_index(drop=True))


def doubling_ranges(needs: pd.Series[int]) -> pd.Series[float]:
    """The top of each need's range: 1, 2, 3 to 4, 5 to 8, and so on."""
    return pd.Series(2 ** np.ceil(np.log2(needs)), needs.index, name=needs.name)


@explained
def plot(outcomes: Sequence[FinishedPoint], path: OptionalPath) -> Figure:
    from wcfs_sim._report.log_plots import Line, plot_replay

    lines = []
    for each in outcomes:
        label, servers, notes = each.row["policy"], each.row["servers"], each.row["notes"]
        if several_machines(outcomes) and servers:
            label += f" on {servers:,}"
        if notes and not each.real:
            label += f" ({notes.partition(':')[0]})"
        response = each.jobs["response_time"]
        means = response.groupby(doubling_ranges(each.jobs["servers"])).mean()
        lines.append(Line(label, response, means, each.timeline, each.real))
    return plot_replay(lines, path)


def several_machines(outcomes: Sequence[FinishedPoint]) -> bool:
    return len({each.row["servers"] for each in outcomes} - {None}) > 1


def _ends(needs: pd.Series[int]) -> pd.DataFrame:
    ranges = needs.groupby(doubling_ranges(needs))
    ends = pd.DataFrame({"least_servers": ranges.min(), "servers": ranges.max()})
    return ends.reset_index(drop=True)


def _measures(done: pd.DataFrame) -> dict[str, float]:
    tails = done["response_time"].quantile([*LEVELS.values()])
    return {
        "mean_response_time": done["response_time"].mean(),
        **dict(zip(LEVELS, tails, strict=True)),
        "mean_waiting_time": done["waiting_time"].mean(),
        "mean_bounded_slowdown": done["bounded_slowdown"].mean(),
        "preemptions_per_job": done["preemptions"].mean(),
    }


def _grouped(each: FinishedPoint, keys: pd.Series[Any]) -> pd.DataFrame:
    groups = each.jobs.groupby(keys, observed=True)
    own = [name for name in each.own.measures if name not in each.levels]
    tails: Any = groups["response_time"].quantile(np.array([*LEVELS.values()])).unstack()
    return pd.DataFrame(
        {
            "jobs": groups.size(),
            "mean_response_time": groups["response_time"].mean(),
            **{name: tails[level] for name, level in LEVELS.items()},
            "mean_waiting_time": groups["waiting_time"].mean(),
            "mean_bounded_slowdown": groups["bounded_slowdown"].mean(),
            "preemptions_per_job": groups["preemptions"].mean(),
            **{f"mean_{name}": groups[name].mean() for name in own},
        }
    ).reset_index()


def stack(frames: Sequence[pd.DataFrame], outcomes: Sequence[FinishedPoint]) -> pd.DataFrame:
    stacked = pd.concat(frames, ignore_index=True)
    which = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    heads = table(outcomes)
    if several_machines(outcomes):
        stacked.insert(0, "machine", pd.Series(heads["servers"].array.take(which)))
    stacked.insert(
        0, "policy", pd.Series(heads["policy"].array.take(which), dtype=heads["policy"].dtype)
    )
    return stacked


def _timeline(done: pd.DataFrame, edges: Floats, served: Floats | None) -> pd.DataFrame:
    """All of a preempted job's waiting is counted as though it came first."""

    def time_since(times: Floats, weights: Any) -> Floats:
        """At each edge, the weighted sum of how long ago these times were."""
        place = np.searchsorted(edges, times)
        sums = [
            np.bincount(place, each, len(edges) + 1)[:-1].cumsum()
            for each in (weights, times if weights is None else weights * times)
        ]
        return np.asarray(edges * sums[0] - sums[1])

    submit, needs = done["submit"].to_numpy(), done["servers"].to_numpy()
    start = submit + done["waiting_time"].to_numpy()
    if served is None or not (done["preemptions"] != 0).any():
        served = time_since(start, needs) - time_since(done["completion"].to_numpy(), needs)
    totals = {"waiting": time_since(submit, None) - time_since(start, None), "busy": served}
    means = {name: (np.diff(total) / np.diff(edges)).clip(min=0) for name, total in totals.items()}
    return pd.DataFrame({"start": edges[:-1], "end": edges[1:], **means})
