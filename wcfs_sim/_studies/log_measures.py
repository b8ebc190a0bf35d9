"""A user's own measures, on the jobs of a log."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from wcfs_sim._estimates.own_estimates import exact_results
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._estimates.result import group_frame
from wcfs_sim._inputs.expressions import columns_named
from wcfs_sim._inputs.logs.log import COLUMNS, JobLog
from wcfs_sim._measures import JOB_COLUMNS, OWN_LEVELS
from wcfs_sim._studies.outcomes import FinishedPoint, outcome, stack

_TRIAL = 200


def columns_for(log: object) -> list[str]:
    """Those of `simulate`'s records, then those of a replay's, and any that the log kept."""
    kept = [str(x) for x in log.jobs if x not in COLUMNS] if isinstance(log, JobLog) else []
    ours = [name for name in JOB_COLUMNS if name not in ("outcome", "server")]
    return [*ours, "id", "submit", "servers", "bounded_slowdown", *kept]


def columns_to_keep(measures: Mapping[str, Any], by: Any) -> list[str]:
    """Those that formulas and bins name, and that only the log could have."""
    formulas = (each for each in measures.values() if isinstance(each, str))
    names = {*(by or ()), *(name for text in formulas for name in columns_named(text))}
    return sorted(x for x in names if not get_close_matches(x, columns_for(None), cutoff=0.9))


def ready_for(own: OwnMeasures, jobs: pd.DataFrame, servers: int) -> OwnMeasures:
    """Tried on the first jobs, as though each had waited a second."""
    if not own:
        return own
    first = jobs[:_TRIAL]
    times = {"response_time": first["duration"] + 1, "waiting_time": 1.0, "preemptions": 1.0}
    found = {"completion": first["submit"] + first["duration"] + 1, **times}
    facts = {"policy": "", "load": None, "notes": ""}
    trial = outcome(JobLog(jobs=first, servers=servers, skipped={}, format=""), first, found, facts)
    known = _known_on_arrival(jobs, servers)
    return own.tried_on(_columns(trial, known), known.__getitem__)


def measured(
    point: FinishedPoint, own: OwnMeasures, jobs: pd.DataFrame, servers: int
) -> FinishedPoint:
    """With its measures in its row and in its jobs. Sizes go by the first machine."""
    if not (own or point.levels):
        return point
    columns = _columns(point, _known_on_arrival(jobs, servers))
    results = exact_results(columns, own, point.levels)
    index = point.jobs.index[point.jobs["completion"].notna()]
    values = {name: pd.Series(each, index) for name, each in own.values(columns).items()}
    means = {f"mean_{name}": each.mean for name, each in results.measures.items()}
    return point._replace(row=point.row | means, jobs=point.jobs.assign(**values), own=results)


def _known_on_arrival(jobs: pd.DataFrame, servers: int) -> pd.DataFrame:
    needs, durations = jobs["servers"], jobs["duration"]
    labels = {str(x): _numbers_if_all(jobs[x]) for x in jobs if x == "id" or x not in COLUMNS}
    return (
        jobs[["submit", "servers", "duration"]]
        .assign(
            arrival=jobs["submit"],
            need=needs,
            class_index=np.unique(needs, return_inverse=True)[1],
            size=durations * needs / servers,
            requested_time=np.fmax(jobs["requested_time"], durations),
            warm_up=False,
        )
        .assign(**labels)
    )


def _numbers_if_all(labels: "pd.Series[Any]") -> "pd.Series[Any]":
    """A log keeps its other columns as text. A blank among numbers is NaN."""
    try:
        return pd.to_numeric(labels.mask(labels == ""))
    except (ValueError, TypeError):
        return labels


def _columns(point: FinishedPoint, known: pd.DataFrame) -> dict[str, Any]:
    """Of its completed jobs."""
    done = point.jobs
    starts = done["submit"] + done["waiting_time"] if point.starts is None else point.starts
    found = {str(name): done[name] for name in done if name not in known}
    whole = known.loc[done.index].assign(start=starts, **found)
    completed = whole[whole["completion"].notna()]
    return {str(name): completed[name].to_numpy() for name in completed}


def measures_frame(points: Sequence[FinishedPoint]) -> pd.DataFrame:
    names = ["measure", "mean", *OWN_LEVELS]
    rows = ([[k, v.mean, *v.quantiles] for k, v in each.own.measures.items()] for each in points)
    return stack([pd.DataFrame(each, columns=names) for each in rows], points)


def groups_frame(points: Sequence[FinishedPoint]) -> pd.DataFrame:
    frames = [group_frame(each.own.groups).reset_index() for each in points]
    return stack([each.filter(regex=r"(?<!_half_width)$") for each in frames], points)
