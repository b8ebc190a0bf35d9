"""Users' models, policies with arguments, and extreme files."""

import pytest
from scipy import stats

import wcfs_sim as wcfs
from wcfs_sim._inputs.code_files import PolicyFiles
from wcfs_sim._inputs.scenarios import read_policy
from wcfs_sim.distributions import Exponential
from wcfs_sim.policies import ServerFilling

CODE = """
import wcfs_sim as wcfs

class Plain(wcfs.System):
    def rates(self, grants):
        return {job: 1 / self.servers for job in grants}

class Slowed(Plain):
    def __init__(self, slowDown, K=1, k=2, duration=0, **keywords):
        self.slowDown, self.K, self.k, self.pause = slowDown, K, k, duration
        super().__init__(**keywords)

    def rates(self, grants):
        return {job: rate / self.slowDown for job, rate in super().rates(grants).items()}

class Mine(wcfs.policies.FCFS):
    def __init__(self, Quantum, size=1, **Others):
        self.Quantum, self.size, self.others = 1 / (1 / Quantum), size, Others

built = Mine(1)
"""
SCENARIO = """
[[system]]
Model = "mine.py:Slowed"
slowDown = 2
Servers = 1
size = { dist = "exponential", mean = 1 }
policy = "fcfs"
"""
SIZE = '{ dist = "exponential", mean = 1 }'


@pytest.fixture
def files(tmp_path):
    (tmp_path / "mine.py").write_text(CODE)
    (tmp_path / "old (1).py").write_text(CODE)
    return PolicyFiles(tmp_path)


@pytest.fixture
def read(tmp_path, files):
    def system(old="", new=""):
        assert old in SCENARIO
        (tmp_path / "scenario.toml").write_text(SCENARIO.replace(old, new))
        return wcfs.read_scenario(tmp_path / "scenario.toml").systems[0]

    return system


def test_a_users_model_runs(read):
    # An M/M/1 with arrival rate 0.25 and service rate 0.5.
    result = wcfs.simulate(read(), 0.25, jobs=1e5)
    assert result.mean_response_time == pytest.approx(4, abs=2 * result.half_width)


def test_keys_reach_a_users_constructor_as_it_spells_them(read):
    system = read("slowDown = 2", "SLOWDOWN = 3\nK = 4\nk = 5\nduration = 6\nName = 'x'")
    assert (system.slowDown, system.K, system.k, system.pause, system.name) == (3, 4, 5, 6, "x")
    assert read("slowDown = 2", f"slowDown = 2\nk = {SIZE}").k == Exponential(mean=1)


def test_a_model_with_no_constructor_takes_the_bases_keys(read):
    old = f'Slowed"\nslowDown = 2\nServers = 1\nsize = {SIZE}'
    system = read(old, f'Plain"\nservers = 2\nclasses = [{{ probability = 1, size = {SIZE} }}]')
    assert system.classes == (wcfs.JobClass(probability=1, size=Exponential(mean=1)),)


def test_policies_take_arguments(read, files):
    built_in = read('"fcfs"', '{ name = "Server Filling", Best-Effort = true }').policy
    assert built_in == ServerFilling(best_effort=True)
    assert built_in == read_policy("server-filling(best_effort=true)", files)
    assert read_policy("server-filling()", files) == ServerFilling()
    assert read_policy("easy", files) == "easy"
    assert read_policy("old (1).py:Mine", files).__name__ == "Mine"

    arguments = 'quantum = 0.5, size = 3, Odd = ["a:b(c=1)"]'
    for policy in (
        read('"fcfs"', f'{{ name = "mine.py:Mine", {arguments} }}').policy,
        read_policy(f"old (1).py:Mine({arguments})", files),
    ):
        assert vars(policy) == {"Quantum": 0.5, "size": 3, "others": {"Odd": ["a:b(c=1)"]}}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("server-filling(true)", "name each argument"),
        ("server-filling(best_effort=True)", "not valid TOML"),
        ("srpt(a=1)", "unknown policy 'srpt'"),
    ],
)
def test_a_bad_policy_on_the_command_line(text, message, files):
    with pytest.raises(wcfs.InputError, match=message):
        read_policy(text, files)


@pytest.mark.parametrize(
    ("parameters", "frozen"),
    [
        ('"zipfian", parameters = { A = 1.5, n = 10 }', stats.zipfian(1.5, 10)),
        ('"hypergeom", parameters = { M = 21, n = 18, N = 11 }', stats.hypergeom(21, 18, 11)),
        ('"betabinom", parameters = { n = 5, a = 2, b = 3, LOC = 1 }', stats.betabinom(5, 2, 3, 1)),
    ],
)
def test_scipys_parameters_keep_their_case(parameters, frozen, read):
    system = read('"exponential", mean = 1', f'"scipy", name = {parameters}')
    assert system.size == wcfs.MGk(servers=1, size=frozen).size
    assert wcfs.simulate(system, 0.1, jobs=100).jobs == 100


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Servers", "servers = 1\nordre", "unknown key 'ordre'. Did you mean 'order'"),
        ("Servers = 1", "", "Slowed needs servers="),
        ("slowDown = 2", "", "the key slowDown is missing"),
        ("slowDown = 2", "slowDown = 2\nslowdown = 2", "a key twice"),
        (f"size = {SIZE}", "", "or size is missing"),
        (":Slowed", ":Mine", "wcfs.System"),
        ('"fcfs"', "{ threshold = 4 }", "policy: the key name is missing"),
        ('"fcfs"', '{ name = "fcsf" }', "Did you mean 'fcfs'"),
        ('"fcfs"', '{ name = "fcfs", threshold = 4 }', "no arguments: remove 'threshold'"),
        ('"fcfs"', '{ name = "server-filling", best_efort = true }', "Did you mean 'best_effort'"),
        ('"fcfs"', '{ name = "server-filling", best_effort = "false" }', "true or false"),
        ('"fcfs"', '{ name = "mine.py:Mine", quantum = 0 }', "cannot create Mine: ZeroDivision"),
        ('"fcfs"', '{ name = "mine.py:built", quantum = 2 }', "already built"),
        ('"fcfs"', "[" * 5000 + "]" * 5000, "nested more than 100 deep"),
        ('"fcfs"', "{" + "a." * 900 + "a = 1}", "nested more than 100 deep"),
        ("policy", "a." * 100_000 + "a", "nested more than 100 deep"),
        ('"fcfs"', "9" * 5000, "more than 300 digits"),
        ('"fcfs"', "0x" + "f" * 5000, "more than 300 digits"),
    ],
    ids=lambda text: text[:24],
)
def test_a_bad_scenario_says_what_is_wrong(old, new, message, read):
    with pytest.raises(wcfs.InputError, match=message):
        read(old, new)


