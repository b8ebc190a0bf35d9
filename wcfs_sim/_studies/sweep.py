"""Many systems at many loads."""

from __future__ import annotations

import re
import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._estimates.own_measures import GivenBins, GivenMeasures, OwnMeasures
from wcfs_sim._estimates.result import Result
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.measuring import ready_for
from wcfs_sim._execution.pieces import Point
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.scheduling import AnyRun, complete
from wcfs_sim._execution.store import Store
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._inputs.keywords import at, call
from wcfs_sim._measures import UNSERVED_COLUMNS, WAIT_COLUMNS
from wcfs_sim._record import Record
from wcfs_sim._report.formats import as_study
from wcfs_sim._systems.base import Numbers, System, as_built, each_at_each_load, system_of
from wcfs_sim._systems.spec import Spec
from wcfs_sim._systems.variations import (
    as_family,
    built_apart,
    combinations,
    describe_values,
    joined,
    labelled,
)
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count, listed

if TYPE_CHECKING:
    import pandas as pd

Systems: TypeAlias = System | Callable[..., System] | Iterable[System | Callable[..., System]]
R = TypeVar("R", bound=Record)


@explained
def sweep(
    systems: Systems,
    loads: Numbers = None,
    *,
    arrival_rates: Numbers = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    jobs: float | None = None,
    precision: float | Mapping[str, float] | None = None,
    delta_precision: float | None = None,
    max_jobs: float | None = None,
    seed: int = 0,
    engine: str = "fast",
    estimator: str = "auto",
    workers: int | None = None,
    executor: Any = None,
    out: str | PathLike[str] | None = None,
    progress: bool = True,
    assume_stable: bool = False,
    measures: GivenMeasures = None,
    by: GivenBins = None,
) -> pd.DataFrame:
    """Simulate each system at each load, with one row for each, as `simulate` would.

    Args:
        systems: One system or several, each with a name of its own. With `vary`, any of them may
            be a function that returns a system.
        loads: One load or several.
        arrival_rates: In place of the loads. One that overloads a system is "unstable".
        vary: The values of some keywords, as in `{"servers": [4, 8], "threshold": [0, 2]}`. Each
            function is called with every combination.
        jobs: Run this many jobs for each point, in place of a precision.
        precision: Run until the 95% half-width is this share of E[T]. By default, 0.005. Or
            of each measure that is named, as in `simulate`.
        delta_precision: Run until it is this absolute amount.
        max_jobs: Give up on a precision here. The default is that of `simulate`.
        seed: One seed gives the same jobs to every policy and engine.
        engine: "fast" or "simpy".
        estimator: Of E[T]: "auto", "plain" or "work".
        workers: Processes, by default one a core. With an `executor`, how many of its workers to
            keep busy.
        executor: A Dask client, or any `concurrent.futures.Executor`.
        out: A results folder. Finished pieces are saved there, a later call goes on from them,
            and `read_results` reads it back.
        progress: Show a bar, in a terminal or a notebook.
        assume_stable: Never stop a point because its queue grows, as in `simulate`.
        measures: Your own, as in `simulate`. Each adds `mean_NAME`, its half-width, and `p50_NAME`
            to `p99_NAME`.
        by: Bins, as in `simulate`. They add columns such as `group_0_mean_response_time`.

    Returns:
        A frame with the `Result.to_dict()` of each system and load. A point that raises has the
        status "failed" and the cause in its `notes`, and the others go on.

        If anything is varied, here or by a scenario, `system` ends with the varied values. After
        it come `family`, which names the function or the scenario's entry, and a column for each
        key. A system with nothing varied is a family of its own, with nulls there.
    """
    goal = Goal.checked(
        jobs, precision, delta_precision, max_jobs, estimator, assume_stable=assume_stable
    )
    own = OwnMeasures.read(measures, by)
    choices = None if vary is None else list(combinations(vary))
    points = each_at_each_load(built(systems, choices), loads, arrival_rates)
    runs = runs_of([(spec, load, goal) for spec, load in points], seed, engine, own)
    return as_study(rows_of(run_study(runs, brief_result, workers, executor, out, progress), runs))


def built(systems: Systems, choices: Sequence[dict[str, Any]] | None) -> list[System]:
    """The systems, with each function among them replaced by what it makes of these keywords."""
    given = listed("systems", systems if isinstance(systems, Iterable) else [systems])
    functions = [each for each in given if is_function(each)]
    if functions and choices is None:
        raise InputError(f"expected a system, not {functions[0]!r}: call it, or give vary")
    if choices is None:
        return list(given)
    if not functions:
        raise InputError("vary needs a function that takes its keys and returns a system")
    names = [getattr(each, "__name__", "<lambda>") for each in functions]

    def family(make: Callable[..., System]) -> list[System]:
        def build(values: dict[str, Any]) -> System:
            with at(f"with {describe_values(values)}"):
                return system_of(as_built(call(make, values)))

        members = built_apart(build, choices)
        name = names[functions.index(make)]
        return as_family(members, name if name.isidentifier() and names.count(name) == 1 else "")

    return joined([family(each) if is_function(each) else [each] for each in given])


