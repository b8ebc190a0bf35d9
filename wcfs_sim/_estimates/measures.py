"""Every measure but the headline, each with its own interval."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from wcfs_sim._estimates.batches import BatchTally, columns
from wcfs_sim._estimates.intervals import Estimate, effective_count, quantiles, tail_interval
from wcfs_sim._measures import ANY_WAIT, LEVELS, MEANS, WAIT_LEVELS, Mean
from wcfs_sim._systems.loads import mean_patience
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.histogram import Histogram, bin_edges
from wcfs_sim._tallies.records import UNSERVED
from wcfs_sim._tallies.tallies import MOST_CLASSES_WITH_TAILS, wait_unit
from wcfs_sim._values import Floats
from wcfs_sim._workloads.random_jobs import tolerance_of
from wcfs_sim.distributions._base import Distribution, power

FEWEST_IN_TAIL = 15
"""Relaxations' worth of jobs beyond a quantile, for it to have an interval."""
FEWEST_BATCHES = 6
"""That must have a fair part of a mean, for it to have one."""
FEWEST_JOBS, MOST_NEEDED = 300, 10_000
"""For the mean of a class to have one. The skewness of its sizes sets the number between."""

Measures: TypeAlias = dict[str, tuple[float, float]]
"""Each measure's value and half-width."""


def overall_measures(
    batches: Sequence[BatchTally], spec: Spec, time_unit: float, relaxations: float
) -> Measures:
    """`relaxations` is the length of the run."""
    tails = _tails(batches, time_unit, relaxations, None)
    return overall_means(batches, spec, relaxations) | tails | _waits(batches, spec, relaxations)


def _waits(batches: Sequence[BatchTally], spec: Spec, relaxations: float) -> Measures:
    """Nothing if some piece was stored by a release that kept no waits."""
    counts, jobs = np.array([batch.waits.dense() for batch in batches]), columns(batches)["jobs"]
    if (counts.sum(axis=1) != jobs).any():
        return {}
    waited = jobs - counts[:, 0]
    is_usual = waited.sum() > jobs.sum() / 2
    chance, error = seldom(jobs - waited if is_usual else waited, jobs, 3 / relaxations)
    chance = 1 - chance if is_usual else chance
    unit = wait_unit(tolerance_of(spec))
    found = tails_of(counts, unit, relaxations, WAIT_LEVELS, first_bin_is_zero=True)
    for name, level in WAIT_LEVELS.items():
        if chance + error < 1 - level:  # So few wait that it is surely 0.
            found[name] = 0.0, 0.0
    return {ANY_WAIT.name: (chance, error)} | found


def overall_means(batches: Sequence[BatchTally], spec: Spec, relaxations: float = 1) -> Measures:
    has = {None: True, "capacity": math.isfinite(spec.capacity), "front": spec.queue_begins_after}
    sums: dict[str, Any] = columns(batches) | {"capacity": spec.capacity if has["capacity"] else 1}
    response_time = Estimate.ratio(sums["response"], sums["jobs"]).value

    def estimate(mean: Mean) -> tuple[float, float]:
        totals, over = mean.total(sums), sums[mean.per]
        if not mean.is_rare:
            return (
                _mean_time(totals, sums["response"], over) if mean.is_time else _ratio(totals, over)
            )
        is_possible = not mean.zero_without or getattr(spec, mean.zero_without)
        # By the rule of three: what never happened takes up under 3 of the run's relaxations.
        unseen = 3 / relaxations * (response_time if mean.is_time else 1) if is_possible else 0
        return seldom(totals, over, unseen)

    return {mean.name: estimate(mean) for mean in MEANS if has[mean.needs]}


def class_measures(batches: Sequence[BatchTally], spec: Spec, relaxations: float) -> list[Measures]:
    """A class gets an interval only if it has jobs enough of its own."""
    means, counts = class_means(batches), sum(batch.class_jobs for batch in batches)
    shares = class_shares(batches, spec, relaxations)
    for index, (each, demand, jobs) in enumerate(
        zip(means, spec.demands, np.array(counts), strict=True)
    ):
        if len(means) > 1 and jobs < _fewest_jobs(demand.size):
            each["mean_response_time"] = each["mean_response_time"][0], math.inf
        if len(means) <= MOST_CLASSES_WITH_TAILS:
            each |= _tails(batches, spec.time_unit, min(relaxations, jobs), index)
        each |= shares[index]
    return means


