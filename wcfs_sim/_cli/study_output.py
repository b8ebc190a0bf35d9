"""What the commands that simulate print and draw."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcfs_sim._cli.options import Formats
from wcfs_sim._cli.printing import FOR_PEOPLE, print_table, show
from wcfs_sim._record import cell_text, text_of
from wcfs_sim._report.formats import Rows
from wcfs_sim._report.tables import Amount

if TYPE_CHECKING:
    from wcfs_sim._estimates.result import Result


class Quantities(StrEnum):
    mean_response_time = "mean_response_time"
    scaled_response_time = "scaled_response_time"
    delta = "delta"


Y = Annotated[Quantities, typer.Option("--y", help="What the plot shows against load.")]

_POINT = {"system": "system", "load": "load"}
_MEAN = {**_POINT, "status": "status", "mean_response_time": "E[T]", "bare_delta": "delta"}
_HEADLINE = _MEAN | {"bounds": "bounds", "overhead": "overhead"}
_ESTIMATES = {
    "scaled_response_time": "E[T](1-load)",
    "plain_response_time": "plain mean",
    "work_response_time": "work estimate",
    "upper_bound": "loose upper bound",
}
_METHOD = {"estimator": "estimator", "jobs": "jobs", "warm_up": "warm-up", "route": "route"}
_TAILS = {"p50": "p50", "p95": "p95", "p99": "p99", "p999": "p99.9"}
_TIMES = {
    "mean_queueing_time": "queueing",
    "mean_front_time": "front",
    "mean_waiting_time": "waiting",
}
_AMOUNTS = {
    "mean_work": "work",
    "mean_number": "number",
    "utilisation": "utilisation",
    "preemptions_per_job": "preemptions",
}


def show_results(rows: Rows, results: Sequence[Result], form: Formats, details: bool) -> None:
    more = [_POINT | each for each in (_ESTIMATES, _METHOD, _TIMES, _AMOUNTS, _TAILS) if details]
    show(_condensed(rows, form), form, _HEADLINE, *more)
    if details and form in FOR_PEOPLE:
        by_class: Any = [
            {"system": result.system, "load": result.load, "class": index, **measures}
            for result in results
            for index, measures in enumerate(result.classes.to_dict("records"))
            if len(result.classes) > 1
        ]
        if by_class:
            print()
            headings = _POINT | {"class": "class", "mean_response_time": "E[T]"} | _TAILS
            print_table(by_class, form, headings)


def _condensed(rows: Rows, form: Formats) -> Rows:
    """For a table: both bounds in one cell, and delta without the interval that E[T] shows."""

    def cells(row: Mapping[str, Any]) -> dict[str, Amount]:
        lower, upper = (text_of(row[key]) for key in ("lower_bound", "sharp_upper_bound"))
        return {
            "bare_delta": Amount(cell_text(row, "delta").partition(" ± ")[0]),
            "bounds": Amount(lower and f"{lower} to {upper or 'inf'}"),
        }

    return [{**row, **cells(row)} for row in rows] if form in FOR_PEOPLE else rows


def show_comparisons(rows: Rows, form: Formats) -> None:
    headings = {"baseline": "baseline", "status": "status", "difference": "difference in E[T]"}
    show(rows, form, _POINT | headings | {"ratio": "ratio"})


def show_validations(rows: Rows, form: Formats) -> None:
    headings = {
        "agree": "agree",
        "jobs_compared": "jobs compared",
        "largest_difference": "largest difference",
        "fast_response_time": "E[T], fast",
        "simpy_response_time": "E[T], SimPy",
    }
    show(rows, form, _POINT | headings)


def show_paper(rows: Rows, form: Formats) -> None:
    headings = _MEAN | {"exact_response_time": "exact E[T]", "jobs": "jobs"}
    show(_condensed(rows, form), form, headings)


def save_plot(rows: Rows, plot_file: Path | None, y: Quantities) -> None:
    if plot_file:
        from wcfs_sim._report.formats import as_frame
        from wcfs_sim._report.plots import plot

        plot(as_frame(rows), plot_file, y=y.value)


def plot(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The plot: .png, .svg or .pdf.")],
    y: Y = Quantities.mean_response_time,
    bounds: Annotated[bool, typer.Option(help="Draw the bounds.")] = True,
) -> None:
    """Plot a results folder against load."""
    from wcfs_sim._execution.store import read_results
    from wcfs_sim._report.plots import plot

    plot(read_results(results), file, y=y.value, bounds=bounds)
