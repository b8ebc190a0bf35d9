"""The gaps between arrivals that are not Poisson."""

from collections.abc import Callable

import numpy as np

from wcfs_sim._systems.arrivals import MarkovModulated, modulation
from wcfs_sim._values import Floats
from wcfs_sim._workloads.draws import Modulator
from wcfs_sim.distributions import Distribution


def gap_writer(
    arrivals: Distribution | MarkovModulated, mean_gap: float, seed: np.random.SeedSequence
) -> Callable[[Floats], None]:
    """What turns Poisson gaps of this mean into these arrivals' gaps, in place."""
    if isinstance(arrivals, MarkovModulated):
        rates, generator, steady = modulation(arrivals, 1.0)
        return Modulator(seed, rates, generator, steady).stretch
    rng, scale = np.random.Generator(np.random.SFC64(seed)), mean_gap / arrivals.mean

    def redraw(gaps: Floats) -> None:
        np.multiply(arrivals.sample(rng, len(gaps)), scale, out=gaps)

    return redraw
