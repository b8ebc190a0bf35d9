"""How often the 95% intervals contain the exact value, over many seeds.

Runs that are not "ok" are counted apart. A cell that covers under 93% gets four times as many seeds
more, since chance alone does that to one cell in 25. Exits 1 if it is still under 93%, if coverage
is over 97% in all, or if an unstable system is ever called "ok".
"""

import argparse
import math
import sys
from collections import Counter
from functools import cache, partial

import numpy as np
from cases import BURSTS, CALL_CENTRE, PAPER, example, under, with_needs
from loky import get_reusable_executor

import wcfs_sim as wcfs
from wcfs_sim.distributions import Deterministic, Exponential, Uniform, two_moment

LEAST = 0.93
SERVER_FILLING, FCFS = PAPER["ServerFilling"], PAPER["Multiserver FCFS"]
MM1 = wcfs.MGk(servers=1, size=Exponential(mean=1), name="M/M/1")
BURSTY = under(arrivals=BURSTS, name="Bursty")
SLOW = wcfs.MarkovModulated(rates=[1, 4], generator=[[-2e-4, 2e-4], [6e-4, -6e-4]])
SLOWLY_BURSTY = under(arrivals=SLOW, name="Slowly bursty")
COSTLY = under(resume_cost=Exponential(mean=0.5), name="Costly")
WIDE, MIDDLING = (
    wcfs.LPS(limit=limit, size=two_moment(mean=1, scv=4), name=f"LPS, limit {limit:,}")
    for limit in (1000, 12)
)
MM100 = wcfs.MGk(servers=100, size=Exponential(mean=1), name="M/M/100")
QUICKSWAP = with_needs(8, {1: 0.9, 8: 0.1}, wcfs.policies.Quickswap(threshold=0), name="Quickswap")
SET_UP = wcfs.MGk(
    servers=1,
    size=Exponential(mean=1),
    policy=example("set_up_times.py", "SetUp")(300),
    name="Set-up",
)


class OneAtATime(wcfs.Policy):
    front = 1

    def allocate(self, jobs, system):
        return {jobs[0]: 1}


# An M/G/1 at twice the load. Neither the solver nor the packings show its limit of 0.5.
HIDDEN = wcfs.MGk(servers=2, size=Uniform(low=0, high=2), policy=OneAtATime, name="Hidden limit")
RANDOM, SHORTEST = (
    wcfs.Dispatch(servers=k, size=Exponential(mean=1), policy=policy, name=f"{policy}, {k} queues")
    for k, policy in [(50, "random"), (2, "shortest-queue")]
)


class Split(wcfs.Dispatcher):
    sees = ("random",)

    def choose(self, job, queues, system):
        return int(system.rng.random() < 0.16)


