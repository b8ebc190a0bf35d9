"""Spreads the pieces of many runs over the workers. Each run takes its own in index order."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from wcfs_sim._execution.capture import Captures
from wcfs_sim._execution.pieces import Outcome, Point
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.rebuilding import BadCopyError
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.store import Store
from wcfs_sim._execution.workers import DroppedPieceError, Workers

AnyRun = TypeVar("AnyRun", bound=Run)


class _Task(NamedTuple):
    lane: "_RunTasks"
    number: int
    point: Point
    piece: Piece
    is_alone: bool = False
    """Whether nothing else runs meanwhile, so that a worker's death is this task's fault."""


@dataclass
class _RunTasks:
    """A run's tasks, numbered in order: each piece at each of its points."""

    run: Run
    handed_out: int = 0
    early: dict[int, Outcome | Exception] = field(default_factory=dict)
    """Tasks that are back before their turn."""

    @property
    def due(self) -> range:
        """The tasks of the piece that the run takes next."""
        width = len(self.run.points)
        return range(self.run.taken * width, (self.run.taken + 1) * width)

    @property
    def has_more(self) -> bool:
        return not self.run.done and self.handed_out < len(self.run.pieces) * len(self.run.points)

    @property
    def next_is_needed(self) -> bool:
        """False if the tasks already out might reach the precision."""
        return self.run.goal.jobs is not None or self.handed_out in self.due

    def hand_out(self) -> _Task:
        piece, side = divmod(self.handed_out, len(self.run.points))
        self.handed_out += 1
        return _Task(self, self.handed_out - 1, self.run.points[side], self.run.pieces[piece])

    def receive(self, number: int, outcome: Outcome | Exception) -> None:
        self.early[number] = outcome
        while not self.run.done and all(each in self.early for each in self.due):
            back = [self.early.pop(each) for each in self.due]
            self.run.error = next((each for each in back if isinstance(each, Exception)), None)
            if not self.run.error:
                self.run.take([each for each in back if isinstance(each, Outcome)])
                if not self.run.taken:  # The run has started again.
                    self.handed_out, self.early = 0, {}
        if self.run.done:
            self.early.clear()
            for point in self.run.points:
                point.cache.clear()


def complete(
    runs: Sequence[AnyRun],
    workers: Workers,
    store: Store | None = None,
    report: Callable[[AnyRun], None] = lambda run: None,
    captures: Captures | None = None,
) -> None:
    """Finish every run. One that fails keeps its error, and the others go on."""
    lanes = [_RunTasks(run) for run in runs]
    flying: dict[Future[Outcome], _Task] = {}
    suspects: list[_Task] = []
    """Tasks that were out when a worker died. Only one that kills a worker by itself fails."""
    captures = store.captures if store else captures or Captures()

    def send(task: _Task) -> None:
        if not task.lane.run.done:
            flying[workers.submit(task.point, task.piece, captures)] = task

    def land(task: _Task, future: Future[Outcome]) -> None:
        error = _error_of(future)
        if isinstance(error, BadCopyError):
            workers.keep_here(task.point.spec, error)
            send(task)
        elif isinstance(error, DroppedPieceError):
            send(task)
        elif isinstance(error, BrokenExecutor) and not task.is_alone:
            suspects.append(task)
        elif isinstance(error, Exception):
            deliver(task, error)
        else:
            if store:
                store.save(task.point, task.piece, future.result())
            deliver(task, future.result())

    def deliver(task: _Task, outcome: Outcome | Exception) -> None:
        run: Any = task.lane.run
        if not run.done and task.point in run.points:
            task.lane.receive(task.number, outcome)
            report(run)

    try:
        is_broken = False
        while lanes := [lane for lane in lanes if not lane.run.done]:
            if is_broken and not flying:
                workers.restart()
                is_broken = False
            if suspects and not flying:
                suspects.sort(key=lambda task: task.number)
                send(suspects.pop(0)._replace(is_alone=True))
                continue
            is_paused = is_broken or any(task.is_alone for task in flying.values())
            room = not is_paused and len(flying) < workers.count * workers.depth
            if room and (lane := _neediest(lanes, may_guess=len(flying) < workers.count)):
                task = lane.hand_out()
                if (
                    store
                    and not task.point.records
                    and (saved := store.load(task.point, task.piece))
                ):
                    deliver(task, saved)
                else:
                    send(task)
                continue
            for future in workers.wait(flying):
                is_broken |= isinstance(_error_of(future), BrokenExecutor)
                land(flying.pop(future), future)
    finally:
        for future in flying:
            future.cancel()


def _neediest(lanes: Sequence[_RunTasks], may_guess: bool) -> _RunTasks | None:
    """The first run that surely needs another piece, or, as a guess, the one with fewest out."""
    open_lanes = [lane for lane in lanes if lane.has_more]
    needed = next((lane for lane in open_lanes if lane.next_is_needed), None)
    if needed or not may_guess:
        return needed
    return min(open_lanes, key=lambda lane: lane.handed_out - lane.due.start, default=None)


def _error_of(future: Future[Outcome]) -> BaseException | None:
    return CancelledError() if future.cancelled() else future.exception()
