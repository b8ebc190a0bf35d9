"""Exact tails, against formulas and against simulation."""

import math
import pickle

import numpy as np
import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim.distributions import Erlang, Exponential

EXP = Exponential(mean=1)
BURSTS = wcfs.MarkovModulated(rates=[1, 4], generator=[[-0.2, 0.2], [0.6, -0.6]])


def test_the_mm1():
    solution = wcfs.solve(wcfs.MGk(servers=1, size=EXP), 0.8)
    times = np.array([0, 1, 10, 60])
    np.testing.assert_allclose(solution.survival(times), np.exp(-0.2 * times), atol=1e-7)
    assert solution.p999 == pytest.approx(5 * math.log(1000))
    assert (solution.survival(-1), solution.survival(math.inf)) == (1, 0)
    assert pickle.loads(pickle.dumps(solution)).p50 == solution.to_dict()["p50"]


def test_the_mm1_with_a_room():
    """A job that finds n others stays for n + 1 services."""
    found = 1.5 ** np.arange(3) / (1.5 ** np.arange(3)).sum()
    tails = math.exp(-2) * np.cumsum([1, 2, 2])
    solution = wcfs.solve(wcfs.MGk(servers=1, size=EXP, room=3), 1.5)
    assert solution.survival(2) == pytest.approx(found @ tails)


def test_the_papers_server_filling():
    solution = wcfs.solve(paper.multiserver("server-filling"), 0.8)
    np.testing.assert_allclose(solution.survival([10, 30]), [0.270692, 0.026113], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "system",
    [
        wcfs.LPS(limit=3, size=paper.SIZE),
        wcfs.Heterogeneous(speeds=[3, 1], size=Erlang(phases=2, mean=1), policy="fastest-idle"),
        paper.multiserver("server-filling", resume_cost=Exponential(mean=0.2)),
        paper.multiserver("server-filling", arrivals=BURSTS),
        paper.multiserver("server-filling", room=6),
        paper.threshold("fcfs"),
    ],
    ids=lambda system: system.name,
)
def test_a_simulation_agrees(system):
    exact, result = wcfs.solve(system, 0.6), wcfs.simulate(system, 0.6, jobs=2e6)
    for name in ("p50", "p99", "wait_p95", "probability_of_waiting", "mean_waiting_time"):
        value, tolerance = getattr(exact, name), 2 * result.half_widths[name]
        assert abs(getattr(result, name) - value) < tolerance < 0.08 * value, name


def test_refusals():
    counts = wcfs.solve(paper.multiserver("most-servers-first"), 0.3)
    assert counts.p99 is None
    with pytest.raises(wcfs.NotSolvableError, match="finite front"):
        counts.survival(1)
    heavy = wcfs.solve(paper.multiserver("server-filling"), 0.9999)
    assert heavy.to_dict()["p99"] is None
    with pytest.raises(wcfs.NotSolvableError, match="too large for its tail"):
        heavy.survival(1)
    with pytest.raises(wcfs.InputError, match="t must be a time"):
        heavy.survival("soon")
