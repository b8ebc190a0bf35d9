"""The paper's work-conserving policies for multiserver jobs."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

from wcfs_sim._errors import InputError
from wcfs_sim.policies._interface import Guarantee, Job, Policy, SystemView
from wcfs_sim.policies._packing import (
    busy_servers_guarantee,
    fit_each_possible,
    fit_while_possible,
)


def widest_first(jobs: Iterable[Job]) -> list[Job]:
    return sorted(jobs, key=lambda job: -job.need)


def unpackable_need(needs: Iterable[int], servers: int) -> tuple[int, int] | None:
    """A need and the next larger width that it does not divide, if there is such a pair.

    ServerFilling's lemma uses only that each width divides the next, as powers of two do.
    """
    widths = sorted({*needs, servers})
    return next(((low, high) for low, high in reversed(list(pairwise(widths))) if high % low), None)


class ServerFilling(Policy):
    """Take the shortest prefix of jobs that needs all the servers, and serve its widest first.

    Needs that cannot always fill the servers are refused, unless `best_effort` is set.
    """

    best_effort = False

    def __init__(self, *, best_effort: bool = False) -> None:
        if best_effort:
            self.best_effort = True

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        candidates, wanted = [], 0
        for job in jobs:
            candidates.append(job)
            wanted += job.need
            if wanted >= system.servers:
                break
        return fit_each_possible(widest_first(candidates), system.servers)

    def _check_needs(self, system: SystemView) -> None:
        if not self.best_effort and (pair := unpackable_need(system.needs, system.servers)):
            raise InputError(
                f"ServerFilling cannot pack a need of {pair[0]} on {system.servers} servers, as it "
                f"does not divide {pair[1]}. Use powers of two; or divisor-filling, with needs "
                f"that divide {system.servers}; or server-filling-best-effort, which packs what "
                "it can with no guarantee"
            )

    def _guarantee(self, system: SystemView) -> Guarantee | None:
        if unpackable_need(system.needs, system.servers):
            return None
        return busy_servers_guarantee(system)


class ServerFillingSRPT(ServerFilling):
    """ServerFilling, with the jobs taken in order of remaining size."""

    order = "remaining-size"


class DivisorFilling(Policy):
    """The appendix's recursion, for any needs that divide the number of servers.

    The recursion alone can serve nobody from a front that is not full, so idle servers then go
    to the other jobs that fit, widest first.
    """

    def front(self, system: SystemView) -> int:
        return system.servers

    def allocate(self, jobs: Sequence[Job], system: SystemView) -> dict[Job, int]:
        served = {job: job.need for job in _fill(list(jobs), system.servers, unit=1)}
        others = widest_first(job for job in jobs if job not in served)
        return served | fit_each_possible(others, system.servers - sum(served.values()))

    def _check_needs(self, system: SystemView) -> None:
        for need in system.needs:
            if system.servers % need:
                raise InputError(
                    f"DivisorFilling cannot pack a need of {need}, as it does not divide the "
                    f"{system.servers} servers. Round each need up to a divisor of {system.servers}"
                )

    def _guarantee(self, system: SystemView) -> Guarantee:
        return Guarantee(b_inf=min(system.needs) / system.servers, crowding=None)


def _fill(jobs: list[Job], servers: int, unit: int) -> list[Job]:
    """DivisorFilling on `servers` bundles of `unit` servers, of which every need is a multiple."""
    jobs = jobs[:servers]
    if not jobs:
        return []
    singles = [job for job in jobs if job.need == unit]
    if 6 * len(singles) >= servers:
        served = fit_while_possible(widest_first(jobs), servers * unit)
        spare = servers - sum(served.values()) // unit
        return [*served, *[job for job in singles if job not in served][:spare]]

    prime = _largest_prime_factor(servers)
    factor = prime if prime >= 5 else 2
    multiples = [job for job in jobs if job.need % (factor * unit) == 0]
    rest = [job for job in jobs if job.need % (factor * unit) and job.need > unit]
    if prime < 5:
        if 2 * len(multiples) >= 3 * len(rest):
            return _fill(multiples, servers // 2, 2 * unit)
        return _fill(rest, servers // 3, 3 * unit)

    part = servers // prime
    if len(multiples) >= part:
        return _fill(multiples, part, prime * unit)
    chosen: list[Job] = []
    for _ in range(prime):
        if len(rest) < part:
            break
        subset = _fill(rest, part, unit)
        chosen += subset
        rest = [job for job in rest if job not in subset]
    return chosen


def _largest_prime_factor(number: int) -> int:
    factor = 2
    while factor * factor <= number:
        if number % factor:
            factor += 1
        else:
            number //= factor
    return number
