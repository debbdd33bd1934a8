"""A result as a notebook shows it: the terminal's tables, under the page's main charts."""

from nashgrid.report.toolkit.blocks import Section
from nashgrid.report.toolkit.page import render_fragment
from nashgrid.report.views import period_charts
from nashgrid.report.views.display import Display
from nashgrid.report.views.grid_map import grid_map
from nashgrid.report.views.headline import opening
from nashgrid.report.views.sections import summary
from nashgrid.report.views.timeline import timeline
from nashgrid.result import Result

_DISPLAY = Display(most_rows=20, where_rest="to_pandas()[{!r}] has the rest.", wide=True)


def result_html(result: Result) -> str:
    if result.periods:
        charts = {"Periods": [timeline(result)]}
    else:
        charts = {
            "Dispatch and payments": period_charts.payments(result),
            "Prices": [grid_map(result)] if result.lines or result.dc_lines else [],
        }
    sections = [
        Section(section.title, [*charts.get(section.title, ()), *section.blocks])
        for section in summary(result, _DISPLAY)
    ]
    return render_fragment(opening(result), sections)
