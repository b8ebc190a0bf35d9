"""Runs one piece: from an empty system, through warm-up, until its last counted job has left."""

import time
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from wcfs_sim._errors import PolicyError
from wcfs_sim._estimates.batches import (
    MOST_BATCHES,
    BatchTally,
    coalesce,
    columns,
    pool_short_times,
    pool_values,
)
from wcfs_sim._estimates.courses import Course
from wcfs_sim._estimates.drift import DriftWatch
from wcfs_sim._estimates.estimator import filling_seen
from wcfs_sim._estimates.intervals import relaxation_seen
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._estimates.own_tallies import NOTHING_OWN, OwnCounter
from wcfs_sim._estimates.stated_moments import power_sums
from wcfs_sim._execution.engines import start_engine
from wcfs_sim._execution.plans import Piece, longest_memory, relaxation, slowest_queue, variability
from wcfs_sim._execution.recording import Reader, Recorder
from wcfs_sim._execution.self_check import check_run
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import Engine, RouteCache
from wcfs_sim._tallies.records import JobTable
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._values import Floats
from wcfs_sim._workloads.blocks import Block
from wcfs_sim._workloads.random_jobs import policy_seed, random_blocks, tolerance_of

WARM_UP = 8
"""In relaxations: a queue that starts empty is then within 0.1% of its steady mean."""
DOUBTFUL_BLOCKS = 64
"""Drawn besides, to test moments that a subclass with its own `sample` has only inherited."""


@dataclass(frozen=True, eq=False)
class Point:
    """Everything that decides a piece's numbers, but for the piece itself."""

    spec: Spec
    load: float
    seed: int
    engine: str
    known_stable: bool
    records: bool = False
    assume_stable: bool = False
    """Whether the queue goes unwatched on the user's word alone."""
    mistraced: str = ""
    """Why it must run on direct calls, if an earlier attempt at this point went wrong."""
    jobs: int = 0
    """The length of the whole run, if it is fixed. It sets only the length of the self-check."""
    own: OwnMeasures = field(default_factory=OwnMeasures)
    cache: RouteCache = field(default_factory=RouteCache)
    """What the engine has learnt about the policy, for the next piece."""


class Outcome(NamedTuple):
    """What a piece found."""

    jobs: int
    route: str
    batches: list[BatchTally]
    warm_up: int = 0
    unfinished: int = 0
    unstable: str | None = None
    records: dict[str, Floats] | None = None
    advice: str = ""
    """Why the policy was not traced, if it was not."""
    mistraced: bool = False
    """Whether the route proved wrong, so that only direct calls will do for this point."""
    seconds: float = 0.0
    power_sums: list[list[float]] | None = None
    """Of its draws, if any came from a distribution that is not ours."""
    course: Course | None = None
    least_served: float = 1.0
    """Of any class's arrivals, about the least share that had left by the last counted arrival."""
    keys_crossed: bool = False
    slowest_queue: float = 0.0
    """Its relaxation, where each server has a queue."""


def run_piece(point: Point, piece: Piece) -> Outcome:
    cells = run_cells(point, piece)
    if cells.unstable or cells.mistraced:
        return cells
    if not piece.batches:
        return cells._replace(batches=[cell.bare() for cell in cells.batches])
    outcome = after_warm_up(cells, piece, warm_up_cells(point, piece, cells))
    if outcome.records:
        outcome.records["warm_up"][: outcome.warm_up] = True
    return outcome._replace(batches=pool_values(pool_short_times(outcome.batches)))


