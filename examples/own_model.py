"""A system with a SimPy model of its own: a workshop whose machines each suit some jobs best."""

import simpy

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


class Workshop(wcfs.System):
    """Machine m serves a job of class c at the rate `skills[m][c]`. A grant names a machine."""

    def __init__(self, skills, **keywords):
        self.skills = tuple(map(tuple, skills))
        keywords.setdefault("policy", BestFreeMachine(self.skills))
        super().__init__(servers=len(skills), capacity=sum(map(max, skills)), **keywords)

    def rates(self, grants):
        if any(machine not in range(self.servers) for machine in grants.values()):
            raise wcfs.RuleBrokenError("it chose a machine that does not exist")
        if len(set(grants.values())) < len(grants):
            raise wcfs.RuleBrokenError("it put two jobs on one machine")
        return {job: self.skills[machine][job.class_index] for job, machine in grants.items()}


class WorkshopModel(wcfs.models.Model):
    """The same system as a process. `engine="simpy"` and `wcfs.Station` run this."""

    system_type = Workshop

    def set_up(self):
        self.machines = [simpy.Resource(self.env) for _ in self.system.skills]

    def life(self, job):
        while self.unfinished(job):
            machine = yield self.turn(job)
            with self.machines[machine].request() as request:
                yield request
                yield from self.serve(job, rate=self.system.skills[machine][job.class_index])


class BestFreeMachine(wcfs.Policy):
    """Each of the oldest jobs in turn takes the free machine that serves it fastest."""

    def __init__(self, skills):
        self.skills = skills

    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        chosen, free = {}, list(range(system.servers))
        for job in jobs:
            chosen[job] = max(free, key=lambda machine: self.skills[machine][job.class_index])
            free.remove(chosen[job])
        return chosen


if __name__ == "__main__":
    classes = [wcfs.JobClass(probability=share, size=Exponential(mean=1)) for share in (0.6, 0.4)]
    workshop = Workshop(skills=[[2, 0.5], [0.25, 1]], classes=classes)
    print(wcfs.cross_validate(workshop, 0.3, jobs=10_000, stretches=20))
