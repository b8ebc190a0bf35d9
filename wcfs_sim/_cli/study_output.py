"""What the commands that simulate print and draw."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wcfs_sim._cli.options import Formats, check_plot_file
from wcfs_sim._cli.printing import FOR_PEOPLE, print_table, show
from wcfs_sim._measures import (
    LEVELS,
    MEANS,
    MEASURES,
    OWN_LEVELS,
    QUANTILES,
    UNSERVED_COLUMNS,
    USUALLY_ZERO,
    WAIT_COLUMNS,
    own_names,
)
from wcfs_sim._record import Record, cell_text, shown_value, text_of
from wcfs_sim._report.formats import Rows, columns_in, group_rows
from wcfs_sim._report.tables import Amount

if TYPE_CHECKING:
    from wcfs_sim._estimates.own_measures import OwnMeasures
    from wcfs_sim._estimates.result import Result
    from wcfs_sim._systems.spec import Spec

X = Annotated[
    str | None,
    typer.Option(
        "--x",
        metavar="COLUMN",
        help="Such as arrival_rate. By default load, or at one load, the first varied key.",
    ),
]
Y = Annotated[
    str,
    typer.Option(
        "--y",
        metavar="COLUMN",
        help="What the plot shows: any measure, such as delta, p99 or ratio.",
    ),
]

_POINT = {"system": "system", "load": "load"}
_MEAN = {**_POINT, "status": "status", "mean_response_time": "E[T]", "bare_delta": "delta"}
_HEADLINE = _MEAN | {"bounds": "bounds"} | {name: MEASURES[name].heading for name in USUALLY_ZERO}
_TRAFFIC = {"arrival_rate": "arrival rate", "mean duration": "mean duration"}
_ESTIMATES = {
    "scaled_response_time": "E[T](1-load)",
    "plain_response_time": "plain mean",
    "work_response_time": "work estimate",
    "upper_bound": "loose upper bound",
}
_METHOD = {"estimator": "estimator", "jobs": "jobs", "warm_up": "warm-up", "route": "route"}
_TAILS = {each.name: each.heading for each in QUANTILES}
_WAITS = {name: MEASURES[name].heading for name in WAIT_COLUMNS}
_TIMES = {each.name: each.heading for each in MEANS if each.is_time}
_AMOUNTS = {x.name: x.heading for x in MEANS if x.name not in _TIMES | _HEADLINE}


def show_results(
    rows: Rows,
    results: Sequence[Result],
    specs: Sequence[Spec],
    form: Formats,
    details: bool,
    by_rate: bool,
) -> None:
    tables = _TRAFFIC, _ESTIMATES, _METHOD, _TIMES, _AMOUNTS, _TAILS, _WAITS
    more = [_POINT | each for each in tables if details]
    if form in FOR_PEOPLE:
        rows = [{**x, "mean duration": y.mean_duration} for x, y in zip(rows, specs, strict=True)]
    own = own_names(columns_in(rows))
    tails = {f"{level}_{name}": f"{name} {level}" for name in own for level in OWN_LEVELS}
    more += [_POINT | tails] * bool(details and own)
    headline = _point(by_rate) | _HEADLINE | {f"mean_{name}": name for name in own}
    show(_condensed(rows, form), form, headline, *more)
    _show_groups(rows, form)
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
            headings |= {name: name for name in UNSERVED_COLUMNS}
            print_table(by_class, form, headings)


def _show_groups(rows: Rows, form: Formats) -> None:
    if form in FOR_PEOPLE and (groups := [each for row in rows for each in group_rows(row)]):
        names = (name for name in columns_in(groups) if not name.endswith("half_width"))
        headings = {name: name.removeprefix("mean_").replace("_", " ") for name in names}
        print()
        print_table(groups, form, headings | {"mean_response_time": "E[T]"})


def _point(by_rate: bool) -> dict[str, str]:
    return _POINT | ({"arrival_rate": "arrival rate"} if by_rate else {})


def _condensed(rows: Rows, form: Formats) -> Rows:
    """For a table: both bounds in one cell, and delta without the interval that E[T] shows."""

    def cells(row: Mapping[str, Any]) -> dict[str, Amount]:
        lower, upper = (
            text_of(shown_value(row, key)) for key in ("lower_bound", "sharp_upper_bound")
        )
        return {
            "bare_delta": Amount(cell_text(row, "delta").partition(" ± ")[0]),
            "bounds": Amount(lower and f"{lower} to {upper or 'inf'}"),
        }

    return [{**row, **cells(row)} for row in rows] if form in FOR_PEOPLE else rows


def show_comparisons(rows: Rows, form: Formats, by_rate: bool) -> None:
    headings = {"baseline": "baseline", "status": "status", "difference": "difference in E[T]"}
    own = (x for x in columns_in(rows) if x.startswith("difference_") and "half_width" not in x)
    more = {name: name.replace("_", " in ", 1) for name in own}
    show(rows, form, _point(by_rate) | headings | {"ratio": "ratio"} | more)
    _show_groups(rows, form)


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


def check_plot(
    file: Path | None,
    x: str | None,
    y: str,
    kind: type[Record],
    specs: Iterable[Spec],
    own: OwnMeasures,
) -> None:
    """Refuse a mistake before a long run, not after. Each row will be a `kind`."""
    if file:
        from wcfs_sim._report.curves import check_axes

        check_plot_file(file)
        columns = [each.name for each in fields(kind) if each.repr]
        measures = [name for name in ("mean_response_time", *LEVELS) if name in columns]
        kinds = ("mean", *OWN_LEVELS) if measures else ("difference", "ratio")
        columns += [f"{kind}_{name}" for name in own.functions for kind in kinds]
        columns += [own.by] if own.by else []
        for spec in specs:
            columns += [y] * (spec.may_report and y.startswith(kinds))  # It may be a level.
            columns += ["family", *spec.variation.values] if spec.variation else []
            of_classes = [
                *measures,
                *(x for x in UNSERVED_COLUMNS if x in columns and spec.may_turn_jobs_away),
            ]
            columns += [f"class_{i}_{name}" for i in range(len(spec.needs)) for name in of_classes]
        check_axes(x, y, dict.fromkeys(columns))
    elif x or y not in ("mean_response_time", "difference"):
        warnings.warn("--x and --y choose a plot's axes: add --plot FILE to draw it", stacklevel=1)


def save_plot(rows: Rows, file: Path | None, x: str | None, y: str) -> None:
    if file:
        from wcfs_sim._report.formats import as_frame
        from wcfs_sim._report.plots import plot

        plot(as_frame(rows), file, x=x, y=y)


def plot(
    results: Annotated[Path, typer.Argument(metavar="DIR", help="A results folder.")],
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The plot: .png, .svg or .pdf.")],
    x: X = None,
    y: Y = "mean_response_time",
    logx: Annotated[bool, typer.Option("--logx", help="Give x a logarithmic scale.")] = False,
    logy: Annotated[
        bool | None, typer.Option(help="Likewise for y. By default, if means differ thirtyfold.")
    ] = None,
    bounds: Annotated[bool, typer.Option(help="Draw the bounds.")] = True,
) -> None:
    """Plot a results folder."""
    from wcfs_sim._execution.store import read_results
    from wcfs_sim._report.plots import plot

    plot(read_results(results), file, x=x, y=y, logx=logx, logy=logy, bounds=bounds)
