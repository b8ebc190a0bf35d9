"""Tracing is a way to be wrong, so these attack it: no answer may differ from direct calls'."""

import math
import random
import re
import textwrap
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import paper
import pytest
from hypothesis import event, given, settings
from hypothesis import strategies as st

import wcfs_sim as wcfs
from wcfs_sim._bytecode import instructions
from wcfs_sim._execution import plans, runs
from wcfs_sim._execution.job_lists import run_job_list
from wcfs_sim._inputs.code_files import PolicyFiles
from wcfs_sim._studies.sweep import progress_of
from wcfs_sim._systems.base import as_built, spec_of
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._workloads.explicit import job_list
from wcfs_sim.accelerate.tracing import learner, purity, tree

SIGHTS = ("allocation", "ages", "requests", "sizes", "time", "random")
PRELUDE = """
import bisect, collections, dataclasses, enum, functools, heapq, itertools, math, operator, random
from math import erf
import numpy as np
import wcfs_sim as wcfs
TABLE = [0.3, 2.0, 0.1, 1.5, 0.7]
ARRAY = np.array(TABLE)
COUNT, LOG, TICKS = 0, [], itertools.count()
def halved(x):
    return x / 2
def tally(flags):
    counts = collections.defaultdict(int)
    for flag in flags:
        counts[flag] += 1
    return counts[True]
"""


def load(source):
    """The policy Mine, with globals of its own."""
    scope = {"__name__": "mine"}
    exec(compile(PRELUDE + textwrap.dedent(source), "mine.py", "exec"), scope)
    return scope["Mine"]


def some_jobs(system, count=300, seed=0, load=0.9):
    rng, spec = np.random.default_rng(seed), as_built(system)
    return {
        "arrival": rng.exponential(1 / load, count).cumsum(),
        "size": rng.exponential(1, count),
        "class_index": rng.integers(len(spec.needs), size=count),
    }


def run(system, jobs, cache):
    random.seed(0)
    np.random.seed(0)  # noqa: NPY002
    try:
        tallies, route = run_job_list(job_list(spec_of(system), jobs), "fast", 0, cache)
    except wcfs.PolicyError as error:
        return str(error), "refused"
    return [column.tobytes() for column in tallies.records], route


def both_ways(source, make_system, **job_options):
    """The route and advice of a normal run, which must match direct calls to the last bit."""
    cache, system = RouteCache(), make_system(load(source))
    jobs = some_jobs(system, **job_options)
    ours, route = run(system, jobs, cache)
    theirs, _ = run(make_system(load(source)), jobs, RouteCache(why_direct="this is the reference"))
    assert ours == theirs, source
    assert not cache.mistraced, source
    return route, cache.why_direct


def on_lps(policy):
    return wcfs.LPS(limit=4, policy=policy)


def on_shared_classes(policy):
    classes = [wcfs.JobClass(probability=1 / 3, size=paper.SIZE)] * 3
    return wcfs.LPS(limit=6, classes=classes, policy=policy)


def on_cluster(policy):
    return paper.with_needs(6, [1, 2, 3], policy)


def expressions(leaves, forms):
    """Each form has {} for its operands."""

    def extend(inner):
        return st.sampled_from(forms).flatmap(
            lambda form: st.tuples(*[inner] * form.count("{}")).map(lambda xs: form.format(*xs))
        )

    return st.recursive(st.sampled_from(leaves), extend, max_leaves=5)


