"""Arrivals that are not Poisson, and what theory says of any arrivals."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats, Value, count, listed, number
from wcfs_sim.distributions import Distribution
from wcfs_sim.distributions._checked import checked
from wcfs_sim.distributions._scipy import as_distribution

MOST_STATES = 500


class MarkovModulated(Value):
    """Arrivals that are Poisson at a rate which a Markov chain sets, so that they come in bursts.

    Give it to a system as `arrivals`. A run scales all the rates by one factor to give its load,
    and starts the chain in its steady state.

    Args:
        rates: The relative arrival rate in each state. Some may be 0.
        generator: The chain's rates of moving from each state (a row) to each other. A row sums to
            0. They are in the system's own unit of time, whatever the load.

    Example:
        Four times as busy for a quarter of the time, in bursts of mean length 1 / 0.06:
        `MarkovModulated(rates=[1, 4], generator=[[-0.02, 0.02], [0.06, -0.06]])`
    """

    def __init__(self, *, rates: Sequence[float], generator: Sequence[Sequence[float]]) -> None:
        self.rates = tuple(number("each of rates", rate, 0) for rate in listed("rates", rates))
        states = count("the number of rates", len(self.rates), least=2, most=MOST_STATES)
        if not any(self.rates):
            raise InputError("rates are all 0, so no job would ever arrive")
        self.generator = tuple(
            tuple(number("each entry of generator", x) for x in listed("a row of generator", row))
            for row in listed("generator", generator)
        )
        if {len(self.generator), *map(len, self.generator)} != {states}:
            raise InputError(f"generator must be {states} by {states}, as there are {states} rates")
        for state, row in enumerate(self.generator):
            if min(row[:state] + row[state + 1 :]) < 0 or abs(sum(row)) > 1e-9 * abs(row[state]):
                raise InputError(
                    f"row {state + 1} of generator must sum to 0, and be negative only on the "
                    f"diagonal: it is {list(row)}"
                )
        reaches = np.array(self.generator) != 0
        for _ in range(states.bit_length()):
            reaches = reaches @ reaches
        if not reaches.all():
            start, end = np.argwhere(~reaches)[0] + 1
            raise InputError(
                f"generator never leads from state {start} to state {end}: "
                "every state must lead to every other"
            )

    @cached_property
    def _steady(self) -> Floats:
        generator = np.array(self.generator)
        generator[:, 0] = 1
        return np.linalg.solve(generator.T, np.eye(len(generator))[0]).astype(np.float64)


Arrivals: TypeAlias = Distribution | MarkovModulated | None
"""Independent gaps, a modulating chain, or None for Poisson."""


def as_arrivals(given: object) -> Distribution | MarkovModulated:
    if isinstance(given, MarkovModulated):
        return given
    if not (isinstance(given, Distribution) or hasattr(given, "rvs")):
        raise InputError(
            "arrivals must be a distribution of gaps, such as Erlang(phases=2, mean=1), or a "
            f"MarkovModulated, not {given!r}. To set their rate, give the run a load"
        )
    return as_distribution("arrivals", given)


def unless_poisson(arrivals: Arrivals) -> Arrivals:
    if isinstance(arrivals, MarkovModulated):
        return arrivals if len(set(arrivals.rates)) > 1 else None
    means = {mean for _, mean in (arrivals and checked(arrivals)._branches()) or ()}
    return None if len(means) == 1 else arrivals


def modulation(arrivals: MarkovModulated, rate: float) -> tuple[Floats, Floats, Floats]:
    """The arrival rates by state for this mean rate, the generator, and its steady state."""
    rates, steady = np.array(arrivals.rates), arrivals._steady
    return rates * (rate / (steady @ rates)), np.array(arrivals.generator), steady


def markovian(arrivals: Arrivals, rate: float) -> tuple[Floats, Floats] | None:
    """The rates of moving between phases without an arrival and with one, where there are any."""
    if arrivals is None:
        return np.array([[-rate]]), np.array([[rate]])
    if isinstance(arrivals, MarkovModulated):
        rates, generator, _ = modulation(arrivals, rate)
        return generator - np.diag(rates), np.diag(rates)
    if not (phases := arrivals._phases()):
        return None
    within = phases.generator * (rate * arrivals.mean)
    return within, np.outer(-within.sum(axis=1), phases.initial)


def dispersion(arrivals: Arrivals, rate: float) -> float:
    """The variance of the number of arrivals in a long time, over its mean."""
    if not isinstance(arrivals, MarkovModulated):
        return arrivals.scv if arrivals else 1.0
    rates, generator, steady = modulation(arrivals, rate)
    surplus = np.linalg.solve(steady * np.abs(generator).max() - generator, rates - rate)
    return float(1 + 2 * (steady * (rates - rate)) @ surplus / rate)


def burst(arrivals: Arrivals, rate: float) -> float:
    """The most jobs that are expected while the arrivals forget their past."""
    if not isinstance(arrivals, MarkovModulated):
        return max(dispersion(arrivals, rate) - 1, 0) / 2
    rates, generator, _ = modulation(arrivals, rate)
    slowest = np.sort(-np.linalg.eigvals(generator).real)[1]
    return float(rates.max() / slowest)
