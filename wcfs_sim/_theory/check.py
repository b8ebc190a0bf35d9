"""Whether a system is finite-skip, work-conserving and non-idling."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from wcfs_sim._record import Record
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.fronts import Seen, every_front, sampled_fronts
from wcfs_sim._systems.spec import Spec
from wcfs_sim.policies._interface import Guarantee

MOST_SAMPLED_JOBS = 20_000


@dataclass(frozen=True, kw_only=True)
class Verdict(Record):
    """The three properties of a system. One that has no meaning for it is None."""

    system: str
    wcfs: bool
    finite_skip: bool
    work_conserving: bool | None = None
    non_idling: bool | None = None
    n: int | None = None
    b_inf: float | None = None
    search: str
    """"proof" for what is known without a search, "exhaustive" or "sampled"."""
    counterexample: tuple[int, ...] | None = None
    """The class indices, oldest first, of the smallest front found that breaks a property."""
    reason: str = ""
    _crowding: float | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return self.wcfs

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"counterexample": _runs(self.counterexample or ()) or None}


def check(system: System) -> Verdict:
    """Test the system against the paper's definition, and find its n and b_inf."""
    return verdict_of(spec_of(system))


def verdict_of(spec: Spec) -> Verdict:
    if not spec.by_arrival:
        return _out_of_order(spec)
    guarantee = spec.guarantee
    if guarantee and guarantee.crowding:
        return _proved(spec, guarantee)
    if not spec.sees and (fronts := every_front(spec)):
        n = spec.front or max(len(seen.classes) for seen in fronts)
        return _judge(spec, fronts, n, "exhaustive")
    if guarantee:
        return _proved(spec, guarantee)

    if spec.front:
        fronts = list(sampled_fronts(spec, longest=spec.front + 4))
        return _judge(spec, fronts, spec.front, "sampled")
    longest = min(8 * spec.servers + 64, MOST_SAMPLED_JOBS)
    fronts = list(sampled_fronts(spec, longest))
    farthest = max(fronts, key=lambda seen: seen.reach)
    if farthest.reach > longest // 2:
        return _not_finite_skip(spec, fronts, farthest)
    return _judge(spec, fronts, max(farthest.reach, 1), "sampled")


def _proved(spec: Spec, guarantee: Guarantee) -> Verdict:
    return Verdict(
        system=spec.name,
        wcfs=True,
        finite_skip=True,
        work_conserving=True,
        non_idling=True,
        n=spec.front,
        b_inf=guarantee.b_inf,
        search="proof",
        _crowding=guarantee.crowding,
    )


def _out_of_order(spec: Spec) -> Verdict:
    pair, who = None, "a small job"
    if not spec.by_remaining_size:
        ranks = spec.ranks
        pair = ranks.index(max(ranks)), ranks.index(min(ranks))
        who = f"a job of class {pair[1]}"
    return Verdict(
        system=spec.name,
        wcfs=False,
        finite_skip=False,
        search="proof",
        counterexample=pair,
        reason=f"not finite-skip: in its order {who} passes any number of older jobs",
    )


def _not_finite_skip(spec: Spec, fronts: Sequence[Seen], farthest: Seen) -> Verdict:
    return Verdict(
        system=spec.name,
        wcfs=False,
        finite_skip=False,
        non_idling=all(seen.reach for seen in fronts),
        search="sampled",
        counterexample=farthest.classes[: farthest.reach],
        reason=f"not finite-skip: job {farthest.reach} of the {len(farthest.classes)} present, in "
        "arrival order, was served or swayed its choice",
    )


def _judge(spec: Spec, fronts: Sequence[Seen], n: int, search: str) -> Verdict:
    def jobs_in(seen: Seen) -> int:
        return n if seen.settled else min(len(seen.classes), n)

    def smallest(broken: list[Seen]) -> Seen | None:
        return min(broken, key=lambda seen: len(seen.classes), default=None)

    wasteful = smallest([seen for seen in fronts if jobs_in(seen) == n and seen.rate < 1 - 1e-9])
    idle = smallest([seen for seen in fronts if not seen.reach])
    counterexample, reason = None, ""
    if wasteful:
        counterexample = (wasteful.classes + wasteful.classes[-1:] * n)[:n]
        reason = (
            f"not work-conserving: it uses {wasteful.rate:.4g} of the capacity "
            f"on the full front {_describe(spec, counterexample)}"
        )
    elif idle:
        counterexample = idle.classes
        reason = f"not non-idling: it serves nobody on the front {_describe(spec, idle.classes)}"
    return Verdict(
        system=spec.name,
        wcfs=not reason,
        finite_skip=True,
        work_conserving=not wasteful,
        non_idling=not idle,
        n=n,
        b_inf=min(seen.rate for seen in fronts),
        search=search,
        counterexample=counterexample,
        reason=reason,
        _crowding=None if idle else max(jobs_in(seen) / seen.rate for seen in fronts),
    )


def _describe(spec: Spec, classes: Sequence[int]) -> str:
    if len(set(spec.needs)) == len(spec.needs) > 1:
        return f"with needs [{_runs([spec.needs[index] for index in classes])}]"
    return f"with classes [{_runs(classes)}]"


def _runs(values: Sequence[int]) -> str:
    runs = [(value, len(list(same))) for value, same in groupby(values)]
    return ", ".join(
        f"{value} ({count} times)" if count > 4 else ", ".join([str(value)] * count)
        for value, count in runs
    )