def is_function(given: object) -> bool:
    return callable(given) and not isinstance(given, System)


def runs_of(
    points: Sequence[tuple[Spec, float, Goal]],
    seed: int,
    engine: str,
    own: OwnMeasures | None = None,
    keep_records: Callable[[Point, dict[str, Any]], None] | None = None,
) -> list[Run]:
    seed, engine = count("seed", seed, least=0), check_engine(engine)
    specs = dict.fromkeys(spec for spec, _, _ in points)
    facts = {spec: Facts.about(spec) for spec in specs}
    ready = {spec: own and ready_for(spec, own, engine) for spec in specs}
    return [
        Run(spec, load, facts[spec], goal, seed, engine, ready[spec], keep_records)
        for spec, load, goal in points
    ]


def brief_result(run: Run) -> Result:
    """With no histogram, which a study has no use for."""
    return replace(run.result(), _histogram=None)


def rows_of(records: Sequence[Record], runs: Sequence[Run]) -> list[dict[str, Any]]:
    rows = [record.to_dict() for record in records]
    return labelled(rows, [run.point.spec.variation for run in runs])


def run_study(
    runs: Sequence[AnyRun],
    summarise: Callable[[AnyRun], R],
    workers: int | None,
    executor: Any,
    out: str | PathLike[str] | None,
    progress: bool,
) -> list[R]:
    """Finish the runs, and keep only the summary of each."""
    specs = dict.fromkeys(run.point.spec for run in runs)
    positions = {spec: position for position, spec in enumerate(specs, start=1)}
    # Now, and not after a long run.
    columns = {"family", *summarise(runs[0]).to_dict()}.difference(WAIT_COLUMNS)
    if not any(spec.may_turn_jobs_away for spec in specs):
        columns -= set(UNSERVED_COLUMNS)
    for key in (key for spec in specs if spec.variation for key in spec.variation.values):
        if key in columns or re.match(r"class_\d+_(mean_response_time|p\d+)", key):
            raise InputError(f"vary: {key!r} is a column of the results: rename it")

    summaries: dict[Run, R] = {}
    with open_workers(workers, executor) as pool, progress_bar(runs, progress) as show:
        store = None if out is None else Store(out, paired=len(runs[0].points) > 1)
        if store:
            store.set_aside_stale_rows([run.points for run in runs])

        def report(run: AnyRun) -> None:
            show()
            if run.done:
                summaries[run] = summarise(run)
                run.release()
                if store and not run.error:
                    store.save_row(run.points, summaries[run].to_dict(), positions[run.point.spec])

        for run in runs:
            report(run)
        try:
            complete(runs, pool, store, report)
        except KeyboardInterrupt:
            if store:
                message = f"stopped: run this again to resume from {store.folder}"
                warnings.warn(message, stacklevel=2)
            raise
    if store:
        store.write_table()
    return [summaries[run] for run in runs]


@contextmanager
def progress_bar(runs: Sequence[Run], wanted: bool) -> Iterator[Callable[[], None]]:
    """A bar on standard error, where a person is watching."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    if not (wanted and (console.is_terminal or console.is_jupyter)):
        yield lambda: None  # Before rich 14.3, even a disabled bar prints a blank line.
        return
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    # Progress comes a piece at a time, so the speed is that of the whole run.
    looks: dict[str, Any] = {"transient": True, "speed_estimate_period": 1e9}
    with Progress(*columns, console=console, **looks) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda: bar.update(task, **progress_of(runs))


def progress_of(runs: Sequence[Run]) -> dict[str, Any]:
    """In seconds of work, since a job takes a hundred times as long on one route as on another."""
    by_system = {run.point.spec: run.seconds_a_job for run in runs if run.seconds_a_job}
    usual = statistics.fmean(by_system.values()) if by_system else 1.0
    costs = {run: run.seconds_a_job or by_system.get(run.point.spec, usual) for run in runs}
    return {
        "description": f"{sum(run.done for run in runs)} of {len(runs)} points",
        "completed": sum(run.jobs * costs[run] for run in runs),
        "total": sum((run.jobs if run.done else run.expected_jobs) * costs[run] for run in runs),
    }
