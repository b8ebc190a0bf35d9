"""Turns what a policy did wrong into an error that names it, the jobs it saw and the rule."""

import math
from collections.abc import Sequence
from numbers import Real
from traceback import extract_tb
from typing import Any

import numpy as np

from wcfs_sim._errors import PolicyError, RuleBrokenError
from wcfs_sim.policies._dispatchers import QueueView
from wcfs_sim.policies._interface import Job, Policy, SystemView

KEY_PARTS = 4
MOST_FRUITLESS = 10_000
"""Decisions in a row that get nowhere, before the policy is called stuck."""
RESTARTS_A_JOB = 16
"""So many more restarts in a row are allowed for each job present, as its quantum may grow."""
_OUR_CALLERS = (
    "policy_caller.py",
    "dispatching.py",
    "faults.py",
    "own_rates.py",
    "own_measures.py",
    "expressions.py",
    "_interface.py",
    ".pyx",
)


def fault(policy: Policy, shown: Sequence[Job] | str, cause: str | Exception) -> PolicyError:
    if not isinstance(shown, str):
        more = f" and {len(shown) - 12} more" * (len(shown) > 12)
        shown = f"[{', '.join(map(repr, shown[:12]))}{more}]"
    if isinstance(cause, str | RuleBrokenError):
        return PolicyError(f"policy {type(policy).__name__}, shown {shown}: {cause}")
    error = fault(policy, shown, f"it {raised(cause)}")
    error.__cause__ = cause
    return error


def counts_shown(present: Sequence[int], running: Sequence[int]) -> str:
    return f"{tuple(present)} present and {tuple(running)} running"


def never_paid(policy: Policy) -> PolicyError:
    return PolicyError(
        f"policy {type(policy).__name__} was woken {MOST_FRUITLESS:,} times while every job in "
        "service was paying a resume cost, and got nowhere: a job that pays does not age, so "
        "give it longer turns, or lower the cost"
    )


def never_ends(policy: Policy) -> PolicyError:
    return PolicyError(
        f"policy {type(policy).__name__} restarted jobs over {MOST_FRUITLESS:,} times while none "
        "came or went: a job that restarts ends only in one unbroken turn, so give it longer turns"
    )


def raised(error: Exception) -> str:
    """With the user's line, since the command line shows no traceback."""
    frames = extract_tb(error.__traceback__)
    theirs = next((each for each in frames if not each.filename.endswith(_OUR_CALLERS)), None)
    where = f" at {theirs.filename}, line {theirs.lineno}" if theirs else ""
    return f"raised {error!r}{where}{_what_there_is(error)}"


def _what_there_is(error: Exception) -> str:
    """For a guess such as `job.id`."""
    for kind, noun, hint in (
        (Job, "job", ". A job is itself a key, so keep anything more in a dict"),
        (SystemView, "system", ""),
        (QueueView, "queue", ""),
    ):
        if isinstance(error, AttributeError) and f"'{kind.__name__}' object" in str(error):
            names = (name for name in (*kind.__annotations__, *vars(kind)) if name[0] != "_")
            return f". A {noun} has {', '.join(dict.fromkeys(names))}{hint}"
    return ""


def key_of(policy: Policy, job: Job, *system: SystemView) -> tuple[float, ...]:
    """What an `order` method gives the job, as KEY_PARTS floats that sort as it does."""
    try:
        return padded(policy.order(job, *system))
    except Exception as error:
        raise fault(policy, [job], error)  # noqa: B904


def padded(key: Any, method: str = "order") -> tuple[float, ...]:
    parts = key if isinstance(key, tuple | list) else (key,)
    if len(parts) <= KEY_PARTS and all(map(_is_sortable, parts)):
        return (*map(float, parts), *(-math.inf,) * (KEY_PARTS - len(parts)))
    raise RuleBrokenError(
        f"its `{method}` returned {key!r}: give a number that a float can hold, "
        f"or a tuple of up to {KEY_PARTS}"
    )


def _is_sortable(part: Any) -> bool:
    if type(part) is np.ndarray and not part.ndim:  # As np.where gives.
        part = part[()]
    number = type(part) is float or isinstance(part, Real | np.bool_)
    return bool(number and float(part) == part)