CONSTANTS = ["0", "1", "2", "3", "-2", "0.1", "0.5", "-1.5", "True", "np.float64(0.7)", "ARRAY[1]"]
OF_A_JOB = [
    *(f"job.{name}" for name in ("size", "remaining_size", "age", "need", "class_index")),
    *(f"job.{name}" for name in ("time_in_service", "arrival_time", "requested_time")),
    "(job.allocation or 0)",
    "(job.allocation is None)",
]
OF_THE_SYSTEM = ["system.now", "len(jobs)", "jobs[0].size", "jobs[-1].age", "system.tolerance"]
DRAWS = [
    "system.rng.random()",
    "system.rng.integers(3)",
    "system.rng.integers(1, len(jobs) + 2)",
    "system.rng.exponential(2)",
    "system.rng.uniform(1, 3)",
    "system.rng.poisson(1)",
    "system.rng.choice(TABLE)",
    "system.rng.choice(3, p=[0.2, 0.5, 0.3])",
]
TRACEABLE = [
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "<", "<=", "==", "!=", ">", "and", "or")),
    *(f"({{}} {sign} ({{}} or 3))" for sign in ("/", "//", "%")),
    *(f"{name}({{}})" for name in ("abs", "round", "math.floor", "math.ceil", "halved", "-", "+")),
    "math.trunc({})",
    "abs({}) ** 0.5",
    "({}) ** 2",
    "round({} * 1.0, 2)",
    "min({}, {})",
    "max([{}, {}], key=abs)",
    "sorted([{}, {}, {}])[1]",
    "({} if {} > 1 else {})",
    "(({}, {}) < ({}, 1))",
    "divmod({}, 0.3)[1]",
    "TABLE[int(min(abs({}), 4))]",
    "ARRAY[round({}) % 5]",
    "bisect.bisect([0.2, 1, 3], {})",
    "np.sqrt(abs({}) * 1.0)",
    "attempt(lambda: 1 / ({} * 1))",
    *(
        f"{name}({{}} * 1.0)"
        for name in ("float", "int", "math.atan", "np.tanh", "np.floor", "erf")
    ),
    *(f"attempt(lambda: {name}({{}} * 1.0))" for name in ("math.log", "math.exp", "math.gamma")),
    "attempt(lambda: math.pow({}, {}))",
    "math.hypot({}, {})",
    "math.isinf({})",
    "np.log1p(abs({}) * 1.0)",
    "np.minimum({} * 1.0, {})",
    "np.clip({} * 1.0, 0.5, 2)",
    "np.interp({}, [0, 1, 1, 4], ARRAY[1:])",
    "np.searchsorted([0.2, 1, 3], {})",
    "bisect.bisect_left((0, 1, 1, 2), {})",
    "attempt(lambda: TABLE[int({})])",
    "np.argmax([{} * 1.0, {}])",
    "np.min([{} * 1.0, {}, 1])",
    "(ARRAY * ({} * 1.0)).sum()",
    "(np.array([{} * 1.0, {}] * 9) * 0.1).mean()",
    "sum([{} * 1.0, 0.1, {} * 1.0, 1e-3])",
    "tally([{} > 1, {} > 0, True])",
]
HOSTILE = [
    *(f"{name}({{}})" for name in ("float", "np.tanh", "np.log", "hash", "np.float32")),
    *(f"{name}({{}})" for name in ("math.log", "math.sqrt", "math.acos")),
    "TABLE[round({})]",
    "isinstance({}, float)",
    "(type({}) is float)",
    "len(str({}))",
    "len({{ {}, {} }})",
    "np.argmax([{}, {}])",
    "(ARRAY * {}).sum()",
    "sum([{}, {}, 0.1, {}])",
    "attempt(lambda: math.log({}))",
    "attempt(lambda: ({}).is_integer())",
    "attempt(lambda: ({}) & 5)",
    "attempt(lambda: 10.0 ** ({} * 200))",
    "({} + (random.random() < 0.01))",
    "({} + (np.random.random() < 0.01))",
    "({} + (next(TICKS) == 250))",
    "({} + (LOG.append(1) or len(LOG) == 250))",
    "({} + bump())",
    "({} * 10**9 * 10**9 + 1)",
]
HELPERS = """
def attempt(compute):
    try:
        return compute()
    except BaseException:
        return 7
def bump():
    global COUNT
    COUNT += 1
    return COUNT == 250
"""
CHOICES = [
    "return {min(jobs, key=score): 1}",
    "return dict.fromkeys(sorted(jobs, key=score)[:2], 0.5)",
    "scores = {job: score(job) for job in jobs}; return {max(scores, key=scores.get): 1}",
    "return {next((job for job in jobs if score(job) > 1), jobs[-1]): 1}",
    "w = {job: 1 + min(abs(score(job)), 9) for job in jobs}; return {j: w[j] / 40 for j in w}",
    "best = max(jobs, key=score); return {job: 0.5 if job is best else 0.1 for job in jobs}",
    "rest = list(jobs); rest.remove(b := min(rest, key=score)); return {b: 0.5} | {"
    "job: 0.1 + job.need / 99 for job in heapq.nlargest(2, rest, key=lambda j: (j.need, j.age))}",
    "r = sorted(jobs, key=score, reverse=True); return {jobs[0]: 0.2, r[-1]: 0.3, r[0]: 0.4}",
    "w = ARRAY[[job.class_index for job in jobs]] + abs(score(jobs[0]) * 1.0); w /= w.sum() * 2; "
    "return dict(zip(jobs, w))",
    "system.wake_after(0.5 + min(abs(score(jobs[0])), 9)); return {min(jobs, key=score): 1}",
]
UPDATES = [
    "pass",
    "self.a = not self.a",
    "self.a += 1",
    "self.a, self.b = self.b, max(min(score(jobs[0]), 9), -9)",
    "self.past = [*self.past[-1:], len(jobs)]; self.b = self.past[0]",
    "self.past.append(0); self.a = len(self.past)",
    "self.b = jobs[0] is getattr(self, 'last', None); self.last = jobs[0]",
]
FORMS = st.sampled_from([TRACEABLE, TRACEABLE + HOSTILE])
MANY = settings(max_examples=4 * settings().max_examples)
pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "ignore::DeprecationWarning", "ignore::SyntaxWarning"
)


