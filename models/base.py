"""What every model starts from, and which model a system runs on."""

from collections.abc import Mapping
from typing import Any, ClassVar

import simpy

from wcfs_sim._errors import InputError
from wcfs_sim._systems.base import System, system_of
from wcfs_sim._systems.catalogue import Dispatch
from wcfs_sim._systems.spec import Spec
from wcfs_sim.models.scheduler import Scheduler
from wcfs_sim.models.service import Steps
from wcfs_sim.policies._interface import Job

_LINK = "_simpy_model"
"""Set on the class that a model names, so that a worker's copy of the system brings it along."""


class Model:
    """A system in SimPy, in which each job is a process.

    As it stands this runs any system: a job waits for its turn, and is served at the rate that the
    system's `rates` gives it. For a process of your own, subclass it, set `system_type`, and write
    `life` and perhaps `set_up`. You never build one: `engine="simpy"` and `wcfs.Station` do.

    The fast engine, `check`, `bounds` and `solve` go by `rates` alone. So a model must describe the
    same system, and `wcfs.cross_validate` tests that it does.

    Attributes:
        system_type: The subclass of `wcfs.System` that this models. It also models the subclasses
            of that one, unless they override `rates`. A system can have only one model.
        env: The `simpy.Environment`.
        system: The system that is being run.

    Example:
        ```python
        class WorkshopModel(wcfs.models.Model):
            system_type = Workshop

            def set_up(self):
                self.benches = simpy.Resource(self.env, self.system.servers)

            def life(self, job):
                while self.unfinished(job):
                    yield self.turn(job)
                    with self.benches.request() as bench:
                        yield bench
                        yield from self.serve(job)
        ```
    """

    system_type: ClassVar[type[System]]
    env: simpy.Environment
    system: System

    def __init__(self, scheduler: Scheduler) -> None:
        self._service = scheduler.service
        self.env = scheduler.env
        self.system = system_of(scheduler.spec)
        self.set_up()

    def set_up(self) -> None:
        """Create the system's resources. It is called once, before any job arrives."""

    def life(self, job: Job) -> Steps:
        """The process of one job: a generator. The job departs when it returns.

        With a `patience` or a `room` it begins at the job's first turn, so it never has to deal
        with a job that leaves unserved.

        Args:
            job: The job as the policy sees it, with its `class_index` and `need`.
        """
        while self.unfinished(job):
            yield self.turn(job)
            yield from self.serve(job)

    def turn(self, job: Job) -> simpy.Event:
        """An event that happens when the policy serves the job. Its value is the job's grant."""
        return self._service.turn(job)

    def serve(self, job: Job, rate: float | None = None) -> Steps:
        """Age the job until it is finished, or a decision changes its grant or its rate.

        Use it with `yield from`, once after each `turn`. It handles the interrupt itself, and the
        job is never interrupted anywhere else. A job that owes a resume cost first pays it here.

        Args:
            job: The job whose process this is.
            rate: The size served in a unit of time. By default, what the system's `rates` gives.
        """
        return self._service.serve(job, rate)

    def unfinished(self, job: Job) -> bool:
        """Whether the job's age is still below its size, and it has not been cancelled."""
        return self._service.unfinished(job)

    @property
    def grants(self) -> Mapping[Job, Any]:
        """What the latest decision gave each job that it serves."""
        return self._service.grants

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "system_type" not in vars(cls):
            return
        named: object = cls.system_type
        if not (isinstance(named, type) and issubclass(named, System)) or named is System:
            raise InputError(
                f"{cls.__name__}.system_type must be a subclass of wcfs.System, not {named!r}"
            )
        if issubclass(named, Dispatch):
            raise InputError("a Dispatch has a process for each server, so it takes no Model")
        # The same name again is a new version, as when a notebook's cell is run twice.
        rival = vars(named).get(_LINK, cls)
        if (rival.__module__, rival.__qualname__) != (cls.__module__, cls.__qualname__):
            raise InputError(
                f"{named.__name__} has a model already, {rival.__name__}: "
                f"write a subclass of {named.__name__}, and let {cls.__name__} name that"
            )
        setattr(named, _LINK, cls)


def model_for(spec: Spec) -> type[Model]:
    """The model of the nearest class that has one and shares the system's `rates`, or `Model`."""
    rates = getattr(spec.system.rates, "__func__", spec.system.rates)
    for kind in type(spec.system).__mro__:
        model: type[Model] | None = vars(kind).get(_LINK)
        if model and model.system_type.rates is rates:
            return model
    return Model
