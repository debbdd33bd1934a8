"""One self-contained HTML page from titled sections. It has no script and loads nothing.

    html = render_page(
        "Can g1 gain?",
        "inelastic-pool, 21 markups",
        [Section("Profit", ["A paragraph.", chart, table])],
        facts=[Fact("Best gain", "0.628", "$/h")],
    )
    write_files(folder, {"report.html": html, "probe.csv": table.to_csv()})

Every string is text, and is escaped here.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

from jinja2 import Environment

from iso_server.version import VERSION
from nashgrid.report.toolkit.blocks import Chart, Fact, Folded, Section, Tabs
from nashgrid.report.toolkit.templating import escaping_environment


def render_page(
    title: str,
    subtitle: str,
    sections: Sequence[Section],
    facts: Sequence[Fact] = (),
    alert: str = "",
) -> str:
    """`facts` are a few headline figures, and `alert` is what went wrong, if anything did."""
    return render(
        "page.html",
        title=title,
        subtitle=subtitle,
        sections=[section for section in sections if section.blocks],
        facts=facts,
        alert=alert,
        version=VERSION,
    )


def render_fragment(lines: Sequence[str], sections: Sequence[Section]) -> str:
    """A heading, paragraphs and sections with no style of their own, for a notebook.

    Charts are shown. Folded tables and tabs are left out.
    """
    shown = [
        Section(section.title, [b for b in section.blocks if not isinstance(b, Folded | Tabs)])
        for section in sections
    ]
    return render("fragment.html", lines=lines, sections=[s for s in shown if s.blocks])


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)


@cache
def _environment() -> Environment:
    environment = escaping_environment("nashgrid.report.toolkit")
    environment.tests["chart"] = lambda block: isinstance(block, Chart)
    environment.tests["folded"] = lambda block: isinstance(block, Folded)
    environment.tests["tabs"] = lambda block: isinstance(block, Tabs)
    return environment
