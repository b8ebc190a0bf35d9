import math

import numpy as np
import paper
import pytest
import scipy.stats
from catalogue import BUILT_IN, LeastRemaining, Lottery, RoundRobin, YoungFirst, as_users
from hypothesis import given
from hypothesis import strategies as st
from reference import EXACT

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._theory.proofs import proved_verdict
from wcfs_sim.distributions import Exponential, Pareto, Uniform

COLOURS = [wcfs.JobClass(probability=0.5, size=paper.SIZE)] * 2


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "n", "b_inf"),
    [
        (paper.SIX["mg1"], 1, 1),
        (paper.SIX["mg4"], 4, 0.25),
        (paper.SIX["heterogeneous"], 4, 0.4),
        (wcfs.Heterogeneous(speeds=paper.SPEEDS, policy="slowest-first"), 4, 0.1),
        (wcfs.Heterogeneous(speeds=paper.SPEEDS, policy="fastest-idle"), 4, 0.1),
        (wcfs.Heterogeneous(speeds=paper.SPEEDS, policy="random-idle"), 4, 0.1),
        (paper.SIX["lps"], 4, 1),
        (paper.SIX["threshold-fcfs"], 4, 0.25),
        (paper.SIX["server-filling"], 4, 0.25),
        (paper.with_needs(2, [1, 2]), 2, 0.5),
        (paper.with_needs(6, [2, 3], "divisor-filling"), 6, 1 / 3),
        (paper.powers_of_two(1024), 1024, 1 / 1024),
        (wcfs.RedBlue(servers=3, classes=COLOURS), 5, 1 / 3),
    ],
)
def test_the_papers_examples_are_wcfs(system, n, b_inf):
    # A user's copy has no proof to lean on, so the search must find the same constants.
    for verdict in (wcfs.check(system), wcfs.check(as_users(system))):
        assert (verdict.wcfs, verdict.n, verdict.b_inf) == (True, n, pytest.approx(b_inf))


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
@given(data=st.data())
def test_each_proof_agrees_with_an_exhaustive_search(name, data):
    system = data.draw(BUILT_IN[name])
    if (
        spec_of(system).sees
        or not spec_of(system).skip
        or len(spec_of(system).needs) ** spec_of(system).skip > 3000
    ):
        return
    proved, searched = wcfs.check(system), wcfs.check(as_users(system))
    assert searched.search == "exhaustive"
    if (alone := proved_verdict(spec_of(system))) is not None:
        assert (alone.wcfs, alone.b_inf) == (searched.wcfs, pytest.approx(searched.b_inf))
    assert (proved.wcfs, proved.b_inf) == (searched.wcfs, pytest.approx(searched.b_inf))
    assert proved._crowding == pytest.approx(searched._crowding)


@pytest.mark.parametrize(
    "system",
    [
        wcfs.MGInfinity(duration=paper.SIZE),
        wcfs.MGk(servers=4, size=paper.SIZE, policy="srpt"),
        paper.multiserver("preemptive-first-fit"),
        paper.multiserver("first-fit"),
        paper.multiserver("easy"),
        paper.multiserver("conservative"),
        *map(paper.threshold, ("inelastic-first", "elastic-first")),
        *map(paper.multiserver, ("most-servers-first", "least-servers-first")),
        *map(paper.multiserver, ("maxweight", "maxweight-all")),
    ],
    ids=lambda system: system.name,
)
def test_the_papers_non_examples_are_not_finite_skip(system):
    verdict, bounds = wcfs.check(system), wcfs.bounds(system, 0.5)
    assert (verdict.wcfs, verdict.finite_skip, verdict.n) == (False, False, None)
    assert (bounds.lower_bound, bounds.upper_bound) == (None, None)
    assert (verdict.search, "not finite-skip" in bounds.reason) == ("proof", True)


def test_head_of_line_blocking_is_not_work_conserving():
    verdict = wcfs.check(paper.with_needs(2, [1, 2], "fcfs"))
    assert (verdict.finite_skip, verdict.work_conserving, verdict.non_idling) == (True, False, True)
    assert (verdict.search, verdict.counterexample) == ("exhaustive", (0, 1))
    assert not verdict
    assert "uses 0.5 of the capacity on the full front with needs [1, 2]" in verdict.reason


def test_batch_service_is_not_non_idling():
    verdict = wcfs.check(wcfs.Batch(servers=4, size=paper.SIZE))
    assert (verdict.finite_skip, verdict.work_conserving, verdict.non_idling) == (True, True, False)
    assert (verdict.wcfs, verdict.counterexample) == (False, (0,))


