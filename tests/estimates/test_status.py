"""A status rests on proof or on the run, and `assume_stable` overrules only the run."""

import json

import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential

EXP = Exponential(mean=1)


class RandomDispatch(wcfs.Policy):
    """Each job joins one of two FCFS queues, by the toss of a coin."""

    sees = ("state", "random")

    def __init__(self):
        self.queue_of = {}

    def allocate(self, jobs, system):
        heads = {}
        for job in jobs:
            if job not in self.queue_of:
                self.queue_of[job] = int(system.rng.random() < 0.5)
            heads.setdefault(self.queue_of[job], job)
            if len(heads) == 2:
                break
        return {job: server for server, job in heads.items()}


class SetUp(wcfs.Policy):
    """A job that finds the system empty waits for the server to be set up."""

    sees, front, may_idle = ("state", "time"), 2, True

    def __init__(self, time=20_000):
        self.time, self.ready, self.shown = time, 0, ()

    def allocate(self, jobs, system):
        if jobs[0] not in self.shown:
            self.ready = system.now + self.time
        self.shown = jobs
        if (left := self.ready - system.now) > system.tolerance:
            system.wake_after(left)
            return {}
        return {jobs[0]: 1}


def with_set_up(time):
    return wcfs.MGk(servers=1, size=EXP, policy=SetUp(time))


def welch(time, load):
    """E[T] of the M/M/1 with a fixed set-up time."""
    return 1 / (1 - load) + (2 * time + load * time**2) / (2 + 2 * load * time)


def test_an_overloaded_dispatcher_is_not_ok():
    """The slower server gets 0.425 of work for each 0.4 that it can do."""
    system = wcfs.Heterogeneous(speeds=[0.6, 0.4], size=EXP, policy=RandomDispatch)
    result = wcfs.simulate(system, 0.85, jobs=1e4)
    assert result.status in ("imprecise", "unstable")
    assert (result.lower_bound, result.upper_bound, result.bounds_proven) == (None, None, None)
    assert (wcfs.check(system).wcfs, wcfs.bounds(system, 0.85).upper_bound) == (None, None)


def test_no_status_rests_on_a_sample_even_with_a_front():
    class Tires(wcfs.Policy):
        """It slows to 0.8 only after more calls than an episode of a sample has."""

        sees, front, calls = ("state",), 1, 0

        def allocate(self, jobs, system):
            self.calls += 1
            return {jobs[0]: 1 if self.calls < 100 else 0.8}

    system = wcfs.LPS(limit=1, size=EXP, policy=Tires)
    result = wcfs.simulate(system, 0.75, jobs=5000, estimator="work")
    assert (result.status, result.bounds_proven) == ("imprecise", None)
    assert "too short for its load" in result.notes


def test_a_long_set_up_looks_unstable_and_the_note_says_what_to_do():
    result = wcfs.simulate(with_set_up(20_000), 0.5, jobs=1e6)
    assert result.status == "unstable"
    assert "assume_stable=True or --assume-stable" in result.notes


def test_a_long_set_up_gives_welchs_mean_if_assumed_stable():
    result = wcfs.simulate(with_set_up(2_000), 0.5, jobs=7e4, assume_stable=True)
    assert (result.status, "stability was assumed" in result.notes) == ("ok", True)
    assert abs(result.mean_response_time - welch(2_000, 0.5)) <= 2 * result.half_width


def test_a_run_with_too_few_idle_spells_has_the_plain_mean_as_its_headline():
    result = wcfs.simulate(with_set_up(200), 0.6, jobs=5e4, assume_stable=True)
    assert result.half_widths["work_response_time"] < result.half_widths["plain_response_time"]
    assert (result.status, result.estimator) == ("ok", "plain")


def test_three_set_ups_are_too_few_though_their_cycles_have_welchs_mean():
    result = wcfs.simulate(with_set_up(20_000), 0.5, jobs=7e4, assume_stable=True, records=True)
    assert (result.status, "too short" in result.notes) == ("imprecise", True)
    jobs = result.records
    *_, last_set_up = jobs.index[jobs.arrival > jobs.completion.shift()]
    # In a cycle the wait falls from 20,000 to 0, by steps of mean 1 and variance 5.
    error = (5 * 20_000 / 12 / 3) ** 0.5
    whole_cycles = jobs.response_time[:last_set_up].mean()
    assert whole_cycles == pytest.approx(welch(20_000, 0.5), abs=4 * error)


def test_a_run_that_ends_within_its_first_set_up_is_too_short():
    result = wcfs.simulate(with_set_up(20_000), 0.5, jobs=5000, assume_stable=True)
    assert (result.status, "too short" in result.notes) == ("imprecise", True)


def test_pieces_that_all_cut_a_cycle_alike_are_not_precise():
    system = with_set_up(2_000)
    result = wcfs.simulate(system, 0.5, precision=0.1, max_jobs=7e4, assume_stable=True)
    assert (result.status, "too short for its queue" in result.notes) == ("imprecise", True)
    assert abs(result.mean_response_time - welch(2_000, 0.5)) <= result.half_width


def test_an_assumption_does_not_overrule_a_proof():
    result = wcfs.simulate(paper.SYSTEMS["msj-fcfs"], 0.85, assume_stable=True)
    assert result.status == "unstable"
    assert "assume" not in result.notes
    assert wcfs.simulate(paper.SIX["mg4"], 0.5, jobs=1e5, assume_stable=True).notes == ""
    with pytest.raises(wcfs.InputError, match="True or False"):
        wcfs.simulate(paper.SIX["mg4"], 0.5, assume_stable="no")


def test_stored_pieces_are_kept_apart_by_the_assumption(tmp_path):
    def status(**options):
        system = paper.SYSTEMS["least-servers-first"]
        return wcfs.sweep(system, 0.8, jobs=2e4, workers=1, out=tmp_path, **options).status[0]

    assert [status(), status(assume_stable=True), status()] == ["unstable", "imprecise", "unstable"]


SCENARIO = """
loads = [0.9]
[[system]]
model = "multiserver-jobs"
servers = 4
policy = "least-servers-first"
name = "{name}"
classes = [
    {{ probability = 0.5, servers = 1, duration = {{ dist = "exponential", mean = 1 }} }},
    {{ probability = 0.5, servers = 4, duration = {{ dist = "exponential", mean = 1 }} }},
]
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", [["run", "--workers", 1], ["compare"], ["validate", "--stretches", 1]], ids=str
)
def test_each_command_names_the_flag_and_obeys_it(command, cli, tmp_path):
    path = tmp_path / "overloaded.toml"
    second = SCENARIO.format(name="b").replace("loads = [0.9]", "")
    path.write_text(SCENARIO.format(name="a") + second * (command == ["compare"]))

    def notes(*flags):
        jobs = 2000 if "validate" in command else 20_000
        _, out, _ = cli(*command, path, "--jobs", jobs, "--format", "json", *flags)
        return json.loads(out)[0]["notes"]

    assert "--assume-stable" in notes()
    assert "grew" not in notes("--assume-stable")
