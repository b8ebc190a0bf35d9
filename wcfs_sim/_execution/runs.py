"""One system at one load: takes its pieces in order, says when to stop, and gives the result."""

import math
from bisect import bisect
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import accumulate
from typing import Any, TypeAlias

import numpy as np

from wcfs_sim._errors import InputError, unknown
from wcfs_sim._estimates.batches import MOST_BATCHES, BatchTally, coalesce
from wcfs_sim._estimates.courses import Course
from wcfs_sim._estimates.estimator import Sample, Setting
from wcfs_sim._estimates.measures import Tails, class_measures, overall_measures
from wcfs_sim._estimates.own_estimates import (
    LEVELS_HOLD,
    OwnResults,
    Series,
    all_series,
    own_results,
)
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._estimates.result import Result, as_fields
from wcfs_sim._estimates.stated_moments import contradiction
from wcfs_sim._execution.pieces import Outcome, Point, drift_watch
from wcfs_sim._execution.plans import (
    Goal,
    Piece,
    planned_relaxation,
    relaxation,
    variability,
    work_scale,
)
from wcfs_sim._execution.self_check import warn_of_a_wrong_route
from wcfs_sim._measures import ANY_WAIT
from wcfs_sim._record import finite
from wcfs_sim._systems.features import ANY_POLICY, Feature
from wcfs_sim._systems.loads import arrival_dispersion, known_unstable, mg1_queueing_time, traffic
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._tallies.histogram import Histogram
from wcfs_sim._tallies.tallies import KEYS_CROSSED
from wcfs_sim._theory.bounds import bounds_given
from wcfs_sim._theory.facts import Facts
from wcfs_sim.accelerate.routes import may_call_python
from wcfs_sim.distributions import Distribution

# Where a run to a precision gives up, by default: after a minute or so on each route.
FAST_CAP, PYTHON_CAP, SIMPY_CAP = 10**9, 10**7, 10**6
POOLED_BACKLOG = 100_000
"""What a policy that can starve jobs must gain over all the pieces, to be called unstable."""
NOT_PRECISE = "the precision was not reached within max_jobs"
NOT_A_PROOF = (
    "That is no proof: if you know it to be stable, pass assume_stable=True or --assume-stable"
)
HUGE = 1e300
"""Stands in for an infinite half-width, which still meets a goal that asks nothing of it."""
NO_WAITS = "it has no quantiles of the wait, as some of its pieces were stored by an older release"
Target: TypeAlias = tuple[list[tuple[float, float]], bool]
"""Each half-width with the one that is wanted, and whether they can be trusted yet."""
WORK_IDENTITY_HANDLES = {
    *ANY_POLICY,
    Feature.DISPATCH,
    Feature.HIDDEN_STATE,
    Feature.OWN_RATES,
    Feature.OWN_DISTRIBUTION,
    Feature.RESUME_COST,
}


def setting_of(point: Point, facts: Facts) -> Setting:
    spec, load = point.spec, point.load
    obstacle = spec.beyond(WORK_IDENTITY_HANDLES)
    limit = facts.max_load if facts.max_load and facts.max_load > load else None
    return Setting(
        capacity=spec.capacity,
        mg1_queueing_time=mg1_queueing_time(spec, load),
        relaxation=relaxation(spec, load, limit),
        front=spec.skip if facts.proved_wcfs else None,
        no_identity=obstacle.value if obstacle else None,
        fewest_work_jobs=400 * min(_tail_weight(spec.size), 100),
        least_duration=_least_duration(spec),
        work_scale=None if limit else work_scale(spec, load),
        may_be_unstable=not (limit or point.assume_stable),
        variability=variability(spec, load) if spec.may_turn_jobs_away else None,
    )


def _least_duration(spec: Spec) -> float:
    """The mean time in service can be no less."""
    if spec.only_servers_limit:
        return spec.mean_duration
    has_one_server = spec.model in ("heterogeneous", "dispatch")
    return spec.size.mean / (max(spec.speeds) if has_one_server else spec.capacity)


