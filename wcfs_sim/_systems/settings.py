"""Checks the keywords that take a number or a distribution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._systems.arrivals import as_arrivals
from wcfs_sim._systems.checkpoints import as_checkpoints
from wcfs_sim._systems.demands import Factor
from wcfs_sim._systems.spec import MOST_SERVERS
from wcfs_sim._values import Floats, count
from wcfs_sim.distributions import Deterministic, Distribution
from wcfs_sim.distributions._checked import checked
from wcfs_sim.distributions._scipy import number_or_distribution

MOST_PRESENT = MOST_SERVERS
"""The most jobs that a room or a batch may hold."""


def as_overestimate(given: object) -> Factor:
    factor = number_or_distribution("overestimate", given, least=1)
    if isinstance(factor, Distribution) and (least := _some_draws(factor).min()) < 1:
        raise InputError(
            f"overestimate must have no values below 1, but {factor!r} gave {least:.4g}"
        )
    return factor


def as_patience(given: object) -> Factor:
    return math.inf if _is_unlimited(given) else number_or_distribution("patience", given, least=0)


def _as_room(given: object) -> float:
    return math.inf if _is_unlimited(given) else count("room", given, most=MOST_PRESENT)


def _as_restart(given: object) -> bool | None:
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"restart must be true or false, not {given!r}")
    return bool(given) or None


def _as_batch(given: object) -> Factor:
    batch = number_or_distribution("arrival_batch", given, least=1)
    if not isinstance(batch, Distribution):
        return count("arrival_batch", given, most=MOST_PRESENT)
    require_whole(batch, _some_draws(batch))
    return batch


def require_whole(batch: Distribution, draws: Floats) -> None:
    if (wrong := draws[(draws < 1) | (draws > MOST_PRESENT) | (draws % 1 > 0)]).size:
        raise InputError(
            f"arrival_batch must give whole numbers from 1 to {MOST_PRESENT:,}, but {batch!r} gave "
            f"{wrong[0]:.6g}: use one such as Empirical(samples=[1, 2, 5]) or scipy.stats.geom(0.5)"
        )


def _is_unlimited(given: object) -> bool:
    return isinstance(given, float) and given == math.inf


def _some_draws(distribution: Distribution) -> Floats:
    """To catch a mistake early. A run checks every draw."""
    return checked(distribution).sample(np.random.default_rng(0), 4096)


_READERS: dict[str, Callable[[object], Any]] = {
    "arrivals": as_arrivals,
    "resume_cost": lambda given: number_or_distribution("resume_cost", given, least=0) or None,
    "restart": _as_restart,
    "patience": as_patience,
    "room": _as_room,
    "arrival_batch": _as_batch,
    "checkpoints": as_checkpoints,
}


def given_settings(**keywords: object) -> dict[str, Any]:
    """A system's optional keywords, checked. Those that were not given are left out."""
    read = {name: _READERS[name](each) for name, each in keywords.items() if each is not None}
    return {name: each for name, each in read.items() if each is not None}


def unless_always(value: float, setting: Factor | None) -> Distribution | None:
    """The setting as a distribution, or None if it is the number that changes nothing."""
    if setting is None or isinstance(setting, Distribution):
        return setting
    return None if setting == value else Deterministic(value=setting)
