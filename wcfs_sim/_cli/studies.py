"""Commands that simulate."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wcfs_sim._cli import options, study_output
from wcfs_sim._cli.options import Engines, Formats
from wcfs_sim._cli.printing import say, show
from wcfs_sim._cli.study_output import X, Y
from wcfs_sim._errors import InputError


class Estimators(StrEnum):
    auto = "auto"
    plain = "plain"
    work = "work"


class ImageFormat(StrEnum):
    png = "png"
    svg = "svg"
    pdf = "pdf"


AssumeStable = Annotated[
    bool, typer.Option("--assume-stable", help="Never stop a run because its queue grows.")
]
DeltaPrecision = Annotated[
    float | None, typer.Option(metavar="D", help="Stop at this absolute half-width.")
]
MaxJobs = Annotated[
    float | None, typer.Option(metavar="N", help="Give up on the precision after so many jobs.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Save the pieces here, and resume from them.")
]


def run(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    arrival_rates: options.ArrivalRates = None,
    jobs: options.Jobs = None,
    precision: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            help="Stop at this relative half-width: by default 0.005. NAME=P is for a measure.",
        ),
    ] = None,
    delta_precision: DeltaPrecision = None,
    max_jobs: MaxJobs = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    estimator: Annotated[Estimators, typer.Option(help="Of E[T].")] = Estimators.auto,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Out = None,
    plot_file: options.PlotFile = None,
    x: X = None,
    y: Y = "mean_response_time",
    details: Annotated[
        bool, typer.Option("--details", help="Add tables of the other measures, tails and classes.")
    ] = False,
    measures: options.Measures = None,
    by: options.By = None,
    records: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save a row for each job: .csv or .parquet.")
    ] = None,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Simulate each system at each load. Exit 1 if a point fails."""
    from wcfs_sim._estimates.result import Result
    from wcfs_sim._execution.plans import Goal
    from wcfs_sim._studies.record_files import record_file
    from wcfs_sim._studies.sweep import brief_result, rows_of, run_study, runs_of
    from wcfs_sim._systems.base import each_at_each_load, spec_of

    wanted = jobs, options.precision(precision), delta_precision, max_jobs
    goal = Goal.checked(*wanted, estimator.value, assume_stable=assume_stable)
    systems, at_loads, at_rates, file = options.study(scenario, settings, loads, arrival_rates)
    own = _own_measures(file, measures, by)
    points = [(spec, load, goal) for spec, load in each_at_each_load(systems, at_loads, at_rates)]
    study_output.check_plot(plot_file, x, y, Result, map(spec_of, systems), own)
    if records and not (jobs or max_jobs):
        raise InputError("--records takes about 150 bytes a job: set --jobs or --max-jobs")
    with record_file(records, [spec for spec, _, _ in points]) as keep:
        runs = runs_of(points, seed, engine.value, own, keep)
        with options.dask_client(scheduler) as client:
            results = run_study(runs, brief_result, workers, client, out, progress=True)
    rows = rows_of(results, runs)
    study_output.show_results(
        rows, results, [x[0] for x in points], form, details, by_rate=bool(at_rates)
    )
    study_output.save_plot(rows, plot_file, x, y)
    _exit_if_failed(rows)


def _own_measures(scenario: Any, measures: list[str] | None, by: str | None) -> Any:
    """A flag overrides the file."""
    from wcfs_sim._estimates.own_measures import OwnMeasures

    given = {**scenario.measures, **options.measures(measures)}
    return OwnMeasures.read(given, options.bins(by) or scenario.by)


def _exit_if_failed(rows: list[dict[str, Any]]) -> None:
    failed = [row for row in rows if row["status"] == "failed"]
    for row in failed:
        say(f"error: {row['system']} at load {row['load']:g} failed: {row['notes']}")
    if failed:
        raise typer.Exit(1)


