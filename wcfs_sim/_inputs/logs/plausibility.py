"""Signs that a log was misread, or that its figures would mislead."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from wcfs_sim._inputs.logs.columns import per_node
from wcfs_sim._inputs.logs.gathering import Part
from wcfs_sim._inputs.logs.names import key
from wcfs_sim._inputs.logs.wording import column_option, option, readable_time

_FEW = 10  # The span of fewer jobs than this says nothing about their load.
_YEAR = 365 * 86_400
_LIKE_A_REQUEST = re.compile(r"(?=.*(req|limit|estim|max))(?=.*(time|wall|duration))")


def stragglers(jobs: pd.DataFrame, format: str) -> int:
    """How many of the first jobs are from before the period that the log was exported for.

    Such jobs are thinly spread, and none had ended when the period began.
    """
    # The archive's logs are whole, and their loads are quoted over their whole span.
    if format == "swf" or len(jobs) <= _FEW:
        return 0
    submit = jobs["submit"].to_numpy()
    ends = submit + jobs["duration"].to_numpy()
    if "recorded_wait" in jobs:
        ends += np.nan_to_num(jobs["recorded_wait"].to_numpy())
    span = submit[-1] - submit[0]
    # Each test is (the most jobs that it can be, the least share of the span that matters).
    tests = [(int(np.searchsorted(submit, ends.min(), "right")), 0.05)]
    if format == "sacct" and "recorded_wait" not in jobs:
        tests.append((len(jobs) // 10, 0.2))  # They may have been waiting, unseen.
    found = 0
    for most, least in tests:
        counts = np.arange(1, min(most, len(jobs) - _FEW) + 1)
        if span and len(counts):
            time, share = (submit[counts] - submit[0]) / span, counts / len(jobs)
            best = int(np.argmax(time - share))
            thin = 5 * share[best] * (1 - time[best]) < time[best] * (1 - share[best])
            if thin and least < time[best] < 1:
                found = max(found, best + 1)
    return found


def doubts(jobs: pd.DataFrame, load: float | None, parts: Sequence[Part]) -> Iterator[str]:
    """What looks wrong, each with its likely cause. The first file stands for the others."""
    yield from _about_durations(jobs, load, parts[0])
    yield from _about_requests(jobs, parts[0])
    table = parts[0].table
    chosen = "servers" in table.source.options.columns or table.source.options.resource != "cpu"
    if not chosen and (product := per_node(table.names, table.columns)):
        mend = column_option("servers", product)
        yield f"each node counts as a server. For processors, give {mend}."


def _about_durations(jobs: pd.DataFrame, load: float | None, part: Part) -> Iterator[str]:
    span = jobs["submit"].iloc[-1] - jobs["submit"].iloc[0]
    longest = int(jobs["duration"].argmax())
    duration = jobs["duration"].iloc[longest]
    unit = "the unit of the times"
    if "duration" in part.table.columns:
        name = part.table.columns["duration"].name
        mend = column_option("duration", f"{name} (ms)")
        unit = f"the unit of {name}, read as {part.forms['duration']} (for milliseconds, {mend})"
    if len(jobs) >= _FEW and load is not None and load > 2:
        causes = [unit, f"a machine that is larger than {option('servers')} or the header says"]
        likely, other = causes if load > 20 else causes[::-1]
        yield (
            f"the load is {load:,.3g}, far more than the machine could serve. "
            f"The likely cause is {likely}; or else {other}."
        )
    elif duration > span > 0 and (len(jobs) >= _FEW or duration > _YEAR):
        yield (
            f"job {jobs['id'].iloc[longest]} runs for {readable_time(duration)}, longer than the "
            f"{readable_time(span)} over which the jobs came, so the load means little. "
            f"Use a longer period, or check {unit}."
        )


def _about_requests(jobs: pd.DataFrame, part: Part) -> Iterator[str]:
    column = part.table.columns.get("requested_time")
    if column is None:
        if like := [name for name in part.unused if _LIKE_A_REQUEST.match(key(name))]:
            yield (
                f"no column was taken for the requested time. If it is {like[0]!r}, "
                f"give {column_option('requested_time', like[0])}."
            )
        return
    used = (jobs["duration"] / jobs["requested_time"]).dropna()
    form = part.forms.get("requested_time")
    # A job that is stopped at its limit runs a little past it.
    outran = int((used > 1.1).sum())
    if len(used) > 2 and outran > len(used) / 2:
        yield (
            f"{outran:,} of {len(used):,} jobs outran their requested time, so a unit is likely "
            f"wrong. {column.name} was read as {form}: for minutes, give "
            f"{column_option('requested_time', f'{column.name} (min)')}."
        )
    elif (form, key(column.name)) == ("minutes", "timelimit") and used.quantile(0.99) < 1.1 / 60:
        yield (
            f"{column.name} was read as minutes, as Slurm writes it, but the jobs would fit it in "
            "seconds too. For seconds, give "
            f"{column_option('requested_time', f'{column.name} (s)')}."
        )
