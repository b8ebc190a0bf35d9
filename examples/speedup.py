"""A system of one's own: jobs that can use any number of cores, with diminishing returns."""

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


class Amdahl(wcfs.System):
    """Only the `parallel` fraction of a job runs faster on more than one core."""

    def __init__(self, parallel, **keywords):
        self.parallel = parallel
        keywords.setdefault("policy", EqualShares)
        super().__init__(**keywords)

    def rates(self, grants):
        if any(cores < 1 for cores in grants.values()):
            raise wcfs.RuleBrokenError("a job in service must get at least one core")
        if sum(grants.values()) > self.servers + 1e-9:
            raise wcfs.RuleBrokenError("it used more cores than there are")
        return {job: self.speedup(cores) / self.servers for job, cores in grants.items()}

    def speedup(self, cores):
        return 1 / (1 - self.parallel + self.parallel / cores)


class EqualShares(wcfs.Policy):
    """Split the k cores equally among the k oldest jobs, or all the jobs if there are fewer."""

    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        return dict.fromkeys(jobs, system.servers / len(jobs))


if __name__ == "__main__":
    for parallel in (0, 0.5, 0.9, 1):
        system = Amdahl(parallel, servers=8, size=Exponential(mean=1))
        print(f"{parallel:.0%} parallel: E[T] = {wcfs.solve(system, 0.7).mean_response_time:.3f}")
