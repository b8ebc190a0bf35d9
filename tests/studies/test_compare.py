"""Comparisons as studies: many at once, to a precision, on workers, and resumed."""

import json
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import pandas as pd
import pytest
from catalogue import SEKWithNoAlarm

import wcfs_sim as wcfs
from wcfs_sim._execution import runs, workers
from wcfs_sim.distributions import Deterministic, Exponential

EXP = Exponential(mean=1)
QUICK = {"jobs": 2000, "workers": 1}


def mmk(servers, policy="fcfs"):
    return wcfs.MGk(servers=servers, size=EXP, policy=policy)


def exact(servers, load):
    """For one server or two."""
    return servers / (1 - load**servers)


def test_differences_and_ratios_of_several_systems_at_several_loads():
    shared = wcfs.LPS(limit=3, size=EXP)  # With exponential sizes, it is the M/M/1 again.
    frame = wcfs.compare([mmk(2), shared], mmk(1), [0.3, 0.7], jobs=1e5, workers=1)
    assert list(frame)[:3] == ["system", "baseline", "load"]
    for row, servers in zip(frame.itertuples(), [2, 2, 1, 1], strict=True):
        ours, theirs = exact(servers, row.load), exact(1, row.load)
        assert row.difference == pytest.approx(ours - theirs, abs=2 * row.half_width)
        assert row.ratio == pytest.approx(ours / theirs, abs=2 * row.ratio_half_width)
        assert row.ratio_half_width < 0.02
    alone = wcfs.compare(mmk(2), mmk(1), 0.7, jobs=1e5)
    assert alone.to_dict() == frame.iloc[1].to_dict()


@pytest.mark.slow
def test_the_precision_is_that_of_the_difference():
    sek, srpt = mmk(2, SEKWithNoAlarm(cut=1)), mmk(2, "srpt")
    found = wcfs.compare(sek, srpt, 0.9, precision=0.2)
    assert (found.status, found.half_width <= -0.2 * found.difference) == ("ok", True)
    # From Grosof's simulator.
    assert found.ratio == pytest.approx(4.492388 / 4.500183, abs=2 * found.ratio_half_width)
    assert wcfs.compare(mmk(2), mmk(1), 0.5, delta_precision=0.004).half_width <= 0.004
    none = wcfs.compare(srpt, srpt, 0.5, precision=0.1, max_jobs=5e4)
    assert (none.difference, none.ratio, none.status) == (0, 1, "imprecise")
    assert "not reached" in none.notes


def test_a_baseline_on_direct_calls_lowers_the_cap(monkeypatch):
    class Untraceable(wcfs.policies.FCFS):
        sees = ("sizes",)

        def allocate(self, jobs, system):
            return {jobs[0]: 1} if jobs[0].size.real > 0 else {}

    monkeypatch.setattr(runs, "PYTHON_CAP", 20_000)
    assert wcfs.compare(mmk(1), mmk(1, Untraceable), 0.5, precision=0.1).jobs <= 20_000


@pytest.mark.slow
@pytest.mark.parametrize("side", [0, 1])
def test_a_wrong_trace_on_either_side_restarts_both(side, monkeypatch):
    pair, run_piece = (mmk(2), mmk(1)), workers.run_piece
    study = partial(wcfs.compare, *pair, 0.5, precision=1e-9, max_jobs=60_000)
    sound = study()

    def goes_wrong(point, piece):
        if point.spec.system is not pair[side] or point.mistraced:
            return run_piece(point, piece)
        other_jobs = run_piece(replace(point, seed=9), piece)
        return other_jobs._replace(mistraced=piece.number == 1, advice="it went wrong")

    monkeypatch.setattr(workers, "run_piece", goes_wrong)
    with pytest.warns(UserWarning, match="failed its self-check: it went wrong") as said:
        again = study()
    assert len(said) == 1
    assert (again.jobs, again.difference) == (sound.jobs, pytest.approx(sound.difference))


@pytest.mark.slow
def test_the_numbers_do_not_depend_on_workers_or_interruptions(tmp_path, monkeypatch):
    study = partial(wcfs.compare, mmk, mmk(1), [0.5], vary={"servers": [2, 3]}, precision=0.003)
    alone = study(workers=1)
    assert list(alone)[:4] == ["system", "family", "servers", "load"]
    assert alone.jobs.max() > 2**15
    with ThreadPoolExecutor(5) as threads:
        pd.testing.assert_frame_equal(alone, study(executor=threads), check_exact=True)
    study(workers=2, out=tmp_path, precision=0.01)
    pd.testing.assert_frame_equal(alone, study(workers=1, out=tmp_path), check_exact=True)
    monkeypatch.setattr(workers, "run_piece", None)
    pd.testing.assert_frame_equal(alone, study(workers=1, out=tmp_path), check_exact=True)
    pd.testing.assert_frame_equal(alone, wcfs.read_results(tmp_path), check_exact=True)


