"""A run whose every piece is run on a baseline too, so that most of their noise cancels."""

from collections.abc import Sequence
from dataclasses import replace

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.batches import MOST_BATCHES, BatchTally, coalesce
from wcfs_sim._estimates.differences import Difference, difference_of, own_difference
from wcfs_sim._estimates.estimator import Sample
from wcfs_sim._estimates.own_estimates import Group, facts_by_bin, series_by_bin
from wcfs_sim._execution.pieces import Outcome, Point, after_warm_up, warm_up_cells
from wcfs_sim._execution.plans import planned_relaxation
from wcfs_sim._execution.runs import HUGE, Run, Target


class PairedRun(Run):
    """Both sides have the same pieces and warm-ups, so that their batches hold the same jobs."""

    def __init__(self, run: Run, baseline: Run, measure: str | None = None) -> None:
        """It is paired on E[T], unless a `measure` or a level is named."""
        self.baseline, self.measure = baseline, measure
        at, own = run.point, run.point.own
        # The system's bins: the baseline may have other servers, or rounding in its sample.
        baseline.point = replace(baseline.point, own=replace(baseline.point.own, edges=own.edges))
        super().__init__(at.spec, at.load, run.facts, run.goal, at.seed, at.engine, own)
        for side in (self, baseline):
            side.require_named(filter(None, [measure]))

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
    def _samples(self) -> tuple[Sample, Sample] | None:
        ours, theirs = self.sample, self.baseline.sample
        is_whole = not (self.unfinished or self.baseline.unfinished)
        return (ours, theirs) if ours and theirs and is_whole else None

    @property
    def difference(self) -> Difference | None:
        if not (samples := self._samples):
            return None
        if not self.measure:
            return difference_of(*samples)
        found = self.own_differences[self.measure]
        doubts = {doubt for sample in samples if (doubt := sample.doubt("plain"))}
        own = (f"there is no interval for {self.measure}, as {doubt}" for doubt in found.doubts)
        return found._replace(doubts=[*sorted(doubts), *own])

    @property
    def _long_batches(self) -> list[list[BatchTally]]:
        samples = self._samples or ()
        return [coalesce(x.batches, min(each.long_count for each in samples)) for x in samples]

    @property
    def own_differences(self) -> dict[str, Difference]:
        """In each measure, and in each level that both sides report."""
        wanted, sides = (
            [*filter(None, [self.measure]), *self.goal.own_precisions],
            self._long_batches,
        )
        if not sides:
            return {}
        ours, theirs = self.own_series(sides[0], wanted), self.baseline.own_series(sides[1], wanted)
        return {name: own_difference(ours[name], theirs[name]) for name in ours if name in theirs}

    @property
    def groups(self) -> list[Group]:
        """By bin: in the response time, or in the measure that it is paired on."""
        own, name, sides = self.point.own, self.measure or "response_time", self._long_batches
        if not sides or name not in (*own.functions, "response_time"):
            return []
        series = (series_by_bin(batches, own) for batches in sides)
        return [
            Group(facts, own_difference(ours[name], theirs[name]).measures)
            for facts, ours, theirs in zip(facts_by_bin(sides[0], own), *series, strict=True)
        ]

    def take(self, outcomes: Sequence[Outcome]) -> None:
        ours, theirs = outcomes
        if ours.mistraced or theirs.mistraced:
            for run, each in ((self.baseline, theirs), (self, ours)):
                run.start_again(each.advice if each.mistraced else run.point.mistraced)
            return
        piece = self.pieces[self.taken]._replace(batches=MOST_BATCHES)
        stable = (each for each in zip(self.points, outcomes, strict=True) if not each[1].unstable)
        dropped = max((warm_up_cells(at, piece, each) for at, each in stable), default=0)
        self.baseline.take([after_warm_up(theirs, piece, dropped)])
        both = ours._replace(seconds=ours.seconds + theirs.seconds)
        super().take([after_warm_up(both, piece, dropped)])
        try:
            _ = self.own_differences  # A level that it is paired on may never have been reported.
        except InputError as error:
            self.error = error

    def _target(self) -> Target | None:
        if not (found := self.difference):
            return None
        width = min(found.estimate.half_width(), HUGE)
        widths = [(width, self.goal.half_width_for(found.estimate.value))]
        doubts = found.doubts
        for name, precision in self.goal.own_precisions.items():
            own = self.own_differences[name].estimate
            widths.append((own.half_width(), precision * abs(own.value)))
            doubts += [doubt for sample in self._samples or () if (doubt := sample.doubt("plain"))]
        return widths, not doubts

    def _calls_directly(self) -> bool:
        return bool(self.advice or self.baseline.advice)

    def release(self) -> None:
        super().release()
        self.baseline.release()
