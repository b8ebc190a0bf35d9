"""Arrivals that are not Poisson, classes in every system, and sizes that are guessed."""

from contextlib import nullcontext

import numpy as np
import paper
import pytest
import scipy.stats
from assertions import assert_near

import wcfs_sim as wcfs
from wcfs_sim._systems.arrivals import dispersion
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.random_jobs import random_blocks
from wcfs_sim.distributions import (
    Deterministic,
    Erlang,
    Exponential,
    Hyperexponential,
    Uniform,
    two_moment,
)
from wcfs_sim.policies import FCFS

EXP = Exponential(mean=1)
BURSTS = wcfs.MarkovModulated(rates=[1, 4], generator=[[-0.02, 0.02], [0.06, -0.06]])
ON_OFF = wcfs.MarkovModulated(rates=[0, 1, 3], generator=[[-1, 1, 0], [0, -2, 2], [0.5, 0, -0.5]])
TWO = [
    wcfs.JobClass(probability=0.75, size=Exponential(mean=0.5)),
    wcfs.JobClass(probability=0.25, size=Erlang(phases=2, mean=2.5)),
]


class ShortestEstimateFirst(FCFS):
    sees = ("allocation", "estimates")

    def order(self, job):
        return job.allocation is None, job.estimated_size


class ByClass(FCFS):
    sees = ("allocation",)

    def order(self, job):
        return job.allocation is None, job.class_index


def first_block(system, load=0.5, seed=0):
    return next(random_blocks(spec_of(system), load, seed, 0))


def guessing(policy=ShortestEstimateFirst, **keys):
    classes = [wcfs.JobClass(probability=1, size=EXP, **keys)]
    return wcfs.MGk(servers=1, classes=classes, policy=policy)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "load", "exact"),
    [
        (wcfs.MGk(servers=1, size=EXP, arrivals=Deterministic(value=7)), 0.8, 2.692731),
        (wcfs.MGk(servers=1, size=EXP, arrivals=Erlang(phases=2, mean=1)), 0.8, 3.843980),
        (paper.multiserver("server-filling", arrivals=BURSTS), 0.5, 6.796827),
    ],
)
def test_other_arrivals_against_exact_means(system, load, exact):
    result = assert_near(system, load, exact)
    assert (result.delta, result.upper_bound, result.work_response_time) == (None, None, None)
    assert "the arrivals are not Poisson" in result.notes
    assert wcfs.bounds(system, load).reason == "Theorem 2 needs Poisson arrivals"
    with pytest.raises(wcfs.InputError, match="the arrivals are not Poisson"):
        wcfs.simulate(system, load, estimator="work")


@pytest.mark.parametrize(
    "arrivals",
    [
        BURSTS,
        ON_OFF,
        Erlang(phases=3, mean=9),
        two_moment(mean=2, scv=0.4),
        Uniform(low=0, high=5),
        Hyperexponential(probabilities=[0.9, 0.1], means=[1, 9]),
    ],
)
def test_arrivals_have_the_rate_and_the_dispersion_of_theory(arrivals):
    system = wcfs.MGk(servers=1, size=EXP, arrivals=arrivals)
    blocks, span, spans = random_blocks(spec_of(system), 0.5, 0, 0), 4000, 800
    times = np.concatenate([next(blocks).gaps.copy() for _ in range(120)]).cumsum()
    counts = np.diff(np.searchsorted(times, span * np.arange(spans + 1)))
    variance = dispersion(arrivals, 0.5) * 0.5 * span
    assert abs(counts.mean() - 0.5 * span) < 4 * np.sqrt(variance / spans)
    assert abs(counts.var() / variance - 1) < 4 * np.sqrt(2 / spans)


def test_each_piece_starts_the_chain_in_its_steady_state():
    frozen = wcfs.MarkovModulated(rates=[1, 4], generator=[[-2e-12, 2e-12], [6e-12, -6e-12]])
    spec = spec_of(wcfs.MGk(servers=1, size=EXP, arrivals=frozen))
    busy = [next(random_blocks(spec, 0.5, 0, piece)).gaps.mean() < 2 for piece in range(400)]
    assert abs(np.mean(busy) - 0.25) < 4 * np.sqrt(0.25 * 0.75 / 400)


