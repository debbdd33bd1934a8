"""A cursor over MATLAB source, with the limits that keep reading linear."""

import re

import numpy as np
from numpy.typing import NDArray

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.text import MAX_NESTING

STRING = re.compile(r"""'((?:[^'\n]|'')*+)'|"((?:[^"\n]|"")*+)\"""")
NAME = re.compile(r"[A-Za-z]\w*+(?:\.[A-Za-z]\w*+)*+", re.ASCII)

# Blanks within a statement, up to its line end. `...` joins the next line on.
_BLANKS = re.compile(r"(?:[^\S\n]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_BREAKS = re.compile(r"(?:[%#].*+\n?|[\s;]++|\.\.\..*+)*+")
_BLOCK_MARK = re.compile(r"^[^\S\n]*+[%#]([{}])[^\S\n]*+$", re.MULTILINE)
_CELL_PART = re.compile(rf"[%#][^\n]*+|\.\.\.[^\n]*+|(?<![\w\])}}.'])(?:{STRING.pattern})|[{{}}]")
_CELL_ROW_PART = re.compile(rf"[%#][^\n]*+|\.\.\.[^\n]*+\n|{STRING.pattern}|[;\n]")
_CELLS_PER_CHARACTER = 20
# Tables and rows of nothing but numbers have fast paths, which return None for anything else.
_PLAIN = r"[-+0-9.eEInf \t,]"
_ROW = re.compile(rf"{_PLAIN}++(?=[;\n%\]])")
_TABLE = re.compile(rf"(?:{_PLAIN}*+;?[ \t]*+(?:%.*+)?\n)*+{_PLAIN}*+;?[ \t]*+\]")
_COMMENT = re.compile(r"%.*+")
_EMPTY_CELL = re.compile(r",[ \t]*+,")


class Scanner:
    def __init__(self, source: str, text: str) -> None:
        self.source = source
        self.text = _without_block_comments(text)
        self.at = 0
        self._depth = 0
        self._cells_left = 1_000_000 + _CELLS_PER_CHARACTER * len(text)
        self._counted_to, self._line = 0, 1

    def line(self) -> int:
        self._line += self.text.count("\n", self._counted_to, self.at)
        self._counted_to = self.at
        return self._line

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self.source}, line {line or self.line()}: {cause}")

    def unexpected(self, wanted: str) -> InputError:
        rest = self.text[self.at : self.at + 30].partition("\n")[0]
        found = quoted(rest) if rest else f"the end of the {'line' if self.peek() else 'file'}"
        return self.error(f"expected {wanted}, but found {found}")

    def peek(self) -> str:
        return self.text[self.at : self.at + 1]

    def take(self, pattern: re.Pattern[str]) -> str:
        """Move past the pattern and return its text, which is empty if it is not here."""
        found = pattern.match(self.text, self.at)
        if found is None:
            return ""
        self.at = found.end()
        return found[0]

    def skip_blanks(self) -> None:
        self.take(_BLANKS)

    def skip_breaks(self) -> None:
        self.take(_BREAKS)

    def after_blank(self) -> bool:
        return self.text[self.at - 1].isspace()

    def accept(self, symbol: str) -> bool:
        self.skip_blanks()
        found = self.text.startswith(symbol, self.at)
        self.at += len(symbol) * found
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(repr(symbol))

    def skip_cell_array(self) -> None:
        opened = self.line()
        outside = self._depth
        for part in _CELL_PART.finditer(self.text, self.at):
            self.at = part.end()
            if part[0] == "{":
                self.descend()
            elif part[0] == "}":
                self.ascend()
                if self._depth == outside:
                    return
        raise self.error("this { is never closed", opened)

    def first_column(self, start: int) -> tuple[str, ...]:
        """The first text in each row of the cell array that ends here; of one row, every text."""
        rows: list[list[str]] = [[]]
        for part in _CELL_ROW_PART.finditer(self.text, start, self.at):
            if part[0] in ";\n":
                rows.append([])
            elif part[0][0] in "'\"":
                rows[-1].append(part[0][1:-1].replace(2 * part[0][0], part[0][0]))
        rows = list(filter(None, rows))
        return tuple(rows[0] if len(rows) == 1 else (row[0] for row in rows))

    def descend(self) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self.error(f"brackets are nested past the limit of {MAX_NESTING}")

    def ascend(self) -> None:
        self._depth -= 1

    def spend(self, cells: float) -> None:
        """Account for computed numbers before making them, so a small file stays small."""
        if not cells <= self._cells_left:
            raise self.error("the arithmetic makes more numbers than a file of this size may")
        self._cells_left -= int(cells)


def _without_block_comments(text: str) -> str:
    if "{" not in text:
        return text
    kept: list[str] = []
    depth = start = 0
    for mark in _BLOCK_MARK.finditer(text):
        if mark[1] == "{":
            if not depth:
                kept.append(text[start : mark.start()])
                start = mark.start()
            depth += 1
        elif depth:
            depth -= 1
            if not depth:
                kept.append("\n" * text.count("\n", start, mark.end()))
                start = mark.end()
    return "".join(kept) + ("" if depth else text[start:])


def plain_table(scanner: Scanner) -> tuple[NDArray[np.float64], list[int]] | None:
    """The rest of a table that has one row on each line: its cells, and each row's line."""
    found = _TABLE.match(scanner.text, scanner.at)
    body = found and _spaced(_COMMENT.sub("", found[0][:-1]).replace(";", " "))
    if not found or not body or body.isspace():
        return None
    rows = body.split("\n")
    try:
        cells = np.loadtxt(rows, ndmin=2, comments=None)
    except ValueError:
        return None
    lines = [line for line, row in enumerate(rows, scanner.line()) if row and not row.isspace()]
    scanner.at = found.end()
    return cells, lines


def plain_row(scanner: Scanner) -> list[list[float]] | None:
    found = _ROW.match(scanner.text, scanner.at)
    try:
        row = list(map(float, _spaced(found[0]).split())) if found else []
    except ValueError:
        return None
    if not found or not row:
        return None
    scanner.at = found.end()
    return [row]


def _spaced(text: str) -> str:
    """With spaces for commas, or empty if two commas have nothing between them."""
    return "" if "," in text and _EMPTY_CELL.search(text) else text.replace(",", " ")