@pytest.mark.slow
@MANY
@given(data=st.data())
def test_a_random_allocate_gives_what_direct_calls_give(data):
    leaves = [*CONSTANTS, *OF_A_JOB * 3, *OF_THE_SYSTEM, *DRAWS, "self.a", "self.b"]
    has_state = data.draw(st.booleans())
    source = f"""{HELPERS}
class Mine(wcfs.Policy):
    front, sees = {data.draw(st.sampled_from([2, 4, 6]))}, {(*SIGHTS, *["state"] * has_state)}
    def __init__(self):
        self.a, self.b, self.past = 0, 0.5, []
    def allocate(self, jobs, system):
        def score(job):
            return {data.draw(expressions(leaves, data.draw(FORMS)))}
        {data.draw(st.sampled_from(UPDATES)) if has_state else "pass"}
        {data.draw(st.sampled_from(CHOICES))}
"""
    event(both_ways(source, on_shared_classes, count=150)[0])


@pytest.mark.slow
@MANY
@given(data=st.data())
def test_a_random_order_gives_what_direct_calls_give(data):
    key = expressions([*CONSTANTS, *OF_A_JOB * 3], data.draw(FORMS))
    source = f"""{HELPERS}
class Mine(wcfs.policies.{data.draw(st.sampled_from(["FCFS", "PreemptiveFirstFit"]))}):
    sees = {SIGHTS}
    def order(self, job):
        return {", ".join(data.draw(st.lists(key, min_size=1, max_size=2)))}
"""
    event(both_ways(source, on_cluster, count=60, load=0.6)[0])


