"""Distributions on finitely many values."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._values import Floats, positive, positives
from wcfs_sim.distributions._base import Distribution


class Empirical(Distribution):
    """One of the `samples`, a list of positive numbers, each equally likely."""

    def __init__(self, *, samples: Iterable[float]) -> None:
        self.samples = tuple(sorted(positives("samples", samples)))
        self._sorted = np.array(self.samples)

    def moment(self, order: int) -> float:
        with np.errstate(over="ignore"):
            return float(np.mean(self._sorted**order))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.choice(self._sorted, count)

    def survival(self, t: ArrayLike) -> Any:
        return 1 - np.searchsorted(self._sorted, t, side="right") / len(self._sorted)

    @property
    def rem_sup(self) -> float:
        # The expected remainder peaks at age 0 or on outliving one of the values.
        values, first = np.unique(self._sorted, return_index=True)
        totals_from = np.cumsum(self._sorted[::-1])[::-1]
        means_from = totals_from[first] / (len(self._sorted) - first)
        return float(np.max(means_from - np.append(0.0, values[:-1])))

    @property
    def sup(self) -> float:
        return self.samples[-1]


class Deterministic(Empirical):
    """Always `value`."""

    def __init__(self, *, value: float) -> None:
        self.value = positive("value", value)
        super().__init__(samples=[self.value])
