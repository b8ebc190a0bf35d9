"""Formulas in the columns of a table. They are never given to `eval`, so they run no other code."""

import ast
from collections.abc import Collection, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

from wcfs_sim._errors import InputError, unknown

_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    **dict.fromkeys((ast.And, ast.BitAnd), np.logical_and),
    **dict.fromkeys((ast.Or, ast.BitOr), np.logical_or),
    **dict.fromkeys((ast.Not, ast.Invert), np.logical_not),
}
_FUNCTIONS: dict[str, Any] = {
    **{name: getattr(np, name) for name in ("abs", "exp", "log", "log2", "log10", "sqrt")},
    "floor": np.floor,
    "ceil": np.ceil,
    "min": lambda a, b: np.minimum(a, b),
    "max": lambda a, b: np.maximum(a, b),
    "where": lambda test, a, b=np.nan: np.where(test, a, b),
}
_CONSTANTS = {"nan": np.nan, "inf": np.inf}


class Expression:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text = text.strip()
        try:
            self._tree = ast.parse(self.text, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(f"{text!r} is no formula, such as response_time / duration") from None
        self.names = {node.id for node in ast.walk(self._tree) if isinstance(node, ast.Name)}
        called = {id(node.func) for node in ast.walk(self._tree) if isinstance(node, ast.Call)}
        for node in ast.walk(self._tree):
            known = _FUNCTIONS if id(node) in called else [*columns, *_CONSTANTS]
            if isinstance(node, ast.Name) and node.id not in known:
                raise unknown("function" if id(node) in called else "column", node.id, known)

    def __call__(self, table: Mapping[str, Any]) -> Any:
        def value(node: ast.expr) -> Any:
            """Tests count as 0 and 1, so that they can be added."""
            found = plain(node)
            return found if isinstance(found, str) or found.dtype.kind in "fO" else found * 1.0

        def plain(node: ast.expr) -> Any:
            match node:
                case ast.Constant(value=str(text)):
                    return text
                case ast.Constant(value=int(number) | float(number)):
                    return np.float64(number)
                case ast.Name(id=name):
                    return np.asarray(_CONSTANTS[name] if name in _CONSTANTS else table[name])
                case ast.UnaryOp(op=op, operand=operand):
                    return _OPERATORS[type(op)](value(operand))
                case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                    return _OPERATORS[type(op)](value(left), value(right))
                case ast.BoolOp(op=op, values=parts):
                    return reduce(_OPERATORS[type(op)], map(plain, parts))
                case ast.Compare(ops=ops) if {*map(type, ops)} <= _OPERATORS.keys():
                    sides = pairwise(map(value, [node.left, *node.comparators]))
                    tests = (_OPERATORS[type(x)](*y) for x, y in zip(ops, sides, strict=True))
                    return reduce(np.logical_and, tests)
                case ast.IfExp(test=test, body=body, orelse=otherwise):
                    return np.where(plain(test), value(body), value(otherwise))
                case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                    takes = _FUNCTIONS[name]
                    if len(arguments) == getattr(takes, "nin", len(arguments)):
                        return takes(*map(value, arguments))
            raise InputError(
                f"a formula cannot hold {ast.unparse(node)!r}: use columns, numbers, arithmetic, "
                f"comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
            )

        return plain(self._tree)
