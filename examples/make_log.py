"""Prints a made-up job log for 128 servers, in Standard Workload Format.

Usage: python make_log.py [JOBS [LOAD]] > cluster.swf
"""

import sys

import numpy as np

SERVERS = 128
NEEDS = {1: 0.3, 2: 0.15, 4: 0.15, 8: 0.15, 16: 0.1, 32: 0.08, 64: 0.05, 128: 0.02}


def write_log(file, jobs=20_000, load=0.7):
    rng = np.random.default_rng(0)
    needs = rng.choice(list(NEEDS), jobs, p=list(NEEDS.values()))
    durations = np.ceil(rng.lognormal(7, 1.2, jobs))
    fields = np.full((jobs, 18), -1.0)
    fields[:, 0] = np.arange(1, jobs + 1)
    fields[:, 1] = rng.exponential(np.mean(needs * durations) / SERVERS / load, jobs).cumsum()
    fields[:, 3], fields[:, 4] = durations, needs
    fields[:, 8] = durations * rng.uniform(1, 4, jobs)  # Users ask for more time than they use.
    fields[:, 11] = rng.integers(1, 6, jobs)  # users
    fields[:, 14] = 1 + (needs > 32)  # queues
    np.savetxt(file, fields, fmt="%d", header=f"MaxProcs: {SERVERS}", comments="; ")


if __name__ == "__main__":
    write_log(sys.stdout, *map(lambda kind, text: kind(float(text)), (int, float), sys.argv[1:]))
