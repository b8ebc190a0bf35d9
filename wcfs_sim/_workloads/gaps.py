"""The gaps between arrivals that are not Poisson, or that come in batches."""

from collections.abc import Callable

import numpy as np

from wcfs_sim._systems.arrivals import MarkovModulated, modulation
from wcfs_sim._systems.settings import require_whole
from wcfs_sim._values import Floats, Ints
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


class Batcher:
    """Gathers consecutive jobs into batches, whose later jobs have a gap of 0."""

    def __init__(self, batch: Distribution, rng: np.random.Generator) -> None:
        self._batch, self._rng = batch, rng
        self._leaders: Ints = np.zeros(1, np.int64)
        """Where the batches that are already drawn begin, counted from the next block."""

    def gather(self, gaps: Floats, regap: Callable[[Floats], None] | None) -> Ints:
        """Turns Poisson gaps into those of batches, in place. Returns `Block.leaders`."""
        leaders = self._leaders
        while leaders[-1] < len(gaps):
            sizes = self._batch.sample(self._rng, int(len(gaps) / self._batch.mean) + 1)
            require_whole(self._batch, sizes)
            leaders = np.concatenate([leaders, leaders[-1] + sizes.astype(np.int64).cumsum()])
        count = np.searchsorted(leaders, len(gaps))
        between = gaps[leaders[:count]] * self._batch.mean
        if regap and count:
            regap(between)
        gaps[:] = 0
        gaps[leaders[:count]] = between
        self._leaders = leaders[count:] - len(gaps)
        return leaders[: count + 1]


def _erlang_branches(gaps: Distribution) -> list[tuple[float, int, float]]:
    """(probability, stages, mean) of each, if it is a mixture of Erlangs."""
    if isinstance(gaps, Erlang):
        return [(1.0, gaps.phases, gaps.mean)]
    if not isinstance(gaps, Mixture):
        return [(p, 1, mean) for p, mean in gaps._branches() or ()]
    parts = [_erlang_branches(part) for part in gaps.components]
    weighted = zip(gaps.probabilities, parts, strict=True) if all(parts) else ()
    return [(p * q, stages, mean) for p, part in weighted for q, stages, mean in part]
