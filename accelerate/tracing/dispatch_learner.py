"""Traces a dispatcher's `cost` on one queue, or its `choose` on all of them."""

from functools import cache, partial
from typing import Any

from wcfs_sim._systems.spec import Spec
from wcfs_sim.accelerate.cores.dispatching import QUEUE_COLUMNS
from wcfs_sim.accelerate.cores.traced import COLUMNS
from wcfs_sim.accelerate.tracing.learner import Entry, Learner, key_entries
from wcfs_sim.accelerate.tracing.numbers import Number, is_whole, whole
from wcfs_sim.accelerate.tracing.tape import Tape, operand
from wcfs_sim.accelerate.tracing.views import MOST_JOBS, Allowed, JobReader, TracedJob, TracedView
from wcfs_sim.policies._dispatchers import QueueView, method_of


class DispatchLearner(Learner):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.method = method_of(spec.policy)
        self.reads_job = self.reads_work = False
        """On any path so far."""

    @property
    def _is_taken_at_its_word(self) -> bool:
        return False

    def _trace(self, core: Any, tape: Tape, view: TracedView) -> list[Entry]:
        spec, by_cost = self.spec, self.method == "cost"

        def of_job(row: int, column: int) -> Any:
            self.reads_job = True
            return core.job_value(row, column)

        @cache
        def of_queue(row: int, name: str) -> Any:
            if not by_cost and name in ("index", "speed"):
                return core.queue_value(row - 1, name)
            if row > MOST_JOBS:
                tape.cut()
            self.reads_work |= name == "work"
            source, value = operand(row, column := QUEUE_COLUMNS[name]), core.job_value(row, column)
            if name in ("speed", "work"):
                return Number(tape, source, value)
            return whole(
                tape, source, int(value), 0, 2**40 if name == "length" else spec.servers - 1
            )

        job = TracedJob(JobReader(spec, tape, COLUMNS, of_job, spec.sees, Allowed()), 0)
        rows = range(1, 2 if by_cost else spec.servers + 1)
        queues = tuple(QueueView(spec.sees, partial(of_queue, row)) for row in rows)
        if by_cost:
            return key_entries(self.policy.cost(job, queues[0]), tape, "a `cost` whose values")
        if not is_whole(index := self.policy.choose(job, queues, view)):
            tape.refuse("has a `choose` that returns no int")
        return [(0, index, 0, 0)]
