"""Gittins ranks, from a distribution of sizes.

A job's rank is the least, over the ages at which it could be stopped, of the service that it can
expect until then, over its chance of having ended. With S the survival function and R its integral
from an age on, that is the least slope from the point (S, R) at its age to that at a later one.
"""

import math
import warnings
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._systems.checkpoints import Checkpoints
from wcfs_sim._values import Floats
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._base import Scaled, survival_of
from wcfs_sim.distributions._checked import Checked
from wcfs_sim.distributions._discrete import Empirical
from wcfs_sim.distributions._mixture import Mixture
from wcfs_sim.distributions._scipy import FromScipy, scipy_original
from wcfs_sim.policies._orders import rounded

EVERY_MULTIPLE = 8192
"""Beyond so many multiples of a step, ranks are worked out at ages that are 1% apart."""
RAREST = 1e-10
"""A job that outlives all but this share keeps its last rank, as the later ones are imprecise."""
MOST_SCIPY_VALUES = 100_000
MANY_CHECKPOINTS = 1000

Ranks: TypeAlias = tuple[Floats, Floats, Floats | None]
"""Ages, the rank at each, and how fast it then falls, if it does."""


def finite_values(size: Distribution) -> Floats | None:
    """All that it can take, in rising order, if they are known to be finitely many."""
    if isinstance(size, Scaled):
        values = finite_values(size.base)
        return None if values is None else values * size.factor
    if isinstance(size, Mixture):
        parts = [x for x in map(finite_values, size.components) if x is not None]
        return np.unique(np.concatenate(parts)) if len(parts) == len(size.components) else None
    if isinstance(size, Checked) and isinstance(size.base, FromScipy):
        frozen = scipy_original(size.base)
        low, high = frozen.support()
        if hasattr(frozen.dist, "xk"):
            return np.array(frozen.dist.xk + (low - frozen.dist.xk[0]), float)
        is_few = hasattr(frozen, "pmf") and high - low < MOST_SCIPY_VALUES
        return np.arange(low, high + 1.0) if is_few else None
    return np.unique(size.samples) if isinstance(size, Empirical) else None


def default_checkpoints(sizes: Sequence[Distribution]) -> Checkpoints | None:
    """Every value of every class, but the largest: only there can a rank worsen."""
    ages: set[float] = set()
    for size in sizes:
        if (values := finite_values(size)) is None:
            raise InputError(
                'order="gittins" needs `checkpoints` where the sizes have endless values: they are '
                "the ages at which a job is ranked again. A tenth of the mean size is a fair start"
            )
        ages.update(values[:-1].tolist())
    if len(ages) > MANY_CHECKPOINTS:
        warnings.warn(
            f'order="gittins" ranks a job again at each of {len(ages):,} sizes, which is slow: '
            "give fewer `checkpoints`, such as a tenth of the mean size",
            stacklevel=2,
        )
    return Checkpoints(ages=tuple(sorted(ages))) if ages else None


def gittins_ranks(size: Distribution, checkpoints: Checkpoints | None) -> Ranks:
    if (values := finite_values(size)) is not None:
        return _of_finite_values(size, values)
    assert checkpoints
    ages, survival, rest = _at_checkpoints(size, checkpoints)
    ranks = np.array([rounded(slope) for _, slope, _ in _least_slopes(survival, rest)][::-1])
    is_known = survival[:-1] > RAREST
    return ages[is_known], ranks[is_known], None


def _of_finite_values(size: Distribution, values: Floats) -> Ranks:
    """Exact at every age. Between two values S stands still, so the rank falls along lines."""
    ages = np.append(0.0, values)
    survival = survival_of(size, (ages[:-1] + ages[1:]) / 2)
    ages = ages[: np.count_nonzero(survival) + 1]
    survival = np.append(survival[: len(ages) - 1], 0.0)
    rest = np.append(np.cumsum((survival[:-1] * np.diff(ages))[::-1])[::-1], 0.0)
    rows: list[tuple[float, float, float]] = []
    for start, _, stops in _least_slopes(survival, rest):
        # Each stop is the best for a while: the earliest just before the next value.
        lines = [
            ((rest[start] - rest[stop]) / ended, survival[start] / ended)
            for stop in stops
            if (ended := survival[start] - survival[stop]) > 0
        ]
        for (rank, slope), later in zip(lines, [*lines[1:], None], strict=True):
            since = max((rank - later[0]) / (slope - later[1]), 0) if later else 0
            rows.append((ages[start] + since, rank - slope * since, slope))
    starts, ranks, slopes = np.array(rows[::-1]).T.copy()
    return np.minimum.accumulate(starts[::-1])[::-1].copy(), ranks, slopes


def _least_slopes(survival: Floats, rest: Floats) -> list[tuple[int, float, list[int]]]:
    """From the last but one point back: its place, its least slope, and the stops that were tried.

    The best stop is on the convex hull of the later points, and is the last one tried.
    """
    points, found = list(zip(survival.tolist(), rest.tolist(), strict=True)), []

    def slope(start: int, stop: int) -> float:
        ended = points[start][0] - points[stop][0]
        return float((points[start][1] - points[stop][1]) / ended) if ended > 0 else math.inf

    hull = [len(points) - 1]
    for start in range(len(points) - 2, -1, -1):
        tried = [hull[-1]]
        while len(hull) > 1 and slope(start, hull[-2]) <= slope(start, hull[-1]):
            hull.pop()
            tried.append(hull[-1])
        found.append((start, slope(start, hull[-1]), tried))
        hull.append(start)
    return found


def _at_checkpoints(size: Distribution, checkpoints: Checkpoints) -> tuple[Floats, Floats, Floats]:
    """The ages, from 0. Then S and R at each, and at infinity."""
    far = size.mean
    while far < 2**200 * size.mean and survival_of(size, np.array([far]))[0] > RAREST**3:
        far *= 2
    ages = np.append(0.0, checkpoints.ages)
    if checkpoints.step:
        multiples = np.round(_rising(EVERY_MULTIPLE, far / checkpoints.step))
        ages = checkpoints.multiple(np.union1d(np.arange(EVERY_MULTIPLE), multiples))
    ages = ages[ages < far]
    edges = np.union1d(ages, _rising(size.mean / 2**30, far))
    nodes, weights = np.polynomial.legendre.leggauss(6)
    halves = np.diff(edges) / 2
    heights = survival_of(size, (edges[:-1] + halves)[:, None] + halves[:, None] * nodes)
    rest = np.append(np.cumsum((heights @ weights * halves)[::-1])[::-1], 0.0)
    if np.diff(heights.ravel()).max() > 1e-9 or not math.isclose(rest[0], size.mean, rel_tol=0.01):
        raise InputError(
            f"the `survival` of {size!r} must give P(S > t), which never rises and whose integral "
            f"is the mean, {size.mean:.6g}. Its integral is {rest[0]:.6g}"
        )
    survival = np.append(survival_of(size, ages), 0.0)
    return ages, survival, np.append(rest[np.searchsorted(edges, ages)], 0.0)


def _rising(low: float, high: float) -> Floats:
    """1% apart."""
    return np.geomspace(low, high, max(math.ceil(100 * math.log(high / low)) + 1, 0))
