"""Every measure but the headline, each with its own interval."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from wcfs_sim._estimates.batches import Batch, columns
from wcfs_sim._estimates.intervals import Estimate, quantiles
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.histogram import bin_edges
from wcfs_sim._tallies.tallies import MOST_CLASSES_WITH_TAILS
from wcfs_sim._values import Floats

LEVELS = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p999": 0.999}
FEWEST_IN_TAIL = 15
"""Relaxations' worth of jobs beyond a quantile, for it to have an interval."""

Measures: TypeAlias = dict[str, tuple[float, float]]
"""Each measure's value and half-width."""


def overall_measures(
    batches: Sequence[Batch], spec: Spec, time_unit: float, relaxations: float
) -> Measures:
    """`relaxations` is the length of the run."""
    return overall_means(batches, spec) | _tails(batches, time_unit, relaxations, None)


def overall_means(batches: Sequence[Batch], spec: Spec) -> Measures:
    sums = columns(batches)
    jobs, duration = sums["jobs"], sums["duration"]
    limited = math.isfinite(spec.capacity)
    means = {
        "mean_waiting_time": _mean_time(sums["waiting"], sums["response"], jobs),
        "mean_work": _ratio(sums["work"] / (spec.capacity if limited else 1), duration),
        "mean_number": _ratio(sums["response"], duration),
        "preemptions_per_job": _ratio(sums["preemptions"], jobs),
    }
    if limited:
        means["utilisation"] = _ratio(duration - sums["idle"], duration)
        means["overhead"] = _ratio(sums["overhead"], duration)
    if spec.skip:
        in_front = sums["response"] - sums["queueing"]
        means["mean_queueing_time"] = _mean_time(sums["queueing"], sums["response"], jobs)
        means["mean_front_time"] = _mean_time(in_front, sums["response"], jobs)
    return means


def class_measures(
    batches: Sequence[Batch], time_unit: float, relaxations: float
) -> list[Measures]:
    means = class_means(batches)
    for index, each in enumerate(means if len(means) <= MOST_CLASSES_WITH_TAILS else ()):
        each |= _tails(batches, time_unit, relaxations, index)
    return means


def class_means(batches: Sequence[Batch]) -> list[Measures]:
    jobs = np.array([batch.class_jobs for batch in batches]).T
    response = np.array([batch.class_response for batch in batches]).T
    return [
        {"mean_response_time": _mean_time(times, times, counts)}
        for times, counts in zip(response, jobs, strict=True)
    ]


def _ratio(numerators: Floats, denominators: Floats) -> tuple[float, float]:
    estimate = Estimate.ratio(numerators, denominators)
    return estimate.value, estimate.half_width()


def _mean_time(times: Floats, response: Floats, jobs: Floats) -> tuple[float, float]:
    estimate = Estimate.ratio(times, jobs).floored(response, jobs)
    return estimate.value, estimate.half_width()


def _tails(
    batches: Sequence[Batch], time_unit: float, relaxations: float, class_index: int | None
) -> Measures:
    counts = np.array([batch.histogram.dense(class_index) for batch in batches])
    found = quantiles(counts, bin_edges(time_unit), list(LEVELS.values()))
    # A run that is short for a level passes the test of its batches only by missing the tail.
    return {
        name: (time, half_width if relaxations * (1 - level) >= FEWEST_IN_TAIL else math.inf)
        for (name, level), (time, half_width) in zip(LEVELS.items(), found, strict=True)
    }
