"""The interface of a policy that sends each job to one server's queue, and the built-in ones."""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NoReturn

from wcfs_sim._errors import InputError, RuleBrokenError
from wcfs_sim._values import count, positives
from wcfs_sim.policies._interface import Job, Policy, SystemView, UndeclaredError


class QueueView:
    """One server and its jobs, as a dispatcher sees them."""

    __slots__ = ("_read", "_sees")

    def __init__(self, sees: frozenset[str], read: Callable[[str], Any]) -> None:
        self._sees, self._read = sees, read

    index = property(lambda self: self._read("index"))
    speed = property(lambda self: self._read("speed"))
    length = property(lambda self: self._read("length"))

    @property
    def work(self) -> Any:
        if "sizes" not in self._sees:
            raise UndeclaredError("queue.work", "sizes")
        return self._read("work")

    def __repr__(self) -> str:
        return f"Queue(index={self.index}, length={self.length})"


class DispatchView(SystemView):
    """The system, as `choose` sees it."""

    def _refuse(self, *_: object) -> NoReturn:
        raise RuleBrokenError(
            "a dispatcher is asked only as a job arrives, so it has no wake_after, report, arrived "
            "or departed"
        )

    arrived = departed = property(_refuse)
    wake_after = report = _refuse  # type: ignore[assignment]


class Dispatcher(Policy):
    """Sends each job of a `Dispatch` to a queue. Subclass it, and write `cost` or `choose`.

    A queue has an `index`, a `speed`, and a `length`, which counts the job in service. Under
    "sizes" in `sees` it has `work` too: its jobs' remaining sizes, summed. The rest of `sees` is as
    for a `Policy`, but only `choose` may use "state" or "random".

    Example:
        ```python
        class LeastWorkOfTwo(wcfs.Dispatcher):
            sees, sample = ("sizes",), 2

            def cost(self, job, queue):
                return queue.work
        ```
    """

    sample: int | None = None
    """For `cost`: how many different queues are drawn for each job. By default, all are."""

    def cost(self, job: Job, queue: QueueView) -> Any:
        """A number, or a tuple of up to four. The cheapest queue wins, and ties go at random."""
        raise NotImplementedError

    def choose(self, job: Job, queues: Sequence[QueueView], system: SystemView) -> int:
        """In place of `cost`: the index of the job's queue."""
        raise NotImplementedError

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> NoReturn:
        """It is never called: the system's `discipline` serves each queue."""
        raise RuleBrokenError("a Dispatcher needs a wcfs.Dispatch")


def method_of(dispatcher: Policy) -> str:
    """Which of the two it has."""
    ours = Dispatcher.cost, Dispatcher.choose
    names = [
        each.__name__
        for each in ours
        if getattr(getattr(dispatcher, each.__name__), "__func__", None) is not each
    ]
    if len(names) != 1:
        raise InputError(f"{dispatcher!r} must have exactly one of `cost` and `choose`")
    return names[0]


class _Sampling(Dispatcher):
    def __init__(self, sample: int | None = None) -> None:
        if sample is not None:
            self.sample = count("sample", sample)


class RandomQueue(Dispatcher):
    """Each queue is as likely as any other."""

    sample = 1

    def cost(self, job: Job, queue: QueueView) -> int:
        return 0


class RoundRobin(Dispatcher):
    """The queues take turns, from the first."""

    sees = ("state",)
    _next = 0

    def choose(self, job: Job, queues: Sequence[QueueView], system: SystemView) -> int:
        chosen, self._next = self._next, (self._next + 1) % len(queues)
        return chosen


class ShortestQueue(_Sampling):
    """The queue with the fewest jobs: of all, or of a `sample` drawn for each job."""

    def cost(self, job: Job, queue: QueueView) -> Any:
        return queue.length


class IdleQueue(Dispatcher):
    """An idle server if there is one, and otherwise any."""

    def cost(self, job: Job, queue: QueueView) -> Any:
        return queue.length > 0


class LeastWork(_Sampling):
    """The queue with the least work: of all, or of a `sample` drawn for each job."""

    sees = ("sizes",)

    def cost(self, job: Job, queue: QueueView) -> Any:
        return queue.work


class SizeInterval(Dispatcher):
    """Each server takes one range of sizes. A size that equals a cut goes to the lower one.

    Args:
        cuts: In rising order, and one fewer than the servers.
    """

    sees = ("sizes",)

    def __init__(self, cuts: Sequence[float]) -> None:
        self.cuts = positives("cuts", cuts)
        if any(low >= high for low, high in pairwise(self.cuts)):
            raise InputError(f"cuts must be in rising order, not {cuts!r}")

    def choose(self, job: Job, queues: Sequence[QueueView], system: SystemView) -> int:
        return bisect_left(self.cuts, job.size)

    def _check_needs(self, system: SystemView) -> None:
        if len(self.cuts) != system.servers - 1:
            raise InputError(
                f"{system.servers} servers take {system.servers - 1} cuts, not {len(self.cuts)}"
            )
