"""A server that is switched off when it empties, and takes a while to start again."""

import wcfs_sim as wcfs


class SetUp(wcfs.Policy):
    """FCFS on one server. A job that finds the system empty waits for `time` first."""

    front = 2
    sees = ("allocation", "state", "time")
    may_idle = True

    def __init__(self, time):
        self.time = time
        self._ready_at = 0.0
        self._serving_the_last = True

    def allocate(self, jobs, system):
        if self._serving_the_last and jobs[0].allocation is None:
            self._ready_at = system.now + self.time
        if system.now + system.tolerance < self._ready_at:
            self._serving_the_last = False
            system.wake_after(self._ready_at - system.now)
            return {}
        self._serving_the_last = len(jobs) == 1
        return {jobs[0]: 1}


if __name__ == "__main__":
    size = wcfs.distributions.Exponential(mean=1)
    print(wcfs.simulate(wcfs.MGk(servers=1, size=size, policy=SetUp(5)), load=0.8, jobs=2e6))
