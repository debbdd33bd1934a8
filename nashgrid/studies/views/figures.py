"""The papers' figures, as tables and drawn."""

from collections.abc import Mapping

from nashgrid.report.toolkit.blocks import Chart, Folded, Section
from nashgrid.report.toolkit.chart import legend
from nashgrid.report.toolkit.table import Column, Table
from nashgrid.studies.results import Figures, PaperFigure
from nashgrid.studies.views.common import Plot, View, mark_truth, plotting


def tables(found: Figures) -> dict[str, Table]:
    return {
        figure.name: Table(
            [Column("series"), Column(*figure.x_axis), Column(*figure.y_axis)],
            [(s.name, *point) for s in figure.series for point in zip(s.x, s.y, strict=True)],
        )
        for figure in found.figures
    }


def view(found: Figures, charts: Mapping[str, Chart]) -> View:
    tidy = tables(found)
    sections = [
        Section(figure.title, [charts[figure.name], Folded("The numbers", tidy[figure.name])])
        for figure in found.figures
        if charts
    ]
    if not charts:
        rows = [(figure.name, figure.caption) for figure in found.figures]
        sections = [Section("Figures", [Table([Column("figure"), Column("shows")], rows)])]
    return View("The papers' figures", f"computed afresh, with seed {found.seed}", sections)


def plots(found: Figures) -> dict[str, Plot]:
    return {figure.name: _plot(figure) for figure in found.figures}


def _plot(data: PaperFigure) -> Plot:
    with plotting(data.caption, 3.6) as (plot, figure):
        axes = figure.subplots()
        lines = [axes.plot(series.x, series.y)[0] for series in data.series]
        for line, series in zip(lines, data.series, strict=True):
            if series.best_x is not None:
                best_y = series.y[series.x.index(series.best_x)]
                axes.plot(series.best_x, best_y, "o", color=line.get_color(), markersize=6)
        axes.set(xlabel=Column(*data.x_axis).header, ylabel=Column(*data.y_axis).header)
        axes.axhline(0, color="none")  # Brings zero into view.
        mark_truth(axes, data.true_x)
        if len(lines) > 1:
            legend(figure, lines, [series.name for series in data.series])
    return plot
