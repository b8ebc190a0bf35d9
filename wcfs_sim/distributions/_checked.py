"""Holds a distribution that is not ours to its contract, draw by draw."""

import copy
import math
from numbers import Real

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours, overrides_only
from wcfs_sim._values import Floats
from wcfs_sim.distributions._base import Distribution, Scaled
from wcfs_sim.distributions._mixture import Mixture
from wcfs_sim.distributions._scipy import FromScipy

MAY_OVERRIDE = {"rem_sup", "rem_sup_proven", "sup"}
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

    def moment(self, order: int) -> float:
        moment = self.base.moment(order)
        if order <= 2 and not (isinstance(moment, Real | np.ndarray) and float(moment) > 0):
            raise InputError(f"{self.name}.moment({order}) gave {moment!r}: it must be positive")
        return moment

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        given = np.asarray(self.base.sample(rng, count) if count else ())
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

    @property
    def rem_sup(self) -> float:
        return self.base.rem_sup

    @property
    def rem_sup_proven(self) -> bool:
        # One that is inherited was proved for the parent's draws.
        inherited = is_ours(getattr(getattr(type(self.base), "rem_sup", None), "fget", None))
        return self.base.rem_sup_proven and (is_ours(self.base.sample) or not inherited)

    @property
    def sup(self) -> float:
        inherited = is_ours(getattr(getattr(type(self.base), "sup", None), "fget", None))
        unchanged = is_ours(self.base.sample) or "sup" in vars(self.base)
        return self.base.sup if unchanged or not inherited else math.inf