def test_a_slow_chain_is_neither_instability_nor_a_quick_answer():
    slow = wcfs.MarkovModulated(rates=[1, 4], generator=[[-2e-5, 2e-5], [6e-5, -6e-5]])
    for policy in ("server-filling", "most-servers-first"):
        result = wcfs.simulate(paper.multiserver(policy, arrivals=slow), 0.6, jobs=1e6)
        assert result.status == "imprecise"
        assert "too short" in result.notes


def test_exponential_gaps_are_poisson():
    plain, named = (wcfs.MGk(servers=1, size=EXP, arrivals=each) for each in (None, EXP))
    assert wcfs.simulate(named, 0.5, jobs=1e4) == wcfs.simulate(plain, 0.5, jobs=1e4)


def test_new_draws_leave_a_seeds_sizes_as_they_are():
    class SeesAll(FCFS):
        sees = ("estimates", "requests")

    plain = first_block(guessing(FCFS))
    guessed = first_block(
        guessing(SeesAll, estimate_error=EXP, overestimate=Uniform(low=1, high=3))
    )
    np.testing.assert_array_equal(guessed[:3], plain[:3])
    bursty = first_block(wcfs.MGk(servers=1, size=EXP, arrivals=BURSTS))
    np.testing.assert_array_equal(bursty.sizes, plain.sizes)
    overestimates, errors = (column / plain.sizes for column in guessed.drawn[:2])
    assert scipy.stats.kstest(errors, "expon").pvalue > 1e-3
    assert scipy.stats.kstest(overestimates, "uniform", (1, 2)).pvalue > 1e-3
    assert abs(np.corrcoef(errors, overestimates)[0, 1]) < 4 / np.sqrt(len(errors))


@pytest.mark.slow
def test_shortest_estimate_first():
    result = assert_near(guessing(estimate_error=EXP), 0.8, 3.375786, costly=True)
    assert result.route == "native kernel"


def test_a_list_may_give_its_own_estimates(engine):
    jobs = {"arrival": [0, 0, 0], "size": [1, 2, 4], "estimated_size": [3, 2, 1]}
    records = wcfs.simulate(guessing(estimate_error=EXP), jobs=jobs, engine=engine).records
    assert records.completion.tolist() == pytest.approx([7, 6, 4])


def test_estimates_must_be_declared():
    class Peeks(ShortestEstimateFirst):
        sees = ("allocation", "sizes")

    with pytest.raises(wcfs.PolicyError, match='add "estimates"'):
        wcfs.simulate(guessing(Peeks), 0.5, jobs=10)


@pytest.mark.slow
@pytest.mark.parametrize("preempts", [False, True])
def test_priorities_follow_cobhams_formulas(preempts):
    keys = {"order": [0, 1]} if preempts else {"policy": ByClass}
    result = wcfs.simulate(wcfs.MGk(servers=1, classes=TWO, **keys), 0.8, jobs=4e6)
    loads = np.cumsum([0] + [0.8 * each.probability * each.size.mean for each in TWO])
    residuals = np.cumsum([0.8 * each.probability * each.size.moment(2) / 2 for each in TWO])
    for index, found in result.classes.iterrows():
        wait = residuals[index if preempts else -1] / (1 - loads[index]) / (1 - loads[index + 1])
        service = TWO[index].size.mean / (1 - preempts * loads[index])
        error = found.mean_response_time - wait - service
        assert abs(error) < 2 * found.mean_response_time_half_width < 0.04 * (wait + service)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        wcfs.MGk(servers=3, classes=TWO, order=[1, 0], arrivals=ON_OFF, resume_cost=EXP),
        wcfs.Heterogeneous(speeds=[1, 2], classes=TWO, order=[1, 0], resume_cost=0.1),
        wcfs.LPS(limit=3, classes=TWO, order=[1, 0], arrivals=BURSTS, resume_cost=0.1),
        wcfs.Batch(servers=2, classes=TWO, arrivals=Deterministic(value=1)),
        wcfs.MGInfinity(classes=TWO, arrivals=BURSTS),
        guessing(estimate_error=EXP),
        guessing(ByClass, overestimate=Uniform(low=1, high=3)),
        wcfs.MultiserverJobs(
            servers=4,
            policy="easy",
            classes=[
                wcfs.JobClass(
                    probability=0.5, servers=need, size=EXP, overestimate=Uniform(low=1, high=3)
                )
                for need in (1, 3)
            ],
        ),
    ],
    ids=lambda system: system.name,
)
def test_the_engines_agree(system):
    validation = wcfs.cross_validate(system, 0.5, jobs=500, stretches=8)
    assert validation, validation.notes


