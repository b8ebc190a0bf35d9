"""The gaps between arrivals that are not Poisson."""

from collections.abc import Callable

import numpy as np

from wcfs_sim._systems.arrivals import MarkovModulated, modulation
from wcfs_sim._values import Floats
from wcfs_sim._workloads.draws import Modulator, Stages
from wcfs_sim.distributions import Distribution, Erlang, Mixture

FEW = 8
"""With more branches or stages than this, NumPy draws as fast."""


def gap_writer(
    arrivals: Distribution | MarkovModulated, mean_gap: float, seed: np.random.SeedSequence
) -> Callable[[Floats], None]:
    """What turns Poisson gaps of this mean into these arrivals' gaps, in place."""
    if isinstance(arrivals, MarkovModulated):
        rates, generator, steady = modulation(arrivals, 1.0)
        return Modulator(seed, rates, generator, steady).stretch
    branches = _erlang_branches(arrivals)
    if 0 < len(branches) <= FEW and max(stages for _, stages, _ in branches) <= FEW:
        scaled = [(p, stages, mean / stages / arrivals.mean) for p, stages, mean in branches]
        return Stages(seed, mean_gap, scaled).stretch
    rng, scale = np.random.Generator(np.random.SFC64(seed)), mean_gap / arrivals.mean

    def redraw(gaps: Floats) -> None:
        np.multiply(arrivals.sample(rng, len(gaps)), scale, out=gaps)

    return redraw


def _erlang_branches(gaps: Distribution) -> list[tuple[float, int, float]]:
    """(probability, stages, mean) of each, if it is a mixture of Erlangs."""
    if isinstance(gaps, Erlang):
        return [(1.0, gaps.phases, gaps.mean)]
    if not isinstance(gaps, Mixture):
        return [(p, 1, mean) for p, mean in gaps._branches() or ()]
    parts = [_erlang_branches(part) for part in gaps.components]
    weighted = zip(gaps.probabilities, parts, strict=True) if all(parts) else ()
    return [(p * q, stages, mean) for p, part in weighted for q, stages, mean in part]
