"""Jobs that give up, find no room, come in batches or start again."""

import json
import math

import numpy as np
import pandas as pd
import paper
import pytest
import scipy.stats

import wcfs_sim as wcfs
from wcfs_sim.distributions import Deterministic, Empirical, Erlang, Exponential, Lognormal

EXP = Exponential(mean=1)
EACH = [{"patience": 3}, {"room": 6}, {"restart": True}, {"arrival_batch": 2}]


def filling(**keywords):
    return paper.multiserver("server-filling", **keywords)


def assert_covers(result, **exact):
    """Two half-widths are about four standard errors."""
    assert result.status == "ok"
    for name, value in exact.items():
        error = 2 * result.half_widths.get(name, result.half_width)
        assert abs(getattr(result, name) - value) < error < 0.25 * value, name


def birth_and_death(rate, departure_rates):
    weights = np.exp(np.cumsum([0, *np.log(rate / np.array(departure_rates))]))
    return weights / weights.sum()


def ends(result):
    """Each job's completion, or else its outcome."""
    rows = result.records.itertuples()
    return [round(x.completion, 6) if x.outcome == "completed" else x.outcome for x in rows]


# Against theory


@pytest.mark.slow
@pytest.mark.parametrize(
    ("load", "lost", "mean", "abandoned"),
    [(0.9, 0.118014, 5.058766, 0.158140), (1.2, 0.246270, 5.941089, 0.252208)],
)
def test_server_filling_matches_independently_solved_chains(load, lost, mean, abandoned):
    exact = wcfs.solve(filling(room=8), load)
    assert (exact.lost, exact.mean_response_time) == pytest.approx((lost, mean), abs=1e-6)
    result = wcfs.simulate(filling(room=8), load, jobs=1e6)
    assert_covers(result, lost=lost, mean_response_time=mean, mean_number=exact.mean_number)
    assert_covers(result, mean_queueing_time=exact.mean_queueing_time)
    by_class = result.classes
    assert (abs(by_class.lost - lost) < 2 * by_class.lost_half_width).all()
    errors = abs(by_class.mean_response_time - np.array(exact.class_response_times))
    assert (errors < 2 * by_class.mean_response_time_half_width).all()
    impatient = filling(patience=Exponential(mean=10))
    assert_covers(wcfs.simulate(impatient, load, jobs=1e6), abandoned=abandoned)


@pytest.mark.parametrize(
    ("engine", "servers", "rate", "jobs"),
    [
        ("fast", 5, 5, 5e5),
        ("fast", 100, 105, 1e6),
        pytest.param("simpy", 2, 3, 3e4, marks=pytest.mark.slow),
    ],
)
def test_erlang_a(engine, servers, rate, jobs):
    numbers = np.arange(1, 400)
    queued = np.maximum(numbers - servers, 0)
    law = birth_and_death(rate, numbers - queued + queued / 2)[1:]
    abandoned = law @ queued / 2 / rate
    system = wcfs.MGk(servers=servers, duration=EXP, patience=Exponential(mean=2))
    result = wcfs.simulate(system, arrival_rate=rate, jobs=jobs, engine=engine)
    served = rate * (1 - abandoned)
    assert_covers(result, abandoned=abandoned, mean_number=law @ numbers)
    assert_covers(result, utilisation=served / servers, mean_work=law @ numbers / servers)
    assert_covers(result, mean_response_time=result.mean_waiting_time + 1)


def test_erlang_b_holds_for_any_durations():
    lost, duration = birth_and_death(4, range(1, 6))[-1], Lognormal(mean=1, scv=2)
    for system, share in [
        (wcfs.MGk(servers=5, duration=duration, room=5), "lost"),
        (wcfs.MGInfinity(duration=duration, room=5), "lost"),
        (wcfs.MGk(servers=5, duration=duration, patience=0), "abandoned"),
    ]:
        result = wcfs.simulate(system, arrival_rate=4, jobs=3e5)
        assert_covers(result, mean_response_time=1, **{share: lost})


@pytest.mark.parametrize(("room", "load"), [(1, 0.5), (2, 1), (3, 7), (40, 1), (3000, 1.1)])
def test_the_solver_gives_the_mm2k(room, load):
    law = birth_and_death(2 * load, np.minimum(np.arange(1, room + 1), 2))
    exact = wcfs.solve(wcfs.MGk(servers=2, duration=EXP, room=room), load)
    assert exact.number_distribution(room + 2) == pytest.approx([*law, 0, 0], abs=1e-12)
    mean = law @ np.arange(room + 1) / (2 * load * (1 - law[-1]))
    assert (exact.lost, exact.mean_response_time) == pytest.approx((law[-1], mean), rel=1e-9)
    assert (exact.delta, exact.max_stable_load) == (None, math.inf)


