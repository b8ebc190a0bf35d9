"""A system as it stood when its study began: what workers are sent, and pieces are stored under.

No copy or hash of code sees everything: it may read a file, say. So the user's code must also
reproduce a short run, on each worker and when a study resumes.
"""

import json
import os
import sys
import warnings
from collections.abc import Iterable
from functools import cached_property, partial

from wcfs_sim._execution.by_value import ByValue
from wcfs_sim._execution.engines import start_engine
from wcfs_sim._execution.fingerprint import Description, digest, identity
from wcfs_sim._execution.pieces import Point
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.random_jobs import policy_seed, random_blocks, tolerance_of

TRIAL_JOBS = 200
TRIAL_LOAD = 0.9


class Capture:
    def __init__(self, spec: Spec, engine: str, keyed: bool) -> None:
        self._spec, self._engine = spec, engine
        self._identity: Description = {"code": _unique()}
        self._older_identity = self._identity
        self.packed = b""
        """The spec."""
        self.submodules: list[str] = []
        """To import before they are unpacked."""
        self.obstacle: str | None = None
        """Why it cannot be copied."""
        try:
            self._take(keyed)
        except Exception as error:
            self.obstacle = f"it cannot be copied ({error})"
            if keyed:
                message = f"{spec.name!r} will not resume from stored pieces: {self.obstacle}"
                warnings.warn(message, stacklevel=2)

    def _take(self, keyed: bool) -> None:
        pickler = ByValue()
        self.packed = pickler.pack(self._spec)
        if pickler.imports_late:
            # Importing a module adds it to its package, which may have been packed already.
            self.packed = ByValue().pack(self._spec)
        self.submodules = pickler.submodules()
        taken = partial(identity, self._spec, pickler.has_own_code, keyed)
        self._identity = taken()
        if keyed:
            self._older_identity = taken(with_private_names=True)

    @property
    def python(self) -> str | None:
        """The Python that can run the copy, if it matters."""
        return sys.implementation.cache_tag if "code" in self._identity else None

    @property
    def behaviour(self) -> str | None:
        """What a copy must reproduce. None if it is all built in, or does not repeat itself."""
        return self._trial if "code" in self._identity else None

    @cached_property
    def _trial(self) -> str | None:
        first, second = (behaviour_of(self._spec, self._engine) for _ in range(2))
        if first == second:
            return first
        warnings.warn(
            f"{self._spec.name!r} gave two answers for the same jobs, so workers' copies are not "
            "checked and stored pieces are not reused: keep state in the policy's attributes, and "
            "draw from system.rng",
            stacklevel=2,
        )
        return None

    @cached_property
    def description(self) -> Description:
        """What its pieces are stored under."""
        return self._described(self._identity)

    @cached_property
    def older_description(self) -> Description:
        """What 0.2.0 stored them under, unless our private names have changed since."""
        return self._described(self._older_identity)

    def _described(self, found: Description) -> Description:
        if "code" not in found:
            return dict(json.loads(json.dumps(found)))
        return {
            "model": self._spec.model,
            "python": sys.implementation.cache_tag,
            "code": found["code"],
            "behaviour": self._trial or _unique(),
        }


class Captures:
    """One study's, each taken once. `keyed` is for a study that stores its pieces."""

    def __init__(self, keyed: bool = False) -> None:
        self._keyed = keyed
        self._taken: dict[tuple[Spec, str], Capture] = {}

    def take(self, points: Iterable[Point]) -> None:
        """All before any runs, since running one may change a global that another uses."""
        for point in points:
            self.of(point)

    def of(self, point: Point) -> Capture:
        key = point.spec, point.engine
        if key not in self._taken:
            self._taken[key] = Capture(*key, self._keyed)
        return self._taken[key]


def behaviour_of(spec: Spec, engine_name: str) -> str:
    """A digest of some fixed jobs and their response times, or of the error that they meet."""
    try:
        jobs = next(random_blocks(spec, TRIAL_LOAD, 0, 0)).split(TRIAL_JOBS)[0]
        tallies = Tallies([0, TRIAL_JOBS], len(spec.needs), spec.time_unit, records=True)
        # The policy's own Python decides, whichever route the study takes.
        cache = RouteCache(why_direct="this is a trial")
        run = spec, tallies, tolerance_of(spec), policy_seed(0), cache
        start_engine(engine_name, *run).feed(jobs)
    except Exception as error:
        return type(error).__name__  # The study's own runs report it, if they meet it.
    # The last digits may differ between machines.
    return digest([f"{each:.8e}" for each in (*jobs.gaps, *jobs.sizes, *tallies.records.response)])


def _unique() -> str:
    """A digest that matches nothing."""
    return os.urandom(12).hex()
