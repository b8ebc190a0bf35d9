"""A system's default name is the same in every process."""

import logging
from dataclasses import dataclass
from functools import partial

import numpy as np
import pytest
from catalogue import ONE, Holds

import wcfs_sim as wcfs


class Turns(wcfs.Policy):
    sees = ("state",)

    def __init__(self, quantum=0.5, weights=(1, 2)):
        self.quantum, self.shares = quantum, list(weights)
        self.line, self.turns, self.log = [], 0, logging.getLogger(__name__)

    def allocate(self, jobs, system):
        self.turns += 1


@dataclass
class Keyed(Holds):
    thing: object


def scaled(by):
    def key(job):
        return by * job.need

    return key


@pytest.mark.parametrize(
    ("policy", "name"),
    [
        (Turns(), "Turns(quantum=0.5, shares=[1, 2])"),
        (Holds([(1,), {"a": None}]), "Holds(thing=[(1,), {'a': None}])"),
        (Holds(set("cab")), "Holds(thing={'a', 'b', 'c'})"),
        (Holds(scaled(2)), "Holds(thing=key(by=2))"),
        (Keyed(partial(scaled, by=3)), "Keyed(thing=partial(func=scaled, args=(), by=3))"),
        (Holds(np.random.default_rng()), "Holds(thing=Generator)"),
    ],
)
def test_default_names_show_settings_but_no_addresses_or_state(policy, name):
    assert wcfs.LPS(limit=4, size=ONE, policy=policy).name == f"lps-4 {name}"


def test_different_lambdas_have_different_names():
    keys = [lambda job: job.need, lambda job: -job.need, lambda job: job.class_index]
    keys += [lambda job, n=n: n for n in range(2)]
    assert len({repr(Holds(key)) for key in keys}) == 5


@pytest.mark.parametrize("make", [object, lambda: lambda job: job.need])
def test_equal_policies_are_stored_as_one_system(make, tmp_path):
    systems = [wcfs.LPS(limit=1, size=ONE, policy=Holds(make())) for _ in range(2)]
    for system in systems:
        wcfs.sweep(system, 0.5, jobs=64, workers=1, out=tmp_path)
    assert len(wcfs.read_results(tmp_path)) == 1
