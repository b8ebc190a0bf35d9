"""Writes a user's policy to a file, in code of many shapes, and finds the share that it grants."""

from catalogue import ONE

import wcfs_sim as wcfs
from wcfs_sim._inputs.code_files import PolicyFiles

# So light a load that no job waits, and E[T] is 1 over the share that the policy grants.
ALONE = {"loads": 1e-9, "jobs": 64, "progress": False}
POLICY = """
import wcfs_sim as wcfs
{}
class Mine(wcfs.Policy):
    front = 1
    def allocate(self, jobs, system):
        return {{jobs[0]: share()}}
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def from_file(folder, code, files=None, name="mine"):
    write(folder, {"mine.py": POLICY.format(code), **(files or {})})
    return wcfs.LPS(limit=1, size=ONE, policy=PolicyFiles(folder).load("mine.py:Mine"), name=name)


def shares(systems, **options):
    frame = wcfs.sweep(systems, **ALONE, **options)
    assert "failed" not in frame.status.tolist(), frame.notes.tolist()
    return (1 / frame.plain_response_time).round(4).tolist()


SHAPES = {
    "alias": "a, b = [1], [0.5]\nc = a if X == 1 else b\ndef share(): return a and b and c[0]",
    "function's attribute": "def share(): return share.x\nshare.x = X",
    "decorator": """
import functools
class Scaled:
    def __init__(self, f, by): functools.update_wrapper(self, f); self.by = by
    def __call__(self): return self.by * self.__wrapped__()
share = Scaled(lambda: 1, X)""",
    "factory": """
from collections import defaultdict
table = defaultdict(lambda: X)
def share(): return table.default_factory()""",
    "bytes": "text = b'X'\ndef share(): return float(text)",
    "np.bool_": "import numpy\non = numpy.bool_(X == 1)\ndef share(): return 1 if on else 0.5",
    "np.int64": "import numpy\nn = numpy.int64(1 / X)\ndef share(): return 1 / n",
    "frame": """
import pandas
table = pandas.DataFrame({'name': ['a'], 'share': [X]}).set_index('name')
def share(): return float(table.to_numpy()[0, 0])""",
    "date": "import datetime\nd = datetime.date(1, 1, int(1 / X))\ndef share(): return 1 / d.day",
    "logger": """
import logging
log = logging.getLogger(__name__)
def share(): log.debug('asked'); return X""",
    "set": "s = {'a', 'b', 'c', 'X', frozenset('defg')}\ndef share(): return 1 if '1' in s else .5",
    "cache": """
import functools
@functools.cache
def share(n=2): return share(n - 1) if n else X""",
    "shared cell": """
def make(x=0):
    def put(y): nonlocal x; x = y
    return put, lambda: x
put, get = make()
def share(): put(X); got = get(); put(0); return got""",
    "enum": """
import enum
class Speed(enum.Enum):
    SLOW = 1, X
    def __init__(self, rank, share): self.share = share
class Flags(enum.IntFlag): A = 1; B = 2
def share(): return Speed.SLOW.share * (Flags.A | Flags.B) / 3""",
    "classes": """
import abc, dataclasses, functools, typing
T = typing.TypeVar('T')
class Pair(typing.NamedTuple): a: float; b: float = 1
class Table(typing.TypedDict): a: float
class Base(abc.ABC, typing.Generic[T]):
    def __init_subclass__(cls, *, label): cls.label = label
    @property
    def part(self): return self.label
@dataclasses.dataclass(frozen=True)
class Part(Base[float], label=X):
    rest: list = dataclasses.field(default_factory=list)
    @functools.cached_property
    def part(self): return super().part
@dataclasses.dataclass(slots=True)
class Slim: a: float
def share(): return Slim(Table(a=Pair(dataclasses.replace(Part()).part).a)['a']).a""",
    "dispatch": """
import functools
@functools.singledispatch
def pick(x): return 0
pick.register(int, lambda x: X)
def share(): return pick(1)""",
    "submodule": "import xml.dom\ndef share(): return X * xml.dom.Node.ELEMENT_NODE",
    "global streams": """
from random import random
from numpy.random import rand
def share(): return X + 0 * random() * rand()""",
    "globals()": "HIDDEN = X\ndef share(): return globals()['HIDDEN']",
    "idle lock": "import threading\nlock = threading.Lock()\ndef share(): return X or lock",
}


def shaped(folder, x):
    return [
        from_file(folder / str(number), code.replace("X", str(x)), name=name)
        for number, (name, code) in enumerate(SHAPES.items())
    ]
