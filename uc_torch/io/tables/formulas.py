"""Arithmetic over a row's cells, for mapping files. Nothing is executed: the syntax tree is walked."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

from ...model.errors import InputError
from ...model.values import shown
from .sheet import WORDS, Cell

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.In: lambda a, b: a in b, ast.NotIn: lambda a, b: a not in b,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[..., Any]] = {"min": min, "max": max, "round": round}
LONGEST = 1000
# (column, whether it must be a number) -> its value in the row, or None if the cell is blank
Lookup = Callable[[str, bool], Any]


class Formula:
    """Column names stand bare or in [brackets]. A blank makes arithmetic blank, and fails a test of size."""

    def __init__(self, source: Any, headings: list[str]) -> None:
        self.source, self._bracketed = source, dict[str, str]()
        if not isinstance(source, str | int | float) or len(str(source)) > LONGEST:
            raise InputError(
                f"{shown(source)} is no formula; give a number, a column's name, or arithmetic on them"
            )

        def stand_in(match: re.Match[str]) -> str:
            if match[1] is None:  # quoted text
                return match[0]
            self._bracketed[name := f"_column{len(self._bracketed)}"] = match[1]
            return name

        nested = "".join(f"{re.escape(title)}|" for title in headings if "]" in title)
        form = r"^\[(.*)\]$" if source in headings else rf"""'[^']*'|"[^"]*"|\[({nested}[^\]]*)\]"""
        text = re.sub(
            form, stand_in, f"[{source}]" if source in headings else str(source).strip(), flags=re.S
        )
        try:
            self._tree = ast.parse(f"({text})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{shown(source)} is neither a column nor a formula; put names with spaces in [brackets]"
            ) from None
        called = [node.func for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        names = (node for node in ast.walk(self._tree) if isinstance(node, ast.Name) and node not in called)
        self.columns = [self._bracketed.get(node.id, node.id) for node in names]

    @property
    def is_column(self) -> bool:
        return isinstance(self._tree, ast.Name)

    def __call__(self, lookup: Lookup, *, numeric: bool = True) -> Any:
        try:
            return self._value(self._tree, lookup, numeric)
        except (ArithmeticError, TypeError, RecursionError) as error:
            raise InputError(
                f"the formula {shown(self.source)} fails ({error}); "
                "correct it, or leave the row out with 'keep'"
            ) from None

    def holds(self, lookup: Lookup) -> bool:
        return _is_true(self(lookup, numeric=False))

    def _value(self, node: ast.expr, lookup: Lookup, numeric: bool) -> Any:
        def apply(op: ast.AST, *operands: ast.expr) -> Any:
            values = [self._value(operand, lookup, True) for operand in operands]
            return None if None in values else _OPERATORS[type(op)](*map(float, values))

        match node:
            case ast.Constant(value=int() | float() | None as value):
                return value
            case ast.Constant(value=str() as value) if not numeric:
                return value
            case ast.Name(id=name):
                return lookup(self._bracketed.get(name, name), numeric)
            case ast.Tuple(elts=items) if not numeric:
                return [self._value(item, lookup, False) for item in items]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return apply(op, operand)
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return apply(op, left, right)
            case ast.BoolOp(op=op, values=parts):
                truths = (_is_true(self._value(part, lookup, False)) for part in parts)
                return all(truths) if isinstance(op, ast.And) else any(truths)
            case ast.IfExp(test=test, body=body, orelse=other):
                return self._value(
                    body if _is_true(self._value(test, lookup, False)) else other, lookup, numeric
                )
            case ast.Call(func=ast.Name(id=name), args=operands, keywords=[]) if name in _FUNCTIONS:
                values = [self._value(operand, lookup, True) for operand in operands]
                return None if None in values else float(_FUNCTIONS[name](*values))
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                sides = [self._value(side, lookup, False) for side in (left, right)]
                is_order = isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE)
                if is_order and any(side is None or Cell(side, 0, 0).is_blank for side in sides):
                    return False
                return _OPERATORS[type(op)](*sides)
        raise InputError(
            f"the formula {shown(self.source)} may use only + - * /, comparisons, and, or, not, in, "
            "if with else, min, max and round; simplify it"
        )


def _is_true(value: Any) -> bool:
    return bool(WORDS.get(value.lower(), value) if isinstance(value, str) else value)
