"""SciPy's distributions, against moments and remainders known in closed form."""

import math

import numpy as np
import pytest
from scipy import special, stats

import wcfs_sim as wcfs
from wcfs_sim.distributions._quadrature import Quadrature
from wcfs_sim.distributions._scipy import FromScipy

gamma, beta, zeta = special.gamma, special.beta, special.zeta

# Each has the tail x^-a, and this k-th moment where k < a.
POWER_TAILS = {
    "invweibull": (stats.invweibull, lambda a, k: gamma(1 - k / a)),
    "pareto": (stats.pareto, lambda a, k: a / (a - k)),
    "lomax": (stats.lomax, lambda a, k: a * beta(k + 1, a - k)),
    "fisk": (stats.fisk, lambda a, k: beta(1 + k / a, 1 - k / a)),
    "invgamma": (stats.invgamma, lambda a, k: gamma(a - k) / gamma(a)),
    "gengamma": (lambda a: stats.gengamma(a, -1), lambda a, k: gamma(a - k) / gamma(a)),
    "betaprime": (lambda a: stats.betaprime(2, a), lambda a, k: beta(2 + k, a - k) / beta(2, a)),
    "burr": (lambda a: stats.burr(a, 2), lambda a, k: 2 * beta(2 + k / a, 1 - k / a)),
    "loglaplace": (stats.loglaplace, lambda a, k: a**2 / (a**2 - k**2)),
    "zipf": (lambda a: stats.zipf(a + 1), lambda a, k: zeta(a + 1 - k) / zeta(a + 1)),
}


@pytest.mark.parametrize("index", [1.9, 2, 3.5])
@pytest.mark.parametrize("family", POWER_TAILS)
def test_only_moments_below_the_tails_index_exist(family, index):
    make, moment = POWER_TAILS[family]
    size = FromScipy(make(index))
    known = [moment(index, k) if k < index else math.inf for k in (1, 2, 4)]
    assert [size.moment(k) for k in (1, 2, 4)] == pytest.approx(known, rel=1e-6)
    assert size.rem_sup == math.inf


@pytest.mark.parametrize(
    ("frozen", "mean", "second_moment", "rem_sup"),
    [
        (stats.geom(0.5), 2, 6, 2),
        (stats.geom(1e-6), 1e6, 2e12 - 1e6, 1e6),
        (stats.poisson(1e9), 1e9, 1e18 + 1e9, 1e9),
        (stats.randint(1, 7), 3.5, 91 / 6, 3.5),
        (stats.binom(10, 0.5, loc=1), 6, 38.5, 6),
        (stats.rv_discrete(values=([0.5, 1.5, 10], [0.5, 0.25, 0.25]))(), 3.125, 25.6875, 8.5),
        (stats.rv_histogram(([1, 0, 1], [0, 1, 10, 11]), density=False)(), 5.5, 166 / 3, 9.5),
        (stats.gamma(0.01), 0.01, 0.0101, 1),
        (stats.beta(2, 0.05), 2 / 2.05, 6 / 2.05 / 3.05, 2 / 2.05),
        (stats.wald(), 1, 2, 2),
        (stats.norm(100), 100, 10_001, 100),
        (stats.expon(scale=1e-60), 1e-60, 2e-120, 1e-60),
        (stats.lognorm(3), math.exp(4.5), math.exp(18), math.inf),
        (stats.weibull_min(0.95), gamma(1 + 1 / 0.95), gamma(1 + 2 / 0.95), math.inf),
    ],
    ids=lambda each: each.dist.name if hasattr(each, "dist") else "",
)
def test_moments_and_rem_sup(frozen, mean, second_moment, rem_sup):
    size = FromScipy(frozen)
    assert (size.mean, size.moment(2)) == pytest.approx((mean, second_moment), rel=1e-6, abs=0)
    assert size.rem_sup == pytest.approx(rem_sup, rel=0.005, abs=0)
    # Stored keys hold the mean, to the last digit.
    assert size.mean == frozen.moment(1)


class WrongExponential(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x)

    def _ppf(self, q):
        return -np.log1p(-q)

    def _munp(self, order):
        return 1.0


class WrongSteps(WrongExponential):
    def _pdf(self, x):
        return np.where(x < 0.9, 1.0, np.where(x > 9.9, 1.0, 0.0))

    def _ppf(self, q):
        return np.where(q < 0.9, q, q + 9)


def test_a_wrong_formula_is_overruled_or_refused():
    assert FromScipy(WrongExponential(a=0)()).moment(2) == pytest.approx(2, rel=1e-6)
    with pytest.raises(wcfs.InputError, match="cannot verify moment 1"):
        FromScipy(WrongSteps(a=0, b=10)())


def test_most_of_a_moment_can_lie_beyond_the_grid():
    assert Quadrature.of(stats.pareto(2.001)).moment(2) == pytest.approx(2001, rel=1e-5)


@pytest.mark.parametrize("frozen", [stats.invweibull(1.9), stats.zipf(2.9)])
def test_an_infinite_variance_is_never_ok(frozen):
    result = wcfs.simulate(wcfs.MGk(servers=1, size=frozen), 0.5, jobs=1e4)
    assert (result.status, result.upper_bound) == ("imprecise", math.inf)
    assert "infinite variance" in result.notes
