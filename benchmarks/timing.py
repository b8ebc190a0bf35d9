"""Times cases on a machine that others may be using.

A busy machine slows Python more than it slows the engine, which would flatter every ratio. So a
short, fixed piece of Python is timed before and after each case. If either is slower than in the
calmest spell so far, the round was disturbed, and that case is timed again. A machine that
is never calm cannot be told from a slow one.
"""

import statistics
import time
from collections import defaultdict
from typing import NamedTuple

import simpy

SLACK = 1.1
MOST_TRIES = 4
"""Times the rounds that were asked for."""


class Timing(NamedTuple):
    nanoseconds: float
    """A job: the median of the calm rounds."""
    is_calm: bool
    """Whether enough rounds were calm. If not, the median is of the calmest."""


def probe():
    """Seconds for about 20 ms of SimPy."""
    env, start = simpy.Environment(), time.perf_counter()
    env.run(env.process(env.timeout(1) for _ in range(20_000)))
    return time.perf_counter() - start


def timings(runners, rounds, probe=probe, clock=time.perf_counter):
    """Each runner returns its number of jobs. They take turns."""
    probes, seen = [probe() for _ in range(20)], defaultdict(list)

    def calm_rounds(name):
        calmest = statistics.quantiles(probes, n=10)[0]
        return sum(slowest <= SLACK * calmest for slowest, _ in seen[name])

    for _ in range(MOST_TRIES * rounds):
        for name in [name for name in runners if calm_rounds(name) < rounds]:
            probes.append(probe())
            start = clock()
            jobs = runners[name]()
            each = (clock() - start) / jobs * 1e9
            probes.append(probe())
            seen[name].append((max(probes[-2:]), each))
    return {
        name: Timing(
            statistics.median(each for _, each in sorted(seen[name])[:rounds]),
            calm_rounds(name) >= rounds,
        )
        for name in runners
    }
