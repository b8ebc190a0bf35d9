"""Distributions built from exponential phases. These are the ones that `solve` accepts."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._values import (
    Floats,
    count,
    listed,
    number,
    positive,
    positives,
    require_one,
    require_unit_sum,
    weights,
)
from wcfs_sim.distributions._absorption import Absorption
from wcfs_sim.distributions._base import MOST_PHASES, Distribution, Phases, power
from wcfs_sim.distributions._continuous import Gamma


class Hyperexponential(Distribution):
    """With probability `probabilities[i]`, exponential with mean `means[i]` or rate `rates[i]`."""

    def __init__(
        self,
        *,
        probabilities: Sequence[float],
        means: Sequence[float] | None = None,
        rates: Sequence[float] | None = None,
    ) -> None:
        require_one(means=means, rates=rates)
        if rates is not None:
            means = [1 / rate for rate in positives("rates", rates)]
        self.probabilities = weights("probabilities", probabilities)
        self.means = positives("means", means)
        if len(self.means) != len(self.probabilities):
            raise InputError("give one mean or rate for each of the probabilities")

    def moment(self, order: int) -> float:
        terms = (p * power(mean, order) for p, mean in self._branches())
        return math.factorial(order) * math.fsum(terms)

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return rng.exponential(rng.choice(self.means, count, p=self.probabilities), count)

    def survival(self, t: ArrayLike) -> Any:
        return sum(p * np.exp(-np.maximum(t, 0) / mean) for p, mean in self._branches())

    @property
    def rem_sup(self) -> float:
        return max(self.means)

    def _phases(self) -> Phases | None:
        if len(self.means) > MOST_PHASES:
            return None
        return Phases(np.array(self.probabilities), np.diag(-1 / np.array(self.means)))

    def _branches(self) -> list[tuple[float, float]]:
        return list(zip(self.probabilities, self.means, strict=True))


class Exponential(Hyperexponential):
    """Exponential, by `mean` or by `rate`. The paper's Exp(x) has rate x."""

    def __init__(self, *, mean: float | None = None, rate: float | None = None) -> None:
        require_one(mean=mean, rate=rate)
        self.mean = positive("mean", mean) if rate is None else 1 / positive("rate", rate)
        super().__init__(probabilities=[1.0], means=[self.mean])


class Erlang(Gamma):
    """The sum of `phases` equal exponentials; `mean` is that of the sum."""

    def __init__(self, *, phases: int, mean: float) -> None:
        self.phases = count("phases", phases)
        super().__init__(shape=self.phases, mean=mean)


class PhaseType(Distribution):
    """The time until a Markov chain leaves its phases.

    It starts in phase i with probability `initial[i]`. Off its diagonal `generator` holds the
    rates between phases, and what a row's sum lacks of zero is that phase's rate of finishing.
    There may be 1,000 phases.
    """

    def __init__(self, *, initial: Sequence[float], generator: Sequence[Sequence[float]]) -> None:
        self.initial = tuple(number("each of initial", p, 0) for p in listed("initial", initial))
        size = count("the number of phases", len(self.initial), most=1000)
        require_unit_sum("the initial probabilities", self.initial)
        self.generator = tuple(
            tuple(number("each rate", rate) for rate in listed("each row of generator", row))
            for row in listed("generator", generator)
        )
        if {len(self.generator), *map(len, self.generator)} != {size}:
            raise InputError(f"generator must be {size} by {size}, to match initial")
        rates = np.array(self.generator)
        leaving = -np.diag(rates)
        if (rates + np.diag(leaving) < 0).any() or (rates.sum(axis=1) > 1e-9 * leaving).any():
            raise InputError(
                "generator needs rates of 0 or more off its diagonal, and row sums of 0 or less"
            )
        if np.linalg.matrix_rank(rates) < size:
            raise InputError("generator has a phase from which a job never finishes")
        self._chain = Absorption(np.array(self.initial), rates)

    def moment(self, order: int) -> float:
        with np.errstate(all="ignore"):
            moment = float(np.dot(self.initial, self._chain.moments_by_phase(order)))
        return math.inf if math.isnan(moment) else moment

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self._chain.sample(rng, count)

    def survival(self, t: ArrayLike) -> Any:
        return self._chain.survival(np.ravel(np.maximum(t, 0.0))).reshape(np.shape(t))[()]

    @property
    def rem_sup(self) -> float:
        # At any age a job is in some phase, so the worst phase bounds every age.
        return float(self._chain.moments_by_phase(1).max())

    def _phases(self) -> Phases:
        return Phases(self._chain.initial, self._chain.generator)
