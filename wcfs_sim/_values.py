"""Immutable values, and the checks on the numbers that they are built from."""

import inspect
import math
import re
import sys
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from wcfs_sim._calls import explain_constructor
from wcfs_sim._errors import InputError
from wcfs_sim._subclasses import is_ours, subclass_uses

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]


class Value:
    """An object whose attributes are set once, and that is described by its arguments."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        explain_constructor(cls)

    def __setattr__(self, name: str, value: object) -> None:
        from_outside = sys._getframe(1).f_locals.get("self") is not self
        if name in self.__dict__ or (from_outside and _is_reserved(type(self), name)):
            raise AttributeError(
                f"{type(self).__name__} is immutable, so its `{name}` cannot be set: "
                "build a new one, with all its settings as keywords"
            )
        object.__setattr__(self, name, value)

    def _arguments(self) -> dict[str, Any]:
        """The keywords that build an equal value."""
        names = inspect.signature(type(self)).parameters
        return {name: self.__dict__[name] for name in names if self.__dict__.get(name) is not None}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        return self._arguments() == other._arguments()

    def __hash__(self) -> int:
        return hash((type(self), *self._arguments().values()))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({shown})"


def _is_reserved(kind: type, name: str) -> bool:
    """Whether the name means something to us, and nothing to a user's subclass."""
    ours = filter(is_ours, kind.__mro__)
    is_known = any(
        name in vars(each) or name in inspect.signature(each).parameters for each in ours
    )
    return is_known and not subclass_uses(kind, name)


def _brief(value: object) -> str:
    if isinstance(value, tuple) and len(value) > 16:
        return f"<{len(value)} values>"
    return repr(value)


def normal_name(name: object) -> str:
    """A name as it is looked up: letter case, spaces and underscores do not matter."""
    return re.sub(r"[\s_-]+", "-", str(name).strip().lower())


def number(name: str, value: object, least: float = -math.inf) -> float:
    """A finite number, at least `least`."""
    # Real alone is slow. It takes in a span of time, which `float` would read as nanoseconds.
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, float | int | Real):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError(f"{name} has more than 300 digits: shorten it") from None
    if not math.isfinite(result):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if result < least:
        raise InputError(f"{name} must be at least {least:g}, not {value}")
    return result


def positive(name: str, value: object) -> float:
    result = number(name, value)
    if result <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return result


def count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """A whole number, which may be written as a float such as 1e9."""
    result = number(name, value, least)
    if not result.is_integer():
        raise InputError(f"{name} must be a whole number, not {value}")
    if result > most:
        raise InputError(f"{name} must be at most {most:,.0f}, not {value}")
    return value if isinstance(value, int) else int(result)


def listed(name: str, values: object) -> tuple[Any, ...]:
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"{name} must be a list, not {values!r}")
    result = tuple(values)
    if not result:
        raise InputError(f"{name} is empty: give at least one")
    return result


def positives(name: str, values: object) -> tuple[float, ...]:
    return tuple(positive(f"each of {name}", value) for value in listed(name, values))


def weights(name: str, values: object) -> tuple[float, ...]:
    """Positive probabilities that sum to 1."""
    result = positives(name, values)
    require_unit_sum(name, result)
    return result


def require_unit_sum(name: str, values: Iterable[float]) -> None:
    total = sum(values)
    if abs(total - 1) > 1e-9:
        raise InputError(f"{name} sum to {total:.12g}: make them sum to 1")


def require_computable(name: str, amount: float) -> None:
    """Estimates use the fourth powers of sizes and times, which must fit in a float."""
    if not 1e-70 <= amount <= 1e70:
        raise InputError(f"{name} is {amount:.7g}: choose units that put it from 1e-70 to 1e+70")


def require_one(**options: object) -> None:
    """Refuse unless exactly one of the alternatives is given."""
    if sum(value is not None for value in options.values()) != 1:
        raise InputError(f"give exactly one of {' or '.join(options)}")
