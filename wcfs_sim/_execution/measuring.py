"""Makes a user's measures ready for one system, and says what would change their values."""

import os
import warnings
from contextlib import suppress
from functools import lru_cache

from wcfs_sim._errors import InputError
from wcfs_sim._estimates.own_measures import OwnMeasures
from wcfs_sim._execution.capture import TRIAL_JOBS, TRIAL_LOAD
from wcfs_sim._execution.engines import start_engine
from wcfs_sim._execution.fingerprint import digest, digest_by_value
from wcfs_sim._inputs.expressions import Expression
from wcfs_sim._inputs.keywords import at
from wcfs_sim._systems.spec import Spec
from wcfs_sim._tallies.engine import RouteCache
from wcfs_sim._tallies.records import JobTable
from wcfs_sim._tallies.tallies import Tallies
from wcfs_sim._workloads.random_jobs import policy_seed, random_blocks, tolerance_of


def ready_for(spec: Spec, own: OwnMeasures, engine: str) -> OwnMeasures:
    """Tried on a short run, so that a fault shows at once. The bins go by no seed or policy."""
    if not own:
        return own
    block = next(random_blocks(spec, TRIAL_LOAD, 0, 0, with_requests=True))
    tallies = Tallies([0, len(block.gaps)], len(spec.needs), spec.time_unit, records=True)
    tolerance = tolerance_of(spec)
    with suppress(InputError):  # The run itself reports a faulty policy, if it meets the fault.
        run = spec, tallies, tolerance, policy_seed(0), RouteCache("this is a trial")
        start_engine(engine, *run).feed(block.split(TRIAL_JOBS)[0])
    jobs = JobTable(spec, block.gaps.cumsum(), block, tallies.records, tolerance)
    # So that a class gets a bin of its own however rare it is.
    classes = {"need": spec.needs, "class_index": range(len(spec.needs))}
    classes["server"] = range(spec.servers)
    finished = jobs.part(tallies.records.completed)
    with at(repr(spec.name)):
        return own.tried_on(finished, lambda name: [*jobs[name], *classes.get(name, ())])


def behaviours(own: OwnMeasures) -> dict[str, str]:
    """A digest of each measure's values on the trial. Last digits may differ by machine."""
    values = own.values(own.trial) if own.trial else {}
    return {name: digest([f"{x:.8e}" for x in each]) for name, each in values.items()}


@lru_cache(maxsize=256)
def stored_keys(own: OwnMeasures) -> dict[str, str]:
    """For each measure, and for the bins. A function counts by its code and by its behaviour."""
    keys, found = {}, behaviours(own)
    for name, function in own.functions.items():
        try:
            if isinstance(function, Expression):
                keys[name] = function.text
            else:
                keys[name] = digest_by_value(function) + found[name]
        except Exception as error:
            message = f"measure {name!r} cannot be copied ({error}), so no stored piece is reused"
            warnings.warn(message, stacklevel=2)
            keys[name] = os.urandom(12).hex()
    return keys | ({"by bins": digest([own.by, *map(repr, own.edges)])} if own.by else {})
