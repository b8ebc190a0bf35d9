"""The means of a user's own measures and levels, overall and by bin, with their intervals."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.batches import BatchTally, columns
from wcfs_sim._estimates.intervals import Estimate
from wcfs_sim._estimates.measures import FEWEST_JOBS, Measures, seldom, tails_of
from wcfs_sim._estimates.own_measures import Columns, OwnMeasures
from wcfs_sim._estimates.own_tallies import VALUE_KEYS, OwnTally, value_quantiles
from wcfs_sim._measures import LEVELS, OWN_LEVELS
from wcfs_sim._values import Floats

FEWEST_CARRYING = 25
"""Cochran's rule: a mean of n values is about normal if n over their squared skewness is this."""
LEVELS_HOLD = (
    'a level keeps its last value while the system is empty, unless the policy sees "empty"'
)


class Measured(NamedTuple):
    mean: float
    half_width: float = math.inf
    quantiles: Sequence[float] = (math.nan,) * len(OWN_LEVELS)


class Group(NamedTuple):
    facts: dict[str, float]
    """Its `low` and `high` edges, its `jobs`, and the mean of the binned column."""
    measures: Measures


class OwnResults(NamedTuple):
    measures: Mapping[str, Measured]
    groups: Sequence[Group] = ()
    notes: Sequence[str] = ()

    @classmethod
    def unknown(cls, own: OwnMeasures) -> "OwnResults":
        return cls(dict.fromkeys(own.functions, Measured(math.nan)))


class Series(NamedTuple):
    """One quantity, batch by batch."""

    powers: Floats
    """The sums of its powers from 0 to 3. For a level, the time and the integral alone."""

    @property
    def estimate(self) -> Estimate:
        return Estimate.ratio(self.powers[:, 1], self.powers[:, 0])

    @property
    def doubt(self) -> str | None:
        """Why no interval can be trusted, if none can."""
        if self.powers.shape[1] == 2:
            return None
        count, first, second, third = self.powers.sum(axis=0)
        if count < FEWEST_JOBS:
            return "too few jobs count"
        with np.errstate(all="ignore"):
            mean = first / count
            variance = second / count - mean**2
            skew = (third / count - mean * (3 * variance + mean**2)) / variance**1.5
        # Where it hardly varies, rounding would pass for skew.
        if variance <= 1e-8 * mean**2 or count > FEWEST_CARRYING * skew**2:
            return None
        if self.is_flag:
            return "too few jobs differ from the rest"
        return "a few jobs carry the sum, so the variance or even the mean may be infinite"

    @property
    def is_flag(self) -> bool:
        return self.powers.shape[1] > 2 and bool((self.powers[:, 1] == self.powers[:, 2]).all())

    def interval(self, is_positive: bool, relaxations: float) -> tuple[float, float]:
        """`relaxations` is the length of the run."""
        estimate, (over, totals) = self.estimate, self.powers.T[:2]
        if self.doubt or estimate.half_width() == math.inf:
            return estimate.value, math.inf
        # By the rule of three: what never happened takes up under 3 of the run's relaxations.
        unseen = 3 / min(relaxations, over.sum() if self.powers.shape[1] > 2 else math.inf)
        if estimate.half_width() <= 1e-9 * abs(estimate.value):
            return estimate.value, unseen * (abs(estimate.value) or 1)
        if self.is_flag and estimate.value > 0.5:
            return estimate.value, seldom(over - totals, over, 0)[1]
        return seldom(totals, over, 0) if is_positive else (estimate.value, estimate.half_width())


def all_series(batches: Sequence[BatchTally], own: OwnMeasures) -> dict[str, Series]:
    """Over all jobs: the measures, and then the levels."""
    powers, durations = np.array([x.own.powers for x in batches]), columns(batches)["duration"]
    found = {name: Series(powers[:, place].sum(axis=1)) for place, name in enumerate(own.functions)}
    for name in sorted({name for batch in batches for name in batch.own.levels}):
        if name in found:
            raise InputError(f"{name!r} is both a measure and a level of the policy's: rename one")
        areas = [batch.own.levels.get(name, 0.0) for batch in batches]
        found[name] = Series(np.column_stack([durations, areas]))
    return found


