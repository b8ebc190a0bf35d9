"""The seconds to read and replay generated logs, and how they grow with an overloaded log."""

import runpy
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wcfs_sim as wcfs

make_log = runpy.run_path(str(Path(__file__).parents[1] / "examples/make_log.py"))
CASES = [
    (100_000, 0.5, "fcfs"),
    (1_000_000, 0.5, "fcfs"),
    (1_000_000, 0.7, "easy"),
    (1_000_000, 0.7, "server-filling"),
    (1_000_000, 0.7, "conservative"),
    (300_000, 1.5, "easy"),
]
OVERLOAD = 1.5
FEW, MANY = make_log["NEEDS"], dict.fromkeys(range(1, 4097), 1 / 4096)
LIMITED = wcfs.policies.Conservative(depth=100)
# The policy, the needs, the most that a request is over its duration, and the shortest log.
OVERLOADED_CASES = [
    *(("easy", needs, factor, 30_000) for needs in (FEW, MANY) for factor in (1, 4)),
    *(("first-fit", needs, 1, 30_000) for needs in (FEW, MANY)),
    *((LIMITED, needs, factor, 3000) for needs in (FEW, MANY) for factor in (1, 4)),
]


def print_times():
    print("| Jobs | Load | Policy | Most jobs present | Read | Replay |\n|--:|--:|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.swf")
        make_log["write_log"](path, 100)
        wcfs.replay(path)  # Imports are not timed.
        for jobs, load, policy in CASES:
            make_log["write_log"](path, jobs, load)
            start = time.perf_counter()
            log = wcfs.read_log(path)
            read = time.perf_counter()
            records = wcfs.replay(log, policy).records
            end = time.perf_counter()
            left = records.completion.sort_values().searchsorted(records.submit)
            present = (records.index + 1 - left).max()
            print(
                f"| {jobs:,} | {load} | {policy} | {present:,} | {read - start:.1f} s "
                f"| {end - read:.1f} s |",
                flush=True,
            )


def overloaded_log(jobs, shares, factor):
    rng, servers = np.random.default_rng(0), max(shares)
    needs = rng.choice(list(shares), jobs, p=list(shares.values()))
    durations = np.ceil(rng.lognormal(7, 1.2, jobs))
    columns = {
        "submit": rng.exponential(np.mean(needs * durations) / servers / OVERLOAD, jobs).cumsum(),
        "servers": needs,
        "duration": durations,
        "requested_time": durations * rng.uniform(1, factor, jobs),
    }
    return wcfs.read_log(pd.DataFrame(columns).round(), servers=servers)


def print_growth():
    print(f"| Policy, at load {OVERLOAD} | Needs | Requests | Jobs | CPU time ", end="")
    print("| 10 times the jobs | 100 times |\n|---|--:|---|--:|--:|--:|--:|")
    for policy, needs, factor, jobs in OVERLOADED_CASES:
        seconds = []
        for scale in (1, 10, 100):
            log = overloaded_log(jobs * scale, needs, factor)
            start = time.process_time()
            name = wcfs.replay(log, policy).table.policy[0]
            seconds.append(time.process_time() - start)
        short, middle, long = seconds
        requests = "exact" if factor == 1 else f"1 to {factor} durations"
        print(
            f"| {name} | {len(needs):,} | {requests} | {jobs:,} | {short:.2f} s "
            f"| {middle:.1f} s (x {middle / short:.1f}) | {long:.1f} s (x {long / middle:.1f}) |",
            flush=True,
        )


if __name__ == "__main__":
    print_times()
    print()
    print_growth()
