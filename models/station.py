"""A system as one part of somebody else's SimPy program."""

import math
from weakref import WeakKeyDictionary

import numpy as np
import simpy

from wcfs_sim._errors import InputError
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._values import count, positive, require_one
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim._workloads.factors import factors_of
from wcfs_sim._workloads.random_jobs import policy_seed
from wcfs_sim.models.base import model_for
from wcfs_sim.models.scheduler import Scheduler
from wcfs_sim.policies._interface import Job


class Station:
    """A system inside your own SimPy program, which submits the jobs and runs the clock.

    The station starts empty at `env.now`, with its own copy of the policy. It asks the policy once
    an instant, after every ordinary event of that time, so jobs that are submitted at the same
    `env.now` arrive together. Any number of stations can share an environment. If the policy breaks
    a rule, `env.run` raises a `PolicyError`.

    Args:
        env: The environment.
        system: Any but a `Dispatch`. It needs no `size`: its sizes and arrivals are never drawn.
        seed: Fixes `system.rng`, and any random resume costs, patience, requests and estimates.
            Give each station that has these its own.

    Example:
        ```python
        env = simpy.Environment()
        station = wcfs.Station(env, wcfs.MGk(servers=2))
        env.run(until=station.submit(duration=3))
        ```
    """

    def __init__(self, env: simpy.Environment, system: System, seed: int = 0) -> None:
        if not isinstance(env, simpy.Environment):
            raise InputError(f"env must be a simpy.Environment, not {env!r}")
        self._env = env
        self._spec = spec_of(system)
        if self._spec.discipline:
            raise InputError("a Dispatch cannot be a Station: make a Station for each server")
        stream = policy_seed(count("seed", seed, least=0))
        self._scheduler = Scheduler(env, self._spec, stream)
        self._factors = factors_of(self._spec, stream)
        self._model = model_for(self._spec)(self._scheduler)
        self._least_duration = self._least_size = math.inf
        self._jobs: WeakKeyDictionary[simpy.Event, Job] = WeakKeyDictionary()

    def submit(
        self, *, size: float | None = None, duration: float | None = None, class_index: int = 0
    ) -> simpy.Event:
        """Hand the station a job, now. Give its `size` or its `duration`.

        Args:
            size: The service that it needs: the time that it would take at rate 1.
            duration: Its time in service, when it has the servers that it needs.
            class_index: The position of its class among the system's `classes`. The class gives it
                its `need`, `overestimate`, `estimate_error` and `patience`.

        Returns:
            An event that happens when the job leaves. Its value is "completed", "abandoned", "lost"
            or "cancelled". The job runs whether or not anything waits for the event.

        Raises:
            InputError: If there is no such class, or not exactly one positive size or duration.
        """
        spec = self._spec
        require_one(size=size, duration=duration)
        class_index = count("class_index", class_index, least=0)
        if class_index >= len(spec.needs):
            raise InputError(
                f"class_index must be from 0 to {len(spec.needs) - 1}, not {class_index}: "
                f"it is a position among the classes of {spec.name!r}"
            )
        rate = spec.size_per_duration(spec.needs[class_index])
        if size is None:
            duration = positive("duration", duration)
            size = duration * rate
        else:
            size = positive("size", size)
            duration = size / rate
        drawn = [
            each.base_of(size, duration) * float(factors.of(np.array([class_index]))[0])
            for each, factors in self._factors.items()
        ]

        # The unit of time is unknown. Going by a mean would let one huge job blur all the others.
        self._least_duration = min(self._least_duration, duration)
        self._least_size = min(self._least_size, size)
        self._scheduler.set_tolerance(Tolerance.from_means(self._least_duration, self._least_size))

        job, life = self._scheduler.arrive(self._model.life, class_index, size, drawn)
        # Not the process itself, which only the scheduler may interrupt.
        leaving = self._env.event()
        life.callbacks.append(leaving.trigger)
        self._jobs[leaving] = job
        return leaving

    def cancel(self, event: simpy.Event) -> bool:
        """Take a job back now, whether it is waiting or in service.

        Args:
            event: What `submit` returned for it. It happens at once, with the value "cancelled".

        Returns:
            False if it is too late: the job has left, or has finished its service.

        Raises:
            InputError: If the event is not from this station's `submit`.
        """
        if not (isinstance(event, simpy.Event) and event in self._jobs):
            raise InputError(f"cancel takes an event from this station's `submit`, not {event!r}")
        return self._scheduler.cancel(self._jobs[event])
