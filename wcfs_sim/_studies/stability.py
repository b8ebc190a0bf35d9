"""How much load a policy can carry."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

from wcfs_sim._calls import explained
from wcfs_sim._errors import InputError, PolicyError
from wcfs_sim._execution.capture import Captures
from wcfs_sim._execution.runs import Run, heavy_tail_warnings
from wcfs_sim._execution.scheduling import complete
from wcfs_sim._execution.trial_loads import Finding, Saturated, TrialLoad
from wcfs_sim._execution.workers import open_workers
from wcfs_sim._record import Record
from wcfs_sim._studies.sweep import progress_bar
from wcfs_sim._systems.base import System, spec_of
from wcfs_sim._systems.features import ANY_JOBS, JOB_SIGHTS, Feature
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.facts import Facts
from wcfs_sim._values import count, positive

SATURATION_HANDLES = {
    *ANY_JOBS,
    *(Feature.OWN_RATES, Feature.RESUME_COST, Feature.REQUESTS, Feature.ESTIMATES),
}
"""A policy that sees more may change its mind at each arrival, so its rate may go by the load."""
GUESS_HANDLES = {*SATURATION_HANDLES, *JOB_SIGHTS, Feature.RANDOM, Feature.STATE, Feature.RESTART}
"""For these, that rate is still a good place to start."""
MOST_ROUNDS = 12
HIGHEST_LOAD = 1024
EVIDENCE = "this bracket is evidence from simulation, not a proof"


@dataclass(frozen=True, kw_only=True)
class Stability(Record):
    """The load below which a system is stable lies from `low` to `high`. `to_dict()` gives one row.

    Attributes:
        system: The system's name.
        low: It is stable below this load.
        high: It is unstable above this load. If the limit is exact, this equals `low`.
        method: "exact", from a proof or a Markov chain; "saturation", from the service rate
            under an endless queue; or "drift", from runs at loads on either side.
        notes: That a bracket is only evidence, and why it is wider than was asked, if it is.
    """

    system: str
    low: float
    high: float
    method: Literal["exact", "saturation", "drift"]
    notes: str = ""


@explained
def stability(
    system: System,
    *,
    precision: float = 0.01,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = True,
) -> Stability:
    """Find the load below which a system is stable, for any policy.

    Where a proof or the solver gives the limit, it is exact. Otherwise it is bracketed by
    simulation, which is evidence and not proof: a queue that turns back only after longer than any
    run can pass for one that never does.

    Args:
        system: Any system with a distribution of jobs.
        precision: The widest bracket wanted, as a difference of loads. The time goes as its
            inverse square. The bracket is wider, with a note, where the runs could not tell.
        seed: It fixes the jobs.
        workers: Processes, by default one a core. The search uses two at a time.
        progress: Show a bar, in a terminal or a notebook.

    Returns:
        A `Stability`, with `low`, `high` and `method`.

    Raises:
        InputError: An argument is bad. A faulty policy raises its subclass `PolicyError`.
    """
    spec, seed = spec_of(system), count("seed", seed, least=0)
    if not 1e-4 <= (precision := positive("precision", precision)) <= 0.5:
        raise InputError(f"precision must be from 0.0001 to 0.5, not {precision:g}")
    workers = None if workers is None else count("workers", workers)
    _ = spec.size  # This refuses a system with no jobs of its own.
    if (limit := _exact_limit(spec)) is not None:
        return Stability(system=spec.name, low=limit, high=limit, method="exact")
    if spec.has_patience:
        raise InputError(
            "with `patience`, a limit is known only if every class has it, and the policy has a "
            "front or serves each class in turn. For this one, simulate the loads that matter"
        )

    runs: list[Run] = []
    captures = Captures()
    with open_workers(workers, most=2) as pool, progress_bar(runs, progress) as show:

        def finish(more: Sequence[Run]) -> None:
            runs.extend(more)
            complete(more, pool, report=lambda _: show(), captures=captures)
            for run in more:
                if run.error:
                    raise run.error

        found = _bracket(spec, precision, seed, finish)
    notes = [EVIDENCE, *found.pop("notes")]
    if Feature.INFINITE_VARIANCE in spec.features:
        notes.append("the sizes have infinite variance, which makes that evidence weak")
    if spec.restart:
        notes += heavy_tail_warnings(spec, math.inf)
    notes += dict.fromkeys(note for run in runs for note in run.remarks)
    return Stability(system=spec.name, notes="; ".join(notes), **found)


def _exact_limit(spec: Spec) -> float | None:
    from wcfs_sim._theory.exact.search import NotSolvableError
    from wcfs_sim._theory.exact.solution import exact_limit

    if (limit := Facts.about(spec).max_load) is None and Feature.HIDDEN_STATE not in spec.features:
        with suppress(NotSolvableError, PolicyError):  # A run reports a fault, if it meets one.
            return exact_limit(spec)
    return limit


def _bracket(
    spec: Spec, precision: float, seed: int, finish: Callable[[Sequence[Run]], None]
) -> dict[str, Any]:
    top = math.inf if spec.can_exceed_capacity else spec.packing_limit or 1.0
    loads = [top / 2, top - 0.999 * precision] if top < math.inf else [0.75, 1.5]
    if spec.skip and not spec.beyond(GUESS_HANDLES):
        finish([run := Saturated(spec, precision, seed)])
        rate, error = run.served.value, run.half_width
        if not spec.beyond(SATURATION_HANDLES):
            notes = [] if run.precise else ["it is wider than was asked, as the rate is noisy"]
            low, high = max(rate - error, 0.0), min(rate + error, top)
            return {"low": min(low, high), "high": high, "method": "saturation", "notes": notes}
        loads = _either_side(rate, precision, top)

    found: dict[float, Finding] = {}
    for _ in range(MOST_ROUNDS):
        trials = [TrialLoad(spec, load, precision, seed) for load in loads if 0 < load < top]
        finish(trials)
        found |= {trial.point.load: trial.finding for trial in trials}
        loads = [load for load in _next_loads(found, top, precision) if load not in found]
        if not loads:
            break
    low, high = _ends(found, top)
    notes = []
    if high - low > precision:
        between = [finding for load, finding in found.items() if low < load < high]
        why = "the runs between its ends were too short or too slow to tell"
        if "starving" in between:
            why = "some class starves between its ends, which may be part of a very long cycle"
        notes.append(f"it is wider than was asked, as {why}")
    return {"low": low, "high": high, "method": "drift", "notes": notes}


def _ends(found: Mapping[float, Finding], top: float) -> tuple[float, float]:
    high = min((load for load in found if found[load] == "growing"), default=top)
    return max((x for x in found if found[x] == "stable" and x < high), default=0.0), high


def _either_side(middle: float, precision: float, top: float) -> list[float]:
    high = min(middle + 0.4995 * precision, top)
    return [high - 0.999 * precision, high]


def _next_loads(found: Mapping[float, Finding], top: float, precision: float) -> list[float]:
    """Two loads that would narrow the bracket, or none if it is as narrow as it will be."""
    low, high = _ends(found, top)
    if high == math.inf:
        most = max(found)
        return [2 * most, 4 * most] if most < HIGHEST_LOAD else []
    if high - low <= precision:
        return []
    unclear = sorted(load for load in found if low < load < high)
    if not unclear:
        if high - low <= 2 * precision:
            return [low + 0.999 * precision, high - 0.999 * precision]
        return [low + (high - low) / 3, high - (high - low) / 3]
    first, last = unclear[0], unclear[-1]
    # An unclear load is most often near the limit, so try to close on it at once.
    if last - first < precision / 2 and all(found[load] == "unclear" for load in unclear):
        middle = min(max((first + last) / 2, low + precision / 2), high - precision / 2)
        inside = low + precision / 1000, high - precision / 1000
        loads = _either_side(middle, precision, top)
        if loads := [x for x in loads if inside[0] < x < inside[1] and x not in found]:
            return loads
    gaps = (low, first), (last, high)
    return [(a + b) / 2 for a, b in gaps if b - a > max(precision / 2, (last - first) / 4)]
