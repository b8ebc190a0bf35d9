"""The built-in policies. They use exactly the interface that yours do."""

from wcfs_sim.policies._backfilling import EASY, Conservative, FirstFit
from wcfs_sim.policies._filling import DivisorFilling, ServerFilling, ServerFillingSRPT
from wcfs_sim.policies._heterogeneous import FastestFirst, FastestIdle, RandomIdle, SlowestFirst
from wcfs_sim.policies._maxweight import MaxWeight, MaxWeightAll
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
    "SRPT",
    "Conservative",
    "DivisorFilling",
    "ElasticFirst",
    "FastestFirst",
    "FastestIdle",
    "FirstFit",
    "InelasticFirst",
    "LeastServersFirst",
    "MaxWeight",
    "MaxWeightAll",
    "MostServersFirst",
    "PreemptiveFirstFit",
    "RandomIdle",
    "ServerFilling",
    "ServerFillingSRPT",
    "SlowestFirst",
    "ThresholdFCFS",
]
