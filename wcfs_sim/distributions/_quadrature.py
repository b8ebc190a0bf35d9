"""The moments and expected remainders of a SciPy distribution, from its density alone.

Densities are the one thing that every family computes quickly and well, far into its tail.
"""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from wcfs_sim._values import Floats

_FAINTEST = -650
"""The logarithm of a density that is about to lose digits to underflow."""


class Tail(NamedTuple):
    """How the density falls, at the last point where it can be computed."""

    end: float
    power: float = math.inf
    """The survival falls as this power of the size, so only lower moments exist."""
    remainder: float = 0.0
    """What the expected remainder tends to."""


class Quadrature(NamedTuple):
    """Increasing values and their probabilities, which stand in for a distribution."""

    values: Floats
    weights: Floats
    ages: Floats
    """The earliest age at which a job is known to have at least each value."""
    tail: Tail
    beyond: float = 0.0
    """The density times the size, at the last value."""
    continuous: bool = False

    @classmethod
    def of(cls, frozen: Any, step: float = 1 / 256) -> Self:
        """`step` is the grid's relative spacing. For a smooth density, errors are its square."""
        from scipy.stats import rv_histogram

        low, high = map(float, frozen.support())
        if hasattr(frozen.dist, "xk"):  # Given as a list of values.
            values = frozen.dist.xk + (low - frozen.dist.xk[0])
            return cls(values, frozen.dist.pk, np.append(0, values[:-1]), Tail(high))

        discrete = hasattr(frozen, "pmf")
        log_density = frozen.logpmf if discrete else frozen.logpdf
        lower, median, upper = frozen.ppf([0.25, 0.5, 0.75])
        spread = max(upper - lower, 1 if discrete else max(1e-12 * median, 1e-100))
        low = max(low, 0)
        tail = Tail(high) if high < math.inf else _tail(log_density, median, spread)

        # Points crowd towards the median and the ends, where a density may change fastest.
        nearest = 1 if discrete else 1e-9 * spread
        steps = np.exp(np.arange(math.log(nearest), math.log(tail.end + nearest), step))
        grid = np.concatenate([low + steps, median - steps, median + steps, high - steps])
        if discrete:
            values = np.unique(np.clip(np.append(grid.round(), [low, median, high]), low, tail.end))
            edges = np.concatenate([[low - 1], (values[:-1] + values[1:] - 1) / 2, values[-1:]])
        else:
            values = np.unique(grid[(low < grid) & (grid < tail.end)])
            edges = np.concatenate([values[:1], (values[:-1] + values[1:]) / 2, values[-1:]])
        density = np.nan_to_num(np.exp(log_density(values)), posinf=0)
        weights = density * np.diff(edges)
        if isinstance(frozen.dist, rv_histogram):  # A bin may lie between two points.
            weights = np.diff(frozen.cdf(edges))
        if not discrete:  # The density may be infinite at either end.
            weights[0] += frozen.cdf(values[0])
            weights[-1] += frozen.sf(values[-1]) if high < math.inf else 0
        return cls(values, weights, edges[:-1], tail, density[-1] * values[-1], not discrete)

    @property
    def error(self) -> float:
        """How far the probabilities are from summing to 1."""
        return abs(float(self.weights.sum()) - 1)

    def moment(self, order: int) -> float:
        if order > self.tail.power - 1e-6:
            return math.inf
        weights = self.weights / self.weights.sum()
        weights[-1] += self.beyond / (self.tail.power - order)
        used = (weights > 0) & (self.values > 0)
        return float(np.exp(np.log(weights[used]) + order * np.log(self.values[used])).sum())

    @property
    def rem_sup(self) -> float:
        survival = np.cumsum(self.weights[::-1])[::-1]
        totals = np.cumsum((self.weights * self.values)[::-1])[::-1]
        if self.continuous:
            # The area under the survival, taken to fall exponentially across each cell. Putting a
            # cell's mass at one value would overstate it.
            fall = np.log1p(self.weights[:-1] / survival[1:])
            heights = np.where(fall > 0, self.weights[:-1] / fall, survival[1:])
            areas = np.append(np.diff(self.ages) * np.nan_to_num(heights), 0)
            totals = np.cumsum(areas[::-1])[::-1] + survival * self.ages
        # Further out the grid is too coarse, and the tail's limit takes over.
        seen = survival > (1e-10 if self.tail.remainder else 0)
        remainders = totals[seen] / survival[seen] - self.ages[seen]
        return max(float(remainders.max()), self.tail.remainder)


def _tail(log_density: Any, median: float, spread: float) -> Tail:
    """Go out in doubling steps. A tail is heavy if its rate of decay is still falling."""
    points = median + spread * 2.0 ** np.arange(400)
    logs = log_density(points)
    known = int(np.argmin(np.append(np.isfinite(logs) & (logs > _FAINTEST), False)))
    if known >= 3:
        points, drops = points[known - 3 : known + 1], -np.diff(logs[known - 3 : known])
        before, last = drops / np.diff(points[:3])
        if 0 < last < 0.99 * before:
            return Tail(points[2], drops[1] / math.log(points[2] / points[1]) - 1, math.inf)
        return Tail(points[-1], remainder=1 / last if last > 0 else 0.0)
    return Tail(points[known])
