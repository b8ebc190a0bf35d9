"""Sweeps: the same numbers whatever the workers or the interruptions."""

import bz2
import errno
import gc
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import pandas as pd
import paper
import psutil
import pytest
from catalogue import as_users
from commands import DATA, HELPERS, PAPER, start, wait_until

import wcfs_sim as wcfs
from wcfs_sim._execution import stored_files, workers

SYSTEMS = [paper.SIX["mg4"], paper.SIX["server-filling"]]
THREE_PIECES = {"jobs": 6.4e6, "workers": 1}
LONG_RUN = ["run", PAPER, "--load", 0.5, "--jobs", 8.4e6, "--format", "csv"]


def same(ours, theirs):
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def pieces(folder):
    return sorted(folder.glob("pieces/*/*.json.bz2"))


@pytest.fixture
def pieces_run(monkeypatch):
    ran, run_piece = [], workers.run_piece

    def counted(point, piece):
        ran.append(piece)
        return run_piece(point, piece)

    monkeypatch.setattr(workers, "run_piece", counted)
    return ran


@pytest.mark.slow
@pytest.mark.parametrize("goal", [{"jobs": 6.4e6}, {"precision": 0.002}])
def test_the_numbers_do_not_depend_on_the_workers(goal):
    alone = wcfs.sweep(SYSTEMS, [0.5, 0.9], workers=1, **goal)
    same(alone, wcfs.sweep(SYSTEMS, [0.5, 0.9], workers=3, **goal))
    with ThreadPoolExecutor(5) as threads:
        same(alone, wcfs.sweep(SYSTEMS, [0.5, 0.9], executor=threads, **goal))
    assert wcfs.simulate(SYSTEMS[1], 0.9, **goal).mean_response_time == alone.mean_response_time[3]


@pytest.mark.slow
def test_adding_loads_and_systems_reuses_what_is_there(tmp_path, pieces_run):
    wcfs.sweep(SYSTEMS[0], 0.5, out=tmp_path, **THREE_PIECES)
    grown = wcfs.sweep(SYSTEMS, [0.5, 0.8], out=tmp_path, **THREE_PIECES)
    assert len(pieces_run) == 4 * 3
    same(grown, wcfs.sweep(SYSTEMS, [0.5, 0.8], **THREE_PIECES))
    same(grown, wcfs.read_results(tmp_path))
    assert pd.read_csv(tmp_path / "results.csv").delta.tolist() == pytest.approx(
        grown.delta.tolist()
    )


def test_a_changed_system_is_not_mixed_with_its_old_points(tmp_path):
    options = {"jobs": 1000, "workers": 1, "out": tmp_path}
    wcfs.sweep(wcfs.MGk(servers=1, size=paper.SIZE, name="mine"), [0.3, 0.7], **options)
    with pytest.warns(UserWarning, match="'mine' has changed"):
        wcfs.sweep(wcfs.MGk(servers=2, size=paper.SIZE, name="mine"), 0.5, **options)
    assert wcfs.read_results(tmp_path).load.tolist() == [0.5]
    assert len(list(tmp_path.glob("replaced/*.json"))) == 2


