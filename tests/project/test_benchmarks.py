"""The benchmark's timer, on a made-up clock."""

import runpy

import pytest
from commands import ROOT

timings = runpy.run_path(ROOT / "benchmarks/timing.py")["timings"]


class Machine:
    """Everything takes twice as long from one time to another."""

    def __init__(self, start, end):
        self.now, self.busy = 0, (start, end)

    def work(self):
        seconds = 2 if self.busy[0] <= self.now < self.busy[1] else 1
        self.now += seconds
        return seconds

    def timing(self):
        runners = {"case": lambda: self.work() and 1e9}
        return timings(runners, 3, self.work, lambda: self.now)["case"]


@pytest.mark.parametrize("busy", [(0, 0), (20, 38), (21, 25)])
def test_disturbed_rounds_are_repeated(busy):
    assert Machine(*busy).timing() == (1, True)


def test_a_case_that_is_never_calm_says_so():
    assert Machine(20, 1e9).timing() == (2, False)
