"""Three policies of one's own. own-policies.toml runs them."""

import wcfs_sim as wcfs


class WidestInFront(wcfs.Policy):
    """Serve the widest of the k oldest jobs. It sees only classes, so it can be solved."""

    def front(self, system):
        return system.servers

    def allocate(self, jobs, system):
        served, free = {}, system.servers
        for job in sorted(jobs, key=lambda job: -job.need):
            if job.need <= free:
                served[job] = job.need
                free -= job.need
        return served


class LeastRemainingInFront(wcfs.Policy):
    """The paper's known-size example: the whole processor goes to the front's smallest job."""

    front = 4
    sees = ("sizes",)

    def allocate(self, jobs, system):
        return {min(jobs, key=lambda job: job.remaining_size): 1}


class RoundRobin(wcfs.Policy):
    """The jobs in the front take turns. It keeps state, and asks to be woken as a turn ends."""

    front = 4
    sees = ("state", "time")

    def __init__(self, quantum=0.5):
        self.quantum = quantum
        self.line = []
        self.turn_ends = 0.0

    def allocate(self, jobs, system):
        current = self.line[:1]
        self.line = [job for job in self.line if job in jobs]
        self.line += [job for job in jobs if job not in self.line]
        if self.line[:1] != current:
            self.turn_ends = system.now + self.quantum
        elif system.now + system.tolerance >= self.turn_ends:
            self.line.append(self.line.pop(0))
            self.turn_ends = system.now + self.quantum
        system.wake_after(self.turn_ends - system.now)
        return {self.line[0]: 1}
