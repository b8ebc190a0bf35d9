"""What a simulation returns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.measures import Measures, Tails
from wcfs_sim._estimates.own_estimates import Group, OwnResults
from wcfs_sim._measures import LEVELS, MEASURES, OWN_LEVELS
from wcfs_sim._record import Record, finite, in_released_order

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """One system at one load. Half-widths are those of 95% intervals; what is unknown is None.

    Attributes:
        system: The system's name.
        load: None for a list of jobs.
        status: "ok", "imprecise" or "unstable"; in a sweep, also "failed".
        jobs: The jobs simulated, warm-up included.
        mean_response_time: E[T]. Like every time below, it is of the jobs that completed.
        half_width: Of `mean_response_time`, and of `delta`.
        scaled_response_time: E[T] (1 - load).
        delta: E[T] less the M/G/1's mean queueing time. It needs Poisson arrivals.
        lower_bound: On E[T], for a WCFS system; see `bounds`.
        upper_bound: Likewise.
        sharp_upper_bound: Likewise.
        bounds_proven: False if the bounds rest on a sample or an estimate.
        estimator: Which of the next two is `mean_response_time`: "plain" or "work".
        plain_response_time: The mean of the response times.
        work_response_time: E[T] from the work identity, which is quieter in heavy traffic.
        mean_queueing_time: The time before a job becomes one of the n oldest. It needs a
            declared front, in arrival order, and no `patience`.
        mean_front_time: The time after that.
        mean_waiting_time: The time present without service, paying resume costs, or on work
            that a restart lost.
        mean_work: The time average of the work, divided by the capacity.
        mean_number: The time average of the jobs present.
        utilisation: The time average of the share of the capacity that is making progress.
        preemptions_per_job: How often a job's service stops before it is done.
        p50: The median response time.
        p95: Its 95th percentile.
        p99: Its 99th.
        p999: Its 99.9th.
        warm_up: The jobs discarded.
        unfinished: The jobs that never left.
        seed: The run's seed.
        engine: "fast" or "simpy".
        route: How the engine ran the policy.
        notes: The reasons for the status, and any warnings.
        arrival_rate: The jobs that arrive in a unit of time. None for a list of jobs.
        overhead: The share of the capacity that goes on resume costs, and on work that restarts
            lose.
        abandoned: The share of the arrivals whose `patience` ran out.
        lost: The share of the arrivals that found no `room`.
        probability_of_waiting: The share of the completed jobs that had any waiting time.
        wait_p50: The median waiting time, over all completed jobs.
        wait_p95: Its 95th percentile.
        wait_p99: Its 99th.
        half_widths: By name, for each field from `plain_response_time` to `p999`, and from
            `overhead` on.
        records: If asked for, a frame with each job's `piece`, `arrival`, `class_index`, `size`,
            `completion`, `response_time`, `waiting_time`, `preemptions`, `need`, `duration`,
            `start` of its first service, `requested_time`, and whether it was in the `warm_up`.
            Each piece of a run starts at time 0. With `patience`, `room`, `restart` or
            `arrival_batch`, it also has `outcome`: "completed", "abandoned", "lost" or
            "unfinished". Only the first has a `start`, a `completion` and a `response_time`.
            Those of a `Dispatch` have the job's `server`.
    """

    system: str
    load: float | None
    status: str
    jobs: int = 0
    mean_response_time: float | None = None
    half_width: float | None = None
    scaled_response_time: float | None = None
    delta: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    sharp_upper_bound: float | None = None
    bounds_proven: bool | None = None
    estimator: str | None = None
    plain_response_time: float | None = None
    work_response_time: float | None = None
    mean_queueing_time: float | None = None
    mean_front_time: float | None = None
    mean_waiting_time: float | None = None
    mean_work: float | None = None
    mean_number: float | None = None
    utilisation: float | None = None
    preemptions_per_job: float | None = None
    p50: float | None = None
    p95: float | None = None
    p99: float | None = None
    p999: float | None = None
    warm_up: int = 0
    unfinished: int = 0
    seed: int
    engine: str
    route: str | None = None
    notes: str = ""
    arrival_rate: float | None = None
    overhead: float | None = None
    abandoned: float | None = None
    lost: float | None = None
    probability_of_waiting: float | None = None
    wait_p50: float | None = None
    wait_p95: float | None = None
    wait_p99: float | None = None
    half_widths: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    records: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    _classes: list[Measures] = field(default_factory=list, repr=False, compare=False)
    _histogram: Tails | None = field(default=None, repr=False, compare=False)
    _own: OwnResults = field(default=OwnResults({}), repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """One flat row, with columns like `p99_half_width`, `class_0_p99` and `mean_slowdown`."""
        row = {}
        for name, value in super().to_dict().items():
            row[name] = value
            if name in ("plain_response_time", "work_response_time", *MEASURES):
                row[f"{name}_half_width"] = self.half_widths.get(name)
        for index, measures in enumerate(self._class_rows()):
            row |= {f"class_{index}_{name}": value for name, value in measures.items()}
        row = in_released_order(row)
        for name, (mean, half_width, quantiles) in self._own.measures.items():
            row |= flat({f"mean_{name}": (mean, half_width)})
            row |= {f"{x}_{name}": finite(y) for x, y in zip(OWN_LEVELS, quantiles, strict=True)}
        return row | group_columns(self._own.groups)

    @property
    def measures(self) -> pd.DataFrame:
        """A row for each of `measures=`, and for each level that the policy reports.

        The columns are `mean`, its `half_width`, `p50`, `p95` and `p99`. A level has no quantiles.
        """
        import pandas as pd

        rows = {k: [*map(finite, [*v[:2], *v.quantiles])] for k, v in self._own.measures.items()}
        names = ["mean", "half_width", *OWN_LEVELS]
        return pd.DataFrame([*rows.values()], [*rows], names, float).rename_axis("measure")

    @property
    def groups(self) -> pd.DataFrame:
        """As `classes`, for the bins of `by=`, with `mean_NAME` for each measure.

        A bin has its edges `low` and `high`, its `jobs`, and the mean of the binned column.
        """
        return group_frame(self._own.groups)

    def _class_rows(self) -> list[dict[str, float | None]]:
        return [flat(measures) for measures in self._classes]

    @property
    def classes(self) -> pd.DataFrame:
        """A row for each class: its plain mean and, with at most 256 classes, its quantiles.

        With a `patience` or a `room`, it has the shares `abandoned` and `lost` too.
        """
        import pandas as pd

        return pd.DataFrame(self._class_rows(), dtype=float).rename_axis("class_index")

    def survival(self, class_index: int | None = None, *, intervals: bool = False) -> pd.DataFrame:
        """P(T > time), at the edges of the histogram's bins, for one class or for all.

        Args:
            class_index: By default, all jobs.
            intervals: Whether to add `low` and `high`, a 95% interval for each time on its own.
                They are NaN below the median, and where the run saw too little of the tail.
        """
        import pandas as pd

        if self._histogram is None:
            raise InputError(f"a run whose status is {self.status!r} has no response times")
        with_tails = [index for index, measures in enumerate(self._classes) if "p50" in measures]
        if class_index not in (None, *with_tails):
            raise InputError(f"there are no tails for class {class_index!r}")
        return pd.DataFrame(Tails(*self._histogram).survival(class_index, intervals))

    def plot_survival(self, path: str | PathLike[str] | None = None) -> Figure:
        """P(T > time) on a logarithmic scale, overall and for each class, with 95% bands.

        Args:
            path: Where to save the Matplotlib figure too: a .png, .svg or .pdf.
        """
        from wcfs_sim._report.plots import plot_survival

        shown = range(len(self._classes) if 1 < len(self._classes) <= 8 else 0)
        names = {"all jobs": None} | {f"class {index}": index for index in shown}
        curves = {name: self.survival(index, intervals=True) for name, index in names.items()}
        load = f" at load {self.load:g}" if self.load else ""
        return plot_survival(curves, self.system + load, path)

    def _shown(self) -> dict[str, str]:
        shown = super()._shown().items()
        minor = r"class_\d+_(p\d+: .*|(abandoned|lost): 0)|(group_\d+|p\d+)_.*"
        return {name: text for name, text in shown if not re.fullmatch(minor, f"{name}: {text}")}


def flat(measures: Measures) -> dict[str, float | None]:
    row = {}
    for name, (value, half_width) in measures.items():
        row[name], row[f"{name}_half_width"] = finite(value), finite(half_width)
    return row


def group_frame(groups: Sequence[Group]) -> pd.DataFrame:
    import pandas as pd

    if not groups:
        raise InputError('there are no groups: give by="size", to a run whose queue is stable')
    rows = [each.facts | flat(each.measures) for each in groups]
    return pd.DataFrame(rows, dtype=float).astype({"jobs": int}).rename_axis("group")


def group_columns(groups: Sequence[Group]) -> dict[str, Any]:
    """For a flat row, which leaves out their quantiles."""
    return {
        f"group_{index}_{name}": None if value != value else value
        for index, (facts, measures) in enumerate(groups)
        for name, value in (facts | flat(measures)).items()
        if name.removesuffix("_half_width") not in LEVELS
    }


def as_fields(measures: Measures) -> dict[str, Any]:
    """These measures as keywords for a Result."""
    half_widths = {name: finite(half_width) for name, (_, half_width) in measures.items()}
    return {name: finite(value) for name, (value, _) in measures.items()} | {
        "half_widths": half_widths
    }
