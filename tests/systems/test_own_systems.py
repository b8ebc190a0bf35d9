"""A user's system gets everything that a built-in one does, but for kernels and proofs."""

import functools
import itertools
import math

import numpy as np
import paper
import pytest

import wcfs_sim as wcfs
from wcfs_sim.distributions import Exponential

EXP = Exponential(mean=1)
TWO_CLASSES = [wcfs.JobClass(probability=0.5, servers=need, size=EXP) for need in (1, 2)]


class Rigid(wcfs.System):
    """Multiserver jobs, with no constructor of its own."""

    def rates(self, grants):
        return {job: servers / self.servers for job, servers in grants.items()}


class Slowed(wcfs.System):
    def __init__(self, factor, **keywords):
        self.factor = factor
        super().__init__(**keywords)

    def rates(self, grants):
        return dict.fromkeys(grants, self.factor / self.servers)


class Halved(wcfs.MGk):
    def rates(self, grants):
        return {job: rate / 2 for job, rate in super().rates(grants).items()}


class Wrapped(wcfs.MGk):
    @functools.wraps(wcfs.MGk.rates)
    def rates(self, grants):
        return dict.fromkeys(grants, 0.5 / self.servers)


class Borrowed(wcfs.System):
    rates = wcfs.MGk.rates


def with_rates(rates, **keywords):
    return type("Mine", (wcfs.System,), {"rates": rates})(servers=2, **keywords)


def ends(system, jobs, engine):
    return wcfs.simulate(system, jobs=jobs, engine=engine).records.completion.tolist()


@pytest.mark.parametrize("policy", ["server-filling", "server-filling-srpt", "maxweight", "easy"])
def test_a_users_twin_of_a_built_in_system_has_the_same_schedule(policy, engine):
    built_in = paper.multiserver(policy)
    twin = Rigid(servers=4, classes=built_in.classes, policy=policy)
    rng = np.random.default_rng(0)
    jobs = {
        "arrival": rng.integers(0, 200, 60) / 4,
        "duration": rng.integers(1, 12, 60) / 4,
        "class_index": rng.integers(0, 2, 60),
    }
    assert ends(twin, jobs, engine) == pytest.approx(ends(built_in, jobs, "fast"), abs=1e-9)


def test_theory_finds_by_search_what_is_proved_of_the_built_in_twin():
    built_in = paper.SIX["server-filling"]
    twin = Rigid(servers=4, classes=built_in.classes, policy="server-filling")
    verdict = wcfs.check(twin)
    assert (verdict.wcfs, verdict.n, verdict.b_inf) == (True, 4, 1 / 4)
    assert (verdict.search, wcfs.check(built_in).search) == ("exhaustive", "proof")
    ours, theirs = (wcfs.bounds(each, 0.9) for each in (twin, built_in))
    assert (ours.lower_bound, ours.upper_bound) == (theirs.lower_bound, theirs.upper_bound)
    exact = wcfs.solve(built_in, 0.9).mean_response_time
    assert wcfs.solve(twin, 0.9).mean_response_time == pytest.approx(exact)


def test_it_cross_validates():
    system = Rigid(servers=2, classes=TWO_CLASSES, policy="server-filling")
    validation = wcfs.cross_validate(system, 0.4, jobs=2000, stretches=4)
    assert (validation.agree, validation.means_agree) == (True, True), validation.notes


@pytest.mark.parametrize("kind", [Halved, Wrapped, functools.partial(Slowed, 0.5)])
def test_its_own_rates_hold_on_every_route_and_in_theory(kind, engine):
    # At 100 servers, the built-in M/G/k runs on a kernel.
    result = wcfs.simulate(kind(servers=100), jobs=[(0, 1)], engine=engine)
    assert result.mean_response_time == pytest.approx(200)
    single = kind(servers=1, size=EXP)
    verdict = wcfs.check(single)
    assert (verdict.work_conserving, verdict.search) == (False, "exhaustive")
    assert wcfs.bounds(single, 0.25).upper_bound is None
    assert wcfs.solve(single, 0.25).mean_response_time == pytest.approx(1 / (0.5 - 0.25))
    assert wcfs.simulate(single, 0.6, jobs=1000, engine=engine).status == "unstable"


@pytest.mark.parametrize("kind", [wcfs.MGk, Halved, Wrapped, Borrowed, Rigid])
def test_only_our_own_rates_get_a_kernel_or_a_proof(kind):
    system = kind(servers=100, size=EXP)
    has_kernel = wcfs.simulate(system, jobs=[(0, 1)]).route == "native kernel"
    assert has_kernel == (wcfs.check(system).search == "proof") == (kind is wcfs.MGk)


