"""A study resumes after our code is rearranged, and from what 0.2.0 stored."""

import functools
import math
import re
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import stored_study
from commands import DATA, ROOT

import wcfs_sim as wcfs
from wcfs_sim._execution import fingerprint, workers
from wcfs_sim._execution.stored_files import first_pieces

KEYS = """
import scipy.stats, stored_study
import wcfs_sim as wcfs
from wcfs_sim._execution.capture import Capture
from wcfs_sim._systems.base import spec_of
from wcfs_sim.distributions import Gamma

class Mine(wcfs.policies.AdaptiveQuickswap):
    pass

class Wide(Gamma):
    pass

sizes = Gamma(shape=2, mean=1), Wide(shape=2, mean=1), scipy.stats.expon()
systems = [wcfs.MGk(servers=1, size=x, policy=stored_study.SmallestInFront(2)) for x in sizes]
systems += [stored_study.cluster("mine", policy=Mine)]
for system in systems + stored_study.sound() + stored_study.with_private_state():
    capture = Capture(spec_of(system), "fast", keyed=True)
    print(capture.description, "|", capture.older_description)
"""
RENAMED = ["_nonpreemptive", "_continuous", "_by_size", "rebuilding", "empty_class", "_frozen"]
RENAMED += ["_making_room", "_last_may_be_passed", "_scale"]


@pytest.mark.slow
def test_moving_a_private_module_or_renaming_a_private_attribute_changes_no_key(tmp_path):
    shutil.copytree(
        Path(wcfs.__file__).parent,
        tmp_path / "wcfs_sim",
        ignore=shutil.ignore_patterns("__pycache__", "*.c"),
    )
    shutil.copy(ROOT / "tests/helpers/stored_study.py", tmp_path)

    def keys():
        command = [sys.executable, "-B", "-c", KEYS]
        lines = subprocess.check_output(command, cwd=tmp_path, text=True).splitlines()
        return zip(*(line.split("|") for line in lines), strict=True)

    before, older_before = keys()
    renamed = functools.partial(re.sub, rf"\b({'|'.join(RENAMED)})\b", r"\1_now")
    for path in [*tmp_path.glob("wcfs_sim/**/*.py")]:
        text = path.read_text()
        path.unlink()
        path.with_name(renamed(path.name)).write_text(renamed(text))
    after, older_after = keys()
    assert after == before
    assert len(set(after)) == len(after)
    # The keys of 0.2.0 show that the rearranged copy is the one that ran.
    assert not {each for each in older_after if "code" in each} & {*older_before}


def test_a_users_private_attribute_and_a_hidden_depth_are_in_the_key():
    class Private(wcfs.policies.Quickswap):
        def __init__(self, turn):
            super().__init__(threshold=2)
            self._wide_turn = turn

    class Deep(wcfs.policies.Conservative):
        def __init__(self, depth):
            super().__init__(depth=depth)
            self.depth = "of its own"

    policies = Private(True), Private(False), Deep(1), Deep(2)
    assert len({*map(fingerprint.digest_by_value, policies)}) == 4


# What 0.2.0 stored

same_python = pytest.mark.skipif(
    sys.implementation.cache_tag != "cpython-311", reason="the folder holds code from Python 3.11"
)


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(DATA / "results-own-code", tmp_path / "out")


def test_the_folder_opens_whole(stored):
    names = [each.name for each in stored_study.sound() + stored_study.faulty()]
    assert wcfs.read_results(stored).system.tolist() == names


@same_python
@pytest.mark.filterwarnings("error::UserWarning")
def test_its_sound_pieces_resume(stored, monkeypatch):
    before = wcfs.read_results(stored).plain_response_time[:3]
    monkeypatch.setattr(workers, "run_piece", None)
    after = wcfs.sweep(stored_study.sound(), out=stored, **stored_study.OPTIONS)
    assert after.plain_response_time.tolist() == before.tolist()


@pytest.mark.slow
@same_python
@pytest.mark.parametrize(
    ("place", "why"),
    list(enumerate(["tie in the order", "traced key", "own distribution", "assigned", "assigned"])),
)
def test_its_doubtful_pieces_are_run_again_with_the_reason(place, why, stored):
    system = stored_study.faulty()[place]
    old = wcfs.read_results(stored).set_index("system").plain_response_time[system.name]
    study = functools.partial(wcfs.sweep, system, **stored_study.OPTIONS)
    with pytest.warns(
        UserWarning, match=f"{system.name}' was stored by 0.2.0, which.*{why}"
    ) as said:
        new = study(out=stored).plain_response_time[0]
    assert len(said) == 1
    assert new == pytest.approx(study(engine="simpy").plain_response_time[0])
    assert not math.isclose(new, old, rel_tol=1e-3)
    assert len(wcfs.read_results(stored)) == 8
    assert str(old) in "".join(each.read_text() for each in stored.glob("replaced/*.json"))
    with warnings.catch_warnings(action="error"):
        assert study(out=stored).plain_response_time[0] == new


@same_python
@pytest.mark.filterwarnings("error::UserWarning")
def test_built_in_policies_with_private_state_resume(tmp_path, monkeypatch):
    stored = shutil.copytree(DATA / "results-built-in", tmp_path / "out")
    before = wcfs.read_results(stored).plain_response_time.tolist()
    monkeypatch.setattr(workers, "run_piece", None)
    after = wcfs.sweep(stored_study.with_private_state(), out=stored, **stored_study.OPTIONS)
    assert after.plain_response_time.tolist() == before


class Reworded(stored_study.SmallestInFront):
    """Its key is not the stored one, and it decides otherwise only from a given time on."""

    sees = ("sizes", "time")

    def __init__(self, alike_for=math.inf):
        self.front, self.alike_for = 3, alike_for

    def allocate(self, jobs, system):
        return super().allocate(jobs, system) if system.now < self.alike_for else {jobs[-1]: 1}


def reworded_study(folder, name="own policy", **policy):
    system = wcfs.MGk(servers=1, size=stored_study.SIZE, policy=Reworded(**policy), name=name)
    return wcfs.sweep(system, out=folder, **stored_study.OPTIONS).plain_response_time[0]


@same_python
def test_a_key_that_cannot_be_rebuilt_is_recognised_once_by_behaviour(stored, monkeypatch):
    before = wcfs.read_results(stored).plain_response_time[0]
    with monkeypatch.context() as patch:
        patch.setattr(workers, "run_piece", None)
        with pytest.warns(UserWarning, match="It resumes.*That is a sample"):
            assert reworded_study(stored) == before
        with warnings.catch_warnings(action="error"):
            assert reworded_study(stored) == before
    with pytest.warns(UserWarning, match="has changed"):
        reworded_study(stored, alike_for=1e9)


@same_python
def test_an_edit_that_the_trial_misses_is_not_taken_for_the_stored_system(stored):
    before = wcfs.read_results(stored).plain_response_time[0]
    with pytest.warns(UserWarning, match="has changed"):
        assert reworded_study(stored, alike_for=350) != before
    trials = {
        saved["point"]["system"]["behaviour"]
        for _, saved in first_pieces(stored)
        if saved["system"] == "own policy"
    }
    assert len(trials) == 1


@same_python
def test_a_look_alike_under_another_name_takes_no_pieces(stored):
    reworded_study(stored, name="another")
    assert not (stored / "keys").exists()
