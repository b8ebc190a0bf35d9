"""A job log that has been read, and what can be said of it without a replay."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.fitting import fitted_scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class JobLog:
    """The usable jobs of a log, as `read_log` returns them.

    Attributes:
        jobs: One row a job, by submit time with ties in the source's order: `id`, `submit`,
            `duration`, `servers`, `requested_time` (NaN if missing) and `line`, its line or row
            in the source, from 1. Times are in seconds; timestamps count from the first job.
        servers: The size of the machine, if known.
        skipped: The number of rows left out, by reason.
        format: "swf", "sacct", "csv", "parquet" or "frame".
    """

    jobs: pd.DataFrame = field(repr=False)
    servers: int | None
    skipped: dict[str, int]
    format: str

    @property
    def work(self) -> float:
        """Duration x servers, summed over the jobs, in server-seconds."""
        return float(self._work_by_job.sum())

    @property
    def load(self) -> float | None:
        """The work, over what the machine could do between the first and last submissions.

        None if the size of the machine is unknown, or all the jobs came at once.
        """
        return self.work / (self.servers * self._span) if self.servers and self._span else None

    def needs(self) -> pd.DataFrame:
        """The histogram of needs: `servers`, `jobs`, `share_of_jobs` and `share_of_work`."""
        by_need = self._work_by_job.groupby(self.jobs["servers"])
        columns = {
            "jobs": by_need.size(),
            "share_of_jobs": by_need.size() / len(self.jobs),
            "share_of_work": by_need.sum() / self.work,
        }
        return pd.DataFrame(columns).reset_index()

    def plot(self, path: str | PathLike[str] | None = None) -> "Figure":
        """The histogram of needs, by jobs and by work."""
        from wcfs_sim._report.log_plots import plot_needs

        return plot_needs(self.needs(), path)

    def summary(self) -> dict[str, str | int | float | None]:
        """The log in one flat record. Times are in seconds, and None is for what is unknown."""
        needs = self.jobs["servers"]
        return {
            "format": self.format,
            "jobs": len(self.jobs),
            "skipped": sum(self.skipped.values()),
            "servers": self.servers,
            "span": self._span,
            "work": self.work,
            "load": self.load,
            "mean_duration": float(self.jobs["duration"].mean()),
            "mean_need": float(needs.mean()),
            "max_need": int(needs.max()),
            "distinct_needs": needs.nunique(),
        }

    def scenario_text(self) -> str:
        """The text of a scenario file with this log's machine, load, needs and durations."""
        if self.servers is None:
            raise InputError(
                "a scenario needs the size of the machine, and the log does not say it. "
                f"Give --servers, at least the {self.jobs['servers'].max()} of the widest job."
            )
        return fitted_scenario(self.jobs, self.servers, self.load)

    @property
    def _work_by_job(self) -> "pd.Series[float]":
        return self.jobs["duration"] * self.jobs["servers"]

    @property
    def _span(self) -> float:
        return float(self.jobs["submit"].max() - self.jobs["submit"].min())