def test_n_is_found_where_no_front_is_declared():
    reads_a_prefix = as_users(paper.SIX["server-filling"], front=None)
    assert (wcfs.check(reads_a_prefix).n, wcfs.check(reads_a_prefix).search) == (4, "exhaustive")
    assert wcfs.bounds(reads_a_prefix, 0.5).c_upper == 20.5


class LastOfSome(wcfs.Policy):
    def __init__(self, some):
        self.some = some

    def allocate(self, jobs, system):
        return {list(jobs)[: self.some][-1]: 1}


@pytest.mark.parametrize(
    "policy",
    [LastOfSome(3), LastOfSome(200), YoungFirst],
    ids=["looks finite-skip", "is finite-skip, but does not look it", "is not"],
)
def test_a_sample_says_nothing_of_a_front_that_is_not_declared(policy):
    system = wcfs.LPS(limit=1, size=paper.SIZE, policy=policy)
    verdict, bounds = wcfs.check(system), wcfs.bounds(system, 0.5)
    assert (verdict.wcfs, verdict.finite_skip, verdict.n) == (None, None, None)
    assert not verdict
    assert (bounds.lower_bound, bounds.upper_bound) == (None, None)
    assert "declare front = n" in bounds.reason


def test_a_sample_that_catches_idling_settles_the_verdict():
    class Pairs(wcfs.Policy):
        may_idle = True

        def allocate(self, jobs, system):
            return {jobs[0]: 1} if len(jobs) > 1 else {}

    verdict = wcfs.check(wcfs.LPS(limit=1, size=paper.SIZE, policy=Pairs))
    assert (verdict.wcfs, verdict.finite_skip, verdict.non_idling) == (False, None, False)


@pytest.mark.parametrize("policy", ["maxweight", "maxweight-all", "first-fit", "easy"])
def test_with_one_need_there_is_nothing_to_skip(policy):
    system, fcfs = (paper.with_needs(8, [2, 2], each) for each in (policy, "fcfs"))
    assert (wcfs.check(system).wcfs, wcfs.check(system).b_inf) == (True, 0.25)
    ours, theirs = (wcfs.simulate(each, 0.8, jobs=5000, records=True) for each in (system, fcfs))
    np.testing.assert_allclose(ours.records.completion, theirs.records.completion)


@given(st.integers(1, 14), st.sets(st.integers(1, 14), min_size=2, max_size=3))
def test_first_fit_is_said_to_skip_only_if_it_does(extra, needs):
    system = paper.with_needs(max(needs) + extra - 1, sorted(needs), "preemptive-first-fit")
    spec, widest = spec_of(system), len(needs) - 1
    passes = any(
        PolicyCaller(spec).probe([filler] * some + [widest] * 50 + [0]).rates[-1]
        for filler in range(len(needs))
        for some in range(spec.servers)
    )
    assert (proved_verdict(spec) is not None) == passes


@given(st.integers(0, 12), st.sets(st.integers(1, 6), min_size=1, max_size=3))
def test_the_proof_that_fcfs_blocks_shows_a_front_that_wastes_so_much(extra, needs):
    spec = spec_of(paper.with_needs(max(needs) + extra, sorted(needs), "fcfs"))
    if not (verdict := proved_verdict(spec)):
        rate = sum(PolicyCaller(spec).probe(verdict.counterexample).rates)
        assert rate < 0.99
        assert f"uses {rate:.4g} of" in verdict.reason


@pytest.mark.slow
@pytest.mark.parametrize("rule", [RoundRobin, Lottery])
def test_a_sampled_search_gives_unproven_bounds(rule):
    system = wcfs.LPS(limit=3, size=paper.SIZE, policy=rule)
    bounds = wcfs.bounds(system, 0.5)
    assert (bounds.c_upper, bounds.bounds_proven) == (2 * 1.5 + 3, False)
    assert wcfs.simulate(system, 0.5, jobs=100).bounds_proven is False
    assert "(unproven)" in str(bounds)


@pytest.mark.parametrize(
    ("name", "lower", "upper", "sharp"),
    [
        ("mg1", 1, 1, 1),
        ("mg4", -3.5, 20.5, 8.5),
        ("threshold-fcfs", -3.5, 20.5, 8.5),
        ("server-filling", -3.5, 20.5, 8.5),
        ("lps", -3.5, 8.5, 8.5),
        ("heterogeneous", -3.5, 14.5, 8.5),
    ],
)
def test_the_constants_of_theorem_2(name, lower, upper, sharp):
    bounds = wcfs.bounds(paper.SIX[name], 0.9)
    assert (bounds.c_lower, bounds.c_upper, bounds.c_sharp_upper) == pytest.approx(
        (lower, upper, sharp)
    )
    assert (bounds.lower_bound, bounds.upper_bound) == pytest.approx((11.25 + lower, 11.25 + upper))
    assert (bounds.heavy_traffic_limit, bounds.bounds_proven) == (pytest.approx(1.25), True)


