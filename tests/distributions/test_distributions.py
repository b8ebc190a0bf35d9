"""Each distribution against SciPy's, or against its own samples."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import wcfs_sim as wcfs
from wcfs_sim import distributions as d
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.draws import Draws
from wcfs_sim._workloads.random_jobs import random_blocks
from wcfs_sim.distributions._scipy import FromScipy

COXIAN = d.PhaseType(initial=[1, 0], generator=[[-2, 1], [0, -0.25]])
TWINS = [
    (d.Exponential(rate=4), stats.expon(scale=0.25)),
    (d.Erlang(phases=3, mean=6), stats.gamma(3, scale=2)),
    (d.PhaseType(initial=[1, 0], generator=[[-2, 2], [0, -2]]), stats.gamma(2, scale=0.5)),
    (d.Gamma(shape=0.5, scale=3), stats.gamma(0.5, scale=3)),
    (d.Uniform(low=1, high=4), stats.uniform(1, 3)),
    (d.Weibull(shape=2, scale=3), stats.weibull_min(2, scale=3)),
    (d.Weibull(shape=0.5, mean=2), stats.weibull_min(0.5)),
    (d.Lognormal(mean=math.exp(0.5), scv=math.e - 1), stats.lognorm(1)),
    (d.Pareto(shape=3, low=2), stats.pareto(3, scale=2)),
    (d.BoundedPareto(shape=1.5, low=1, high=100), stats.truncpareto(1.5, 100)),
    (d.BoundedPareto(shape=1, low=2, high=3), stats.truncpareto(1, 1.5, scale=2)),
]


@pytest.mark.parametrize(("ours", "theirs"), TWINS, ids=lambda each: type(each).__name__)
def test_against_scipy(ours, theirs):
    assert (ours.mean, ours.moment(2)) == pytest.approx((theirs.mean(), theirs.moment(2)))
    assert stats.kstest(ours.sample(np.random.default_rng(0), 20_000), theirs.cdf).pvalue > 1e-4
    assert ours.sup == theirs.support()[1]
    assert FromScipy(theirs).rem_sup == pytest.approx(ours.rem_sup, rel=0.005)


def test_the_bounded_paretos_rem_sup_is_its_peak():
    twin = stats.truncpareto(1.5, 100)
    peak = max(integrate.quad(twin.sf, a, 100)[0] / twin.sf(a) for a in np.arange(30, 50, 0.25))
    assert d.BoundedPareto(shape=1.5, low=1, high=100).rem_sup == pytest.approx(peak, rel=1e-4)


@pytest.mark.parametrize(
    ("size", "mean", "second_moment", "rem_sup"),
    [
        (d.Deterministic(value=3), 3, 9, 3),
        (d.Hyperexponential(probabilities=[0.5, 0.5], rates=[2, 2 / 3]), 1, 2.5, 1.5),
        (d.Empirical(samples=[1, 10, 1, 4]), 4, 29.5, 6),
        (COXIAN, 2.5, 18.5, 4),
        (
            d.Mixture(probabilities=[0.25, 0.75], components=[COXIAN, stats.uniform(0, 2)]),
            1.375,
            5.625,
            4,
        ),
    ],
)
def test_moments_by_hand_and_by_sampling(size, mean, second_moment, rem_sup):
    assert (size.mean, size.moment(2), size.rem_sup) == pytest.approx(
        (mean, second_moment, rem_sup)
    )
    sample = size.sample(np.random.default_rng(0), 100_000)
    for order in (1, 2):
        error = math.sqrt((size.moment(2 * order) - size.moment(order) ** 2) / len(sample))
        assert np.mean(sample**order) == pytest.approx(size.moment(order), abs=4 * error + 1e-9)


@given(st.floats(1e-3, 1e3), st.just(0.0) | st.floats(1e-3, 1e3) | st.sampled_from([1, 1 / 3]))
def test_the_fit_has_the_two_moments(mean, scv):
    fitted = d.two_moment(mean=mean, scv=scv)
    assert (fitted.mean, fitted.scv) == pytest.approx((mean, scv), rel=1e-7, abs=1e-9)


def test_diverging_moments_are_infinite():
    assert d.Pareto(shape=2, low=1).scv == FromScipy(stats.pareto(1.5)).moment(2) == math.inf


@pytest.mark.slow
def test_the_native_exponentials_follow_the_distribution_into_the_tail():
    count = 4_000_000
    gaps, classes, sizes = np.empty(count), np.empty(count, dtype=np.int32), np.empty(count)
    branches = [(0.7, 0, 1.0), (0.299, 1, 5.0), (0.001, 2, 1.0)]
    Draws(np.random.SeedSequence(0), 2.0, branches).fill(gaps, classes, sizes)
    standard = np.concatenate([gaps / 2, sizes / np.array([1, 5, 1])[classes]])
    edges = np.append(np.linspace(0, 13, 521), np.inf)
    expected = -np.diff(np.exp(-edges)) * len(standard)
    sparse = expected < 20  # Pooled, so that the chi-squared law holds.
    seen, expected = (
        np.append(each[~sparse], each[sparse].sum())
        for each in (np.histogram(standard, edges)[0], expected)
    )
    assert stats.chisquare(seen, expected).pvalue > 1e-4
    assert stats.chisquare(np.bincount(classes), [p * count for p, *_ in branches]).pvalue > 1e-4
    for first, second in [(gaps, sizes), (gaps[1:], sizes[:-1]), (gaps, classes)]:
        assert abs(np.corrcoef(first, second)[0, 1]) < 4 / math.sqrt(count)


def test_size_and_class_are_drawn_jointly():
    classes = [
        wcfs.JobClass(probability=0.25, servers=1, duration=d.Deterministic(value=8)),
        wcfs.JobClass(probability=0.75, servers=2, size=d.Uniform(low=5, high=6)),
    ]
    block = next(
        random_blocks(spec_of(wcfs.MultiserverJobs(servers=4, classes=classes)), 0.5, 0, 0)
    )
    assert set(block.sizes[block.classes == 0]) == {2}
    assert set(block.sizes[block.classes == 1].astype(int)) == {5}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: d.Exponential(mean=-1), "mean must be positive"),
        (lambda: d.Exponential(mean=1, rate=1), "exactly one of mean or rate"),
        (lambda: d.Exponential(mean="1"), "finite number"),
        (lambda: d.Hyperexponential(probabilities=[0.5, 0.4], means=[1, 2]), "sum to 0.9"),
        (lambda: d.Hyperexponential(probabilities=[1], means=[1, 2]), "one mean or rate for each"),
        (lambda: d.Erlang(phases=1.5, mean=1), "whole number"),
        (lambda: d.Uniform(low=2, high=1), "must be above low"),
        (lambda: d.Pareto(shape=1, low=1), "infinite mean"),
        (lambda: d.Empirical(samples=[]), "empty"),
        (lambda: d.PhaseType(initial=[1, 0], generator=[[-1, 1], [1, -1]]), "never finishes"),
        (lambda: d.PhaseType(initial=[1], generator=[[1]]), "row sums"),
        (lambda: wcfs.MGk(servers=1, size=stats.norm(1)), "only positive values"),
        (lambda: wcfs.MGk(servers=1, size=stats.invweibull(0.9)), "finite mean"),
        (lambda: wcfs.MGk(servers=1, size=stats.zipf(1.01)), "finite mean"),
        (lambda: wcfs.MGk(servers=1, size=stats.geom(0.5, loc=0.5)), "whole loc"),
        (lambda: wcfs.MGk(servers=1, size=d.Exponential(mean=1e80)), "choose units"),
        (lambda: wcfs.MGk(servers=1, duration=d.Uniform(low=0, high=1e-80)), "choose units"),
        (lambda: wcfs.MGk(servers=1, size=d.Lognormal(mean=1, scv=1e200)), "standard deviation"),
        (lambda: wcfs.Heterogeneous(speeds=[1e-300], size=COXIAN), "over the capacity"),
        (lambda: wcfs.MGk(servers=10**5000), "more than 300 digits"),
        (lambda: d.two_moment(mean=1, scv=1e20), "scv must be 0, or between"),
        (lambda: d.PhaseType(initial=[1] + [0] * 1000, generator=[]), "at most 1,000"),
        (lambda: wcfs.MGk(servers=1, size=2), "size must be a distribution"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(wcfs.InputError, match=message):
        make()


@pytest.mark.parametrize("unit", [1e-69, 1e69])
def test_results_scale_with_the_unit(unit):
    usual, scaled = (
        wcfs.simulate(wcfs.MGk(servers=2, size=d.Exponential(mean=mean)), 0.5, jobs=1e4)
        for mean in (1, unit)
    )
    printed = re.search(r"mean_response_time +(\S+) ± (\S+)", str(scaled))
    assert float(printed[1]) / unit == pytest.approx(usual.mean_response_time, rel=0.01)
    assert float(printed[2]) / unit == pytest.approx(usual.half_width, rel=0.05)


def test_a_moment_too_large_for_a_float_is_infinite():
    wide = d.BoundedPareto(shape=2.5, low=1, high=1e300)
    assert (wide.moment(2), wide.moment(4)) == (pytest.approx(5), math.inf)
    for size in (
        d.Exponential(mean=1e80),
        d.Deterministic(value=1e80),
        d.Uniform(low=0, high=1e80),
    ):
        assert size.moment(4) == math.inf


def test_values_are_immutable_and_compare_by_their_arguments():
    size = d.Exponential(rate=2)
    assert {size, d.Exponential(mean=0.5)} == {size} != {d.Exponential(mean=2)}
    with pytest.raises(AttributeError, match="immutable"):
        size.mean = 3
