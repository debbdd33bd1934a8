"""Fitting a table to a terminal. Left to itself, rich would cut digits off to make room."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rich import box
from rich.cells import cell_len
from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from nashgrid.report.toolkit.text import inert

_GAP = 2
_LEAST_TEXT_WIDTH = 14


class ShownColumn(NamedTuple):
    name: str
    unit: str
    is_numeric: bool
    cells: list[str]


def terminal_table(shown: Sequence[ShownColumn], note: str, room: int) -> Iterator[RenderableType]:
    """Headers wrap first, then text. Columns that still do not fit go on in a table below."""
    if shown:
        first, *rest = zip(shown, _widths(shown, room), strict=True)
        panel = [first]
        for column in rest:
            if len(panel) > 1 and _span([width for _, width in (*panel, column)]) > room:
                yield from (_grid(panel), Text())
                panel = [first]
            panel.append(column)
        yield _grid(panel)
    if note:
        yield Text(inert(note), "dim")


def _span(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _widths(shown: Sequence[ShownColumn], room: int) -> list[int]:
    names = [inert(column.name) for column in shown]
    widths = [
        max(map(cell_len, (column.unit, *name.split(), *column.cells)))
        for name, column in zip(names, shown, strict=True)
    ]
    unwrapped = [max(width, cell_len(name)) for width, name in zip(widths, names, strict=True)]
    if _span(unwrapped) <= room:
        return unwrapped
    for most in range(room, _LEAST_TEXT_WIDTH - 1, -1):
        widths = [w if c.is_numeric else min(w, most) for w, c in zip(widths, shown, strict=True)]
        if _span(widths) <= room:
            break
    return widths


def _grid(panel: Sequence[tuple[ShownColumn, int]]) -> Table:
    # The box's own blank divider is the other half of the gap.
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, _GAP - 1))
    has_units = any(shown.unit for shown, _ in panel)
    for column, width in panel:
        header = Text(inert(column.name))
        if has_units:
            header.append(f"\n{column.unit}", "dim not bold")
        grid.add_column(
            header, width=width, justify="right" if column.is_numeric else "left", overflow="fold"
        )
    for row in zip(*(shown.cells for shown, _ in panel), strict=True):
        grid.add_row(*map(Text, row))
    return grid
