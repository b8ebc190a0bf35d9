"""Says what to write when one of our functions or classes is called with the wrong arguments."""

import inspect
from collections.abc import Callable, Mapping
from functools import wraps
from typing import Any, ParamSpec, TypeVar

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._subclasses import is_ours

P = ParamSpec("P")
T = TypeVar("T")


class ArgumentError(InputError, TypeError):
    """A TypeError too, as Python's own would be."""


def explained(function: Callable[P, T]) -> Callable[P, T]:
    @wraps(function)
    def call(*arguments: P.args, **keywords: P.kwargs) -> T:
        try:
            return function(*arguments, **keywords)
        except TypeError:
            if advice := _advice(function, arguments, keywords):
                raise ArgumentError(advice) from None
            raise

    return call


def explain_constructor(kind: type) -> None:
    """For `__init_subclass__`. A user's own constructor is left as it is."""
    if is_ours(kind) and "__init__" in vars(kind):
        type.__setattr__(kind, "__init__", explained(vars(kind)["__init__"]))


def _advice(
    function: Callable[..., Any], arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> str | None:
    """None if the arguments fit, so that the error came from within."""
    name, parameters = function.__name__, dict(inspect.signature(function).parameters)
    if parameters.pop("self", None):
        name, arguments = type(arguments[0]).__name__, arguments[1:]
    if any(each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in parameters.values()):
        return None
    if strange := [key for key in keywords if key not in parameters]:
        return f"{name}: {unknown('keyword', strange[0], parameters)}"
    by_place = sum(each.kind != each.KEYWORD_ONLY for each in parameters.values())
    later = list(parameters)[min(by_place, len(arguments)) :]
    unset = [key for key in later if key not in keywords]
    missing = [key for key in unset if parameters[key].default is inspect.Parameter.empty]
    if extra := arguments[by_place:]:
        takes_one = len(parameters) == 1 or (len(parameters) == 2 and not missing)
        if takes_one and len(arguments) == 1 and not keywords:
            ways = (f"{name}({key}={extra[0]!r:.40})" for key in unset)
            return f"{name} takes keywords: write {' or '.join(ways)}"
        named = ", ".join(f"{key}=..." for key in unset)
        return f"{name} takes {'the rest as ' * bool(by_place)}keywords: choose from {named}"
    if missing:
        return f"{name} needs {' and '.join(f'{key}=...' for key in missing)}"
    return None
