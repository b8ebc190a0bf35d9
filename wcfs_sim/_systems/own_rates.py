"""Holds a user's `rates` to its contract."""

import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from wcfs_sim._errors import RuleBrokenError
from wcfs_sim._systems.faults import raised
from wcfs_sim.policies._interface import Job, UndeclaredError

ROUNDING = 1 + 1e-9
"""Fractions may add up to this much of what there is."""
CONTRACT = "may go only by the classes and the grants"


def checked_rates(
    rule: Callable[[Mapping[Job, Any]], object],
    source: str,
    grants: Mapping[Job, Any],
    needs: Sequence[int],
    capacity: float,
) -> dict[Job, float]:
    """`source` is what errors call the rule."""
    # Stand-ins that show only their class, since engines remember rates by classes and grants.
    jobs = {Job(frozenset(), 0, job.class_index, needs[job.class_index]): job for job in grants}
    try:
        given = rule(dict(zip(jobs, grants.values(), strict=True)))
    except UndeclaredError as error:
        raise RuleBrokenError(f"{source} read {error.attribute}, but {CONTRACT}") from None
    except RuleBrokenError:
        raise
    except Exception as error:
        raise RuleBrokenError(f"{source} {raised(error)}") from None
    if not isinstance(given, Mapping) or not given.keys() <= jobs.keys():
        raise RuleBrokenError(f"{source} must return a dict from granted jobs to their rates")
    rates, total = {}, 0.0
    for job, rate in given.items():
        if not _is_rate(rate):
            raise RuleBrokenError(f"{source} gave a rate of {rate!r}: use 0 or more")
        if rate:
            # A number that is being traced passes for no Real, and must stay as it is.
            rates[jobs[job]] = float(rate) if issubclass(type(rate), Real) else rate * 1.0
            total += rates[jobs[job]]
    if total > capacity * ROUNDING:
        raise RuleBrokenError(
            f"{source} gave a total of {total:g}, above the capacity of {capacity:g}. "
            "Raise `capacity`, or set can_exceed_capacity = True"
        )
    return rates


def _is_rate(rate: Any) -> bool:
    try:
        return type(rate) is not np.ndarray and bool(0.0 <= rate * 1.0 < math.inf)
    except TypeError:
        return False
