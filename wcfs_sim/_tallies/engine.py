"""The contract between an engine and the code that drives it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from wcfs_sim._systems.spec import Spec
from wcfs_sim._workloads.blocks import Block

T = TypeVar("T")


class UntraceableError(Exception):
    """An engine cannot go on with traced decisions, and must start again on direct calls.

    The message says which line of the policy is the cause, and what to write instead.
    """

    def __init__(self, why: str, earlier_work_is_suspect: bool = False) -> None:
        super().__init__(why)
        self.earlier_work_is_suspect = earlier_work_is_suspect


@dataclass
class RouteCache:
    """What the fast engine has learnt about one system's policy, for the runs that share this."""

    why_direct: str = ""
    """Why they must use direct calls, if they must. It is a note for the user."""
    why_keys_are_called: str = ""
    """Likewise, if only the `order` could not be traced."""
    mistraced: bool = False
    """Whether a faster route proved wrong, so that nothing it gave may be kept."""
    _built: dict[Callable[[Spec], Any], Any] = field(default_factory=dict)

    def get(self, build: Callable[[Spec], T], spec: Spec) -> T:
        """What `build` gave the first time, such as a table of states or a tree of decisions."""
        if build not in self._built:
            self._built[build] = build(spec)
        built: T = self._built[build]
        return built

    @property
    def advice(self) -> str:
        return self.why_direct or self.why_keys_are_called

    def clear(self) -> None:
        self.why_direct, self.why_keys_are_called, self.mistraced, self._built = "", "", False, {}

    def note_called_keys(self, cause: str) -> None:
        self.why_keys_are_called = f"its `order` was called in Python, because {cause}"

    def switch_to_direct_calls(self, cause: str, mistraced: bool) -> None:
        self.clear()
        self.why_direct = f"it ran at the speed of Python, because {cause}"
        self.mistraced = mistraced

    def traced_if_possible(self, run: Callable[[], T]) -> T:
        """A traced run has changed nothing outside itself, so it is safe to start again."""
        try:
            return run()
        except UntraceableError as error:
            self.switch_to_direct_calls(str(error), error.earlier_work_is_suspect)
        return run()


class Engine(Protocol):
    """One run of one system. It starts empty, and writes to the tallies that it was given."""

    @property
    def route(self) -> str:
        """How decisions are being made."""

    @property
    def backlog(self) -> float:
        """About how many jobs are present, less those that may give up. Or the longest queue."""

    @property
    def affordable_backlog(self) -> int:
        """How long a queue it can follow in a few seconds."""

    def feed(self, block: Block) -> None:
        """Run until the last of these jobs has been taken in."""

    def drain(self) -> None:
        """Run, with no more arrivals, until nothing more happens."""

    def collect(self) -> dict[str, Any]:
        """Each of TOTALS since the last call, and under "levels" any that the policy reports."""