class Run:
    def __init__(
        self,
        spec: Spec,
        load: float,
        facts: Facts,
        goal: Goal,
        seed: int,
        engine: str,
        own: OwnMeasures | None = None,
        keep_records: Callable[[Point, dict[str, Any]], None] | None = None,
    ) -> None:
        """`keep_records` is given those of each piece, in order."""
        known = facts.max_load is not None
        assumed = goal.assume_stable and not known
        point = Point(spec, load, seed, engine, known, bool(keep_records), assumed)
        self.point = replace(point, jobs=goal.jobs or 0, own=own or OwnMeasures())
        self.goal, self._keep_records = goal, keep_records
        self.require_named(goal.own_precisions)
        self.error: Exception | None = None
        self.facts = facts
        self._start()
        if goal.estimator == "work" and self.pieces and self.setting.no_identity:
            raise InputError(f"the work estimator does not apply: {self.setting.no_identity}")

    def require_named(self, names: Iterable[str], levels: Collection[str] | None = None) -> None:
        """Each must be a measure or a level. Only a run shows which `levels` there are."""
        known = [*self.point.own.functions, *(levels or ())]
        for name in names:
            if name not in known and (levels is not None or not self.point.spec.may_report):
                raise unknown("measure", name, [*known, "response_time"])

    @cached_property
    def setting(self) -> Setting:
        return setting_of(self.point, self.facts)

    def _start(self) -> None:
        spec, load, max_load = self.point.spec, self.point.load, self.facts.max_load
        cap = SIMPY_CAP if self.point.engine == "simpy" else FAST_CAP
        # Only a run shows whether a policy can be traced, so such a one starts with short pieces.
        slowest = min(cap, PYTHON_CAP) if may_call_python(spec) else cap
        self.unstable = known_unstable(spec, load)
        self.pieces: list[Piece] = []
        if not self.unstable:
            self.pieces += self.goal.pieces(planned_relaxation(spec, load), cap, slowest // 500)
        self.taken = 0
        """How many pieces are in."""
        self.jobs = 0
        self.expected_jobs = float(self.goal.jobs or sum(piece.jobs for piece in self.pieces[:1]))
        self.seconds_a_job: float | None = None
        """In the latest piece that was run, not loaded."""
        self._batches: list[BatchTally] = []
        self.courses: list[Course] = []
        self._warm_up = self.unfinished = 0
        self._slowest_queue = 0.0  # the pieces' mean, by their jobs
        self._route: str | None = None
        self.advice = ""
        """Why the policy is not traced, if it is not."""
        self.precise = self.keys_crossed = False
        self._power_sums: Any = 0
        self.contradiction: str | None = None
        """Why a distribution's stated moments cannot be trusted, if its draws have shown that."""
        if max_load is not None and load >= max_load and not self.unstable:
            self.unstable = f"its largest stable load is {max_load:.6g}"

    def start_again(self, why: str) -> None:
        """Forget every piece, and go on by direct calls."""
        if why != self.point.mistraced:
            warn_of_a_wrong_route(self.point.spec, why)
        if self._keep_records and self.taken:
            self.error = InputError(f"the records that were kept are in doubt, as {why}")
        self.point = replace(self.point, mistraced=why, cache=RouteCache())
        self._start()

    @property
    def points(self) -> tuple[Point, ...]:
        """What each piece is run on."""
        return (self.point,)

    @property
    def done(self) -> bool:
        is_hopeless = self.error or self.unstable or (self.contradiction and not self.goal.jobs)
        return bool(is_hopeless or self.precise) or self.taken == len(self.pieces)

    @property
    def sample(self) -> Sample | None:
        if self.unstable or not sum(batch.jobs for batch in self._batches):
            return None
        slowest = max(self.setting.relaxation, self._slowest_queue)
        setting = self.setting._replace(relaxation=slowest)
        if self.contradiction:
            setting = setting._replace(no_identity=self.contradiction, mg1_queueing_time=math.nan)
        lengths = [piece.jobs for piece in self.pieces[: self.taken]]
        return Sample(self._batches, setting, self.goal.estimator, lengths, self.courses)

    def take(self, outcomes: Sequence[Outcome]) -> None:
        """Add the next piece: what it found at each of the points."""
        (outcome,) = outcomes
        if outcome.mistraced:
            self.start_again(outcome.advice)
            return
        self.taken += 1
        if outcome.seconds:
            self.seconds_a_job = outcome.seconds / outcome.jobs
        self.jobs += outcome.jobs
        self._route = self._route or outcome.route
        self.keys_crossed |= outcome.keys_crossed
        if outcome.advice and not self.advice:
            self._route, self.advice = outcome.route, outcome.advice
        self._weigh(outcome)

    def _weigh(self, outcome: Outcome) -> None:
        """Take in the piece's evidence, and see whether that is enough."""
        if self._calls_directly() and not (self.goal.jobs or self.goal.max_jobs):
            within = bisect(list(accumulate(piece.jobs for piece in self.pieces)), PYTHON_CAP)
            self.pieces = self.pieces[: max(within, self.taken)]
        self.courses += [outcome.course] if outcome.course else []
        grew = outcome.unstable or self._pooled_growth()
        self.unstable = grew and f"{grew}. {NOT_A_PROOF}"
        self._warm_up += outcome.warm_up
        weight = outcome.jobs / self.jobs
        self._slowest_queue += weight * (outcome.slowest_queue - self._slowest_queue)
        self.unfinished += outcome.unfinished
        self._batches = coalesce([*self._batches, *outcome.batches], MOST_BATCHES)
        if outcome.power_sums:
            self._power_sums += np.array(outcome.power_sums)
            self.contradiction = contradiction(self.point.spec, self._power_sums)
        if outcome.records and self._keep_records:
            self._keep_records(self.point, outcome.records)
        try:
            self.own_series(self._batches, self.goal.own_precisions)
            target = self.goal.jobs is None and self._target()
        except InputError as error:
            self.error, target = error, None
        if target:
            widths, trusted = target
            excess = max(width / wanted if wanted > 0 else math.inf for width, wanted in widths)
            self.precise = excess <= 1 and trusted
            cap = sum(piece.jobs for piece in self.pieces)
            self.expected_jobs = min(self.jobs * max(excess * excess, 1.25), cap)

    def _pooled_growth(self) -> str | None:
        point = self.point
        is_due = self.taken.bit_count() == 1 or self.taken == len(self.pieces)  # It reads them all.
        # The work counts jobs that will give up, so its rise may be only the queue filling.
        if point.assume_stable or point.spec.has_patience or not (self.courses and is_due):
            return None
        return drift_watch(point.spec, point.load, POOLED_BACKLOG).pooled_verdict(self.courses)

    def own_series(
        self, batches: Sequence[BatchTally], wanted: Iterable[str] = ()
    ) -> dict[str, Series]:
        series = all_series(batches, self.point.own) if batches else {}
        if batches:
            self.require_named(wanted, series.keys() - self.point.own.functions.keys())
        return series

    def _target(self) -> Target | None:
        if not (sample := self.sample):
            return None
        headline, precisions = sample.headline, self.goal.own_precisions
        widths = [(min(headline.half_width(), HUGE), self.goal.half_width_for(headline.value))]
        own = self._own_results(sample).measures if precisions else {}
        widths += [(own[k].half_width, v * abs(own[k].mean)) for k, v in precisions.items()]
        needs_plain = self.point.own or precisions
        doubt = sample.doubt(sample.estimator) or (needs_plain and sample.doubt("plain"))
        return widths, not doubt

    def _own_results(self, sample: Sample) -> OwnResults:
        length = sample.jobs / sample.setting.relaxation
        return own_results(sample.long_batches, self.point.own, self.point.spec.time_unit, length)

    @property
    def remarks(self) -> list[str]:
        """On how the policy is written."""
        return [*[KEYS_CROSSED] * self.keys_crossed, *filter(None, [self.advice])]

    def _calls_directly(self) -> bool:
        return bool(self.advice)

    def release(self) -> None:
        """Let go of the batches, once the result has been read."""
        self._batches, self.courses = [], []

    def result(self) -> Result:
        spec, load = self.point.spec, self.point.load
        known: dict[str, Any] = {
            "system": spec.name,
            "load": load,
            **traffic(spec, load),
            "jobs": self.jobs,
            "seed": self.point.seed,
            "engine": self.point.engine,
            "route": self._route,
            "unfinished": self.unfinished,
            "_own": OwnResults.unknown(self.point.own),
        }
        if self.error:
            return Result(**known, status="failed", notes=describe(self.error))
        if self.unstable:
            notes = [each for each in (self.contradiction, self.unstable) if each]
            return Result(**known, status="unstable", notes="; ".join(notes))
        sample = self.sample
        if sample is None:
            return Result(**known, status="imprecise", notes="no job finished")

        notes = self._doubts(sample)
        status = "imprecise" if notes else "ok"
        if self.facts.verdict and not self.contradiction:
            bounds = bounds_given(self.facts.verdict, spec, load)
            known |= {
                "lower_bound": bounds.lower_bound,
                "upper_bound": bounds.upper_bound,
                "sharp_upper_bound": bounds.sharp_upper_bound,
                "bounds_proven": bounds.bounds_proven,
            }
            notes += [f"the bounds are {bounds.reason}"] if bounds.reason else []
        notes += [self.facts.note] if self.facts.note else []
        notes += assumptions([self])
        if status == "ok" and sample.doubt("plain"):
            notes.append("only the overall mean is reliable: the run is short for the others")
        notes += heavy_tail_warnings(spec, sample.jobs, any(sample.sums["preemptions"]))
        notes += self.remarks

        unit, mean = spec.time_unit, sample.headline.value
        has_spare = math.isfinite(spec.capacity) and load < 1 and not spec.may_turn_jobs_away
        length = sample.jobs / sample.setting.relaxation
        measures = overall_measures(sample.long_batches, spec, unit, length)
        for name, estimate in (("plain", sample.plain), ("work", sample.work)):
            if estimate:
                measures[f"{name}_response_time"] = estimate.value, estimate.half_width()
        own = known["_own"] = self._own_results(sample)
        has_levels = own.measures.keys() - self.point.own.functions.keys()
        notes += [*own.notes, *[LEVELS_HOLD] * bool(has_levels and "empty" not in spec.sees)]
        notes += [NO_WAITS] * (ANY_WAIT.name not in measures)
        histograms = [batch.histogram for batch in sample.long_batches]
        return Result(
            **known,
            **as_fields(measures),
            status=status,
            mean_response_time=mean,
            half_width=finite(sample.headline.half_width()),
            scaled_response_time=mean * (1 - load) if has_spare else None,
            delta=finite(mean - sample.setting.mg1_queueing_time),
            estimator=sample.estimator,
            warm_up=self._warm_up,
            notes="; ".join(notes),
            _classes=class_measures(sample.long_batches, spec, length),
            _histogram=Tails(Histogram.merged(histograms), unit, histograms, length),
        )

    def _doubts(self, sample: Sample) -> list[str]:
        if self.contradiction:
            return [self.contradiction]
        doubts = []
        if doubt := sample.doubt(sample.estimator):
            doubts.append(doubt)
        elif self.goal.jobs is None and not self.precise:
            doubts.append(NOT_PRECISE)
        if self.goal.estimator == "work" and sample.against_work:
            doubts.append(f"the mean is the plain one, as {sample.against_work}")
        if self.goal.estimator == "work" and sample.work is None:
            doubts.append("no idle capacity was seen, so the work estimator has no value")
        if self.unfinished:
            doubts.append(f"{self.unfinished:,} jobs never finished, so the mean is too low")
        return doubts + infinite_variances(self.point.spec)


def assumptions(runs: Iterable[Run]) -> list[str]:
    assumed = any(run.point.assume_stable for run in runs)
    return ["stability was assumed, not checked"] if assumed else []


def infinite_variances(spec: Spec) -> list[str]:
    doubts = []
    if math.isinf(spec.size.scv):
        doubts.append("the sizes have infinite variance, so E[T] may be infinite")
    if math.isinf(arrival_dispersion(spec, 1)):
        what = "arrivals" if spec.arrival_batch else "gaps"
        doubts.append(f"the {what} have infinite variance, so the intervals may be too narrow")
    return doubts


def _tail_weight(size: Distribution) -> float:
    """E[T] rests on the second moment of the sizes, so its error rests on the fourth."""
    weight = math.inf if math.isinf(size.scv) else size.moment(4) / size.moment(2) ** 2
    return 100 if math.isnan(weight) else weight  # A user need not give the fourth.


def heavy_tail_warnings(spec: Spec, jobs: float, preempts: bool = True) -> list[str]:
    if spec.restart and preempts and math.isinf(spec.size.sup):
        return [
            "if the jobs that restart have no largest size, the true mean may be infinite and the "
            "intervals too narrow"
        ]
    if _tail_weight(spec.size) > max(jobs, 1e5) / 1000:
        return ["heavy tails: rare large jobs drive the error, so the intervals may be too narrow"]
    return []


def describe(error: Exception) -> str:
    return str(error) if isinstance(error, InputError) else repr(error)
