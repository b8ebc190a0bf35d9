"""A scenario fitted to a log: a class for each need, with two moments of its durations."""

import numpy as np
import pandas as pd

_MAX_CLASSES = 256
_STABLE_LOAD = 0.9


def fitted_scenario(jobs: pd.DataFrame, servers: int, load: float | None) -> str:
    notes = [
        f"Fitted to a log of {len(jobs):,} jobs. Times are in seconds.",
        "Arrivals here are Poisson and jobs independent, so the log's bursts are lost.",
    ]
    if load is None or load >= 1:
        cause = "spans no time" if load is None else f"has load {load:.4g}, which is unstable"
        notes.append(f"The log {cause}, so the load here is {_STABLE_LOAD}.")
        load = _STABLE_LOAD
    if (needs := jobs["servers"].nunique()) > _MAX_CLASSES:
        notes.append(
            f"Its {needs:,} needs are merged into {_MAX_CLASSES}: a rare need joins the next "
            "wider one, with the same work."
        )
        jobs = _merge_rare_needs(jobs)
    return "\n".join(
        [
            *(f"# {note}" for note in notes),
            f"loads = [{load!r}]",
            "",
            "[[system]]",
            'name = "fitted to the log"',
            'model = "multiserver-jobs"',
            f"servers = {servers}",
            'policy = "easy"',
            "classes = [",
            *(f"  {_class(group, len(jobs))}," for _, group in jobs.groupby("servers")),
            "]\n",
        ]
    )


def _merge_rare_needs(jobs: pd.DataFrame) -> pd.DataFrame:
    """Keep the needs with most of the jobs or of the work, and the widest, which all others fit."""
    needs = jobs["servers"].to_numpy()
    distinct, which = np.unique(needs, return_inverse=True)
    work = np.bincount(which, needs * jobs["duration"].to_numpy())
    weight = np.bincount(which) / len(jobs) + work / work.sum()
    weight[-1] = np.inf
    kept = np.sort(distinct[np.argsort(weight, kind="stable")[-_MAX_CLASSES:]])
    merged = kept[np.searchsorted(kept, needs)]
    shrink = needs / merged
    return jobs.assign(
        servers=merged,
        duration=jobs["duration"] * shrink,
        requested_time=jobs["requested_time"] * shrink,
    )


def _class(jobs: pd.DataFrame, total: int) -> str:
    durations = jobs["duration"].to_numpy()
    mean = float(durations.mean())
    # Rounded, so that equal durations give exactly 0.
    scv = round(float((durations / mean).var()), 9)
    keys = [
        f"probability = {len(jobs) / total!r}",
        f"servers = {jobs['servers'].iloc[0]}",
        f'duration = {{ dist = "two-moment", mean = {mean!r}, scv = {scv!r} }}',
    ]
    # As in a replay, a job's estimate is the larger of its requested time and its duration.
    estimates = np.fmax(jobs["requested_time"].to_numpy(), durations)
    if (overestimate := round(float(estimates.mean()) / mean, 3)) > 1:
        keys.append(f"overestimate = {overestimate!r}")
    return f"{{ {', '.join(keys)} }}"
