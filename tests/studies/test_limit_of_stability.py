"""The limit that packings set, a drift that only the whole run shows, and `stability`."""

import json
import math
from itertools import product

import numpy as np
import paper
import pytest
from catalogue import as_users
from commands import PAPER
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import wcfs_sim as wcfs
from wcfs_sim._execution import pieces, stored_files
from wcfs_sim._systems import packings
from wcfs_sim.distributions import Deterministic, Exponential, Uniform

EXP = Exponential(mean=1)
FCFS, FCFS_LIMIT = paper.SYSTEMS["msj-fcfs"], 0.690647


def cluster(servers, policy, chances, **keywords):
    classes = [wcfs.JobClass(probability=p, servers=v, duration=EXP) for v, p in chances.items()]
    return wcfs.MultiserverJobs(servers=servers, classes=classes, policy=policy, **keywords)


class OneAtATime(wcfs.Policy):
    front = 1

    def allocate(self, jobs, system):
        return {jobs[0]: 1}


# An M/G/1 at twice the load. Neither the solver nor the packings show its limit of 0.5.
HIDDEN = wcfs.MGk(servers=2, size=Uniform(low=0, high=2), policy=OneAtATime)


# Packings


@given(servers=st.integers(2, 24), data=st.data())
def test_the_limit_is_that_of_the_program_over_every_packing(servers, data):
    times = data.draw(
        st.dictionaries(st.integers(1, servers), st.floats(0.01, 9), min_size=1, max_size=4)
    )
    needs, demand = np.array([*times]), np.array([*times.values()])
    every = np.array([*product(*(range(servers // need + 1) for need in needs))])
    every = every[every @ needs <= servers]
    time = linprog(np.ones(len(every)), -every.T, -demand).fun
    assert packings.packing_limit(servers, times) == pytest.approx(needs @ demand / servers / time)


@pytest.mark.parametrize("limit", ["MOST_ROUNDS", "MOST_CELLS"])
def test_a_search_that_is_cut_short_errs_high(limit, monkeypatch):
    rng = np.random.default_rng(0)
    times = dict(zip(rng.integers(2000, 7000, 12).tolist(), rng.random(12).tolist(), strict=True))
    exact = packings.packing_limit(10_000, times)
    monkeypatch.setattr(packings, limit, 1)
    assert exact <= packings.packing_limit(10_000, times) <= 1
    assert exact < 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "limit"),
    [
        (cluster(3, "easy", {2: 1}), 2 / 3),
        (cluster(8, "easy", {1: 0.5, 3: 0.3, 6: 0.2}, resume_cost=1), 13 / 14),
        (cluster(10**7, "maxweight", {4 * 10**6 + 1: 1}), 0.8000002),
    ],
)
def test_no_policy_passes_it(system, limit):
    assert wcfs.bounds(system, 0.5).packing_limit == pytest.approx(limit, rel=1e-11)
    assert "unstable: no packing" in wcfs.bounds(system, limit).reason
    result = wcfs.simulate(system, limit, assume_stable=True)
    assert (result.status, result.jobs, "no packing" in result.notes) == ("unstable", 0, True)
    assert wcfs.compare(system, system, limit).status == "unstable"
    near = wcfs.simulate(system, 0.999 * limit, jobs=1e4)
    assert (near.status, "too short for its load" in near.notes) == ("imprecise", True)


def test_only_rigid_jobs_have_one(cli, tmp_path):
    limits = [
        wcfs.bounds(paper.SIX[x], 0.5).packing_limit for x in ("mg4", "lps", "threshold-fcfs")
    ]
    assert limits == [1, None, None]
    path = tmp_path / "pairs.toml"
    path.write_text(
        '[[system]]\nmodel = "multiserver-jobs"\nservers = 3\npolicy = "easy"\nclasses = '
        '[{ probability = 1, servers = 2, duration = { dist = "exponential", mean = 1 } }]'
    )
    assert "0.6666667" in cli("bounds", path, "--load", 0.5)[1]


# The whole run


@pytest.mark.slow
def test_a_drift_too_slow_for_any_piece_is_found():
    result = wcfs.simulate(HIDDEN, 0.5015, jobs=6e7)
    assert result.status == "unstable"
    assert "grew steadily, by" in result.notes
    assert 2**21 < result.jobs < 6e7


@pytest.mark.slow
@pytest.mark.parametrize("jobs", [3e3, 1e5])
def test_a_short_run_just_past_the_limit_is_never_ok(jobs):
    found = {wcfs.simulate(HIDDEN, 0.5025, jobs=jobs, seed=seed).status for seed in range(40)}
    assert "ok" not in found


@pytest.mark.slow
@pytest.mark.parametrize(("load", "assume_stable"), [(0.4997, False), (0.5, False), (0.5025, True)])
def test_a_mean_that_goes_by_the_length_of_the_pieces_is_not_ok(load, assume_stable):
    result = wcfs.simulate(HIDDEN, load, jobs=1.7e7, assume_stable=assume_stable)
    assert result.status == "imprecise"
    assert "depends on the length of its pieces" in result.notes
    assert "run at least" in result.notes


def test_pieces_that_are_long_enough_are_ok():
    result = wcfs.simulate(HIDDEN, 0.49, jobs=9e6)
    exact = 2 + 0.98 * (4 / 3) / 0.02
    assert result.status == "ok"
    assert abs(result.mean_response_time - exact) < 2 * result.half_width


def test_a_stored_study_keeps_the_evidence_and_an_older_one_is_run_again(tmp_path, monkeypatch):
    def study(out):
        return wcfs.sweep(HIDDEN, 0.5, precision=0.1, max_jobs=2e5, workers=1, out=tmp_path / out)

    first = study("new")
    assert first.equals(study("new"))
    with monkeypatch.context() as older:
        older.setattr(stored_files, "__version__", "0.2.0")
        older.setattr(pieces.Course, "of", lambda *_: None)
        study("old")
    with pytest.warns(UserWarning, match="0.2.0, which could miss a slow drift"):
        assert study("old").equals(first)


# `stability`


@pytest.mark.parametrize(
    ("system", "limit"),
    [
        (FCFS, FCFS_LIMIT),
        (paper.SIX["server-filling"], 1),
        (as_users(FCFS, sees=("state",)), FCFS_LIMIT),
        (wcfs.MGInfinity(duration=EXP), math.inf),
    ],
)
def test_an_exact_limit_is_both_ends(system, limit):
    found = wcfs.stability(system)
    assert (found.low, found.method, found.notes) == (found.high, "exact", "")
    assert found.low == pytest.approx(limit, abs=1e-6)


class Turbo(wcfs.System):
    can_exceed_capacity = True

    def rates(self, grants):
        return dict.fromkeys(grants, 2.2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "limit", "method"),
    [
        (as_users(FCFS, sees=("requests",)), FCFS_LIMIT, "saturation"),
        (HIDDEN, 0.5, "saturation"),
        (wcfs.MGk(servers=3, size=Deterministic(value=1), policy=OneAtATime), 1 / 3, "saturation"),
        (as_users(FCFS, sees=("sizes",)), FCFS_LIMIT, "drift"),
        (as_users(FCFS, front=None), FCFS_LIMIT, "drift"),
        (cluster(3, "easy", {2: 1}), 2 / 3, "drift"),
        (as_users(paper.SIX["server-filling"], sees=("time",)), 1, "drift"),
        (Turbo(servers=1, size=Uniform(low=0, high=2)), 2.2, "drift"),
    ],
    ids=lambda each: getattr(each, "name", None),
)
def test_a_limit_that_is_hidden_from_the_solver_is_bracketed(system, limit, method):
    precision = 0.02 * max(limit, 1) ** 2
    found = wcfs.stability(system, precision=precision, workers=1)
    assert found.low - 1e-6 <= limit <= found.high + 1e-6
    assert (0 < found.high - found.low <= precision, found.method) == (True, method)
    assert found.notes == "this bracket is evidence from simulation, not a proof"


@pytest.mark.slow
def test_a_policy_that_picks_from_an_endless_queue_is_not_judged_by_saturation():
    """Under overload it serves only narrow jobs, at full capacity. Wide ones need them all gone."""
    system = cluster(2, "least-servers-first", {1: 0.8, 2: 0.2})

    def spare(rate):
        """The share of time that the M/M/2 of narrow jobs is empty, less what wide ones need."""
        return (2 - 0.8 * rate) / (2 + 0.8 * rate) - 0.2 * rate

    found = wcfs.stability(system, precision=0.03, workers=1)
    assert spare(found.low / 0.6) > 0 > spare(found.high / 0.6)
    assert found.high - found.low <= 0.03


@pytest.mark.slow
def test_cycles_too_long_to_tell_widen_the_bracket():
    """Wide jobs wait until the machine happens to empty, which it does at any load below 1."""
    found = wcfs.stability(cluster(32, "first-fit", {1: 0.99, 32: 0.01}), precision=0.05, workers=1)
    assert (found.low < 0.6, found.high) == (True, 1)
    assert "wider than was asked, as some class starves" in found.notes


@pytest.mark.slow
def test_the_bracket_does_not_depend_on_the_workers():
    system = as_users(FCFS, sees=("time",))
    alone, shared = (wcfs.stability(system, precision=0.1, workers=count) for count in (1, 2))
    assert alone == shared


def test_the_command(cli):
    status, output, _ = cli("stability", PAPER, "--format", "json")
    assert (status, {(x["low"], x["high"], x["method"]) for x in json.loads(output)}) == (
        0,
        {(1, 1, "exact")},
    )
    assert "method" in cli("stability", PAPER)[1]


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (HIDDEN, {"precision": 0}, "must be positive"),
        (HIDDEN, {"precision": 1e-9}, "from 0.0001 to 0.5"),
        (FCFS, {"workers": 0}, "at least 1"),
        (wcfs.MGk(servers=1), {}, "no distribution of jobs"),
        (
            wcfs.MGk(
                servers=1,
                size=EXP,
                policy=type("Bad", (OneAtATime,), {"allocate": lambda *_: 1 / 0}),
            ),
            {},
            "ZeroDivisionError",
        ),
    ],
)
def test_bad_input_is_refused(system, options, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.stability(system, **{"workers": 1} | options)
