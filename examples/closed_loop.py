"""Stations in a closed loop: each user thinks, sends a request, and waits for the answer."""

import numpy as np
import simpy

import wcfs_sim as wcfs

THINKING, PROCESSOR, DISK = 5.0, 1.0, 0.6
"""Mean times."""


def response_times(users, until, seed=0):
    """Of each request, which shares a processor and then queues for a disk."""
    env, rng, times = simpy.Environment(), np.random.default_rng(seed), []
    processor = wcfs.Station(env, wcfs.LPS(limit=users))
    disk = wcfs.Station(env, wcfs.MGk(servers=1))

    def user():
        while True:
            yield env.timeout(rng.exponential(THINKING))
            sent = env.now
            yield processor.submit(size=rng.uniform(0, 2 * PROCESSOR))
            yield disk.submit(size=rng.exponential(DISK))
            times.append(env.now - sent)

    for _ in range(users):
        env.process(user())
    env.run(until=until)
    return times


if __name__ == "__main__":
    for users in (1, 5, 10):
        print(f"{users} users: E[T] is about {np.mean(response_times(users, until=10_000)):.1f}")
