"""Arithmetic over a row's cells, for mapping files. Nothing is executed: the syntax tree is walked."""

import ast
import operator
import re
from collections.abc import Callable
from typing import Any

from ...model.errors import InputError
from ...model.values import shown

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.In: lambda a, b: a in b, ast.NotIn: lambda a, b: a not in b,
}  # fmt: skip
LONGEST = 1000
# (column, whether it must be a number) -> its value in the row, or None if the cell is blank
Lookup = Callable[[str, bool], Any]


class Formula:
    """Column names stand bare or in [brackets]. A blank cell makes arithmetic blank."""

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

        text = f"[{source}]" if source in headings else str(source).strip()
        text = re.sub(
            r"""^\[(.*)\]$""" if source in headings else r"""'[^']*'|"[^"]*"|\[([^\]]*)\]""",
            stand_in,
            text,
            flags=re.S,
        )
        try:
            self._tree = ast.parse(f"({text})", mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                f"{shown(source)} is neither a column nor a formula; put names with spaces in [brackets]"
            ) from None
        self.columns = [
            self._bracketed.get(n.id, n.id) for n in ast.walk(self._tree) if isinstance(n, ast.Name)
        ]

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

    def _value(self, node: ast.expr, lookup: Lookup, numeric: bool) -> Any:
        def apply(op: ast.AST, *operands: ast.expr) -> Any:
            values = [self._value(operand, lookup, True) for operand in operands]
            return None if None in values else _OPERATORS[type(op)](*map(float, values))

        match node:
            case ast.Constant(value=int() | float() as value):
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
                return (all if isinstance(op, ast.And) else any)(
                    self._value(part, lookup, False) for part in parts
                )
            case ast.Compare(left=left, ops=[op], comparators=[right]) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](
                    self._value(left, lookup, False), self._value(right, lookup, False)
                )
        raise InputError(
            f"the formula {shown(self.source)} may use only + - * /, comparisons, and, or, not, in; "
            "simplify it"
        )
