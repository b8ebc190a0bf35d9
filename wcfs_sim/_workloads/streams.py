"""The random streams of a piece. Each purpose has its own, so that none can disturb another."""

from collections.abc import Iterator, Sequence
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._errors import InputError
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats
from wcfs_sim.distributions import Distribution


class Stream(IntEnum):
    """Stored results depend on these numbers."""

    JOBS = 0
    OTHER_SIZES = 1
    POLICY = 2
    ARRIVALS = 3
    OVERESTIMATES = 4
    ESTIMATE_ERRORS = 5
    RESUME_COSTS = 6

    def seed(self, seed: int, piece: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(piece, int(self)))

    def beside(self, other: np.random.SeedSequence) -> np.random.Generator:
        """This purpose's stream, in the piece that another stream is of."""
        key = (*other.spawn_key[:-1], int(self))
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(other.entropy, spawn_key=key))
        )


def resume_costs(spec: Spec, seed: np.random.SeedSequence) -> Iterator[Floats]:
    """Endless costs, in the order in which jobs resume."""
    rng = Stream.RESUME_COSTS.beside(seed)
    while spec.resume_cost:
        yield np.ascontiguousarray(spec.resume_cost.sample(rng, 1024), dtype=np.float64)


class Factors:
    """For each job, a factor of its class's: a number, or a draw from a distribution."""

    def __init__(
        self, by_class: Sequence[float | Distribution], rng: np.random.Generator, least: float = 0
    ) -> None:
        self._rng, self._least = rng, least
        self._random = {i: x for i, x in enumerate(by_class) if isinstance(x, Distribution)}
        self._fixed = np.array([1.0 if i in self._random else x for i, x in enumerate(by_class)])

    @classmethod
    def both(cls, spec: Spec, seed: np.random.SeedSequence) -> tuple[Self, Self]:
        """The overestimates, and the estimates' errors."""
        exact = [1.0] * len(spec.needs)
        overestimates = [each.overestimate for each in spec.demands] or exact
        errors = [each.estimate_error for each in spec.demands] or exact
        return (
            cls(overestimates, Stream.OVERESTIMATES.beside(seed), least=1),
            cls(errors, Stream.ESTIMATE_ERRORS.beside(seed)),
        )

    def of(self, classes: NDArray[np.integer]) -> Floats:
        factors: Floats = self._fixed[classes]
        for index, factor in self._random.items():
            where = np.flatnonzero(classes == index)
            factors[where] = draws = factor.sample(self._rng, where.size)
            if where.size and draws.min() < self._least:
                raise InputError(
                    f"class {index + 1}: {factor!r} gave {draws.min():.4g}, "
                    f"but must have no values below {self._least:g}"
                )
        return factors
