"""A program written against any release keeps working."""

import pytest
from commands import DATA
from surface import surface

RELEASES = sorted((DATA / "released").glob("*.txt"))


@pytest.fixture(scope="module")
def today():
    return surface()


def of_kind(kind, facts):
    return {fact.removeprefix(f"{kind} ") for fact in facts if fact.startswith(f"{kind} ")}


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_public_has_gone(release, today):
    then = set(release.read_text().splitlines())
    assert len(then) > 1000
    # An argument may become optional.
    gone = {fact for fact in then - today if not fact.startswith("required ")}
    assert sorted(gone) == []


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_nothing_more_is_required(release, today):
    then = set(release.read_text().splitlines())
    released = of_kind("name", then) | of_kind("member", then)
    required = of_kind("required", today) - of_kind("required", then)
    # Nobody could build the abstract base, or had reason to build what only the engines make.
    made_by_us = {f"wcfs_sim.{name}" for name in ("System", "Job", "SystemView")}
    assert sorted(each for each in required if each.split()[0] in released - made_by_us) == []


@pytest.mark.slow
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_no_new_name_can_collide_with_a_users_policy(release, today):
    new = of_kind("member", today) - of_kind("member", release.read_text().splitlines())
    assert sorted(name for name in new if name.startswith("wcfs_sim.Policy.")) == []
