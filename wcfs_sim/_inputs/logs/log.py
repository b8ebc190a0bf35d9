"""A job log that has been read, and what can be said of it without a replay."""

from dataclasses import dataclass, field
from os import PathLike
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from wcfs_sim._errors import InputError
from wcfs_sim._inputs.logs.fitting import fitted_scenario
from wcfs_sim._inputs.logs.plausibility import stragglers
from wcfs_sim._inputs.logs.wording import option

if TYPE_CHECKING:
    from matplotlib.figure import Figure

COLUMNS = ("id", "submit", "duration", "servers", "requested_time", "line", "recorded_wait")


class Reading(NamedTuple):
    """What `read_log` found besides the jobs."""

    account: str = ""
    stated_servers: int | None = None


@dataclass(frozen=True, eq=False)
class JobLog:
    """The usable jobs of a log, as `read_log` returns them.

    Printing it shows which column became each field, in what unit, and where every line went.

    Attributes:
        jobs: One row a job, by submit time with ties in the source's order: `id`, `submit`,
            `duration`, `servers`, `requested_time` (NaN if missing) and `line`, its line or row
            in the source, from 1. Times are in seconds; timestamps count from the first job.
            Where the log has start times, `recorded_wait` is the time that the job really spent
            waiting or suspended. The columns that `keep` named come last.
        servers: The size of the machine, if known.
        skipped: The number of rows left out, by reason.
        format: "swf", "sacct", "sacct-json", "pbs", "grid-engine", "csv", "json", "parquet",
            "excel" or "frame". Those of files that differ are joined by "+".
    """

    jobs: pd.DataFrame = field(repr=False)
    servers: int | None
    skipped: dict[str, int]
    format: str
    _reading: Reading = field(default_factory=Reading, repr=False)

    def __str__(self) -> str:
        return self._reading.account or repr(self)

    @property
    def work(self) -> float:
        """Duration x servers, summed over the jobs, in server-seconds."""
        return float(self._work_by_job.sum())

    @property
    def load(self) -> float | None:
        """The work, over what the machine could do between the first and last submissions.

        Stragglers are left out: the older jobs that an export lists because they were still there
        when its period began. None if the machine's size is unknown, or the jobs all came at once.
        """
        if not (self.servers and self._span):
            return None
        older = stragglers(self.jobs, self.format)
        submit, work = self.jobs["submit"].iloc[older:], self._work_by_job.iloc[older:]
        return float(work.sum() / (self.servers * (submit.max() - submit.min())))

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
        """Draw the histogram of needs, by jobs and by work, and save it if there is a path."""
        from wcfs_sim._report.log_plots import plot_needs

        return plot_needs(self.needs(), path)

    def summary(self) -> dict[str, str | int | float | None]:
        """The log in one flat record. Times are in seconds, and None is for what is unknown.

        The keys are `format`, `jobs`, `skipped`, `servers`, `span` (from the first submission to
        the last), `work`, `load`, `mean_duration`, `mean_need`, `max_need` and `distinct_needs`.
        """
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
        """The TOML of a scenario with this log's machine, load, needs and durations.

        Its arrivals are Poisson, so its response times can be far from the log's own.
        """
        if self.servers is None:
            raise InputError(
                "a scenario needs the size of the machine, and the log does not say it. "
                f"Give {option('servers')}, at least the {self.jobs['servers'].max()} "
                "of the widest job."
            )
        return fitted_scenario(self.jobs, self.servers, self.load)

    @property
    def _work_by_job(self) -> "pd.Series[float]":
        return self.jobs["duration"] * self.jobs["servers"]

    @property
    def _span(self) -> float:
        return float(self.jobs["submit"].max() - self.jobs["submit"].min())


def stated_servers(log: JobLog) -> int | None:
    """The size of the machine that the jobs really ran on, if the log itself says."""
    return log._reading.stated_servers  # noqa: SLF001
