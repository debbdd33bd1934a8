"""The arithmetic that case files use: numbers, tables, and cells or columns of tables."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from nashgrid.files.cases.matlab_scanner import NAME, STRING, Scanner, plain_row, plain_table
from nashgrid.files.syntax.names import quoted

Matrix: TypeAlias = NDArray[np.float64]
Positions: TypeAlias = NDArray[np.intp]
# Cell arrays and tables of text are read past, and stand as this.
OPAQUE = "{...}"

_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^]|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_SIGNS = re.compile(r"[-+][-+ \t]*+")
_SUM, _PRODUCT, _POWER = re.compile(r"[-+]"), re.compile(r"\.?[*/]"), re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_SIGNED_VALUE = re.compile(r"[-+]\S")

_CONSTANTS = {"Inf": math.inf, "inf": math.inf, "NaN": math.nan, "nan": math.nan}
_CONSTANTS |= {"pi": math.pi, "true": 1.0, "false": 0.0}
_OPERATORS: dict[str, Callable[[Matrix, Matrix], Matrix]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
}  # fmt: skip
_FUNCTIONS: dict[str, Callable[[Matrix], Matrix]] = {
    "sqrt": np.sqrt, "abs": np.abs, "exp": np.exp, "log": np.log, "sin": np.sin, "cos": np.cos,
    "tan": np.tan, "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan,
}  # fmt: skip
_FILLS = {"zeros": 0.0, "ones": 1.0}


@dataclass(frozen=True)
class NumberTable:
    """Numbers, and the line of the file on which each row was typed, where that is known."""

    cells: Matrix
    lines: Sequence[int] = ()


class Names(str):
    """A cell array. It is opaque to arithmetic, but its first column may name things."""

    texts: tuple[str, ...] = ()

    @classmethod
    def of(cls, texts: tuple[str, ...]) -> "Names":
        names = cls(OPAQUE)
        names.texts = texts
        return names


Value: TypeAlias = NumberTable | str


def scalar(number: float) -> NumberTable:
    return NumberTable(np.array([[number]], dtype=float))


class Evaluator:
    """Recursive descent. `in_row` holds inside [ ], where a blank separates values."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner
        self.variables: dict[str, Value] = {}
        self._ends: list[int] = []

    def expression(self, in_row: bool = False) -> Value:
        parts = [self._sum(in_row)]
        while len(parts) < 3 and self.scanner.accept(":"):
            parts.append(self._sum(in_row))
        if len(parts) == 1:
            return parts[0]
        start, *steps, stop = map(self._number, parts)
        step = steps[0] if steps else 1.0
        count = max((stop - start) / step + 1 + 1e-10, 0.0) if step else 0.0
        self.scanner.spend(count)
        return NumberTable(start + step * np.arange(int(count), dtype=float).reshape(1, -1))

    def numbers(self, value: Value) -> Matrix:
        if isinstance(value, str):
            raise self.scanner.error(f"expected a number, but found the text {quoted(value)}")
        self.scanner.spend(value.cells.size)
        return value.cells

    def subscripts(self, cells: Matrix) -> tuple[Positions, Positions]:
        """Read `(rows, columns)`, as positions from 0."""
        self.scanner.expect("(")
        self.scanner.descend()
        rows = self._subscript(cells.shape[0], "row")
        self.scanner.expect(",")
        columns = self._subscript(cells.shape[1], "column")
        self.scanner.expect(")")
        self.scanner.ascend()
        self.scanner.spend(rows.size * columns.size)
        return rows, columns

    def _subscript(self, size: int, kind: str) -> Positions:
        if self.scanner.accept(":"):
            self.scanner.spend(size)
            return np.arange(size)
        self._ends.append(size)
        chosen = self.numbers(self.expression()).ravel(order="F")
        self._ends.pop()
        wrong = chosen[(chosen != np.floor(chosen)) | (chosen < 1) | (chosen > size)]
        if wrong.size:
            raise self.scanner.error(f"there is no {kind} {wrong[0]:g}; the table has {size}")
        return chosen.astype(np.intp) - 1

    def _number(self, value: Value) -> float:
        cells = self.numbers(value)
        if cells.size != 1:
            raise self.scanner.error("expected one number, but found a table")
        return float(cells.item())

    def _sum(self, in_row: bool) -> Value:
        scanner, value = self.scanner, self._product(in_row)
        while True:
            scanner.skip_blanks()
            # In a row, `a -b` is two values, while `a - b` and `a-b` are one.
            if in_row and scanner.after_blank() and _SIGNED_VALUE.match(scanner.text, scanner.at):
                return value
            if not (operator := scanner.take(_SUM)):
                return value
            value = self._combine(value, operator, self._product(in_row))

    def _product(self, in_row: bool) -> Value:
        value = self._signed(self._power, in_row)
        while operator := self._operator(_PRODUCT):
            value = self._combine(value, operator, self._signed(self._power, in_row))
        return value

    def _power(self, in_row: bool) -> Value:
        value = self._transposed(in_row)
        while operator := self._operator(_POWER):
            value = self._combine(value, operator, self._signed(self._transposed, in_row))
        return value

    def _operator(self, pattern: re.Pattern[str]) -> str:
        self.scanner.skip_blanks()
        return self.scanner.take(pattern)

    def _signed(self, operand: Callable[[bool], Value], in_row: bool) -> Value:
        negative = self._operator(_SIGNS).count("-") % 2
        value = operand(in_row)
        return NumberTable(-self.numbers(value)) if negative else value

    def _transposed(self, in_row: bool) -> Value:
        value = self._operand(in_row)
        while not self.scanner.after_blank() and self.scanner.take(_TRANSPOSE):
            value = NumberTable(self.numbers(value).T) if isinstance(value, NumberTable) else OPAQUE
        return value

    def _combine(self, left: Value, operator: str, right: Value) -> NumberTable:
        a, b = self.numbers(left), self.numbers(right)
        by_cell = {"*": 1 in (a.size, b.size), "/": b.size == 1, "^": a.size == b.size == 1}
        if not by_cell.get(operator, True):
            raise self.scanner.error(f"matrix algebra is not read; for each cell, use .{operator}")
        if any(m != n and 1 not in (m, n) for m, n in zip(a.shape, b.shape, strict=True)):
            raise self.scanner.error(f"tables of {a.shape} and {b.shape} do not match")
        self.scanner.spend(math.prod(map(max, a.shape, b.shape)))
        return NumberTable(_OPERATORS[operator[-1]](a, b))

    def _operand(self, in_row: bool) -> Value:
        scanner = self.scanner
        if number := self._operator(_NUMBER):
            return scalar(float(number.lower().replace("d", "e")))
        if name := scanner.take(NAME):
            return self._named(name, in_row)
        if text := scanner.take(STRING):
            return text[1:-1]
        if scanner.peek() == "{":
            start = scanner.at
            scanner.skip_cell_array()
            return Names.of(scanner.first_column(start))
        if scanner.accept("["):
            return self._matrix()
        if scanner.peek() == "(":
            return self._arguments(1)[0]
        raise scanner.unexpected("a value")

    def _arguments(self, most: int) -> list[Value]:
        self.scanner.expect("(")
        self.scanner.descend()
        values = [self.expression()]
        while len(values) < most and self.scanner.accept(","):
            values.append(self.expression())
        self.scanner.expect(")")
        self.scanner.ascend()
        return values

    def _named(self, name: str, in_row: bool) -> Value:
        scanner = self.scanner
        scanner.skip_blanks()
        if name in self.variables:
            value = self.variables[name]
            if scanner.peek() != "(" or (in_row and scanner.after_blank()):
                return value
            cells = value.cells if isinstance(value, NumberTable) else self.numbers(value)
            return NumberTable(cells[np.ix_(*self.subscripts(cells))])
        if name == "end" and self._ends:
            return scalar(self._ends[-1])
        if name in _CONSTANTS:
            return scalar(_CONSTANTS[name])
        if name in _FUNCTIONS:
            return NumberTable(_FUNCTIONS[name](self.numbers(self._arguments(1)[0])))
        if name in _FILLS:
            sizes = [max(self._number(size), 0.0) for size in self._arguments(2)]
            scanner.spend((sizes[0] + 1) * (sizes[-1] + 1))
            return NumberTable(np.full((int(sizes[0]), int(sizes[-1])), _FILLS[name]))
        if name == "size":
            table, *axis = self._arguments(2)
            shape = NumberTable(np.array([self.numbers(table).shape], dtype=float))
            return scalar(shape.cells[0, int(self._number(axis[0]) != 1)]) if axis else shape
        raise scanner.error(
            f"{quoted(name)} is not defined above, and is not a function that nashgrid evaluates"
        )

    def _matrix(self) -> Value:
        scanner = self.scanner
        if plain := plain_table(scanner):
            return NumberTable(*plain)
        scanner.descend()
        opened = scanner.line()
        rows: list[list[float]] = []
        lines: list[int] = []
        has_text = False
        while True:
            scanner.skip_breaks()
            if scanner.peek() == "]":
                break
            if not scanner.peek():
                raise scanner.error("this [ is never closed; is the file cut short?", opened)
            line = scanner.line()
            block = plain_row(scanner) or self._computed_rows()
            has_text |= block is None
            for row in block or ():
                if rows and len(row) != len(rows[0]):
                    cause = f"this row has {len(row)} values, but the one on line {lines[0]} has"
                    raise scanner.error(f"{cause} {len(rows[0])}", line)
                rows.append(row)
                lines.append(line)
        scanner.expect("]")
        scanner.ascend()
        cells = np.array(rows, dtype=float) if rows else np.empty((0, 0))
        return OPAQUE if has_text else NumberTable(cells, lines)

    def _computed_rows(self) -> list[list[float]] | None:
        """Blocks set side by side, or None if one is text."""
        scanner = self.scanner
        values: list[Value] = []
        while scanner.peek() not in ("", ";", "\n", "]"):
            values.append(self.expression(in_row=True))
            ended = scanner.accept(",") or scanner.after_blank() or scanner.peek() in ";\n]"
            if not ended:
                raise scanner.unexpected("a space or comma between values")
            scanner.skip_blanks()
        if any(isinstance(value, str) for value in values):
            return None
        blocks = [cells for cells in map(self.numbers, values) if cells.size]
        if len({len(block) for block in blocks}) > 1:
            raise scanner.error("tables set side by side must have the same number of rows")
        rows: list[list[float]] = np.hstack(blocks).tolist() if blocks else []
        return rows
