"""Which systems the core for counts can run, and their tables of rates."""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

from wcfs_sim import policies
from wcfs_sim._errors import PolicyError
from wcfs_sim._systems.policy_caller import PolicyCaller
from wcfs_sim._systems.spec import Spec

LANES = 4
"""The most classes, and the most jobs of one class that may be in service."""


class CountPlan(NamedTuple):
    classes: list[int]
    """The class of each line, in the policy's order."""
    decisions: list[list[float]]
    recheck: Callable[[int], None]
    route: str
    packings: list[tuple[int, ...]]
    only_present: bool = True


def count_plan(spec: Spec) -> CountPlan | None:
    """The plan, if the system is small and the counts alone decide who is served."""
    needs, rule = spec.needs, spec.rule
    if len(needs) > LANES:
        return None
    if rule in (policies.MaxWeight, policies.MaxWeightAll) and spec.by_arrival:
        few_fit = spec.servers // min(needs) <= LANES
        return _maxweight_plan(spec) if few_fit and len(set(needs)) == len(needs) else None
    if spec.by_arrival or len(set(spec.ranks)) < len(needs):
        fits = False
    elif rule in (policies.FCFS, policies.PreemptiveFirstFit):
        # The head of a line blocks, or is skipped, alike whether it is the fifth job or not.
        fits = spec.servers <= LANES
    else:
        fits = (spec.front or LANES + 1) <= LANES
    try:
        return _asked_plan(spec) if fits else None
    except PolicyError:
        return None  # The table covers fronts that these jobs may never make.


def _every_count(lines: int) -> list[tuple[int, ...]]:
    return list(product(range(LANES + 1), repeat=lines))


def _asked_plan(spec: Spec) -> CountPlan:
    caller = PolicyCaller(spec)
    classes = sorted(range(len(spec.needs)), key=spec.ranks.__getitem__)
    # Each front as the (line, lane) of its jobs.
    places = [
        [(line, lane) for line, count in enumerate(counts) for lane in range(count)][: spec.front]
        for counts in _every_count(len(classes))
    ]
    fronts = [tuple(classes[line] for line, _ in each) for each in places]
    rates = {front: caller.probe(front, running=True).rates for front in dict.fromkeys(fronts)}
    decisions = [[0.0] * (LANES * len(classes)) for _ in fronts]
    for decision, front, each in zip(decisions, fronts, places, strict=True):
        for (line, lane), rate in zip(each, rates[front], strict=True):
            decision[LANES * line + lane] = rate

    def recheck(code: int) -> None:
        caller.confirm(fronts[code], rates[fronts[code]])

    return CountPlan(classes, decisions, recheck, "remembered rates", [])


def _maxweight_plan(spec: Spec) -> CountPlan:
    classes = sorted(range(len(spec.needs)), key=lambda index: -spec.needs[index])
    needs = [spec.needs[index] for index in classes]

    def unused(counts: tuple[int, ...]) -> int:
        return spec.servers - sum(map(int.__mul__, counts, needs))

    every = _every_count(len(classes))
    decisions = [
        [
            need / spec.servers * (lane < count)
            for need, count in zip(needs, counts, strict=True)
            for lane in range(LANES)
        ]
        for counts in every
    ]
    full = [counts for counts in every if 0 <= unused(counts) < min(needs)]
    only_present = spec.rule is policies.MaxWeight
    return CountPlan(classes, decisions, lambda code: None, "native kernel", full, only_present)
