"""Many systems at many loads."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from os import PathLike
from typing import TYPE_CHECKING, Any

from wcfs_sim._errors import PolicyError
from wcfs_sim._estimates.result import Result
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.plans import Goal
from wcfs_sim._execution.runs import Facts, Run
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.store import Store
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._report.formats import as_frame
from wcfs_sim._systems.base import System, each_at_each_load
from wcfs_sim._systems.spec import Spec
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
) -> pd.DataFrame:
    """Simulate each system at each load, with one row for each, as `simulate` would.

    It uses every core, or so many `workers`, or an `executor` such as a Dask client. With `out`,
    finished pieces are saved in that folder, and a later call goes on from them. A point that
    fails has the status "failed", and the cause in its `notes`.
    """
    goal = Goal.checked(jobs, precision, delta_precision, max_jobs, estimator)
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
    runs = []
    facts: dict[str, tuple[Facts, PolicyError | None]] = {}
    for spec, load, goal in points:
        if spec.name not in facts:
            facts[spec.name] = _facts_or_fault(spec)
        runs.append(Run(spec, load, facts[spec.name][0], goal, seed, engine))
        runs[-1].error = facts[spec.name][1]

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


def _facts_or_fault(spec: Spec) -> tuple[Facts, PolicyError | None]:
    try:
        return Facts.about(spec), None
    except PolicyError as fault:
        return Facts(None, None), fault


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
        yield lambda: bar.update(
            task,
            description=f"{sum(run.done for run in runs)} of {len(runs)} points",
            completed=sum(run.jobs for run in runs),
            total=sum(run.jobs if run.done else run.expected_jobs for run in runs),
        )
