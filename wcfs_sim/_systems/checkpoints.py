"""The ages at which a job in service calls for a decision."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from fractions import Fraction
from functools import cache
from numbers import Real
from typing import Any, NamedTuple

from wcfs_sim._errors import InputError
from wcfs_sim._values import positive, positives

MOST_IN_A_MEAN_JOB = 10**6


class Checkpoints(NamedTuple):
    """Every multiple of `step`, or else these ages. `accelerate/cores/ordered.pyx` has a twin."""

    step: float = 0.0
    ages: tuple[float, ...] = ()

    @property
    def fraction(self) -> tuple[float, float]:
        """The step as it was meant, since 3 x 0.3 falls short of 0.9, and 3 x 3 / 10 does not."""
        return _as_fraction(self.step)

    def multiple(self, count: Any) -> Any:
        return count * self.fraction[0] / self.fraction[1]

    def after(self, checkpoint: float) -> float:
        """The one that follows this one, or 0. Infinite if there is none."""
        if self.step:
            return float(self.multiple(round(checkpoint / self.step) + 1))
        reached = bisect_right(self.ages, checkpoint)
        return self.ages[reached] if reached < len(self.ages) else math.inf

    def require_few(self, mean_size: float) -> None:
        if 0 < self.step * MOST_IN_A_MEAN_JOB < mean_size:
            raise InputError(
                f"with checkpoints every {self.step:g}, a job of the mean size, {mean_size:g}, "
                f"would call for over {MOST_IN_A_MEAN_JOB:,} decisions: set them further apart"
            )


@cache
def _as_fraction(number: float) -> tuple[float, float]:
    near = Fraction(number).limit_denominator(10**9)
    return (float(near.numerator), near.denominator) if float(near) == number else (number, 1)


def as_checkpoints(given: object) -> float | tuple[float, ...]:
    if isinstance(given, Real):
        return positive("checkpoints", given)
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(
            f"checkpoints must be a list of ages, or a number for all its multiples, not {given!r}"
        )
    return tuple(sorted(set(positives("checkpoints", given))))


def checkpoints_from(setting: float | tuple[float, ...] | None) -> Checkpoints | None:
    if setting is None:
        return None
    return Checkpoints(ages=setting) if isinstance(setting, tuple) else Checkpoints(step=setting)
