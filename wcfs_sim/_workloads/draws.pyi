from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._values import Floats

def alias_table(probabilities: Sequence[float]) -> tuple[list[float], list[int]]: ...

class Draws:
    def __init__(
        self,
        seed: np.random.SeedSequence,
        mean_gap: float,
        branches: Sequence[tuple[float, int, float]],
    ) -> None: ...
    def fill(self, gaps: Floats, classes: NDArray[np.int32], sizes: Floats) -> None: ...

class Stages:
    def __init__(
        self,
        seed: np.random.SeedSequence,
        mean_gap: float,
        branches: Sequence[tuple[float, int, float]],
    ) -> None: ...
    def stretch(self, gaps: Floats) -> None: ...

class Modulator:
    def __init__(
        self, seed: np.random.SeedSequence, speeds: Floats, generator: Floats, steady: Floats
    ) -> None: ...
    def stretch(self, gaps: Floats) -> None: ...
