"""Jobs per second on one core, as multiples of the SimPy yardstick timed in the same run.

Every figure times a whole `simulate` call: draws, default statistics and learning included.
"""

import argparse
import subprocess
import sys
from functools import partial

import cases
import ciw
import dispatchers
import first_drafts
import orders
import policies as own
import simpy_baseline
from cases import PAPER
from timing import timings

import wcfs_sim as wcfs
from wcfs_sim.distributions import Deterministic, Erlang, Exponential, Lognormal, two_moment


def simulated(system, load=0.9, jobs=2e7, **options):
    return lambda: wcfs.simulate(system, load, jobs=jobs, **options).jobs


def yardstick():
    simpy_baseline.mean_response_time()
    return simpy_baseline.JOBS


def jobs_for(target):
    """Long enough to repay the tracing, as a study would be."""
    return 2e5 if target < 10 else 1e7


def in_ciw(jobs=20_000):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.9)],
        service_distributions=[ciw.dists.HyperExponential([1 / 2, 1 / 6], [0.5, 0.5])],
        number_of_servers=[4],
    )
    ciw.Simulation(network).simulate_until_max_customers(jobs)
    return jobs


def keys_and_drafts():
    gittins = cases.under(order="gittins", checkpoints=0.2)
    called = ("wfp3-easy", "tiresias", "nudge-m")
    drafts = first_drafts.CASES
    return {
        "Order: F1 on EASY": (simulated(orders.on_cluster("easy", orders.f1), 0.7, 1e7), 40),
        "Order: F1 on first-fit": (
            simulated(orders.on_cluster("first-fit", orders.f1), 0.7, 1e7),
            40,
        ),
        "Order: narrowest on EASY": (simulated(orders.on_cluster("easy", "narrowest"), 0.7), 40),
        "Order: WFP3 on EASY, 20 jobs waiting": (
            simulated(orders.REWRITTEN["wfp3-easy"], 0.91, 3e6, assume_stable=True),
            15,
        ),
        "Order: an untraceable key on EASY": (
            simulated(orders.on_cluster("easy", orders.untraceable), 0.7, 3e6),
            8,
        ),
        "Order: Gittins on ServerFilling": (simulated(gittins, jobs=1e7), 20),
        **{
            f"Draft: {name}": (simulated(system, load, 2e5 if name in called else 1e7), 25)
            for name, (system, load, _) in drafts.items()
        },
        **{
            f"Draft: {name}, rewritten": (simulated(system, drafts[name][1], 1e7), 15)
            for name, system in orders.REWRITTEN.items()
        },
    }


def speed_cases(borg):
    """Each case's runner, and its target."""
    direct = wcfs.LPS(limit=4, size=PAPER["M/G/4"].size, policy=own.Untraceable)
    table = {
        "ServerFilling": (simulated(PAPER["ServerFilling"]), 430),
        **{
            name: (simulated(PAPER[name]), 350)
            for name in ("M/G/4", "Heterogeneous M/G/4", "LPS", "Threshold FCFS")
        },
        "Multiserver FCFS, load 0.6": (simulated(PAPER["Multiserver FCFS"], 0.6), 350),
        **{
            name: (simulated(PAPER[name]), 200)
            for name in (
                "MaxWeight",
                "Most Servers First",
                "Inelastic First",
                "Elastic First",
                "M/G/4/SRPT",
            )
        },
        "ServerFilling with two formulas as measures": (
            simulated(PAPER["ServerFilling"], measures=cases.FORMULAS),
            150,
        ),
        "ServerFilling with two functions as measures": (
            simulated(PAPER["ServerFilling"], measures=cases.FUNCTIONS),
            150,
        ),
        "ServerFilling, 16 servers": (simulated(PAPER["k = 16"], jobs=5e7), 150),
        "ServerFilling, 1,024 servers": (simulated(cases.powers_of_two(1024), jobs=5e6), 25),
        **{
            name: (simulated(system, jobs=5e6), f"{target} times the first's time")
            for name, (system, target) in cases.one_step_away().items()
        },
        "M/M/1024": (simulated(wcfs.MGk(servers=1024, size=Exponential(mean=1)), jobs=1e7), 100),
        "ServerFilling with a resume cost, load 0.8": (
            simulated(cases.under(resume_cost=Exponential(mean=0.1)), 0.8, 1e7),
            60,
        ),
        "ServerFilling with restarts, load 0.5": (
            simulated(cases.under(restart=True), 0.5, 1e7),
            50,
        ),
        "ServerFilling with a room of 8": (simulated(cases.under(room=8), jobs=1e7), 50),
        "ServerFilling with batches of 3": (simulated(cases.under(arrival_batch=3)), 50),
        "M/M/100 with patience, load 1": (simulated(cases.CALL_CENTRE, 1, 1e7), 50),
        **{
            f"ServerFilling with {name}": (
                simulated(cases.under(arrivals=each)),
                "70% of the first",
            )
            for name, each in {
                "modulated arrivals": cases.BURSTS,
                "deterministic gaps": Deterministic(value=1),
                "Erlang gaps": Erlang(phases=2, mean=1),
                "hyperexponential gaps": two_moment(mean=1, scv=4),
                "lognormal gaps": Lognormal(mean=1, scv=4),
            }.items()
        },
        "A user's ServerFilling": (simulated(cases.under(own.MyServerFilling)), None),
        "A user's system and policy": (simulated(cases.cores_and_memory()), None),
        **{
            name: (simulated(system, 0.9 * limit, jobs_for(target), assume_stable=True), target)
            for name, (system, limit, target) in cases.users_policies().items()
        },
        **keys_and_drafts(),
        **{
            f"Dispatch: {name}": (simulated(system), target)
            for name, (system, target) in dispatchers.CASES.items()
        },
        "Least remaining size, by direct calls": (simulated(direct, jobs=1e5), None),
        "The same on SimPy": (simulated(direct, jobs=2e4, engine="simpy"), None),
        "M/G/4 on SimPy": (simulated(PAPER["M/G/4"], jobs=2e4, engine="simpy"), None),
        "M/G/4 in Ciw": (in_ciw, None),
    }
    if borg:
        for name, policy, load, jobs, target in [
            ("Most Servers First, load 0.5", "most-servers-first", 0.5, 5e6, 25),
            ("Adaptive Quickswap, load 0.7", "adaptive-quickswap", 0.7, 2e7, 15),
        ]:
            system = cases.borg(borg, policy)
            table[f"Borg, {name}"] = simulated(system, load, jobs, assume_stable=True), target
    return table


