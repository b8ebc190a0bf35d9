"""Any frozen `scipy.stats` distribution as one of ours."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats, number, require_computable
from wcfs_sim.distributions._base import Distribution
from wcfs_sim.distributions._quadrature import Quadrature


def as_distribution(name: str, value: object) -> Distribution:
    """The distribution of a size or a duration, of a magnitude that we can compute with."""
    result = adapted(name, value)
    require_computable(f"the mean of {name}", result.mean)
    if result.scv < math.inf and (deviation := math.sqrt(result.scv) * result.mean) > result.mean:
        require_computable(f"the standard deviation of {name}", deviation)
    return result


def number_or_distribution(name: str, value: object, least: float) -> float | Distribution:
    if isinstance(value, Distribution) or hasattr(value, "rvs"):
        return as_distribution(name, value)
    if not isinstance(value, Real):
        raise InputError(f"{name} must be a finite number or a distribution, not {value!r}")
    return number(name, value, least)


def adapted(name: str, value: object) -> Distribution:
    if isinstance(value, Distribution):
        return value
    if hasattr(value, "dist") and hasattr(value, "rvs"):
        return FromScipy(value)
    raise InputError(
        f"{name} must be a distribution, such as Exponential(mean=1) or a frozen scipy.stats one, "
        f"not {value!r}"
    )


class FromScipy(Distribution):
    """SciPy's moments are used only where a sum over the density bears them out.

    Some of its formulas go on giving numbers where a moment diverges, and its own sums and
    integrals can stop early. `rem_sup` is a numerical estimate, and says so.
    """

    def __init__(self, frozen: Any) -> None:
        self._frozen = frozen
        self._name = f"scipy.stats.{frozen.dist.name}"
        with self._asking_scipy():
            if np.ndim(frozen.cdf(0)) or np.isnan(frozen.cdf(0)):
                raise InputError(f"{self._name} needs one valid value a parameter")
            if frozen.cdf(0) > 0:
                raise InputError(f"{self._name} must give only positive values")
            whole = hasattr(frozen, "pmf") and not hasattr(frozen.dist, "xk")
            if whole and frozen.support()[0] % 1 > 0:
                raise InputError(f"{self._name} draws whole numbers only: give it a whole loc")
            # Asked first, since SciPy can take for ever over the quartiles of such a tail.
            if frozen.mean() == math.inf:
                raise InputError(f"{self._name} must have a finite mean")
            # All that is needed of the quadrature, which is too large to keep.
            quadrature = Quadrature.of(frozen)
            self._sums = {order: quadrature.moment(order) for order in range(1, 5)}
            self._rem_sup = quadrature.rem_sup
        if self.mean == math.inf:
            raise InputError(f"{self._name} must have a finite mean")

    @contextmanager
    def _asking_scipy(self) -> Iterator[None]:
        """Its warnings are about far tails that we probe, or about answers that we check."""
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            try:
                yield
            except InputError:
                raise
            except (ArithmeticError, RuntimeError, TypeError, ValueError) as error:
                raise InputError(f"{self._name} fails with these parameters: {error}") from error

    @cached_property
    def _moments(self) -> dict[int, float]:
        """Those asked for so far. As a cached property, it stays out of stored keys."""
        return {}

    @cached_property
    def _quantiles(self) -> tuple[float, ...]:
        with self._asking_scipy():
            return tuple(map(float, self._frozen.ppf(np.arange(1, 200) / 200)))

    def _arguments(self) -> dict[str, Any]:
        # Quantiles tell apart even distributions that were built from data.
        return {"name": self._frozen.dist.name, "mean": self.mean, "quantiles": self._quantiles}

    def moment(self, order: int) -> float:
        if order not in self._moments:
            with self._asking_scipy():
                self._moments[order] = self._verified_moment(order)
        return self._moments[order]

    def _verified_moment(self, order: int) -> float:
        ours = self._sums.get(order) or Quadrature.of(self._frozen).moment(order)
        if ours == math.inf:
            return ours
        theirs = float(self._frozen.moment(order))
        if math.isclose(theirs, ours, rel_tol=1e-4):
            return theirs
        finer = Quadrature.of(self._frozen, step=1 / 2000)
        rough, ours = ours, finer.moment(order)
        if finer.error < 1e-5 and math.isclose(rough, ours, rel_tol=1e-5):
            return ours
        # Our sums have not settled, as where the density has jumps.
        if math.isclose(theirs, ours, rel_tol=0.01):
            return theirs
        raise InputError(
            f"cannot verify moment {order} of {self._name}: SciPy gives {theirs:g}, but its "
            f"density gives {ours:g}. Use a built-in distribution, such as Empirical"
        )

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return np.asarray(self._frozen.rvs(size=count, random_state=rng), dtype=np.float64)

    def survival(self, t: ArrayLike) -> Any:
        with self._asking_scipy():
            return self._frozen.sf(t)

    @property
    def rem_sup(self) -> float:
        return max(self.mean, self._rem_sup)

    @property
    def rem_sup_proven(self) -> bool:
        return False

    @property
    def sup(self) -> float:
        return float(self._frozen.support()[1])


def scipy_original(wrapped: FromScipy) -> Any:
    return wrapped._frozen
