"""Small schedules and faults with known answers, on both engines."""

import math
import random

import numpy as np
import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential


def ends(system, jobs, engine):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


def cluster(servers, policy):
    return wcfs.MultiserverJobs(servers=servers, policy=policy)


def test_server_filling_serves_the_papers_example(engine):
    jobs = [(0, need, 1) for need in (1, 2, 1, 1, 4, 2, 2, 1)]
    finished_first = np.flatnonzero(np.isclose(ends(cluster(8, "server-filling"), jobs, engine), 1))
    assert finished_first.tolist() == [0, 1, 2, 4]


@pytest.mark.parametrize(("policy", "right"), [("fcfs", [10, 20, 20]), ("first-fit", [10, 20, 12])])
def test_only_first_fit_backfills(policy, right, engine):
    jobs = [(0, 7, 10), (1, 7, 10), (2, 1, 10)]
    assert ends(cluster(10, policy), jobs, engine) == pytest.approx(right)


def test_a_wide_job_preempts_when_too_few_servers_are_free(engine):
    jobs = [(0, 1, 10)] * 5 + [(1, 7, 10)]
    records = wcfs.simulate(cluster(10, "most-servers-first"), jobs=jobs, engine=engine).records
    assert records.completion.tolist() == pytest.approx([10, 10, 10, 19, 19, 11])
    assert records.preemptions.tolist() == [0, 0, 0, 1, 1, 0]
    assert records.waiting_time.tolist() == pytest.approx([0, 0, 0, 9, 9, 0])


@pytest.mark.parametrize("step", [1, -1])
def test_the_order_of_simultaneous_arrivals_does_not_matter_to_srpt(step, engine):
    jobs = [(1, 10), (1, 3)][::step]
    assert ends(wcfs.MGk(servers=1, policy="srpt"), jobs, engine) == [14, 4][::step]


def test_processor_sharing_does_not_gather_rounding(engine):
    jobs = [(0, 1)] * 1000 + [(1e9, 1)] * 1000
    result = wcfs.simulate(wcfs.LPS(limit=1000), jobs=jobs, engine=engine)
    assert result.records.response_time.tolist() == pytest.approx([1000] * 2000, rel=1e-9)


@pytest.mark.slow
def test_an_arrival_exactly_at_a_completion(engine):
    jobs = [(0.1 * i, 0.1) for i in range(20_000)]
    result = wcfs.simulate(wcfs.MGk(servers=1), jobs=jobs, engine=engine)
    assert result.unfinished == 0
    assert result.records.waiting_time.max() < 1e-9
    assert 1 - 1e-9 < result.utilisation <= 1


def test_queueing_time_ends_when_a_job_is_among_the_n_oldest(engine):
    # All four servers go to one job at a time, but the front holds four jobs: only two queue.
    result = wcfs.simulate(cluster(4, "server-filling"), jobs=[(0, 4, 1)] * 6, engine=engine)
    assert result.mean_queueing_time == pytest.approx((1 + 2) / 6)
    assert result.mean_waiting_time == pytest.approx(15 / 6)
    assert result.mean_work == pytest.approx(3)
    assert result.mean_number == pytest.approx(3.5)


def test_batch_service_reports_the_jobs_that_it_strands(engine):
    result = wcfs.simulate(wcfs.Batch(servers=2), jobs=[(0, 1), (1, 2), (9, 5)], engine=engine)
    np.testing.assert_allclose(result.records.completion, [3, 11, np.nan])
    assert (result.unfinished, result.notes) == (1, "1 jobs never finished")


def test_red_and_blue_break_a_tie_by_the_oldest_job(engine):
    jobs = [(0, 1, 1), (0, 0, 1)]
    assert ends(wcfs.RedBlue(servers=2), jobs, engine) == [2, 4]


def test_the_oldest_job_has_the_fastest_server(engine):
    system = wcfs.Heterogeneous(speeds=[1, 4])
    assert ends(system, [(0, 4), (0, 5)], engine) == [1, 2]


