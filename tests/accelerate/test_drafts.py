"""The first drafts in `benchmarks/`: which are traced, and that the notes' cures give the same."""

import runpy
import sys

import numpy as np
import pytest
from assertions import assert_same
from commands import ROOT

import wcfs_sim as wcfs
from wcfs_sim._systems.base import spec_of
from wcfs_sim._workloads.random_jobs import random_blocks

CASES = runpy.run_path(str(ROOT / "benchmarks/first_drafts.py"))["CASES"]
CURES = {"wfp3-easy": "order(job, system)", "tiresias": "`checkpoints`", "nudge-m": "departed"}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_draft_is_traced_or_its_note_gives_the_cure(name):
    system, load, exact = CASES[name]
    result = wcfs.simulate(system, load, jobs=1e6 if exact and name not in CURES else 4e4)
    assert (result.route == "direct calls") == (name in CURES)
    assert CURES[name] in result.notes if name in CURES else "Python" not in result.notes
    assert not exact or abs(result.mean_response_time - exact) < 2 * result.half_width


@pytest.mark.parametrize("name", ["wfp3-easy", "accumulating-priority", "tiresias"])
def test_a_draft_rewritten_as_an_order_gives_the_same_schedule(name, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(ROOT / "benchmarks"), *sys.path])
    draft, load, _ = CASES[name]
    rewritten = runpy.run_path(str(ROOT / "benchmarks/orders.py"))["REWRITTEN"][name]
    block = next(random_blocks(spec_of(rewritten), load, 0, 0)).split(400)[0]
    jobs = {"arrival": np.cumsum(block.gaps), "class_index": block.classes, "size": block.sizes}
    ours, theirs = (wcfs.simulate(each, jobs=jobs) for each in (rewritten, draft))
    assert (ours.route, ours.notes) == ("native kernel", "")
    assert_same(ours, theirs)
