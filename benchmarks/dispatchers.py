"""Dispatchers as a user writes them. CASES gives each one's system and its target."""

import wcfs_sim as wcfs


class Shortest(wcfs.Dispatcher):
    def cost(self, job, queue):
        return queue.length


class BetterOfTwo(Shortest):
    sample = 2


class LeastWork(wcfs.Dispatcher):
    sees = ("sizes",)

    def cost(self, job, queue):
        return queue.work


class InTurn(wcfs.Dispatcher):
    sees = ("state",)

    def __init__(self):
        self.last = -1

    def choose(self, job, queues, system):
        self.last = (self.last + 1) % len(queues)
        return self.last


def on(servers, policy):
    size = wcfs.distributions.Exponential(mean=1)
    return wcfs.Dispatch(servers=servers, size=size, policy=policy)


CASES = {
    "shortest queue, 8 servers": (on(8, Shortest), 80),
    "least work, 8 servers": (on(8, LeastWork), 80),
    "the better of two, 1,000 servers": (on(1000, BetterOfTwo), 50),
    "shortest queue, 1,000 servers": (on(1000, Shortest), 20),
    "round robin by `choose`, 8 servers": (on(8, InTurn), 80),
}