POLICY = """
import wcfs_sim as wcfs
import helper
import folder.rules
SHARE = 1.0
def pick(jobs, place=0):
    return jobs[place]
class Base(wcfs.Policy):
    front = 2
class Mine(Base):
    def __init__(self):
        self.weights = {"a": [1.0]}
    def allocate(self, jobs, system):
        from late import FACTOR
        share = SHARE * FACTOR * folder.rules.PART * helper.scale()
        return {pick(jobs): share * self.weights["a"][0]}
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "old", "new", "reused"),
    [
        ("mine.py", "SHARE = 1.0", "# A comment.\n\nSHARE = 1.0", True),
        ("scenario.toml", '"mine"', '"renamed"', True),
        ("scenario.toml", "mean = 1", "mean = 1.0000001", False),
        ("mine.py", "SHARE = 1.0", "SHARE = 0.9", False),
        ("mine.py", "place=0", "place=-1", False),
        ("mine.py", "jobs[place]", "jobs[::-1][place]", False),
        ("mine.py", "front = 2", "front = 3", False),
        ("mine.py", "[1.0]", "[0.9]", False),
        ("helper.py", "1.0", "0.95", False),
        ("late.py", "1.0", "0.95", False),
        ("folder/rules.py", "1.0", "0.95", False),
    ],
)
def test_only_an_unchanged_system_reuses_pieces(file, old, new, reused, tmp_path, cli, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "folder").mkdir()
    (tmp_path / "folder/rules.py").write_text("PART = 1.0\n")
    (tmp_path / "late.py").write_text("FACTOR = 1.0\n")
    (tmp_path / "mine.py").write_text(POLICY)
    (tmp_path / "helper.py").write_text("def scale():\n    return 1.0\n")
    (tmp_path / "scenario.toml").write_text(
        '[[system]]\nname = "mine"\nmodel = "lps"\nlimit = 3\npolicy = "mine.py:Mine"\n'
        'size = { dist = "exponential", mean = 1 }\n'
    )

    def run():
        options = "--load", 0.5, "--jobs", 1000, "--workers", 1, "--out", tmp_path / "out"
        assert cli("run", tmp_path / "scenario.toml", *options)[0] == 0
        for module in ("helper", "late", "folder", "folder.rules"):
            del sys.modules[module]

    run()
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    run()
    assert len(pieces(tmp_path / "out")) == (1 if reused else 2)


@pytest.mark.filterwarnings("ignore:.*has changed")
def test_a_users_distribution_is_told_apart_by_its_state(tmp_path):
    class Stretched(wcfs.distributions.Deterministic):
        def __init__(self, factor):
            super().__init__(value=1)
            self._factor = factor

        def sample(self, rng, count):
            return super().sample(rng, count) * self._factor

    for factor in (1, 0.5, 1):
        system = wcfs.MGk(servers=1, size=Stretched(factor))
        wcfs.sweep(system, 0.5, jobs=100, workers=1, out=tmp_path)
    assert len(pieces(tmp_path)) == 2


@pytest.mark.slow
@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:100],
        lambda data: b"",
        lambda data: data.replace(b"7", b"8"),
        lambda data: bz2.compress(b"[1]"),
        lambda data: bz2.compress(bz2.decompress(data).replace(b"7", b"8")),
    ],
)
def test_a_damaged_piece_is_named_and_run_again(damage, tmp_path, pieces_run):
    whole = wcfs.sweep(SYSTEMS[0], 0.5, out=tmp_path, **THREE_PIECES)
    victim = pieces(tmp_path)[1]
    victim.write_bytes(damage(victim.read_bytes()))
    with pytest.warns(UserWarning, match=f"{victim.name} is damaged"):
        same(whole, wcfs.sweep(SYSTEMS[0], 0.5, out=tmp_path, **THREE_PIECES))
    assert [piece.number for piece in pieces_run] == [0, 1, 2, 1]


@pytest.mark.slow
def test_a_full_disk_loses_only_the_piece_in_flight(tmp_path, monkeypatch, pieces_run):
    def fsync(descriptor):
        if len(pieces(tmp_path)) == 2:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as full:
        full.setattr(os, "fsync", fsync)
        with pytest.raises(wcfs.InputError, match=r"No space left.*run the same command again"):
            wcfs.sweep(SYSTEMS[0], 0.5, out=tmp_path, **THREE_PIECES)
    assert not list(tmp_path.rglob("*.tmp"))
    resumed = wcfs.sweep(SYSTEMS[0], 0.5, out=tmp_path, **THREE_PIECES)
    assert [piece.number for piece in pieces_run] == [0, 1, 2, 2]
    same(resumed, wcfs.sweep(SYSTEMS[0], 0.5, **THREE_PIECES))


@pytest.fixture(scope="module")
def uninterrupted():
    return start(*LONG_RUN).communicate()[0]


@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_killed_run_resumes_to_the_same_numbers(how, tmp_path, uninterrupted):
    process = start(*LONG_RUN, "--out", tmp_path, "--workers", 2, start_new_session=True)
    wait_until(lambda: len(pieces(tmp_path)) >= 4)
    children = psutil.Process(process.pid).children()
    # A terminal sends Ctrl-C to the whole group. kill -9 hits the parent alone.
    (os.killpg if how == signal.SIGINT else os.kill)(process.pid, how)
    output, errors = process.communicate()
    assert (process.returncode, output) == (130 if how == signal.SIGINT else -9, "")
    assert "Traceback" not in errors
    wait_until(lambda: not any(map(is_alive, children)))

    saved = {path: path.stat().st_mtime_ns for path in pieces(tmp_path)}
    assert start(*LONG_RUN, "--out", tmp_path).communicate()[0] == uninterrupted
    assert (tmp_path / "results.csv").read_text() == uninterrupted
    assert saved == {path: path.stat().st_mtime_ns for path in saved}


@pytest.mark.slow
def test_ctrl_c_while_workers_start():
    process = start("run", PAPER, "--jobs", 1e12, "--workers", 2, start_new_session=True)

    def is_importing(child):
        return "--process-name" in child.cmdline() and child.cpu_times().user > 0.05

    wait_until(lambda: any(map(is_importing, psutil.Process(process.pid).children())))
    os.killpg(process.pid, signal.SIGINT)
    assert (process.communicate(), process.returncode) == (("", ""), 130)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_two_runs_on_one_folder(tmp_path, uninterrupted):
    both = [start(*LONG_RUN, "--out", tmp_path, "--workers", 1) for _ in range(2)]
    assert [process.communicate() for process in both] == [(uninterrupted, "")] * 2
    assert (tmp_path / "results.csv").read_text() == uninterrupted


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "engine"),
    [
        (paper.SIX["server-filling"], "fast"),
        (paper.SYSTEMS["maxweight"], "fast"),
        (paper.powers_of_two(8, "conservative"), "fast"),
        (as_users(paper.SYSTEMS["maxweight"]), "fast"),
        (as_users(paper.multiserver("easy")), "fast"),
        (paper.SIX["server-filling"], "simpy"),
    ],
)
def test_ctrl_c_stops_every_route(system, engine):
    # Python drops an interrupt that lands in the collector's callbacks, and this would never end.
    gc.disable()
    try:
        threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            wcfs.simulate(system, 0.5, jobs=1e13, engine=engine)
    finally:
        gc.enable()


class Raises(wcfs.Policy):
    def allocate(self, jobs, system):
        raise RuntimeError("oops")


class KillsItsWorker(wcfs.Policy):
    front = 1

    def __init__(self):
        self.parent = os.getpid()

    def allocate(self, jobs, system):
        if os.getpid() != self.parent:
            os._exit(1)
        return {jobs[0]: 1}


@pytest.mark.slow
@pytest.mark.parametrize(("policy", "note"), [(Raises, "oops"), (KillsItsWorker, "Terminated")])
def test_a_failing_point_does_not_stop_the_others(policy, note):
    faulty = wcfs.MGk(servers=1, size=paper.SIZE, policy=policy)
    frame = wcfs.sweep([SYSTEMS[0], faulty, SYSTEMS[1]], 0.5, jobs=1e5, workers=2)
    assert frame.status.tolist() == ["ok", "failed", "ok"]
    assert note in frame.notes[1]


SCRIPT = """
import sys
import wcfs_sim as wcfs
from distributed import Client

