"""The difference between systems that are given the same jobs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np

from wcfs_sim._attributes import REQUESTED
from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError
from wcfs_sim._estimates.measures import Measures
from wcfs_sim._estimates.own_estimates import Group
from wcfs_sim._estimates.own_measures import (
    SET_BY_THE_POLICY,
    GivenBins,
    GivenMeasures,
    OwnMeasures,
)
from wcfs_sim._estimates.result import flat, group_columns, group_frame
from wcfs_sim._execution.pairs import PairedRun
from wcfs_sim._execution.plans import Goal, relaxation
from wcfs_sim._execution.runs import (
    NOT_PRECISE,
    Run,
    assumptions,
    describe,
    heavy_tail_warnings,
    infinite_variances,
)
from wcfs_sim._record import Record, finite
from wcfs_sim._report.formats import as_study
from wcfs_sim._studies.sweep import Systems, built, is_function, rows_of, run_study, runs_of
from wcfs_sim._systems.base import Numbers, System, as_built, each_at_each_load, spec_of, system_of
from wcfs_sim._systems.loads import check_load, known_unstable, load_from, rate_at, traffic
from wcfs_sim._systems.spec import Spec
from wcfs_sim._systems.variations import combinations
from wcfs_sim._workloads.random_jobs import random_blocks


@dataclass(frozen=True, kw_only=True)
class Comparison(Record):
    """The difference between two systems on the same jobs. `to_dict()` gives one flat row.

    Attributes:
        system: The system's name.
        baseline: The baseline's name.
        load: The system's load.
        status: "ok", "imprecise", or "unstable" if either system is; in a frame, also "failed".
        jobs: The jobs that each ran, warm-up included.
        difference: E[T] of the system, less E[T] of the baseline. Or that of the `measure`.
        half_width: Of the paired 95% interval.
        estimator: "plain" or "work", whichever gave the narrower interval.
        notes: The reasons for the status, and any warnings.
        ratio: E[T] of the system, over E[T] of the baseline. 0.998 is a gain of 0.2%.
        ratio_half_width: Of its paired 95% interval.
        arrival_rate: Of both.
        measure: What it was paired on, if not E[T].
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
    ratio: float | None = None
    ratio_half_width: float | None = None
    arrival_rate: float | None = None
    measure: str | None = None
    _own: Mapping[str, Measures] = field(default_factory=dict, repr=False, compare=False)
    _groups: Sequence[Group] = field(default=(), repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """One flat row, with `difference_NAME` and `ratio_NAME` for each measure."""
        row = {name: x for name, x in super().to_dict().items() if x or name != "measure"}
        for name, found in self._own.items():
            row |= flat({f"{kind}_{name}": each for kind, each in found.items()})
        return row | group_columns(self._groups)

    @property
    def groups(self) -> Any:
        """A frame with the `difference` and the `ratio` in each of the bins of `by=`."""
        return group_frame(self._groups)

    def _shown(self) -> dict[str, str]:
        return {name: x for name, x in super()._shown().items() if not name.startswith("group_")}


@explained
def compare(
    system: Systems,
    baseline: System | Callable[..., System],
    load: Numbers = None,
    *,
    arrival_rate: Numbers = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    jobs: float | None = None,
    precision: float | Mapping[str, float] | None = None,
    delta_precision: float | None = None,
    max_jobs: float | None = None,
    seed: int = 0,
    engine: str = "fast",
    workers: int | None = None,
    executor: Any = None,
    out: str | PathLike[str] | None = None,
    progress: bool = True,
    assume_stable: bool = False,
    measures: GivenMeasures = None,
    measure: str | None = None,
    by: GivenBins = None,
) -> Comparison | Any:
    """Run each system and the baseline on the same jobs, so that most of their noise cancels.

    Args:
        system: The system to measure, or several, or with `vary` functions, as in `sweep`.
        baseline: What to measure against. Its jobs must arrive at the same times, with the same
            sizes or durations. If it is a function, each system meets the one with its own values.
        load: One load or several.
        arrival_rate: One or several, in place of the load.
        vary: The values of the functions' keywords, as in `sweep`.
        jobs: How many each side runs. With no precision either, it is 1,000 times the jobs over
            which the queue forgets its past, but from 1e6 to 1e9.
        precision: Run until the 95% half-width is this share of the difference, such as 0.1. Or
            of that in each measure that is named, as in `simulate`.
        delta_precision: Run until it is this absolute amount. Given both, the run meets both.
        max_jobs: Give up on a precision here. The default is that of `simulate`.
        seed: It fixes the jobs.
        engine: "fast" or "simpy".
        workers: Processes. By default one a core, but a single `Comparison` runs in this process.
        executor: A Dask client, or any `concurrent.futures.Executor`.
        out: A results folder, to resume from as in `sweep`.
        progress: Show a bar, in a terminal or a notebook.
        assume_stable: Never stop because a queue grows, as in `simulate`.
        measures: Your own, as in `simulate`. Each adds `difference_NAME` and `ratio_NAME`.
        measure: One of those, or a level that both policies report, to pair on in place of E[T].
        by: Bins, as in `simulate`, for `Comparison.groups`.

    Returns:
        For one system and one number as the load or rate, a `Comparison`, with the `difference` in
        E[T] and the `ratio`. Otherwise a frame with a row for each, labelled as by `sweep`. There,
        a comparison that raises has the status "failed", and the others go on.
    """
    single = isinstance(system, System) and isinstance(arrival_rate if load is None else load, Real)
    goal = Goal.checked(jobs, precision, delta_precision, max_jobs, assume_stable=assume_stable)
    choices = None if vary is None else list(combinations(vary))
    baselines = (
        built(baseline, choices) if is_function(baseline) else [system_of(as_built(baseline))]
    )
    sides, own = (built(system, choices), baselines), OwnMeasures.read(measures, by)
    runs = paired_runs(*sides, load, arrival_rate, goal, seed, engine, own, measure)
    workers = 1 if single and workers is None and executor is None else workers
    comparisons = run_study(runs, comparison_of, workers, executor, out, progress)
    if single and runs[0].error:
        raise runs[0].error
    return comparisons[0] if single else as_study(rows_of(comparisons, runs))


def split_off_baselines(systems: Sequence[System]) -> tuple[list[System], list[System]]:
    """The others, and the first: or its whole family, if every other has a match there."""
    first = as_built(systems[0]).variation
    family = [
        each
        for each in systems
        if first and (own := as_built(each).variation) and own.family == first.family
    ]
    others = list(systems[len(family) :])
    baselines = [as_built(each) for each in family]
    if others and all(_match(as_built(each), baselines) for each in others):
        return others, family
    return list(systems[1:]), [systems[0]]


def _match(spec: Spec, baselines: Sequence[Spec]) -> Spec | None:
    """The baseline whose varied values are among the system's."""
    ours = spec.variation.values if spec.variation else {}
    for each in baselines:
        if each.variation and each.variation.values.items() <= ours.items():
            return each
    return None


def paired_runs(
    systems: Sequence[System],
    baselines: Sequence[System],
    loads: Numbers,
    arrival_rates: Numbers,
    goal: Goal,
    seed: int,
    engine: str,
    measures: OwnMeasures | None = None,
    measure: str | None = None,
) -> list[PairedRun]:
    if goal.max_jobs and not goal.has_precision:
        raise InputError("max_jobs caps a run to a precision: give one, or give jobs")
    points, others = [], [spec_of(each) for each in baselines]
    for spec, load in each_at_each_load(systems, loads, arrival_rates):
        other = others[0] if len(others) == 1 else _match(spec, others)
        if other is None:
            raise InputError(f"the baseline is varied, but {spec.name!r} is not: vary it too")
        if loads is None:
            same_rate = load_from(other, None, rate_at(spec, load))
            theirs = load if math.isclose(load, same_rate, rel_tol=1e-10) else same_rate
        else:
            theirs = check_load(other, load)
        _require_same_jobs((spec, load), (other, theirs), by=measures.by if measures else None)
        own = goal
        if not (goal.jobs or goal.has_precision):
            length = 0 if known_unstable(spec, load) else 1000 * relaxation(spec, load)
            own = replace(goal, jobs=min(max(round(length), 10**6), 10**9))
        points += [(spec, load, own), (other, theirs, own)]
    runs = runs_of(points, seed, engine, measures)
    measure = None if measure == "response_time" else measure
    return [PairedRun(*sides, measure) for sides in zip(runs[::2], runs[1::2], strict=True)]


def _require_same_jobs(*sides: tuple[Spec, float], by: str | None) -> None:
    """And that a job is in the same bin on each side."""

    def jobs(spec: Spec, load: float) -> dict[str, Any]:
        block = next(random_blocks(spec, load, 0, 0, with_requests=by == "requested_time"))
        rates = np.array([spec.size_per_duration(need) for need in spec.needs])
        return {
            "gap": block.gaps,
            "size": block.sizes,
            "duration": block.sizes / rates[block.classes],
            "need": np.take(spec.needs, block.classes),
            "class_index": block.classes,
            "requested_time": block.drawn[REQUESTED] if by == "requested_time" else math.nan,
        }

    ours, theirs = (jobs(*side) for side in sides)
    alike = [name for name in ours if np.allclose(ours[name], theirs[name], rtol=1e-9, atol=0)]
    names = " and ".join(repr(spec.name) for spec, _ in sides)
    same_work = [name for name in ("size", "duration") if name in alike]
    if not ("gap" in alike and same_work):
        fix = "an arrival rate in place of the load"
        if sides[0][0].arrivals != sides[1][0].arrivals:
            fix = "the same `arrivals`"
        if sides[0][0].arrival_batch != sides[1][0].arrival_batch:
            fix = "the same `arrival_batch`"
        raise InputError(
            f"{names} do not get the same jobs, so they cannot be paired: give them "
            + (fix if same_work else "the same sizes, classes and capacity")
        )
    if by in ours and by not in alike:
        raise InputError(
            f"by: a job's {by} differs between {names}, so a bin would hold other jobs in each: "
            f"use {same_work[0]}"
        )


def _unserved(sides: Sequence[Run]) -> list[str]:
    """A system can lower its mean by turning jobs away."""
    samples = [sample for each in sides if (sample := each.sample)]
    ours, theirs = (1 - each.sums["jobs"].sum() / each.jobs for each in samples)
    note = f"the means leave out unserved jobs: {ours:.3%}, and {theirs:.3%} in the baseline"
    return [note] if ours or theirs else []


def comparison_of(run: PairedRun) -> Comparison:
    spec, load, sides = run.point.spec, run.point.load, (run, run.baseline)

    def comparison(status: str, notes: list[str], **found: Any) -> Comparison:
        return Comparison(
            system=spec.name,
            baseline=run.baseline.point.spec.name,
            load=load,
            **traffic(spec, load),
            status=status,
            jobs=run.jobs,
            measure=run.measure,
            notes="; ".join(notes),
            **found,
        )

    if run.error:
        return comparison("failed", [describe(run.error)])
    if why := [f"{each.point.spec.name}: {each.unstable}" for each in sides if each.unstable]:
        return comparison("unstable", why)
    found = run.difference
    if found is None:
        return comparison("imprecise", ["some jobs never finished"])
    doubts = found.doubts or ([] if run.goal.jobs or run.precise else [NOT_PRECISE])
    doubts = [*dict.fromkeys(each.contradiction for each in sides if each.contradiction)] or doubts
    doubts = doubts + infinite_variances(spec)
    advice = [f"{each.point.spec.name}: {note}" for each in sides for note in each.remarks]
    warned = (x for each in sides for x in heavy_tail_warnings(each.point.spec, run.jobs))
    own = run.own_differences
    advice += [
        f"there is no interval for {k}, as {x}"
        for k, v in own.items()
        if k != run.measure
        for x in v.doubts
    ]
    if (by := run.point.own.by) in (*SET_BY_THE_POLICY, "server"):
        advice.append(f"each side is binned by its own {by}, so a bin holds other jobs in each")
    if own and not doubts and any(each.sample and each.sample.doubt("plain") for each in sides):
        advice.append("only the overall mean is reliable: the run is short for the others")
    return comparison(
        "imprecise" if doubts else "ok",
        doubts + assumptions(sides) + advice + [*dict.fromkeys(warned)] + _unserved(sides),
        difference=finite(found.estimate.value),
        half_width=finite(found.estimate.half_width()),
        ratio=finite(found.ratio.value),
        ratio_half_width=finite(found.ratio.half_width()),
        estimator=found.estimator,
        _own={name: each.measures for name, each in own.items()},
        _groups=run.groups,
    )
