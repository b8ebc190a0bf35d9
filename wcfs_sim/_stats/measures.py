"""Every measure but the headline, each with its own interval."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from wcfs_sim._stats.batches import Batch, columns
from wcfs_sim._stats.histogram import bin_edges
from wcfs_sim._stats.intervals import Estimate, quantiles
from wcfs_sim._stats.tallies import MOST_CLASSES_WITH_TAILS
from wcfs_sim._systems.base import System

LEVELS = {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p999": 0.999}

Measures: TypeAlias = dict[str, tuple[float, float]]
"""Each measure's value and half-width."""


def overall_measures(batches: Sequence[Batch], system: System, time_unit: float) -> Measures:
    sums = columns(batches)
    jobs, duration = sums["jobs"], sums["duration"]
    limited = math.isfinite(system._capacity)
    ratios = {
        "mean_waiting_time": (sums["waiting"], jobs),
        "mean_work": (sums["work"] / (system._capacity if limited else 1), duration),
        "mean_number": (sums["response"], duration),
        "preemptions_per_job": (sums["preemptions"], jobs),
    }
    if limited:
        ratios["utilisation"] = (duration - sums["idle"], duration)
    if system._skip:
        ratios["mean_queueing_time"] = (sums["queueing"], jobs)
        ratios["mean_front_time"] = (sums["response"] - sums["queueing"], jobs)
    means = {name: _with_half_width(Estimate.ratio(*pair)) for name, pair in ratios.items()}
    return means | _tails(batches, time_unit, None)


def class_measures(batches: Sequence[Batch], time_unit: float) -> list[Measures]:
    jobs = np.array([batch.class_jobs for batch in batches]).T
    response = np.array([batch.class_response for batch in batches]).T
    return [
        {"mean_response_time": _with_half_width(Estimate.ratio(response[index], jobs[index]))}
        | (_tails(batches, time_unit, index) if len(jobs) <= MOST_CLASSES_WITH_TAILS else {})
        for index in range(len(jobs))
    ]


def _with_half_width(estimate: Estimate) -> tuple[float, float]:
    return estimate.value, estimate.half_width()


def _tails(batches: Sequence[Batch], time_unit: float, class_index: int | None) -> Measures:
    counts = np.array([batch.histogram.dense(class_index) for batch in batches])
    found = quantiles(counts, bin_edges(time_unit), list(LEVELS.values()))
    return dict(zip(LEVELS, found, strict=True))