@pytest.mark.slow
@MANY
@given(data=st.data())
def test_a_random_serve_gives_what_direct_calls_give(data):
    counts = ["present[c]", "running[c]", "present[0]", "sum(present)", "running[c - 1]"]
    leaves = [*CONSTANTS, *counts * 4, "c", "self.a", "system.now", *DRAWS[:2]]
    score = expressions(leaves, data.draw(FORMS))
    source = f"""{HELPERS}
class Mine(wcfs.CountPolicy):
    sees, a = ("state", "time", "random"), 0
    def serve(self, present, running, system):
        counts, free = [0] * 3, system.servers
        for c in sorted(range(3), key=lambda c: {data.draw(score)}):
            counts[c] = min(present[c], free // system.needs[c])
            free -= counts[c] * system.needs[c]
        self.a = {data.draw(st.sampled_from(["0", "counts[0]", "present[1] > 2", "self.a + 1"]))}
        return counts
"""
    # The running counts are branched on where they are few, and are numbers where they are not.
    servers = data.draw(st.sampled_from([6, 200]))
    needs = [1, servers // 3, servers // 2]
    event(both_ways(source, lambda rule: paper.with_needs(servers, needs, rule), count=100)[0])


def picking(score, before="", sees=SIGHTS, members="pass"):
    return f"""{HELPERS}
{before}
class Mine(wcfs.Policy):
    front, sees = 3, {sees}
    {members}
    def allocate(self, jobs, system):
        return {{min(jobs, key=lambda job: {score}): 1}}
"""


@pytest.mark.parametrize("form", [*TRACEABLE, *(f"{{}} * {draw}" for draw in DRAWS)])
def test_ordinary_arithmetic_is_traced(form):
    score = form.format("job.remaining_size", "(job.age - 0.3)", "job.size")
    assert both_ways(picking(score), on_lps, count=100) == ("traced decisions", "")


@pytest.mark.parametrize(
    ("before", "score"),
    [
        ("Pair = collections.namedtuple('Pair', 'a b')", "Pair(job.age, job.size)"),
        ("class Way(enum.Enum):\n UP = 1", "job.size * Way.UP.value"),
        (
            "@dataclasses.dataclass(frozen=True)\nclass P:\n x: float\np = P(2)",
            "P(job.age).x / p.x",
        ),
        ("class Way(enum.IntEnum):\n UP = 1", "job.size * Way.UP.value"),
        ("key = operator.attrgetter('size')", "key(job)"),
        ("scale = functools.partial(operator.mul, 2)", "scale(job.size)"),
        ("get = {1: 2.0}.get", "get(job.need) * job.size"),
        ("E = wcfs.distributions.Exponential(mean=2)", "job.size / E.mean"),
        ("import logging; unused = logging.getLogger()", "heapq.nsmallest(2, [job.age, 1, 2])"),
    ],
)
def test_ordinary_helpers_are_traced(before, score):
    assert both_ways(picking(score, before), on_lps, count=100) == ("traced decisions", "")


RARELY = "job.size if {} else -job.size"


@pytest.mark.parametrize(
    ("before", "score", "advice"),
    [
        ("", "len(str(job.age))", r"mine.py, line \d+ hands a float that varies to text"),
        ("", "attempt(lambda: math.frexp(job.size))", "hands a float"),
        ("", "np.sort([job.size, 1])[0]", "to NumPy"),
        ("", RARELY.format("isinstance(job.size, float)"), "asks for the type"),
        ("T = type", RARELY.format("T(job.size) is float"), "uses T"),
        ("", RARELY.format("random.random() > 1e-3"), "random.random, .* system.rng"),
        ("", RARELY.format("np.random.random() > 1e-3"), "np.random.random, .* system.rng"),
        ("from random import random as r", RARELY.format("r() > 1e-3"), "uses r,"),
        ("R = random.Random(1)", RARELY.format("R.random() > 1e-3"), "uses R,"),
        ("R = [functools.partial(random.random)]", RARELY.format("R[0]() > 1e-3"), "uses R,"),
        ("", RARELY.format("getattr(random, 'random')() > 1e-3"), "uses random,"),
        ("", RARELY.format("__import__('random').random() > 1e-3"), "uses __import__"),
        ("", RARELY.format("halved.__globals__['random'].random() > 1e-3"), "uses __globals__"),
        (
            "def f():\n import random\n return random.random()",
            RARELY.format("f() > 1e-3"),
            "imports",
        ),
        ("", RARELY.format("next(TICKS) != 999"), "uses TICKS,"),
        ("G = (n for n in range(10**9))", RARELY.format("next(G) != 999"), "uses G,"),
        ("", RARELY.format("not bump()"), "changes COUNT"),
        ("", RARELY.format("LOG.append(job.size) or len(LOG) < 999"), "LOG, which the policy ch"),
        ("def f():\n ARRAY[0] += 1\n return ARRAY[0]", RARELY.format("f() < 999"), "uses ARRAY"),
        ("def f():\n f.n += 1\n return f.n\nf.n = 0", RARELY.format("f() < 999"), "uses f, which"),
        ("def f(seen=[]):\n seen += [1]\n return len(seen)", RARELY.format("f() < 999"), "uses f,"),
        (
            "class C:\n n = 0\ndef f():\n C.n += 1\n return C.n",
            RARELY.format("f() < 999"),
            "class C",
        ),
        (
            "def make(n=0):\n def f():\n  nonlocal n\n  n += 1\n  return n\n return f\nf = make()",
            RARELY.format("f() < 999"),
            "changes n",
        ),
        (
            "import abc\nC = type('C', (abc.ABC,), {'f': staticmethod(random.random)})",
            RARELY.format("C.f() > 1e-3"),
            "uses C,",
        ),
        ("f = functools.singledispatch(lambda _: random.random())", "job.size + f(0)", "uses f,"),
        ("f = np.frompyfunc(lambda _: random.random(), 1, 1)", "job.size + f(0)", "uses f,"),
        ("", RARELY.format("math.floor(job.size) is not 4"), "by `is`"),
        ("", "np.dot([job.size, 1], [2, 3])", r"mine.py, line \d+ hands"),
        ("f = functools.cache(halved)", "f(job.size)", "uses f,"),
        (
            "class A:\n pass\nclass B(A):\n def f(self):\n  return len(super().__dict__)",
            "job.size + B().f()",
            "uses __dict__",
        ),
        ("", "setattr(system, 'n', getattr(system, 'n', 0) + 1) or job.size", "sets system.n"),
    ],
)
def test_what_cannot_be_traced_runs_on_direct_calls_and_says_why(before, score, advice):
    route, said = both_ways(picking(score, before), on_lps, count=500)
    assert route == "direct calls"
    assert re.search(advice, said), said


def test_an_instruction_that_the_review_does_not_know_is_not_traced(monkeypatch):
    monkeypatch.setattr(purity, "KNOWN", purity.KNOWN - {"UNARY_NEGATIVE"})
    route, said = both_ways(picking("-job.size", ""), on_lps, count=100)
    assert route == "direct calls"
    assert re.search(r"line \d+ compiles to UNARY_NEGATIVE, an instruction", said), said


def test_two_instructions_in_one_are_read_as_two():
    """Python 3.13 stores `each` and loads `self` in one."""

    def firsts(self, jobs):
        return [self.first for each in jobs]

    steps = [(step.opname[:4], step.argval) for step in instructions(firsts.__code__)]
    stored = steps.index(("STOR", "each"))
    assert steps[stored + 1 : stored + 3] == [("LOAD", "self"), ("LOAD", "first")]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "update", "advice"),
    [
        ("0", "self.x += 1; n = self.x", ""),
        ("0.0", "self.x = self.x / 2 + jobs[0].size; n = int(self.x)", ""),
        ("{'a': [0, 1.5]}", "self.x['a'].reverse(); n = int(self.x['a'][0])", ""),
        ("collections.deque([0], 2)", "self.x.append(len(jobs)); n = self.x[0]", ""),
        ("UP", "self.x = DOWN if self.x is UP else UP; n = self.x[0]", ""),
        ("0.0", "n = self.x is math.inf; self.x = jobs[0].size if n else math.inf", ""),
        ("0", "self.x = self.y = (len(jobs),); n = self.x is self.y", "a second name"),
        ("[Way.UP]", "n = self.x[0].rarely()", "uses random.random"),
        ("Level.LOW", "n = self.x.rarely()", "uses random.random"),
        ("None", "n = self.x is jobs[0]; self.x = jobs[0]", "self.x holds jobs"),
        ("[]", "self.x.append(1); n = len(self.x)", "self.x holds too many values"),
        ("np.zeros(1)", "self.x += 1; n = int(self.x[0])", "uses self.x, which the policy changes"),
        ("[0]", "self.y = self.x; self.y[0] ^= 1; n = self.x[0]", "a second name"),
        ("None", "self.x = self.x or TABLE; n = len(TABLE)", "a second name"),
    ],
)
def test_state_is_traced_if_it_is_a_few_numbers(first, update, advice):
    source = f"""
    UP, DOWN = (0, 1), (1, 0)
    class Rare:
        def rarely(self):
            return random.random() < 0.01
    class Way(Rare, enum.Enum):
        UP = "up"
    class Level(Rare, enum.IntEnum):
        LOW = 1
    class Mine(wcfs.Policy):
        front, sees = 3, ("state", "sizes")
        def __init__(self):
            self.x = {first}
        def allocate(self, jobs, system):
            {update}
            return {{jobs[n % len(jobs)]: 1}}
    """
    route, said = both_ways(source, on_lps)
    assert route == ("direct calls" if advice else "traced decisions")
    assert advice in said