@pytest.mark.slow
@pytest.mark.parametrize("name", paper.SIX)
@pytest.mark.parametrize("load", [0.3, 0.8])
def test_the_theorem_and_its_lemmas_hold_on_plain_means(name, load):
    bounds = wcfs.bounds(paper.SIX[name], load).to_dict()
    result = wcfs.simulate(paper.SIX[name], load, jobs=2e6, estimator="plain").to_dict()
    for measure, lower, upper in [
        ("plain_response_time", "lower_bound", "sharp_upper_bound"),
        *(
            (f"mean_{each}", f"{each}_lower_bound", f"{each}_upper_bound")
            for each in ("work", "queueing_time", "front_time")
        ),
    ]:
        error = 2 * result[f"{measure}_half_width"]
        assert bounds[lower] - error <= result[measure] <= bounds[upper] + error, measure


@pytest.mark.slow
def test_known_sizes_make_rem_sup_the_largest_size():
    def bounds(size):
        return wcfs.bounds(wcfs.LPS(limit=3, size=size, policy=LeastRemaining), 0.5)

    assert bounds(Uniform(low=0, high=2)).rem_sup == 2
    unbounded = bounds(Exponential(mean=1))
    assert (unbounded.lower_bound, unbounded.upper_bound) == (-math.inf, math.inf)
    assert "the policy sees sizes" in unbounded.reason


def test_an_infinite_rem_sup_gives_infinite_bounds_unless_n_is_1():
    size = Pareto(shape=3, low=1)
    bounds = wcfs.bounds(wcfs.MGk(servers=2, size=size), 0.5)
    assert (bounds.lower_bound, bounds.upper_bound) == (-math.inf, math.inf)
    assert "rem_sup is infinite" in bounds.reason
    assert wcfs.bounds(wcfs.MGk(servers=1, size=size), 0.5).upper_bound == pytest.approx(2.5)


def test_a_numerical_rem_sup_is_never_called_proven():
    bounds = wcfs.bounds(wcfs.MGk(servers=2, size=scipy.stats.expon()), 0.5)
    assert (bounds.rem_sup, bounds.bounds_proven) == (pytest.approx(1, rel=1e-3), False)
    assert "numerical estimate" in bounds.reason


def test_lps_with_speeds_has_a_lower_bound_only_up_to_the_peak():
    rising = wcfs.LPS(limit=3, speeds=[1, 1.5, 2], size=paper.SIZE)
    bounds = wcfs.bounds(rising, 0.8)
    assert (bounds.b_inf, bounds.bounds_proven, bounds.lps_approximation) == (0.5, True, None)
    assert (
        bounds.lower_bound < wcfs.solve(rising, 0.8).mean_response_time < bounds.sharp_upper_bound
    )

    past_the_peak = wcfs.LPS(limit=3, speeds=[1, 2, 1.5], size=paper.SIZE)
    result = wcfs.simulate(past_the_peak, 0.8, jobs=2e6)
    assert (result.lower_bound, result.bounds_proven, result.estimator) == (None, False, "plain")
    exact = wcfs.solve(past_the_peak, 0.8).mean_response_time
    assert result.mean_response_time == pytest.approx(exact, abs=2 * result.half_width)


@given(st.integers(1, 50), st.floats(0.01, 0.99))
def test_the_lps_approximation_is_exact_for_exponential_sizes(limit, load):
    bounds = wcfs.bounds(wcfs.LPS(limit=limit, size=Exponential(mean=2)), load)
    assert bounds.lps_approximation == pytest.approx(2 / (1 - load))


def test_the_lps_approximation_is_pollaczek_khinchine_at_limit_1():
    bounds = wcfs.bounds(wcfs.LPS(limit=1, size=paper.SIZE), 0.9)
    assert bounds.lps_approximation == pytest.approx(EXACT["mg1"][0.9])


def test_a_negative_lower_bound_is_kept_but_printed_as_0():
    bounds = wcfs.bounds(paper.SIX["mg4"], 0.5)
    assert bounds.to_dict()["lower_bound"] == pytest.approx(-2.25)
    for shown in (bounds, wcfs.simulate(paper.SIX["mg4"], 0.5, jobs=100)):
        lines = [line.split() for line in str(shown).splitlines() if "lower_bound" in line]
        assert ["lower_bound", "0"] in lines
        assert not any(value.startswith("-") for _, value in lines)
