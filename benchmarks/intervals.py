"""How often the 95% intervals contain the exact value, over many seeds.

Runs that call themselves imprecise are counted apart. Exits 1 if coverage is outside 93% to 97%
overall, or under 90% in a cell.
"""

import argparse
import math
import sys
from functools import partial

import numpy as np
from cases import BURSTS, PAPER, under
from loky import get_reusable_executor

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential

SERVER_FILLING, FCFS = PAPER["ServerFilling"], PAPER["Multiserver FCFS"]
MM1 = wcfs.MGk(servers=1, size=Exponential(mean=1), name="M/M/1")
BURSTY = under(arrivals=BURSTS, name="Bursty")
SLOW = wcfs.MarkovModulated(rates=[1, 4], generator=[[-2e-4, 2e-4], [6e-4, -6e-4]])
SLOWLY_BURSTY = under(arrivals=SLOW, name="Slowly bursty")
COSTLY = under(resume_cost=Exponential(mean=0.5), name="Costly")

# Each is near the shortest run that is called ok, where an interval is most at risk.
CELLS = [
    (SERVER_FILLING, 0.5, "plain", {"jobs": 1e4}),
    (SERVER_FILLING, 0.9, "plain", {"jobs": 2e5}),
    (SERVER_FILLING, 0.99, "plain", {"jobs": 1.5e7}),
    (SERVER_FILLING, 0.5, "plain", {"precision": 0.01}),
    (SERVER_FILLING, 0.9, "plain", {"precision": 0.05}),
    (SERVER_FILLING, 0.99, "plain", {"precision": 0.15}),
    (SERVER_FILLING, 0.5, "work", {"jobs": 1e4}),
    (SERVER_FILLING, 0.9, "work", {"jobs": 2e4}),
    (SERVER_FILLING, 0.99, "work", {"jobs": 1e6}),
    (SERVER_FILLING, 0.5, "work", {"precision": 0.005}),
    (SERVER_FILLING, 0.9, "work", {"precision": 0.001}),
    (SERVER_FILLING, 0.99, "work", {"precision": 0.0001}),
    (PAPER["x = 8"], 0.9, "auto", {"jobs": 1e6}),
    (FCFS, 0.6, "auto", {"jobs": 2e5}),
    (BURSTY, 0.8, "auto", {"jobs": 2e5}),
    (BURSTY, 0.5, "auto", {"precision": 0.03}),
    (SLOWLY_BURSTY, 0.5, "auto", {"precision": 0.1}),
    (COSTLY, 0.8, "auto", {"jobs": 1e5}),
    (COSTLY, 0.8, "auto", {"precision": 0.02}),
]


def over_seeds(seeds, system, load, **options):
    run = partial(_one, system, load, options)
    return list(get_reusable_executor().map(run, seeds, chunksize=5))


def _one(system, load, options, seed):
    return wcfs.simulate(system, load, seed=seed, **options).to_dict()


def covers(row, name, exact, width=None):
    return abs(row[name] - exact) <= row[width or f"{name}_half_width"]


def variance_ratio(rows):
    plain, work = ([row[f"{name}_response_time"] for row in rows] for name in ("plain", "work"))
    return "" if None in work else f"{float(f'{np.var(plain) / np.var(work):.2g}'):,.10g}"


def headline_table(seeds):
    print("| System | Load | Estimator | Stop | Imprecise | Coverage | Variance ratio |")
    print("|---|--:|---|---|--:|--:|--:|")
    hits = {}
    for cell, (system, load, estimator, stop) in enumerate(CELLS):
        exact = wcfs.solve(system, load).mean_response_time
        # Cells with the same seeds would get the same jobs, and share their luck.
        rows = over_seeds(
            range(cell * seeds, (cell + 1) * seeds), system, load, estimator=estimator, **stop
        )
        ok = [row for row in rows if row["status"] == "ok"]
        hits[cell] = [covers(row, "mean_response_time", exact, "half_width") for row in ok]
        ((key, value),) = stop.items()
        ratio = variance_ratio(ok) if key == "jobs" else ""
        print(
            f"| {system.name} | {load} | {estimator} | {key} {value:,.10g} | {seeds - len(ok)} "
            f"| {np.mean(hits[cell]):.1%} | {ratio} |",
            flush=True,
        )
    overall = np.mean([hit for cell in hits.values() for hit in cell])
    print(f"\nOverall: {overall:.1%}")
    return 0.93 <= overall <= 0.97 and min(map(np.mean, hits.values())) >= 0.9


def other_measures_table(seeds, load=0.8):
    exact = {
        "mean_queueing_time": load / (1 - load),
        "mean_work": load / (1 - load),
        "mean_number": load / (1 - load),
        "utilisation": load,
        **{
            name: -math.log(1 - level) / (1 - load)
            for name, level in {"p50": 0.5, "p95": 0.95, "p99": 0.99, "p999": 0.999}.items()
        },
    }
    lengths = (1e4, 1e5, 2e6)
    print(
        f"\n| M/M/1 at load {load} | " + " | ".join(f"{jobs:,.0f} jobs" for jobs in lengths) + " |"
    )
    print("|---|" + "--:|" * len(lengths))
    samples = [over_seeds(range(seeds), MM1, load, jobs=jobs) for jobs in lengths]
    for name, value in exact.items():
        cells = []
        for rows in samples:
            hits = [covers(row, name, value) for row in rows if row[f"{name}_half_width"]]
            cells.append(f"{np.mean(hits):.1%} of {len(hits)}" if hits else "no interval")
        print(f"| {name} | " + " | ".join(cells) + " |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=400)
    seeds = parser.parse_args().seeds
    met = headline_table(seeds)
    other_measures_table(seeds)
    sys.exit(not met)
