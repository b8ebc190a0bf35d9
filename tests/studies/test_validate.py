import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim._execution.runs import Run
from wcfs_sim._studies import validate
from wcfs_sim.models import Model

SYSTEMS = {
    **{name: each for name, each in paper.SYSTEMS.items() if name not in paper.SKEWED},
    **{
        name: paper.powers_of_two(8, name)
        for name in wcfs.MultiserverJobs._policies
        if name not in ("smash", "quickswap")
    },
    **{
        name: wcfs.Heterogeneous(speeds=paper.SPEEDS, size=paper.SIZE, policy=name)
        for name in wcfs.Heterogeneous._policies
    },
    "srpt": wcfs.MGk(servers=4, size=paper.SIZE, policy="srpt"),
    "batch": wcfs.Batch(servers=4, size=paper.SIZE),
    "infinity": wcfs.MGInfinity(duration=paper.SIZE),
    "red-blue": wcfs.RedBlue(
        servers=4, classes=[wcfs.JobClass(probability=0.5, size=paper.SIZE)] * 2
    ),
    "server-filling-k128": paper.powers_of_two(128),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_catalogue_cross_validates(name):
    # On 8 servers, those that leave room unused behind a blocked job are unstable at 0.5.
    load = 0.3 if name in ("fcfs", "nonpreemptive") else 0.5
    validation = wcfs.cross_validate(
        SYSTEMS[name], load, jobs=8000 if SYSTEMS[name].servers > 100 else 3000, stretches=22
    )
    assert (validation.agree, validation.means_agree) == (True, True), validation.notes
    assert validation.jobs_compared == 22 * validate.STRETCH


def slow_simpy_down(monkeypatch, factor):
    serve = Model.serve
    monkeypatch.setattr(Model, "serve", lambda self, job, rate: serve(self, job, rate / factor))


def test_a_tiny_fault_is_found_and_the_first_job_shown(monkeypatch):
    slow_simpy_down(monkeypatch, 1 + 1e-6)
    validation = wcfs.cross_validate(paper.SIX["mg1"], 0.5, jobs=1000)
    assert not validation
    assert validation.notes.startswith("stretch 0, job 0 (class 0, arrival 0, size ")
    assert "rounding" not in validation.notes


def test_a_fault_that_shows_only_in_the_means_is_found(monkeypatch):
    start = Run.__init__

    def with_simpy_slowed(self, *arguments):
        slow_simpy_down(monkeypatch, 1.1)
        start(self, *arguments)

    monkeypatch.setattr(Run, "__init__", with_simpy_slowed)
    validation = wcfs.cross_validate(paper.SIX["mg4"], 0.5, jobs=5000, stretches=2)
    assert (validation.agree, validation.means_agree) == (False, False)
    assert validation.largest_difference < 1e-9


def test_means_that_say_nothing_are_not_called_agreement():
    validation = wcfs.cross_validate(paper.SIX["mg1"], 0.999, jobs=1000, stretches=2)
    assert (validation.agree, validation.means_agree) == (True, None)
    assert "too short" in validation.notes


@pytest.mark.parametrize(("digits", "agree"), [(None, False), (9, True)])
def test_keys_that_tie_up_to_rounding_are_named_as_the_cause(digits, agree):
    class Youngest(wcfs.Policy):
        front, sees = 4, ("ages",)

        def allocate(self, jobs, system):
            # Jobs that start together have one age, but for rounding.
            by_age = sorted(jobs, key=lambda job: round(job.age, digits) if digits else job.age)
            return dict.fromkeys(by_age[:3], 1)

    system = wcfs.MGk(servers=3, size=paper.SIZE, policy=Youngest)
    validation = wcfs.cross_validate(system, 0.7, jobs=100, stretches=20)
    assert validation.agree is agree
    assert ("tie up to rounding" in validation.notes) is not agree
