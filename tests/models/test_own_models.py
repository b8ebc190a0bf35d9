"""Which SimPy model a system runs on, and models that users write."""

import pytest
import simpy

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._systems.catalogue import MODELS
from wcfs_sim.distributions import Exponential
from wcfs_sim.models import Model
from wcfs_sim.models.base import model_for
from wcfs_sim.models.batch import BatchModel
from wcfs_sim.models.mgk import MGkModel
from wcfs_sim.models.red_blue import RedBlueModel


def modelled(life, **keywords):
    """A new kind of M/G/1, whose model has this process."""
    kind = type("Mine", (wcfs.MGk,), {})
    type("MyModel", (Model,), {"system_type": kind, "life": life})
    return kind(servers=1, **keywords)


def at_half_speed(self, job):
    while self.unfinished(job):
        yield self.turn(job)
        yield from self.serve(job, rate=0.5)


def ends(system, jobs):
    return wcfs.simulate(system, jobs=jobs, engine="simpy").records.completion.tolist()


def test_each_built_in_system_has_a_model_of_its_own():
    arguments = {"heterogeneous": {"speeds": [1]}, "lps": {"limit": 1}, "mg-infinity": {}}
    for name, kind in MODELS.items():
        spec = spec_of(kind(**arguments.get(name, {"servers": 1})))
        assert spec.discipline or model_for(spec).system_type is kind


@pytest.mark.parametrize(("model", "right"), [(BatchModel, [3, 3]), (RedBlueModel, [2, 4])])
def test_a_process_keeps_its_systems_rule_where_the_policy_does_not(model, right):
    class Lax(wcfs.System):
        def rates(self, grants):
            return dict.fromkeys(grants, 1 / 2)

    type("Strict", (model,), {"system_type": Lax})
    colours = [wcfs.JobClass(probability=0.5, size=Exponential(mean=1))] * 2
    assert ends(Lax(servers=2, classes=colours), [(0, 0, 1), (1, 1, 1)]) == right


@pytest.mark.parametrize("gap", [-1e-13, 1e-13])
def test_an_arrival_that_only_rounding_parts_from_a_completion_shares_its_instant(gap, engine):
    # Apart, the arrival would preempt the first two jobs, or else the third.
    jobs = [(0, 1, 1)] * 3 + [(1 + gap, 2, 1)]
    system = wcfs.MultiserverJobs(servers=2, policy="most-servers-first")
    records = wcfs.simulate(system, jobs=jobs, engine=engine).records
    assert records.completion.tolist() == pytest.approx([1, 1, 3, 2])
    assert not records.preemptions.any()


def test_a_model_is_inherited_only_with_the_rates_that_it_models():
    class Renamed(wcfs.MGk):
        pass

    class Slower(wcfs.MGk):
        def rates(self, grants):
            return {job: rate / 2 for job, rate in super().rates(grants).items()}

    def model_of(kind):
        return model_for(spec_of(kind(servers=1)))

    assert (model_of(Renamed), model_of(Slower)) == (MGkModel, Model)

    class RenamedModel(Model):
        system_type = Renamed

    class Both(Renamed, Slower):
        pass

    assert list(map(model_of, (Renamed, Both, wcfs.MGk))) == [RenamedModel, Model, MGkModel]


def test_the_reference_engine_and_stations_run_the_users_model():
    system = modelled(at_half_speed, size=Exponential(mean=1))
    assert ends(system, [(0, 1), (0, 2)]) == [2, 6]
    env = simpy.Environment()
    env.run(until=wcfs.Station(env, system).submit(size=1))
    assert env.now == 2
    validation = wcfs.cross_validate(system, 0.2, jobs=100, stretches=1)
    assert not validation
    assert validation.notes.startswith("stretch 0, job 0 ")


def test_a_second_model_for_a_system_is_refused_but_a_new_version_is_not():
    system = modelled(at_half_speed)
    with pytest.raises(wcfs.InputError, match="Mine has a model already, MyModel"):
        type("Rival", (Model,), {"system_type": type(system)})
    with pytest.raises(wcfs.InputError, match="write a subclass of MGk"):
        type("MGkModel", (Model,), {"system_type": wcfs.MGk})
    type("MyModel", (Model,), {"system_type": type(system)})
    assert ends(system, [(0, 1)]) == [1]


@pytest.mark.parametrize("named", ["MGk", wcfs.MGk(servers=1), wcfs.System, int])
def test_a_model_must_name_a_kind_of_system(named):
    with pytest.raises(wcfs.InputError, match="system_type must be a subclass of"):
        type("MyModel", (Model,), {"system_type": named})


def test_a_job_is_never_interrupted_outside_its_service():
    def life(self, job):
        while self.unfinished(job):
            yield self.turn(job)
            yield self.env.timeout(2)
            yield from self.serve(job)

    # The long job loses its turn at 1, while it waits, and has it again at 4.
    assert ends(modelled(life, policy="srpt"), [(0, 5), (1, 1)]) == [11, 4]


def test_a_process_that_never_ends_does_not_hold_up_the_run():
    class Ticking(wcfs.MGk):
        pass

    class TickingModel(Model):
        system_type = Ticking

        def set_up(self):
            self.env.process(self.tick())

        def tick(self):
            while self.env.now < 100:
                yield self.env.timeout(1)
            raise AssertionError("the run went on with no jobs left")

    assert ends(Ticking(servers=1), [(0, 3)]) == [3]


def with_no_loop(self, job):
    yield self.turn(job)
    yield from self.serve(job)


def with_no_turn(self, job):
    while self.unfinished(job):
        yield from self.serve(job)


def at_no_rate(self, job):
    yield self.turn(job)
    yield from self.serve(job, rate=0)


def prying(self, job):
    yield self.env.timeout(job.size)


@pytest.mark.parametrize(
    ("life", "message"),
    [
        (with_no_loop, "with_no_loop ended before its job was finished"),
        (with_no_turn, r"must `yield self.turn\(job\)` before each `serve`"),
        (at_no_rate, "at a positive rate, not 0"),
        (prying, 'prying read job.size, but sees only what the policy does: add "sizes"'),
    ],
)
def test_a_faulty_model_is_told_why(life, message):
    with pytest.raises(wcfs.InputError, match=message):
        ends(modelled(life, policy="srpt"), [(0, 5), (1, 1)])
