"""What `check` returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

from wcfs_sim._record import Record
from wcfs_sim._systems.spec import Spec


@dataclass(frozen=True, kw_only=True)
class Verdict(Record):
    """Whether a system is WCFS. In an `if` or an `assert` it is true only if `wcfs` is True.

    A property is None if it is unknown, or has no meaning for the system. `to_dict()` gives one
    flat row.

    Attributes:
        system: The system's name.
        wcfs: Whether it has all three properties. None if a sample could not settle that.
        finite_skip: Whether service depends only on the `n` oldest jobs, the front.
        work_conserving: Whether a full front uses the whole capacity.
        non_idling: Whether some job is served whenever one is present.
        n: The policy's declared front, or else the most jobs that it was proved to read.
        b_inf: The least share of the capacity in use while a job is present.
        search: "proof" for what is known without a search, "exhaustive" or "sampled". A sample
            can miss a fault, so what it finds true is unproven.
        counterexample: The class indices, oldest first, of the smallest front found that breaks
            a property.
        reason: Why `wcfs` is not True.
    """

    system: str
    wcfs: bool | None
    finite_skip: bool | None
    work_conserving: bool | None = None
    non_idling: bool | None = None
    n: int | None = None
    b_inf: float | None = None
    search: str
    counterexample: tuple[int, ...] | None = None
    reason: str = ""
    _crowding: float | None = field(default=None, repr=False)

    def __bool__(self) -> bool:
        return bool(self.wcfs)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"counterexample": _runs(self.counterexample or ()) or None}

    def _shown(self) -> dict[str, str]:
        return {"system": self.system, "wcfs": "unknown"} | super()._shown()


def wasteful_reason(spec: Spec, front: Sequence[int], rate: float) -> str:
    # Enough digits that one idle server in millions does not show as 1.
    share = f"{rate:.4g}" if rate < 0.9999 else f"{rate:.10g}"
    return (
        f"not work-conserving: it uses {share} of the capacity "
        f"on the full front {_describe(spec, front)}"
    )


def idle_reason(spec: Spec, front: Sequence[int]) -> str:
    return f"not non-idling: it serves nobody on the front {_describe(spec, front)}"


def _describe(spec: Spec, classes: Sequence[int]) -> str:
    by_need = len(set(spec.needs)) == len(spec.needs) > 1
    text = _runs(classes, spec.needs if by_need else None)
    if len(text) > 200:
        text = f"{text[: text.rindex(', ', 0, 200)]}, ... {len(classes):,} jobs in all"
    return f"with {'needs' if by_need else 'classes'} [{text}]"


def _runs(classes: Sequence[int], labels: Sequence[int] | None = None) -> str:
    runs = [(labels[each] if labels else each, len(list(same))) for each, same in groupby(classes)]
    return ", ".join(
        f"{value} ({count} times)" if count > 4 else ", ".join([str(value)] * count)
        for value, count in runs
    )
