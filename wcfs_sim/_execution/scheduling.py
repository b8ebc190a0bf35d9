"""Spreads the pieces of many runs over the workers. Each run takes its own in index order."""

from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor, Future
from dataclasses import dataclass, field

from wcfs_sim._execution.capture import Captures
from wcfs_sim._execution.pieces import Outcome, Point
from wcfs_sim._execution.plans import Piece
from wcfs_sim._execution.rebuilding import BadCopyError
from wcfs_sim._execution.runs import Run
from wcfs_sim._execution.store import Store
from wcfs_sim._execution.workers import Workers


@dataclass
class _Lane:
    run: Run
    handed_out: int = 0
    early: dict[int, Outcome | Exception] = field(default_factory=dict)
    """Pieces that are back before their turn."""

    @property
    def has_more(self) -> bool:
        return not self.run.done and self.handed_out < len(self.run.pieces)

    @property
    def next_is_needed(self) -> bool:
        """False if the pieces already out might reach the precision."""
        return self.run.goal.jobs is not None or self.handed_out == self.run.taken

    def receive(self, number: int, outcome: Outcome | Exception) -> None:
        self.early[number] = outcome
        while not self.run.done and self.run.taken in self.early:
            outcome = self.early.pop(self.run.taken)
            if isinstance(outcome, Exception):
                self.run.error = outcome
            else:
                self.run.take(outcome)
                if outcome.mistraced:  # The run has started again.
                    self.handed_out, self.early = 0, {}
        if self.run.done:
            self.early.clear()
            self.run.point.memory.clear()


def complete(
    runs: Sequence[Run],
    workers: Workers,
    store: Store | None = None,
    report: Callable[[Run], None] = lambda run: None,
) -> None:
    """Finish every run. One that fails keeps its error, and the others go on."""
    lanes = [_Lane(run) for run in runs]
    flying: dict[Future[Outcome], tuple[_Lane, Point, Piece]] = {}
    captures = store.captures if store else Captures()

    def land(lane: _Lane, point: Point, piece: Piece, future: Future[Outcome]) -> None:
        try:
            outcome: Outcome | Exception = future.result()
        except BadCopyError as why:
            workers.keep_here(point.spec, why)
            if not lane.run.done:
                land(lane, point, piece, workers.submit(point, piece, captures))
            return
        except Exception as error:
            outcome = error
        if store and not isinstance(outcome, Exception):
            store.save(point, piece, outcome)
        deliver(lane, point, piece, outcome)

    def deliver(lane: _Lane, point: Point, piece: Piece, outcome: Outcome | Exception) -> None:
        if not lane.run.done and point is lane.run.point:
            lane.receive(piece.number, outcome)
            report(lane.run)

    try:
        while lanes := [lane for lane in lanes if not lane.run.done]:
            room = len(flying) < workers.count * workers.depth
            if room and (lane := _neediest(lanes, may_guess=len(flying) < workers.count)):
                point, piece = lane.run.point, lane.run.pieces[lane.handed_out]
                lane.handed_out += 1
                if store and (saved := store.load(point, piece)):
                    deliver(lane, point, piece, saved)
                else:
                    flying[workers.submit(point, piece, captures)] = lane, point, piece
                continue
            for future in workers.wait(flying):
                if not _broke(future):
                    land(*flying.pop(future), future)
            if any(map(_broke, flying)):
                # A dead worker takes the whole pool down. Rerun its pieces one by one, so that
                # only a piece that kills a worker by itself fails.
                workers.restart()
                while flying:
                    lane, point, piece = flying.popitem()[1]
                    land(lane, point, piece, again := workers.submit(point, piece, captures))
                    if _broke(again):
                        workers.restart()
    finally:
        for future in flying:
            future.cancel()


def _neediest(lanes: Sequence[_Lane], may_guess: bool) -> _Lane | None:
    """The first run that surely needs another piece, or, as a guess, the one with fewest out."""
    open_lanes = [lane for lane in lanes if lane.has_more]
    needed = next((lane for lane in open_lanes if lane.next_is_needed), None)
    if needed or not may_guess:
        return needed
    return min(open_lanes, key=lambda lane: lane.handed_out - lane.run.taken, default=None)


def _broke(future: Future[Outcome]) -> bool:
    return (
        future.done() and not future.cancelled() and isinstance(future.exception(), BrokenExecutor)
    )
