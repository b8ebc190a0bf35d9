"""A policy as a finite automaton, and the proof of which jobs it treats alike."""

import math
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise

from wcfs_sim._systems.fronts import reads_past
from wcfs_sim._systems.referee import Probe, Referee
from wcfs_sim._systems.spec import Spec
from wcfs_sim._theory.exact.search import JOBS_PER_STATE, Jobs, explore, runs, too_large, too_long

MOST_SERVED_WITH_PHASES = 1_000
"""Their phases would overflow the chain anyway, but only after the fronts had all been listed."""


class Fronts:
    """Every sequence of classes that the policy can have read, and what it decides there.

    Two neighbours may swap if no future can tell: each keeps its own service rate after the swap,
    and the same holds again after any arrival or completion. The largest such relation is a
    bisimulation. It is found from the classes alone, before the phases multiply the states.
    """

    def __init__(self, spec: Spec, has_phases: Sequence[bool], most: int) -> None:
        # Each front on the way to a long one has an arrival of each class, and mostly a completion.
        transitions = len(has_phases) + (not spec.policy.may_idle)
        if reads_past(spec, math.isqrt(2 * most * JOBS_PER_STATE // transitions) + 1):
            raise too_long(most)
        self._referee = Referee(spec)
        self._has_phases = has_phases
        # Keeping the classes in order lets the chain show a job that waits for ever.
        self._mix_classes = not spec.policy.may_idle
        self.decisions: dict[Jobs, Probe] = {}
        graph = dict(explore(self._successors, most))
        masks = [self._harmless_now(front) for front in graph]
        _keep_lasting(masks, list(graph.values()))
        self.swaps = dict(zip(graph, masks, strict=True))
        """For each front, bit i says that jobs i and i + 1 may swap."""

    def _successors(self, front: Jobs) -> Iterator[tuple[Jobs, list[int]]]:
        """The next fronts, each with the jobs whose completion leads there: none, if it grew."""
        rates, _, wants_more = self.decisions[front] = self._referee.probe(front, running=True)
        if len(front) > MOST_SERVED_WITH_PHASES:
            phased = sum(self._has_phases[each] for each in compress(front, rates))
            if phased > MOST_SERVED_WITH_PHASES:
                raise too_large(f"serves more than {MOST_SERVED_WITH_PHASES:,} jobs with phases")
        if wants_more:
            for class_index in range(len(self._has_phases)):
                yield (*front, class_index), []
        for run in runs(front):
            if served := [i for i in run if rates[i]]:
                yield front[: run.start] + front[run.start + 1 :], served

    def _harmless_now(self, front: Jobs) -> int:
        """The swaps that leave the present decision as it is."""
        rates, _, wants_more = self.decisions[front]
        mask = 0
        for i, (first, second) in enumerate(pairwise(front)):
            if first == second:
                # Without phases the two are identical, and there is nothing to prove.
                harmless = self._has_phases[first] and rates[i] == rates[i + 1]
            else:
                other = self.decisions.get((*front[:i], second, first, *front[i + 2 :]))
                harmless = (
                    self._mix_classes
                    and other is not None
                    and other.wants_more == wants_more
                    and other.rates == (*rates[:i], rates[i + 1], rates[i], *rates[i + 2 :])
                )
            mask |= harmless << i
        return mask


def _keep_lasting(masks: list[int], graph: Sequence[Sequence[tuple[int, list[int]]]]) -> None:
    """Clear each swap that some later front forbids."""
    sources: list[list[tuple[int, list[int]]]] = [[] for _ in masks]
    for source, transitions in enumerate(graph):
        for target, served in transitions:
            sources[target].append((source, served))
    pending = set(range(len(masks)))
    while pending:
        target = pending.pop()
        later = masks[target]
        for source, served in sources[target]:
            if not (mask := masks[source]):
                continue
            if not served:
                mask &= later
            for i in served:
                # Pairs behind job i move up a place, and its own two pairs cease to exist.
                mask &= (later & ((1 << i) - 1)) | (0b11 << i >> 1) | (later >> i << (i + 1))
            if mask != masks[source]:
                masks[source] = mask
                pending.add(source)
