"""The reference engine: feeds blocks of jobs to a system's model, in an environment of its own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import simpy
from numpy.typing import NDArray

from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.blocks import Block, Tolerance
from wcfs_sim.models.base import model_for
from wcfs_sim.models.dispatch import DispatchModel
from wcfs_sim.models.monitor import Monitor
from wcfs_sim.models.scheduler import Scheduler
from wcfs_sim.models.service import Steps


class ReferenceEngine:
    route = "simpy"
    affordable_backlog = 1000

    def __init__(
        self, spec: Spec, tallies: Tallies, tolerance: Tolerance, seed: np.random.SeedSequence
    ) -> None:
        tallies.set_tolerance(tolerance)
        self.monitor = Monitor(spec, tallies)
        self._env = simpy.Environment()
        model = DispatchModel if spec.discipline else _OneQueue
        self._model = model(self._env, spec, tolerance, seed, self.monitor)

    @property
    def backlog(self) -> float:
        return self._model.backlog

    def feed(self, block: Block) -> None:
        # This stops short of the last arrival's decision, as the next block may share its instant.
        arrivals = self._env.process(self._arrivals(block))
        _with_original_errors(lambda: self._env.run(arrivals))
        self.monitor.hand_over()

    def drain(self) -> None:
        while self.monitor.jobs_left < self._model.arrived and self._env.peek() < math.inf:
            _with_original_errors(self._env.step)
        self.monitor.hand_over()

    def collect(self) -> dict[str, Any]:
        return self.monitor.collect()

    def _arrivals(self, block: Block) -> Steps:
        seen = (block.sizes * math.nan if each is None else each for each in block.drawn)
        arrays: list[NDArray[Any]] = [block.gaps, block.classes, block.sizes, *seen]
        columns = (each.tolist() for each in arrays)
        for gap, class_index, size, *drawn in zip(*columns, strict=True):
            yield from self._model.come_after(gap, class_index, size, drawn)


class _OneQueue(Scheduler):
    """With the model of its system, for jobs whose arrival times are known."""

    def __init__(
        self,
        env: simpy.Environment,
        spec: Spec,
        tolerance: Tolerance,
        seed: np.random.SeedSequence,
        monitor: Monitor,
    ) -> None:
        super().__init__(env, spec, seed, monitor)
        self.set_tolerance(tolerance)
        self._life = model_for(spec)(self).life

    @property
    def backlog(self) -> int:
        return len(self.jobs) - len(self.deadlines)

    def come_after(
        self, gap: float, class_index: int, size: float, drawn: Sequence[float]
    ) -> Steps:
        self.next_arrival = self.env.now + gap
        yield self.env.timeout(gap)
        self.arrive(self._life, class_index, size, drawn)


def _with_original_errors(run: Callable[[], object]) -> None:
    """SimPy raises a copy of a process's error, with the original as its cause."""
    try:
        run()
    except Exception as error:
        if type(error.__cause__) is not type(error):
            raise
        original = error.__cause__
    else:
        return
    raise original
