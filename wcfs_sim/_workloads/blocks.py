"""The unit in which jobs reach an engine."""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._attributes import DRAWN
from wcfs_sim._values import Floats, Ints

BLOCK = 16384
"""Jobs in a block: enough to hide Python's overhead, few enough to stay in the cache."""


class Block(NamedTuple):
    """Consecutive jobs. A gap is the time since the arrival before."""

    gaps: Floats
    classes: NDArray[np.int32]
    sizes: Floats
    drawn: tuple[Floats | None, ...] = (None,) * len(DRAWN)
    """A column for each of DRAWN. It may be None if the run has no use for it."""
    leaders: Ints | None = None
    """In a whole block of random batches: where each begins, and then where the next will."""

    def split(self, count: int) -> tuple["Block", "Block"]:
        """The first so many jobs, and the rest."""
        if count >= len(self.gaps):
            return self, _EMPTY
        return self.part(slice(count)), self.part(slice(count, None))

    def part(self, part: slice | Ints) -> "Block":
        drawn = tuple(None if column is None else column[part] for column in self.drawn)
        return Block(self.gaps[part], self.classes[part], self.sizes[part], drawn)


_EMPTY = Block(np.empty(0), np.empty(0, dtype=np.int32), np.empty(0))


class Tolerance(NamedTuple):
    """Events this close in time are one instant, and remaining sizes this close are a tie."""

    time: float
    size: float

    @classmethod
    def from_means(cls, duration: float, size: float) -> Self:
        # Powers of two, so that values on a binary grid never straddle a rounding boundary.
        return cls(*(2.0 ** (round(math.log2(mean)) - 32) for mean in (duration, size)))
