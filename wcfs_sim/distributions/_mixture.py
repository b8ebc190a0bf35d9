"""Mixtures, and the fit to two moments."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats, listed, number, positive, weights
from wcfs_sim.distributions._base import MOST_PHASES, Distribution, Phases, survival_of
from wcfs_sim.distributions._discrete import Deterministic
from wcfs_sim.distributions._phase_type import Erlang, Exponential, Hyperexponential
from wcfs_sim.distributions._scipy import adapted


class Mixture(Distribution):
    """With probability `probabilities[i]`, a draw from `components[i]`.

    The probabilities are positive and sum to 1. A component is any distribution, or a frozen
    `scipy.stats` one.
    """

    def __init__(self, *, probabilities: Sequence[float], components: Sequence[object]) -> None:
        self.probabilities = weights("probabilities", probabilities)
        self.components = tuple(
            adapted("each of components", part) for part in listed("components", components)
        )
        if len(self.components) != len(self.probabilities):
            raise InputError("give one component for each of the probabilities")

    def _parts(self) -> Iterator[tuple[float, Distribution]]:
        return zip(self.probabilities, self.components, strict=True)

    def moment(self, order: int) -> float:
        # Many classes may share one large distribution.
        distinct = {id(part): part for part in self.components}
        moments = {key: part.moment(order) for key, part in distinct.items()}
        return sum(p * moments[id(part)] for p, part in self._parts())

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        chosen = rng.choice(len(self.components), count, p=self.probabilities)
        sizes = np.empty(count)
        for index in np.flatnonzero(np.bincount(chosen)):
            where = np.flatnonzero(chosen == index)
            sizes[where] = self.components[index].sample(rng, where.size)
        return sizes

    def survival(self, t: ArrayLike) -> Any:
        return sum(p * survival_of(part, t) for p, part in self._parts())

    @property
    def rem_sup(self) -> float:
        # At any age the expected remainder is an average of the components'.
        return max(part.rem_sup for part in self.components)

    @property
    def rem_sup_proven(self) -> bool:
        return all(part.rem_sup_proven for part in self.components)

    @property
    def sup(self) -> float:
        return max(part.sup for part in self.components)

    def _phases(self) -> Phases | None:
        from scipy.linalg import block_diag

        parts, size = [], 0
        for p, part in self._parts():
            if not (phases := part._phases()) or (size := size + len(phases.initial)) > MOST_PHASES:
                return None
            parts.append((p, phases))
        return Phases(
            np.concatenate([p * phases.initial for p, phases in parts]),
            np.asarray(block_diag(*(phases.generator for _, phases in parts)), dtype=float),
        )

    def _branches(self) -> list[tuple[float, float]] | None:
        parts = [(p, branches) for p, part in self._parts() if (branches := part._branches())]
        if len(parts) < len(self.components):
            return None
        return [(p * q, mean) for p, branches in parts for q, mean in branches]


def two_moment(*, mean: float, scv: float) -> Distribution:
    """A distribution with this mean and squared coefficient of variation.

    Above 1 it is hyperexponential, with each branch bringing half the work. Below 1 it mixes two
    Erlangs of one rate that differ by a phase. At 1 it is exponential, and at 0 deterministic.
    """
    mean, scv = positive("mean", mean), number("scv", scv, 0)
    if scv == 0:
        return Deterministic(value=mean)
    if not 1e-15 <= scv <= 1e15:
        raise InputError(f"scv must be 0, or between 1e-15 and 1e+15, not {scv:g}")
    if scv == 1:
        return Exponential(mean=mean)
    if scv > 1:
        p = (1 + math.sqrt((scv - 1) / (scv + 1))) / 2
        return Hyperexponential(probabilities=[p, 1 - p], means=[mean / 2 / p, mean / 2 / (1 - p)])
    if math.isclose(1 / scv, round(1 / scv)):
        return Erlang(phases=round(1 / scv), mean=mean)
    phases = math.ceil(1 / scv)
    p = (phases * scv - math.sqrt(phases * (1 + scv - phases * scv))) / (1 + scv)
    stage = mean / (phases - p)
    return Mixture(
        probabilities=[p, 1 - p],
        components=[Erlang(phases=n, mean=n * stage) for n in (phases - 1, phases)],
    )