@pytest.mark.parametrize(
    "system",
    [
        filling(room=3, arrivals=Erlang(phases=3, mean=1), resume_cost=Exponential(mean=0.3)),
        filling(room=9, arrivals=wcfs.MarkovModulated(rates=[1, 9], generator=[[-1, 1], [2, -2]])),
        paper.multiserver(wcfs.policies.SMASH(window=2), room=7),
        wcfs.Batch(servers=3, size=EXP, room=5),
    ],
)
def test_the_solver_and_the_simulator_agree_on_a_room(system):
    exact, result = wcfs.solve(system, 0.9), wcfs.simulate(system, 0.9, jobs=3e5)
    assert_covers(result, lost=exact.lost, mean_response_time=exact.mean_response_time)


@pytest.mark.parametrize("room", [1, 2])
def test_a_room_that_is_too_small_to_serve_in_gets_no_number(room):
    system = wcfs.Batch(servers=3, size=EXP, room=room)
    with pytest.raises(wcfs.NotSolvableError, match="fill the room"):
        wcfs.solve(system, 0.5)
    assert wcfs.simulate(system, 0.5, jobs=1000).status == "imprecise"


@pytest.mark.parametrize(
    ("batch", "mean", "square"),
    [(3, 3, 9), (Empirical(samples=[1, 5]), 3, 13), (scipy.stats.geom(0.25), 4, 28)],
)
def test_batches_on_one_server(batch, mean, square):
    result = wcfs.simulate(wcfs.MGk(servers=1, size=EXP, arrival_batch=batch), 0.6, jobs=1e6)
    assert_covers(result, mean_response_time=(1 + square / mean) / 2 / 0.4, utilisation=0.6)


def test_batches_under_server_filling_and_other_arrivals():
    result = wcfs.simulate(filling(arrival_batch=3), 0.8, jobs=4e6)
    assert_covers(result, mean_response_time=12.634791)
    regular = filling(arrival_batch=20_000, arrivals=Deterministic(value=1))
    arrivals = wcfs.simulate(regular, 0.5, jobs=6e4, records=True).records.arrival
    assert arrivals.value_counts().to_dict() == pytest.approx({x * 4e4: 20_000 for x in (1, 2, 3)})


def test_a_batch_whose_stated_mean_is_wrong_is_caught():
    class Pairs(Deterministic):
        def sample(self, rng, count):
            return np.full(count, 2.0)

    result = wcfs.simulate(filling(arrival_batch=Pairs(value=3)), 0.5, jobs=1e5)
    assert (result.status, "contradict Pairs.moment(1)" in result.notes) == ("imprecise", True)


def test_preemptive_repeat_priority():
    classes = [
        wcfs.JobClass(probability=0.4, size=EXP),
        wcfs.JobClass(probability=0.6, size=Deterministic(value=1)),
    ]
    system = wcfs.MGk(servers=1, classes=classes, order=[0, 1], restart=True)
    result = wcfs.simulate(system, arrival_rate=0.5, jobs=1e6)
    low = result.classes.iloc[1]
    assert abs(low.mean_response_time - 2.533535) < 2 * low.mean_response_time_half_width
    # A job of size 1 is served for (e^0.2 - 1) / 0.2 in all.
    assert_covers(result, overhead=0.3 * (math.expm1(0.2) / 0.2 - 1), utilisation=0.5)


# Small schedules


def test_a_job_gives_up_only_if_it_has_not_started(engine):
    system = wcfs.MGk(servers=1, policy="srpt", patience=2)
    result = wcfs.simulate(system, jobs=[(0, 9), (1, 5), (2, 7), (5, 2)], engine=engine)
    assert ends(result) == [16, 6, "abandoned", 8]
    assert result.records.waiting_time.tolist() == pytest.approx([7, 0, 2, 1])
    found = result.abandoned, result.mean_response_time, result.mean_waiting_time, result.p50
    assert found == pytest.approx((1 / 4, 24 / 3, 8 / 3, 5))


def test_departures_come_first_in_an_instant(engine):
    def run(jobs, **keywords):
        return ends(wcfs.simulate(wcfs.MGk(servers=1, **keywords), jobs=jobs, engine=engine))

    assert run([(0, 0.1 + 0.2), (0.3, 1), (0.3, 1)], room=1) == [0.3, 1.3, "lost"]
    assert run([(0, 2), (1, 1)], patience=1) == [2, "abandoned"]
    assert run([(0, 3), (1, 1), (2.5, 1)], room=2, patience=1.5) == [3, "abandoned", 4]