def test_comparisons_and_points_share_a_folder(tmp_path):
    def baseline(servers):
        return wcfs.MGk(servers=servers, size=EXP, name="base")

    wcfs.compare(mmk(2), baseline(1), [0.3, 0.5], out=tmp_path, **QUICK)
    wcfs.sweep(mmk(2), 0.5, out=tmp_path, **QUICK)
    with pytest.warns(UserWarning, match="against base' has changed"):
        wcfs.compare(mmk(2), baseline(3), 0.5, out=tmp_path, **QUICK)
    assert pd.read_csv(tmp_path / "wcfs-comparisons.csv").load.tolist() == [0.5]
    assert len(wcfs.read_results(tmp_path).mean_response_time) == 1


def test_a_varied_baseline_is_matched_by_its_values():
    srpt = partial(mmk, policy="srpt")
    frame = wcfs.compare(srpt, mmk, 0.5, vary={"servers": iter([1, 2])}, **QUICK)
    assert frame.baseline.tolist() == ["mgk-1 fcfs (servers=1)", "mgk-2 fcfs (servers=2)"]
    with pytest.raises(wcfs.InputError, match="vary it too"):
        wcfs.compare([srpt, mmk(3)], mmk, 0.5, vary={"servers": [1, 2]}, **QUICK)


@pytest.mark.parametrize(
    ("entries", "pairs"),
    [
        ([[1, 2, 3]], ["a2 a1", "a3 a1"]),
        ([[1, 2], [2, 1]], ["b2 a2", "b1 a1"]),
        ([[1, 2], [3]], ["a2 a1", "b3 a1"]),
    ],
)
def test_the_command_line_chooses_the_baseline(entries, pairs, cli, tmp_path):
    (tmp_path / "study.toml").write_text(
        "".join(
            f'[[system]]\nname = "{name}"\nmodel = "mgk"\nvary.servers = {servers}\n'
            'size = { dist = "exponential", mean = 1 }\n'
            for name, servers in zip("ab", entries, strict=False)
        )
    )
    flags = "--arrival-rate", 0.5, "--jobs", 1000, "--workers", 1, "--format", "json"
    rows = json.loads(cli("compare", tmp_path / "study.toml", *flags)[1])
    found = [f"{r['family']}{r['servers']} {r['baseline'][0]}{r['baseline'][-2]}" for r in rows]
    assert found == pairs


def test_machines_of_two_sizes_are_paired_at_one_arrival_rate():
    job = wcfs.JobClass(probability=1, servers=1, duration=EXP)
    small, large = (wcfs.MultiserverJobs(servers=k, classes=[job], policy="fcfs") for k in (1, 2))
    found = wcfs.compare(large, small, arrival_rate=0.5, jobs=1e5)
    assert found.difference == pytest.approx(1 / (1 - 0.25**2) - 2, abs=2 * found.half_width)
    assert wcfs.compare(large, small, arrival_rate=1).status == "unstable"
    assert wcfs.compare(small, large, arrival_rate=1).status == "unstable"
    with pytest.raises(wcfs.InputError, match="an arrival rate in place of the load"):
        wcfs.compare(large, small, 0.5)
    steady = wcfs.MultiserverJobs(servers=1, classes=[job], arrivals=Deterministic(value=1))
    with pytest.raises(wcfs.InputError, match="the same `arrivals`"):
        wcfs.compare(steady, small, arrival_rate=0.5)


def test_a_fault_is_raised_alone_but_is_a_row_among_others():
    class Raises(wcfs.Policy):
        def allocate(self, jobs, system):
            raise RuntimeError("oops")

    frame = wcfs.compare([mmk(1, Raises), mmk(2)], mmk(1), 0.1, **QUICK)
    assert (frame.status.tolist(), "oops" in frame.notes[0]) == (["failed", "ok"], True)
    with pytest.raises(wcfs.PolicyError, match="oops"):
        wcfs.compare(mmk(2), mmk(1, Raises), 0.5)


def test_sizes_of_infinite_variance_make_a_comparison_imprecise():
    size = wcfs.distributions.Pareto(shape=1.9, low=1)
    pair = (wcfs.MGk(servers=1, size=size, policy=each) for each in ("srpt", "psjf"))
    found = wcfs.compare(*pair, 0.3, jobs=3e5)
    assert (found.status, "infinite variance" in found.notes) == ("imprecise", True)
