"""Stations in a SimPy program of one's own: each job visits one after the other."""

import numpy as np
import simpy

import wcfs_sim as wcfs


def response_times(stages, arrival_rate, jobs, seed=0):
    """Each job's time from first arrival to last departure, in order of departure.

    A stage is a system, and the mean of the exponential sizes that jobs have there.
    """
    env, rng, times = simpy.Environment(), np.random.default_rng(seed), []
    stations = [(wcfs.Station(env, system), mean_size) for system, mean_size in stages]

    def job():
        arrival = env.now
        for station, mean_size in stations:
            yield station.submit(size=rng.exponential(mean_size))
        times.append(env.now - arrival)

    def arrivals():
        for _ in range(jobs):
            yield env.timeout(rng.exponential(1 / arrival_rate))
            env.process(job())

    env.process(arrivals())
    env.run()
    return times


if __name__ == "__main__":
    stages = [(wcfs.MGk(servers=2), 1.0), (wcfs.LPS(limit=4), 0.8)]
    print(f"E[T] is about {np.mean(response_times(stages, arrival_rate=0.5, jobs=20_000)):.1f}")
