"""Any frozen `scipy.stats` distribution as one of ours."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats
from wcfs_sim.distributions._base import Distribution


def as_distribution(name: str, value: object) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "dist") and hasattr(value, "rvs"):
        return FromScipy(value)
    raise InputError(
        f"{name} must be a distribution, such as Exponential(mean=1) or a frozen scipy.stats one, "
        f"not {value!r}"
    )


class FromScipy(Distribution):
    """Moments come from SciPy. `rem_sup` is a numerical estimate, and says so."""

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        if np.ndim(frozen.cdf(0)) or np.isnan(frozen.cdf(0)):
            raise InputError(f"scipy.stats.{frozen.dist.name} needs one valid value a parameter")
        if frozen.cdf(0) > 0:
            raise InputError(f"scipy.stats.{frozen.dist.name} must give only positive values")
        if not math.isfinite(self.mean):
            raise InputError(f"scipy.stats.{frozen.dist.name} must have a finite mean")

    def _arguments(self) -> dict[str, Any]:
        # Quantiles tell apart even distributions that were built from data.
        quantiles = tuple(map(float, self._frozen.ppf(np.arange(1, 200) / 200)))
        return {"name": self._frozen.dist.name, "mean": self.mean, "quantiles": quantiles}

    def moment(self, order: int) -> float:
        # `stats` knows when a moment diverges; `moment` may integrate regardless.
        if not np.isfinite(self._frozen.stats("mvsk"[:order])).all():
            return math.inf
        return float(self._frozen.moment(order))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(self._frozen.rvs(size=count, random_state=rng), dtype=np.float64)

    @cached_property
    def _remainders(self) -> Floats:
        """The expected remainder where the survival is 1e0 to 1e-10, at 400 points a decade."""
        survival = np.logspace(0, -15, 6001)
        ages = np.maximum(self._frozen.isf(survival), 0)
        slices = np.diff(ages) * np.sqrt(survival[:-1] * survival[1:])
        return np.asarray(np.cumsum(slices[::-1])[::-1] / survival[:-1])[:4001]

    @property
    def rem_sup(self) -> float:
        still_growing = not self._remainders[4000] < 1.07 * self._remainders[2000]
        if still_growing and self.sup == math.inf:
            return math.inf
        return max(self.mean, float(self._remainders.max()))

    @property
    def rem_sup_proven(self) -> bool:
        return False

    @property
    def sup(self) -> float:
        return float(self._frozen.support()[1])
