"""The user's code means the same in this process, on a worker and in a stored piece."""

import importlib
import json
import logging
import shutil
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from catalogue import ONE, Holds
from commands import DATA, HELPERS
from policy_files import ALONE, POLICY, SHAPES, from_file, shaped, shares, write

import wcfs_sim as wcfs
from wcfs_sim._execution import work_items, workers
from wcfs_sim._execution.fingerprint import digest_by_value
from wcfs_sim._inputs.code_files import PolicyFiles

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def forget_imports(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield
    for name in ("helper", "tools", "tools.shares", "tools.base"):
        sys.modules.pop(name, None)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(1) as executor:
        yield executor


IMPORTS = {
    "top": "from helper import share",
    "module": "import helper\ndef share(): return helper.share()",
    "late": "def share():\n    import helper\n    return helper.share()",
    "dynamic": "import importlib\nshare = importlib.import_module('helper').share",
    "package": "import tools.shares\ndef share(): return tools.shares.share()",
    "late package": "def share():\n    from tools import shares\n    return shares.share()",
}


def with_helpers(folder, how, share):
    files = {
        "helper.py": f"def share(): return {share}",
        "tools/shares.py": "def share():\n    from .base import SHARE\n    return SHARE",
        "tools/base.py": f"SHARE = {share}",
    }
    return from_file(folder, IMPORTS[how], files, name=f"{how} {share}")


@pytest.mark.slow
def test_each_folder_has_its_own_helpers_here_and_on_workers(tmp_path):
    cases = [(how, share) for how in IMPORTS for share in (0.5, 0.25)]
    systems = [with_helpers(tmp_path / f"{how}{share}", how, share) for how, share in cases]
    assert shares(systems, workers=1) == [share for _, share in cases]
    shutil.rmtree(tmp_path)
    assert shares(systems, workers=2) == [share for _, share in cases]


@pytest.mark.slow
@pytest.mark.parametrize("how", IMPORTS)
def test_an_edited_helper_is_read_again(how, tmp_path, threads):
    before = with_helpers(tmp_path, how, 0.5)
    assert shares(before, executor=threads) == [0.5]
    assert shares([before, with_helpers(tmp_path, how, 0.7)], executor=threads) == [0.5, 0.7]


@pytest.mark.parametrize("script_first", [True, False])
def test_a_script_shares_a_helper_with_a_policy_file(script_first, tmp_path, threads):
    write(tmp_path, {"helper.py": "SHARE = 0.5\ndef share(): return SHARE"})
    sys.path.insert(0, str(tmp_path))
    if not script_first:
        from_file(tmp_path, IMPORTS["top"])
    importlib.import_module("helper").SHARE = 0.25
    assert shares(from_file(tmp_path, IMPORTS["top"]), executor=threads) == [0.25]


def test_a_neighbour_hides_the_scripts_namesake_but_no_library(tmp_path):
    write(tmp_path / "script", {"helper.py": "def share(): return 0.9"})
    sys.path.insert(0, str(tmp_path / "script"))
    scripts = importlib.import_module("helper")
    files = {"helper.py": "import colorsys\ndef share(): return colorsys.ONE_THIRD"}
    system = from_file(tmp_path / "policy", IMPORTS["top"], files | {"colorsys.py": "1 / 0"})
    assert shares(system, workers=1) == [0.3333]
    assert sys.modules["helper"] is scripts


# Each defines share(), which is X.
RESUME = """
import sys, pathlib
from policy_files import shaped, shares
from wcfs_sim._execution import workers
workers.run_piece = None
print(*shares(shaped(pathlib.Path(sys.argv[1]), 1), workers=1, out=sys.argv[2]))
"""


@pytest.mark.slow
def test_code_of_any_shape_is_sent_and_resumed_and_no_edit_is_missed(tmp_path):
    out = tmp_path / "out"
    assert shares(shaped(tmp_path / "first", 1), workers=2, out=out) == [1] * len(SHAPES)

    command = [sys.executable, "-W", "error::UserWarning", "-c", RESUME, tmp_path / "moved", out]
    resumed = subprocess.run(command, cwd=HELPERS, capture_output=True, text=True)
    assert resumed.stdout.split() == ["1.0"] * len(SHAPES), resumed.stderr

    # The capture alone must see each edit, since a short run may not reach it.
    keys = [[*map(digest_by_value, shaped(tmp_path / "first", x))] for x in (1, 0.5)]
    assert [name for name, old, new in zip(SHAPES, *keys, strict=True) if old == new] == []
    with pytest.warns(UserWarning, match="has changed"):
        assert shares(shaped(tmp_path / "first", 0.5), workers=1, out=out) == [0.5] * len(SHAPES)


@pytest.mark.slow
@pytest.mark.parametrize(
    "make",
    [
        lambda: np.int64(3),
        lambda: pd.DataFrame({"a": [1.5], "b": ["text"]}),
        lambda: pd.Timestamp("2020-01-01").date(),
        lambda: importlib.import_module("scipy.stats").gamma(2),
        lambda: b"bytes",
        lambda: logging.getLogger("mine"),
        lambda: np.random.default_rng(1),
        lambda: lambda job: job.need,
        object,
    ],
)
def test_a_policy_resumes_whatever_it_holds(make, tmp_path, monkeypatch):
    first, second = (wcfs.LPS(limit=1, size=ONE, policy=Holds(make())) for _ in range(2))
    assert shares(first, workers=1, out=tmp_path) == [1]
    monkeypatch.setattr(workers, "run_piece", None)
    assert shares(second, workers=1, out=tmp_path) == [1]


OWN_SYSTEM = """
import helper, wcfs_sim as wcfs
class Slow(wcfs.System):
    def __init__(self, speed, **keywords):
        self._speed = speed
        super().__init__(**keywords)
    def rates(self, grants):
        return dict.fromkeys(grants, self._speed * helper.SPEED)
class Stretched(wcfs.distributions.Deterministic):
    def sample(self, rng, count):
        from helper import STRETCH
        return super().sample(rng, count) * STRETCH
Slow.size = Stretched(value=1)
"""


def test_a_system_and_a_distribution_of_ones_own(tmp_path, threads):
    def run(speed, helper, name="mine"):
        write(tmp_path, {"own.py": OWN_SYSTEM, "helper.py": f"SPEED, STRETCH = {helper}"})
        kind = PolicyFiles(tmp_path).load_system("own.py:Slow")
        system = kind(speed, servers=1, size=kind.size, name=name)
        return shares(system, executor=threads, out=tmp_path / "out")[0]

    assert run(1, (1, 1)) == run(1, (1, 1), "renamed") == 1
    assert len(list(tmp_path.glob("out/pieces/*"))) == 1
    for speed, helper, share in [(0.5, (1, 1), 0.5), (1, (0.25, 1), 0.25), (1, (1, 5), 0.2)]:
        with pytest.warns(UserWarning, match="'mine' has changed:"):
            assert run(speed, helper) == share
    with pytest.raises(wcfs.InputError, match=r"unknown subclass of wcfs\.System.*Slow"):
        PolicyFiles(tmp_path).load_system("own.py:Stretched")


def test_a_users_model_is_sent_and_keyed(tmp_path, threads):
    for speed in (0.5, 0.25):

        class Mine(wcfs.System):
            def rates(self, grants):
                return dict.fromkeys(grants, 1)

        class Slow(wcfs.models.Model):
            system_type, rate = Mine, speed

            def life(self, job):
                yield self.turn(job)
                yield from self.serve(job, self.rate)

        system = Mine(servers=1, size=ONE)
        with warnings.catch_warnings(action="ignore"):  # The second has changed.
            assert shares(system, executor=threads, out=tmp_path, engine="simpy") == [speed]


def test_an_edited_data_file_is_noticed_by_its_effect(tmp_path, engine):
    code = (
        f"def share():\n    with open({str(tmp_path / 'x')!r}) as file: return float(file.read())"
    )
    options = {"workers": 1, "out": tmp_path / "out", "engine": engine}
    assert shares(from_file(tmp_path, code, {"x": "0.5"}), **options) == [0.5]
    with pytest.warns(UserWarning, match="changed its behaviour but not its code"):
        assert shares(from_file(tmp_path, code, {"x": "0.2"}), **options) == [0.2]


@pytest.mark.parametrize(
    ("code", "why"),
    [
        ("def share(): return 0.5 if current_thread() is main_thread() else 1", "differently"),
        ("lock = Lock()\ndef share():\n    with lock: return 0.5", "differently"),
        (
            "class A:\n    def __reduce__(self): return int, ('x',)\n"
            "a = A()\ndef share(): return a and 0.5",
            "cannot load it",
        ),
        (
            "a = []\nfor _ in range(10**5): a = [a]\ndef share(): return len(a) / 2",
            "cannot be copied",
        ),
    ],
)
def test_what_a_worker_cannot_reproduce_runs_here(code, why, tmp_path, threads):
    system = from_file(tmp_path, f"from threading import *\n{code}")
    with pytest.warns(UserWarning, match=f"'mine' runs in this process alone, since .*{why}"):
        assert shares(system, executor=threads) == [0.5]


def test_a_lock_that_only_a_long_run_uses(threads):
    lock = threading.Lock()

    class Rarely(wcfs.Policy):
        sees, front = ("time",), 1

        def allocate(self, jobs, system):
            return {jobs[0]: 1 if system.now < 1e6 or not lock.locked() else 0}

    with pytest.warns(UserWarning, match="alone, since it uses a lock"):
        assert shares(wcfs.LPS(limit=1, size=ONE, policy=Rarely), executor=threads) == [1]


def test_an_installed_package_of_policies_counts_by_its_code(tmp_path):
    sys.path.insert(0, str(tmp_path / "site-packages"))
    write(tmp_path, {"site-packages/helper.py": POLICY.format("def share(): return SHARE")})
    helper, keys = importlib.import_module("helper"), set()
    for helper.SHARE in (1, 0.5, 1):
        keys.add(digest_by_value(helper.Mine()))
    assert len(keys) == 2


def test_code_that_does_not_repeat_itself_runs_but_never_resumes(tmp_path, threads):
    class Unseeded(wcfs.distributions.Deterministic):
        def sample(self, rng, count):
            return super().sample(rng, count) + np.random.default_rng().random(count) / 1e5

    system = wcfs.LPS(limit=1, size=Unseeded(value=1))
    for _ in range(2):
        with pytest.warns(UserWarning, match="two answers|has changed"):
            assert shares(system, executor=threads, out=tmp_path) == [1]
    assert len(list(tmp_path.glob("pieces/*"))) == 2


def test_a_users_policy_stored_by_the_first_release_opens_and_is_run_again(tmp_path):
    folder = shutil.copytree(DATA / "results-own-policy", tmp_path / "out")
    stored = wcfs.read_results(folder)
    assert stored.system.tolist() == ["lps-1 Holds(thing=1)", "lps-1 processor-sharing"]
    systems = [wcfs.LPS(limit=1, size=ONE, policy=policy) for policy in (Holds(1), None)]
    with pytest.warns(UserWarning, match=r"Holds.*stored by 0\.1\.0") as said:
        assert shares(systems, workers=1, out=folder) == [1, 1]
    assert (len(said), len(list(folder.glob("pieces/*")))) == (1, 3)
    assert wcfs.read_results(folder).system.tolist() == stored.system.tolist()
    assert json.loads(next(folder.glob("replaced/*")).read_text())["values"][0] == stored.system[0]


def test_a_worker_keeps_one_point_for_all_its_pieces(threads, monkeypatch):
    points, run_piece = [], work_items.run_piece
    monkeypatch.setattr(
        work_items,
        "run_piece",
        lambda point, piece: points.append(point) or run_piece(point, piece),
    )
    system = wcfs.LPS(limit=1, size=ONE, policy=Holds(None))
    wcfs.sweep(system, 0.5, precision=1e-9, max_jobs=5e4, executor=threads)
    assert len(points) > 1
    assert all(point is points[0] for point in points)


def test_a_worker_of_another_version_is_refused(threads, monkeypatch):
    wrap = workers.wrap
    monkeypatch.setattr(workers, "wrap", lambda *given: wrap(*given) | {"version": "9.9"})
    frame = wcfs.sweep(wcfs.MGk(servers=1, size=ONE), **ALONE, executor=threads)
    assert frame.status[0] == "failed"
    assert "install 9.9 on every worker" in frame.notes[0]
