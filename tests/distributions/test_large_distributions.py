"""Distributions with many phases, branches or components, or with fast loops."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import linalg, stats

import wcfs_sim as wcfs
from wcfs_sim import distributions as d

DENSE = d.PhaseType(
    initial=[0.5, 0, 0.3, 0.2, 0],
    generator=[
        [-9, 1, 2, 3, 1],
        [0, -2, 0, 0, 2],
        [4, 0, -5, 0.5, 0],
        [0, 0, 0, -0.5, 0],
        [1, 1, 0, 1, -3],
    ],
)


def loop(rate):
    return d.PhaseType(initial=[1, 0], generator=[[-rate, rate], [rate, -rate - 1]])


def test_a_walk_is_the_plain_one_draw_for_draw():
    generator, rng = np.array(DENSE.generator), np.random.default_rng(0)
    leaving = -np.diag(generator)
    cuts = np.cumsum(generator / leaving[:, None] + np.eye(5), axis=1)
    sizes, phases = np.zeros(300), dict(enumerate(rng.choice(5, 300, p=DENSE.initial)))
    while phases:
        for job, phase in phases.items():
            sizes[job] += rng.standard_exponential() / leaving[phase]
        phases = {job: sum(rng.random() >= cuts[phase]) for job, phase in phases.items()}
        phases = {job: phase for job, phase in phases.items() if phase < 5}
    assert DENSE.sample(np.random.default_rng(0), 300).tolist() == sizes.tolist()


@pytest.mark.parametrize("size", [DENSE, loop(3), loop(1e9)])
def test_leaps_follow_the_matrix_exponential(size):
    sample = size._chain.leap(np.random.default_rng(0), 100_000)
    edges = np.linspace(0, 6 * size.mean, 40)
    survival = [size.initial @ linalg.expm(np.array(size.generator) * t).sum(1) for t in edges]
    expected = -np.diff([*survival, 0]) * len(sample)
    assert stats.chisquare(np.histogram(sample, [*edges, np.inf])[0], expected).pvalue > 1e-4


def test_too_fast_a_loop_is_refused_only_when_drawn_from():
    system = wcfs.MGk(servers=1, size=loop(1e13))
    assert wcfs.bounds(system, 0.5).rem_sup == pytest.approx(2, rel=0.01)
    with pytest.raises(wcfs.InputError, match="too fast a loop"):
        wcfs.simulate(system, 0.5, jobs=100)


CAPPED = """
import resource
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))  # Only so that a stall ends.
import numpy as np, pytest, wcfs_sim as wcfs
from wcfs_sim import distributions as d

n = 50_000
means = np.linspace(0.5, 1.5, n)
branches = d.Hyperexponential(probabilities=[1 / n] * n, means=means)
chain = (np.eye(500, k=1) - np.eye(500)) * 500
rare_loop = [[-1, 1e-3, 0], [0, -1e9, 1e9], [0, 1e9, -1e9 - 1]]
parts = [d.Uniform(low=0, high=2 * mean) for mean in means[5::10]]
mixture = d.Mixture(probabilities=[10 / n] * len(parts), components=parts)
for size, mean, second_moment in [
    (branches, 1, 2 * np.mean(means**2)),
    (mixture, 1, np.mean(means**2) * 4 / 3),
    (d.PhaseType(initial=np.eye(500)[0], generator=chain), 1, 1 + 1 / 500),
    (d.PhaseType(initial=[1, 0, 0], generator=rare_loop), 1.002, 2.012),
]:
    result = wcfs.simulate(wcfs.MGk(servers=1, size=size), 0.5, jobs=1e4, estimator="plain")
    exact = mean + second_moment / mean / 2
    assert result.mean_response_time == pytest.approx(exact, abs=2 * result.half_width), size

with pytest.raises(wcfs.InputError):
    wcfs.solve(wcfs.MGk(servers=1, size=branches), 0.5)

# Ten million branches in all.
from wcfs_sim._workloads.random_jobs import random_blocks
classes = [wcfs.JobClass(probability=1 / 200, servers=1, size=branches)] * 200
system = wcfs.MultiserverJobs(servers=1, classes=classes)
sizes = next(random_blocks(system._spec, 0.5, 0, 0)).sizes
assert sizes.mean() == pytest.approx(1, abs=4 * (branches.scv / len(sizes)) ** 0.5)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_large_distributions_run_in_a_gigabyte():
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # Each reserves address space.
    done = subprocess.run([sys.executable, "-c", CAPPED], capture_output=True, env=one_thread)
    assert (done.returncode, done.stderr.decode()) == (0, "")
