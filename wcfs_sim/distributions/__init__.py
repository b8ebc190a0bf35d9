"""Distributions of job sizes and durations."""

from wcfs_sim.distributions._base import Distribution
from wcfs_sim.distributions._continuous import (
    BoundedPareto,
    Gamma,
    Lognormal,
    Pareto,
    Uniform,
    Weibull,
)
from wcfs_sim.distributions._discrete import Deterministic, Empirical
from wcfs_sim.distributions._mixture import Mixture, two_moment
from wcfs_sim.distributions._phase_type import Erlang, Exponential, Hyperexponential, PhaseType

__all__ = [
    "BoundedPareto",
    "Deterministic",
    "Distribution",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Hyperexponential",
    "Lognormal",
    "Mixture",
    "Pareto",
    "PhaseType",
    "Uniform",
    "Weibull",
    "two_moment",
]
