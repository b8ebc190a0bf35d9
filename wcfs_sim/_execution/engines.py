"""The two engines, by name. Each is imported only when it is used."""

import numpy as np

from wcfs_sim._errors import unknown
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import Engine, RouteCache
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Tolerance

ENGINES = ("fast", "simpy")


def check_engine(name: str) -> str:
    if name not in ENGINES:
        raise unknown("engine", name, ENGINES)
    return name


def start_engine(
    name: str,
    spec: Spec,
    tallies: Tallies,
    tolerance: Tolerance,
    seed: np.random.SeedSequence,
    cache: RouteCache,
) -> Engine:
    if check_engine(name) == "simpy":
        from wcfs_sim.models.engine import ReferenceEngine

        return ReferenceEngine(spec, tallies, tolerance, seed)
    from wcfs_sim.accelerate.routes import start

    return start(spec, tallies, tolerance, seed, cache)
