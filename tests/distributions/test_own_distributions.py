"""A user's distribution is checked as it is used, and inherits no shortcut."""

import math
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wcfs_sim as wcfs
from wcfs_sim import distributions as d

EXP = d.Exponential(mean=1)


def own(draw, moment=math.factorial):
    class Mine(d.Distribution):
        rem_sup = 1.0

        def moment(self, order):
            return moment(order)

        def sample(self, rng, count):
            return draw(rng, count)

    return Mine()


def exponential(rng, count):
    return rng.exponential(1, count)


def now_and_then(bad):
    return lambda rng, count: np.where(rng.random(count) < 0.01, bad, 1 + rng.random(count))


class Guesses(wcfs.policies.SRPT):
    sees = ("estimates", "requests")


def with_class(**keywords):
    return {"classes": [wcfs.JobClass(probability=1, size=EXP, **keywords)]}


USES = {
    "size": lambda x: {"size": x},
    "duration": lambda x: {"duration": x},
    "mixture": lambda x: {"size": d.Mixture(probabilities=[0.5, 0.5], components=[EXP, x])},
    "arrivals": lambda x: {"size": EXP, "arrivals": x},
    "resume_cost": lambda x: {"size": EXP, "resume_cost": x},
    "estimate_error": lambda x: with_class(estimate_error=x),
    "overestimate": lambda x: with_class(overestimate=x),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (now_and_then(-1), "gave -1"),
        (now_and_then(math.nan), "gave nan"),
        (now_and_then(math.inf), "gave inf"),
        (lambda rng, count: 1 + rng.random(), r"shape \(\)"),
        (lambda rng, count: np.ones((count, 1)), r"shape \(\d+, 1\)"),
        (lambda rng, count: [1.0], r"shape \(1,\)"),
        (lambda rng, count: [[1.0, 2.0]] + [1.0] * (count - 1), r"gave \[1.0, 2.0\]|shape"),
        (lambda rng, count: ["1"] * count, "real numbers"),
    ],
)
def test_a_bad_draw_names_its_class(use, draw, message, engine):
    run = partial(wcfs.simulate, load=0.8, jobs=1000, engine=engine)
    with pytest.raises(wcfs.InputError, match=f"Mine.sample.*{message}"):
        run(wcfs.MGk(servers=2, policy=Guesses, **USES[use](own(draw))))


def test_a_draw_of_0_waits_for_its_turn(engine):
    size = own(lambda rng, count: 2.0 * rng.integers(2, size=count), lambda order: 2**order / 2)
    jobs = wcfs.simulate(wcfs.MGk(servers=1, size=size), 0.7, jobs=500, engine=engine, records=True)
    assert (jobs.records.completion.diff().dropna() > -1e-8).all()


@pytest.mark.parametrize("parent", [EXP, d.Erlang(phases=2, mean=1)])
def test_a_subclass_draws_with_its_own_sample(parent):
    members = {"sample": lambda self, rng, count: np.ones(count), "moment": lambda self, order: 1.0}
    constant = type("Constant", (type(parent),), members)(**parent._arguments())
    for use in ("size", "duration", "arrivals"):
        ours, theirs = (
            wcfs.MGk(servers=1, **USES[use](x)) for x in (constant, d.Deterministic(value=1))
        )
        found, right = (wcfs.simulate(x, 0.7, jobs=5000).mean_response_time for x in (ours, theirs))
        assert found == pytest.approx(right)
        with pytest.raises(wcfs.NotSolvableError, match="not phase-type"):
            wcfs.solve(ours, 0.7)
    assert wcfs.bounds(wcfs.MGk(servers=2, size=constant), 0.5).bounds_proven is False


def test_a_subclass_that_changes_no_draw_keeps_its_phases():
    class Unit(d.Exponential):
        label, rem_sup = "mine", 2.0

    system = wcfs.MGk(servers=1, size=Unit(mean=1))
    assert wcfs.solve(system, 0.5).mean_response_time == pytest.approx(2)


