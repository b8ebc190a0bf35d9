"""Many systems at many loads."""

from __future__ import annotations

import statistics
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

from wcfs_sim._estimates.result import Result
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.store import Store
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._report.formats import as_frame
from wcfs_sim._systems.base import System, each_at_each_load
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    systems: System | Iterable[System],
    loads: float | Iterable[float],
    *,
    jobs: float | None = None,
    precision: float | None = None,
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
) -> pd.DataFrame:
    """Simulate each system at each load, with one row for each, as `simulate` would.

    Args:
        systems: One system or several, each with a name of its own.
        loads: One load or several.
        jobs: Run this many jobs for each point, in place of a precision.
        precision: Run until the 95% half-width is this share of E[T]. By default, 0.005.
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

    Returns:
        A frame with the `Result.to_dict()` of each system and load. A point that raises has the
        status "failed" and the cause in its `notes`, and the others go on.
    """
    goal = Goal.checked(
        jobs, precision, delta_precision, max_jobs, estimator, assume_stable=assume_stable
    )
    points = [(spec, load, goal) for spec, load in each_at_each_load(systems, loads)]
    results = run_study(points, seed, engine, workers, executor, out, progress)
    return as_frame([result.to_dict() for result in results])


def run_study(
    points: Sequence[tuple[Spec, float, Goal]],
    seed: int,
    engine: str,
    workers: int | None,
    executor: Any,
    out: str | PathLike[str] | None,
    progress: bool,
) -> list[Result]:
    seed, engine = count("seed", seed, least=0), check_engine(engine)
    specs = {spec.name: spec for spec, _, _ in points}
    facts = {name: Facts.about(spec) for name, spec in specs.items()}
    runs = [Run(spec, load, facts[spec.name], goal, seed, engine) for spec, load, goal in points]

    results: dict[Run, Result] = {}
    with open_workers(workers, executor) as pool, _progress_bar(runs, progress) as show:
        store = None if out is None else Store(out)
        if store:
            store.set_aside_stale_rows(run.point for run in runs)

        def report(run: Run) -> None:
            show()
            if run.done:
                results[run] = run.result()
                if store and not run.error:
                    position = list(facts).index(run.point.spec.name) + 1
                    store.save_row(run.point, results[run].to_dict(), position)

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
    return [results[run] for run in runs]


@contextmanager
def _progress_bar(runs: Sequence[Run], wanted: bool) -> Iterator[Callable[[], None]]:
    """A bar on standard error, where a person is watching."""
    from rich.console import Console
    from rich.progress import Progress, TimeElapsedColumn

    console = Console(stderr=True)
    watched = wanted and (console.is_terminal or console.is_jupyter)
    columns = *Progress.get_default_columns(), TimeElapsedColumn()
    # Progress comes a piece at a time, so the speed is that of the whole run.
    looks: dict[str, Any] = {"transient": True, "speed_estimate_period": 1e9}
    with Progress(*columns, console=console, disable=not watched, **looks) as bar:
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
