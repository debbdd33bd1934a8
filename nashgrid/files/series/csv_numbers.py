"""Numbers as spreadsheets write them. One decimal mark holds for a whole file."""

import re
from collections.abc import Iterable

from mechanisms.errors import InputError
from nashgrid.files.syntax.names import quoted
from nashgrid.files.syntax.remedy import Fixable

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+]?(?:(?:\d++|[1-9]\d{{0,2}}([{group} '’])\d{{3}}(?:\1\d{{3}})*+)(?:[{mark}]\d*+)?"
        rf"|[{mark}]\d++)(?:[eE][-+]?\d++)?",
        re.ASCII,
    )
    for mark, group in ((".", ","), (",", "."))
}
_PLAIN = str.maketrans({"−": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "})


class StoredNumber(str):
    """A workbook's number, in Python's spelling whatever the mark of the text around it."""

    __slots__ = ()


def decimal_mark(cells: Iterable[tuple[int, str]], delimiter: str) -> str:
    """The mark that (line, text) cells use, from the first number that can be read only one way."""
    doubtful = None
    for line, cell in cells:
        if cell.isdigit() or isinstance(cell, StoredNumber):
            continue
        text = cell.translate(_PLAIN).rstrip("%MWmw ")
        if either := _EITHER_WAY.fullmatch(text):
            # Only where semicolons separate cells is a point likely to group thousands.
            if either[1] == "," or delimiter == ";":
                doubtful = doubtful or (line, cell)
        else:
            marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(text)]
            if len(marks) == 1:
                return marks[0]
    if doubtful:
        mark = "," if delimiter == ";" else "."
        cause = f"may have decimals or thousands; if the decimal mark is {mark!r}"
        raise Fixable(f"line {doubtful[0]}: {quoted(doubtful[1])} {cause}", decimal=mark)
    return "."


def read_number(cell: str, mark: str, unit: str) -> float:
    """A cell's number. It may end in its column's `unit`, and a "%" divides it by 100."""
    if unit == "status" and cell.casefold() in ("true", "false"):
        return float(cell.casefold() == "true")
    text, mark = cell.translate(_PLAIN), "." if isinstance(cell, StoredNumber) else mark
    has_unit = text.lower().endswith(unit.lower())
    text = text[: -len(unit)].rstrip() if has_unit else text
    if not _SPELLINGS[mark].fullmatch(text):
        if not cell:
            raise InputError("the cell is empty")
        raise InputError(f"{quoted(cell)} is not a number with {mark!r} as its decimal mark")
    digits = re.sub(rf"[^-+\deE{mark}]", "", text).replace(",", ".")
    if has_unit and unit == "%":
        return float(f"{digits}e-2") if "e" not in digits.lower() else float(digits) / 100
    return float(digits)
