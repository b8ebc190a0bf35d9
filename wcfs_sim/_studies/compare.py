"""The difference between two systems that are given the same jobs."""

import math
from dataclasses import dataclass

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.batches import coalesce, columns
from wcfs_sim._estimates.estimator import Sample, plain_mean, work_mean
from wcfs_sim._estimates.intervals import Estimate
from wcfs_sim._execution.engines import check_engine
from wcfs_sim._execution.pieces import after_warm_up, run_cells, warm_up_cells
from wcfs_sim._execution.plans import Goal, relaxation
from wcfs_sim._execution.runs import Run, assumptions, heavy_tail_warnings
from wcfs_sim._record import Record, finite
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count
from wcfs_sim._workloads.poisson import poisson_blocks


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """The difference between two systems on the same jobs. `to_dict()` gives one flat row.

    Attributes:
        system: The system's name.
        baseline: The baseline's name.
        load: The load of both.
        status: "ok", "imprecise", or "unstable" if either system is.
        jobs: The jobs that each ran, warm-up included.
        difference: E[T] of the system, less E[T] of the baseline.
        half_width: Of the paired 95% interval.
        estimator: "plain" or "work", whichever gave the narrower interval.
        notes: The reasons for the status, and any warnings.
    """

    system: str
    baseline: str
    load: float
    status: str
    jobs: int
    difference: float | None = None
    half_width: float | None = None
    estimator: str | None = None
    notes: str = ""


def compare(
    system: System,
    baseline: System,
    load: float,
    *,
    jobs: float | None = None,
    seed: int = 0,
    engine: str = "fast",
    assume_stable: bool = False,
) -> Comparison:
    """Run both systems on the same jobs, so that most of their noise cancels.

    Args:
        system: The system to measure.
        baseline: What to measure it against. It needs the same sizes, classes and capacity.
        load: The load of both.
        jobs: How many to run, in this process. By default, 1,000 times the jobs over which the
            queue forgets its past, but from 1e6 to 1e9.
        seed: It fixes the jobs.
        engine: "fast" or "simpy".
        assume_stable: Never stop because a queue grows, as in `simulate`.

    Returns:
        A `Comparison`, with the `difference` in E[T] and its paired `half_width`.
    """
    pair = spec, _ = spec_of(system), spec_of(baseline)
    load = min(each.check_load(load) for each in pair)
    seed, engine = count("seed", seed, least=0), check_engine(engine)
    ours, theirs = (next(poisson_blocks(each, load, seed, 0)) for each in pair)
    if not np.allclose([ours.gaps, ours.sizes], [theirs.gaps, theirs.sizes], rtol=1e-9, atol=0):
        raise InputError(
            f"{spec.name!r} and {baseline.name!r} do not get the same jobs, so they cannot be "
            "paired: give them the same sizes, classes and capacity"
        )
    if jobs is None:
        jobs = min(max(round(1000 * relaxation(spec, load)), 10**6), 10**9)
    goal = Goal.checked(jobs, assume_stable=assume_stable)
    runs = [Run(each, load, Facts.about(each), goal, seed, engine) for each in pair]
    _run_in_step(runs)

    def comparison(status: str, notes: list[str], **found: object) -> Comparison:
        known = {"system": spec.name, "baseline": baseline.name, "load": load, "status": status}
        return Comparison(**known, jobs=runs[0].jobs, notes="; ".join(notes), **found)  # type: ignore[arg-type]

    results = [run.result() for run in runs]
    if unstable := [each for each in results if each.status == "unstable"]:
        return comparison("unstable", [f"{each.system}: {each.notes}" for each in unstable])
    samples = [sample for run in runs if (sample := run.sample)]
    if any(result.unfinished for result in results):
        return comparison("imprecise", ["some jobs never finished"])
    differences = _differences(*samples)
    estimator = min(differences, key=lambda name: differences[name].half_width())
    doubts = sorted({doubt for sample in samples if (doubt := sample.doubt(estimator))})
    advice = [f"{run.point.spec.name}: {run.advice}" for run in runs if run.advice]
    return comparison(
        "imprecise" if doubts else "ok",
        doubts + assumptions(runs) + advice + heavy_tail_warnings(spec, runs[0].jobs),
        difference=differences[estimator].value,
        half_width=finite(differences[estimator].half_width()),
        estimator=estimator,
    )


def _run_in_step(runs: list[Run]) -> None:
    """The same pieces and the same warm-ups, so that the batches hold the same jobs."""
    while not any(run.done for run in runs):
        runs[1].pieces = runs[0].pieces
        piece = runs[0].pieces[runs[0].taken]
        cells = {run: run_cells(run.point, piece) for run in runs}
        if any(each.mistraced for each in cells.values()):
            for run, each in cells.items():
                run.start_again(each.advice if each.mistraced else run.point.mistraced)
            continue
        stable = {run: each for run, each in cells.items() if not each.unstable}
        dropped = max(
            (warm_up_cells(run.point, piece, each.batches) for run, each in stable.items()),
            default=0,
        )
        for run in runs:
            run.take(after_warm_up(cells[run], piece, dropped))


def _differences(first: Sample, second: Sample) -> dict[str, Estimate]:
    fewest = min(len(first.long_batches), len(second.long_batches))
    ours, theirs = (columns(coalesce(each.batches, fewest)) for each in (first, second))
    differences = {"plain": plain_mean(ours) - plain_mean(theirs)}
    if first.setting.wcfs and second.setting.wcfs:
        ours, theirs = first.sums, second.sums
    if not (first.setting.no_identity or second.setting.no_identity):
        work = work_mean(ours, first.setting) - work_mean(theirs, second.setting)
        if not math.isnan(work.value):
            differences["work"] = work
    return {
        name: first.allowing_for_cuts(second.allowing_for_cuts(each))
        for name, each in differences.items()
    }
