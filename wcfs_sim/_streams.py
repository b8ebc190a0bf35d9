"""The random streams of a piece. Each purpose has its own, so that none can disturb another."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """Stored results depend on these numbers."""

    JOBS = 0
    OTHER_SIZES = 1
    POLICY = 2
    ARRIVALS = 3
    OVERESTIMATES = 4
    ESTIMATE_ERRORS = 5
    RESUME_COSTS = 6
    PATIENCE = 7
    BATCHES = 8

    def seed(self, seed: int, piece: int = 0) -> np.random.SeedSequence:
        return np.random.SeedSequence(seed, spawn_key=(piece, int(self)))

    def beside(self, other: np.random.SeedSequence) -> np.random.Generator:
        """This purpose's stream, in the piece that another stream is of."""
        key = (*other.spawn_key[:-1], int(self))
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(other.entropy, spawn_key=key))
        )
