"""Runs again on direct calls, if a policy turns out not to be traceable."""

from collections.abc import Callable
from typing import Any, TypeVar

from wcfs_sim._tallies.tallies import UntraceableError

T = TypeVar("T")


def traced_if_possible(run: Callable[[], T], memory: dict[str, Any]) -> T:
    """A traced run has changed nothing outside itself, so starting again is safe.

    Afterwards `memory` has a note for the user under "untraceable", if that was needed.
    """
    try:
        return run()
    except UntraceableError as error:
        memory.clear()
        memory["untraceable"] = f"it ran at the speed of Python, because {error}"
        if error.earlier_work_is_suspect:
            memory["mistraced"] = True
    return run()
