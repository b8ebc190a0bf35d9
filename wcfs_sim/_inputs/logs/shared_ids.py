"""Rows that share an id: one job listed twice, the parts of a resized job, or different jobs."""

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.gathering import Gathering
from wcfs_sim._inputs.logs.names import numbers_tasks
from wcfs_sim._inputs.logs.states import JobState
from wcfs_sim._inputs.logs.table import RawTable

_ATTEMPT = ["id_digest", "submit", "recorded_wait"]
_TYPED = ("frame", "parquet")


def count_each_job_once(jobs: Gathering) -> None:
    rows = _sharing_an_id(jobs)
    if rows.empty:
        return
    _skip_repeats(jobs, rows)
    _join_resized(jobs, rows[jobs.kept[rows.index]])
    rows = rows[jobs.kept[rows.index] & ~rows["tasks"]]
    # Array tasks that share an id often start together, but a scheduler's own jobs never do.
    rows = rows.assign(duration=rows["duration"].mask(rows["unique_ids"], 0))
    if len(alike := rows.index[rows.duplicated([*_ATTEMPT, "duration"])]):
        cause = "has the id and times of an earlier row, and both count as jobs"
        jobs.ledger.doubt(cause, f"{jobs.at(alike[0])}: {cause}", len(alike))


def _sharing_an_id(jobs: Gathering) -> pd.DataFrame:
    """Those rows, by their place among the jobs, with what is known of their files."""
    columns = jobs.columns.copy()
    for name in ("id_digest", "digest", "state"):
        del jobs.columns[name]
    ids = columns["id_digest"]
    ordered = np.sort(ids)
    twice = np.unique(ordered[1:][(ordered[1:] == ordered[:-1]) & (ordered[1:] != 0)])
    del ordered
    places = np.flatnonzero(np.isin(ids, twice) & jobs.kept) if len(twice) else twice
    wanted = (*_ATTEMPT, "duration", "servers", "digest", "state")
    rows = pd.DataFrame({name: columns[name][places] for name in wanted}, places, copy=False)
    file = np.searchsorted([part.rows.stop for part in jobs.parts], places, "right")
    # An export begins with each file, and with each header inside one.
    starts = [
        part.rows.start + np.searchsorted(columns["line"][part.rows], [0, *part.headers])
        for part in jobs.parts
    ]
    return rows.fillna({"recorded_wait": -1}).assign(
        export=np.searchsorted(np.concatenate(starts), places, "right"),
        layout=np.array([hash(tuple(part.table.names)) for part in jobs.parts])[file],
        tasks=np.array([_shares_ids_among_tasks(part.table) for part in jobs.parts])[file],
        unique_ids=np.array([part.table.unique_ids for part in jobs.parts])[file],
    )


def _shares_ids_among_tasks(table: RawTable) -> bool:
    # The rows of a frame are not compared whole, so any of them may still be a repeat.
    return not table.unique_ids and numbers_tasks(table.names) and table.format not in _TYPED


def _skip_repeats(jobs: Gathering, rows: pd.DataFrame) -> None:
    """Exports that overlap list a job twice, and the earlier may have caught it running."""
    repeated = rows.duplicated([*_ATTEMPT, "duration", "digest"])
    own = rows[rows["unique_ids"]].sort_values("duration", ascending=False, kind="stable")
    longest = own.groupby(_ATTEMPT)[["duration", "export", "layout"]].transform("first")
    unfinished = (own["state"] == JobState.RUNNING) | (
        (own["state"] == JobState.UNKNOWN) & (own["export"] != longest["export"])
    )
    # Rows with different columns cannot be compared, so the id decides.
    earlier = (own["layout"] != longest["layout"]) | (
        unfinished & (own["duration"] < longest["duration"])
    )
    places = np.union1d(rows.index[repeated], own.index[earlier])
    jobs.skip(places, "repeated row", is_counted_elsewhere=True)


def _join_resized(jobs: Gathering, rows: pd.DataFrame) -> None:
    """Slurm begins a new row at a resize, and gives that instant as its submit time and start.

    The parts become one job, as wide as the widest and with the work of them all.
    """
    rows = rows.sort_values(["id_digest", "submit"], kind="stable")
    above = rows.groupby("id_digest").shift()
    end = above["submit"] + above["recorded_wait"] + above["duration"]
    seamless = (rows["recorded_wait"] == 0) & ((rows["submit"] - end).abs() <= 1)
    unexplained = (above["state"] == JobState.UNKNOWN) & (above["servers"] != rows["servers"])
    goes_on = (above["state"] == JobState.RESIZED) | (seamless & unexplained)
    goes_on &= rows["submit"] > above["submit"]
    job = (~goes_on).cumsum()
    widest = rows["servers"].groupby(job).transform("max")
    work = (rows["duration"] * rows["servers"]).groupby(job).transform("sum")
    first = ~goes_on & job.duplicated(keep=False)
    jobs.skip(rows.index[goes_on], "part of a job", is_counted_elsewhere=True)
    jobs.columns["servers"][rows.index[first]] = widest[first]
    jobs.columns["duration"][rows.index[first]] = (work / widest)[first]
