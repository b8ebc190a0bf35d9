"""Stand-ins for NumPy's small arrays.

A flat array of floats that vary is a list of Numbers. Whole numbers are pinned as they enter an
array, so that all of NumPy then works on them.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from wcfs_sim.accelerate.tracing import tables
from wcfs_sim.accelerate.tracing.choices import Ranking
from wcfs_sim.accelerate.tracing.numbers import (
    PLAIN,
    Number,
    is_whole,
    operand_of,
    settled,
    value_of,
)

LONGEST = 128
"""Beyond this, NumPy adds in yet another order."""


def as_float(number: Any, kind: type = float) -> Any:
    if type(number) is not Number:
        return kind(number)
    return Number(number.tape, operand_of(number.tape, number), kind(number.value))


def _operators(ufunc: Any) -> tuple[Callable[..., Any], ...]:
    """Plain, reflected and in place. NumPy's own would ask a Number for its type."""

    def in_place(vector: "Vector", other: Any) -> "Vector":
        vector.items = Vector(elementwise(ufunc, vector, other)).items
        return vector

    return lambda a, b: elementwise(ufunc, a, b), lambda a, b: elementwise(ufunc, b, a), in_place


class Vector:
    """It has what NumPy gives the same digits for on every machine. Anything else is refused."""

    __slots__ = ("items",)

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = [as_float(each, np.float64) for each in items]

    __add__, __radd__, __iadd__ = _operators(np.add)
    __sub__, __rsub__, __isub__ = _operators(np.subtract)
    __mul__, __rmul__, __imul__ = _operators(np.multiply)
    __truediv__, __rtruediv__, __itruediv__ = _operators(np.true_divide)
    __lt__, __gt__, _ = _operators(np.less)
    __le__, __ge__, _ = _operators(np.less_equal)
    __eq__, __ne__ = _operators(np.equal)[0], _operators(np.not_equal)[0]

    def __neg__(self) -> Any:
        return self * -1

    def __abs__(self) -> "Vector":
        return Vector([*map(abs, self.items)])

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.items)

    def __getitem__(self, where: Any) -> Any:
        # A slice would be a view, through which the original could be changed.
        return self.items[where] if type(value_of(where)) in (int, np.int64) else plain(self)[where]

    def __bool__(self) -> bool:
        return bool(plain(self))

    def __pow__(self, exponent: Any) -> Any:
        is_square = type(exponent) is int and exponent == 2
        return self * self if is_square else plain(self) ** exponent

    def __array__(self, *_: Any, **__: Any) -> Any:
        return plain(self)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method == "__call__" and not keywords:
            return elementwise(ufunc, *inputs)
        inputs, keywords = plain(inputs), {name: plain(each) for name, each in keywords.items()}
        return getattr(ufunc, method)(*inputs, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(plain(self), name)

    def tolist(self) -> list[Any]:
        return [*map(as_float, self.items)]

    def sum(self) -> Any:
        """In NumPy's order: eight running sums, joined in pairs, and then the rest."""
        items, blocks = self.items, len(self) // 8 * 8
        sums = [reduce(add, items[first:blocks:8]) for first in range(8 * bool(blocks))]
        while len(sums) > 1:
            sums = [*map(add, sums[::2], sums[1::2])]
        return np.float64(0) + reduce(add, [*sums, *items[blocks:]])

    def mean(self) -> Any:
        return self.sum() / len(self)

    def _extreme(self, greatest: bool, wants_place: bool) -> Any:
        ranking = Ranking.of(self.items, greatest, of_jobs=False)
        if ranking is None:
            return np.int64(0) if wants_place else self.items[0]
        return ranking.place(0) + np.int64(0) if wants_place else ranking.number(self.items)

    def min(self) -> Any:
        return self._extreme(False, False)

    def max(self) -> Any:
        return self._extreme(True, False)

    def argmin(self) -> Any:
        return self._extreme(False, True)

    def argmax(self) -> Any:
        return self._extreme(True, True)


def plain(value: Any) -> Any:
    """With no stand-in left in it. A float that varies is refused."""
    if type(value) is Vector:
        return np.array([*map(plain, value.items)])
    if type(value) is ArrayTable:
        return value.view(np.ndarray)
    if type(value) in (list, tuple):
        return type(value)(map(plain, value))
    return settled(value, "NumPy")


def packed(items: Any) -> Any:
    """A Vector, if these are numbers and some float among them varies. Or else the same."""
    is_flat = type(items) in (list, tuple) and {type(value_of(x)) for x in items} <= PLAIN
    has_floats = is_flat and any(type(x) is Number and not is_whole(x) for x in items)
    return Vector(items) if has_floats and len(items) <= LONGEST else items


def elementwise(ufunc: Any, *inputs: Any) -> Any:
    inputs = tuple(x if type(x) in (Vector, Number) else np.asarray(plain(x))[()] for x in inputs)
    flat = [x for x in inputs if type(value_of(x)) not in PLAIN]
    are_flat = all(type(x) is Vector or tables.floats_of(x) is not None for x in flat)
    lengths = {len(x) for x in flat} if are_flat else set()
    if len(lengths) != 1 or ufunc.signature or ufunc.nout > 1 or ufunc is np.power:
        return ufunc(*map(plain, inputs))
    columns = (x if type(value_of(x)) not in PLAIN else [x] * min(lengths) for x in inputs)
    results = packed([ufunc(*row) for row in zip(*columns, strict=True)])
    return results if type(results) is Vector else np.array(plain(results))


class ArrayTable(np.ndarray[Any, Any]):
    def __getitem__(self, index: Any) -> Any:
        table = self.view(np.ndarray)
        is_list = type(index) is list and any(type(each) is Number for each in index)
        are_whole = is_list and {type(value_of(each)) for each in index} <= {int, np.int64}
        if are_whole and table.dtype == float and table.ndim == 1:
            found = packed([self[each] for each in index])
            return found if type(found) is Vector else table[plain(index)]
        found = tables.item(table, index, lambda where: table[plain(where)])
        return as_table(found) if type(found) is np.ndarray else found

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else array.view(np.ndarray)


def as_table(array: np.ndarray) -> ArrayTable:
    return array.view(ArrayTable)


def _array(items: Any, dtype: Any = None) -> Any:
    is_kept = type(items) is Vector and dtype in (None, float, np.float64)
    return Vector(items.items) if is_kept else np.array(plain(items), dtype)


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    return NumPyFunction(np.minimum)(NumPyFunction(np.maximum)(a, a_min), a_max)


_OF_NUMBERS: dict[Any, Callable[..., Any]] = {
    np.array: _array,
    np.asarray: lambda a, dtype=None: a if type(a) is Vector and not dtype else _array(a, dtype),
    np.interp: tables.interp,
    np.clip: _clip,
    **{
        getattr(np, name): getattr(Vector, name)
        for name in ("sum", "mean", "min", "max", "argmin", "argmax")
    },
}


class NumPyFunction:
    """Any of NumPy's, which takes a list of Numbers as an array."""

    def __init__(self, real: Any) -> None:
        self._real = real

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._real, name)
        return NumPyFunction(member) if callable(member) else member

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        real, given = self._real, [*map(packed, arguments)]
        if isinstance(real, np.ufunc) and not keywords and len(given) == real.nin:
            if Vector in map(type, given):
                return elementwise(real, *given)
            return real(*(x if type(x) is Number else plain(x) for x in given))
        if given and type(given[0]) in (Vector, Number) and (ours := _OF_NUMBERS.get(real)):
            is_for_it = type(given[0]) is Vector or ours in (tables.interp, _clip)
            if is_for_it and _takes(ours, given, keywords):
                return ours(*given, **keywords)
        if real is np.searchsorted and _takes(tables.searchsorted, given, keywords):
            return tables.searchsorted(*given, **keywords)
        return real(*map(plain, given), **{name: plain(each) for name, each in keywords.items()})


def _takes(function: Callable[..., Any], arguments: Any, keywords: Any) -> bool:
    """Whether our simpler form of a function has these parameters."""
    code = function.__code__
    return len(arguments) <= code.co_argcount and keywords.keys() <= set(
        code.co_varnames[: code.co_argcount]
    )