def validate(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    arrival_rates: options.ArrivalRates = None,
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

    from wcfs_sim._studies.validate import validate_at
    from wcfs_sim._systems.variations import labelled

    console, points = Console(stderr=True), options.points(scenario, settings, loads, arrival_rates)
    watched = track(points, "validating", console=console, transient=True)
    rows = [
        validate_at(spec, load, jobs, stretches, seed, assume_stable).to_dict()
        for spec, load in (watched if console.is_terminal else points)
    ]
    study_output.show_validations(labelled(rows, [spec.variation for spec, _ in points]), form)
    if not all(row["agree"] for row in rows):
        raise typer.Exit(1)


def stability(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    precision: Annotated[
        float,
        typer.Option(metavar="P", help="The widest bracket wanted, as a difference of loads."),
    ] = 0.01,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    form: options.Format = Formats.table,
) -> None:
    """Find the load below which each system is stable, exactly or between two loads."""
    from wcfs_sim._studies.stability import stability as limit_of
    from wcfs_sim._systems.base import as_built
    from wcfs_sim._systems.variations import labelled

    systems = options.read(scenario, settings).systems
    rows = [limit_of(x, precision=precision, seed=seed, workers=workers).to_dict() for x in systems]
    rows = labelled(rows, [as_built(each).variation for each in systems])
    show(rows, form, {key: key for key in ("system", "low", "high", "method")})


def compare(
    scenario: options.ScenarioFile = None,
    settings: options.Settings = None,
    loads: options.Loads = None,
    arrival_rates: options.ArrivalRates = None,
    jobs: options.Jobs = None,
    precision: Annotated[
        list[str] | None,
        typer.Option(
            metavar="P",
            help="Stop at a half-width of this share of the difference. NAME=P is for a measure.",
        ),
    ] = None,
    delta_precision: DeltaPrecision = None,
    max_jobs: MaxJobs = None,
    seed: options.Seed = 0,
    engine: options.Engine = Engines.fast,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    out: Out = None,
    plot_file: options.PlotFile = None,
    x: X = None,
    y: Y = "difference",
    measures: options.Measures = None,
    by: options.By = None,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Compare each system with the first, on the same jobs. Exit 1 if a comparison fails."""
    from wcfs_sim._execution.plans import Goal
    from wcfs_sim._studies.compare import (
        Comparison,
        comparison_of,
        paired_runs,
        split_off_baselines,
    )
    from wcfs_sim._studies.sweep import rows_of, run_study
    from wcfs_sim._systems.base import spec_of

    wanted = jobs, options.precision(precision), delta_precision, max_jobs
    goal = Goal.checked(*wanted, assume_stable=assume_stable)
    systems, at_loads, at_rates, file = options.study(scenario, settings, loads, arrival_rates)
    own = _own_measures(file, measures, by)
    if len(systems) < 2:
        raise InputError(
            f"{scenario or '--set'} has only one system: add one to compare with it, "
            "as in --set 'vary.policy=[fcfs, srpt]'"
        )
    study_output.check_plot(plot_file, x, y, Comparison, map(spec_of, systems), own)
    sides = split_off_baselines(systems)
    runs = paired_runs(*sides, at_loads, at_rates, goal, seed, engine.value, own)
    with options.dask_client(scheduler) as client:
        rows = rows_of(run_study(runs, comparison_of, workers, client, out, progress=True), runs)
    study_output.show_comparisons(rows, form, by_rate=bool(at_rates))
    study_output.save_plot(rows, plot_file, x, y)
    _exit_if_failed(rows)


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="For the figures and the saved pieces.")],
    jobs: options.Jobs = None,
    seed: options.Seed = 0,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    image: Annotated[ImageFormat, typer.Option(help="The figures' format.")] = ImageFormat.png,
    assume_stable: AssumeStable = False,
    form: options.Format = Formats.table,
) -> None:
    """Regenerate the paper's six simulation plots, each with its CSV."""
    from wcfs_sim._studies.paper.figures import regenerate

    with options.dask_client(scheduler) as client:
        rows = regenerate(out, jobs, seed, workers, client, image.value, assume_stable)
    study_output.show_paper(rows, form)
    say(f"The figures are in {out}")
    _exit_if_failed(rows)