def series_by_bin(batches: Sequence[BatchTally], own: OwnMeasures) -> list[dict[str, Series]]:
    """The response time, and then the measures."""
    powers, count = np.array([batch.own.powers for batch in batches]), len(own.functions)
    places = {"response_time": count} | {name: place for place, name in enumerate(own.functions)}
    bins = range(len(own.edges) - 1)
    return [{name: Series(powers[:, at, each]) for name, at in places.items()} for each in bins]


def facts_by_bin(batches: Sequence[BatchTally], own: OwnMeasures) -> list[dict[str, float]]:
    sums = sum(batch.own.powers[-1] for batch in batches) if own.by else np.zeros((0, 4))
    return [
        {"low": low, "high": high, "jobs": count, str(own.by): total / count if count else math.nan}
        for (low, high), (count, total, *_) in zip(
            pairwise(own.edges), np.array(sums).tolist(), strict=False
        )
    ]


def own_results(
    batches: Sequence[BatchTally], own: OwnMeasures, time_unit: float, relaxations: float
) -> OwnResults:
    values = OwnTally.merged([batch.own for batch in batches]).values
    negative = values.keys[values.keys % VALUE_KEYS < VALUE_KEYS // 2] // VALUE_KEYS
    signed = {name for place, name in enumerate(own.functions) if place in negative}
    measures, doubts = {}, defaultdict[tuple[str, str | None], dict[str, None]](dict)
    for place, (name, series) in enumerate(all_series(batches, own).items()):
        is_positive = name not in signed and series.powers[:, 1].min() >= 0
        quantiles = value_quantiles(values, place, [*OWN_LEVELS.values()])
        measures[name] = Measured(*series.interval(is_positive, relaxations), quantiles)
        doubts["", series.doubt][name] = None

    groups = []
    by_bin = zip(facts_by_bin(batches, own), series_by_bin(batches, own), strict=True)
    for index, (facts, named) in enumerate(by_bin):
        found = {f"mean_{k}": v.interval(k not in signed, relaxations) for k, v in named.items()}
        counts = np.array([batch.own.times.dense(index) for batch in batches])
        found |= tails_of(counts, time_unit, min(relaxations, facts["jobs"]), LEVELS)
        groups.append(Group(facts, found))
        for name, series in named.items() if facts["jobs"] else ():
            doubts[" in some bins", series.doubt][name] = None
    notes = [
        f"there is no interval for {' or '.join(names)}{where}, as {why}"
        for (where, why), names in doubts.items()
        if why
    ]
    return OwnResults(measures, groups, notes)


def exact_results(jobs: Columns, own: OwnMeasures, levels: Mapping[str, float]) -> OwnResults:
    """Of the completed jobs of a list, which is one sample path and so has no intervals."""

    def mean(values: Floats) -> float:
        return float(np.nanmean(values)) if not np.isnan(values).all() else math.nan

    def quantiles(values: Floats, wanted: Mapping[str, float]) -> Any:
        known = values[~np.isnan(values)]
        return np.quantile(known if known.size else [math.nan], [*wanted.values()]).tolist()

    values = own.values(jobs)
    if both := values.keys() & levels.keys():
        raise InputError(f"{min(both)!r} is both a measure and a level of the policy's: rename one")
    measures = {k: Measured(mean(v), math.inf, quantiles(v, OWN_LEVELS)) for k, v in values.items()}
    measures |= {name: Measured(levels[name]) for name in sorted(levels)}
    times, groups = np.asarray(jobs["response_time"]), []
    bins = own.groups(jobs) if own.by else None
    for index, (low, high) in enumerate(pairwise(own.edges)):
        inside = bins == index
        found = {
            f"mean_{k}": mean(v[inside]) for k, v in ({"response_time": times} | values).items()
        }
        found |= dict(zip(LEVELS, quantiles(times[inside], LEVELS), strict=True))
        centre = mean(np.asarray(jobs[str(own.by)], float)[inside])
        facts = {"low": low, "high": high, "jobs": float(np.sum(inside)), str(own.by): centre}
        groups.append(Group(facts, {name: (each, math.inf) for name, each in found.items()}))
    return OwnResults(measures, groups)
