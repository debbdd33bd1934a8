"""A result, or any sections, in a terminal. No text is read as rich markup."""

from collections.abc import Sequence

from rich.console import Console
from rich.text import Text

from nashgrid.report.toolkit.blocks import Section
from nashgrid.report.toolkit.table import Table
from nashgrid.report.toolkit.text import inert
from nashgrid.report.views import headline
from nashgrid.report.views.display import Display
from nashgrid.report.views.sections import summary
from nashgrid.result import Result

_MOST_COLUMNS = 100
_DISPLAY = Display(most_rows=24, where_rest="For all of them, use --json or --out DIR.")


def print_result(result: Result, console: Console) -> None:
    title = Text.assemble((inert(result.name), "bold"), ": ", inert(headline.ending(result)))
    _print(console, title)
    if alert := headline.alert(result):
        _print(console, Text(inert(alert), "red"))
    facts = headline.facts(result)
    for fact in facts:
        width = max(len(other.value) for other in facts)
        _print(console, Text(f"  {fact.label:<14}{fact.value:>{width}} {fact.unit}"))
    print_sections(summary(result, _DISPLAY), console)


def print_sections(sections: Sequence[Section], console: Console) -> None:
    """The paragraphs and tables of each section. All other blocks are left out."""
    for section in sections:
        blocks = [block for block in section.blocks if isinstance(block, str | Table)]
        if blocks:
            console.print()
            _print(console, Text(inert(section.title), "bold"))
        for block in blocks:
            _print(console, Text(inert(block)) if isinstance(block, str) else block)


def _print(console: Console, block: Text | Table) -> None:
    console.print(block, width=min(console.width, _MOST_COLUMNS))