@pytest.mark.slow
def test_systems_and_their_models_reach_the_workers():
    class Local(Slowed):
        pass

    class LocalModel(wcfs.models.Model):
        system_type = Local

        def life(self, job):
            yield self.turn(job)
            yield from self.serve(job, rate=0.5)

    systems = [
        Slowed(0.5, servers=1, size=EXP, name="slowed"),
        Local(1, servers=1, size=EXP, name="slowed only by its model"),
    ]
    options = {"jobs": 1000, "engine": "simpy", "estimator": "plain"}
    here = wcfs.simulate(systems[0], 0.1, **options).mean_response_time
    there = wcfs.sweep(systems, [0.1], workers=2, **options).mean_response_time
    assert there.tolist() == pytest.approx([here, here])


def test_a_list_of_jobs_must_give_classes_where_there_are_several(engine):
    system = Rigid(servers=2, classes=TWO_CLASSES)
    assert ends(system, [(0, 0, 1), (0, 1, 1)], engine) == [2, 3]
    with pytest.raises(wcfs.InputError, match=r"a list of \(arrival, class_index, size\)"):
        ends(system, [(0, 1)], engine)
    with pytest.raises(wcfs.InputError, match="a column named class_index"):
        ends(system, {"arrival": [0], "size": [1]}, engine)


def test_a_duration_is_served_at_the_needs_share_of_the_capacity(engine):
    system = Slowed(3, servers=2, capacity=3)
    result = wcfs.simulate(system, jobs={"arrival": [0], "duration": [4]}, engine=engine)
    assert (result.records["size"][0], result.mean_response_time) == (6, 4)


def test_a_schedule_shows_rates_since_they_need_not_be_servers():
    figure = wcfs.plot_schedule(Halved(servers=2), [(0, 1)])
    assert figure.axes[0].get_ylabel() == "Service rate"


def test_its_keywords_are_its_identity():
    keywords = {"factor": 1, "servers": 2, "size": EXP, "name": "mine"}
    assert len({Slowed(**keywords), Slowed(**keywords)}) == 1
    changes = {"factor": 0.5, "servers": 3, "size": paper.SIZE, "capacity": 2, "policy": "srpt"}
    for key, value in changes.items():
        assert Slowed(**keywords) != Slowed(**keywords | {key: value}), key
    assert Rigid(servers=2) == Rigid(servers=2) != Rigid(servers=2, order="remaining-size")
    assert Halved(servers=2) != wcfs.MGk(servers=2)
    ones, same, twos = (Slowed(np.full(3, value), servers=1) for value in (1, 1, 2))
    assert ones == same != twos


def each_at(rate):
    return lambda self, grants: dict.fromkeys(grants, rate)


def drifting(self, grants, calls=itertools.count(2)):  # noqa: B008
    return dict.fromkeys(grants, 1 / next(calls))


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        (lambda self, grants: [0.5], "must return a dict from granted jobs"),
        (lambda self, grants: {0: 0.5}, "must return a dict from granted jobs"),
        (each_at(-1), "gave a rate of -1"),
        (each_at(math.nan), "gave a rate of nan"),
        (each_at("fast"), "gave a rate of 'fast'"),
        (each_at(np.array([0.5])), "gave a rate of array"),
        (each_at(0.6), "gave a total of 1.2, above the capacity of 1"),
        (lambda self, grants: {job: job.size for job in grants}, "read job.size, but may go only"),
        (lambda self, grants: 1 / 0, r"raised ZeroDivisionError.* at .*test_own_systems.py, line"),
        (lambda self: {}, "raised TypeError"),
        (drifting, "gave two answers for the same grants"),
    ],
)
def test_faulty_rates_are_named(rates, message, engine):
    with pytest.raises(wcfs.PolicyError, match=f"Mine.rates {message}"):
        ends(with_rates(rates), [(0, 1), (0, 1)], engine)


def test_rates_of_single_precision_do_not_blunt_the_clock(engine):
    rate = np.float32(0.3)
    exact = pytest.approx([1 / float(rate)], rel=1e-12)
    assert ends(with_rates(each_at(rate)), [(0, 1)], engine) == exact


def test_a_system_may_declare_that_it_can_exceed_its_capacity(engine):
    system = with_rates(each_at(1))
    declared = type("Declared", (type(system),), {"can_exceed_capacity": True})(servers=2, size=EXP)
    assert ends(declared, [(0, 1), (0, 1)], engine) == [1, 1]
    assert wcfs.bounds(declared, 0.5).lower_bound is None


def test_its_capacity_must_be_finite():
    with pytest.raises(wcfs.InputError, match="needs a finite capacity"):
        Rigid(servers=1, capacity=math.inf)
    with pytest.raises(wcfs.InputError, match="needs a finite capacity"):
        type("Mine", (wcfs.MGInfinity,), {"rates": each_at(1)})()