def nanoseconds(runners, rounds):
    found = timings(runners, rounds)
    for name in (name for name, each in found.items() if not each.is_calm):
        print(f"warning: {name} had too few calm rounds: do not quote it", file=sys.stderr)
    return {name: each.nanoseconds for name, each in found.items()}


def print_speeds(arguments):
    table = {
        name: case for name, case in speed_cases(arguments.borg).items() if arguments.only in name
    }
    wcfs.simulate(PAPER["Multiserver FCFS"], 0.5, jobs=1000)  # Imports are not timed.
    runners = {"Yardstick": yardstick, **{name: run for name, (run, _) in table.items()}}
    times = nanoseconds(runners, arguments.rounds)
    print("| Case | ns a job | Times the yardstick | Target |\n|---|--:|--:|--:|")
    for name, each in times.items():
        ratio, target = times["Yardstick"] / each, table.get(name, (None, None))[1]
        print(f"| {name} | {each:,.0f} | {ratio:.{0 if ratio > 10 else 1}f} | {target or ''} |")


def print_scaling(arguments):
    print("\n| Policy | Time a job at load 0.999, over that at 0.9 |\n|---|--:|")
    systems = {name: system for name, system in PAPER.items() if " = " not in name}
    del systems["Multiserver FCFS"], systems["Least Servers First"]  # Unstable at these loads.
    for policy in ("server-filling-srpt", "preemptive-first-fit", "divisor-filling"):
        systems[policy] = cases.under(policy)
    for name, system in systems.items():
        times = nanoseconds({load: simulated(system, load) for load in (0.9, 0.999)}, 3)
        print(f"| {name} | {times[0.999] / times[0.9]:.2f} |")

    print("\n| Policy | Time a job at 0.99 of its limit, over that at 0.9 of it |\n|---|--:|")
    for name, (system, limit, target) in cases.users_policies().items():
        runners = {
            share: simulated(system, share * limit, jobs_for(target), assume_stable=True)
            for share in (0.9, 0.99)
        }
        times = nanoseconds(runners, 1)
        print(f"| {name} | {times[0.99] / times[0.9]:.2f} |")

    print("\n| Policy, over 1e8 jobs | ns a job | Times the yardstick |\n|---|--:|--:|")
    runners = {
        name: simulated(system, 0.9 * limit, 1e8, assume_stable=True)
        for name, (system, limit, _) in cases.users_policies().items()
        if name.startswith(("Adaptive", "SMASH"))
    }
    if arguments.borg:
        system = cases.borg(arguments.borg, "adaptive-quickswap")
        runners["Borg, Adaptive Quickswap"] = simulated(system, 0.7, 1e8, assume_stable=True)
    for name, run in runners.items():
        plain = nanoseconds({name: yardstick}, 3)[name]
        each = nanoseconds({name: run}, 1)[name]
        print(f"| {name} | {each:,.0f} | {plain / each:.0f} |")

    long_run = partial(simulated, PAPER["ServerFilling"], jobs=1e9)
    times = nanoseconds({workers: long_run(workers=workers) for workers in (1, 2)}, 3)
    print(f"\nTwo workers against one: {times[1] / times[2]:.2f} times")
    for jobs in (1e6, 1e8, 1e9):
        subprocess.run([sys.executable, __file__, "--footprint", str(jobs)], check=True)
    command = [sys.executable, "-m", "wcfs_sim", "--help"]
    times = nanoseconds({"help": lambda: 1 + subprocess.run(command, stdout=-3).returncode}, 5)
    print(f"wcfs --help: {times['help'] / 1e9:.2f} s")


def print_footprint(jobs):
    wcfs.simulate(PAPER["ServerFilling"], 0.9, jobs=1000)
    each = nanoseconds({"run": simulated(PAPER["ServerFilling"], jobs=jobs)}, 1)["run"]
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(f"{jobs:.0e} jobs: {each:.0f} ns a job, peak memory {peak / 1024:.0f} MB")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--borg", help="a CSV file of the Borg-derived classes, to add that case")
    parser.add_argument("--only", default="", help="only the cases with this in their name")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--scaling", action="store_true", help="also vary load, workers and length")
    parser.add_argument("--footprint", type=float, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.footprint:
        print_footprint(arguments.footprint)
    else:
        print_speeds(arguments)
    if arguments.scaling:
        print_scaling(arguments)
