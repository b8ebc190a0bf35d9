"""Backfilling under overload, and the limit on conservative backfilling's depth."""

import io
from dataclasses import dataclass

import numpy as np
import pandas as pd
import paper
import pytest
from catalogue import ORDERS, job_lists, multiserver, on_direct_calls
from hypothesis import given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._execution.fingerprint import identity
from wcfs_sim._systems.base import spec_of
from wcfs_sim._theory.proofs import proved_verdict
from wcfs_sim._workloads.blocks import Tolerance
from wcfs_sim.policies import Conservative

# On 4 servers. Job 0 holds three until time 10, and jobs 1 and 2 want them all for 10 each.
# Jobs 3 and 4 fit beside job 0, but get the chance only from within the depth.
JOBS = [(0, 3, 10), (1, 4, 10), (2, 4, 10), (3, 1, 2), (4, 1, 2)]
UNLIMITED = [10, 20, 30, 5, 7]
BY_DEPTH = {1: [10, 20, 30, 32, 32], 2: [10, 20, 30, 32, 32], 3: UNLIMITED, None: UNLIMITED}


def run(policy, jobs=JOBS, servers=4, engine="fast", **options):
    system = wcfs.MultiserverJobs(servers=servers, policy=policy, **options)
    return wcfs.simulate(system, jobs=jobs, engine=engine)


def ends(*arguments, **options):
    return run(*arguments, **options).records.completion.tolist()