def test_fastest_idle_never_moves_a_job(engine):
    system = wcfs.Heterogeneous(speeds=[1, 4], policy="fastest-idle")
    assert ends(system, [(0, 4), (0, 5)], engine) == [1, 5]


def test_easy_delays_a_second_job_where_conservative_does_not(engine):
    jobs = [(0, 6, 10), (1, 8, 10), (2, 10, 10), (3, 2, 25)]
    assert ends(cluster(10, "easy"), jobs, engine) == pytest.approx([10, 20, 38, 28])
    assert ends(cluster(10, "conservative"), jobs, engine) == pytest.approx([10, 20, 30, 55])


def test_conservative_never_leaves_the_machine_empty_with_a_job_waiting(engine):
    jobs = [(0, 4, 2, 6), (0, 1, 2, 2), (0, 4, 1, 3), (0, 3, 2, 2)]
    assert ends(cluster(4, "conservative"), jobs, engine) == pytest.approx([2, 4, 5, 4])


def test_easy_goes_by_requests_not_by_durations(engine):
    jobs = [(0, 6, 10, 10), (1, 10, 10, 10), (2, 2, 1, 9), (2, 2, 1, 8)]
    assert ends(cluster(10, "easy"), jobs, engine) == pytest.approx([10, 20, 21, 3])


@pytest.mark.slow
def test_speeds_are_not_rescaled(engine):
    slow, fast = (
        wcfs.simulate(wcfs.Heterogeneous(speeds=v, size=paper.SIZE), 0.5, jobs=3000, engine=engine)
        for v in ([0.4, 0.3, 0.2, 0.1], [4, 3, 2, 1])
    )
    for name in ("mean_response_time", "plain_response_time", "delta", "upper_bound", "mean_work"):
        assert getattr(fast, name) == pytest.approx(getattr(slow, name) / 10)


def test_one_seed_gives_the_same_jobs_to_every_policy_and_engine():
    def jobs(policy, engine="fast", seed=3):
        random.seed(policy)
        np.random.seed(len(policy))  # noqa: NPY002
        options = {"jobs": 500, "seed": seed, "engine": engine, "records": True}
        records = wcfs.simulate(paper.multiserver(policy), 0.5, **options).records
        return records[["arrival", "class_index", "size"]]

    first = jobs("server-filling")
    assert first.equals(jobs("easy"))
    assert first.equals(jobs("maxweight", "simpy"))
    assert not first.equals(jobs("server-filling", seed=4))


def test_a_job_wider_than_the_machine_is_refused():
    wide = wcfs.JobClass(probability=1, servers=5, duration=Exponential(mean=1))
    with pytest.raises(wcfs.InputError, match="wants 5 servers, but there are only 4"):
        wcfs.MultiserverJobs(servers=4, classes=[wide])
    with pytest.raises(wcfs.InputError, match="job 1: servers must be a whole number from 1 to 4"):
        wcfs.simulate(cluster(4, "fcfs"), jobs=[(0, 1, 1), (0, 5, 1)])


def test_jobs_can_be_arrays_in_any_order(engine):
    jobs = {"arrival": np.array([5, 0]), "duration": np.array([1, 10])}
    assert ends(wcfs.MGk(servers=2), jobs, engine) == [6, 10]


@pytest.mark.parametrize(
    ("jobs", "message"),
    [
        ([], "empty"),
        ([(0, -1)], "job 0: size must be a positive number"),
        ([(math.nan, 1)], "job 0: arrival must be a finite number"),
        ([(0, 1, 2)], "these have 3 entries"),
        ([(0, 1), (1,)], r"a list of \(arrival, size\)"),
        ([1, 2], r"a list of \(arrival, size\)"),
        ({"arrival": [0], "sise": [1]}, "Did you mean 'size'"),
        ({"arrival": [0, 1], "size": [1]}, "equally long"),
        ({"size": [1]}, "column named arrival"),
    ],
)
def test_bad_job_lists_are_refused(jobs, message):
    with pytest.raises(wcfs.InputError, match=message):
        wcfs.simulate(wcfs.MGk(servers=1), jobs=jobs)
