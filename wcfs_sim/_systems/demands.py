"""A class of jobs, in the form that engines and theory read."""

from typing import NamedTuple

from wcfs_sim._attributes import DRAWN
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._base import Phases

NO_FACTORS = (1.0,) * len(DRAWN)


class Demand(NamedTuple):
    probability: float
    size: Distribution
    need: int = 1
    factors: tuple[float | Distribution, ...] = NO_FACTORS
    """One for each of DRAWN."""

    def phases(self) -> Phases | None:
        """The size's phase-type representation, if it has a small one."""
        return self.size._phases()

    def branches(self) -> list[tuple[float, float]] | None:
        """(probability, mean) of each branch, if the size is a mixture of exponentials."""
        return self.size._branches()