def class_shares(batches: Sequence[BatchTally], spec: Spec, relaxations: float) -> list[Measures]:
    """Of each class's arrivals, those that left unserved. Nothing if none can."""
    if not spec.may_turn_jobs_away:
        return [{} for _ in spec.needs]
    unserved = np.array([batch.class_unserved for batch in batches]).T
    arrivals = np.array([batch.class_jobs for batch in batches]).T + unserved.sum(axis=1)
    return [
        {
            name: seldom(left, came, 3 / min(relaxations, max(came.sum(), 1)) * bool(is_possible))
            for name, left, is_possible in zip(
                UNSERVED, own, (patience < math.inf, spec.room), strict=True
            )
        }
        for own, came, patience in zip(unserved, arrivals, mean_patience(spec), strict=True)
    ]


def _fewest_jobs(size: Distribution) -> float:
    """By Cochran's rule: the mean of 25 x skewness^2 draws is about normal."""
    second, third = (size.moment(order) / power(size.mean, order) for order in (2, 3))
    squared_skewness = power(third - 3 * second + 2, 2) / power(max(second - 1, 1e-4), 3)
    return (
        min(25 * squared_skewness, MOST_NEEDED) + FEWEST_JOBS if third < math.inf else MOST_NEEDED
    )


def class_means(batches: Sequence[BatchTally]) -> list[Measures]:
    jobs = np.array([batch.class_jobs for batch in batches]).T
    response = np.array([batch.class_response for batch in batches]).T
    return [
        {"mean_response_time": _mean_time(times, times, counts)}
        for times, counts in zip(response, jobs, strict=True)
    ]


def _ratio(numerators: Floats, denominators: Floats) -> tuple[float, float]:
    estimate = Estimate.ratio(numerators, denominators)
    return estimate.value, estimate.half_width()


def seldom(amounts: Floats, over: Floats, unseen: float) -> tuple[float, float]:
    """A mean that a few spells may make up, as with waits on many servers.

    A run that meets too few of them has a low mean and a low variance at once, so the interval is
    taken on a logarithmic scale. If it met none, `unseen` is what they could still add.
    """
    estimate = Estimate.ratio(amounts, over)
    value, half_width = estimate.value, estimate.half_width()
    if half_width == math.inf or value <= 1e-9 * min(unseen, 1):
        return value, max(half_width, unseen)
    if effective_count(amounts) < min(FEWEST_BATCHES, len(amounts) / 2):
        return value, math.inf
    return value, value * math.expm1(min(half_width / value, 50))


def _mean_time(times: Floats, response: Floats, jobs: Floats) -> tuple[float, float]:
    estimate = Estimate.ratio(times, jobs).floored(response, jobs)
    return estimate.value, estimate.half_width()


class Tails(NamedTuple):
    """A run's response times."""

    histogram: Histogram
    time_unit: float
    batches: Sequence[Histogram] = ()
    relaxations: float = 0
    """The length of the run."""

    def survival(self, class_index: int | None, intervals: bool) -> dict[str, Floats]:
        counts = self.histogram.dense(class_index)
        used = np.flatnonzero(counts)
        shares = counts[::-1].cumsum()[::-1][used] / max(counts.sum(), 1)
        columns = {"time": bin_edges(self.time_unit)[used], "survival": shares}
        if not intervals:
            return columns
        above = np.array([each.dense(class_index)[::-1].cumsum()[::-1] for each in self.batches])
        ends, length = np.full((len(used), 2), math.nan), min(self.relaxations, counts.sum())
        # Below the median, pieces do not keep which batch had which time.
        for place in np.flatnonzero((shares <= 0.5) & (length * shares >= FEWEST_IN_TAIL)):
            ends[place] = tail_interval(above[:, used[place]], above[:, 0]) or math.nan
        return columns | {"low": ends[:, 0], "high": np.minimum(ends[:, 1], 1)}


def _tails(
    batches: Sequence[BatchTally], time_unit: float, relaxations: float, class_index: int | None
) -> Measures:
    counts = np.array([batch.histogram.dense(class_index) for batch in batches])
    return tails_of(counts, time_unit, relaxations, LEVELS)


def tails_of(
    counts: Floats,
    time_unit: float,
    relaxations: float,
    levels: Mapping[str, float],
    first_bin_is_zero: bool = False,
) -> Measures:
    """Quantiles, from a dense histogram for each batch."""
    found = quantiles(counts, bin_edges(time_unit), list(levels.values()), first_bin_is_zero)
    # A run that is short for a level passes the test of its batches only by missing the tail.
    return {
        name: (time, half_width if relaxations * (1 - level) >= FEWEST_IN_TAIL else math.inf)
        for (name, level), (time, half_width) in zip(levels.items(), found, strict=True)
    }
