"""A policy's generator, whose draws are put on a tape."""

import math
from bisect import bisect_right
from functools import partial
from typing import Any

import numpy as np

from wcfs_sim.accelerate.tracing.chance import MOST_DRAWS, Kind
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    Number,
    is_whole,
    operand_of,
    settled,
    value_of,
    whole,
)
from wcfs_sim.accelerate.tracing.tape import Tape
from wcfs_sim.accelerate.tracing.tree import Code


class TracedGenerator:
    """Draws from the policy's real generator, and records how to draw the same in a walk."""

    def __init__(self, generator: np.random.Generator, tape: Tape) -> None:
        self._generator, self._tape, self._draws = generator, tape, 0

    def random(self, *arguments: Any, **keywords: Any) -> Any:
        if arguments or keywords:
            return self._other("random", *arguments, **keywords)
        return Number(self._tape, self._draw(Kind.FRACTION), self._generator.random())

    def uniform(self, low: Any = 0.0, high: Any = 1.0, *more: Any, **keywords: Any) -> Any:
        are_plain = {type(value_of(low)), type(value_of(high))} <= {int, float}
        if more or keywords or not are_plain or not 0 <= high - low < math.inf:
            return self._other("uniform", low, high, *more, **keywords)
        return low + (high - low) * self.random()

    def integers(self, low: Any, high: Any = None, *more: Any, **keywords: Any) -> Any:
        low, high = (0, low) if high is None else (low, high)
        if more or keywords or not (is_whole(low) and is_whole(high) and 0 < high - low < 2**31):
            return self._other("integers", low, high, *more, **keywords)
        source, limit = self._draw(Kind.INTEGER, high - low), value_of(high - low)
        most = 2**31 if type(high - low) is Number else limit - 1
        return whole(self._tape, source, self._generator.integers(limit), 0, most) + low

    def choice(self, a: Any, *more: Any, p: Any = None, **keywords: Any) -> Any:
        if more or keywords:
            return self._other("choice", a, *more, p=p, **keywords)
        options = range(a) if is_whole(a) else np.asarray(tuple(a))
        if p is None:
            return options[int(self.integers(len(options)))]
        chances = np.cumsum(p, dtype=float)
        return options[bisect_right((chances / chances[-1]).tolist(), self.random())]

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name in ("bit_generator", "spawn", "shuffle"):
            self._tape.refuse(f"uses rng.{name}: draw one number at a time instead")
        return partial(self._other, name)

    def _other(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        arguments = tuple(settled(each, f"rng.{name}") for each in arguments)
        keywords = {key: settled(each, f"rng.{name}") for key, each in keywords.items()}
        are_plain = all(x is None or type(x) in PLAIN for x in (*arguments, *keywords.values()))
        value = getattr(self._generator, name)(*arguments, **keywords) if are_plain else None
        if type(value) not in PLAIN or (is_whole(value) and name == "integers"):
            self._tape.refuse(f"uses rng.{name} in this way: draw one number at a time instead")
        source = self._draw(self._tape.tree.chance.kind_of((name, arguments, keywords)))
        if is_whole(value):
            return whole(self._tape, source, value, -(2**63), 2**63)
        return Number(self._tape, source, value)

    def _draw(self, kind: int, argument: Any = 0) -> int:
        self._draws += 1
        if self._draws > MOST_DRAWS:
            self._tape.cut()
        return self._tape.fresh(Code.DRAW, *(operand_of(self._tape, x) for x in (kind, argument)))
