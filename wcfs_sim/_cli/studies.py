"""Commands that simulate."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wcfs_sim._cli import options
from wcfs_sim._cli.options import Engines, Formats
from wcfs_sim._cli.printing import print_table, say, show
from wcfs_sim._errors import InputError


class Estimators(StrEnum):
    auto = "auto"
    plain = "plain"
    work = "work"


class Quantities(StrEnum):
    mean_response_time = "mean_response_time"
    scaled_response_time = "scaled_response_time"
    delta = "delta"


class Images(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


Y = Annotated[Quantities, typer.Option("--y", help="What the plot shows against load.")]
AssumeStable = Annotated[
    bool, typer.Option("--assume-stable", help="Never stop a run because its queue grows.")
]

_POINT = {"system": "system", "load": "load"}
_HEADLINE = {
    **_POINT,
    "status": "status",
    "mean_response_time": "E[T]",
    "delta": "delta",
    "lower_bound": "lower",
    "sharp_upper_bound": "sharp upper",
    "upper_bound": "upper",
}
_METHOD = {
    **_POINT,
    "scaled_response_time": "E[T](1-load)",
    "plain_response_time": "plain mean",
    "estimator": "estimator",
    "jobs": "jobs",
    "warm_up": "warm-up",
    "route": "route",
}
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


def run(
    scenario: options.ScenarioFile,
    loads: options.Loads = None,
    jobs: options.Jobs = None,
    precision: Annotated[
        float | None,
        typer.Option(metavar="P", help="Stop at this relative half-width. By default, 0.005."),
    ] = None,
    delta_precision: Annotated[
        float | None, typer.Option(metavar="D", help="Stop at this absolute half-width.")
    ] = None,
    max_jobs: Annotated[
        float | None, typer.Option(metavar="N", help="Give up on the precision after so many jobs.")
    ] = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    estimator: Annotated[Estimators, typer.Option(help="Of E[T].")] = Estimators.auto,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save the pieces here, and resume from them.")
    ] = None,
    plot_file: options.PlotFile = None,
    y: Y = Quantities.mean_response_time,
    details: Annotated[
        bool, typer.Option("--details", help="Add tables of the other measures, tails and classes.")
    ] = False,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Simulate each system at each load. Exit 1 if a point fails."""
    from wcfs_sim._execution.plans import Goal
    from wcfs_sim._studies.sweep import run_study

    goal = Goal.checked(
        jobs, precision, delta_precision, max_jobs, estimator.value, assume_stable=assume_stable
    )
    points = [(spec, load, goal) for spec, load in options.points(scenario, loads)]
    options.check_plot_file(plot_file)
    with options.dask_client(scheduler) as client:
        results = run_study(points, seed, engine.value, workers, client, out, progress=True)
    rows = [result.to_dict() for result in results]
    more = [_POINT | each for each in (_TIMES, _AMOUNTS, _TAILS) if details]
    show(rows, form, _HEADLINE, _METHOD, *more)
    if details and form is Formats.table:
        by_class: Any = [
            {"system": result.system, "load": result.load, "class": index, **measures}
            for result in results
            for index, measures in enumerate(result.classes.to_dict("records"))
            if len(result.classes) > 1
        ]
        if by_class:
            print_table(
                by_class, _POINT | {"class": "class", "mean_response_time": "E[T]"} | _TAILS
            )
    if plot_file:
        from wcfs_sim._report.formats import as_frame
        from wcfs_sim._report.plots import plot

        plot(as_frame(rows), plot_file, y=y.value)
    _exit_if_failed(rows)


def _exit_if_failed(rows: list[dict[str, Any]]) -> None:
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        say(f"error: {row['system']} at load {row['load']:g} failed: {row['notes']}")
    if failed:
        raise typer.Exit(1)


def validate(
    scenario: options.ScenarioFile,
    loads: options.Loads = None,
    jobs: Annotated[
        float, typer.Option(metavar="N", help="Jobs for SimPy's mean. The fast engine runs 10 N.")
    ] = 50_000,
    stretches: Annotated[int, typer.Option(metavar="N", help="To compare job for job.")] = 100,
    seed: options.Seed = 0,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Run the two engines against each other. Exit 1 if they disagree."""
    from rich.console import Console
    from rich.progress import track

    from wcfs_sim._studies.validate import cross_validate

    console, points = Console(stderr=True), options.points(scenario, loads)
    rows = [
        cross_validate(
            spec.system,
            load,
            jobs=jobs,
            stretches=stretches,
            seed=seed,
            assume_stable=assume_stable,
        ).to_dict()
        for spec, load in track(
            points, "validating", console=console, transient=True, disable=not console.is_terminal
        )
    ]
    headings = {
        "agree": "agree",
        "jobs_compared": "jobs compared",
        "largest_difference": "largest difference",
        "fast_response_time": "E[T], fast",
        "simpy_response_time": "E[T], SimPy",
    }
    show(rows, form, _POINT | headings)
    if not all(row["agree"] for row in rows):
        raise typer.Exit(1)


def compare(
    scenario: options.ScenarioFile,
    loads: options.Loads = None,
    jobs: options.Jobs = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Compare each system with the first, on the same jobs."""
    from wcfs_sim._studies.compare import compare

    points = options.points(scenario, loads)
    baseline = points[0][0]
    rows = [
        compare(
            spec.system,
            baseline.system,
            load,
            jobs=jobs,
            seed=seed,
            engine=engine.value,
            assume_stable=assume_stable,
        ).to_dict()
        for spec, load in points
        if spec is not baseline
    ]
    if not rows:
        raise InputError(f"{scenario} has only one system: add one to compare with it")
    headings = {"baseline": "baseline", "status": "status", "difference": "difference in E[T]"}
    show(rows, form, _POINT | headings | {"estimator": "estimator", "jobs": "jobs"})


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the figures and the saved pieces.")],
    jobs: options.Jobs = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    image: Annotated[Images, typer.Option(help="The figures' format.")] = Images.png,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Regenerate the paper's six simulation plots, each with its CSV."""
    from wcfs_sim._studies.paper.figures import regenerate

    with options.dask_client(scheduler) as client:
        rows = regenerate(out, jobs, seed, workers, client, image.value, assume_stable)
    headings = {key: _HEADLINE[key] for key in ("status", "mean_response_time", "delta")}
    show(rows, form, _POINT | headings | {"exact_response_time": "exact E[T]", "jobs": "jobs"})
    say(f"The figures are in {out}")
    _exit_if_failed(rows)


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
