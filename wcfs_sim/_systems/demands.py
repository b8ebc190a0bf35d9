"""A class of jobs, in the form that engines and theory read."""

import math
from typing import NamedTuple, TypeAlias

from wcfs_sim._attributes import DRAWN
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._base import Phases

Factor: TypeAlias = float | Distribution


def default_factors(patience: Factor) -> tuple[Factor, ...]:
    """Those of a class that gives none of its own, in a system with this patience."""
    return tuple(patience if each.name == "patience" else each.default for each in DRAWN)


class Demand(NamedTuple):
    probability: float
    size: Distribution
    need: int = 1
    factors: tuple[Factor, ...] = default_factors(math.inf)
    """One for each of DRAWN."""

    def phases(self) -> Phases | None:
        """The size's phase-type representation, if it has a small one."""
        return self.size._phases()

    def branches(self) -> list[tuple[float, float]] | None:
        """(probability, mean) of each branch, if the size is a mixture of exponentials."""
        return self.size._branches()
