"""What every distribution offers."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours
from wcfs_sim._values import Floats, Value

MOST_PHASES = 2500
"""No larger matrix is built, since `solve` would refuse it."""


def power(base: float, exponent: float) -> float:
    """Infinite where Python would raise OverflowError."""
    try:
        return math.pow(base, exponent)
    except OverflowError:
        return math.inf


class Phases(NamedTuple):
    """A phase-type representation: the initial probabilities and the subgenerator."""

    initial: Floats
    generator: Floats


class Distribution(Value, ABC):
    """The distribution of a positive size or duration.

    Distributions are immutable, take keywords only, and are equal if their arguments are. A frozen
    `scipy.stats` distribution can stand wherever one is wanted. To define your own, subclass this
    and write `moment`, `sample` and `rem_sup`. For `order="gittins"`, write `survival` too.
    """

    @abstractmethod
    def moment(self, order: int) -> float:
        """E[S^order], which is infinite if it diverges or is too large for a float."""

    @abstractmethod
    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        """An array of `count` independent draws, made with `rng`."""

    @property
    @abstractmethod
    def rem_sup(self) -> float:
        """The most that a job of any age can expect to have left, or a bound above that."""

    @property
    def rem_sup_proven(self) -> bool:
        """False where `rem_sup` is only a numerical estimate."""
        return True

    @property
    def sup(self) -> float:
        """The largest possible value."""
        return math.inf

    def survival(self, t: ArrayLike) -> Any:
        """P(S > t), for a number or for each of an array."""
        raise no_survival(self)

    @cached_property
    def mean(self) -> float:
        """E[S]."""
        return self.moment(1)

    @cached_property
    def scv(self) -> float:
        """The squared coefficient of variation."""
        return max(self.moment(2) / self.mean**2 - 1, 0.0)

    def _phases(self) -> Phases | None:
        """The phase-type representation, if there is one of at most MOST_PHASES."""
        return None

    def _branches(self) -> list[tuple[float, float]] | None:
        """(probability, mean) of each branch, if this is a mixture of exponentials."""
        return None


def no_survival(distribution: Distribution) -> InputError:
    return InputError(
        f"{type(distribution).__name__} does not say how likely a job is to outlive an age: "
        "write its method `survival(self, t)`, to give P(S > t)"
    )


def survival_of(distribution: Distribution, t: ArrayLike) -> Any:
    """A user's `survival` need take only one number at a time."""
    if is_ours(distribution.survival):
        return distribution.survival(t)
    try:
        return np.vectorize(distribution.survival, otypes=[float])(t)[()]
    except (TypeError, ValueError) as error:  # The name may have some other use there.
        raise no_survival(distribution) from error


class Scaled(Distribution):
    """Another distribution times a constant: this turns durations into sizes."""

    def __init__(self, base: Distribution, factor: float) -> None:
        self.base = base
        self.factor = factor

    def moment(self, order: int) -> float:
        return self.base.moment(order) * power(self.factor, order)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.base.sample(rng, count) * self.factor

    @property
    def rem_sup(self) -> float:
        return self.base.rem_sup * self.factor

    @property
    def rem_sup_proven(self) -> bool:
        return self.base.rem_sup_proven

    @property
    def sup(self) -> float:
        return self.base.sup * self.factor

    def survival(self, t: ArrayLike) -> Any:
        return survival_of(self.base, np.divide(t, self.factor))

    def _phases(self) -> Phases | None:
        phases = self.base._phases()
        return phases and Phases(phases.initial, phases.generator / self.factor)

    def _branches(self) -> list[tuple[float, float]] | None:
        branches = self.base._branches()
        return branches and [(p, mean * self.factor) for p, mean in branches]
