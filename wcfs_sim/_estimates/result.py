"""What a simulation returns."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.measures import LEVELS, Measures
from wcfs_sim._record import Record, finite
from wcfs_sim._tallies.histogram import Histogram, bin_edges

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

MEASURES = (
    "mean_queueing_time",
    "mean_front_time",
    "mean_waiting_time",
    "mean_work",
    "mean_number",
    "utilisation",
    "preemptions_per_job",
    *LEVELS,
)


@dataclass(frozen=True, kw_only=True)
class Result(Record):
    """One system at one load. Half-widths are those of 95% intervals; what is unknown is None."""

    system: str
    load: float | None
    status: str
    """"ok", "imprecise" or "unstable"; in a sweep, also "failed"."""
    jobs: int = 0
    """The jobs simulated, warm-up included."""
    mean_response_time: float | None = None
    half_width: float | None = None
    """Of `mean_response_time`, and of `delta`."""
    scaled_response_time: float | None = None
    delta: float | None = None
    lower_bound: float | None = None
    upper_bound: float | None = None
    sharp_upper_bound: float | None = None
    bounds_proven: bool | None = None
    estimator: str | None = None
    """Which of the next two is the headline: "plain" or "work"."""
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
    half_widths: Mapping[str, float | None] = field(default_factory=dict, repr=False)
    """The half-width of each measure from `plain_response_time` to `p999`, by name."""
    records: pd.DataFrame | None = field(default=None, repr=False, compare=False)
    """One row for each job, if asked for."""
    _classes: list[Measures] = field(default_factory=list, repr=False, compare=False)
    _histogram: tuple[Histogram, float] | None = field(default=None, repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        row = {}
        for name, value in super().to_dict().items():
            row[name] = value
            if name in ("plain_response_time", "work_response_time", *MEASURES):
                row[f"{name}_half_width"] = self.half_widths.get(name)
        for index, measures in enumerate(self._class_rows()):
            row |= {f"class_{index}_{name}": value for name, value in measures.items()}
        return row

    def _class_rows(self) -> list[dict[str, float | None]]:
        return [_flat(measures) for measures in self._classes]

    @property
    def classes(self) -> pd.DataFrame:
        """The plain mean and the tails of the response time, with one row for each class."""
        import pandas as pd

        return pd.DataFrame(self._class_rows(), dtype=float).rename_axis("class_index")

    def survival(self, class_index: int | None = None) -> pd.DataFrame:
        """P(T > time), at the edges of the histogram's bins, for one class or for all."""
        import pandas as pd

        if self._histogram is None:
            raise InputError(f"a run whose status is {self.status!r} has no response times")
        histogram, time_unit = self._histogram
        with_tails = [index for index, measures in enumerate(self._classes) if "p50" in measures]
        if class_index not in (None, *with_tails):
            raise InputError(f"there are no tails for class {class_index!r}")
        counts = histogram.dense(class_index)
        used = np.flatnonzero(counts)
        above = counts[::-1].cumsum()[::-1][used] / max(counts.sum(), 1)
        return pd.DataFrame({"time": bin_edges(time_unit)[used], "survival": above})

    def plot_survival(self, path: str | PathLike[str] | None = None) -> Figure:
        """P(T > time) on a logarithmic scale, overall and for each class."""
        from wcfs_sim._report.plots import plot_survival

        shown = range(len(self._classes) if 1 < len(self._classes) <= 8 else 0)
        curves = {"all jobs": self.survival()} | {f"class {i}": self.survival(i) for i in shown}
        load = f" at load {self.load:g}" if self.load else ""
        return plot_survival(curves, self.system + load, path)

    def _shown(self) -> dict[str, str]:
        shown = super()._shown().items()
        return {name: text for name, text in shown if not re.match(r"class_\d+_p", name)}


def _flat(measures: Measures) -> dict[str, float | None]:
    row = {}
    for name, (value, half_width) in measures.items():
        row[name], row[f"{name}_half_width"] = finite(value), finite(half_width)
    return row


def as_fields(measures: Measures) -> dict[str, Any]:
    """These measures as keywords for a Result."""
    half_widths = {name: finite(half_width) for name, (_, half_width) in measures.items()}
    return {name: finite(value) for name, (value, _) in measures.items()} | {
        "half_widths": half_widths
    }
