"""Runs an explicit list of jobs. That is one sample path, so it has no intervals and no bounds."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from wcfs_sim._estimates.batches import BatchTally
from wcfs_sim._estimates.measures import Measures, Tails, class_means, overall_means
from wcfs_sim._estimates.own_estimates import LEVELS_HOLD, exact_results
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._estimates.result import Result, as_fields
from wcfs_sim._execution.engines import start_engine
from wcfs_sim._measures import ANY_WAIT, LEVELS, WAIT_LEVELS
from wcfs_sim._tallies.engine import Engine, RouteCache
from wcfs_sim._tallies.records import UNSERVED, JobTable
from wcfs_sim._tallies.tallies import KEYS_CROSSED, MOST_CLASSES_WITH_TAILS, TOTALS, Tallies
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import BLOCK
from wcfs_sim._workloads.explicit import JobList
from wcfs_sim._workloads.random_jobs import policy_seed


def tallies_for(jobs: JobList) -> Tallies:
    unit = float(jobs.durations.mean())
    return Tallies([0, len(jobs.arrivals)], len(jobs.spec.needs), unit, records=True)


def play(jobs: JobList, engine: Engine) -> None:
    rest = jobs.block
    while len(rest.gaps):
        part, rest = rest.split(BLOCK)
        engine.feed(part)
    engine.drain()


def run_job_list(
    jobs: JobList, engine_name: str, seed: int, cache: RouteCache
) -> tuple[Tallies, str]:
    """The tallies, and the route. Runs that share `cache` share what they learn."""

    def run() -> tuple[Tallies, str]:
        tallies, stream = tallies_for(jobs), policy_seed(seed)
        engine = start_engine(engine_name, jobs.spec, tallies, jobs.tolerance, stream, cache)
        play(jobs, engine)
        tallies.add_totals(0, engine.collect())
        return tallies, engine.route

    return cache.traced_if_possible(run)


def simulate_job_list(
    jobs: JobList, engine: str, seed: int, cache: RouteCache, own: OwnMeasures
) -> Result:
    from wcfs_sim._tallies.record_frame import RecordFrame

    tallies, route = run_job_list(jobs, engine, seed, cache)
    notes: list[Any] = [
        tallies.unfinished and f"{tallies.unfinished:,} jobs never finished",
        tallies.keys_crossed and KEYS_CROSSED,
        cache.advice,
    ]
    batch, unit = BatchTally.from_cell(tallies, 0), float(jobs.durations.mean())
    measures = overall_means([batch], jobs.spec)
    response, outcomes = tallies.records.of_completed, tallies.records.outcomes
    mean = float(np.nanmean(response)) if batch.jobs else None
    measures["plain_response_time"] = (mean or math.nan, math.inf)
    by_class = class_means([batch])
    measures |= _exact_tails(response)
    for index, each in enumerate(by_class if len(by_class) <= MOST_CLASSES_WITH_TAILS else ()):
        each |= _exact_tails(response[jobs.block.classes == index])
    for index, each in enumerate(by_class if jobs.spec.may_turn_jobs_away else ()):
        each |= _shares(outcomes[jobs.block.classes == index])
    if tallies.unfinished:
        # The others would mix in the jobs that have no response time.
        kept = ("plain_response_time", "mean_work", "utilisation", *LEVELS)
        measures = {name: measures[name] for name in kept}
    measures |= _shares(outcomes)
    table = JobTable(jobs.spec, jobs.arrivals, jobs.block, tallies.records, jobs.tolerance)
    completed = table.completed()
    measures |= _exact_tails(completed["waiting_time"], WAIT_LEVELS)
    waited = completed["waiting_time"] > 0
    measures[ANY_WAIT.name] = float(waited.mean()) if waited.size else math.nan, math.inf
    duration = tallies.totals[0, TOTALS.index("duration")]
    levels = {
        name: float(area / duration) if duration else math.nan
        for name, area in tallies.levels[0].items()
    }
    own = own.tried_on(completed, table.__getitem__) if own else own
    notes.append(levels and "empty" not in jobs.spec.sees and LEVELS_HOLD)
    return Result(
        system=jobs.spec.name,
        load=None,
        status="ok",
        jobs=len(jobs.arrivals),
        mean_response_time=mean,
        estimator="plain",
        unfinished=tallies.unfinished,
        seed=seed,
        engine=engine,
        route=route,
        notes="; ".join(note for note in notes if note),
        records=RecordFrame(dict(table), index=jobs.positions).sort_index(),
        _classes=by_class,
        _own=exact_results(completed, own, levels),
        _histogram=Tails(batch.histogram, unit),
        **as_fields(measures),
    )


def _shares(outcomes: np.ndarray) -> Measures:
    return {
        x: (float(np.mean(outcomes == x)) if len(outcomes) else math.nan, math.inf)
        for x in UNSERVED
    }


def _exact_tails(times: Floats, levels: Mapping[str, float] = LEVELS) -> Measures:
    known = times[~np.isnan(times)]
    found = np.quantile(known if known.size else [math.nan], [*levels.values()])
    return {name: (float(time), math.inf) for name, time in zip(levels, found, strict=True)}
