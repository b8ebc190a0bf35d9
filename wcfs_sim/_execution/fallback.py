"""Runs again on direct calls, if a policy turns out not to be traceable."""

from collections.abc import Callable
from typing import Any, TypeVar

from wcfs_sim._tallies.tallies import UntraceableError

T = TypeVar("T")


def traced_if_possible(run: Callable[[], T], memory: dict[str, Any]) -> T:
    """A traced run has changed nothing outside itself, so starting again is safe."""
    try:
        return run()
    except UntraceableError as error:
        memory.clear()
        memory["untraceable"] = error.with_traceback(None)
    return run()


def advice_in(memory: dict[str, Any]) -> str:
    why = memory.get("untraceable")
    return f"it ran at the speed of Python, because {why}" if why else ""