def test_its_moments_are_read_again_at_each_call():
    scale = [1.0]
    size = own(lambda rng, count: np.full(count, scale[0]), lambda order: scale[0] ** order)
    system = wcfs.MGk(servers=1, size=size)
    for scale[0] in (1.0, 3.0):
        assert wcfs.bounds(system, 0.5).upper_bound == pytest.approx(1.5 * scale[0])
        assert wcfs.simulate(system, 0.5, jobs=10).arrival_rate == pytest.approx(0.5 / scale[0])


@pytest.mark.slow
@pytest.mark.parametrize("use", ["size", "mixture", "arrivals"])
@pytest.mark.parametrize(
    ("moment", "order"),
    [
        (lambda order: 1.0, 2),
        (lambda order: math.factorial(order) * (1.2 if order > 1 else 1), 2),
        (lambda order: math.factorial(order) * 1.05**order, 1),
        (lambda order: math.factorial(order) * 0.5**order, 1),
    ],
)
def test_moments_that_the_draws_contradict_are_never_ok(use, moment, order):
    system = wcfs.MGk(servers=1, **USES[use](own(exponential, moment)))
    result = wcfs.simulate(system, 0.4)
    assert (result.status, result.estimator) == ("imprecise", "plain")
    assert f"draws contradict Mine.moment({order})" in result.notes
    assert (result.work_response_time, result.delta, result.upper_bound) == (None, None, None)


def test_moments_that_were_only_inherited_are_tested_harder():
    class Capped(d.Exponential):
        def sample(self, rng, count):
            return np.minimum(super().sample(rng, count), 6)

    result = wcfs.simulate(wcfs.MGk(servers=1, size=Capped(mean=1)), 0.5, jobs=1e4)
    assert "contradict Capped.moment" in result.notes


def test_two_moments_will_do_and_rem_sup_is_checked():
    size = own(exponential, {1: 1, 2: 2}.__getitem__)
    system = wcfs.MGk(servers=2, size=size)
    assert wcfs.simulate(system, 0.5, jobs=1e5).status == "ok"
    type(size).rem_sup = 0.1
    assert wcfs.bounds(system, 0.5).upper_bound == math.inf
    type(size).rem_sup = lambda self: 1
    with pytest.raises(wcfs.InputError, match="make it a number or a property"):
        wcfs.bounds(system, 0.5)


def test_the_evidence_is_pooled_over_pieces_and_kept_with_them(tmp_path):
    size = own(exponential, lambda order: math.factorial(order) * (1.04 if order > 1 else 1))
    system = wcfs.MGk(servers=1, size=size)
    assert wcfs.simulate(system, 0.5, jobs=2**15).status == "ok"
    options = {"precision": 1e-9, "max_jobs": 2**20, "workers": 1, "out": tmp_path}
    first, resumed = (wcfs.sweep(system, 0.5, **options) for _ in range(2))
    assert "draws contradict" in first.notes[0]
    pd.testing.assert_frame_equal(first, resumed)
    other = wcfs.MGk(servers=2, size=size)
    assert "draws contradict" in wcfs.compare(system, other, 0.5, jobs=1e6).notes


@pytest.mark.parametrize(
    "right",
    [
        d.Deterministic(value=0.1),
        d.Pareto(shape=1.1, low=1),
        d.Pareto(shape=2.1, low=1),
        d.Lognormal(mean=1, scv=1000),
        d.two_moment(mean=1e9, scv=1e5),
        d.Empirical(samples=[1] * 20_000 + [1e4]),
    ],
    ids=lambda each: type(each).__name__,
)
def test_right_moments_raise_no_alarm_however_heavy_the_tail(right):
    system = wcfs.MGk(servers=1, size=own(right.sample, right.moment))
    for seed in range(15):
        assert "contradict" not in wcfs.simulate(system, 0.1, jobs=100, seed=seed).notes


def test_a_scipy_distribution_is_held_to_its_draws_too():
    class Lopsided(stats.rv_continuous):
        def _pdf(self, x):
            return np.ones_like(x)

        def _cdf(self, x):
            return x

        def _ppf(self, q):
            return q

        def _rvs(self, size=None, random_state=None):
            return random_state.random(size) ** 2

    system = wcfs.MGk(servers=1, size=Lopsided(a=0, b=1, name="lopsided")())
    assert "contradict scipy.stats.lopsided.moment(1)" in wcfs.simulate(system, 0.5, jobs=100).notes
