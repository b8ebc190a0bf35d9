"""The load that rigid jobs cannot pass under any policy, by a linear program over packings.

A packing is a set of jobs that fit on the servers together. The least time that packings can take
over one mean arrival's jobs is the cutting stock problem, solved here by column generation.
"""

import math
from collections.abc import Mapping

import numpy as np

from wcfs_sim._values import Floats, Ints

MOST_ROUNDS = 100
MOST_CELLS = 2**17
"""In a knapsack's table. Past that, needs are rounded down, which can only raise the limit."""


def packing_limit(servers: int, time_by_need: Mapping[int, float]) -> float:
    """`time_by_need` is the time in service that one mean arrival brings, for jobs of each need."""
    if not any(servers % need for need in time_by_need):
        return 1.0
    size = sum(need * time for need, time in time_by_need.items()) / servers
    room = servers // math.gcd(*time_by_need) * math.gcd(*time_by_need)
    cells = min(room // math.gcd(*time_by_need), max(MOST_CELLS // len(time_by_need), 256))
    widths, places = np.unique([need * cells // room for need in time_by_need], return_inverse=True)
    times = np.bincount(places, list(time_by_need.values())) / size
    least_time = _least_time(cells, widths[widths > 0], times[widths > 0]) if widths.any() else 1
    return round(1 / max(least_time, 1), 12)


def _least_time(cells: int, widths: Ints, times: Floats) -> float:
    """Or a bound below it, if that is under 1 or the rounds run out."""
    from scipy.optimize import linprog

    packings = [_greedy(cells, widths, first) for first in range(len(widths))]
    bound = 0.0
    for _ in range(MOST_ROUNDS):
        found = linprog(np.ones(len(packings)), -np.array(packings).T, -times)
        if not found.success or (time := found.fun) is None or time < max(bound, 1) + 1e-12:
            break
        prices = np.maximum(-found.ineqlin.marginals, 0)
        packings.append(_dearest(cells, widths, prices))
        # No packing earns faster than the dearest, so any prices at all give a true bound.
        bound = max(bound, float(prices @ times / (prices @ packings[-1])))
        if time < bound * (1 + 1e-10):
            break
    return bound


def _greedy(cells: int, widths: Ints, first: int) -> Ints:
    """As many as fit of one width, and then the widest that fit."""
    packing = np.zeros_like(widths)
    for index in (first, *reversed(range(len(widths)))):
        packing[index] += (cells - packing @ widths) // widths[index]
    return packing


def _dearest(cells: int, widths: Ints, prices: Floats) -> Ints:
    """The packing of the highest total price: an unbounded knapsack."""
    best = np.zeros(cells + 1)
    for width, price in zip(widths.tolist(), prices.tolist(), strict=True):
        while price and width <= cells:  # Lots of 1, 2, 4, ... can make any number.
            best[width:] = np.maximum(best[width:], best[:-width] + price)
            width, price = 2 * width, 2 * price
    packing = np.zeros_like(widths)
    for index in np.flatnonzero(prices)[::-1]:
        rest = best[cells :: -widths[index]]
        totals = rest + prices[index] * np.arange(len(rest))
        packing[index] = np.flatnonzero(totals >= best[cells] * (1 - 1e-13))[-1]
        cells -= packing[index] * widths[index]
    return packing
