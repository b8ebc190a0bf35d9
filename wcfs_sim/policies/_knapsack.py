"""MaxWeight's exact knapsack, at a cost that follows the jobs present and not the servers."""

from bisect import bisect_right
from collections.abc import Mapping
from fractions import Fraction
from typing import TypeAlias

from wcfs_sim._errors import InputError

MOST_STEPS = 1 << 23
"""In all the staircases of one decision."""

Staircase: TypeAlias = list[tuple[int, int]]
"""(servers, weight) of each packing that outweighs all those on fewer servers, in order."""


def heaviest_packing(
    present: Mapping[int, int], servers: int, only_present: bool
) -> dict[int, int]:
    """The places for each need, widest first. A place weighs the jobs present with its need.

    Ties go to wider jobs. With `only_present`, a need has no more places than jobs.
    """
    needs = sorted(present, reverse=True)
    places, spare = _narrow_down(present, servers, only_present)
    free = servers - sum(need * places[need] for need in needs)
    undecided = [need for need in needs if spare[need]]
    narrower, steps = [[(0, 0)]], 0
    for need in undecided[:0:-1]:
        narrower.append(_extended(narrower[-1], need, present[need], spare[need], free, steps))
        steps += len(narrower[-1])
    for need, rest in zip(undecided, reversed(narrower), strict=False):
        _, best = max(
            (more * present[need] + _weight_on(rest, free - more * need), more)
            for more in range(min(spare[need], free // need) + 1)
        )
        places[need] += best
        free -= best * need
    return {need: places[need] for need in needs}


def too_many_packings() -> InputError:
    return InputError(
        f"one decision of MaxWeight has more than {MOST_STEPS:,} packings to weigh: "
        "use fewer distinct needs, or count the servers in larger units"
    )


def _narrow_down(
    present: Mapping[int, int], servers: int, only_present: bool
) -> tuple[dict[int, int], dict[int, int]]:
    """The places that each need surely gets, and how many more it may get.

    Pack greedily by weight per server. The first need to run out of room is the critical one,
    and filling up with fractions of it would beat every real packing. Each place by which a need
    differs from that ideal loses some weight, and the best packing loses no more than the greedy
    one: that is the slack. All these weights are multiplied by the critical need.
    """
    spare = {need: jobs if only_present else servers + 1 for need, jobs in present.items()}
    places = dict.fromkeys(present, 0)
    if sum(need * most for need, most in spare.items()) <= servers:
        return spare, places
    critical, slack, free = 0, 0, servers
    for need in sorted(present, key=lambda need: (Fraction(-present[need], need), -need)):
        taken = min(spare[need], free // need)
        free -= taken * need
        if critical:
            slack -= taken * present[need] * critical
        elif taken < spare[need]:
            critical, slack = need, free * present[need]

    others = present.keys() - {critical}
    for need in others:
        if gain := present[need] * critical - present[critical] * need:
            spare[need] = min(spare[need], slack // abs(gain))
            places[need] = present[need] - spare[need] if gain > 0 else 0
        if not only_present:  # Any more could be swapped for places of the critical need.
            spare[need] = min(spare[need], critical - 1)
    # Whatever the others cannot use goes to the critical need.
    left = servers - sum(need * (places[need] + spare[need]) for need in others)
    places[critical] = min(spare[critical], max(left, 0) // critical)
    spare[critical] -= places[critical]
    return places, spare


def _extended(
    staircase: Staircase, need: int, weight: int, most: int, servers: int, steps: int
) -> Staircase:
    """With up to `most` places for one more need. Lots of 1, 2, 4, ... can make any number."""
    left, lot = min(most, servers // need), 1
    while lot := min(lot, left):
        if steps + 3 * len(staircase) > MOST_STEPS:
            raise too_many_packings()
        with_lot = [(used + lot * need, total + lot * weight) for used, total in staircase]
        both, staircase = sorted(staircase + with_lot), []
        for used, total in both:
            if used <= servers and (not staircase or total > staircase[-1][1]):
                staircase.append((used, total))
        left, lot = left - lot, 2 * lot
    return staircase


def _weight_on(staircase: Staircase, servers: int) -> int:
    return staircase[bisect_right(staircase, servers, key=lambda step: step[0]) - 1][1]
