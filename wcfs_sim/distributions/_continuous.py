"""The usual continuous families."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats, number, positive, require_one
from wcfs_sim.distributions._base import MOST_PHASES, Distribution, Phases, power


def _require_ordered(low: float, high: float) -> None:
    if high <= low:
        raise InputError(f"high ({high:g}) must be above low ({low:g})")


def _exp(exponent: float) -> float:
    return math.exp(exponent) if exponent < 709 else math.inf


class Uniform(Distribution):
    """Uniform between `low` and `high`."""

    def __init__(self, *, low: float, high: float) -> None:
        self.low = number("low", low, 0)
        self.high = positive("high", high)
        _require_ordered(self.low, self.high)

    def moment(self, order: int) -> float:
        terms = (power(self.low, i) * power(self.high, order - i) for i in range(order + 1))
        return sum(term for term in terms if term > 0) / (order + 1)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.uniform(self.low, self.high, count)

    def survival(self, t: ArrayLike) -> Any:
        return np.clip(np.subtract(self.high, t) / (self.high - self.low), 0, 1)

    @property
    def rem_sup(self) -> float:
        return self.mean

    @property
    def sup(self) -> float:
        return self.high


class Gamma(Distribution):
    """Gamma, by `shape` and either `mean` or `scale`."""

    def __init__(
        self, *, shape: float, mean: float | None = None, scale: float | None = None
    ) -> None:
        require_one(mean=mean, scale=scale)
        self.shape = positive("shape", shape)
        self.mean = positive("mean", mean) if scale is None else shape * positive("scale", scale)
        self._scale = self.mean / self.shape

    def moment(self, order: int) -> float:
        return math.prod(self._scale * (self.shape + i) for i in range(order))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.gamma(self.shape, self._scale, count)

    def survival(self, t: ArrayLike) -> Any:
        from scipy.special import gammaincc

        return gammaincc(self.shape, np.maximum(t, 0) / self._scale)

    @property
    def rem_sup(self) -> float:
        # The expected remainder moves monotonically from the mean to the scale.
        return max(self.mean, self._scale)

    def _phases(self) -> Phases | None:
        if not self.shape.is_integer() or self.shape > MOST_PHASES:
            return None
        size = int(self.shape)
        return Phases(np.eye(size)[0], (np.eye(size, k=1) - np.eye(size)) / self._scale)


class Weibull(Distribution):
    """P(S > a) = exp(-(a / scale)^shape), by `shape` and either `scale` or `mean`."""

    def __init__(
        self, *, shape: float, scale: float | None = None, mean: float | None = None
    ) -> None:
        require_one(scale=scale, mean=mean)
        self.shape = positive("shape", shape)
        if mean is not None:
            scale = positive("mean", mean) / _exp(math.lgamma(1 + 1 / self.shape))
        self.scale = positive("scale", scale)

    def moment(self, order: int) -> float:
        return _exp(order * math.log(self.scale) + math.lgamma(1 + order / self.shape))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.scale * rng.weibull(self.shape, count)

    def survival(self, t: ArrayLike) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(-((np.maximum(t, 0) / self.scale) ** self.shape))

    @property
    def rem_sup(self) -> float:
        return self.mean if self.shape >= 1 else math.inf


class Lognormal(Distribution):
    """Lognormal, by its own `mean` and squared coefficient of variation `scv`."""

    def __init__(self, *, mean: float, scv: float) -> None:
        self.mean = positive("mean", mean)
        self.scv = positive("scv", scv)

    def moment(self, order: int) -> float:
        return _exp(order * math.log(self.mean) + order * (order - 1) / 2 * math.log1p(self.scv))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        variance = math.log1p(self.scv)
        return rng.lognormal(math.log(self.mean) - variance / 2, math.sqrt(variance), count)

    def survival(self, t: ArrayLike) -> Any:
        from scipy.special import ndtr

        variance = math.log1p(self.scv)
        with np.errstate(divide="ignore"):
            logarithm = np.log(np.maximum(t, 0) / self.mean)
        return ndtr(-(logarithm + variance / 2) / math.sqrt(variance))

    @property
    def rem_sup(self) -> float:
        return math.inf


class Pareto(Distribution):
    """P(S > a) = (low / a)^shape for a above `low`."""

    def __init__(self, *, shape: float, low: float) -> None:
        self.shape = positive("shape", shape)
        self.low = positive("low", low)
        if self.shape <= 1:
            raise InputError(f"shape {shape} gives an infinite mean: use a shape above 1")

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return self.shape * power(self.low, order) / (self.shape - order)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.low * (1 + rng.pareto(self.shape, count))

    def survival(self, t: ArrayLike) -> Any:
        return (self.low / np.maximum(t, self.low)) ** self.shape

    @property
    def rem_sup(self) -> float:
        return math.inf


class BoundedPareto(Distribution):
    """A Pareto with this `shape`, conditioned to lie between `low` and `high`."""

    def __init__(self, *, shape: float, low: float, high: float) -> None:
        self.shape = positive("shape", shape)
        self.low = positive("low", low)
        self.high = positive("high", high)
        _require_ordered(self.low, self.high)

    def _moment_above(self, age: float, order: int) -> float:
        span, excess = math.log(self.high / age), order - self.shape
        mass = -math.expm1(-self.shape * span)
        if excess * span > 700:  # In logarithms, since only a factor may be too large.
            return self.shape * _exp(order * math.log(age) + excess * span) / excess / mass
        integral = math.expm1(excess * span) / excess if excess else span
        return self.shape * power(age, order) * integral / mass

    def moment(self, order: int) -> float:
        return self._moment_above(self.low, order)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        mass = 1 - (self.low / self.high) ** self.shape
        return np.asarray(self.low * (1 - mass * rng.random(count)) ** (-1 / self.shape))

    def survival(self, t: ArrayLike) -> Any:
        above, beyond = self.low / np.maximum(t, self.low), (self.low / self.high) ** self.shape
        return np.maximum(above**self.shape - beyond, 0) / (1 - beyond)

    @property
    def rem_sup(self) -> float:
        from scipy.optimize import minimize_scalar

        # The hazard rate falls and then rises, so the expected remainder has a single peak.
        peak = minimize_scalar(
            lambda age: age - self._moment_above(age, 1),
            bounds=(self.low, self.high),
            method="bounded",
            options={"xatol": 1e-12 * self.high},
        )
        return max(self.mean, -float(peak.fun))

    @property
    def sup(self) -> float:
        return self.high
