"""Random arrivals, with independent classes and sizes."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from wcfs_sim._attributes import DRAWN, REQUESTED, Drawn
from wcfs_sim._streams import Stream
from wcfs_sim._systems.spec import Spec
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import BLOCK, Block, Tolerance
from wcfs_sim._workloads.draws import Draws
from wcfs_sim._workloads.factors import Factors, factors_of
from wcfs_sim._workloads.gaps import Batcher, gap_writer
from wcfs_sim.distributions import Distribution

_MOST_BRANCHES = 2**17
"""Once the table of branches is this long, NumPy draws the sizes of the other classes."""
LEAST_SIZE = 1e-200
"""A draw may be 0, as by underflow. That job must still wait for its turn."""


def policy_seed(seed: int, piece: int = 0) -> np.random.SeedSequence:
    """The policy's own stream, apart from the jobs' so that it cannot disturb them."""
    return Stream.POLICY.seed(seed, piece)


def tolerance_of(spec: Spec) -> Tolerance:
    return Tolerance.from_means(size=spec.size.mean, duration=spec.mean_duration)


def _branches(spec: Spec) -> tuple[list[tuple[float, int, float]], list[tuple[int, Distribution]]]:
    """Mixtures of exponentials are drawn natively, as branches, and every other size by NumPy."""
    branches: list[tuple[float, int, float]] = []
    others = []
    for index, demand in enumerate(spec.demands):
        own = demand.branches() if len(branches) < _MOST_BRANCHES else None
        branches += [(demand.probability * p, index, mean) for p, mean in own or [(1.0, 0.0)]]
        if not own:
            others.append((index, demand.size))
    return branches, others


def random_blocks(
    spec: Spec, load: float, seed: int, piece: int, with_requests: bool = False
) -> Iterator[Block]:
    """Endless jobs, fixed by the classes, the seed and the piece. The load scales only the gaps.

    Each block is overwritten by the next.
    """
    branches, others = _branches(spec)
    jobs, mean_gap = Stream.JOBS.seed(seed, piece), spec.time_unit / load
    draws, rng = Draws(jobs, mean_gap, branches), Stream.OTHER_SIZES.beside(jobs)
    batches = spec.arrival_batch and Batcher(spec.arrival_batch, Stream.BATCHES.beside(jobs))
    between = mean_gap * (spec.arrival_batch.mean if spec.arrival_batch else 1)
    stream = Stream.ARRIVALS.seed(seed, piece)
    regap = gap_writer(spec.arrivals, between, stream) if spec.arrivals else None
    factors = factors_of(spec, jobs)
    rates = np.array([spec.size_per_duration(need) for need in spec.needs])
    gaps, classes, sizes = np.empty(BLOCK), np.empty(BLOCK, dtype=np.int32), np.empty(BLOCK)
    while True:
        draws.fill(gaps, classes, sizes)
        for index, size in others:
            where = np.flatnonzero(classes == index)
            sizes[where] = np.maximum(size.sample(rng, where.size), LEAST_SIZE)
        leaders = batches.gather(gaps, regap) if batches else None
        if regap and not batches:
            regap(gaps)
        drawn = (
            _drawn(each, factor, classes, sizes, rates)
            if spec.draws(each) or (with_requests and each is DRAWN[REQUESTED])
            else None
            for each, factor in factors.items()
        )
        yield Block(gaps, classes, sizes, tuple(drawn), leaders)


def _drawn(attribute: Drawn, factors: Factors, classes: Any, sizes: Floats, rates: Floats) -> Any:
    per_size = factors.of(classes) / attribute.base_of(1, rates.take(classes))
    return attribute.base_of(sizes, sizes) * per_size