@st.composite
def overloaded(draw, count):
    """Servers, and jobs with ties. The engine restarts its clock while the queue is long."""
    servers = draw(st.sampled_from([2, 16, 17, 40, 1000]))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    needs = rng.integers(1, servers + 1, count)
    needs = np.maximum(needs >> rng.integers(0, draw(st.integers(1, 6)), count), 1)
    durations = rng.integers(1, 40, count)
    gaps = rng.poisson(np.mean(needs * durations) / servers / draw(st.integers(2, 6)), count)
    gaps[count * 3 // 4] += draw(st.sampled_from([0, 300, 10**4]))
    restart = int(2**42 * Tolerance.from_means(durations.mean(), 1).time)
    gaps[1] += restart - gaps[1 : count // 2].sum()
    requests = durations * rng.integers(1, draw(st.sampled_from([2, 5])), count)
    return servers, np.column_stack([gaps.cumsum(), needs, durations, requests])


def assert_kernel_follows_definition(policy, servers, jobs):
    system = wcfs.MultiserverJobs(servers=servers, policy=policy)
    kernel, python = (wcfs.simulate(each, jobs=jobs) for each in (system, on_direct_calls(system)))
    assert (kernel.route, python.route) == ("native kernel", "direct calls")
    np.testing.assert_allclose(kernel.records, python.records, rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["easy", "first-fit"])
@settings(max_examples=15)
@given(overloaded(400))
def test_kernels_follow_their_definitions_under_overload(policy, log):
    assert_kernel_follows_definition(policy, *log)


@pytest.mark.slow
@settings(max_examples=20)
@given(overloaded(120), st.integers(1, 12))
def test_limited_kernel_follows_its_definition_under_overload(log, depth):
    assert_kernel_follows_definition(Conservative(depth=depth), *log)


def test_easy_follows_its_definition_with_hundreds_of_needs():
    rng = np.random.default_rng(0)
    needs, durations = rng.integers(1, 600, 900), rng.integers(1, 40, 900)
    assert len(set(needs)) > 16**2  # The kernel's third level of shelves.
    jobs = np.column_stack([np.arange(900), needs, durations, 2 * durations])
    assert_kernel_follows_definition("easy", 1000, jobs)


@pytest.mark.parametrize("depth", BY_DEPTH)
def test_only_jobs_within_the_depth_are_backfilled(depth, engine):
    assert ends(Conservative(depth=depth), engine=engine) == pytest.approx(BY_DEPTH[depth])


def test_a_job_that_starts_gives_up_its_place_at_once(engine):
    jobs = [(0, 1, 10), (0, 4, 10), (0, 1, 5), (0, 1, 5), (0, 1, 5)]
    assert ends(Conservative(depth=2), jobs, engine=engine) == pytest.approx([10, 20, 5, 5, 5])


def test_in_another_order_a_reservation_is_kept_and_its_place_goes_to_the_first(engine):
    # Job 1 has the one reservation. When it starts, job 3 is the widest that waits.
    jobs = [(0, 4, 10), (1, 2, 10), (2, 1, 10), (3, 4, 10)]
    found = ends(Conservative(depth=1), jobs, engine=engine, order="widest")
    assert found == pytest.approx([10, 20, 40, 30])


@pytest.mark.slow
@settings(max_examples=10)
@given(overloaded(60))
def test_the_least_depth_is_fcfs_and_the_greatest_is_no_limit(log):
    servers, jobs = log
    for depth, same in (1, "fcfs"), (len(jobs), "conservative"):
        found = ends(Conservative(depth=depth), jobs, servers)
        assert found == pytest.approx(ends(same, jobs, servers), abs=1e-6, rel=0)


@pytest.mark.slow
@given(st.data(), st.integers(1, 5))
def test_engines_agree_on_a_depth_in_every_order(data, depth):
    system = data.draw(multiserver(Conservative(depth=depth), ORDERS))
    jobs = data.draw(job_lists(system))
    fast, simpy = (wcfs.simulate(system, jobs=jobs, engine=each) for each in ("fast", "simpy"))
    np.testing.assert_allclose(fast.records, simpy.records, rtol=0, atol=1e-8)
    assert fast.mean_queueing_time == pytest.approx(simpy.mean_queueing_time, abs=1e-8)
    assert not fast.unfinished


@settings(max_examples=10)
@given(overloaded(60), st.integers(1, 5))
def test_the_front_hides_no_job_that_matters(log, depth):
    class ShownAll(Conservative):
        front = None

    servers, jobs = log
    found = ends(Conservative(depth=depth), jobs, servers)
    assert found == pytest.approx(ends(ShownAll(depth=depth), jobs, servers), abs=1e-6, rel=0)


def test_a_depth_tells_policies_apart_and_none_leaves_no_trace():
    systems = [paper.powers_of_two(4, Conservative(depth=each)) for each in (None, 2, 3)]
    names = ["conservative", "conservative(depth=2)", "conservative(depth=3)"]
    assert [spec_of(each).policy_name for each in systems] == names
    assert len({str(identity(spec_of(each), False)) for each in systems}) == 3
    assert Conservative() == Conservative(depth=None) != Conservative(depth=2)
    assert Conservative(depth=2) == Conservative(depth=2.0) != Conservative(depth=3)
    assert vars(Conservative()) == {}  # A stored key is made from these.


class OwnConstructor(Conservative):
    def __init__(self, depth=1):
        self.depth = self._depth = depth


@dataclass
class OwnField(Conservative):
    depth: int = 1


class OwnProperty(Conservative):
    depth = property(lambda self: 1)


class OwnState(Conservative):
    def allocate(self, jobs, system):
        self.depth = 1
        return super().allocate(jobs, system)


@pytest.mark.parametrize("policy", [OwnConstructor, OwnField, OwnProperty, OwnState])
def test_a_subclasss_own_depth_is_no_limit(policy, engine):
    assert ends(policy, engine=engine) == pytest.approx(UNLIMITED)


def test_a_subclass_can_pass_a_depth_on(engine):
    assert ends(OwnState(depth=3), engine=engine) == pytest.approx(BY_DEPTH[3])
    assert ends(OwnState(depth=2), engine=engine) == pytest.approx(BY_DEPTH[2])


@pytest.mark.parametrize("depth", [0, -1, 2.5, "deep", True, 1e30])
def test_a_bad_depth_is_refused(depth):
    with pytest.raises(wcfs.InputError, match="depth must be"):
        Conservative(depth=depth)


def test_a_depth_bounds_how_many_jobs_are_passed():
    unlimited, limited = (paper.with_needs(2, [1, 2], Conservative(depth=x)) for x in (None, 2))
    assert proved_verdict(spec_of(unlimited)).finite_skip is False
    assert proved_verdict(spec_of(limited)) is None
    assert spec_of(limited).skip == 4


def test_the_command_takes_a_depth(cli, tmp_path):
    log = pd.DataFrame(JOBS, columns=["submit", "servers", "duration"])
    log.assign(requested_time=log.duration).to_csv(tmp_path / "log.csv", index=False)
    policies = "--policy", "conservative(depth=2)", "--policy", "conservative"
    _, output, _ = cli("replay", tmp_path / "log.csv", "--servers", 4, *policies, "--format", "csv")
    table = pd.read_csv(io.StringIO(output))
    assert table.policy.tolist() == ["conservative(depth=2)", "conservative"]
    responses = [np.mean(BY_DEPTH[depth] - log.submit) for depth in (2, None)]
    assert table.mean_response_time.tolist() == pytest.approx(responses)


def test_a_mixin_listed_after_conservative_keeps_its_constructor():
    class Labelled:
        def __init__(self, label):
            self.label = label

    class Mine(Conservative, Labelled):
        pass

    class Plain(Conservative):
        pass

    assert (Mine("mine").label, Plain(depth=3).depth) == ("mine", 3)