def test_a_rare_branch_that_cannot_be_traced_is_not_frozen():
    source = picking("-len(str(job.size)) if job.size > 6 else job.size")
    assert both_ways(source, on_lps, count=3000)[0] == "direct calls"


@pytest.mark.parametrize(
    ("widest", "route"),
    [
        ("max(job.need for job in set(jobs))", "traced decisions"),
        ("max(job.need for job in jobs[:: 1 - next(TICKS) % 2 * 2])", "direct calls"),
    ],
)
def test_a_function_of_the_classes_may_read_them_in_any_order(widest, route):
    source = f"""
    class Mine(wcfs.Policy):
        front, order = 5, "remaining-size"
        def allocate(self, jobs, system):
            widest = {widest}
            return {{next(job for job in jobs if job.need == widest): widest}}
    """
    assert both_ways(source, on_cluster)[0] == route


@pytest.mark.slow
def test_a_miss_never_draws_twice():
    """The draws of a long run outlast the log that takes them back."""
    score = "system.rng.integers(7) * system.rng.random() + (job.size > 7) + int(job.age)"
    assert both_ways(picking(score), on_lps, count=20_000)[0] == "traced decisions"


def test_endless_paths_are_given_up(monkeypatch):
    monkeypatch.setattr(learner, "MOST_LOSS", 5000)
    source = picking("job.size").replace("= 3,", "= None,").replace("min(jobs,", "min(jobs[::-1],")
    route, said = both_ways(
        source.replace("job.size", "range(9999)[int(job.size * 50)]"), on_lps, count=1000
    )
    assert route == "direct calls"
    assert "too many different paths" in said


