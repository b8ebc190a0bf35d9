"""The time until a Markov chain leaves its phases: its moments, and two exact ways to draw it."""

from functools import cached_property
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError
from wcfs_sim._values import Floats, Ints

LONGEST_WALK = 2000
"""In jumps, as a root mean square. Changing this changes what a seed gives."""
_MOST_DOUBLINGS = 42
"""Each doubles the rounding error too."""
_MOST_ENTRIES = 2**25


class Absorption:
    def __init__(self, initial: Floats, generator: Floats) -> None:
        self.initial = initial
        self.generator = generator
        self._leaving = -np.diag(generator)
        self._moments: dict[int, Floats] = {0: np.ones(len(initial))}

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy builds its own tables."""
        return Absorption, (self.initial, self.generator)

    def moments_by_phase(self, order: int) -> Floats:
        if order not in self._moments:
            lower = self.moments_by_phase(order - 1)
            self._moments[order] = order * np.linalg.solve(-self.generator, lower).astype(float)
        return self._moments[order]

    def survival(self, times: Floats) -> Floats:
        """Each time is a short rest, taken by Taylor's series, and steps that double in length."""
        from scipy.linalg import expm

        step = 1 / (8 * self._leaving.max())
        steps, rest = np.divmod(np.minimum(times, 1e300 * min(step, 1)), step)
        chances = term = np.tile(self.initial, (len(times), 1))
        for order in range(1, 13):
            term = term @ self.generator * (rest / order)[:, None]
            chances = chances + term
        moves = expm(self.generator * step)
        while steps.any():
            steps, odd = np.divmod(steps, 2)
            chances[odd > 0] = chances[odd > 0] @ moves
            moves = moves @ moves
        return np.asarray(chances.sum(axis=1))

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        return self.walk(rng, count) if self._walks_are_short else self.leap(rng, count)

    @cached_property
    def _walks_are_short(self) -> bool:
        jumps = np.linalg.solve(-self.generator, self._leaving)
        squares = np.linalg.solve(-self.generator, self._leaving * (2 * jumps - 1))
        return bool(self.initial @ squares <= LONGEST_WALK**2)

    def walk(self, rng: np.random.Generator, count: int) -> Floats:
        """Follow each job from phase to phase."""
        targets, cuts = self._jumps
        sizes = np.zeros(count)
        unfinished = np.arange(count)
        phase = rng.choice(len(self.initial), count, p=self.initial)
        while unfinished.size:
            sizes[unfinished] += rng.standard_exponential(unfinished.size) / self._leaving[phase]
            phase = targets.take(_first_above(cuts, phase, rng.random(unfinished.size)))
            going_on = phase < len(self.initial)
            unfinished, phase = unfinished[going_on], phase[going_on]
        return sizes

    @cached_property
    def _jumps(self) -> tuple[Ints, Floats]:
        """By phase: where it can jump to, with the finish last, and the cumulative chances."""
        size = len(self.initial)
        chances = self.generator / self._leaving[:, None] + np.eye(size)
        chances = np.column_stack([chances, np.full(size, np.inf)])
        cuts = np.where(chances > 0, chances.cumsum(axis=1), np.inf)
        width = (chances > 0).sum(axis=1).max()
        targets = np.argsort(chances <= 0, axis=1, kind="stable")[:, :width].copy()
        return targets, np.take_along_axis(cuts, targets, axis=1)

    def leap(self, rng: np.random.Generator, count: int) -> Floats:
        """Draw how many ticks of a Poisson clock each job lasts, and then how long those take.

        The clock has the fastest phase's rate. The ticks come from inverting their survival
        function one binary digit at a time, so a loop costs only the logarithm of its rounds.
        """
        levels = 1 - rng.random(count)
        ticks = np.ones(count)
        # The chance of being in each phase. Jobs whose digits agree so far share a row.
        chances, row = self.initial[None], np.zeros(count, dtype=np.int64)
        for digit, power in reversed(list(enumerate(self._powers))):
            survives = (chances @ power.sum(axis=1))[row] >= levels
            ticks += survives * 2.0**digit
            kept, row = np.unique(2 * row + survives, return_inverse=True)
            chances, moved = chances[kept // 2], kept % 2 == 1
            chances[moved] = chances[moved] @ power
        return np.asarray(rng.standard_gamma(ticks) / self._leaving.max())

    @cached_property
    def _powers(self) -> list[Floats]:
        """The transitions over 1, 2, 4, ... ticks, for as long as a job can last."""
        power = np.eye(len(self.initial)) + self.generator / self._leaving.max()
        powers: list[Floats] = []
        while self.initial @ power.sum(axis=1) >= 2.0**-53:
            if len(powers) >= min(_MOST_DOUBLINGS, _MOST_ENTRIES // power.size):
                raise InputError(
                    "this phase-type distribution has too fast a loop to draw from: "
                    "merge the phases of the loop into one"
                )
            powers.append(power)
            power = power @ power
            power[power < 1e-100] = 0  # Products that underflow are very slow.
        return powers


def _first_above(table: Floats, rows: Ints, levels: Floats) -> Ints:
    """By bisection, the flat index of the first entry above each level, in its sorted row."""
    width = table.shape[1]
    found: Ints = rows * width
    while half := width // 2:
        found += half * (table.take(found + (half - 1)) <= levels)
        width -= half
    return found