def test_classes_of_one_size_are_that_size():
    classes = [wcfs.JobClass(probability=0.5, size=Exponential(mean=mean)) for mean in (0.5, 1.5)]
    for kind, keys in (wcfs.LPS, {"limit": 4}), (wcfs.Heterogeneous, {"speeds": paper.SPEEDS}):
        split, whole = kind(classes=classes, **keys), kind(size=paper.SIZE, **keys)
        ours, theirs = (wcfs.solve(each, 0.7).mean_response_time for each in (split, whole))
        assert ours == pytest.approx(theirs)


@pytest.mark.slow
def test_a_scenario_runs_them_on_workers_and_tells_them_apart_in_a_folder(tmp_path):
    entries = [
        "arrivals = { rates = [1, 4], generator = [[-0.02, 0.02], [0.06, -0.06]] }",
        "arrivals = { rates = [1, 2], generator = [[-0.02, 0.02], [0.06, -0.06]] }",
        'resume_cost = { dist = "exponential", mean = 0.5 }',
    ]
    for number, entry in enumerate(entries):
        (tmp_path / "s.toml").write_text(
            f'[[system]]\nmodel = "mgk"\nservers = 1\npolicy = "srpt"\n{entry}\n'
            'classes = [{ probability = 1, size = { dist = "exponential", mean = 1 }, '
            'estimate_error = { dist = "lognormal", mean = 1, scv = 1 }, '
            'overestimate = { dist = "uniform", low = 1, high = 2 } }]'
        )
        systems = wcfs.read_scenario(tmp_path / "s.toml").systems
        with pytest.warns(UserWarning, match="has changed") if number else nullcontext():
            row = wcfs.sweep(systems, [0.5], jobs=1e4, workers=2, out=tmp_path / "out").iloc[0]
        assert row.mean_response_time == wcfs.simulate(*systems, 0.5, jobs=1e4).mean_response_time
        assert wcfs.read_results(tmp_path / "out").overhead.tolist() == [row.overhead]
        assert (row.overhead > 0) == entry.startswith("resume_cost")


@pytest.mark.parametrize(
    ("rates", "generator", "message"),
    [
        ([1], [[0]], "number of rates must be at least 2"),
        ([0, 0], [[-1, 1], [1, -1]], "no job would ever arrive"),
        ([1, -1], [[-1, 1], [1, -1]], "at least 0"),
        ([1, 2], [[-1, 1]], "must be 2 by 2"),
        ([1, 2], [[0.9, 0.1], [0.5, 0.5]], "row 1 of generator must sum to 0"),
        ([1, 2], [[-1, 1], [0, 0]], "never leads from state 2 to state 1"),
    ],
)
def test_a_bad_chain_is_refused(rates, generator, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.MarkovModulated(rates=rates, generator=generator)


def test_other_bad_workloads_are_refused():
    with pytest.raises(wcfs.InputError, match="give the run a load"):
        wcfs.MGk(servers=1, size=EXP, arrivals=0.5)
    with pytest.raises(wcfs.InputError, match="exactly one of"):
        wcfs.MGk(servers=1, duration=EXP, classes=TWO)
    with pytest.raises(wcfs.InputError, match="not servers"):
        wcfs.LPS(limit=2, classes=[wcfs.JobClass(probability=1, size=EXP, servers=2)])
    with pytest.raises(wcfs.InputError, match="no values below 1"):
        guessing(overestimate=EXP)
    rarely_low = Uniform(low=0.99999, high=2)
    classes = [wcfs.JobClass(probability=1, servers=1, size=EXP, overestimate=rarely_low)]
    with pytest.raises(wcfs.InputError, match="no values below 1"):
        wcfs.simulate(
            wcfs.MultiserverJobs(servers=1, classes=classes, policy="easy"), 0.5, jobs=2e6
        )
