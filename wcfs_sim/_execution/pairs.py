"""A run whose every piece is run on a baseline too, so that most of their noise cancels."""

from collections.abc import Sequence

from wcfs_sim._estimates.batches import MOST_BATCHES
from wcfs_sim._estimates.differences import Difference, difference_of
from wcfs_sim._estimates.intervals import Estimate
from wcfs_sim._execution.pieces import Outcome, Point, after_warm_up, warm_up_cells
from wcfs_sim._execution.plans import planned_relaxation
from wcfs_sim._execution.runs import Run


class PairedRun(Run):
    """Both sides have the same pieces and warm-ups, so that their batches hold the same jobs."""

    def __init__(self, run: Run, baseline: Run) -> None:
        self.baseline = baseline
        point = run.point
        super().__init__(point.spec, point.load, run.facts, run.goal, point.seed, point.engine)

    def _start(self) -> None:
        super()._start()
        if not (self.unstable or self.baseline.unstable):
            slower = max(
                self,
                self.baseline,
                key=lambda run: planned_relaxation(run.point.spec, run.point.load),
            )
            self.pieces = [piece._replace(batches=0) for piece in slower.pieces]

    @property
    def points(self) -> tuple[Point, ...]:
        return self.point, self.baseline.point

    @property
    def done(self) -> bool:
        baseline = self.baseline
        return super().done or bool(
            baseline.unstable or (baseline.contradiction and not self.goal.jobs)
        )

    @property
    def difference(self) -> Difference | None:
        ours, theirs = self.sample, self.baseline.sample
        if not (ours and theirs) or self.unfinished or self.baseline.unfinished:
            return None
        return difference_of(ours, theirs)

    def take(self, outcomes: Sequence[Outcome]) -> None:
        ours, theirs = outcomes
        if ours.mistraced or theirs.mistraced:
            for run, each in ((self.baseline, theirs), (self, ours)):
                run.start_again(each.advice if each.mistraced else run.point.mistraced)
            return
        piece = self.pieces[self.taken]._replace(batches=MOST_BATCHES)
        stable = (each for each in zip(self.points, outcomes, strict=True) if not each[1].unstable)
        dropped = max((warm_up_cells(at, piece, each.batches) for at, each in stable), default=0)
        self.baseline.take([after_warm_up(theirs, piece, dropped)])
        both = ours._replace(seconds=ours.seconds + theirs.seconds)
        super().take([after_warm_up(both, piece, dropped)])

    def _target(self) -> tuple[Estimate, bool] | None:
        return (found.estimate, not found.doubts) if (found := self.difference) else None

    def _calls_directly(self) -> bool:
        return bool(self.advice or self.baseline.advice)

    def release(self) -> None:
        super().release()
        self.baseline.release()
