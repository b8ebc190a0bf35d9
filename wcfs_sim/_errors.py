"""The errors that a user can cause, and so can mend."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A system, scenario, log or option that cannot be used. The message says how to mend it."""


class PolicyError(InputError):
    """A policy broke a rule. The message names the policy, the jobs it saw and the rule."""


class RuleBrokenError(Exception):
    """Raise this in a system's `rates` to refuse what the policy granted.

    The run then stops with a `PolicyError`, which adds the policy's name and the jobs it saw.
    """


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one as a hint."""
    known = list(choices)
    near = get_close_matches(str(name), known, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"unknown {what} {name!r}.{hint} Choose from: {', '.join(known)}.")