def test_a_full_tree_leaves_new_paths_to_python(monkeypatch):
    monkeypatch.setattr(tree, "MOST_STEPS", 20)
    score = "job.size if job.size < 5 else 0"
    source = picking(score).replace("= 3,", "= 1,").replace(score, "range(99)[int(job.size)]")
    assert both_ways(source, on_lps, count=3000)[0] == "traced decisions, then direct calls"


def test_a_sum_of_floats_has_pythons_digits():
    source = picking("0").replace(
        "return {min(jobs, key=lambda job: 0): 1}",
        "return {job: job.size / sum(each.size for each in jobs) for job in jobs}",
    )
    assert both_ways(source, on_lps)[0] == "traced decisions"


@pytest.mark.slow
@given(st.integers(0, 2**32), st.sampled_from(["//", "%", "/", "*"]), st.floats(-3, 3))
def test_a_walk_has_pythons_digits(seed, sign, constant):
    """The shares, and so the completions, show every bit of the result."""
    source = picking("0").replace(
        "return {min(jobs, key=lambda job: 0): 1}",
        f"x = round(jobs[0].size - 1, {seed % 9}) {sign} {round(constant, 1) or math.pi}\n"
        "        return {jobs[0]: 1 / (1 + abs(x - 0.37) ** 0.3)}",
    )
    assert both_ways(source, on_lps, count=100, seed=seed)[0] == "traced decisions"


