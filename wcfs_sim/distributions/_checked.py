"""Holds a distribution that is not ours to its contract, draw by draw."""

import copy
import math
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours, overrides_only
from wcfs_sim._values import Floats
from wcfs_sim.distributions._base import Distribution, Scaled, no_survival, survival_of
from wcfs_sim.distributions._mixture import Mixture
from wcfs_sim.distributions._scipy import FromScipy

MAY_OVERRIDE = {"rem_sup", "rem_sup_proven", "sup", "survival"}
"""A subclass of a built-in one keeps its compiled draws and its phases if it changes only these."""


def checked(given: Distribution) -> Distribution:
    """With each part that is not ours inside a new `Checked`. If there is none, the same object."""
    if isinstance(given, Checked):
        return Checked(given.base)
    if isinstance(given, FromScipy) or not overrides_only(given, MAY_OVERRIDE):
        return Checked(given)
    if isinstance(given, Scaled) and (base := checked(given.base)) is not given.base:
        return Scaled(base, given.factor)
    if isinstance(given, Mixture):
        parts = {id(part): checked(part) for part in given.components}
        if any(id(part) != key for key, part in parts.items()):
            mixture = copy.copy(given)
            vars(mixture)["components"] = tuple(parts[id(part)] for part in given.components)
            for cached in ("mean", "scv"):
                vars(mixture).pop(cached, None)
            return mixture
    return given


def checked_parts(given: object) -> list["Checked"]:
    """Those within what `checked` returned."""
    if isinstance(given, Mixture):
        return [each for part in given.components for each in checked_parts(part)]
    if isinstance(given, Scaled):
        return checked_parts(given.base)
    return [given] if isinstance(given, Checked) else []


class Checked(Distribution):
    """It passes on only what a user writes, so no shortcut of a built-in parent comes with it."""

    def __init__(self, base: Distribution) -> None:
        self.base = base
        self.name = base._name if isinstance(base, FromScipy) else type(base).__name__

    def __repr__(self) -> str:
        return repr(self.base)

    @property
    def inherits_moments(self) -> bool:
        """Whether they were worked out for a parent's draws, and not for its own."""
        return is_ours(self.base.moment) and not is_ours(self.base.sample)

    def moment(self, order: int) -> float:
        if order > 2:  # These only inform warnings, so a user need not give them.
            with suppress(ArithmeticError, LookupError, NotImplementedError, TypeError, ValueError):
                return float(self.base.moment(order))
            return math.nan
        moment = self.base.moment(order)
        if not (isinstance(moment, Real | np.ndarray) and float(moment) > 0):
            raise InputError(f"{self.name}.moment({order}) gave {moment!r}: it must be positive")
        return moment

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        returned = self.base.sample(rng, count) if count else ()
        try:
            given = np.asarray(returned)
        except ValueError:  # It is ragged.
            given = np.asarray(returned, dtype=object)
        if given.shape != (count,):
            raise InputError(
                f"{self.name}.sample gave an array of shape {given.shape} when asked for {count:,} "
                "draws: return a flat array of `count` numbers"
            )
        is_object = given.dtype == object and all(isinstance(each, Real) for each in given)
        if given.dtype.kind not in "biuf" and not is_object:
            raise InputError(f"{self.name}.sample gave {given[0]!r}: return real numbers")
        draws = given.astype(np.float64, copy=False)
        if count and not 0 <= draws.min() <= draws.max() < math.inf:
            bad = draws[~((draws >= 0) & (draws < math.inf))][0]
            raise InputError(
                f"{self.name}.sample gave {bad:.4g}: every draw must be finite, and not negative. "
                "Cut the distribution off, and give the moments of what is left"
            )
        return draws

    def survival(self, t: ArrayLike) -> Any:
        if is_ours(self.base.survival) and not is_ours(self.base.sample):
            raise no_survival(self.base)  # A parent's would be for the parent's draws.
        return survival_of(self.base, t)

    @property
    def rem_sup(self) -> float:
        stated = self.base.rem_sup
        if not isinstance(stated, Real | np.ndarray):
            raise InputError(
                f"{self.name}.rem_sup is {stated!r}: make it a number or a property. "
                "If you do not know it, use math.inf"
            )
        # A new job can expect to have the mean left, so anything less is no bound at all.
        return stated if stated >= self.mean * (1 - 1e-6) else math.inf

    @property
    def rem_sup_proven(self) -> bool:
        return self.base.rem_sup_proven and not self._inherits("rem_sup")

    @property
    def sup(self) -> float:
        return math.inf if self._inherits("sup") else self.base.sup

    def _inherits(self, name: str) -> bool:
        """Whether this property was worked out for a parent's draws, and not for its own."""
        getter = getattr(getattr(type(self.base), name, None), "fget", None)
        return is_ours(getter) and not is_ours(self.base.sample)
