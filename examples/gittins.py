"""The Gittins policy, for sizes that are whole numbers and that the scheduler cannot see."""

import wcfs_sim as wcfs


def gittins_ranks(chances):
    """By whole age: the least, over all ages to stop at, of the service per completion."""
    ranks = []
    for age in range(max(chances)):
        left = {size: chance for size, chance in chances.items() if size > age}
        ranks.append(
            min(
                sum(chance * (min(size, stop) - age) for size, chance in left.items())
                / sum(chance for size, chance in left.items() if size <= stop)
                for stop in left
            )
        )
    return ranks


class Gittins(wcfs.policies.FCFS):
    """Serve the jobs of least rank. `chances` gives the probability of each size."""

    sees = ("ages",)

    def __init__(self, chances):
        self._ranks = gittins_ranks(chances)

    def whole_age(self, job):
        return int(job.age + 1e-7)  # A job that was woken at a whole age may be just short of it.

    def order(self, job):
        return self._ranks[min(self.whole_age(job), len(self._ranks) - 1)]

    def allocate(self, jobs, system):
        for job in jobs:
            system.wake_after((self.whole_age(job) + 1 - job.age) * system.servers)
        return super().allocate(jobs, system)


if __name__ == "__main__":
    size = wcfs.distributions.Empirical(samples=[1] * 9 + [10])
    gittins, fcfs = (
        wcfs.MGk(servers=1, size=size, policy=policy)
        for policy in (Gittins({1: 0.9, 10: 0.1}), "fcfs")
    )
    print(wcfs.compare(gittins, fcfs, load=0.8))
