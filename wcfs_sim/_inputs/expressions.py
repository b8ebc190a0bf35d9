"""Formulas in the columns of a table. They are never given to `eval`, so they run no other code."""

import ast
import re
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
    "min": np.minimum,
    "max": np.maximum,
    "where": lambda test, a, b=np.nan: np.where(test, a, b),
}
_CONSTANTS = {"nan": np.nan, "inf": np.inf}


def _parsed(text: str) -> ast.expr:
    try:  # One that was pasted from a page may have any kind of space.
        return ast.parse(re.sub(r"\s", " ", text).strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise InputError(f"{text!r} is no formula, such as response_time / duration") from None


def columns_named(text: str) -> set[str]:
    return _columns_in(_parsed(text))


def _columns_in(tree: ast.expr) -> set[str]:
    nodes = list(ast.walk(tree))
    called = [node.func for node in nodes if isinstance(node, ast.Call)]
    for function in called:
        if isinstance(function, ast.Name) and function.id not in _FUNCTIONS:
            raise unknown("function", function.id, _FUNCTIONS)
    names = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
    return names - _CONSTANTS.keys()


class Expression:
    def __init__(self, text: str, columns: Collection[str]) -> None:
        self.text, self._tree = text.strip(), _parsed(text)
        self.names = _columns_in(self._tree)
        if strange := self.names.difference(columns):
            raise unknown("column", min(strange), columns)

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
                    sides = [*map(value, [node.left, *node.comparators])]
                    if len({np.asarray(each).dtype.kind == "f" for each in sides}) > 1:
                        raise InputError(f"{ast.unparse(node)} compares text with a number")
                    pairs = zip(ops, pairwise(sides), strict=True)
                    tests = (_OPERATORS[type(x)](*y) for x, y in pairs)
                    return reduce(np.logical_and, tests)
                case ast.IfExp(test=test, body=body, orelse=otherwise):
                    return np.where(plain(test), value(body), value(otherwise))
                case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                    takes = _FUNCTIONS[name]
                    if len(arguments) in ((2, 3) if name == "where" else (takes.nin,)):
                        return takes(*map(value, arguments))
            raise InputError(
                f"a formula cannot hold {ast.unparse(node)!r}: use columns, numbers, arithmetic, "
                f"comparisons, and, or, not, and {', '.join(_FUNCTIONS)}"
            )

        return plain(self._tree)