def test_a_list_and_a_class_can_each_have_their_own_patience(engine):
    jobs = {"arrival": [0, 0, 0, 0], "size": [3, 1, 1, 1]}
    system = wcfs.MGk(servers=1, patience=1)
    listed = jobs | {"patience": [0, 2, math.nan, 4.5]}
    assert ends(wcfs.simulate(system, jobs=listed, engine=engine)) == [3, "abandoned", 4, 5]
    classes = [wcfs.JobClass(probability=0.5, size=EXP, patience=x) for x in (None, math.inf)]
    system = wcfs.MGk(servers=1, classes=classes, patience=1)
    result = wcfs.simulate(system, jobs=jobs | {"class_index": [0, 0, 1, 0]}, engine=engine)
    assert result.classes.abandoned.tolist() == pytest.approx([2 / 3, 0])


def test_a_restart_loses_the_work_and_the_jobs_place(engine):
    system = wcfs.MGk(servers=1, policy="srpt", restart=True, resume_cost=0.5)
    result = wcfs.simulate(system, jobs=[(0, 5), (2, 1), (2.5, 4)], engine=engine)
    assert ends(result) == [12.5, 3, 7]
    assert (result.overhead, result.utilisation) == pytest.approx((2.5 / 12.5, 10 / 12.5))
    assert result.mean_waiting_time == pytest.approx((7.5 + 0.5) / 3)


@pytest.mark.parametrize("policy", ["easy", "conservative"])
def test_a_reservation_goes_with_its_job(policy, engine):
    jobs = pd.DataFrame(
        [(0, 1, 10, math.inf), (1, 2, 5, 2), (2, 1, 20, math.inf)],
        columns=["arrival", "servers", "duration", "patience"],
    )
    system = wcfs.MultiserverJobs(servers=2, policy=policy)
    assert ends(wcfs.simulate(system, jobs=jobs, engine=engine)) == [10, "abandoned", 23]


def test_adaptive_quickswap_stops_making_room_for_a_job_that_has_gone(engine):
    system = wcfs.MultiserverJobs(servers=2, policy="adaptive-quickswap", patience=1)
    result = wcfs.simulate(system, jobs=[(0, 1, 10), (1, 2, 1), (3, 1, 1)], engine=engine)
    assert ends(result) == [10, "abandoned", 4]


class OwnQueue(wcfs.Policy):
    """Newest first, with no preemption. It would raise at a job that it had not been told of."""

    sees = ("state",)

    def __init__(self):
        self.line = []

    def allocate(self, jobs, system):
        for job in system.departed:
            self.line.remove(job)
        self.line[1:1] = system.arrived[::-1]
        assert set(self.line) == set(jobs)
        return {self.line[0]: 1}


def test_a_policy_with_its_own_queue_hears_of_the_abandoned_and_not_of_the_lost(engine):
    system = wcfs.MGk(servers=1, size=EXP, policy=OwnQueue, room=4, patience=EXP)
    result = wcfs.simulate(system, 2, jobs=500, records=True, engine=engine)
    counts = result.records.outcome.value_counts()
    assert (set(counts.index), counts.sum()) == ({"completed", "abandoned", "lost"}, 500)
    assert result.records.response_time.count() == counts["completed"]


@pytest.mark.parametrize(
    "keywords", [{"patience": 9}, {"room": 9}, {"restart": True}, {"arrival_batch": 2}]
)
def test_records_hold_only_numbers_unless_a_keyword_asks_for_outcomes(keywords):
    plain, other = (
        wcfs.simulate(wcfs.MGk(servers=1, size=EXP, **each), 0.1, jobs=100, records=True).records
        for each in ({}, keywords)
    )
    assert plain.groupby("class_index").mean().response_time[0] > 0
    assert list(other) == [*plain, "outcome"]


# Statuses


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["server-filling", "fcfs", "easy", "maxweight"])
@pytest.mark.parametrize("keywords", [{"room": 50}, {"patience": 20}])
def test_an_overloaded_queue_that_is_capped_is_stable(policy, keywords):
    system = paper.multiserver(policy, **keywords)
    result = wcfs.simulate(system, 3, jobs=3e5)
    assert (result.status, result.abandoned + result.lost > 0.25) == ("ok", True)
    assert wcfs.stability(system).low == wcfs.max_stable_load(system) == math.inf


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{"room": 10**5}, {"patience": 10**5}])
@pytest.mark.parametrize("policy", ["fcfs", "smash"])
def test_a_queue_that_is_still_filling_is_imprecise(keywords, policy):
    policy = wcfs.policies.SMASH(window=2) if policy == "smash" else policy
    assert (
        wcfs.simulate(paper.multiserver(policy, **keywords), 0.95, jobs=3e5).status == "imprecise"
    )


