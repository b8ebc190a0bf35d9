"""Confidence intervals from batches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wcfs_sim._values import Floats


def effective_count(weights: Floats) -> float:
    """How many equal batches these unequal ones are worth."""
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


@dataclass(frozen=True)
class Estimate:
    """A value, with each batch's part in its error. Estimates on the same batches can be added."""

    value: float
    errors: Floats
    batches: float
    """The effective number of batches behind it."""
    floor: float = 0.0
    """The least half-width: what events too rare to have been seen could add."""

    @classmethod
    def ratio(cls, numerators: Floats, denominators: Floats) -> "Estimate":
        total = denominators.sum()
        if not total:
            return cls(math.nan, np.zeros(len(numerators)), 0)
        value = float(numerators.sum() / total)
        return cls(
            value, (numerators - value * denominators) / total, effective_count(denominators)
        )

    def __add__(self, other: "Estimate") -> "Estimate":
        return Estimate(
            self.value + other.value,
            self.errors + other.errors,
            min(self.batches, other.batches),
            max(self.floor, other.floor),
        )

    def __sub__(self, other: "Estimate") -> "Estimate":
        return self + replace(other, value=-other.value, errors=-other.errors)

    def floored(self, response: Floats, jobs: Floats) -> "Estimate":
        """By the rule of three: with 95% confidence, what never happened affects under 3 jobs."""
        return replace(self, floor=float(3 * response.sum() / max(jobs.sum(), 1) ** 2))

    def shifted(self, constant: float) -> "Estimate":
        return replace(self, value=self.value + constant)

    @property
    def variance(self) -> float:
        if self.batches < 1.5:
            return math.inf
        return float(self.errors @ self.errors) * self.batches / (self.batches - 1)

    def half_width(self, confidence: float = 0.95) -> float:
        """Student's, widened for skew. Infinite where the batches say nothing about the error.

        A run that misses the rare long queues has a low mean and a low variance at once. The
        Cornish-Fisher term allows for that; we take the longer side of its lopsided interval.
        """
        from scipy.special import ndtri, stdtrit

        if not 0 < self.variance < math.inf:
            return self.variance or self.floor
        level = (1 + confidence) / 2
        skew = abs(np.sum((self.errors / np.linalg.norm(self.errors)) ** 3))
        multiple = stdtrit(self.batches - 1, level) + skew * (2 * ndtri(level) ** 2 + 1) / 6
        return max(float(multiple) * math.sqrt(self.variance), self.floor)


def relaxation_seen(sums: Floats, jobs: Floats) -> float:
    """The jobs over which a quantity forgets its past, going by the noise in its mean.

    In heavy traffic the mean of N jobs has relative variance 2 x relaxation / N.
    """
    mean = Estimate.ratio(sums, jobs)
    if not mean.value**2 > 0 or mean.variance == math.inf:
        return 0.0
    return float(jobs.sum()) * mean.variance / mean.value**2 / 2


FEWEST_TAIL_BATCHES = 6


def tail_interval(above: Floats, jobs: Floats) -> tuple[float, float] | None:
    """For the share of jobs above some time, given each batch's. None unless several have some."""
    share, batches = Estimate.ratio(above, jobs), effective_count(above)
    # With fewer batches than that, all of them must have a fair part of the tail.
    if batches < min(FEWEST_TAIL_BATCHES, 0.8 * len(jobs)):
        return None
    spread = replace(share, batches=batches).half_width() / share.value
    return (share.value * math.exp(-spread), share.value * math.exp(spread)) if spread < 2 else None


def quantiles(
    counts: Floats, edges: Floats, levels: Sequence[float], first_bin_is_zero: bool = False
) -> list[tuple[float, float]]:
    """Quantiles and their half-widths, from a histogram for each batch.

    The interval is Woodruff's: that of the share of jobs above the quantile, mapped back to times.
    It is infinite unless those jobs came from several batches.
    """
    jobs, pooled = counts.sum(axis=1), counts.sum(axis=0).cumsum()

    def locate(level: float) -> tuple[int, float, float]:
        rank = max(level * pooled[-1], 1e-9)
        index = min(int(np.searchsorted(pooled, rank)), len(pooled) - 1)
        if index in (0, len(pooled) - 1):  # The end bins have no edge.
            return index, 0, 0.0 if first_bin_is_zero and not index else math.nan
        part_above = (pooled[index] - rank) / (pooled[index] - pooled[index - 1])
        return index, part_above, edges[index + 1] - part_above * (edges[index + 1] - edges[index])

    results = []
    for level in levels:
        index, part_above, time = locate(level)
        above = counts[:, index + 1 :].sum(axis=1) + part_above * counts[:, index]
        half_width = math.inf
        if not math.isnan(time) and (shares := tail_interval(above, jobs)):
            ends = [locate(1 - share)[2] for share in shares]
            ends += [edges[index], edges[index + 1]]  # Its jobs may all lie at one end of the bin.
            half_width = float(np.max(np.abs(np.array(ends) - time)))
        results.append((float(time), half_width))
    return results
