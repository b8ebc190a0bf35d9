"""The measures that a `Result` has besides E[T].

Their estimates, their columns, the command line's tables and the plots all go by this table. To add
one, list it here and give `Result` a field. If it needs a new sum, add that to TOTALS in
`_tallies/tallies.py` and count it in each engine; stored pieces then keep it.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Literal, NamedTuple


class Mean(NamedTuple):
    """A total over a run, divided by the run's completed jobs, its arrivals or its duration."""

    name: str
    heading: str
    """In a table."""
    title: str
    """On a plot's axis."""
    total: Callable[[Mapping[str, Any]], Any]
    """Of a batch's sums, with the system's "capacity" beside them."""
    per: Literal["jobs", "arrivals", "duration"]
    is_time: bool = False
    """Whether it is a part of the response time."""
    is_rare: bool = False
    """Whether a few spells may make up all of it, so that its interval must allow for more."""
    needs: Literal["capacity", "front", None] = None
    """What a system must have for it to be defined."""
    zero_without: str | None = None
    """The attribute of `Spec` without which it is exactly 0. Tables leave out a column of zeros."""


MEANS = (
    Mean(
        "mean_queueing_time",
        "queueing",
        "Mean queueing time",
        lambda sums: sums["queueing"],
        per="jobs",
        is_time=True,
        is_rare=True,
        needs="front",
    ),
    Mean(
        "mean_front_time",
        "front",
        "Mean front time",
        lambda sums: sums["response"] - sums["queueing"],
        per="jobs",
        is_time=True,
        needs="front",
    ),
    Mean(
        "mean_waiting_time",
        "waiting",
        "Mean waiting time",
        lambda sums: (sums["waiting"] - sums["abandoned_wait"]).clip(0),
        per="jobs",
        is_time=True,
        is_rare=True,
    ),
    Mean("mean_work", "work", "Mean work", lambda x: x["work"] / x["capacity"], per="duration"),
    Mean(
        "mean_number",
        "number",
        "Mean number",
        lambda sums: sums["response"] + sums["abandoned_wait"],
        per="duration",
    ),
    Mean(
        "utilisation",
        "utilisation",
        "Utilisation",
        lambda sums: sums["duration"] - sums["idle"],
        per="duration",
        needs="capacity",
    ),
    Mean(
        "preemptions_per_job",
        "preemptions",
        "Preemptions per job",
        lambda sums: sums["preemptions"],
        per="jobs",
        is_rare=True,
    ),
    Mean(
        "overhead",
        "overhead",
        "Overhead",
        lambda sums: sums["overhead"],
        per="duration",
        is_rare=True,
        needs="capacity",
        zero_without="has_overhead",
    ),
    Mean(
        "abandoned",
        "abandoned",
        "Share of jobs that give up",
        lambda sums: sums["abandoned"],
        per="arrivals",
        is_rare=True,
        zero_without="has_patience",
    ),
    Mean(
        "lost",
        "lost",
        "Share of jobs that find no room",
        lambda sums: sums["lost"],
        per="arrivals",
        is_rare=True,
        zero_without="room",
    ),
)


class Quantile(NamedTuple):
    """Of the response time, or of the wait."""

    name: str
    heading: str
    title: str
    level: float


QUANTILES = (
    Quantile("p50", "p50", "Median response time", 0.5),
    Quantile("p95", "p95", "95th percentile of response time", 0.95),
    Quantile("p99", "p99", "99th percentile of response time", 0.99),
    Quantile("p999", "p99.9", "99.9th percentile of response time", 0.999),
)

WAIT_QUANTILES = (
    Quantile("wait_p50", "wait p50", "Median waiting time", 0.5),
    Quantile("wait_p95", "wait p95", "95th percentile of waiting time", 0.95),
    Quantile("wait_p99", "wait p99", "99th percentile of waiting time", 0.99),
)
ANY_WAIT = Quantile("probability_of_waiting", "P(wait)", "Probability of waiting", 0)
"""It comes from the same histogram as they do."""

MEASURES: dict[str, Mean | Quantile] = {each.name: each for each in MEANS} | {
    each.name: each for each in (*QUANTILES, ANY_WAIT, *WAIT_QUANTILES)
}
LEVELS = {each.name: each.level for each in QUANTILES}
WAIT_LEVELS = {each.name: each.level for each in WAIT_QUANTILES}
OWN_LEVELS = {name: LEVELS[name] for name in ("p50", "p95", "p99")}
"""Of a user's own measures."""
USUALLY_ZERO = tuple(each.name for each in MEANS if each.zero_without)
UNSERVED_COLUMNS = ("abandoned", "lost")
WAIT_COLUMNS = (ANY_WAIT.name, *WAIT_LEVELS)
"""These two sets are newer than 0.2.0, so they end a row. A varied key may hide one of the second,
or one of the first that is 0."""

JOB_COLUMNS = (
    *("arrival", "class_index", "size", "completion", "response_time", "waiting_time"),
    *("preemptions", "need", "duration", "start", "requested_time", "warm_up", "outcome"),
    "server",
)
"""Of records, besides `piece`. Each has its formula in `_tallies/records.py`."""


def name_fault(name: object) -> str | None:
    """Why a user's own measure or level may not have this name, if it may not."""
    if not (isinstance(name, str) and re.fullmatch(r"[^\W\d][\w-]*", name)):
        return "a name is letters, digits and underscores, as in servers_on"
    is_taken = not {name, f"mean_{name}"}.isdisjoint([*MEASURES, *JOB_COLUMNS, *_OTHER_COLUMNS])
    return "a column has that name already" if is_taken or name.endswith("half_width") else None


_OTHER_COLUMNS = "piece", "mean_response_time", "delta", "load", "jobs"


def own_names(columns: Iterable[object]) -> list[str]:
    """Of the user's own measures and levels that a flat row has columns for."""
    names = (str(each).removeprefix("p50_") for each in columns if str(each).startswith("p50_"))
    return [name for name in names if not name_fault(name)]
