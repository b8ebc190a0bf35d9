"""The built-in policies. They use exactly the interface that yours do."""

from wcfs_sim.policies._backfilling import EASY, Conservative, FirstFit, Nonpreemptive
from wcfs_sim.policies._by_size import LAS, PSJF, SEK, SJF, Nudge
from wcfs_sim.policies._dispatchers import (
    IdleQueue,
    LeastWork,
    RandomQueue,
    RoundRobin,
    ShortestQueue,
    SizeInterval,
)
from wcfs_sim.policies._filling import DivisorFilling, ServerFilling, ServerFillingSRPT
from wcfs_sim.policies._heterogeneous import FastestFirst, FastestIdle, RandomIdle, SlowestFirst
from wcfs_sim.policies._maxweight import MaxWeight, MaxWeightAll
from wcfs_sim.policies._nonpreemptive import SMASH, AdaptiveQuickswap, Quickswap
from wcfs_sim.policies._packing import (
    FCFS,
    SRPT,
    ElasticFirst,
    InelasticFirst,
    LeastServersFirst,
    MostServersFirst,
    PreemptiveFirstFit,
    ThresholdFCFS,
)

__all__ = [
    "EASY",
    "FCFS",
    "LAS",
    "PSJF",
    "SEK",
    "SJF",
    "SMASH",
    "SRPT",
    "AdaptiveQuickswap",
    "Conservative",
    "DivisorFilling",
    "ElasticFirst",
    "FastestFirst",
    "FastestIdle",
    "FirstFit",
    "IdleQueue",
    "InelasticFirst",
    "LeastServersFirst",
    "LeastWork",
    "MaxWeight",
    "MaxWeightAll",
    "MostServersFirst",
    "Nonpreemptive",
    "Nudge",
    "PreemptiveFirstFit",
    "Quickswap",
    "RandomIdle",
    "RandomQueue",
    "RoundRobin",
    "ServerFilling",
    "ServerFillingSRPT",
    "ShortestQueue",
    "SizeInterval",
    "SlowestFirst",
    "ThresholdFCFS",
]