SLOW_SERVER = wcfs.Dispatch(
    speeds=[1, 0.1], size=Exponential(mean=1), policy=Split, name="Slow server"
)
FORMULAS = {
    SLOW_SERVER.name: lambda load: 0.84 / (1 - 0.84 * 1.1 * load) + 1.6 / (1 - 1.6 * 1.1 * load),
    RANDOM.name: lambda load: 50 / (1 - load),
    SHORTEST.name: {0.8: 5.911473}.get,
    WIDE.name: lambda load: 1 / (1 - load),
    SET_UP.name: lambda load: 1 / (1 - load) + (600 + load * 300**2) / (2 + 600 * load),
    HIDDEN.name: lambda load: 2 + 2 * load * (4 / 3) / (1 - 2 * load),
}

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
    (WIDE, 0.9, "auto", {"jobs": 1e4}),
    (WIDE, 0.9, "auto", {"jobs": 4e5}),
    (WIDE, 0.9, "auto", {"precision": 0.1}),
    (MIDDLING, 0.9, "auto", {"jobs": 7e4}),
    (MM100, 0.9, "auto", {"jobs": 2.5e5}),
    (SET_UP, 0.5, "auto", {"jobs": 2e5}),
    (SET_UP, 0.5, "auto", {"precision": 0.02}),
    (QUICKSWAP, 0.7, "auto", {"jobs": 2e5}),
    (HIDDEN, 0.45, "auto", {"jobs": 1e5}),
    (HIDDEN, 0.4975, "auto", {"jobs": 5e6}),
    (HIDDEN, 0.4975, "auto", {"jobs": 4e7}),
    (RANDOM, 0.8, "auto", {"jobs": 2e6}),
    (SHORTEST, 0.8, "auto", {"jobs": 5e4}),
    (SLOW_SERVER, 0.45, "auto", {"jobs": 3e5}),
    (SLOW_SERVER, 0.45, "auto", {"precision": 0.2}),
]
UNSTABLE = [
    (HIDDEN, 0.5025, {"jobs": 1e4}),
    (HIDDEN, 0.5025, {"jobs": 1e5}),
    (HIDDEN, 0.5025, {"jobs": 1e6}),
    (HIDDEN, 0.5025, {"jobs": 2e7}),
    (HIDDEN, 0.5025, {"precision": 0.1}),
    (with_needs(8, {1: 0.5, 3: 0.3, 6: 0.2}, "easy", name="EASY"), 0.933, {"jobs": 1e6}),
]
# The sizes of a rare class in an M/G/1 at load 0.3, its share of the jobs, and the jobs.
RARE = [
    (two_moment(mean=1, scv=20), 0.001, 5e4),
    (two_moment(mean=1, scv=20), 0.01, 5e5),
    (Exponential(mean=1), 0.001, 4.5e5),
    (Deterministic(value=1), 0.001, 3.5e5),
]
LEAVING = [
    (under(room=8, name="Room of 8"), 0.9, 5e4),
    (under(room=8, name="Room of 8"), 3, 5e4),
    (under(room=40, name="Room of 40"), 0.8, 1e5),
    (under(room=40, name="Room of 40"), 1, 1e6),
    (under("fcfs", room=200, name="FCFS, room of 200"), 0.9, 6e5),
    (CALL_CENTRE, 0.9, 3e5),
    (CALL_CENTRE, 1.2, 3e5),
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


def stop_text(stop):
    ((key, value),) = stop.items()
    return f"{key} {value:,.10g}"


def is_long(system, stop):
    return system is HIDDEN and stop.get("jobs", math.inf) >= 2e7


def seeds_of(cell, seeds, fewer):
    """The first, and more. Cells with the same seeds would share their jobs, and their luck."""
    count, first, later = seeds // 4 if fewer else seeds, cell * seeds, 10**6 * (cell + 1)
    return range(first, first + count), range(later, later + 4 * count)


def with_enough_seeds(run, hits_in, cell, seeds, fewer=False):
    first, more = seeds_of(cell, seeds, fewer)
    rows = run(first)
    if (hits := hits_in(rows)) and np.mean(hits) < LEAST:
        rows = rows + run(more)
    return rows, hits_in(rows)


def headline_table(seeds):
    print("| System | Load | Estimator | Stop | Runs | Not ok | Coverage | Variance ratio |")
    print("|---|--:|---|---|--:|--:|--:|--:|")
    all_hits = []
    for cell, (system, load, estimator, stop) in enumerate(CELLS):
        formula = FORMULAS.get(system.name)
        exact = formula(load) if formula else wcfs.solve(system, load).mean_response_time

        def hits_in(rows, exact=exact):
            ok = (row for row in rows if row["status"] == "ok")
            return [covers(row, "mean_response_time", exact, "half_width") for row in ok]

        run = partial(over_seeds, system=system, load=load, estimator=estimator, **stop)
        rows, hits = with_enough_seeds(run, hits_in, cell, seeds, is_long(system, stop))
        ok = [row for row in rows if row["status"] == "ok"]
        ratio = variance_ratio(ok) if ok and "jobs" in stop else ""
        print(
            f"| {system.name} | {load} | {estimator} | {stop_text(stop)} | {len(rows):,} "
            f"| {1 - len(ok) / len(rows):.0%} | {percent(hits)} | {ratio} |",
            flush=True,
        )
        all_hits += [hits] if hits else []
    overall = np.mean([hit for hits in all_hits for hit in hits])
    print(f"\nOverall: {overall:.1%}")
    return overall <= 0.97 and min(map(np.mean, all_hits)) >= LEAST


def percent(hits):
    return f"{np.mean(hits):.1%}" if hits else ""


def unstable_table(seeds):
    print("\n| Unstable system | Load | Stop | ok | imprecise | unstable |")
    print("|---|--:|---|--:|--:|--:|")
    wrongly_ok = 0
    for cell, (system, load, stop) in enumerate(UNSTABLE):
        rows = over_seeds(seeds_of(cell, seeds, is_long(system, stop))[0], system, load, **stop)
        found = Counter(row["status"] for row in rows)
        counts = " | ".join(str(found[status]) for status in ("ok", "imprecise", "unstable"))
        print(f"| {system.name} | {load} | {stop_text(stop)} | {counts} |", flush=True)
        wrongly_ok += found["ok"]
    return not wrongly_ok


def rare_classes_table(seeds, load=0.3, name="class_1_mean_response_time"):
    print("\n| A rare class's scv | Its jobs | Runs | No interval | Coverage |")
    print("|--:|--:|--:|--:|--:|")
    met = True
    for cell, (size, share, jobs) in enumerate(RARE):
        parts = (1 - share, Exponential(mean=1)), (share, size)
        system = wcfs.MGk(
            servers=1, classes=[wcfs.JobClass(probability=p, size=x) for p, x in parts]
        )
        exact = 1 + load * sum(p * x.moment(2) for p, x in parts) / 2 / (1 - load)

        def hits_in(rows, exact=exact):
            return [covers(row, name, exact) for row in rows if row[f"{name}_half_width"]]

        run = partial(over_seeds, system=system, load=load, jobs=jobs)
        rows, hits = with_enough_seeds(run, hits_in, cell, seeds)
        print(
            f"| {size.scv:.0f} | {share * jobs:,.0f} | {len(rows):,} "
            f"| {1 - len(hits) / len(rows):.0%} | {percent(hits)} |",
            flush=True,
        )
        met &= not hits or np.mean(hits) >= LEAST
    return met


def erlang_a(load, servers=100, patience=2):
    """E[T] of those served, and the share that gives up, at a mean duration of 1."""
    numbers = np.arange(1, 20 * servers)
    leaving = np.minimum(numbers, servers) + np.maximum(numbers - servers, 0) / patience
    found = np.exp(np.cumsum([0, *np.log(load * servers / leaving)]))
    found /= found.sum()
    # With j ahead of it in the queue, a job moves up at the first rate, or leaves at 1 / patience.
    moving = servers + np.arange(len(found) - servers) / patience
    served = found[servers:] * np.cumprod(moving / (moving + 1 / patience))
    share = found[:servers].sum() + served.sum()
    return 1 + served @ np.cumsum(1 / (moving + 1 / patience)) / share, 1 - share


def leaving_table(seeds):
    print("\n| System | Load | Jobs | Not ok | E[T] | Share unserved |\n|---|--:|--:|--:|--:|--:|")
    met = True
    for cell, (system, load, jobs) in enumerate(LEAVING):
        if system is CALL_CENTRE:
            name, (mean, share) = "abandoned", erlang_a(load)
        else:
            exact = wcfs.solve(system, load)
            name, mean, share = "lost", exact.mean_response_time, exact.lost
        cells, run = [], cache(partial(over_seeds, system=system, load=load, jobs=jobs))
        for key, value in ("plain_response_time", mean), (name, share):

            def hits_in(rows, key=key, value=value):
                ok = (row for row in rows if row["status"] == "ok" and row[f"{key}_half_width"])
                return [covers(row, key, value) for row in ok]

            rows, hits = with_enough_seeds(run, hits_in, cell, seeds)
            cells.append(f"{percent(hits)} of {len(hits):,}")
            met &= not hits or np.mean(hits) >= LEAST
        not_ok = np.mean([row["status"] != "ok" for row in rows])
        print(
            f"| {system.name} | {load} | {jobs:,.0f} | {not_ok:.0%} | {' | '.join(cells)} |",
            flush=True,
        )
    return met


class Busy(wcfs.Policy):
    front, sees = 1, ("empty",)

    def allocate(self, jobs, system):
        system.report("busy", len(jobs))
        return dict.fromkeys(jobs, 1)


def own_measures_table(seeds, load=0.8):
    """At two lengths: near the shortest run that gets an interval, and ten times that."""
    own = {"slowdown": "response_time / duration", "late": "response_time > 10"}
    own["rare"] = "response_time > 30"
    tail, waits = wcfs.solve(SERVER_FILLING, load).survival, wcfs.solve(SERVER_FILLING, load)
    exponential = {"size": Exponential(mean=1)}
    systems = {
        SERVER_FILLING: {"mean_late": tail(10), "mean_rare": tail(30)}
        | {x: getattr(waits, x) for x in ("probability_of_waiting", "wait_p50", "wait_p99")},
        wcfs.MGk(servers=1, **exponential, policy="srpt", name="SRPT"): {"mean_slowdown": 1.577852},
        wcfs.LPS(limit=1000, **exponential, name="Processor sharing"): {
            f"{part}mean_slowdown": 1 / (1 - load) for part in ("", "group_0_", "group_9_")
        },
        wcfs.MGk(servers=1, **exponential, policy=Busy, name="M/M/1"): {
            "mean_busy": load,
            "mean_slowdown": math.inf,
        },
    }
    print(f"\n| At load {load} | Column | 50,000 jobs | 500,000 jobs |\n|---|---|--:|--:|")
    met = True
    for cell, (system, exact) in enumerate(systems.items()):
        run = partial(over_seeds, system=system, load=load, measures=own, by="size")
        runs = [cache(partial(run, jobs=jobs)) for jobs in (5e4, 5e5)]
        for name, value in exact.items():

            def hits_in(rows, name=name, value=value):
                return [covers(row, name, value) for row in rows if row[f"{name}_half_width"]]

            found = [with_enough_seeds(each, hits_in, cell, seeds)[1] for each in runs]
            cells = (
                f"{percent(hits)} of {len(hits):,}" if hits else "no interval" for hits in found
            )
            print(f"| {system.name} | `{name}` | {' | '.join(cells)} |", flush=True)
            met &= all(np.mean(hits) >= LEAST for hits in found if hits)
    return met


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
    tables = headline_table, unstable_table, rare_classes_table, leaving_table, own_measures_table
    met = all([table(seeds) for table in tables])  # noqa: C419
    other_measures_table(seeds)
    sys.exit(not met)