class InAScript(wcfs.Policy):
    front = 1
    def allocate(self, jobs, system):
        return {jobs[0]: 1}

system = wcfs.MGk(servers=1, size=wcfs.distributions.Exponential(mean=1), policy=InAScript)
executor = Client(sys.argv[1]) if sys.argv[1:] else None
print(wcfs.sweep(system, 0.5, jobs=5e6, executor=executor, workers=2).to_csv())
"""


def run_script(folder, *arguments):
    (folder / "script.py").write_text(SCRIPT)
    command = [sys.executable, folder / "script.py", *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.slow
def test_dask_with_a_worker_killed_mid_run(tmp_path, uninterrupted):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        with Client(cluster) as client:
            victim = min(client.run(os.getpid).values())
        out = tmp_path / "out"
        process = start(*LONG_RUN, "--out", out, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: len(pieces(out)) >= 3)
        os.kill(victim, signal.SIGKILL)
        assert len(pieces(out)) < 24
        assert process.communicate()[0] == uninterrupted
        on_the_cluster = run_script(tmp_path, cluster.scheduler_address)
    assert ",ok," in on_the_cluster
    assert on_the_cluster == run_script(tmp_path)


@pytest.fixture
def client():
    """Two worker processes, each started again when it dies."""
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **loopback)
    # Dask trips over a worker that it is still starting again as the cluster closes.
    with suppress(AssertionError), cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("gives_up_after", ["15s", "100ms"])
def test_on_dask_only_the_system_that_kills_its_worker_fails(client, gives_up_after):
    import dask

    faulty = wcfs.MGk(servers=1, size=paper.SIZE, policy=KillsItsWorker)
    with dask.config.set({"distributed.deploy.lost-worker-timeout": gives_up_after}):
        frame = wcfs.sweep([SYSTEMS[0], faulty, SYSTEMS[1]], 0.5, jobs=6.4e6, executor=client)
    assert frame.status.tolist() == ["ok", "failed", "ok"]
    assert "each Dask worker that ran it died" in frame.notes[1]
    healthy = wcfs.sweep(SYSTEMS, 0.5, **THREE_PIECES)
    assert frame.mean_response_time[[0, 2]].tolist() == healthy.mean_response_time.tolist()


@pytest.mark.slow
def test_pieces_that_a_restart_of_dask_drops_are_run_again(client, monkeypatch):
    client.wait_for_workers(2)
    wait, waits = workers._Dask.wait, []

    def restart_at_first(self, futures):
        waits.append(futures)
        if len(waits) == 1:
            client.restart()
        return wait(self, futures)

    monkeypatch.setattr(workers._Dask, "wait", restart_at_first)
    frame = wcfs.sweep(SYSTEMS, 0.5, jobs=6.4e6, executor=client)
    same(frame, wcfs.sweep(SYSTEMS, 0.5, **THREE_PIECES))


@pytest.mark.slow
def test_a_result_that_is_lost_with_its_worker_and_cannot_be_remade_is_an_error(client, tmp_path):
    def dies_once_it_has_run(mark=tmp_path / "ran"):
        if mark.exists():
            os._exit(1)
        mark.touch()

    remote, local = client.submit(dies_once_it_has_run), workers.Pending()
    assert remote.exception() is None
    (holder,) = client.who_has(remote)[remote.key]
    os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGKILL)
    workers._fetch(local, remote)
    assert isinstance(local.exception(timeout=0), BrokenExecutor)


@pytest.fixture
def empty_cluster():
    """In this process, so that it starts quickly."""
    from distributed import LocalCluster

    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, processes=False, silence_logs=50, **loopback) as cluster:
        yield cluster


@pytest.mark.slow
def test_dask_with_no_workers_and_then_no_scheduler(empty_cluster):
    process = start(*LONG_RUN, "--scheduler", empty_cluster.scheduler_address)
    assert "has no workers" in process.stderr.readline()
    empty_cluster.close()
    _, errors = process.communicate()
    assert process.returncode == 2
    assert errors.startswith("error: lost the Dask scheduler")
    assert "Traceback" not in errors


def test_a_dask_worker_of_another_version_is_refused(empty_cluster, monkeypatch):
    empty_cluster.scale(1)
    with empty_cluster.get_client() as client:
        client.wait_for_workers(1)
        monkeypatch.setattr(workers, "__version__", "9.9")
        with pytest.raises(wcfs.InputError, match=f"127.0.0.1.* has wcfs-sim {wcfs.__version__}"):
            wcfs.sweep(SYSTEMS, 0.5, executor=client)


@pytest.mark.parametrize("number", [1, 2])
def test_a_folder_of_each_format_opens_and_resumes(number, tmp_path, pieces_run):
    folder = shutil.copytree(DATA / f"results-format-{number}", tmp_path / "copy")
    stored = wcfs.read_results(folder)
    assert stored[["system", "load", "status"]].values.tolist() == [
        ["FCFS", 0.5, "imprecise"],
        ["FCFS", 0.8, "unstable"],
        ["LPS", 0.5, "ok"],
        ["LPS", 0.8, "imprecise"],
    ]
    table = pd.read_csv(folder / "results.csv")
    pd.testing.assert_frame_equal(stored.drop(columns="notes").iloc[:, :8], table.iloc[:, :8])
    systems = [
        paper.multiserver("fcfs", name="FCFS"),
        wcfs.LPS(limit=4, size=paper.SIZE, name="LPS"),
    ]
    resumed = wcfs.sweep(systems, [0.5, 0.8], jobs=1000, workers=1, out=folder)
    assert not pieces_run
    assert resumed.delta.tolist() == pytest.approx(stored.delta.tolist(), nan_ok=True)
    assert resumed.p50.tolist() == pytest.approx(stored.p50.tolist(), nan_ok=True)


def test_the_varied_comparisons_of_format_2_open_and_resume(tmp_path, pieces_run):
    folder = shutil.copytree(DATA / "results-format-2", tmp_path / "copy")
    shutil.rmtree(folder / "points")
    stored = wcfs.read_results(folder)
    make = partial(wcfs.LPS, size=paper.SIZE, name="LPS")
    resumed = wcfs.compare(
        make, SYSTEMS[0], 0.5, vary={"limit": [2]}, jobs=100, workers=1, out=folder
    )
    assert not pieces_run
    assert (stored.family[0], stored.limit[0]) == ("LPS", 2)
    assert resumed.ratio[0] == pytest.approx(stored.ratio[0])


def test_the_measures_and_waits_of_release_0_3_open_and_resume(tmp_path, pieces_run):
    folder = shutil.copytree(DATA / "results-measures", tmp_path / "copy")
    stored = wcfs.read_results(folder)
    system = wcfs.Dispatch(servers=2, size=paper.SIZE, policy="shortest-queue")
    own = {"measures": {"slowdown": "response_time / duration"}, "by": {"size": [0, 1, 9]}}
    resumed = wcfs.sweep(system, 0.5, jobs=100, workers=1, out=folder, **own)
    assert not pieces_run
    for name in ("mean_slowdown", "p95_slowdown", "group_1_mean_response_time", "wait_p95"):
        assert resumed[name][0] == pytest.approx(stored[name][0])


def test_a_sum_that_a_stored_batch_lacks_is_0():
    stored = {"jobs": 3, "class_jobs": [3], "class_response": [0], "histogram": [3]}
    assert stored_files._batch(stored).sums.tolist() == [3] + [0] * (len(stored_files.SUMS) - 1)


@pytest.mark.parametrize(
    "system",
    [
        paper.SYSTEMS["most-servers-first"],
        wcfs.MGInfinity(duration=wcfs.distributions.Deterministic(value=1)),
        wcfs.MultiserverJobs(
            servers=2,
            classes=[
                wcfs.JobClass(probability=share, servers=need, duration=paper.SIZE)
                for share, need in ((0.5, 1), (1e-9, 1), (0.499, 2), (0.001 - 1e-9, 2))
            ],
        ),
    ],
)
@pytest.mark.parametrize("goal", [{"jobs": 1000}, {"precision": 1e-9, "max_jobs": 2e5}])
def test_pooling_short_times_changes_no_result(system, goal, monkeypatch):
    pooled = wcfs.simulate(system, 0.7, **goal)
    monkeypatch.setattr("wcfs_sim._execution.pieces.pool_short_times", list)
    whole = wcfs.simulate(system, 0.7, **goal)
    assert pooled.to_dict() == whole.to_dict()
    same(pooled.survival(0), whole.survival(0))


def test_a_point_of_the_paper_takes_under_110_kb(tmp_path):
    """Format 1 took 350 kB, with no histogram of the waits."""
    wcfs.sweep(SYSTEMS[1], 0.5, jobs=1e7, workers=1, out=tmp_path)
    assert sum(path.stat().st_size for path in pieces(tmp_path)) < 110_000


@pytest.mark.slow
def test_a_finished_point_leaves_little_but_its_row():
    def peak(points):
        loads = [0.3 + point / 1000 for point in range(points)]
        tracemalloc.start()
        try:
            wcfs.sweep(SYSTEMS[1], loads, jobs=1e5, workers=1, progress=False)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(1)
    # The batches of one point take 700 kB.
    assert peak(12) - peak(2) < 10 * 30_000


def test_a_foreign_or_later_folder_is_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(wcfs.InputError, match="not ours"):
        wcfs.sweep(SYSTEMS, 0.5, out=tmp_path)
    (tmp_path / "wcfs-results.json").write_text(json.dumps({"format": 3}))
    with pytest.raises(wcfs.InputError, match="later release"):
        wcfs.sweep(SYSTEMS, 0.5, out=tmp_path)
    assert (tmp_path / "results.csv").read_text() == "mine"


MEMORY = """
import resource, paper, wcfs_sim as wcfs
def peak_after(runs, name, jobs):
    for seed in range(runs):
        wcfs.simulate(paper.SYSTEMS[name], 0.9, jobs=jobs, seed=seed)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
names = ["server-filling", "maxweight", "server-filling-srpt-k8"]
first = [peak_after(1, name, 1e6) for name in names][-1]
print(first, [peak_after(100, name, 1e3) for name in names][-1], peak_after(1, names[0], 5e7))
"""


@pytest.mark.slow
def test_memory_grows_with_neither_jobs_nor_runs():
    # Through a shell, since a direct child would start from this process's own peak.
    command = ["sh", "-c", '"$0" -c "$1"; true', sys.executable, MEMORY]
    output = subprocess.run(command, cwd=HELPERS, capture_output=True, text=True).stdout
    first, after_many_runs, after_a_long_run = map(int, output.split())
    assert max(after_many_runs, after_a_long_run) < 1.1 * first