def cell_edges(jobs: int) -> list[int]:
    """Equal cells, the first cut finer so that a short warm-up can end within it."""
    fine = [jobs // MOST_BATCHES >> halvings for halvings in range(1, 6)]
    return sorted({*fine, *(jobs * cell // MOST_BATCHES for cell in range(MOST_BATCHES + 1))})


def warm_up_cells(point: Point, piece: Piece, cells: Outcome) -> int:
    """How many cells to drop, going by how slowly response times and work varied."""
    sums = columns(cells.batches)
    seen = max(relaxation_seen(sums[x], sums["arrivals"]) for x in ("response", "work_found"))
    if point.spec.may_turn_jobs_away:
        seen = max(seen, filling_seen(sums, variability(point.spec, point.load)))
    # A piece that is short for its load shows too little of the queue's memory.
    jobs = WARM_UP * max(seen, relaxation(point.spec, point.load) / 2, cells.slowest_queue / 2)
    return bisect_left(cell_edges(piece.jobs), min(jobs, piece.jobs // 4))


def after_warm_up(cells: Outcome, piece: Piece, dropped: int) -> Outcome:
    return cells._replace(
        batches=coalesce(cells.batches[dropped:], piece.batches),
        warm_up=cell_edges(piece.jobs)[dropped],
    )


def run_cells(point: Point, piece: Piece) -> Outcome:
    """The piece with one batch for each cell, and no warm-up taken off."""
    cache, start = point.cache, time.perf_counter()
    if point.mistraced:
        cache.why_direct = point.mistraced
    with_requests = point.records or point.own.may_read("requested_time")
    draw = partial(random_blocks, point.spec, point.load, point.seed, piece.number, with_requests)
    unused = [draw()]
    if point.engine == "fast" and not piece.number:
        # Drawn once for both, so that the check disturbs no stream that a user's code draws from.
        unused = [chain([first := next(unused[0])], unused[0])]
        check_run(point.spec, point.load, point.seed, first, point.jobs or piece.jobs, cache)

    def run() -> Outcome:
        if cache.mistraced:  # The run will start again, so nothing would be kept.
            return Outcome(0, "direct calls", [])
        return _run_cells(point, piece, unused.pop() if unused else draw())

    outcome = cache.traced_if_possible(run)
    return outcome._replace(
        advice=cache.advice,
        mistraced=cache.mistraced,
        seconds=time.perf_counter() - start,
    )


def _run_cells(point: Point, piece: Piece, blocks: Iterator[Block]) -> Outcome:
    spec, edges = point.spec, cell_edges(piece.jobs)
    for_records = point.records or bool(point.own)
    tallies = Tallies(edges, len(spec.needs), spec.time_unit, for_records, in_blocks=True)
    tallies.notes_turns = point.records or point.own.may_read("start", "preemptions")
    tables: dict[int, JobTable] = {}
    counter = OwnCounter(point.own, edges, tallies.first_bin_bits) if point.own else None
    readers: list[Reader] = [
        *[tables.__setitem__] * point.records,
        *([counter.add] if counter else []),
    ]
    is_timed = point.records or point.own.may_read("arrival", "start", "completion")
    recorder = Recorder(spec, tallies.store, readers, is_timed)
    seed = policy_seed(point.seed, piece.number)
    engine = start_engine(point.engine, spec, tallies, tolerance_of(spec), seed, point.cache)
    feeder = _Feeder(point, blocks, engine, recorder)
    for cell, edge in enumerate(edges[1:]):
        feeder.feed_until(edge)
        tallies.add_totals(cell, engine.collect())

    least_served = _least_served(spec, tallies, feeder.fed)
    _follow_last_jobs(point, piece, engine, feeder, tallies)
    if not piece.number and any(each.inherits_moments for each in spec.own_distributions):
        feeder.draw_more(DOUBTFUL_BLOCKS)
    sums = None if feeder.power_sums is None else feeder.power_sums.tolist()
    evidence: dict[str, Any] = {"power_sums": sums, "least_served": least_served}
    if feeder.unstable:
        jobs = min(feeder.fed, piece.jobs)
        return Outcome(jobs, engine.route, [], unstable=feeder.unstable, **evidence)
    recorder.finish()
    own = counter.cells() if counter else [NOTHING_OWN] * (len(edges) - 1)
    cells = [BatchTally.from_cell(tallies, cell, each) for cell, each in enumerate(own)]
    return Outcome(
        piece.jobs,
        engine.route,
        cells,
        unfinished=tallies.unfinished,
        keys_crossed=tallies.keys_crossed,
        slowest_queue=slowest_queue(spec, point.load, tallies.by_server),
        records=_records(piece, tables) if point.records else None,
        course=None if point.known_stable else Course.of(piece.jobs, cells),
        **evidence,
    )


def _follow_last_jobs(
    point: Point, piece: Piece, engine: Engine, feeder: "_Feeder", tallies: Tallies
) -> None:
    """Later jobs keep arriving, so that the last counted ones leave under a normal load.

    A piece that is far too short for its load would need many times its own jobs. It gets fewer,
    and its last jobs finish with no more arrivals, so that a short run stays quick.
    """
    spec, jobs = point.spec, piece.jobs
    fills_the_servers = longest_memory(spec, point.load) <= max(jobs, 10_000)
    wanted = max(jobs, 200 * relaxation(spec, point.load), 100_000)
    allowed = min(wanted, max(20 * jobs, 100_000) if fills_the_servers else jobs)
    while tallies.unfinished and not feeder.unstable and feeder.fed < jobs + allowed:
        feeder.feed_until(feeder.fed + 16 + (feeder.fed - jobs) // 4)
    if fills_the_servers:
        feeder.follow_any_growth()
    if tallies.unfinished and not feeder.unstable and allowed < wanted:
        with suppress(PolicyError):  # It may wait for jobs that will now never come.
            engine.drain()


def _least_served(spec: Spec, tallies: Tallies, arrivals: int) -> float:
    expected = arrivals * np.array([demand.probability for demand in spec.demands])
    # Only the departures are counted, so allow for a class that happened to have few arrivals.
    fewest = expected - 4 * np.sqrt(expected)
    return float((tallies.class_jobs.sum(axis=0)[fewest > 0] / fewest[fewest > 0]).min(initial=1.0))


class _Feeder:
    """Hands an engine its jobs, and watches its queue."""

    def __init__(
        self, point: Point, blocks: Iterator[Block], engine: Engine, recorder: Recorder
    ) -> None:
        self.fed = 0
        self.unstable: str | None = None
        self.power_sums: Floats | None = None
        self._point, self._engine = point, engine
        self._blocks, self._recorder = blocks, recorder
        self._block = self._next_block()
        watched = not (point.known_stable or point.assume_stable)
        self._watch = (
            drift_watch(point.spec, point.load, engine.affordable_backlog) if watched else None
        )

    def _next_block(self) -> Block:
        block, point = next(self._blocks), self._point
        self._recorder.open(block)
        if point.spec.own_distributions:
            sums = power_sums(point.spec, point.load, block)
            self.power_sums = sums if self.power_sums is None else self.power_sums + sums
        return block

    def draw_more(self, blocks: int) -> None:
        for _ in range(blocks):
            self._next_block()

    def follow_any_growth(self) -> None:
        """Go on until a queue that has been growing either turns back or proves unstable."""
        while self._watch and self._watch.growing and not self.unstable:
            self.feed_until(self._watch.next_sample)

    def feed_until(self, jobs: int) -> None:
        while self.fed < jobs and not self.unstable:
            if not len(self._block.gaps):
                self._block = self._next_block()
            stop = min(jobs, self._watch.next_sample) if self._watch else jobs
            part, self._block = self._block.split(stop - self.fed)
            self._engine.feed(part)
            self.fed += len(part.gaps)
            if self._watch:
                self.unstable = self._watch.verdict(self.fed, self._engine.backlog)


def drift_watch(spec: Spec, load: float, affordable_backlog: int) -> DriftWatch:
    memory = longest_memory(spec, load)
    # Only a policy that skips without limit can starve jobs for long and still be stable.
    telling = 4 * spec.skip if spec.skip else affordable_backlog
    usual_queue = relaxation(spec, load) * abs(1 - load)
    return DriftWatch(
        earliest=50 * memory,
        smallest=max(telling, 4 * memory),
        largest=max(1e6, 100 * usual_queue, 2 * telling),
    )


def _records(piece: Piece, tables: dict[int, JobTable]) -> dict[str, Floats]:
    blocks = [dict(tables.pop(first)) for first in sorted(tables)]
    # A column at a time, so that the blocks are let go as it grows.
    columns = {name: np.concatenate([each.pop(name) for each in blocks]) for name in [*blocks[0]]}
    return {"piece": np.full(piece.jobs, piece.number), **columns}