@pytest.mark.slow
def test_jobs_that_never_give_up_can_still_overload_it():
    def system(policy):
        classes = [wcfs.JobClass(probability=0.5, size=EXP, patience=x) for x in (None, 1)]
        return wcfs.MGk(servers=1, classes=classes, policy=policy)

    assert wcfs.simulate(system("fcfs"), 1.5, jobs=3e5).status == "ok"
    assert wcfs.simulate(system("fcfs"), arrival_rate=2).status == "unstable"
    with pytest.raises(wcfs.InputError, match="use less than 2"):
        wcfs.simulate(system("fcfs"), 2)
    with pytest.raises(wcfs.InputError, match="with `patience`"):
        wcfs.stability(system("fcfs"))
    everyone_starts = wcfs.LPS(limit=10**5, size=EXP, policy="las", patience=1)
    assert wcfs.simulate(everyone_starts, 2, jobs=1e5).status == "unstable"


class Turns(wcfs.Policy):
    sees, turn = ("state",), 0

    def allocate(self, jobs, system):
        self.turn += 1
        system.wake_after(0.25)
        return {jobs[self.turn % len(jobs)]: 1}


@pytest.mark.slow
def test_restarts_never_hang(engine):
    assert wcfs.simulate(filling(restart=True), 0.9, engine=engine).status == "unstable"
    system = wcfs.MGk(servers=1, size=Deterministic(value=1), policy=Turns, restart=True, room=3)
    with pytest.raises(wcfs.PolicyError, match="restarted jobs over 10,000 times"):
        wcfs.simulate(system, jobs=[(0, 1), (0, 1)], engine=engine)
    result = wcfs.simulate(system, 0.9, jobs=100, engine=engine) if engine == "fast" else None
    assert result is None or (result.status, result.unfinished) == ("imprecise", 3)


@pytest.mark.parametrize("keywords", EACH)
def test_theory_is_withheld_by_name(keywords):
    system, (name,) = filling(**keywords), keywords
    result, bounds = wcfs.simulate(system, 0.4, jobs=1e4), wcfs.bounds(system, 0.4)
    assert {result.delta, result.upper_bound, result.work_response_time, bounds.upper_bound} == {
        None
    }
    assert (name in result.notes, name in bounds.reason) == (True, True)
    assert wcfs.check(system).wcfs is (True if name == "arrival_batch" else None)
    refused = [(wcfs.optimal, system), (wcfs.solve, paper.multiserver("maxweight", **keywords))]
    for function, each in refused + [(wcfs.solve, system)] * (name != "room"):
        with pytest.raises(wcfs.NotSolvableError, match=name):
            function(each, 0.4)


# With everything else


@pytest.mark.parametrize("keywords", EACH)
def test_the_sizes_are_those_of_the_seed(keywords):
    ours, plain = (
        wcfs.simulate(x, 0.4, jobs=99, records=True) for x in (filling(**keywords), filling())
    )
    assert ours.records["size"].tolist() == plain.records["size"].tolist()


@pytest.mark.slow
def test_the_engines_cross_validate_with_all_four():
    system = filling(**{name: value for each in EACH for name, value in each.items()})
    found = wcfs.cross_validate(system, 1.2, jobs=8000, stretches=10)
    assert (found.agree, found.means_agree) == (True, True)


@pytest.mark.slow
def test_a_study_on_workers_is_stored_resumed_and_plotted(tmp_path):
    def system(room):
        return filling(room=room, patience=Exponential(mean=5), arrival_batch=2)

    study = {"vary": {"room": [4, 8, math.inf]}, "jobs": 1e5}
    alone = wcfs.sweep(system, [0.8, 1.5], workers=1, **study)
    for workers in (2, 1):
        again = wcfs.sweep(system, [0.8, 1.5], workers=workers, out=tmp_path, **study)
        pd.testing.assert_frame_equal(again, alone)
    pd.testing.assert_frame_equal(wcfs.read_results(tmp_path), alone)
    assert alone.lost.gt(0).tolist() == [True] * 4 + [False] * 2
    assert "abandoned" in repr(alone)
    assert "give up" in wcfs.plot(alone, y="abandoned").axes[0].get_ylabel()
    assert wcfs.plot(alone, x="room", y="class_1_lost").axes[0].lines


