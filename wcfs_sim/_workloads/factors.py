"""What is drawn for a job besides its gap, class and size."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._attributes import DRAWN, Drawn
from wcfs_sim._errors import InputError
from wcfs_sim._streams import Stream
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats
from wcfs_sim.distributions import Distribution


def resume_costs(spec: Spec, seed: np.random.SeedSequence) -> Iterator[Floats]:
    """Endless costs, in the order in which jobs resume."""
    rng = Stream.RESUME_COSTS.beside(seed)
    while spec.resume_cost:
        yield np.ascontiguousarray(spec.resume_cost.sample(rng, 1024), dtype=np.float64)


class Factors:
    """For each job, a factor of its class's: a number, or a draw from a distribution."""

    def __init__(
        self, by_class: Sequence[float | Distribution], rng: np.random.Generator, least: float
    ) -> None:
        self._rng, self._least = rng, least
        self._random = {i: x for i, x in enumerate(by_class) if isinstance(x, Distribution)}
        self._fixed = np.array([1.0 if i in self._random else x for i, x in enumerate(by_class)])

    def of(self, classes: NDArray[np.integer]) -> Floats:
        factors: Floats = self._fixed.take(classes)
        for index, factor in self._random.items():
            where = np.flatnonzero(classes == index)
            factors[where] = draws = factor.sample(self._rng, where.size)
            if where.size and draws.min() < self._least:
                raise InputError(
                    f"class {index + 1}: {factor!r} gave {draws.min():.4g}, "
                    f"but must have no values below {self._least:g}"
                )
        return factors


def factors_of(spec: Spec, seed: np.random.SeedSequence) -> dict[Drawn, Factors]:
    """For each drawn attribute, on its own stream."""
    return {
        each: Factors(factors, each.stream.beside(seed), each.least_factor)
        for each, factors in zip(DRAWN, zip(*spec.factors, strict=True), strict=True)
    }
