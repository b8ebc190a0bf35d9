"""Limited processor sharing: the k oldest jobs share one processor, and the others wait.

A job is interrupted whenever its share changes. The processor's speed may depend on how many jobs
are sharing it.
"""

from collections.abc import Mapping
from typing import Any

from wcfs_sim.models.base import Model, Steps
from wcfs_sim.policies._interface import Job


class LPSModel(Model):
    def life(self, job: Job) -> Steps:
        while self.unfinished(job):
            share = yield self.turn(job)
            yield from self.serve(job, rate=share * self.speed)

    @property
    def speed(self) -> float:
        speeds = self.spec.speeds
        return speeds[len(self.grants) - 1] if speeds else 1.0

    def disturbed(self, before: Mapping[Job, Any]) -> list[Job]:
        # A job's rate can change with the speed, though its share does not.
        return list(before) if self.spec.speeds else super().disturbed(before)