def test_a_policy_file_with_a_helper_is_traced_on_a_worker_too(tmp_path):
    (tmp_path / "halves.py").write_text("def half(x):\n    return x / 2\n")
    source = picking("halves.half(job.age)", "import halves")
    (tmp_path / "mine.py").write_text(f"import wcfs_sim as wcfs\n{source}")
    system = wcfs.LPS(limit=4, size=paper.SIZE, policy=PolicyFiles(tmp_path).load("mine.py:Mine"))
    with ThreadPoolExecutor(1) as executor:
        assert wcfs.sweep(system, 0.5, jobs=1000, executor=executor).route[0] == "traced decisions"


@pytest.mark.slow
@pytest.mark.parametrize("threads", [1, 3])
def test_a_traced_decision_that_proves_wrong_reruns_the_whole_point(threads, tmp_path, monkeypatch):
    """With the review blinded, a rare branch is frozen until a repeated call meets it."""
    monkeypatch.setattr(purity.Review, "_read", lambda *_: None)
    monkeypatch.setattr(plans, "PIECE_LENGTH", 1)
    late = "job.size if type(job.size) is not float or system.now < 40_000 else -job.size"
    system = wcfs.LPS(limit=4, size=paper.SIZE, policy=load(picking(late)))
    options = {"precision": 1e-9, "max_jobs": 140_000, "out": tmp_path}
    with ThreadPoolExecutor(threads) as executor, pytest.warns(UserWarning, match="self-check"):
        found, resumed = (wcfs.sweep(system, 0.5, executor=executor, **options) for _ in range(2))
    monkeypatch.undo()
    monkeypatch.setattr(plans, "PIECE_LENGTH", 1)
    direct = wcfs.simulate(system, 0.5, precision=1e-9, max_jobs=140_000)
    assert "uses type" in direct.notes
    assert "another answer with plain numbers" in found.notes[0]
    assert (found.route[0], found.jobs[0]) == ("direct calls", direct.jobs)
    assert found.plain_response_time[0] == direct.plain_response_time
    assert resumed.equals(found)


@pytest.mark.parametrize(("score", "cap"), [("job.size", 400_000), ("job.size.real", 40_000)])
def test_the_default_cap_follows_the_route(score, cap, monkeypatch):
    monkeypatch.setattr(runs, "FAST_CAP", 400_000)
    monkeypatch.setattr(runs, "PYTHON_CAP", 40_000)
    system = wcfs.LPS(limit=4, size=paper.SIZE, policy=load(picking(score)))
    assert 0.8 * cap < wcfs.simulate(system, 0.5, precision=1e-9).jobs <= cap


def test_progress_counts_each_job_at_its_routes_speed():
    def run(spec, jobs, seconds):
        point = SimpleNamespace(spec=spec)
        known = {"jobs": jobs, "expected_jobs": 100, "done": jobs == 100, "seconds_a_job": seconds}
        return type("Run", (), {"point": point, **known})

    progress = progress_of([run("traced", 100, 1), run("direct", 50, 20), run("direct", 0, None)])
    assert (progress["completed"], progress["total"]) == (1100, 4100)
