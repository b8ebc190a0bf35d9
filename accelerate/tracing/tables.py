"""Stand-ins for tables of numbers, in which a look-up is one step and no branch."""

import bisect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from wcfs_sim.accelerate.tracing.functions import Bisect, Interpolate, Item
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    WHOLE,
    Number,
    is_whole,
    looked_up,
    settled,
    whole,
)


def floats_of(table: Any) -> np.ndarray | None:
    """Its entries, if it is a flat table of plain numbers that floats can stand for."""
    if isinstance(table, np.ndarray):
        is_plain = table.ndim == 1 and table.dtype.type in PLAIN
    else:
        is_plain = issubclass(type(table), list | tuple) and {*map(type, table)} <= PLAIN
    if not (is_plain and len(table)):
        return None
    floats = np.array(table, dtype=float)
    return floats if type(table[0]) not in WHOLE or np.abs(floats).max() < 2**45 else None


def item(table: Any, index: Any, plain: Callable[[Any], Any]) -> Any:
    """`table[index]`. `plain` is the look-up that it stands in for."""
    floats = floats_of(table) if type(index) is Number and type(index.value) in _INDICES else None
    if floats is None or (not isinstance(table, np.ndarray) and len({*map(type, table)}) > 1):
        return plain(index)
    if not -len(table) <= index.value < len(table):
        index.tape.abandon()
    key, value = (Item, floats.tobytes()), plain(index.value)
    found = looked_up(index.tape, key, partial(Item, floats), value, index)
    if not is_whole(found):
        return found
    return whole(found.tape, found.source, value, int(floats.min()), int(floats.max()))


_INDICES = int, np.int64


class ListTable(list[Any]):
    def __getitem__(self, index: Any) -> Any:
        return item(self, index, super().__getitem__)


class TupleTable(tuple[Any, ...]):
    def __getitem__(self, index: Any) -> Any:
        return item(self, index, super().__getitem__)


def _rising(table: Any) -> np.ndarray | None:
    floats = floats_of(table)
    return floats if floats is not None and (floats[1:] >= floats[:-1]).all() else None


def _place(table: np.ndarray, x: Number, right: bool, value: Any) -> Any:
    found = looked_up(x.tape, (Bisect, table.tobytes()), partial(Bisect, table), value, x, right)
    return whole(x.tape, found.source, value, 0, len(table))


def bisected(real: Callable[..., int], a: Sequence[Any], x: Any, *more: Any, **keys: Any) -> Any:
    table = _rising(a) if type(x) is Number and not (more or keys) else None
    if table is None:
        return real(a, x, *more, **keys)
    return _place(table, x, real is bisect.bisect_right, real(a, x.value))


def searchsorted(a: Any, v: Any, side: Any = "left") -> Any:
    table = _rising(a) if type(v) is Number else None
    if table is None:
        return np.searchsorted(np.asarray(a), settled(v, "np.searchsorted"), side)
    return _place(table, v, side == "right", np.searchsorted(np.asarray(a), v.value, side))


def interp(x: Any, xp: Any, fp: Any) -> Any:
    places, heights = (_rising(xp), floats_of(fp)) if type(x) is Number else (None, None)
    if places is None or heights is None:
        return np.interp(settled(x, "np.interp"), xp, fp)
    value = np.interp(x.value, places, heights)
    key = Interpolate, places.tobytes(), heights.tobytes()
    return looked_up(x.tape, key, partial(Interpolate, places, heights), value, x)