def test_a_comparison_says_what_its_means_leave_out():
    found = wcfs.compare(filling(room=4), filling(), 0.7, jobs=3e5)
    exact = [wcfs.solve(each, 0.7).mean_response_time for each in (filling(room=4), filling())]
    assert abs(found.difference - (exact[0] - exact[1])) < 2 * found.half_width
    assert "0.000% in the baseline" in found.notes
    with pytest.raises(wcfs.InputError, match="the same `arrival_batch`"):
        wcfs.compare(filling(arrival_batch=2), filling(), 0.5)


def test_the_command_line_takes_them(cli):
    keys = "model=mgk servers=2 duration=exponential(mean=1) room=2 restart=true"
    flags = [word for key in keys.split() for word in ("--set", key)]
    output = cli("solve", *flags[:-2], "--load", 1.5, "--format", "json")[1]
    assert json.loads(output)[0]["lost"] == pytest.approx(birth_and_death(3, [1, 2])[-1])
    assert "lost" in cli("solve", *flags[:-2], "--load", 1.5)[1]
    flags += ["--set", "patience=exponential(mean=1)", "--set", "arrival_batch=2"]
    status, output, _ = cli(
        "run", *flags, "--load", 1.5, "--jobs", 1e4, "--workers", 1, "--details"
    )
    assert (status, "lost" in output.splitlines()[0]) == (0, True)


def test_a_replay_can_restart(cli, tmp_path):
    (log := tmp_path / "log.csv").write_text("submit,duration,servers\n0,100,1\n30,10,2\n")
    flags = "--servers", 2, "--policy", "server-filling", "--restart", "--format", "json"
    (row,) = json.loads(cli("replay", log, *flags)[1])
    assert (row["makespan"], row["overhead"]) == pytest.approx((140, 30 / 2 / 140))


def test_a_schedule_shows_who_left():
    system = wcfs.MGk(servers=1, room=2, patience=1)
    texts = wcfs.plot_schedule(system, [(0, 3), (0, 1), (0, 1)]).axes[1].texts
    assert [(x.get_text().strip(), x.get_position()[0]) for x in texts] == [
        ("abandoned", 1),
        ("lost", 0),
    ]


def test_older_programs_keep_these_names():
    class Hotel(wcfs.MGk):
        patience, arrival_batch = 0.001, 9

        def __init__(self, room):
            self.room = room
            super().__init__(servers=1, size=EXP)

        def restart(self):
            pass

    assert wcfs.solve(Hotel(room=1), 0.5).mean_response_time == pytest.approx(2)
    frame = wcfs.sweep(lambda lost: Hotel(lost), 0.5, vary={"lost": [1, 2]}, jobs=100, workers=1)
    assert frame.lost.tolist() == [1, 2]
    with pytest.raises(wcfs.InputError, match="'lost' is a column"):
        wcfs.sweep(lambda lost: filling(room=lost), 0.5, vary={"lost": [1, 2]})


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: filling(room=0), "room must be at least 1"),
        (lambda: filling(room=2.5), "room must be a whole number"),
        (lambda: filling(patience=-1), "patience must be at least 0"),
        (lambda: filling(patience="long"), "patience must be a finite number or a distribution"),
        (lambda: filling(restart="no"), "restart must be true or false"),
        (lambda: filling(arrival_batch=1.5), "arrival_batch must be a whole number"),
        (lambda: filling(arrival_batch=Exponential(mean=3)), "must give whole numbers"),
        (lambda: wcfs.simulate(filling(patience=1e9), 2), "over 10,000,000 jobs would be waiting"),
        (
            lambda: wcfs.simulate(
                wcfs.MGk(servers=1), jobs={"arrival": [0], "size": [1], "patience": [-1]}
            ),
            "job 0: patience must be 0 or more",
        ),
        (
            lambda: wcfs.simulate(
                wcfs.MultiserverJobs(
                    servers=2,
                    classes=[wcfs.JobClass(probability=1, servers=1, size=EXP, patience=1)],
                ),
                jobs=[(0, 2, 1)],
            ),
            "the classes' `patience` cannot apply",
        ),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(wcfs.InputError, match=cause):
        call()


def test_rounding_in_a_constant_response_time_is_not_taken_for_memory():
    constant = wcfs.distributions.Deterministic
    system = wcfs.MGk(servers=1, size=constant(value=0.1), room=1, arrivals=constant(value=1))
    assert wcfs.simulate(system, 1, jobs=5e6).status == "ok"


def test_a_load_that_only_one_system_cannot_take_is_refused_with_its_name():
    size = wcfs.distributions.Exponential(mean=1)
    systems = [wcfs.MGk(servers=1, size=size, room=room, name=f"room {room}") for room in (2, None)]
    with pytest.raises(wcfs.InputError, match="for 'room None'"):
        wcfs.sweep(systems, 1.2)