TYPED = """loads = [0.5, 0.9]
[[system]]
model = "multiserver-jobs"
servers = 4
policy = { name = "server-filling", best_effort = true }
classes = [
  { probability = 0.5, servers = 1, duration = { dist = "exponential", mean = 2.0 } },
  { probability = 0.5, servers = 4, duration = { dist = "exponential", mean = 1.5 } },
]
vary = { "servers" = [4, 8] }
"""


@pytest.mark.parametrize(
    ("old", "new", "place", "fix"),
    [
        ('"multiserver-jobs"', "\u201cmultiserver-jobs\u201d", "line 3", "straight quotes"),
        ('"multiserver-jobs"', "multiserver-jobs", "line 3", "text in quotes"),
        ('"exponential", mean = 1', "exponential, mean = 1", "line 8", "text in quotes"),
        ('"multiserver-jobs"', '"multiserver-jobs', "line 3", "close the quotes"),
        ('"multiserver-jobs"', '"lib\\mine.py:Mine"', "line 3", "path with /"),
        ("model = ", "model =\xa0", "line 3", "not a plain space"),
        ("model = ", "model: ", "line 3", "key = value"),
        ("model = ", "model ", "line 3", "= after the key"),
        ("loads", "```toml\nloads", "line 1", "remove this line"),
        ("loads", "arrival rates", "line 1", "with _"),
        ("= 4\n", "= 4 // four\n", "line 4", "comment with #"),
        ("= 4\n", "= 4,\n", "line 4", "remove the comma"),
        ("= 4\n", "=\n", "line 4", "a value"),
        ("= 4\n", "= 4\nservers = 4\n", "line 5", "give the key once"),
        ("true", "True", "line 5", "lower case"),
        ("true }", "true, }", "line 5", "remove the comma"),
        ("true }", "true", "line 5", "close each {"),
        ('filling",', 'filling"', "line 5", "put a comma"),
        ("2.0 } },", "2.0 },", "line 7", "close each {"),
        ("2.0 } },", "2.0 } }", "line 8", "the one before for a missing comma"),
        ("1.5", "1,5", "line 8", "decimal point"),
        ("1.5", ".5", "line 8", "a digit on each side"),
        ("1.5", "3/2", "line 8", "as a decimal number"),
        ("0.9]", "90%]", "line 1", "as a decimal number"),
        ("[0.5, 0.9]", "0.5, 0.9", "line 1", "square brackets"),
        ("[0.5, 0.9]", "[0.5 0.9]", "line 1", "put a comma"),
        ("0.9]", "0.9", "line 2", "missing comma or ]"),
        ("[4, 8] }\n", "[4, 8]", "line 10", "close each {"),
        ("[[system]]", "[[system]", "line 2", "write [[system]]"),
        ("[[system]]", "", "no heading", "[[system]]"),
        ("[0.5, 0.9]", "[0,9]", "loads", "write a point"),
        ("0.9]", "0.9]\narrival_rates = [1]", "both loads and arrival_rates", "remove one"),
        ("servers = 4\n", "arrival_rate = 4\n", "system 1", "above the first [[system]]"),
        ("1.5", '"1.5"', "system 1: with servers=4: class 2", "no quotes"),
        ("model", "modle", "system 1", "Did you mean 'model'"),
        ("vary", "vray", "system 1", "write vary ="),
        ('"servers" =', '"servres" =', "system 1", "Did you mean 'servers'"),
        ('"servers" =', '"polcy.best_effort" =', "system 1", "Did you mean 'policy'"),
        ('"servers" =', '"classes.2.servers" =', "system 1", "from 0 to 1"),
        ('"servers" =', '"servers.count" =', "system 1", "give it whole"),
        ('"servers" =', "Servers = [16], servers =", "system 1", "overlap"),
        ('"servers" =', '"policy.best_effort" = [true], policy =', "system 1", "overlap"),
        ("[4, 8]", "4", "system 1", "servers must be a list"),
        ('{ "servers" = [4, 8] }', "[4, 8]", "system 1", "a list of values for each key"),
    ],
)
def test_a_slip_gets_its_place_and_its_fix(old, new, place, fix, tmp_path):
    assert old in TYPED
    (tmp_path / "typed.toml").write_text(TYPED.replace(old, new, 1), encoding="utf-8")
    with pytest.raises(wcfs.InputError) as raised:
        wcfs.read_scenario(tmp_path / "typed.toml")
    assert [part for part in ("typed.toml", place, fix) if part not in str(raised.value)] == []
