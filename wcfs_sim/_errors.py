"""The errors that a user can cause, and so can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A system, scenario, log or option that cannot be used. The message says how to mend it."""


class PolicyError(InputError):
    """A policy broke a rule. The message names the policy, the jobs it saw and the rule."""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one as a hint."""
    known = list(choices)
    near = get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}.")
